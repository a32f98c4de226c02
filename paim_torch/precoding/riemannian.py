"""The paper's minimum-BER diagonal precoder, for a batch of channels at once."""

import copy
import math
from functools import cached_property
from types import MappingProxyType
from typing import Literal

import torch
from torch import Tensor, nn

from paim_torch.modulation.scheme import Scheme
from paim_torch.precoding.base import AUTOGRAD_PAIRS, Objective, Precoder, PrecoderResult
from paim_torch.precoding.compiled import COMPILED_PAIRS, CompiledDescent
from paim_torch.precoding.descent import STOP_REASONS, Descent, Rules, best_start, descend
from paim_torch.precoding.objective import LogUnionBound, checked_costs
from paim_torch.precoding.sphere import Structure, chart_for, structure_caveats
from paim_torch.support import limits
from paim_torch.support.errors import check_choice, check_count, check_number
from paim_torch.support.parts.base import guarantee, refuse_unused_overrides
from paim_torch.support.parts.building import as_function
from paim_torch.support.seeds import stream
from paim_torch.support.tensors import check_complex, chunks, noise_per_row, widen


class RiemannianPrecoder(nn.Module, Precoder):
    """A precoder that minimises the union bound by gradient descent, at a fixed mean power.

    Each descent begins at the best of some fixed points, and the very first of those is no
    precoding. So the bound never ends above that of no precoding. The BER can: at low SNR the bound
    is loose.

    >>> h = torch.ones(5, 1, 4, dtype=torch.complex64)  # the positions cannot be told apart
    >>> weights = RiemannianPrecoder(Scheme(n_t=4, m=2), "per_position")(h, 0.1)
    >>> weights.shape, round(weights.abs().square().mean().item(), 4)
    (torch.Size([5, 4]), 1.0)

    Args:
        weights: One weight `per_waveguide` or `per_position`.
        restarts: Further descents, of which the best is kept.
        candidates: Starting points that are compared before each descent.
        max_iterations: Steps in each descent.
        tolerance: A descent ends when a step lowers the objective by no more than this.
        stop_below: A descent ends once the channel's bound is under this. Keep it far below the
            BERs that matter.
        objective: A differentiable function to minimise in place of the union bound, or its dotted
            name. It maps the precoded `h` and `noise_var` `[B]` to costs `[B]`.
        backend: `torch` forces autograd, where `auto` would use the compiled gradient on the CPU.
    """

    tested = True
    unused_overrides = MappingProxyType({"objective": "optimise"})
    #: True if `forward` may skip `optimise`, whose record of each step it does not need.
    skips_history = guarantee("optimise", holds=True)

    def __init__(
        self,
        scheme: Scheme,
        weights: Structure = "per_waveguide",
        *,
        restarts: int = 0,
        candidates: int = 32,
        max_iterations: int = 100,
        tolerance: float = 1e-5,
        stop_below: float = 0.0,
        objective: Objective | str | None = None,
        backend: Literal["auto", "torch"] = "auto",
    ) -> None:
        super().__init__()
        refuse_unused_overrides(self)
        check_count("precoder.restarts", restarts, 0, limits.PRECODER_STARTS)
        check_count("precoder.candidates", candidates, 1, limits.PRECODER_STARTS)
        check_count("precoder.max_iterations", max_iterations, 0, limits.PRECODER_ITERATIONS)
        check_number("precoder.tolerance", tolerance, 0)
        check_number("precoder.stop_below", stop_below, 0, 1)
        check_choice("precoder.backend", backend, ("auto", "torch"))
        self.scheme, self.backend = scheme, backend
        self.objective = (
            LogUnionBound(scheme)
            if objective is None
            else as_function("precoder.objective", objective, scheme)
        )
        self._structure = weights
        self._chart = chart_for(scheme, weights)
        self._compiled = CompiledDescent(scheme, self._chart)
        self._restarts, self._candidates = restarts, candidates
        floor = math.log(stop_below) if stop_below else -math.inf
        self._rules = Rules(int(max_iterations), float(tolerance), floor)

    def for_users(self, n_users: int) -> "RiemannianPrecoder":
        """Return a precoder whose bound counts each user's own bits at that user's antennas."""
        if type(self.objective) is not LogUnionBound or self.objective.n_users == n_users:
            return self
        twin = copy.copy(self)
        twin.objective = LogUnionBound(self.scheme, n_users)
        twin._compiled = CompiledDescent(self.scheme, self._chart, n_users)  # noqa: SLF001
        return twin

    @property
    def _minimises_bound(self) -> bool:
        return type(self.objective) is LogUnionBound

    @cached_property
    def thread_safe(self) -> bool:  # type: ignore[override]
        """Whether batches may run side by side, which a user's objective may not allow."""
        return self._minimises_bound

    @cached_property
    def pairs_per_piece(self) -> int:  # type: ignore[override]
        """The pairs of codewords in one piece of work, which are more if it is compiled."""
        if self._minimises_bound and self.backend == "auto":
            return COMPILED_PAIRS // (1 + self._restarts)
        return AUTOGRAD_PAIRS

    @cached_property
    def caveats(self) -> list[str]:  # type: ignore[override]
        return structure_caveats(self.scheme, self._structure)

    def forward(self, h: Tensor, noise_var: float | Tensor) -> Tensor:
        """Return the diagonal of `W`, `[B, n_wg * n_t]`, for `h` `[B, n_r, n_wg * n_t]`.

        `h` includes the power, and the precoded channel is `h * w[:, None, :]`. `noise_var` is a
        number or `[B]`.
        """
        if not self.skips_history:
            return self.optimise(h, noise_var).weights
        return self._chart.weights(self._solve(h, noise_var, 0).point).to(h.dtype)

    def optimise(self, h: Tensor, noise_var: float | Tensor) -> PrecoderResult:
        """Return the weights of `forward`, with the course of each descent and why it stopped."""
        found = self._solve(h, noise_var, self._rules.max_iterations + 1)
        reasons = [STOP_REASONS[index] for index in found.reason.tolist()]
        weights = self._chart.weights(found.point).to(h.dtype)
        return PrecoderResult(weights, found.cost, found.iterations, reasons, found.history)

    @torch.inference_mode(False)
    @torch.no_grad()
    def _solve(self, h: Tensor, noise_var: float | Tensor, recorded: int) -> Descent:
        check_complex("h", h, "B", "n_r", self.scheme.num_positions)
        h = widen(h).clone()  # autograd cannot use a tensor that was made in inference mode
        noise = noise_per_row(noise_var, h, allow_zero=False).clone()
        compiles = self._minimises_bound and self.backend == "auto" and self._compiled.can_take(h)
        method = self._compiled if compiles else self._autograd
        best = method(h, noise, self._starts(0), self._rules, recorded)
        for restart in range(1, self._restarts + 1):
            found = method(h, noise, self._starts(restart), self._rules, recorded)
            better = (found.cost < best.cost) & (best.cost > self._rules.floor)
            for kept, new in zip(best, found, strict=True):
                kept[better] = new[better]
        return best

    def _starts(self, restart: int) -> Tensor:
        """Return starts that all channels share, so that no weights depend on their batch."""
        origin = self._chart.origin
        if len(origin) == 1 and self._minimises_bound:
            return origin[None].to(torch.complex128)  # a common phase changes no distance
        shape, generator = (self._candidates, len(origin)), stream("precoder", restart)
        starts = torch.randn(shape, dtype=torch.complex128, generator=generator)
        if restart == 0:
            starts[0] = origin
        return nn.functional.normalize(starts, dim=1)

    def _autograd(
        self, h: Tensor, noise: Tensor, starts: Tensor, rules: Rules, recorded: int
    ) -> Descent:
        def part(h: Tensor, noise: Tensor) -> Descent:
            def cost(point: Tensor, rows: Tensor) -> Tensor:
                precoded = h[rows] * self._chart.weights(point)[:, None]
                return checked_costs(self.objective, precoded, noise[rows])

            start = best_start(cost, starts.to(h), len(h), rules.floor)
            return descend(cost, start, rules, recorded)

        pairs = 4**self.scheme.num_bits // 8
        parts = [part(h[r], noise[r]) for r in chunks(len(h), 4 * h.shape[1] * pairs, like=h)]
        return Descent(*(torch.cat(field) for field in zip(*parts, strict=True)))
