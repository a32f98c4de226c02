"""Monte Carlo over coded frames. What the engine calls a draw is here a block of `Framing`."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from paim_torch.channel.files.stored import stored_draws
from paim_torch.coding.contract import decoded, encoded
from paim_torch.detection.soft import soft_output
from paim_torch.link.link import Link
from paim_torch.simulation.samplers.base import Evaluate
from paim_torch.simulation.samplers.plain import ErrorSampler
from paim_torch.simulation.samplers.tally import tally_frames
from paim_torch.statistics.counts import Counts
from paim_torch.statistics.interval import Sampling
from paim_torch.statistics.stopping import Stop
from paim_torch.support import limits
from paim_torch.support.errors import InputError

_BITS_PER_PIECE = 2**17  # coded bits; LDPC decodes them in under a second


class CodedSampler(ErrorSampler):
    """Encodes, interleaves, sends, detects softly and decodes. Errors are of information bits."""

    def __init__(self, link: Link, seed: int, stop: Stop) -> None:
        super().__init__(link, seed, stop)
        assert link.framing is not None
        self.framing = framing = link.framing
        entries = framing.block_uses * math.prod(link.draw_shape)
        if entries > limits.FRAME_ENTRIES:
            raise InputError(
                f"code.n={framing.n} takes {framing.block_uses} channel uses, whose matrices hold "
                f"{entries} entries, past the limit of {limits.FRAME_ENTRIES}. Lower code.n or "
                "channel.n_r"
            )
        self.link = replace(link, symbols_per_draw=framing.draw_uses)
        self.trials_per_draw, draws = framing.block_uses, framing.block_draws
        most = link.channel.draws_per_batch
        self.schedule = link.schedule_for(framing.block_uses, most and max(1, most // draws))
        # A file is cut into fixed blocks, so that a block meets the same matrices or none of them.
        held = stored_draws(link.channel)
        blocks = held and max(1, held // draws)
        self.sampling = Sampling(framing.information_bits, False, blocks, framing)

    def piece_limits(self) -> Iterator[int]:
        framing = self.framing
        yield from (draws // framing.block_draws for draws in super().piece_limits())
        yield _BITS_PER_PIECE // (framing.n * framing.block_frames * framing.users)

    def prepare(self, batch: int) -> Evaluate[Counts]:
        link, framing, tables = self.link, self.framing, self.link.streams.sent.tables
        code, detector = link.code, link.detector
        assert code is not None and detector is not None
        blocks, per_block = self.schedule.size(batch), framing.block_draws
        stored = turns = None
        if held := self.sampling.distinct_channels:
            stored = (self.schedule.start(batch) + np.arange(blocks)) % held
            turns = (stored[:, None] * per_block + np.arange(per_block)).ravel()
        draws = link.draw(blocks * per_block, self.seed, batch, turns=turns)

        generator = link.stream(self.seed, batch, "frames")
        order = framing.interleavers(blocks, generator)
        message = torch.randint(2, (len(order), code.k), generator=generator, device=link.device)
        # The words that were drawn are random, and stay so as padding.
        bits = framing.with_frames(
            tables.unpack(draws.words), encoded(code, message).gather(1, order)
        )
        draws = draws._replace(words=tables.pack(bits).int())

        def evaluate(powers: Sequence[float], rows: slice) -> list[Counts]:
            some = draws.select(_scaled(rows, per_block))
            frames, counts = _scaled(rows, framing.users * framing.block_frames), []
            for power in powers:
                y, h = link.observe(some, link.amplitude(power))
                started = time.perf_counter()
                llr = link.streams.owned(soft_output(detector, y, h, link.noise_var))
                seconds = time.perf_counter() - started
                found = decoded(code, _in_order(framing.frames_in(llr), order[frames]))
                errors = (
                    (found != message[frames]).sum(1).view(-1, framing.users, framing.block_frames)
                )
                own = None if stored is None else stored[rows]
                counts.append(tally_frames(errors.cpu().numpy(), framing.block_uses, seconds, own))
            return counts

        return evaluate


def _scaled(rows: slice, factor: int) -> slice:
    return slice(rows.start * factor, rows.stop * factor)


def _in_order(llr: Tensor, order: Tensor) -> Tensor:
    return llr.new_empty(llr.shape).scatter_(1, order, llr)
