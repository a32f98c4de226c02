"""What a link may ask of a multiple-access scheme."""

import inspect
import math
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, nn

from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.parts.adapter import Adapter, unwrapped
from paim_torch.support.parts.base import Part, guarantee, refuse_unused_overrides
from paim_torch.support.parts.building import build, check_initialised, locate, name_of
from paim_torch.support.parts.catalogue import built_in_target
from paim_torch.support.tensors import abs2, check_complex
from paim_torch.support.text import snake_case


class Access(Part):
    """Sends one stream to each of `K` users. To add a beamformer, subclass this and write `beams`.

    A scheme whose users cancel some streams overrides `interferers` too, and one whose users take
    turns sets `takes_turns`. Every method is differentiable, so `rates` can serve as a loss.

    >>> class Nearest(Access):  # each user's strongest waveguide alone sends its symbol
    ...     def beams(self, g, noise_var):
    ...         strongest = torch.nn.functional.one_hot(g.abs().argmax(2), g.shape[2])
    ...         return strongest.mT.to(g) / g.shape[1] ** 0.5
    """

    #: True if each user has `1 / K` of the time to itself.
    takes_turns: bool = False
    #: True if no user receives another's stream. A detector is then given the user's own alone.
    separates_users: bool = guarantee("beams", "received")
    #: `a`, if the beams are the unit-norm columns of `g^H (g g^H + a K N0 I)^-1` with equal power.
    #: The search for positions is compiled for those.
    diagonal_loading: float | None = guarantee(
        "beams", "interferers", "received", "rates", plain=None
    )

    @staticmethod
    def named(name: str, **options: Any) -> "Access":
        """Build the scheme that `access=name` chooses, with its keys as `options`.

        >>> Access.named("zf", power_control="max_min").setting
        'access=zf'
        """
        built: Access = build(
            "access", locate("access", built_in_target("access", name)), {}, options
        )
        return built

    def beams(self, g: Tensor, noise_var: float) -> Tensor:
        """Return complex weights `[B, n_wg, K]`, whose column `k` carries user `k`'s symbol.

        `g` `[B, K, n_wg]` holds the gains from the waveguides to the users, times the square root
        of the total power. So the squared sizes of a draw's weights must add up to 1 at most, or
        with `takes_turns` to `K`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define beams(g, noise_var)")

    def interferers(self, g: Tensor) -> Tensor:
        """Say which streams `j` are noise to user `k`, as booleans `[B, K, K]` or `[K, K]`.

        A real number instead gives the share of a stream's power that counts as noise.
        """
        return ~torch.eye(g.shape[1], dtype=torch.bool, device=g.device)

    def check_link(self, scheme: Scheme, n_r: int, n_users: int) -> None:
        """Refuse sizes that it cannot serve."""
        check_single_gains(self.setting, scheme, n_r, ", or use access=waveguide")

    def error_caveats(self, scheme: Scheme, n_users: int) -> Iterable[str]:
        """List what a reader should know about the error rates. Each entry becomes a warning."""
        return ()

    @property
    def setting(self) -> str:
        """How a message names it."""
        built_in = type(self).__module__.startswith("paim_torch.") and not isinstance(self, Adapter)
        return f"access={snake_case(name_of(self))}" if built_in else f"access {name_of(self)}"

    def streams(self, scheme: Scheme, n_users: int) -> Scheme:
        """Return the scheme whose `n_users` words are those of the users."""
        streams = Scheme(1, n_users, 1, scheme.m, modulation=scheme.modulation)
        return streams.with_symbols(scheme.word_symbols) if scheme.tables.has_gradient else streams

    def detected_streams(self, scheme: Scheme, n_users: int) -> Scheme:
        """Return the scheme that each user's detector must be built for."""
        return self.streams(scheme, 1 if self.takes_turns or self.separates_users else n_users)

    def received(self, scheme: Scheme, h: Tensor, noise_var: float) -> Tensor:
        """Return the channel from the positions of `streams` to each user, `[B, K, n_r, ...]`.

        `h` `[B, K, n_r, n_wg * n_t]` includes the power of each position, as a precoder's does.
        """
        g = waveguide_gains(scheme, h)
        return through_beams(self, g, checked_beams(self, g, noise_var))

    def rates(self, scheme: Scheme, h: Tensor, noise_var: float) -> Tensor:
        """Return each user's `log2(1 + SINR)` in bits per use, `[B, K]`, for `h` as above."""
        arriving = self.received(scheme, h, noise_var)
        return gaussian_rates(self, arriving, waveguide_gains(scheme, h), noise_var)


def check_single_gains(setting: str, scheme: Scheme, n_r: int, otherwise: str = "") -> None:
    """Require one gain between each waveguide and each user. `otherwise` adds another way out."""
    problems, remedies = [], []
    if n_r > 1:
        problems.append(f"needs one antenna for each user, but channel.n_r={n_r}")
        remedies.append("channel.n_r=1")
    if scheme.index_bits:
        sizes = f"scheme.n_t={scheme.n_t} with scheme.n_a={scheme.n_a}"
        problems.append(f"cannot carry index bits, but {sizes} has {scheme.index_bits}")
        remedies.append(f"scheme.n_a={scheme.n_t} (or scheme.n_t=1)")
    if scheme.kind != "shared":
        problems.append(f"needs one signal on each waveguide, but scheme.kind={scheme.kind}")
        remedies.append("scheme.kind=shared")
    if problems:
        remedy = f"Set {' and '.join(remedies)}{otherwise}"
        raise InputError(f"{setting} {'. It also '.join(problems)}. {remedy}")


def ranks_by_gain(g: Tensor) -> Tensor:
    """Number the users `[B, K]` from the weakest, who is 0. Of two equals, the first is weaker."""
    return torch.argsort(abs2(g).sum(2), dim=1, stable=True).argsort(1)


def waveguide_gains(scheme: Scheme, h: Tensor) -> Tensor:
    """Return `g` `[B, K, n_wg]`, as `beams` takes it, from `h` as `received` takes it."""
    return scheme.tables.unmodulated.row_columns(h[:, :, 0])[..., 0] * scheme.n_wg**0.5


def checked_beams(access: Access, g: Tensor, noise_var: float) -> Tensor:
    """Call `beams`, in the precision of its weights if it has any, and check what it returns."""
    module, dtype = unwrapped(access), g.dtype
    if isinstance(module, nn.Module):
        dtype = torch.promote_types(next(module.parameters(), g).dtype, torch.complex64)
    beams = access.beams(g.to(dtype), noise_var)
    check_complex(f"the beams of {access.setting}", beams, *g.mT.shape)
    return beams.to(g)


def through_beams(access: Access, g: Tensor, beams: Tensor) -> Tensor:
    """Return the channel from the users' symbols to the users, `[B, K, 1, K]`."""
    arriving = g @ beams
    if access.takes_turns:
        arriving = arriving.diagonal(dim1=1, dim2=2).diag_embed()
    return arriving[:, :, None]


def gaussian_rates(access: Access, arriving: Tensor, known: Tensor, noise_var: float) -> Tensor:
    """Return rates `[B, K]` for what `through_beams` gives. `known` gains set who interferes."""
    power = abs2(arriving[:, :, 0])
    interference = (power * access.interferers(known)).sum(2)
    sinr = power.diagonal(dim1=1, dim2=2) / (interference + noise_var)
    return sinr.log1p() / (math.log(2) * (known.shape[1] if access.takes_turns else 1))


def overrides(access: Access, method: str) -> bool:
    """Whether the scheme has its own `received` or `rates`, which need not follow from beams."""
    return inspect.getattr_static(access, method) is not vars(Access)[method]


class _PlainAccess(Adapter, Access):
    """Any other callable of `(g, noise_var)` that returns beams, or an object with `beams`."""

    taken_over = ("takes_turns", "beams", "interferers")

    def beams(self, g: Tensor, noise_var: float) -> Tensor:
        beams: Tensor = self.wrapped(g, noise_var)
        return beams


#: What users may pass as an access scheme.
AccessLike = Access | str | Callable[[Tensor, float], Tensor]


def as_access(given: Any) -> Access:
    """Accept the name of a built-in scheme, an `Access`, or anything that returns beams."""
    if isinstance(given, str):
        given = Access.named(given)
    kind = given if isinstance(given, type) else type(given)
    if kind.__module__.startswith("paim_torch.detection."):
        raise InputError(
            f"{name_of(given)} is a detector, and not an access scheme. Give a name such as "
            'access="zf", or Access.named("zf", power_control="max_min")'
        )
    check_initialised("access", given)
    if isinstance(given, Access):
        refuse_unused_overrides(given)
        return given
    if not callable(given):
        raise InputError(
            f"access must be a name, an Access or a function of (g, noise_var); got {given!r}"
        )
    return _PlainAccess(given)
