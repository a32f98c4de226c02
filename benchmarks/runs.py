"""Whole commands: start-up, long runs, rare errors and the experiments. Name some, or run all."""

import sys
import tempfile
import time

from timing import ROUNDS, Usage, run_python, verdict


def command(*arguments: str) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        return run_python("-m", "paim_torch", *arguments, f"hydra.run.dir={folder}/run")


def startup() -> None:
    tiny = ("power_dbm=10", "stop.max_trials=1000")
    command(*tiny)
    pairs = [(command(*tiny), run_python("-c", "import torch")) for _ in range(ROUNDS)]
    ours, torch = (min(usage.seconds for usage in side) for side in zip(*pairs, strict=True))
    ratio = ours / torch
    print(
        f"tiny run {ours:.2f} s; import torch {torch:.2f} s; {ratio:.2f}x {verdict(ratio <= 2.5)}"
    )


def long_run(channel: str) -> None:
    fixed = (f"channel={channel}", "power_dbm=10", "stop.precision=0")
    empty, short, long = (command(*fixed, f"stop.max_trials={n}") for n in ("1", "3e7", "3e8"))
    time_ratio = (long.seconds - empty.seconds) / (short.seconds - empty.seconds)
    print(
        f"{channel}, 3e7 trials: {short.seconds:.1f} s, {short.peak_mb:.0f} MB; 3e8 trials: "
        f"{long.seconds:.1f} s, {long.peak_mb:.0f} MB; {time_ratio:.1f}x the time beyond start-up; "
        f"flat memory {verdict(long.peak_mb < 1.1 * short.peak_mb)}"
    )


def large_run(name: str, *keys: str) -> None:
    """Report whether a detector's memory at 32 x 64 stays flat at ten times the trials."""
    link = ("channel=rayleigh", "scheme.n_t=1", "scheme.n_wg=32", "scheme.m=16", "channel.n_r=64")
    fixed = (*link, *keys, "power_dbm=14", "stop.precision=0")
    short, long = (command(*fixed, f"stop.max_trials={n}") for n in ("1e4", "1e5"))
    met = long.peak_mb < min(2000, 1.1 * short.peak_mb)
    print(
        f"32 x 64, {name}, 1e4 trials: {short.peak_mb:.0f} MB; 1e5 trials: "
        f"{long.seconds:.0f} s, {long.peak_mb:.0f} MB; flat memory {verdict(met)}"
    )


def large_runs() -> None:
    for name in ("zf", "lmmse", "ep"):
        large_run(name, f"detector={name}")
    brief = ("train.enabled=true", "trainer.max_steps=10", "train.validation_batches=1")
    for name in ("oamp", "learned_ep"):
        large_run(name, "detector=neural", f"network={name}", *brief)


def rare() -> None:
    from paim_torch import PinchingChannel, Scheme, Stop, exact_detector, simulate

    scheme = Scheme(n_t=8)
    link = (scheme, PinchingChannel(scheme, 2), exact_detector(scheme), 80)
    simulate(*link[:3], 0, estimator="importance", stop=Stop(max_trials=4096))  # compiles
    started = time.perf_counter()
    (row,) = simulate(*link, estimator="importance").rows
    seconds = time.perf_counter() - started
    met = seconds < 10 and row["stopped_by"] == "precision"
    print(
        f"BER {row['ber']:.2e} to 10% in {seconds:.1f} s, {row['trials']:,} trials {verdict(met)}"
    )


def experiment(name: str, most_seconds: float) -> None:
    seconds, peak_mb = command(f"+experiment={name}")
    met = seconds < most_seconds and peak_mb < 2000
    print(f"+experiment={name}: {seconds:.0f} s, {peak_mb:.0f} MB {verdict(met)}")


def automatic_powers() -> None:
    for link in (("channel=room", "placement=optimised"), ("channel=rayleigh", "code=ldpc")):
        seconds, peak_mb = command(*link, "power_dbm=auto")
        print(f"{' '.join(link)}, auto: {seconds:.0f} s, {peak_mb:.0f} MB {verdict(seconds < 90)}")


BENCHMARKS = {
    "startup": startup,
    "long_run": lambda: long_run("pinching"),
    "long_room_run": lambda: long_run("room"),
    "large_runs": large_runs,
    "automatic_powers": automatic_powers,
    "room": lambda: experiment("room", 60),
    "coverage": lambda: experiment("coverage", 60),
    "placement": lambda: experiment("placement", 180),
    "users": lambda: experiment("users", 300),
    "beams": lambda: experiment("beams", 300),
    "ofdm_im": lambda: experiment("ofdm_im", 300),
    "coded": lambda: experiment("coded", 300),
    "precoding": lambda: experiment("precoding", 90),
    "paper": lambda: experiment("paper", 15 * 60),
    "learned_transmitter": lambda: experiment("learned_transmitter", 10 * 60),
    "mimo_detectors": lambda: experiment("mimo_detectors", 15 * 60),
    "massive_sm": lambda: experiment("massive_sm", 15 * 60),
    "rare": rare,  # last, so that its import of torch is not counted in the others' memory
}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[chosen]()
        sys.stdout.flush()
