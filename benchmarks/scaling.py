"""How the time of each exact method grows with the sizes, and where the box bounds pay."""

from functools import partial

from inputs import observe
from timing import race

from paim_torch import BOSD, ML, PinchingChannel, Scheme, exact_detector

# (n_t, n_wg, m, n_r) and the power in dBm, on the pinching channel with waveguides 1 m apart.
CASES = [
    *(((4, 1, m, 4), 25) for m in (4, 64, 1024)),
    *(((n_t, 1, 4, 4), 25) for n_t in (16, 64)),
    *(((4, 2, m, 4), 25) for m in (4, 16, 64, 256)),
    *(((n_t, 2, 16, 4), 25) for n_t in (8, 16)),
    *(((4, n_wg, 16, 8), 25) for n_wg in (2, 3, 4)),
    ((8, 4, 16, 8), 25),
    ((8, 4, 16, 8), 0),
    ((4, 2, 64, 4), 0),
    ((4, 3, 16, 4), 0),
    ((4, 2, 64, 1), 25),
    ((1, 8, 16, 8), 10),
]

if __name__ == "__main__":
    print("| n_t | n_wg | n_r | m | dBm | auto | bosd | sd | ml |")
    for (n_t, n_wg, m, n_r), power_dbm in CASES:
        scheme = Scheme(n_t, n_wg, 1, m)
        y, h, noise_var = observe(
            PinchingChannel(scheme, n_r, waveguide_spacing_m=1.0), power_dbm, 2**15
        )
        rows = max(512, 2**15 >> max(0, scheme.num_bits - 16) // 2)
        searches = exact_detector(scheme), BOSD(scheme), BOSD(scheme, box_bounds=False)
        sides = [(detector, rows) for detector in searches]
        if scheme.num_bits <= 20:
            sides.append((ML(scheme), min(rows, 2**25 >> scheme.num_bits)))
        rates = race(*((partial(d, y[:n], h[:n], noise_var), n) for d, n in sides), rounds=5)
        cells = " | ".join(f"{1e6 / rate:.3g}" for rate in rates)
        print(f"| {n_t} | {n_wg} | {n_r} | {m} | {power_dbm} | {cells} |", flush=True)
    print("Times are microseconds per decision.")
