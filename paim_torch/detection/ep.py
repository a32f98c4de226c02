"""Expectation propagation, the classical soft detector for sizes past exact search."""

import torch
from torch import Tensor

from paim_torch.detection.base import Detector
from paim_torch.detection.soft import bit_llrs, clip_llr
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_count, check_number
from paim_torch.support.tensors import abs2, chunks, widen

_LEAST_NOISE = 1e-10  # of the channel's energy: below it, the solves would lose all their digits
_LEAST_VARIANCE = 1e-6  # of a belief, so that a sure one can still be inverted
_LEAST_PRECISION = 1e-4  # of a site, likewise


class EP(Detector):
    """The detector of Céspedes and others (2014), with a whole waveguide's word as one variable.

    Each waveguide's discrete prior is stood in for by a Gaussian, its *site*. In each iteration its
    words are scored against the other waveguides' sites, and its own site then moves so as to match
    the mean and covariance of that belief, keeping the share `damping` of its old value. Its cost
    is linear in `n_wg`, and with one waveguide its LLRs are exact.
    """

    tested = thread_safe = True

    def __init__(self, scheme: Scheme, *, iterations: int = 10, damping: float = 0.9) -> None:
        super().__init__(scheme)
        check_count("detector.iterations", iterations, 1, limits.DECODER_ITERATIONS)
        check_number("detector.damping", damping, 0, 1)
        if scheme.word_bits > limits.NETWORK_WORD_BITS or scheme.n_t > limits.EP_POSITIONS:
            raise InputError(
                f"detector=ep is limited to {limits.NETWORK_WORD_BITS} bits and "
                f"{limits.EP_POSITIONS} positions per waveguide, and {scheme.tables.sizes} gives "
                f"{scheme.word_bits} and {scheme.n_t}"
            )
        self.iterations, self.damping = iterations, damping

    def llr(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        """Return `log P(1) / P(0)` under the last beliefs, `[B, num_bits]`."""
        noise, scheme = self.check_inputs(y, h, noise_var).double(), self.scheme
        words, sides = 1 << scheme.word_bits, 2 * max(scheme.n_t, y.shape[1])
        size = 8 * scheme.n_wg * (words * max(2 * scheme.n_t, scheme.word_bits) + sides**2)
        parts = [self._chunk(widen(y[r]), widen(h[r]), noise[r]) for r in chunks(len(y), size)]
        return clip_llr(torch.cat(parts), torch.inf, y, h)

    def _chunk(self, y: Tensor, h: Tensor, noise_var: Tensor) -> Tensor:
        scheme = self.scheme
        vectors, bits = scheme.word_table(h)
        x = torch.cat([vectors.real, vectors.imag], 1)  # [words, d]
        # In real form, and scaled so that the noise has unit variance.
        noise = torch.maximum(noise_var, _LEAST_NOISE * abs2(h).sum((1, 2))).clamp(min=1e-300)
        scale = (2 / noise).sqrt()[:, None, None, None]
        blocks = h.unflatten(2, (scheme.n_wg, scheme.n_t)).transpose(1, 2) * scale
        a = torch.cat([torch.cat([b.real, b.imag], 2) for b in (blocks, 1j * blocks)], 3)
        target = torch.cat([y.real, y.imag], 1)[:, None, :, None] * scale

        # A site is held both as its moments and as their natural parameters.
        mean, covariance = _moments(x.new_zeros(len(y), scheme.n_wg, len(x)), x)
        precision = torch.linalg.inv(covariance)
        shift = precision @ mean
        for left in reversed(range(self.iterations if scheme.n_wg > 1 else 1)):
            gram, match = _cavity(a, target, mean, covariance)
            scores = (x @ match)[..., 0] - ((x @ gram) * x).sum(3) / 2
            if left == 0:
                break
            believed, spread = _moments(scores, x)
            # A site must stay a Gaussian, so it cannot widen the belief. It still moves its mean.
            wanted = _positive_part(torch.linalg.inv(spread) - gram)
            precision = precision.lerp(wanted, 1 - self.damping)
            shift = shift.lerp((wanted + gram) @ believed - match, 1 - self.damping)
            covariance = torch.linalg.inv(precision)
            mean = covariance @ shift
        return bit_llrs(scores, bits)


def _moments(scores: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
    """Return the mean `[..., d, 1]` and covariance `[..., d, d]` of words under log beliefs."""
    belief = scores.softmax(-1)
    mean = (belief @ x)[..., None]
    second = (belief[..., None, :] * x.T) @ x
    floor = _LEAST_VARIANCE * torch.eye(x.shape[1], dtype=x.dtype, device=x.device)
    return mean, second - mean @ mean.mT + floor


def _positive_part(matrix: Tensor) -> Tensor:
    values, vectors = torch.linalg.eigh(matrix)
    return (vectors * values.clamp(min=_LEAST_PRECISION)[..., None, :]) @ vectors.mT


def _cavity(a: Tensor, target: Tensor, mean: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor]:
    """Return each waveguide's log likelihood, with the other waveguides taken as noise.

    It has the form `x' match - x' gram x / 2`.
    """
    signal, spread = a @ mean, a @ covariance @ a.mT
    identity = torch.eye(a.shape[2], dtype=a.dtype, device=a.device)
    interference = spread.sum(1, keepdim=True) - spread + identity
    whitened = torch.linalg.solve(interference, a).mT
    return whitened @ a, whitened @ (target - signal.sum(1, keepdim=True) + signal)
