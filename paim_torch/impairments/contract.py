"""The rules that a user's impairment must keep, tried on a few rows before a run."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from paim_torch.impairments.base import Impairment
from paim_torch.impairments.stale_csi import StaleCSI
from paim_torch.support.errors import InputError, describe, warn
from paim_torch.support.parts.contracts import enforce
from paim_torch.support.seeds import global_state, seeded, stream
from paim_torch.support.tensors import abs2, check_complex

_Step = Callable[[Tensor, torch.Generator], Tensor]
_OWN_RANDOMNESS = (
    "it does not take all its random numbers from generator, so a run could not be repeated or "
    "resumed. Write, for example, torch.randn(y.shape, dtype=y.dtype, generator=generator)"
)
_SIGNATURES = (
    "a receiver's impairment takes (y, noise_var, generator). A transmitter's is a subclass of "
    "Impairment with transmit(self, signal, generator)"
)
_SHARED_DRAW = (
    "all rows of a batch share its random numbers, so the error bars would be too narrow. Each row "
    "is a channel use, and needs random numbers of its own"
)


def try_impairment(impairment: Impairment, y: Tensor, noise_var: float, n_wg: int) -> None:
    """Refuse an impairment that breaks a rule, given some received vectors `y` `[B, n_r]`."""
    if not (impairment.acts_on_transmitter or impairment.acts_on_receiver):
        if isinstance(impairment, StaleCSI):
            return
        raise InputError(
            f"{impairment.setting} would change nothing. Define __call__(y, noise_var, generator) "
            "for the receiver, or transmit(signal, generator) for the transmitter"
        )
    if impairment.acts_on_transmitter:
        signal = torch.randn(len(y), n_wg, dtype=y.dtype, generator=stream("checks")).to(y.device)
        enforce("impairment", impairment, _problems(impairment, impairment.transmit, signal))
    if impairment.acts_on_receiver:
        noise: float | Tensor = noise_var
        if impairment.has_gain_control:
            power = abs2(y).mean()
            y, noise = y / power.sqrt(), (noise_var / power).expand(y.shape)

        def receive(given: Tensor, generator: torch.Generator) -> Tensor:
            return impairment(given, noise, generator)

        enforce("impairment", impairment, _problems(impairment, receive, y))


def _problems(impairment: Impairment, step: _Step, rows: Tensor) -> Iterator[str]:
    def output(given: Tensor, seed: int = 0) -> Tensor:
        found = step(given.clone(), stream("checks", seed, device=given.device))
        check_complex("its output", found, *given.shape)
        return found

    with seeded("checks"):
        before = global_state()
        try:
            first = output(rows)
        except Exception as error:
            yield f"it fails on an input of shape {[*rows.shape]}: {describe(error)}"
            if isinstance(error, TypeError):
                yield _SIGNATURES
            return
        if global_state() != before or not _same(first, output(rows)):
            yield _OWN_RANDOMNESS
            return
    copies = rows[:1].expand_as(rows)
    one, other = output(copies), output(copies, seed=1)
    if not _same(one, other) and all(_same(each, each[:1]) for each in (one, other)):
        yield _SHARED_DRAW
    half = len(rows) // 2
    partly_louder = torch.cat([rows[:half], 8 * rows[half:]])
    if not _same(first[:half], output(partly_louder)[:half]):
        warn(
            f"{impairment.setting} lets the rows of a batch affect each other, as a mean over the "
            "batch would. Its results then depend on the batch size. To scale by each antenna's "
            "mean power, set has_gain_control = True in an Impairment subclass"
        )


def _same(a: Tensor, b: Tensor) -> bool:
    return torch.allclose(a, b, rtol=1e-4, atol=0)
