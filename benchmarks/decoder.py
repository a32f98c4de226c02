"""The (1024, 512) 5G code on one thread: our decoder beside Sionna's, on the same LLRs."""

from functools import partial

import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from timing import best_batch, race, report

import paim_torch as pt

K, N, ITERATIONS, BATCH_SIZES = 512, 1024, 20, [16, 64, 256]


def compare(ebn0_db: float, case: str) -> None:
    code = pt.LDPC(K, N, ITERATIONS)
    sionna = LDPC5GDecoder(LDPC5GEncoder(K, N), num_iter=ITERATIONS)
    signs = 2.0 * code.encode(torch.randint(2, (max(BATCH_SIZES), K))) - 1
    variance = N / (2 * K * 10 ** (ebn0_db / 10))
    llr = 2 * (signs + torch.randn_like(signs) * variance**0.5) / variance
    ours = best_batch(lambda size: partial(code.decode, llr[:size]), BATCH_SIZES)
    theirs = best_batch(lambda size: partial(sionna, llr[:size]), BATCH_SIZES)
    our_rate, their_rate = race(ours, theirs)
    report(f"frames at {ebn0_db:g} dB, where {case}", our_rate, "Sionna", their_rate, None)


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.manual_seed(0)
    compare(-2, "every frame takes all iterations")
    compare(3, "frames stop early")
