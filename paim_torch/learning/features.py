"""Pieces that the built-in networks share."""

import itertools

from torch import Tensor, nn

from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_count


def check_size(scheme: Scheme, width: int, layers: int) -> None:
    check_count("network.width", width, 1, limits.NETWORK_WIDTH)
    check_count("network.layers", layers, 1, limits.NETWORK_LAYERS)
    if scheme.word_bits > limits.NETWORK_WORD_BITS:
        raise InputError(
            f"scheme.n_t, scheme.n_a and scheme.m give {scheme.word_bits} bits per waveguide, "
            f"past the built-in networks' limit of {limits.NETWORK_WORD_BITS}"
        )


def mlp(*sizes: int, silent: bool = False) -> nn.Sequential:
    """A perceptron. A `silent` one starts by giving zero, so that it begins as no correction."""
    linear = [nn.Linear(a, b) for a, b in itertools.pairwise(sizes)]
    if silent:
        nn.init.zeros_(linear[-1].weight)
        nn.init.zeros_(linear[-1].bias)
    return nn.Sequential(
        *(part for layer in linear[:-1] for part in (layer, nn.SiLU())), linear[-1]
    )


def bit_llrs(word_logits: Tensor, word_bits: Tensor) -> Tensor:
    """Logits `[..., n_wg, words]` and the words' bits `[words, bits]` to LLRs `[..., num_bits]`."""
    # Rows list the words whose bit is 0, then those whose bit is 1.
    halves = word_bits.T.argsort(dim=1, stable=True).unflatten(1, (2, -1))
    sides = word_logits[..., halves].logsumexp(-1)
    return (sides[..., 1] - sides[..., 0]).flatten(-2)
