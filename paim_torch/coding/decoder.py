"""Belief propagation for a 5G code, which stops on each frame once its checks hold."""

from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from paim_torch.support.errors import InputError
from paim_torch.support.tensors import as_array

_LARGEST_LLR = 20.0


class Decoder:
    """Decodes the code of Sionna's `encoder`, on the graph that Sionna's own decoder would use.

    `stepper` is an `LDPCBPDecoder` on that graph that returns its state. The CPU has a compiled
    twin of it, which `benchmarks/decoder.py` times beside it.
    """

    def __init__(self, encoder: Any, stepper: Any) -> None:
        self._encoder, self._stepper = encoder, stepper
        self._checks = sparse.csr_matrix(stepper.pcm)

    def __call__(self, llr: Tensor, iterations: int) -> Tensor:
        """Decode `log P(1) / P(0)` `[B, n]` to int64 bits `[B, k]`."""
        decode, k = self.compiled if llr.device.type == "cpu" else self.stepped, self._encoder.k
        if llr.shape[-1] != self._encoder.n:
            raise InputError(f"llr must have shape [B, {self._encoder.n}], got {[*llr.shape]}")
        bits = decode(self.of_all_bits(llr.reshape(-1, llr.shape[-1])), iterations)
        return bits[:, :k].long().view(*llr.shape[:-1], k)

    def of_all_bits(self, llr: Tensor) -> Tensor:
        """Add the LLRs of the bits that are not sent: the first ones, the fillers and the last."""
        encoder, frames = self._encoder, len(llr)
        known = torch.cat([llr.new_zeros(frames, 2 * encoder.z), llr], 1)
        fillers = llr.new_full((frames, encoder.k_ldpc - encoder.k), -_LARGEST_LLR)
        known = torch.cat([known[:, : encoder.k], fillers, known[:, encoder.k :]], 1)
        known = torch.nn.functional.pad(known, (0, self._checks.shape[1] - known.shape[1]))
        return known.clamp(-_LARGEST_LLR, _LARGEST_LLR)

    def compiled(self, llr: Tensor, iterations: int) -> Tensor:
        """Decide all bits from the LLRs of `of_all_bits`, on the CPU."""
        from paim_torch.coding.kernels import sum_product

        graph = (part.astype(np.uint32) for part in (self._checks.indptr, self._checks.indices))
        bits = np.empty(llr.shape, np.bool_)
        sum_product(*graph, as_array((-llr.double()).exp()), iterations, _LARGEST_LLR, bits)
        return torch.from_numpy(bits)

    def stepped(self, llr: Tensor, iterations: int) -> Tensor:
        """Do the same by Sionna, one iteration at a time, and drop the frames that are done."""
        stepper, device = self._stepper, llr.device
        llr, state = llr.to(stepper.device, torch.float32), None
        check, bit = (torch.as_tensor(i, device=llr.device).long() for i in self._checks.nonzero())
        bits, going = torch.zeros_like(llr), torch.arange(len(llr), device=llr.device)
        for _ in range(iterations):
            if not len(going):
                break
            decided, state = stepper(llr[going], num_iter=1, msg_v2c=state)
            bits[going] = decided
            sums = decided.new_zeros(len(going), self._checks.shape[0])
            failing = (sums.index_add_(1, check, decided[:, bit]) % 2).any(1)
            going, state = going[failing], state[failing]
        return bits.to(device) > 0
