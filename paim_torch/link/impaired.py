"""Apply a link's impairments to some draws, each with a random stream of its own."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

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
            if not impairment.acts_on_receiver:
                continue
            step = _checked(impairment, impairment)
            if impairment.has_gain_control:
                power = mean_power().detach().expand(y.shape)
                rms = power.sqrt()
                y = self._in_blocks(step, key, y / rms, noise_var / power) * rms
            else:
                y = self._in_blocks(step, key, y, noise_var)
        return y

    def _with_keys(self) -> Iterator[tuple[Impairment, tuple[int | str, ...]]]:
        """The random streams have names, so a new impairment does not change the other draws."""
        seen = Counter[str]()
        for impairment in self.impairments:
            name = name_of(impairment)
            seen[name] += 1
            yield impairment, (*self.draws.key, "impairment", name, seen[name])

    def _in_blocks(
        self,
        step: Callable[..., Tensor],
        key: Sequence[int | str],
        signal: Tensor,
        *others: Tensor | float,
    ) -> Tensor:
        """Call `step(signal, *others, generator)` on fixed blocks of the whole batch.

        A batch is cut into pieces that depend on the detector, and on where a run stopped. With
        fixed blocks, a draw gets the same random numbers in any piece. Where a block reaches beyond
        this piece, it is filled with copies of the piece's own draws.
        """
        first, size, device = self.draws.first, len(signal), signal.device
        per_block, parts = max(1, _BLOCK_ROWS // signal.shape[1:-1].numel()), []
        for start in range(first - first % per_block, first + size, per_block):
            end = min(start + per_block, self.draws.batch_size)
            chosen = torch.arange(start - first, end - first, device=device) % size
            rows = [
                given[chosen].flatten(0, -2) if isinstance(given, Tensor) else given
                for given in (signal, *others)
            ]
            output = step(*rows, stream(*key, start, device=device))
            block = output.reshape(-1, *signal.shape[1:])
            parts.append(block[max(0, first - start) : first + size - start])
        return torch.cat(parts)


def _checked(impairment: Impairment, method: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """Return the method with a check of its output, unless the impairment is a tested one."""
    if impairment.tested:
        return method
    name = f"the output of {impairment.setting}"

    def with_check(given: Tensor, *others: object) -> Tensor:
        output = method(given, *others)
        check_complex(name, output, *given.shape)
        return output.to(given)

    return with_check
