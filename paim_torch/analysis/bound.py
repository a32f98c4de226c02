"""Union bounds on the BER of ML detection, for a fixed large-scale state or a single channel."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from paim_torch.analysis.pairs import merged_pairs
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.tensors import abs2, check_complex, check_finite, chunks, noise_per_row

# A rule gives Q(sqrt(2 g)) as sum(weight * exp(-rate * g)). This is the paper's two-term one.
APPROXIMATE_RATES = (1.0, 4 / 3)
APPROXIMATE_WEIGHTS = (1 / 12, 1 / 4)


@cache
def _craig_rule() -> tuple[np.ndarray, np.ndarray]:
    """Return a Gauss-Legendre rule for Craig's integral, with extra nodes for very close pairs."""
    node, weight = np.polynomial.legendre.leggauss(48)
    u = (node + 1) / 2
    return np.sin(math.pi / 2 * u**2) ** -2, weight * u / 2


def log_mgf(t: Tensor | float, mean_power: Tensor, variance: Tensor, dim: int) -> Tensor:
    """Return `log E exp(-t |H D|**2)`, from `|mean|**2` and `H D`'s variance along `dim`."""
    spread = t * variance
    return -(t * mean_power / (1 + spread) + spread.log1p()).sum(dim)


def coloured(x: Tensor, colouring: Tensor | None) -> Tensor:
    """Return vectors `[..., positions]` as a correlated channel's independent scatter sees them."""
    return x if colouring is None else x @ colouring.to(x).T


def union_bound(
    scheme: Scheme,
    mean: Tensor,
    variance: Tensor,
    noise_var: float | Tensor,
    *,
    approximate: bool = False,
    colouring: Tensor | None = None,
) -> Tensor:
    """Bound the BER for independent Gaussian entries, in float64 and with gradients.

    `mean` and `variance` are `[n_r, n_wg * n_t]`, or `[B, ...]` for a result `[B]`, and include
    the transmit power. `noise_var` is a number or `[B]`. `approximate` gives the paper's
    two-exponential form, which is not a bound at low SNR. With `colouring`
    `[n_wg * n_t, n_wg * n_t]`, the channel is `mean + scatter @ colouring`: its columns correlate.

    >>> one = torch.ones(1, 1)  # BPSK over Rayleigh fading at 10 dB: a single pair, so it is exact
    >>> round(union_bound(Scheme(n_t=1, m=2), 0 * one, one, 0.1).item(), 6)
    0.023269
    """
    if mean.ndim == 2:
        form: Any = {"approximate": approximate, "colouring": colouring}
        return union_bound(scheme, mean[None], variance[None], noise_var, **form)[0]
    mean = mean.to(torch.complex128)
    check_complex("mean", mean, "B", "n_r", scheme.num_positions)
    check_finite("variance", variance)
    if variance.shape != mean.shape or (variance < 0).any():
        raise InputError("variance must have the shape of mean and no negative entry")
    t = 1 / (4 * noise_per_row(noise_var, mean, allow_zero=False))
    rule = (APPROXIMATE_RATES, APPROXIMATE_WEIGHTS) if approximate else _craig_rule()
    rates, weights = (torch.tensor(part, dtype=t.dtype, device=t.device) for part in rule)

    def pair_errors(mean: Tensor, variance: Tensor, t: Tensor, d: Tensor) -> Tensor:
        power = abs2(mean @ d.T)[:, None]
        spread = (variance @ abs2(coloured(d, colouring)).T)[:, None]
        return weights @ log_mgf((t[:, None] * rates)[..., None, None], power, spread, 2).exp()

    inputs = (mean, variance.double(), t)
    return _sum_over_pairs(scheme, pair_errors, inputs, len(rates) * mean.shape[1])


def conditional_bound(
    scheme: Scheme, h: Tensor, noise_var: float | Tensor, *, approximate: bool = False
) -> Tensor:
    """Bound the BER of each channel in `h` `[B, n_r, n_wg * n_t]`, as float64 `[B]`.

    It is differentiable. `h` includes power and precoder, and `noise_var` is a number or `[B]`.
    """
    check_complex("h", h, "B", "n_r", scheme.num_positions)
    h = h.to(torch.complex128)
    if approximate:
        return union_bound(scheme, h, torch.zeros_like(h.real), noise_var, approximate=True)
    scale = (4 * noise_per_row(noise_var, h, allow_zero=False)).rsqrt()

    def pair_errors(h: Tensor, scale: Tensor, d: Tensor) -> Tensor:
        return torch.erfc(torch.linalg.vector_norm(h @ d.T, dim=1) * scale[:, None]) / 2

    return _sum_over_pairs(scheme, pair_errors, (h, scale), 2 * h.shape[1])


def _sum_over_pairs(
    scheme: Scheme, pair_errors: Callable[..., Tensor], inputs: tuple[Tensor, ...], width: int
) -> Tensor:
    """Weight and sum `pair_errors(*inputs, differences)`, which takes `width` floats per pair."""
    pairs, device = merged_pairs(scheme), inputs[0].device
    term_bytes = 8 * max(width, 2 * scheme.num_positions)
    term_chunks = list(chunks(len(pairs.weight), term_bytes, like=inputs[0]))
    row_chunks = list(chunks(len(inputs[0]), 8 * width * len(pairs.weight), like=inputs[0]))
    # Recomputing each chunk in the backward pass keeps gradients within the memory budget too.
    gradient = any(t.requires_grad for t in (*inputs, pairs.codebook))
    recompute = len(term_chunks) * len(row_chunks) > 1 and gradient

    def part(terms: slice, *rows: Tensor) -> Tensor:
        errors = pair_errors(*rows, pairs.differences(terms).to(device))
        return errors @ pairs.weight[terms].to(device)

    totals = []
    for rows in row_chunks:
        some = [t[rows] for t in inputs]
        total = torch.zeros(len(some[0]), dtype=torch.float64, device=device)
        for terms in term_chunks:
            total = total + (
                checkpoint(part, terms, *some, use_reentrant=False)
                if recompute
                else part(terms, *some)
            )
        totals.append(total)
    return torch.cat(totals)
