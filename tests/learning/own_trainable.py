"""Trainable parts as a user would write them, outside the package."""

import torch
from torch import nn

import paim_torch as pt


class Phases(pt.Trainable):
    """A precoder that turns each position by a phase of its own, to lower the union bound."""

    def __init__(self, scheme, start: float = 0.1):
        super().__init__()
        self.scheme = scheme
        self.phase = nn.Parameter(start * torch.arange(float(scheme.num_positions)))

    def forward(self, h, noise_var):
        return torch.exp(1j * self.phase).expand(len(h), -1)

    def examples(self, batch):
        return batch.unprecoded_h, batch.noise_var

    def loss(self, h, noise_var):
        precoded = h * self(h, noise_var)[:, None]
        return pt.conditional_bound(self.scheme, precoded, noise_var).mean().log()


class Linear(Phases):
    """A precoder whose layer takes the channel as it comes, in whatever precision that is."""

    def __init__(self, scheme, n_r):
        super().__init__(scheme)
        self.layer = nn.Linear(2 * n_r * scheme.num_positions, scheme.num_positions)

    def forward(self, h, noise_var):
        return torch.exp(1j * (self.phase + self.layer(torch.view_as_real(h).flatten(1))))


class Offset(pt.Trainable, pt.Placement):
    """Pinches a metre apart, from a first one whose place is learned."""

    def __init__(self):
        super().__init__()
        self.first = nn.Parameter(torch.tensor(-3.0))

    def forward(self, channel, users):
        first = (channel.floor_m.length - channel.scheme.n_t) * self.first.sigmoid()
        return first + torch.arange(channel.scheme.n_t).to(users).expand(len(users), -1)

    def examples(self, batch):
        return batch.channel, batch.channel.users(batch.size, batch.generator)

    def loss(self, channel, users):
        return (self(channel, users).mean(1) - users[:, 0]).square().mean()
