"""Expectation propagation, the classical soft detector for sizes past exact search."""

import torch
from torch import Tensor

from paim_torch.detection.base import Detector
from paim_torch.detection.gaussians import (
    Gaussians,
    Observation,
    bytes_per_trial,
    check_words,
    real_words,
)
from paim_torch.detection.sites import first_sites, moved_sites
from paim_torch.detection.soft import bit_llrs, clip_llr
from paim_torch.modulation.kinds import weight_rows
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import check_count, check_number
from paim_torch.support.tensors import as_array, chunks, widen
from paim_torch.support.threads import over_rows

_LEAST_ROWS_PER_THREAD = 16
_MOST_POSITIONS, _MOST_WAVEGUIDES_TIMES_RANK = 16, 256  # where the kernel and torch are level


class EP(Detector):
    """Expectation propagation (Céspedes and others, 2014), with a word as one variable.

    A Gaussian, called a *site*, approximates each waveguide's discrete prior. In each iteration its
    words are scored against the other waveguides' sites, and its own site then moves so as to match
    the mean and covariance of that belief. Where that would need a negative precision, the
    precision is set to nearly zero. With one waveguide its LLRs are exact.

    An iteration inverts one matrix, over the positions or the antennas, whichever are fewer. It
    works in double precision, which keeps it stable at any SNR, and its LLRs are differentiable.
    The CPU runs compiled versions of it, unless a gradient is needed or the link is very large.

    It maps `y` `[B, n_r]`, `h` `[B, n_r, n_wg * n_t]` and `noise_var` to bits `[B, num_bits]`.

    Args:
        iterations: The iterations of expectation propagation.
        damping: In each iteration, a message keeps this fraction of its old value.
    """

    tested = thread_safe = True

    def __init__(self, scheme: Scheme, *, iterations: int = 10, damping: float = 0.9) -> None:
        super().__init__(scheme)
        check_count("detector.iterations", iterations, 1, limits.DECODER_ITERATIONS)
        check_number("detector.damping", damping, 0, 1)
        check_words("detector=ep", scheme)
        self.iterations, self.damping = iterations, damping

    def llr(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        """Return `log P(1) / P(0)` under the last beliefs, `[B, num_bits]`."""
        noise, scheme, parts = self.check_inputs(y, h, noise_var), self.scheme, []
        words, bits = real_words(scheme, widen(y[:0]))
        for rows in chunks(len(y), bytes_per_trial(scheme, y.shape[1]), like=y):
            seen = Observation(scheme, y[rows], h[rows], noise[rows])
            parts.append(bit_llrs(self._last_cavities(seen, words).scores(words), bits))
        return clip_llr(torch.cat(parts), torch.inf, y, h)

    def _last_cavities(self, seen: Observation, words: Tensor) -> Gaussians:
        scheme, step = self.scheme, 1.0 - self.damping
        if scheme.n_wg == 1:
            return seen.alone
        if words.device.type == "cpu" and not (seen.requires_grad or words.requires_grad):
            if scheme.n_t == 1 and seen.is_tall:
                return _compiled_for_symbols(seen, words, self.iterations, step)
            if _compiling_pays(scheme, seen.rank):
                return _compiled_for_words(seen, words, self.iterations, step)
        sites = first_sites(words, len(seen.target), scheme.n_wg)
        cavities = seen.cavities(sites)
        for _ in range(self.iterations - 1):
            sites = moved_sites(sites, cavities, cavities.scores(words), words, step)
            cavities = seen.cavities(sites)
        return cavities


def _compiling_pays(scheme: Scheme, rank: int) -> bool:
    """Whether the kernel for words is quicker than torch.

    The kernel factorises one matrix for each waveguide, while torch inverts a single matrix.
    """
    return scheme.n_t <= _MOST_POSITIONS and scheme.n_wg * rank <= _MOST_WAVEGUIDES_TIMES_RANK


def _compiled_for_words(
    seen: Observation, words: Tensor, iterations: int, step: float
) -> Gaussians:
    from paim_torch.detection.kernels.ep_words import propagate, scratch_for

    matrix, target = map(as_array, seen.compressed())
    first = first_sites(words, 1, 1)
    site = as_array(torch.cat([first.precision[0, 0], first.shift[0, 0].T]))
    shared = site, *weight_rows(as_array(words)), iterations, step
    found = words.new_empty(len(matrix), matrix.shape[2], *site.shape)
    out = found.numpy()

    def work(rows: slice) -> None:
        scratch = scratch_for(matrix.shape, len(words))
        propagate(matrix[rows], target[rows], *shared, scratch, out[rows])

    over_rows(work, len(out), _LEAST_ROWS_PER_THREAD)
    return Gaussians(found[:, :, :-1], found[:, :, -1:].mT)


def _compiled_for_symbols(
    seen: Observation, words: Tensor, iterations: int, step: float
) -> Gaussians:
    from paim_torch.detection.kernels.ep import propagate

    gram, matched = as_array(seen.gram.flatten(3).flatten(1, 2)), as_array(seen.matched.flatten(1))
    precision, shift = (part.flatten() for part in first_sites(words, 1, 1))
    shared = as_array(torch.cat([precision[[0, 1, 3]], shift])), as_array(words.T), iterations, step
    found = words.new_empty(*seen.matched.shape[:2], 5)
    out = found.numpy()
    over_rows(
        lambda rows: propagate(gram[rows], matched[rows], *shared, out[rows]),
        len(out),
        _LEAST_ROWS_PER_THREAD,
    )
    return Gaussians(found[..., [0, 1, 1, 2]].unflatten(2, (2, 2)), found[..., 3:, None])
