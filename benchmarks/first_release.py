"""Three links beside the first release, which is taken from git. The two sides take turns."""

import io
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from timing import ROUNDS, report, verdict

COMMIT = "be65a2a"
ROOT = Path(__file__).resolve().parent.parent
#: Trials, and any ratio to reach.
CASES = {
    "outdoor link": (10_000_000, None),
    "(8,4,1,8) 16-QAM link": (30_000, 4),
    "precoded link": (30_000, 2),
}


def serve() -> None:
    """Answer each name on standard input with its seconds and its result, with either release."""
    import torch

    import paim_torch as pt

    near = {"waveguide_spacing_m": 1.0}
    two, large = pt.Scheme(n_wg=2), pt.Scheme(8, 4, 1, 16)
    pair, precoder = pt.PinchingChannel(two, 1, **near), pt.RiemannianPrecoder(two, stop_below=1e-8)

    def link(channel: pt.Channel, power_dbm: float, **options: object) -> Callable[[int], float]:
        parts = channel.scheme, channel, pt.exact_detector(channel.scheme), power_dbm
        return lambda n: pt.simulate(*parts, stop=pt.Stop(0, max_trials=n), **options).bit_errors[0]

    def mean_bound(draws: int) -> float:
        h = pair.sample(draws, torch.Generator().manual_seed(0), torch.complex128)
        return (
            precoder.optimise(h * two.position_power(40) ** 0.5, 1e-9).objective.exp().mean().item()
        )

    work = {
        "outdoor link": link(pt.PinchingChannel(pt.Scheme()), 10),
        "(8,4,1,8) 16-QAM link": link(pt.PinchingChannel(large, 8, **near), 25),
        "precoded link": link(pair, 40, precoder=precoder),
        "mean bound": mean_bound,
    }
    for line in sys.stdin:
        name, size = line.rsplit(maxsplit=1)
        started, result = time.perf_counter(), work[name](int(size))
        print(time.perf_counter() - started, result, flush=True)


def ask(side: subprocess.Popen, name: str, size: int) -> tuple[float, float]:
    print(name, size, file=side.stdin, flush=True)
    seconds, result = map(float, side.stdout.readline().split())
    return seconds, result


def compare(sides: list[subprocess.Popen]) -> None:
    for name, (trials, target) in CASES.items():
        rounds = [[ask(side, name, trials) for side in sides] for _ in range(1 + ROUNDS)]
        ours, theirs = (trials / min(own)[0] for own in zip(*rounds, strict=True))
        report(name, ours, COMMIT, theirs, target)
        print("  bit errors: {:,.0f} and {:,.0f}".format(*(result for _, result in rounds[0])))
    ours, theirs = (ask(side, "mean bound", 20_000)[1] for side in sides)
    # Beyond this, the two differ by rounding alone.
    print(f"mean bound: {ours:.6g}; {COMMIT} {theirs:.6g} {verdict(ours <= theirs * (1 + 1e-6))}")


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.path.insert(0, sys.argv[1])
        serve()
    else:
        archive = subprocess.run(
            ["git", "archive", COMMIT], cwd=ROOT, capture_output=True, check=True
        )
        with tempfile.TemporaryDirectory() as old, ExitStack() as stack:
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(old, filter="data")
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            started = (
                subprocess.Popen([sys.executable, __file__, at], **pipes) for at in (ROOT, old)
            )
            compare([stack.enter_context(side) for side in started])
