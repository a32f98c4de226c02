"""The link as one differentiable call, for a training loop of the user's own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from paim_torch.access.base import AccessLike
from paim_torch.channel.base import Channel
from paim_torch.channel.options import with_option
from paim_torch.channel.room import RoomChannel
from paim_torch.estimation.contract import EstimatorLike
from paim_torch.impairments.base import ImpairmentLike, settings_of
from paim_torch.link.conflicts import check_combination
from paim_torch.link.link import Link
from paim_torch.modulation.scheme import Scheme
from paim_torch.precoding.base import PrecoderLike
from paim_torch.support.errors import InputError, warn
from paim_torch.support.levels import check_level
from paim_torch.support.parts.base import Part
from paim_torch.support.parts.building import name_of
from paim_torch.support.parts.modules import weights_of
from paim_torch.support.seeds import device_of

_MOST_POWER = 1.02  # of power_dbm; the rest forgives rounding


class Received(NamedTuple):
    """What `transmit` returns, in the order of a detector's arguments."""

    #: The received vectors, `[B, n_r]`.
    y: Tensor
    #: The channel as the receiver knows it, with the power and any precoder: `[B, n_r, positions]`.
    h: Tensor
    #: The noise power at each antenna, in mW.
    noise_var: float


def transmit(
    scheme: Scheme,
    channel: Channel,
    bits: Tensor,
    power_dbm: float | Tensor,
    *,
    precoder: PrecoderLike | None = None,
    access: AccessLike = "waveguide",
    noise_dbm: float | None = None,
    pilots: int = 0,
    channel_estimator: EstimatorLike | None = None,
    impairments: Sequence[ImpairmentLike] = (),
    generator: torch.Generator | None = None,
) -> Received:
    """Send `bits` `[B, num_bits]` through the link, each row over a new draw of the channel.

    Gradients reach the symbols of `Scheme.with_symbols`, a `power_dbm` that is a tensor `[B]`, and
    the weights of the placement, precoder, beams, estimator and impairments. A warning names a part
    whose output has lost the gradient of its input or of its own weights. A precoder must keep the
    mean power itself. The other arguments are those of `simulate`.

    With `K` users, a row of `bits` has all their bits in order. In the downlink the results then
    have `B * K` rows, with a draw's users side by side. Results are on the device of `bits`, and in
    double precision if `bits` is float64.

    >>> from paim_torch import ML, RayleighChannel
    >>> start, bits = Scheme(n_t=2, m=2), torch.tensor([[0, 1], [1, 1]])
    >>> symbols = start.word_symbols.requires_grad_()
    >>> scheme = start.with_symbols(symbols)
    >>> llr = ML(scheme).llr(*transmit(scheme, RayleighChannel(start), bits, 10))
    >>> torch.nn.functional.binary_cross_entropy_with_logits(llr, bits.float()).backward()
    >>> symbols.grad.shape
    torch.Size([4, 1])
    """
    if not (isinstance(bits, Tensor) and bits.ndim == 2 and len(bits)):
        raise InputError("bits must be a tensor of shape [B, num_bits], with at least one row")
    parts: dict[str, Any] = {"precoder": precoder, "channel_estimator": channel_estimator}
    parts |= {"access": access, "impairments": impairments}  # the link wraps plain objects
    link = Link(
        scheme,
        with_gradients(channel) if torch.is_grad_enabled() else channel,
        noise_dbm=noise_dbm,
        pilots=pilots,
        dtype=torch.complex128 if bits.dtype == torch.float64 else torch.complex64,
        device=bits.device,
        **parts,
    )
    check_combination(link, ())
    words, powers = link.streams.sent.tables.pack(bits), _powers(power_dbm, bits)
    if link.channel.design_power_dbm is None:
        link = link.designed_for([end.item() for end in powers.aminmax()])
    seed = int(torch.randint(2**62, (), generator=generator, device=device_of(generator)))
    draws = link.draw(len(bits), seed)._replace(words=words[:, None].int())
    amplitude = (link.amplitude(0) * 10 ** (powers / 20)).to(draws.h.real).view(-1, 1, 1, 1)

    known = link.known_channel(draws, amplitude)
    design = link.transmitter.design(known)
    y, h = link.receive(draws, amplitude, known, design)
    if design is not None:
        _check_power(link.transmitter.power(design.detach().to(torch.complex128)))
    if torch.is_grad_enabled():
        if bits.requires_grad:
            warn("bits only choose a word, so no gradient reaches them. Train the symbols instead")
        _check_gradient("the channel", [link.channel], draws.h)
        if (estimator := link.channel_estimator) is not None:
            _check_gradient(f"channel estimator {name_of(estimator)}", [estimator], known, draws.h)
        if link.precoder is not None:
            _check_gradient(f"precoder {name_of(link.precoder)}", [link.precoder], design, known)
        elif design is not None:
            _check_gradient(link.access.setting, [link.access], design, known)
        if hardware := link.hardware_impairments:
            sent = scheme.tables.symbol_tensor(y)
            _check_gradient(settings_of(hardware), hardware, y, sent, draws.h, design, amplitude)
    return Received(y, h, link.noise_var)


def with_gradients(channel: Channel) -> Channel:
    """Return the channel whose draws have a gradient in a network that places its pinches."""
    if isinstance(channel, RoomChannel):
        return with_option(channel, "relaxes_placement", True)
    return channel


def _powers(power_dbm: float | Tensor, bits: Tensor) -> Tensor:
    """Return the checked power of each row, in float64."""
    if not isinstance(power_dbm, Tensor):
        check_level("power_dbm", power_dbm)
    powers = torch.as_tensor(power_dbm, dtype=torch.float64, device=bits.device)
    if powers.shape not in ((), (len(bits),)):
        raise InputError(f"power_dbm must be a number, or have shape [B] = [{len(bits)}]")
    for end in powers.detach().aminmax():
        check_level("power_dbm", end.item())
    return powers.expand(len(bits))


def _check_power(shares: Tensor) -> None:
    """Warn if the draws' `shares` of `power_dbm` are clearly above 1. Training would use that."""
    mean, error = shares.mean(), shares.std(correction=0) / len(shares) ** 0.5
    if mean - 4 * error > _MOST_POWER:
        warn(
            "the precoder or the beams send more than power_dbm, so training can lower its loss "
            "just by raising the power. Normalise their weights, so that the mean power is 1"
        )


def _check_gradient(name: str, parts: Sequence[Part], output: Tensor, *inputs: Any) -> None:
    """Warn if a step of the link has lost the gradient of its inputs, or of its parts' weights."""
    wanted = (one for one in (*inputs, *weights_of(*parts)) if isinstance(one, Tensor))
    if not output.requires_grad and any(one.requires_grad for one in wanted):
        warn(
            f"the output of {name} has no gradient, so training treats it as a constant. It may "
            "come from a search, from torch.no_grad() or from NumPy"
        )
