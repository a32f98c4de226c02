"""The rate that a channel supports with Gaussian symbols, leaving out the index bits."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import InputError
from paim_torch.support.tensors import chunks


def check_rate(scheme: Scheme, feature: str) -> None:
    """Refuse a scheme whose rate is not defined, or has too many patterns to average over."""
    if scheme.kind == "qsm" or scheme.activation is not None:
        key = "scheme.kind=qsm" if scheme.kind == "qsm" else "scheme.activation"
        raise InputError(
            f"{feature} is not defined for {key}, whose patterns do not carry Gaussian symbols. "
            "With one user, use mutual_information=true"
        )
    if (index_bits := scheme.n_wg * scheme.index_bits) > limits.RATE_INDEX_BITS:
        raise InputError(
            f"{feature} is limited to {limits.RATE_INDEX_BITS} index bits per use, and scheme.n_t, "
            f"scheme.n_a and scheme.n_wg give {index_bits}. Use fewer index bits"
        )


def rates(scheme: Scheme, h: Tensor, snr: Tensor) -> Tensor:
    """Return `log2 det(I + snr G G^H)`, averaged over the patterns: `[len(snr), B]`.

    `h` is `[B, n_r, n_wg * n_t]`. `G` holds a column for each symbol that is sent: a pattern's for
    each waveguide, or for `gsm` each active position's.
    """
    n_r, n_wg, patterns = h.shape[1], scheme.n_wg, scheme.num_patterns
    # A scheme of the same patterns whose symbols are not multiplied into its tables.
    tables = replace(scheme, kind="shared", modulation="qam", m=4, symbol_table=None).tables
    streams = n_wg * (scheme.n_a if scheme.kind == "gsm" else 1)
    combinations, waveguides = patterns**n_wg, torch.arange(n_wg, device=h.device)
    size = 16 * streams * n_r * min(streams, n_r)
    total = snr.new_zeros(len(snr), len(h))
    for rows in chunks(len(h), size * combinations, like=h):
        if scheme.kind == "gsm":
            columns = h[rows].unflatten(2, (n_wg, -1))[..., torch.from_numpy(tables.rows.positions)]
        else:
            columns = tables.row_columns(h[rows])[..., None]
        columns = columns.movedim(0, -1)  # [n_r, n_wg, patterns, symbols, B]
        for some in chunks(combinations, size * columns.shape[4], like=h):
            numbers = torch.arange(some.start, some.stop, device=h.device)
            chosen = numbers // patterns ** waveguides[:, None] % patterns
            g = columns[:, waveguides[:, None], chosen].transpose(2, 3).flatten(1, 2)
            # Either Gram matrix gives the determinant.
            g = g.transpose(0, 1) if streams < n_r else g
            gram = (g[:, None] * g.conj()).sum(2)
            for index, level in enumerate(snr):
                total[index, rows] += _log_det_above_identity(level * gram).sum(0)
    return total / (combinations * math.log(2))


def _log_det_above_identity(a: Tensor) -> Tensor:
    """Return `log det(I + a)` for positive semidefinite `a` `[n, n, ...]`, by elimination.

    The identity is kept apart, so that a very low rate is not lost to rounding.
    """
    pivot = a[0, 0].real.clamp(min=0)
    if len(a) == 1:
        return pivot.log1p()
    rest = a[1:, 1:] - a[1:, :1] * a[:1, 1:] / (1 + pivot)
    return pivot.log1p() + _log_det_above_identity(rest)
