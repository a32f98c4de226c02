"""The interface of every detector."""

from dataclasses import dataclass

import torch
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
        return (self.llr(y, h, noise_var) > 0).long()

    def llr(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        """`log P(1) / P(0)` of each bit, real `[B, num_bits]`. Only soft detectors have it."""
        raise NotImplementedError(f"{type(self).__name__} defines no llr(y, h, noise_var)")

    def check_inputs(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        """Refuse wrong shapes and non-finite values by name. Returns `noise_var` as `[B]`."""
        check_complex("y", y, "B", "n_r")
        check_complex("h", h, *y.shape, self.scheme.num_positions)
        if y.device != h.device:
            raise InputError(f"y is on {y.device} but h is on {h.device}")
        self._check_receivers(y.shape[1])
        return noise_per_row(noise_var, y)

    def _check_receivers(self, n_r: int) -> None:
        """Refuse a receiver that this detector cannot serve."""
        self.scheme._check_receivers(n_r)


@dataclass(frozen=True)
class Work:
    """What a batch of decisions cost in all: search nodes and real floating-point operations."""

    nodes: int = 0
    flops: int = 0

    def __add__(self, other: "Work") -> "Work":
        return Work(self.nodes + other.nodes, self.flops + other.flops)


class WordDetector(Detector):
    """A built-in detector. It decides whole words, which the engine takes without unpacking."""

    thread_safe = True

    def forward(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        noise = self.check_inputs(y, h, noise_var)
        dtype = torch.promote_types(y.dtype, h.dtype)
        words, _ = self._decide(y.detach().to(dtype), h.detach().to(dtype), noise.detach())
        return self.scheme._unpack(words)

    def _decide(self, y: Tensor, h: Tensor, noise_var: Tensor) -> tuple[Tensor, Work]:
        """Words `[B, n_wg]` of any integer type, from checked inputs of one dtype."""
        raise NotImplementedError

    def _slices(self, y: Tensor) -> bool:
        """Whether the compiled enumeration decides `y`. It can share work between looks."""
        return False


def decide(detector: Detector, y: Tensor, h: Tensor, noise_var: float) -> tuple[Tensor, Work]:
    """Words `[B, n_wg]` from any detector, for inputs known to be sound."""
    if isinstance(detector, WordDetector) and _runs_unchanged(detector):
        return detector._decide(y, h, y.real.new_full((1,), noise_var).expand(len(y)))
    name = f"the output of detector {type(detector).__name__}"
    words = detector.scheme._pack(detector(y, h, noise_var), name)
    if words.shape[:-1] != (len(y),):
        raise InputError(f"{name} must have one row for each of the {len(y)} rows of y")
    return words, Work()


def decide_looks(detector: Detector, y: Tensor, h: Tensor) -> list[tuple[Tensor, Work]]:
    """As `decide`, for a `scale_free` detector and `y` `[S, B, n_r]`: `S` looks at each channel."""
    if isinstance(detector, WordDetector) and detector._slices(y):
        from paim_torch.detection.compiled_search import sliced_search

        words, work = sliced_search(detector.scheme, y, h)
        return [(look, work) for look in words]
    return [decide(detector, look, h, 0.0) for look in y]


def scale_free(detector: Detector) -> bool:
    """Whether this is a built-in search, which heeds neither the noise variance nor any scale."""
    return detector.exact and isinstance(detector, WordDetector) and _runs_unchanged(detector)


def _runs_unchanged(detector: WordDetector) -> bool:
    hooked = detector._forward_hooks or detector._forward_pre_hooks
    return getattr(detector.forward, "__func__", None) is WordDetector.forward and not hooked
