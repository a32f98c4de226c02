"""What training may ask of a part, and how its weights are stored."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

import torch
from torch import Tensor, nn

from paim_torch.learning.checkpoint import HEADER_KEY, Header, read_checkpoint, write_checkpoint
from paim_torch.learning.recipe import Recipe
from paim_torch.link.batch import Batch
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.parts.base import Part, guarantee
from paim_torch.support.parts.building import name_of
from paim_torch.support.tensors import to_double

Factory = TypeVar("Factory", bound=Callable[..., Any])
_trainable_factories: list[Callable[..., Any]] = []


class Trainable(nn.Module, Part):
    """A part with weights. Subclass this, write the part's own call, and add `examples` and `loss`.

    It can be any part of the link. A run with `train.enabled=true` trains it, and the key
    `checkpoint` of its section loads it.

    >>> class Weights(Trainable):
    ...     def __init__(self, scheme):
    ...         super().__init__()
    ...         self.phase = nn.Parameter(torch.zeros(scheme.num_positions))
    ...     def forward(self, h, noise_var):  # as a precoder is called
    ...         return torch.exp(1j * self.phase).expand(len(h), -1)
    ...     def examples(self, batch):
    ...         return [batch.unprecoded_h]
    ...     def loss(self, h):
    ...         return -(h * self(h, 0)[:, None]).sum(2).abs().log().mean()
    """

    #: What its checkpoints say that they hold. The weights are stored under this name.
    role: ClassVar[str] = "part"
    #: The result of `validate` that chooses the best checkpoint. Lower is better.
    best_by: ClassVar[str] = "loss/validation"
    #: The `scheme` keys that must match a checkpoint's, if not all.
    scheme_keys: ClassVar[Sequence[str] | None] = None
    #: True to keep `symbols_per_draw`, so that a batch's `y`, `known_h` and `bits` have more rows.
    uses_every_symbol: ClassVar[bool] = False
    #: True if its weights suit only the channel that they were trained on, so that another gives a
    #: warning.
    suits_one_scene: ClassVar[bool] = False
    #: False if its examples do not depend on the power, so that `train.power_dbm` does nothing.
    learns_from_power: ClassVar[bool] = True
    #: The norm that each step's gradient is clipped to, unless `trainer.gradient_clip_val` gives
    #: one.
    gradient_norm: float = 1.0
    #: How far under the curve's lowest power it trains too, unless `train.power_dbm` is given.
    trains_below_db: float = 0.0
    #: True if a config that names this class gets it ready to use, and so never trains it.
    brings_weights: bool = guarantee("examples", "loss")
    #: True if the same weights work at any number of antennas. A checkpoint then loads at another
    #: `channel.n_r`.
    any_n_r: bool = False
    #: What it was built for, and from which class and arguments. A run sets this.
    built_as: Header | None = None

    def note_progress(self, step: int, last_step: float) -> None:
        """Receive the number of the next step and of the last, if the loss depends on them."""

    def examples(self, batch: Batch) -> Sequence[Any]:
        """Return the arguments of `loss` for one batch. No gradient flows through this."""
        raise NotImplementedError(f"{type(self).__name__} must define examples(batch)")

    def loss(self, *examples: Any) -> Tensor:
        """Return the real number that training minimises, as a tensor with a gradient."""
        raise NotImplementedError(f"{type(self).__name__} must define loss(...)")

    def validate(self, *examples: Any) -> Mapping[str, Tensor]:
        """Return the values to log for a batch of fixed examples, among them `best_by`."""
        return {self.best_by: self.loss(*examples)}

    def reference(self, *examples: Any) -> Mapping[str, Tensor]:
        """Return values to log beside those, which do not depend on the weights.

        They are computed once. A value that is NaN is not logged.
        """
        return {}

    def header(self) -> Header:
        """Return what a checkpoint must say beside the weights."""
        if self.built_as is None:
            raise InputError(
                f"{name_of(self)} was not built by a run, so a checkpoint could not say how to "
                "build it again. Train it with paim_torch.train, or store its state_dict()"
            )
        return self.built_as._replace(trained_on=self.trained_on, trained_in=self.trained_in)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint that `load` and the `checkpoint` keys read."""
        self.write_weights(path, self.header())

    def write_weights(self, path: str | os.PathLike[str], header: Header) -> None:
        """Write the weights alone, under `header`."""
        state = {
            f"{self.role}.{name}": value.cpu() for name, value in self.stored_weights().items()
        }
        write_checkpoint(
            Path(path).expanduser(), {HEADER_KEY: header.stored(), "state_dict": state}
        )

    def stored_weights(self) -> dict[str, Any]:
        """Return the part of its state that a checkpoint holds."""
        return self.state_dict()

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], scheme: Scheme | None = None, n_r: int | None = None
    ) -> Self:
        """Read a checkpoint onto the CPU, in eval mode. A `scheme` or `n_r` given must match."""
        checkpoint = read_checkpoint(path, cls.role)
        header = Header.from_stored(checkpoint[HEADER_KEY])
        header.check_fits(path, scheme, None, scheme_keys=cls.scheme_keys)
        part = cls.described_by(header)
        if n_r not in (None, header.n_r) and part.any_n_r:
            part = cls.described_by(header := header._replace(n_r=n_r))
        header.check_fits(path, None, n_r)
        return part.take_weights(path, checkpoint)

    @classmethod
    def described_by(cls, header: Header) -> Self:
        """Build the part that a checkpoint's weights are for."""
        return cls.untrained(header.scheme, header.n_r, header.recipe)

    @classmethod
    def untrained(cls, scheme: Scheme, n_r: int, recipe: Recipe) -> Self:
        """Build a fresh part from the recipe in a checkpoint."""
        part = recipe.build(scheme, n_r)
        if not isinstance(part, cls):
            raise InputError(f"the checkpoint holds a {recipe.target}, not a {cls.__name__}")
        part.built_as = Header(cls.role, scheme, n_r, recipe)
        return part

    def read_matching(self, path: str | os.PathLike[str]) -> dict[str, Any]:
        """Read a checkpoint, and refuse it unless it was made for a part like this one."""
        own = self.header()
        checkpoint = read_checkpoint(path, self.role, own.recipe.key)
        stored = Header.from_stored(checkpoint[HEADER_KEY])
        n_r = None if self.any_n_r else own.n_r
        stored.check_fits(path, own.scheme, n_r, own.recipe, self.scheme_keys, own.options)
        return checkpoint

    def take_weights(self, path: str | os.PathLike[str], checkpoint: Mapping[str, Any]) -> Self:
        """Take the weights of the checkpoint that was read from `path`, and go into eval mode."""
        state = {k.removeprefix(f"{self.role}."): v for k, v in checkpoint["state_dict"].items()}
        stored = self.stored_weights()
        unstored = {name: value for name, value in self.state_dict().items() if name not in stored}
        try:
            self.load_state_dict(unstored | state, assign=True)  # keeps the stored precision
        except RuntimeError as error:
            target = self.header().recipe.target
            raise InputError(
                f"checkpoint {path} does not fit the present code of {target}: {error}"
            ) from None
        if {weight.dtype.to_real() for weight in self.parameters()} == {torch.float64}:
            to_double(self)  # buffers that are not stored must follow
        header, self.awaits_training = checkpoint[HEADER_KEY], False
        self.trained_on, self.trained_in = header["trained_on"], header["trained_in"]
        return self.eval()


def trainable(factory: Factory) -> Factory:
    """Declare that a function builds a `Trainable`, and loads it from its `checkpoint` argument."""
    _trainable_factories.append(factory)
    return factory


def is_trainable(factory: Any) -> bool:
    """Whether a run can train what this class or function builds."""
    if isinstance(factory, type):
        return issubclass(factory, Trainable) and not factory.brings_weights
    return factory in _trainable_factories
