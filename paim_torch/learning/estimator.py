"""A trained network as a channel estimator."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor, nn

from paim_torch.estimation.contract import ChannelEstimator
from paim_torch.learning.part import NetworkName, NetworkPart, NetworkSize, levels
from paim_torch.learning.trainable import trainable
from paim_torch.link.batch import Batch
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.parts.building import name_of
from paim_torch.support.tensors import abs2, check_complex, chunks, noise_per_row

_BYTES_PER_ENTRY = 128  # in a network's largest temporary


class NeuralEstimator(NetworkPart, ChannelEstimator):
    """Improves the least-squares estimate with a network, which sees nothing but the pilots.

    `network(h, error_var)` gets each draw scaled so that `mean |h|**2 + error_var = 1`, with
    `error_var` as `[B]`, and returns its estimate on that scale.
    """

    role, scheme_keys = "estimator", ("n_t", "n_wg")
    brings_weights = thread_safe = True

    def __init__(self, scheme: Scheme, n_r: int, network: nn.Module) -> None:
        super().__init__()
        self.scheme = scheme
        self.adopt(n_r, network)

    def forward(self, h: Tensor, error_var: float | Tensor) -> Tensor:
        """Improve the least-squares estimate `[B, n_r, n_wg * n_t]`, given its errors' variance."""
        check_complex("h", h, "B", self.n_r, self.scheme.num_positions)
        noise, size = noise_per_row(error_var, h), _BYTES_PER_ENTRY * h.shape[1] * h.shape[2]
        rows = chunks(len(h), 0 if self.training else size, 2**21, like=h)
        return torch.cat([h[:0], *(self._chunk(h[r], noise[r]) for r in rows if len(h))])

    def examples(self, batch: Batch) -> Sequence[Tensor]:
        return *batch.pilot_estimate, batch.gains

    def loss(self, rough: Tensor, error_var: Tensor, h: Tensor) -> Tensor:
        """Return the squared error, as a share of that of least squares."""
        return (abs2(self(rough, error_var) - h).mean((1, 2)) / error_var).mean()

    def respond(self, y: Tensor, h: Tensor, noise_var: float) -> Tensor:
        return self.forward(h, noise_var)

    def _chunk(self, h: Tensor, error_var: Tensor) -> Tensor:
        power, noise = levels(h, error_var)
        scale, dtype = power.sqrt()[:, None, None], self.working_dtype(h)
        found = self.network((h * (1 / scale)).to(dtype), noise.to(dtype.to_real()))
        if not isinstance(found, Tensor) or found.shape != h.shape or not found.is_complex():
            raise InputError(
                f"network {name_of(self.network)} must return a complex tensor of the shape that "
                f"it is given, {[*h.shape]}"
            )
        return found.to(h.dtype) * scale


@trainable
def neural_estimator(
    scheme: Scheme,
    n_r: int,
    checkpoint: str | None = None,
    network: NetworkName = "paim_torch.EstimatorNetwork",
    width: NetworkSize = None,
    layers: NetworkSize = None,
) -> NeuralEstimator:
    """Build `csi.estimator=neural` from `checkpoint`, or else with a fresh network to train.

    Args:
        checkpoint: The file of a trained estimator, for `csi.estimator=neural`.
        network: The dotted name of the network that `csi.estimator=neural` trains.
        width: The network's width; by default the class's own, which is 24 in the built-in one.
        layers: The network's layers; by default the class's own, which is 2 in the built-in one.
    """
    if checkpoint:
        return NeuralEstimator.from_key("csi.checkpoint", checkpoint, scheme, n_r)
    build = partial(NeuralEstimator.untrained, scheme, n_r)
    return NeuralEstimator.to_train("csi", build, network, width=width, layers=layers)
