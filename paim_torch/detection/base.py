"""The interface of every detector."""

from torch import Tensor, nn

from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.tensors import check_complex, noise_per_row


class Detector(nn.Module):
    """Decides bits from `y = h x + n`, with `n ~ CN(0, noise_var)` on each antenna.

    A subclass writes `forward`, or else `llr`, from which `forward` follows.
    """

    #: True if every decision is the ML one. Importance sampling takes only such detectors.
    exact: bool = False
    #: True if several threads may call it at once, which lets batches run side by side.
    thread_safe: bool = False
    #: The most decisions in one piece of work. Runs save between pieces, so lower it if slow.
    trials_per_piece: int = 4096
    #: With more of a hundred noiseless rows' bits wrong, it is no poor guess but has them inverted.
    worst_ber: float = 0.7

    def __init__(self, scheme: Scheme) -> None:
        super().__init__()
        if not isinstance(scheme, Scheme):
            raise InputError(f"scheme must be a Scheme, got {type(scheme).__name__}")
        self.scheme = scheme

    def __init_subclass__(cls) -> None:
        # A subclass that decides in its own way inherits neither promise.
        if "forward" in vars(cls):
            cls.exact = vars(cls).get("exact", False)
            cls.thread_safe = vars(cls).get("thread_safe", False)

    def forward(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        """Bits, int64 `[B, num_bits]`.

        `y` is `[B, n_r]`; `h` is `[B, n_r, n_wg * n_t]` and includes power and precoder;
        `noise_var` is a number or `[B]`, in the units of `|y|**2`.
        """
        llr = self.llr(y, h, noise_var)
        check_llr(self, llr)
        return (llr > 0).long()

    def llr(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        """`log P(1) / P(0)` of each bit, real `[B, num_bits]`. Only soft detectors have it."""
        raise NotImplementedError(f"{type(self).__name__} defines no llr(y, h, noise_var)")

    def check_inputs(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        """Refuse wrong shapes and non-finite values by name. Returns `noise_var` as `[B]`."""
        check_complex("y", y, "B", "n_r")
        check_complex("h", h, *y.shape, self.scheme.num_positions)
        if y.device != h.device:
            raise InputError(f"y is on {y.device} but h is on {h.device}")
        self.check_receivers(y.shape[1])
        return noise_per_row(noise_var, y)

    def check_receivers(self, n_r: int) -> None:
        """Refuse a receiver that this detector cannot serve."""
        self.scheme.tables.check_receivers(n_r)

    def check_soft(self) -> None:
        """Refuse a size at which it has decisions, but no LLRs."""


def check_llr(detector: Detector, llr: object) -> None:
    """Refuse LLRs that say nothing. Infinite ones have a sign, but NaN would be decided as 0."""
    name = f"the LLRs of detector {type(detector).__name__}"
    if not isinstance(llr, Tensor) or llr.is_complex():
        raise InputError(f"{name} must be a real tensor [B, num_bits]")
    if llr.isnan().any():
        raise InputError(
            f"{name} hold NaN. The usual cause is an exp that overflows or underflows at high "
            "SNR: use logsumexp"
        )
