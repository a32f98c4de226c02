"""Apply a link's impairments to some draws, each with a random stream of its own."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from paim_torch.impairments.base import Impairment
from paim_torch.link.draws import Draws
from paim_torch.support.parts.building import name_of
from paim_torch.support.seeds import stream
from paim_torch.support.tensors import check_complex

_BLOCK_ROWS = 4096  # stored counts rely on this size


@dataclass(frozen=True)
class Impaired:
    """The impairments of a link, as they act on `draws`. Tensors have the draws on axis 0."""

    impairments: Sequence[Impairment]
    draws: Draws

    def sent(self, signal: Tensor) -> Tensor:
        """Return what the RF chains send in place of `signal` `[B, ..., n_wg]`."""
        for impairment, key in self._with_keys():
            if impairment.acts_on_transmitter:
                step = _checked(impairment, impairment.transmit)
                signal = self._in_blocks(step, (*key, "transmit"), signal)
        return signal

    def received(self, y: Tensor, noise_var: float, mean_power: Callable[[], Tensor]) -> Tensor:
        """Return what the detector gets in place of `y` `[B, symbols, receivers, n_r]`.

        `mean_power` gives each antenna's power without impairments, for a gain control.
        """
        for impairment, key in self._with_keys():
            step = _checked(impairment, impairment)
            if impairment.acts_on_receiver and impairment.has_gain_control:
                power = mean_power().detach().expand(y.shape)
                rms = power.sqrt()
                y = self._in_blocks(step, key, y / rms, noise_var / power) * rms
            elif impairment.acts_on_receiver:
                y = self._in_blocks(partial(_with_noise_var, step, noise_var), key, y)
        return y

    def _with_keys(self) -> Iterator[tuple[Impairment, tuple[int | str, ...]]]:
        """Streams are named, and not numbered, so that one more impairment changes no other."""
        seen = Counter[str]()
        for impairment in self.impairments:
            seen[name := name_of(impairment)] += 1
            yield impairment, (*self.draws.key, "impairment", name, seen[name])

    def _in_blocks(
        self, step: Callable[..., Tensor], key: Sequence[int | str], *inputs: Tensor
    ) -> Tensor:
        """Call `step(*rows, generator)` on fixed blocks of the whole batch.

        A batch is cut into pieces that depend on the detector, and on where a run stopped. With
        fixed blocks, a draw gets the same random numbers in any piece. Where a block reaches beyond
        this piece, it is filled with copies of the piece's own draws.
        """
        first, size, device = self.draws.first, len(inputs[0]), inputs[0].device
        per_block, parts = max(1, _BLOCK_ROWS // inputs[0].shape[1:-1].numel()), []
        for start in range(first - first % per_block, first + size, per_block):
            end = min(start + per_block, self.draws.batch_size)
            chosen = torch.arange(start - first, end - first, device=device) % size
            rows = [values[chosen].flatten(0, -2) for values in inputs]
            output = step(*rows, stream(*key, start, device=device))
            block = output.reshape(-1, *inputs[0].shape[1:])
            parts.append(block[max(0, first - start) : first + size - start])
        return torch.cat(parts)


def _with_noise_var(
    step: Callable[..., Tensor], noise_var: float, y: Tensor, generator: torch.Generator
) -> Tensor:
    return step(y, noise_var, generator)


def _checked(impairment: Impairment, method: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """Return the method with a check of its output, unless the impairment is a tested one."""

    def with_check(given: Tensor, *others: object) -> Tensor:
        output = method(given, *others)
        check_complex(f"the output of {impairment.setting}", output, *given.shape)
        return output.to(given)

    return method if impairment.tested else with_check
