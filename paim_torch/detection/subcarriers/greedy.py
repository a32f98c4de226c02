"""The greedy detector, which is the usual low-complexity baseline for OFDM-IM."""

from torch import Tensor

from paim_torch.detection.subcarriers.search import SubcarrierSearch, has_separate_symbols
from paim_torch.detection.words import WordDetector
from paim_torch.detection.work import Work
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError


class GreedyDetector(WordDetector):
    """Takes the `n_a` subcarriers that receive the most energy, and then decides their symbols.

    The energy is summed over the antennas, so the index bits need no CSI. If those subcarriers are
    not a pattern of the scheme, it takes the pattern with the most energy. Each symbol is the
    nearest one after maximum-ratio combining.

    It maps `y` `[B, n_r]`, `h` `[B, n_r, n_t]` and `noise_var` to bits `[B, num_bits]`. The inputs
    are laid out as `OFDMChannel` describes, and it reads only the diagonals of `h`.

    >>> import torch
    >>> y, h = torch.tensor([[0.2, -0.9j]]), torch.tensor([[[1, 0], [0, 1j]]])
    >>> GreedyDetector(Scheme(n_t=2, m=2))(y, h, 0.1)  # the second subcarrier sent -1
    tensor([[1, 1]])
    """

    scale_free = decides_directly = thread_safe = tested = True

    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme)
        if not has_separate_symbols(scheme):
            raise InputError(
                "detector=greedy is for channel=ofdm, where each active subcarrier has its own "
                "symbol from one constellation. Set scheme.kind=gsm and scheme.n_wg=1 without "
                "learned symbols, or use detector=auto"
            )
        self._search = SubcarrierSearch(scheme)

    def check_receivers(self, n_r: int) -> None:
        super().check_receivers(n_r)
        if n_r % self.scheme.n_t:
            raise InputError(
                f"detector=greedy needs all scheme.n_t={self.scheme.n_t} subcarriers of each "
                f"antenna, as channel=ofdm gives them, but y has {n_r} entries"
            )

    def decide_words(self, y: Tensor, h: Tensor, noise_var: Tensor) -> tuple[Tensor, Work]:
        return self._search.words(y[None], h, by_energy=True)[0], Work()
