"""The box-optimised sphere decoder."""

import math
from typing import Literal, get_args

from torch import Tensor

from paim_torch.detection.batched_search import batched_search
from paim_torch.detection.words import WordDetector
from paim_torch.detection.work import Work
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_choice

Backend = Literal["auto", "numba", "torch"]


class BOSD(WordDetector):
    """ML decisions from a sphere search that the box relaxation starts and prunes.

    `box_bounds=False` leaves the plain sphere search. `backend="auto"` is compiled for CPU tensors
    and batched torch elsewhere; "numba" and "torch" force one.
    """

    exact = True
    tested = True
    _slices_rings = False  # the tree needs a grid, so it ranks PSK's symbols along with patterns

    def __init__(
        self, scheme: Scheme, *, box_bounds: bool = True, backend: Backend = "auto"
    ) -> None:
        super().__init__(scheme)
        check_choice("detector.backend", backend, get_args(Backend))
        self._check_size()
        self.box_bounds, self.backend = box_bounds, backend

    def _check_size(self) -> None:
        scheme, tables = self.scheme, self.scheme.tables
        ranked = tables.shape == "ring" and scheme.n_wg > 1 and not self._slices_rings
        bits = scheme.num_bits if ranked else scheme.n_wg * tables.row_bits
        if bits > limits.SEARCH_INDEX_BITS:
            what = "index bits" if bits == scheme.n_wg * scheme.index_bits else "bits to rank"
            raise InputError(
                f"{scheme.tables.sizes} gives {bits} {what}, past exact search's limit of "
                f"{limits.SEARCH_INDEX_BITS}; detector=ml takes {limits.ML_BITS} bits in all, and "
                "detector=lmmse has no limit"
            )

    @property
    def paper_order(self) -> float:
        """The paper's formula for the order of a decision's cost."""
        return float(self.scheme.num_patterns) ** self.scheme.n_wg * self.scheme.n_wg**6

    def check_receivers(self, n_r: int) -> None:
        super().check_receivers(n_r)
        scheme = self.scheme
        # Layers beyond the receive antennas have no metric of their own and must be enumerated.
        layers = min(scheme.n_wg, n_r) if scheme.tables.shape == "grid" else 1
        blind = scheme.num_bits - layers * scheme.tables.point_bits
        if blind > limits.SEARCH_BLIND_BITS:
            raise InputError(
                f"channel.n_r={n_r} with {scheme.tables.sizes} leaves {blind} bits to enumerate, "
                f"past the limit of {limits.SEARCH_BLIND_BITS}"
            )

    def decide_looks(self, y: Tensor, h: Tensor) -> list[tuple[Tensor, Work]]:
        if not self._slices(y):
            return super().decide_looks(y, h)
        from paim_torch.detection.compiled_search import sliced_search

        words, work = sliced_search(self.scheme.tables, y, h)
        return [(look, work) for look in words]

    def _slices(self, y: Tensor) -> bool:
        """Whether the compiled enumeration decides `y`. It shares work between looks."""
        return self.backend != "torch" and y.device.type == "cpu" and self.scheme.n_wg == 1

    def decide_words(self, y: Tensor, h: Tensor, noise_var: Tensor) -> tuple[Tensor, Work]:
        if self.backend == "torch" or (self.backend == "auto" and y.device.type != "cpu"):
            return batched_search(self.scheme.tables, y, h, self.box_bounds)
        from paim_torch.detection.compiled_search import sphere_search

        words, work = sphere_search(self.scheme.tables, y.cpu(), h.cpu(), self.box_bounds)
        return words.to(y.device), work


class SphereDecoder(BOSD):
    """The sphere search of `BOSD`, without its box start and bounds."""

    tested = True
    paper_order = math.nan

    def __init__(self, scheme: Scheme, *, backend: Backend = "auto") -> None:
        super().__init__(scheme, box_bounds=False, backend=backend)
