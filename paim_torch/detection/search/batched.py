"""BO-SD in torch alone, for any device.

A node is a trial, a pattern for every waveguide, and the symbols fixed so far. Nodes are expanded
a chunk at a time, depth first, which bounds the memory and lets early leaves shrink the radius.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from paim_torch.detection.search.box import solve_box
from paim_torch.detection.search.limit import Stopwatch
from paim_torch.detection.slicing import nearest_symbol, nearest_word, safe_ratio
from paim_torch.detection.work import Work
from paim_torch.modulation.tables import Tables
from paim_torch.support.tensors import abs2, chunks, widen


class _Nodes(NamedTuple):
    system: Tensor  # [F], the row of `_Search`'s tables: one trial under one pattern
    z: Tensor  # [F, layers left], with the fixed symbols taken out
    labels: Tensor  # [F, layers fixed]
    cost: Tensor  # [F], the part of the metric that is settled
    bound: Tensor  # [F], a lower bound on the metric of every leaf below

    def select(self, rows: Tensor | slice) -> "_Nodes":
        return _Nodes(*(field[rows] for field in self))


def batched_search(tables: Tables, y: Tensor, h: Tensor, box_bounds: bool) -> tuple[Tensor, Work]:
    """Return the ML words `[B, n_wg]` for `y` `[B, n_r]` and `h` `[B, n_r, n_wg * n_t]`."""
    n, n_r = tables.n_wg, y.shape[1]
    tables = tables if n == 1 else tables.gridded
    combinations = tables.num_rows**n
    system_bytes = 16 * (n + 1) * max(n_r, n)
    words, work, stopwatch = [], Work(), Stopwatch()
    for rows in chunks(len(y), system_bytes * combinations, like=y):
        target, columns = widen(y[rows]), tables.row_columns(widen(h[rows]))
        if n == 1:
            words.append(nearest_word(tables, target, columns[:, :, 0])[:, None])
            work += Work(len(target) * combinations, len(target) * combinations * (24 * n_r + 12))
            continue
        search = _Search(tables, target, columns, box_bounds, stopwatch)
        for part in chunks(combinations, system_bytes * len(target), like=y):
            search.run(torch.arange(part.start, part.stop, device=y.device))
        words.append(search.words)
        work += search.work
    return torch.cat(words), work


def _qr(columns: Tensor, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Factor `columns` `[S, n, n_r]` by Gram-Schmidt: return `R`, `z` and what is left of `y`.

    Carrying `y` along as a last column keeps `|z - R s|**2 + left over` equal to the full metric,
    up to rounding, even when the columns are dependent.
    """
    n = columns.shape[1]
    vectors = torch.cat([columns, y[:, None]], 1)
    r = y.new_zeros(len(y), n, n + 1)
    for k in range(n):
        norm = abs2(vectors[:, k]).sum(1).sqrt()
        q = safe_ratio(vectors[:, k], norm[:, None])
        r[:, k, k] = norm
        r[:, k, k + 1 :] = (q.conj()[:, None] * vectors[:, k + 1 :]).sum(2)
        vectors[:, k + 1 :] -= r[:, k, k + 1 :, None] * q[:, None]
    return r[..., :n], r[..., n], abs2(vectors[:, n]).sum(1)


class _Search:
    """The radius and best words of a chunk of trials, shared by all their patterns."""

    def __init__(
        self, tables: Tables, y: Tensor, columns: Tensor, box_bounds: bool, stopwatch: Stopwatch
    ) -> None:
        self.stopwatch = stopwatch
        self.tables, self.y, self.box_bounds = tables, y, box_bounds
        self.columns = columns.permute(0, 2, 3, 1)  # [B, n_wg, patterns, n_r]
        self.points = torch.from_numpy(tables.points).to(y)
        self.radius = y.real.new_full((len(y),), math.inf)
        self.words = torch.zeros(len(y), tables.n_wg, dtype=torch.long, device=y.device)
        self.work = Work()

    def run(self, combinations: Tensor) -> None:
        """Search some combinations of patterns for every trial."""
        tables, (batch, n_r), device = self.tables, self.y.shape, self.y.device
        n = tables.n_wg
        waveguides = torch.arange(n, device=device)
        patterns = (combinations[:, None] >> waveguides * tables.row_bits) % tables.num_rows
        columns = self.columns[:, waveguides, patterns].flatten(0, 1)
        # The weakest column goes first, so the strongest symbol is decided at the root.
        self.order = abs2(columns).sum(2).argsort(1)
        self.patterns = patterns.repeat(batch, 1)
        self.trial = torch.arange(batch, device=device).repeat_interleave(len(combinations))
        columns = columns.gather(1, self.order[..., None].expand_as(columns))
        self.r, z, left_over = _qr(columns, self.y[self.trial])
        systems = torch.arange(len(z), device=device)
        self.work += Work(len(z), len(z) * n_r * (8 * n * n + 18 * n + 4))

        bound = left_over
        if self.box_bounds:
            point, relaxed, flops = solve_box(tables.grid, self.r, z)
            bound = left_over + relaxed
            labels, symbols = nearest_symbol(tables, point)
            residual = z - (self.r * symbols[:, None]).sum(2)
            self._offer(systems, labels, left_over + abs2(residual).sum(1))
            self.work += Work(0, flops + len(z) * 8 * n * n)
        roots = _Nodes(systems, z, self.order[:, :0], left_over, bound)
        self._dive(roots)
        self._expand(roots)

    def _fix(self, nodes: _Nodes, labels: Tensor, symbols: Tensor) -> _Nodes:
        """Set the top layer of each node."""
        k = nodes.z.shape[1] - 1
        z = nodes.z - self.r[nodes.system, : k + 1, k] * symbols[:, None]
        cost = nodes.cost + abs2(z[:, k])
        self.work += Work(len(z), len(z) * (8 * k + 12))
        labels = torch.cat([labels[:, None], nodes.labels], 1)
        return _Nodes(nodes.system, z[:, :k], labels, cost, torch.maximum(nodes.bound, cost))

    def _dive(self, nodes: _Nodes) -> None:
        """Slice layer after layer down to a leaf. With one layer left, that leaf is the best."""
        for k in reversed(range(nodes.z.shape[1])):
            estimate = safe_ratio(nodes.z[:, k], self.r[nodes.system, k, k].real)
            nodes = self._fix(nodes, *nearest_symbol(self.tables, estimate))
        self._offer(nodes.system, nodes.labels, nodes.cost)

    def _inside(self, nodes: _Nodes) -> _Nodes:
        return nodes.select((nodes.bound < self.radius[self.trial[nodes.system]]).nonzero()[:, 0])

    def _expand(self, nodes: _Nodes) -> None:
        self.stopwatch.check()
        k = nodes.z.shape[1] - 1
        if k == 0:
            self._dive(nodes)
            return
        nodes = self._inside(nodes)
        nodes = nodes.select(nodes.bound.argsort())
        for rows in chunks(len(nodes.cost), 16 * len(self.points) * k * k, like=self.y):
            parents = self._inside(nodes.select(rows))
            if not len(parents.cost):
                continue
            gain = self.r[parents.system, k, k].real
            cost = abs2(parents.z[:, k, None] - gain[:, None] * self.points)
            slack = self.radius[self.trial[parents.system]] - parents.cost
            parent, label = (cost < slack[:, None]).nonzero().unbind(1)
            self.work += Work(cost.numel() - len(parent), 8 * cost.numel())
            children = self._fix(parents.select(parent), label, self.points[label])
            if self.box_bounds and k > 1:
                r = self.r[children.system, :k, :k]
                _, relaxed, flops = solve_box(self.tables.grid, r, children.z)
                self.work += Work(0, flops)
                children = children._replace(bound=children.cost + relaxed)
            self._expand(children)

    def _offer(self, system: Tensor, labels: Tensor, metric: Tensor) -> None:
        """Keep each trial's best leaf; of equals, the first."""
        trial, count = self.trial[system], len(system)
        radius = self.radius.scatter_reduce(0, trial, metric, "amin")
        wins = (metric == radius[trial]) & (metric < self.radius[trial])
        rows = torch.where(wins, torch.arange(count, device=trial.device), count)
        best = trial.new_full(radius.shape, count).scatter_reduce(0, trial, rows, "amin")
        best = best[best < count]
        system = system[best]
        words = (self.patterns[system] * len(self.points)).scatter_add(
            1, self.order[system], labels[best]
        )
        self.words[trial[best]] = words
        self.radius = radius
