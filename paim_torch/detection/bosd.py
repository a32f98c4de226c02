"""The box-optimised sphere decoder."""

from torch import Tensor

from paim_torch.detection.base import WordDetector, Work
from paim_torch.detection.batched_search import batched_search
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_choice

BACKENDS = ("auto", "numba", "torch")


class BOSD(WordDetector):
    """ML decisions from a sphere search that the box relaxation starts and prunes.

    `box_bounds=False` leaves the plain sphere search. `backend="auto"` is compiled for CPU tensors
    and batched torch elsewhere; "numba" and "torch" force one.
    """

    exact = True

    def __init__(self, scheme: Scheme, *, box_bounds: bool = True, backend: str = "auto") -> None:
        super().__init__(scheme)
        check_choice("detector.backend", backend, BACKENDS)
        index_bits = scheme.n_wg * scheme.index_bits
        if index_bits > limits.SEARCH_INDEX_BITS:
            raise InputError(
                f"scheme.n_t, scheme.n_a and scheme.n_wg give {index_bits} index bits per use, "
                f"past exact search's limit of {limits.SEARCH_INDEX_BITS}; detector=lmmse has none"
            )
        self.box_bounds, self.backend = box_bounds, backend

    def _check_receivers(self, n_r: int) -> None:
        super()._check_receivers(n_r)
        scheme = self.scheme
        # Layers beyond the receive antennas have no metric of their own and must be enumerated.
        blind = scheme.n_wg * scheme.index_bits + max(0, scheme.n_wg - n_r) * scheme.symbol_bits
        if blind > limits.SEARCH_BLIND_BITS:
            raise InputError(
                f"channel.n_r={n_r} with scheme.n_wg={scheme.n_wg} and scheme.m={scheme.m} leaves "
                f"{blind} bits to enumerate, past the limit of {limits.SEARCH_BLIND_BITS}"
            )

    def _slices(self, y: Tensor) -> bool:
        return self.backend != "torch" and y.device.type == "cpu" and self.scheme.n_wg == 1

    def _decide(self, y: Tensor, h: Tensor, noise_var: Tensor) -> tuple[Tensor, Work]:
        if self.backend == "torch" or (self.backend == "auto" and y.device.type != "cpu"):
            return batched_search(self.scheme, y, h, self.box_bounds)
        from paim_torch.detection.compiled_search import sphere_search

        words, work = sphere_search(self.scheme, y.cpu(), h.cpu(), self.box_bounds)
        return words.to(y.device), work
