"""Three whole links at this commit beside another: `python benchmarks/commits.py REVISION`.

Each side runs in its own process on one thread. They take turns, and must count the same errors.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import report

ROOT = Path(__file__).parent.parent
LINKS = ("the default link", "Rayleigh at five powers", "four users under mmse")
ROUNDS, TRIALS = 12, 2**19


def serve() -> None:
    """For each link that is named on the input, print the trials per second and the errors."""
    import paim_torch as pt

    one, four = pt.Scheme(4), pt.Scheme(1, 4)
    links = (
        (one, pt.PinchingChannel(one, 2), [10], "waveguide", TRIALS),
        (one, pt.RayleighChannel(one, 2), [0, 5, 10, 15, 20], "waveguide", TRIALS),
        (four, pt.RoomChannel(four, 1, n_users=4), [0], "mmse", TRIALS // 8),
    )
    for line in sys.stdin:
        scheme, channel, powers, access, trials = links[LINKS.index(line.strip())]
        stop, detector = pt.Stop(0, max_trials=trials), pt.exact_detector(scheme)
        started = time.perf_counter()
        curve = pt.simulate(scheme, channel, detector, powers, access=access, stop=stop)
        seconds = time.perf_counter() - started
        print(trials * len(powers) / seconds, curve.bit_errors.sum(), flush=True)


def start(source: Path | str) -> subprocess.Popen[str]:
    settings = os.environ | {"PYTHONPATH": str(source), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--serve"]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=settings)


def measure(side: subprocess.Popen[str], link: str) -> tuple[float, int]:
    print(link, file=side.stdin, flush=True)
    rate, errors = side.stdout.readline().split()
    return float(rate), int(errors)


def main(revision: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", revision], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        with start(ROOT) as new, start(folder) as old:
            for link in LINKS:
                rounds = [(measure(new, link), measure(old, link)) for _ in range(ROUNDS)]
                ours, theirs = map(max, zip(*rounds, strict=True))
                if ours[1] != theirs[1]:
                    sys.exit(f"{link}: {ours[1]} bit errors here, but {theirs[1]} at {revision}")
                report(link, ours[0], revision, theirs[0], 1)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    if sys.argv[1] == "--serve":
        serve()
    else:
        main(sys.argv[1])
