"""Decide each subcarrier's symbol on its own, and then rank the activation patterns.

On a diagonal channel, the distance to a codeword is a sum over the subcarriers. So the best symbol
of an active subcarrier does not depend on the others, and no step goes through all `m**n_a`
combinations of symbols.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from paim_torch.channel.subcarriers import subcarrier_gains
from paim_torch.detection.work import Work
from paim_torch.modulation.constellation import qam_grid
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.tensors import abs2, as_array, chunks, widen
from paim_torch.support.threads import over_rows

#: Combines log likelihoods along an axis: `torch.logsumexp`, or `torch.amax` for max-log.
Combine = Callable[[Tensor, int], Tensor]

_SUMS_PER_THREAD = 2**16  # fewer would not repay waking a thread


def has_separate_symbols(scheme: Scheme) -> bool:
    """Whether each active position sends its own symbol, from one fixed constellation."""
    if scheme.n_wg > 1 or scheme.tables.has_gradient:
        return False
    if any(
        table is not None for table in (scheme.symbol_table, scheme.activation, scheme.coupling)
    ):
        return False
    return scheme.kind == "gsm" or (scheme.kind == "shared" and scheme.n_a == 1)


class SubcarrierSearch:
    """The search for a scheme that `has_separate_symbols`. It reads only the diagonals of `h`."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._patterns = scheme, scheme.tables.patterns.positions
        self._label_bits = scheme.m.bit_length() - 1
        # For each symbol of a word: the subcarriers that can carry it, and the patterns of each.
        self._carriers = [
            {int(n): torch.from_numpy(np.flatnonzero(column == n)) for n in np.unique(column)}
            for column in self._patterns.T
        ]
        # The kernel reuses the sum over the first subcarriers that two successive patterns share.
        reused = (self._patterns[1:] == self._patterns[:-1]).cumprod(1).sum()
        self._additions = self._patterns.size - int(reused)

    def words(self, y: Tensor, h: Tensor, by_energy: bool = False) -> Tensor:
        """Return the ML words `[S, B, 1]` for `y` `[S, B, n_r]`, which has `S` SNRs per channel.

        With `by_energy`, the pattern is instead the one whose subcarriers receive the most energy.
        """
        if y.device.type != "cpu":
            return torch.stack([self._words_in_torch(one, h, by_energy) for one in y])[..., None]
        words = self._compiled_words(y, h, by_energy)
        if words.numpy().min(initial=0) < 0:  # rounding could have changed these decisions
            snr, row = (words < 0).nonzero(as_tuple=True)
            words[snr, row] = self._words_in_torch(y[snr, row], h[row], by_energy).int()
        return words[..., None]

    def work(self, batch: int, n_r: int) -> Work:
        """Return what `batch` ML decisions cost in the compiled search."""
        scheme, patterns = self._scheme, self._patterns
        per_symbol = 18 if scheme.modulation == "qam" else 7 * scheme.m
        flops = 12 * n_r + scheme.n_t * per_symbol + self._additions
        return Work(batch * (scheme.n_t + len(patterns)), batch * flops)

    def llr(self, y: Tensor, h: Tensor, noise_var: Tensor, combine: Combine) -> Tensor:
        """Return `log P(1) / P(0)`, float64 `[B, num_bits]`, for a positive `noise_var` `[B]`."""
        parts, is_active = [], self._is_active(y.device)
        for rows in self._chunks(y):
            sending, silent = self._distances(y[rows], h[rows])
            # From here on, all values are log likelihoods.
            sending = -sending / noise_var[rows, None, None]
            silent = -silent / noise_var[rows, None]
            active = combine(sending, 2)
            patterns = is_active @ active.T + (1 - is_active) @ silent.T  # [patterns, B]
            sides = [_bit_sides(patterns.T, combine)]
            # A symbol's bits depend on which subcarrier carries it, so combine over those.
            if_active = _bit_sides(sending, combine) - active[..., None, None]
            for carriers in self._carriers:
                chances = [combine(patterns[some.to(y.device)], 0) for some in carriers.values()]
                both = torch.stack(chances, 1)[..., None, None] + if_active[:, list(carriers)]
                sides.append(combine(both, 1))
            parts.append(torch.cat(sides, 1).diff()[..., 0])
        return torch.cat(parts)

    def _compiled_words(self, y: Tensor, h: Tensor, by_energy: bool) -> Tensor:
        from paim_torch.detection.kernels.subcarriers import decide_subblocks

        scheme, received, channels = self._scheme, as_array(y), as_array(h)
        grid = qam_grid(scheme.m if scheme.modulation == "qam" else 1)
        shared = self._patterns, scheme.tables.symbols, grid, by_energy
        words = np.empty(y.shape[:2], np.int32)

        def decide(rows: slice) -> None:
            some = np.ascontiguousarray(received[:, rows])
            words[:, rows] = decide_subblocks(some, channels[rows], *shared)

        over_rows(decide, len(h), max(1, _SUMS_PER_THREAD // (len(self._patterns) + y.shape[2])))
        return torch.from_numpy(words)

    def _words_in_torch(self, y: Tensor, h: Tensor, by_energy: bool) -> Tensor:
        """Return the words `[B]`. A pattern's cost is a sum without any term that could cancel."""
        parts, is_active = [], self._is_active(y.device)
        positions = torch.as_tensor(self._patterns, device=y.device)
        for rows in self._chunks(y):
            sending, silent = self._distances(y[rows], h[rows])
            nearest, labels = sending.min(2)
            if by_energy:
                cost = self._energies(y[rows]) @ (1 - is_active).T
            else:
                cost = nearest @ is_active.T + silent @ (1 - is_active).T
            words = cost.argmin(1)
            for label in labels.gather(1, positions[words]).T:
                words = words << self._label_bits | label
            parts.append(words)
        return torch.cat(parts)

    def _distances(self, y: Tensor, h: Tensor) -> tuple[Tensor, Tensor]:
        """Return each subcarrier's squared distance to each symbol `[B, n_t, m]`, and to silence.

        The smallest distance of each subcarrier is subtracted, since it is common to all codewords.
        """
        gains = widen(subcarrier_gains(h))[..., None]
        signals = gains * self._scheme.tables.symbol_tensor(gains)
        sending, silent = abs2(y.reshape(gains.shape) - signals).sum(1), self._energies(y)
        least = torch.minimum(sending.amin(2), silent).detach()
        return sending - least[..., None], silent - least

    def _energies(self, y: Tensor) -> Tensor:
        """Return the energy `[B, n_t]` that each subcarrier receives, on all antennas together."""
        n_t = self._scheme.n_t
        return abs2(widen(y)).unflatten(1, (y.shape[1] // n_t, n_t)).sum(1)

    def _is_active(self, device: torch.device) -> Tensor:
        """Return 1 where a pattern uses a subcarrier, float64 `[patterns, n_t]`."""
        return self._scheme.tables.unmodulated.dense_rows.real.contiguous().to(device)

    def _chunks(self, y: Tensor) -> list[slice]:
        size = max(16 * y.shape[1] * self._scheme.m, 8 * len(self._patterns))
        return list(chunks(len(y), size, like=y))


def _bit_sides(scores: Tensor, combine: Combine) -> Tensor:
    """Combine `scores` `[..., 2**bits]` over the labels whose bit is 0, or 1: `[..., bits, 2]`."""
    sides = [scores.new_empty(*scores.shape[:-1], 0, 2)]
    while scores.shape[-1] > 1:
        halves = scores.unflatten(-1, (2, scores.shape[-1] // 2))
        sides.append(combine(halves, -1)[..., None, :])
        scores = combine(halves, -2)
    return torch.cat(sides, -2)
