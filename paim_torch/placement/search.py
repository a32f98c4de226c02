"""The search for positions on one channel: descend, set the phases, and keep the best layout."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from paim_torch.analysis.pairs import merged_pairs
from paim_torch.channel.placement import Guided, Placement, PlacementResult
from paim_torch.placement.choice import is_bound
from paim_torch.placement.landscape import (
    FreeSpaceLandscape,
    Landscape,
    LandscapeCost,
    SharedLandscape,
)
from paim_torch.placement.layouts import check_room_for_pinches, on_grid, realise, simple_layouts
from paim_torch.placement.moves import Moves
from paim_torch.placement.objective import Cost, NeededPower, averaged
from paim_torch.support import limits
from paim_torch.support.errors import check_count
from paim_torch.support.parts.building import as_fixed_function
from paim_torch.support.seeds import stream
from paim_torch.support.tensors import chunks

# The work grows with the pairs in the bound, but hardly falls below 4 bits per use.
_LEAST_PAIRS = 32
_BATCH_PAIRS = 2**15  # users times pairs, in about a second of compiled search
_AUTOGRAD_SLOWNESS, _GRID_SLOWNESS = 16, 4
# An averaged bound descends on a sample of states, whose size is limited by time and by memory.
_FEWEST_STATES, _STATE_PAIRS, _STATE_ENTRIES = 128, 2**17, 2**17
_SCATTER_SLOWNESS = 4
_DESCENT_TONES = 16


class Options(NamedTuple):
    """The arguments of `OptimisedPlacement`."""

    per_user: bool
    target_ber: float
    starts: int
    max_iterations: int
    objective: object
    backend: str


class Search(Placement):
    """`OptimisedPlacement` on one channel. It runs on the CPU, whatever the users' device.

    If one layout serves every draw, that is found at once.
    """

    blame = "placement=optimised"

    def __init__(self, channel: Guided, options: Options, moves: Moves) -> None:
        key = "with placement=optimised, scheme.n_t * scheme.n_wg"
        check_count(key, channel.scheme.num_positions, 1, limits.PLACEMENT_POSITIONS)
        check_room_for_pinches(channel)
        self._channel, self._options, scheme, pairs = channel, options, channel.scheme, _LEAST_PAIRS
        # A descent cannot keep to a grid, so on a grid the moves improve its result.
        self._moves = moves if moves.grid else replace(moves, sweeps=0)
        self._cost: Cost
        self._compiled: NeededPower | None = None
        if is_bound(options.objective):
            self._cost = needed = NeededPower(scheme, options.target_ber, options.backend == "auto")
            pairs = max(pairs, len(merged_pairs(scheme).weight))
            if needed.compiled and channel.has_free_space and not channel.has_large_scale:
                self._compiled = needed
        else:
            own = as_fixed_function("placement.objective", options.objective, scheme)
            self._cost = partial(averaged, own)
        self._shared: PlacementResult | None = None
        sample = channel.users(2, stream("placement"))
        self._user = sample[:1]
        anywhere = torch.from_numpy(simple_layouts(channel, self._user, shared=True)[:, -1])
        if channel.states_at(self._user, anywhere, 1, "").variance.any():
            pairs *= _SCATTER_SLOWNESS
        most = _STATE_ENTRIES // (channel.n_r * scheme.num_positions)
        self._states = min(most, max(_FEWEST_STATES, _STATE_PAIRS // pairs))
        # The descent of one user averages over the tones of a band, or over a sample of states.
        tones = 1
        if (band := channel.signal_band) is not None:
            self._draws = tones = len(band.tones(_DESCENT_TONES))
        else:
            self._draws = self._states if channel.has_large_scale else 1
        if options.per_user and not channel.one_known_user:
            slowness = 1 if self._compiled else _AUTOGRAD_SLOWNESS * tones
            slowness *= _GRID_SLOWNESS if moves.grid else 1
            self.draws_per_batch = max(1, _BATCH_PAIRS // (pairs * slowness))
        else:
            self._shared = self._run(self._user, for_all_users=not torch.equal(*sample))
            self.shared_x = self._shared.x.view(scheme.n_wg, scheme.n_t)

    def __call__(self, channel: Guided, users: Tensor) -> Tensor:
        return self.optimise(channel, users).x

    def optimise(self, channel: Guided, users: Tensor) -> PlacementResult:
        from paim_torch.support.threads import over_rows

        users, options, scheme = channel.checked_users(users), self._options, channel.scheme
        device, users = users.device, users.detach().cpu()
        if self._shared is not None and not (options.per_user and (users != self._user).any()):
            return PlacementResult(*(field[[0] * len(users)].to(device) for field in self._shared))
        hessian_bytes = 8 * options.starts * (2 * scheme.num_positions + scheme.n_wg) ** 2

        def work(rows: slice) -> list[PlacementResult]:
            some = users[rows]
            return [self._run(some[part]) for part in chunks(len(some), hessian_bytes)]

        parts = over_rows(work, len(users), 1) if self._compiled else [work(slice(None))]
        fields = zip(*(found for part in parts for found in part), strict=True)
        return PlacementResult(*(torch.cat(field).to(device) for field in fields))

    @torch.inference_mode(False)
    @torch.no_grad()
    def _run(self, users: Tensor, for_all_users: bool = False) -> PlacementResult:
        from paim_torch.placement.descent import descend

        landscape, options = self._landscape(users.clone(), for_all_users), self._options
        x, phase, history = descend(landscape, options.starts, options.max_iterations)
        batch, finalists, positions = x.shape
        channel, grid = self._channel, self._moves.grid
        if landscape.has_phases:
            flat_x, flat_phase = (part.reshape(-1, positions) for part in (x, phase))
            phase_at = partial(landscape.phase, np.arange(batch).repeat(finalists))
            x = realise(channel, phase_at, flat_x, flat_phase, grid).reshape(x.shape)
        simple = simple_layouts(channel, users, shared=for_all_users, grid=grid)
        starts = torch.from_numpy(np.concatenate([simple, on_grid(channel, grid, x)], 1))
        found = self._moves.improve(LandscapeCost(landscape), users, starts)
        return found._replace(history=torch.from_numpy(history))

    def _landscape(self, users: Tensor, for_all_users: bool) -> Landscape:
        channel = self._channel
        if for_all_users:
            middle = channel.users(self._states, stream("placement")).mean(0, keepdim=True)
            return SharedLandscape(channel, self._cost, middle, self._states)
        if self._compiled:
            return FreeSpaceLandscape(channel, self._compiled, users)
        return Landscape(channel, self._cost, users, self._draws)
