"""Who is sent what. A *stream* is one word in each channel use, meant for one receiver."""

from typing import NamedTuple

import torch
from torch import Tensor

from paim_torch.access.base import Access
from paim_torch.access.uplink import Uplink
from paim_torch.access.waveguide import Waveguide
from paim_torch.modulation.scheme import Scheme


class Streams(NamedTuple):
    """Says which streams each receiver detects, and which of them it owns.

    A detector gets one row for each receiver of each use, with a use's receivers side by side.
    """

    #: The words of one use. Each of its waveguides is a stream.
    sent: Scheme
    #: The words that each receiver's detector decides.
    detected: Scheme
    #: The numbers of those streams, `[receivers, detected.n_wg]`.
    heard: Tensor
    #: The receiver of each stream, `[sent.n_wg]`.
    owner: Tensor
    #: The share of the time in which a stream is sent.
    time_share: float = 1.0
    #: How many transmitters there are. Each has all of `power_dbm`.
    senders: int = 1
    #: The antennas of each receiver.
    antennas: int = 1

    @classmethod
    def of(cls, scheme: Scheme, access: Access, n_users: int, n_r: int) -> "Streams":
        """Give each user one stream, or a single user without a beam the words of all waveguides.

        In the uplink, one receiver owns all the users' streams.
        """
        if n_users == 1 and isinstance(access, Waveguide):
            every = torch.arange(scheme.n_wg)
            return cls(scheme, scheme, every[None], torch.zeros_like(every), antennas=n_r)
        sent, users = access.streams(scheme, n_users), torch.arange(n_users)
        if isinstance(access, Uplink):
            owner = torch.zeros_like(users)
            return cls(sent, sent, users[None], owner, senders=n_users, antennas=scheme.n_wg)
        detected = access.detected_streams(scheme, n_users)
        heard = users[:, None] if detected.n_wg == 1 else users.expand(n_users, -1)
        time_share = 1 / n_users if access.takes_turns else 1.0
        return cls(sent, detected, heard, users, time_share, antennas=n_r)

    @property
    def receivers(self) -> int:
        return len(self.heard)

    def as_heard(self, words: Tensor) -> Tensor:
        """Turn sent words `[B, symbols, streams]` into those that a faultless detector gives."""
        return words[:, :, self.heard].flatten(0, 2)

    def heard_columns(self, h: Tensor) -> Tensor:
        """Keep the columns of `h` `[B, receivers, n_r, positions]` that each receiver detects."""
        if self.detected.n_wg == self.sent.n_wg:
            return h
        by_stream = h.unflatten(3, (self.sent.n_wg, -1)).transpose(2, 3)
        receivers = torch.arange(self.receivers)[:, None]
        return by_stream[:, receivers, self.heard].transpose(2, 3).flatten(3)

    def owned(self, detected: Tensor) -> Tensor:
        """Take each stream's word, bits or LLRs from its own receiver, and give a use one row."""
        receivers, count = self.heard.shape
        if receivers == 1:
            return detected
        is_own = self.heard[self.owner] == torch.arange(self.sent.n_wg)[:, None]
        by_stream = detected.reshape(-1, receivers, count, detected.shape[1] // count)
        return by_stream[:, self.owner, is_own.nonzero()[:, 1]].flatten(1)
