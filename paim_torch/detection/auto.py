"""Choose the fastest exact method for a size and a device."""

import math
from functools import cached_property

import torch
from torch import Tensor

from paim_torch.channel.subcarriers import is_diagonal
from paim_torch.detection.base import Detector
from paim_torch.detection.bosd import BOSD, DENSE_BITS
from paim_torch.detection.ep import EP
from paim_torch.detection.lmmse import LMMSE
from paim_torch.detection.ml import ML
from paim_torch.detection.search.batched import batched_search
from paim_torch.detection.soft import Clip, clip_llr, divisor
from paim_torch.detection.subcarriers.search import SubcarrierSearch, has_separate_symbols
from paim_torch.detection.words import decide
from paim_torch.detection.work import Work
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError


class FastestExact(BOSD):
    """An exact detector that chooses its method at each call, from the device and `h`."""

    exact = scale_free = has_llr = thread_safe = tested = _slices_psk = True
    _needs_word_list, paper_order = False, math.nan

    def decide_words(self, y: Tensor, h: Tensor, noise_var: Tensor) -> tuple[Tensor, Work]:
        if self._is_subblock(h):
            return self._subcarriers.words(y[None], h)[0], self._subcarriers.work(*y.shape)
        return super().decide_words(y, h, noise_var)

    def decide_at_each_snr(self, y: Tensor, h: Tensor) -> list[tuple[Tensor, Work]]:
        if self._is_subblock(h):
            work = self._subcarriers.work(*h.shape[:2])
            return [(words, work) for words in self._subcarriers.words(y, h)]
        return super().decide_at_each_snr(y, h)

    def _llr(
        self, y: Tensor, h: Tensor, noise_var: float | Tensor, max_log: bool, clip: float
    ) -> Tensor:
        # A gradient in `h` also concerns the entries that are zero, so it needs every codeword.
        wants_all = self.scheme.tables.is_listed and h.requires_grad
        if wants_all or not self._is_subblock(h):
            return super()._llr(y, h, noise_var, max_log, clip)
        combine = torch.amax if max_log else torch.logsumexp
        llr = self._subcarriers.llr(y, h, divisor(noise_var, y), combine)
        return clip_llr(llr, clip, y, h)

    @cached_property
    def _subcarriers(self) -> SubcarrierSearch:
        return SubcarrierSearch(self.scheme)

    def _is_subblock(self, h: Tensor) -> bool:
        """Whether the subcarriers can be decided one by one."""
        if has_separate_symbols(self.scheme) and is_diagonal(h):
            return True
        self.scheme.tables.check_listed("ML detection on a channel that is not diagonal")
        return False

    def _slices(self, y: Tensor) -> bool:
        return y.device.type == "cpu" and _slicing_wins(self.scheme, y.shape[-1])

    def _search(self, y: Tensor, h: Tensor) -> tuple[Tensor, Work]:
        scheme = self.scheme
        if y.device.type != "cpu":
            if scheme.num_bits <= DENSE_BITS and scheme.n_wg > 1:
                return decide(ML(scheme), y, h, 0.0)
            return batched_search(scheme.tables, y, h, box_bounds=True)
        from paim_torch.detection.search.compiled import sliced_search, sphere_search

        if self._slices(y):
            return sliced_search(scheme.tables, y, h)
        # The box bounds save time only if they can discard whole patterns of a deep tree.
        boxed = scheme.num_patterns > 1 and 4 <= scheme.n_wg < y.shape[1]
        return sphere_search(scheme.tables, y, h, boxed)


def _slicing_wins(scheme: Scheme, n_r: int) -> bool:
    """Enumeration rounds one symbol for each prefix.

    The sphere search has a fixed cost per pattern.

    That cost, in roundings, is a rough fit to CPU timings. It is higher with few antennas.
    """
    if scheme.tables.shape == "psk" or scheme.tables.point_bits == 0:
        return True  # the tree would have nothing to search
    spare = n_r - scheme.n_wg
    if spare < 0:
        price = 16 * scheme.m**-spare
    elif scheme.num_patterns == 1:
        price = 2 * scheme.n_wg**2
    else:
        price = 4 if spare else 32
    return scheme.n_wg == 1 or bool(scheme.m ** (scheme.n_wg - 1) <= price)


def exact_detector(scheme: Scheme, *, clip: Clip = None) -> BOSD:
    """Return a detector that makes ML decisions by the fastest method for its inputs.

    It maps `y` `[B, n_r]`, `h` `[B, n_r, n_wg * n_t]` and `noise_var` to bits `[B, num_bits]`, and
    has the `llr` of `BOSD`. If `h` is diagonal, as from `OFDMChannel`, it decides the symbol of
    each subcarrier on its own, and then ranks the patterns.

    >>> import torch
    >>> y, h = torch.tensor([[-0.9j]]), torch.tensor([[[1, 1j]]])
    >>> exact_detector(Scheme(n_t=2, m=2))(y, h, 0.1)  # the second position sent -1
    tensor([[1, 1]])

    Args:
        clip: The largest magnitude of an LLR. On a large link, a limit makes the LLRs far quicker.
    """
    return FastestExact(scheme, clip=clip)


def affordable_detector(scheme: Scheme) -> Detector:
    """Return a detector that is near ML, and whose time does not grow exponentially with size."""
    if scheme.num_bits <= DENSE_BITS or scheme.n_wg == 1:
        return exact_detector(scheme)
    try:
        return EP(scheme)
    except InputError:  # a waveguide has too many words or positions
        return LMMSE(scheme)
