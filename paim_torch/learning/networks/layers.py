"""Pieces that the built-in networks share."""

import itertools

from torch import nn

from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_count


def check_layers(width: int, layers: int) -> None:
    check_count("network.width", width, 1, limits.NETWORK_WIDTH)
    check_count("network.layers", layers, 1, limits.NETWORK_LAYERS)


def check_size(scheme: Scheme, width: int, layers: int) -> None:
    check_layers(width, layers)
    if scheme.word_bits > limits.NETWORK_WORD_BITS:
        raise InputError(
            f"scheme.n_t, scheme.n_a and scheme.m give {scheme.word_bits} bits per waveguide, "
            f"past the built-in networks' limit of {limits.NETWORK_WORD_BITS}"
        )


def mlp(*sizes: int, silent: bool = False, activation: type[nn.Module] = nn.SiLU) -> nn.Sequential:
    """Build a perceptron. A `silent` one starts by giving zero, and so as no correction."""
    linear = [nn.Linear(a, b) for a, b in itertools.pairwise(sizes)]
    if silent:
        nn.init.zeros_(linear[-1].weight)
        nn.init.zeros_(linear[-1].bias)
    return nn.Sequential(
        *(part for layer in linear[:-1] for part in (layer, activation())), linear[-1]
    )
