"""The box-optimised sphere decoder."""

import math
from functools import cached_property
from typing import Literal, get_args

import torch
from torch import Tensor

from paim_torch.detection.ml import ML
from paim_torch.detection.search.batched import batched_search
from paim_torch.detection.soft import Clip, checked_clip, divisor
from paim_torch.detection.words import SoftWordDetector
from paim_torch.detection.work import Work
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_choice

Backend = Literal["auto", "numba", "torch"]
#: Off the CPU, one dense product is expected to beat a branching search up to this size.
DENSE_BITS = 16
#: The arguments of `llr` that choose the compiled search.
MAX_LOG = {"max_log": True}
_COMBINATIONS_PER_PIECE, _FEWEST_TRIALS = 2**29, 8  # about a second's work, in a full register


class BOSD(SoftWordDetector):
    """The box-optimised sphere decoder, which makes exact ML decisions.

    The *radius* is the distance from `y` to the best codeword so far, and whatever cannot beat it
    is skipped. Each combination of patterns is first bounded by how near `y` could come if the
    symbols were free. The most promising goes first, and then any whose bound is under the radius.

    Each of those gets a QR factorisation that puts its strongest symbol first. The symbols are then
    allowed any value in the constellation's bounding box. Rounding that solution gives a first
    codeword, and a lower bound from the same problem can discard the combination whole. Last, a
    depth-first search fixes one symbol at a time, pruned by the radius and the box bound of the
    remaining layers, and slices the final one. The compiled search skips the box and the tree where
    it can prove that plain slicing has found the best point.

    It maps `y` `[B, n_r]`, `h` `[B, n_r, n_wg * n_t]` and `noise_var` to bits `[B, num_bits]`.

    Args:
        box_bounds: False leaves the plain sphere search, which is `sd`.
        backend: `auto` is compiled for CPU tensors and batched torch elsewhere; `numba` or `torch`
            forces one.
        clip: The largest magnitude of an LLR. On a large link, a limit makes the LLRs far quicker.
    """

    exact = scale_free = decides_directly = thread_safe = tested = True
    llr_options = MAX_LOG
    _needs_word_list = True
    _slices_psk = False  # the tree needs a grid, so it ranks PSK's symbols along with patterns

    def __init__(
        self,
        scheme: Scheme,
        *,
        box_bounds: bool = True,
        backend: Backend = "auto",
        clip: Clip = None,
    ) -> None:
        super().__init__(scheme)
        check_choice("detector.backend", backend, get_args(Backend))
        self._check_size()
        self.box_bounds, self.backend = box_bounds, backend
        self._clip = checked_clip(clip)

    def _check_size(self) -> None:
        scheme, tables = self.scheme, self.scheme.tables
        if self._needs_word_list:
            tables.check_listed("the sphere search of detector=bosd and sd")
        ranked = tables.shape == "psk" and scheme.n_wg > 1 and not self._slices_psk
        bits = scheme.num_bits if ranked else scheme.n_wg * tables.row_bits
        if bits > limits.SEARCH_BITS:
            what = "index bits" if bits == scheme.n_wg * scheme.index_bits else "bits to rank"
            raise InputError(
                f"{scheme.tables.sizes} gives {bits} {what}, past exact search's limit of "
                f"{limits.SEARCH_BITS}. Use detector=ep or detector=lmmse, which have no such "
                f"limit. (detector=ml takes {limits.ML_BITS} bits in all.)"
            )

    @cached_property
    def trials_per_piece(self) -> int:  # type: ignore[override]
        scheme, tables = self.scheme, self.scheme.tables
        ranked = scheme.n_wg * (tables.row_bits if tables.is_listed else scheme.index_bits)
        return max(_FEWEST_TRIALS, _COMBINATIONS_PER_PIECE >> ranked)

    @cached_property
    def paper_order(self) -> float:  # type: ignore[override]
        return float(self.scheme.num_patterns) ** self.scheme.n_wg * self.scheme.n_wg**6

    def check_receivers(self, n_r: int) -> None:
        super().check_receivers(n_r)
        scheme = self.scheme
        # Layers beyond the receive antennas have no metric of their own and must be enumerated.
        layers = min(scheme.n_wg, n_r) if scheme.tables.shape == "qam" else 1
        blind = scheme.num_bits - layers * scheme.tables.point_bits
        if blind > limits.SEARCH_BITS:
            raise InputError(
                f"channel.n_r={n_r} with {scheme.tables.sizes} leaves {blind} bits to enumerate, "
                f"past the limit of {limits.SEARCH_BITS}. Add receive antennas, or use detector=ep"
            )

    def decide_words(self, y: Tensor, h: Tensor, noise_var: Tensor) -> tuple[Tensor, Work]:
        return self._search(y, h)

    def decide_at_each_snr(self, y: Tensor, h: Tensor) -> list[tuple[Tensor, Work]]:
        if not self._slices(y):
            return super().decide_at_each_snr(y, h)
        from paim_torch.detection.search.compiled import sliced_search

        words, work = sliced_search(self.scheme.tables, y, h)
        return [(at_one_snr, work) for at_one_snr in words]

    def _slices(self, y: Tensor) -> bool:
        """Whether the compiled enumeration decides `y`. It shares work between the SNRs."""
        return self.backend != "torch" and y.device.type == "cpu" and self.scheme.n_wg == 1

    def _search(self, y: Tensor, h: Tensor) -> tuple[Tensor, Work]:
        if self.backend == "torch" or (self.backend == "auto" and y.device.type != "cpu"):
            return batched_search(self.scheme.tables, y, h, self.box_bounds)
        from paim_torch.detection.search.compiled import sphere_search

        words, work = sphere_search(self.scheme.tables, y.cpu(), h.cpu(), self.box_bounds)
        return words.to(y.device), work

    def check_soft(self) -> None:
        if self.backend == "torch":
            self.scheme.tables.check_bits("soft output with detector.backend=torch", limits.ML_BITS)

    def llr(
        self,
        y: Tensor,
        h: Tensor,
        noise_var: float | Tensor,
        *,
        max_log: bool = False,
        clip: float | None = None,
    ) -> Tensor:
        """Return the values of `ML.llr`. With `max_log` a compiled search finds them, at any size.

        A `clip` lets the search leave out codewords that could only give a larger LLR, which makes
        large sizes far quicker. Without `max_log`, or for a gradient, every codeword is scored.
        """
        clip = self._clip if clip is None else checked_clip(clip)
        self.check_inputs(y, h, noise_var)
        return self._llr(y, h, noise_var, max_log, clip)

    def _llr(
        self, y: Tensor, h: Tensor, noise_var: float | Tensor, max_log: bool, clip: float
    ) -> Tensor:
        noise, bits = divisor(noise_var, y), self.scheme.num_bits
        elsewhere = self.backend == "auto" and y.device.type != "cpu" and bits <= DENSE_BITS
        gradient = self.scheme.tables.has_gradient or any(t.requires_grad for t in (y, h, noise))
        gradient &= torch.is_grad_enabled()
        if not max_log or self.backend == "torch" or elsewhere or gradient:
            advice = ". max_log=True has no such limit, except with a gradient or backend=torch"
            self.scheme.tables.check_bits("scoring every codeword for LLRs", limits.ML_BITS, advice)
            return ML(self.scheme).llr(y, h, noise_var, max_log=max_log, clip=clip)
        from paim_torch.detection.search.compiled_llr import max_log_llr

        dtype = torch.promote_types(y.dtype, h.dtype)
        inputs = y.to("cpu", dtype), h.to("cpu", dtype), noise.cpu()
        return max_log_llr(self.scheme.tables, *inputs, clip).to(y.device)


class SphereDecoder(BOSD):
    """The sphere search of `BOSD`, without its box start and bounds."""

    tested = True
    paper_order = math.nan

    def __init__(self, scheme: Scheme, *, backend: Backend = "auto", clip: Clip = None) -> None:
        super().__init__(scheme, box_bounds=False, backend=backend, clip=clip)
