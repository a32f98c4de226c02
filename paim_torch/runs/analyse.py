"""The columns that are worked out beside the BER: bounds, information, rate and outage."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

from torch import Tensor

from paim_torch.analysis.averaged import Bounds, channel_bound, check_bound
from paim_torch.channel.law import Law
from paim_torch.config.plan import Planned
from paim_torch.metrics.mutual_information import (
    bitwise_information_of,
    check_bitwise,
    check_information,
    mutual_information,
)
from paim_torch.metrics.rate import Rates, check_rate, ergodic_rate
from paim_torch.runs.records import Record
from paim_torch.simulation.setup import Simulation
from paim_torch.support.errors import InputError, warn

#: The columns that each key adds. The first is named after the key.
COLUMNS = {
    "bound": Bounds._fields,
    "mutual_information": ("mutual_information", "mutual_information_se"),
    "bitwise_information": ("bitwise_information", "bitwise_information_se"),
    "rate": Rates._fields,
}


class Analysis(NamedTuple):
    name: str
    options: object  # stored values are stale once these change
    compute: Callable[[Sequence[float]], Iterable[Tensor]] | None  # None if it does not apply

    def fill(self, record: Record) -> None:
        """Work out the columns wherever they are missing or stale."""
        columns, stale = COLUMNS[self.name], record.analysis_draws.get(self.name) != self.options
        rows = [row for row in record.rows.values() if stale or self.name not in row]
        if rows and self.compute is not None:
            found = [column.tolist() for column in self.compute([row["power_dbm"] for row in rows])]
        else:
            found = [[math.nan] * len(rows)] * len(columns)
        for row, *values in zip(rows, *found, strict=True):
            row.update(zip(columns, values, strict=True))
        record.analysis_draws[self.name] = self.options


def plan_analyses(planned: Planned, simulation: Simulation) -> list[Analysis]:
    """Those that the curve asks for, checked."""
    settings, link, found = planned.settings, simulation.link, []
    sizes = link.scheme, link.channel
    shared: dict[str, Any] = {"noise_dbm": link.noise_dbm, "seed": settings["seed"]}
    precoded: dict[str, Any] = {"precoder": link.precoder, "device": link.device, **shared}
    if settings["bound"]:
        draws = settings["bound_draws"]
        if _bound_applies(planned.label, simulation):
            check_bound(*sizes, draws)
            found.append(
                Analysis("bound", draws, partial(channel_bound, *sizes, draws=draws, **shared))
            )
        else:
            found.append(Analysis("bound", None, None))
    if settings["mutual_information"]:
        check_information(link.scheme, draws := settings["mutual_information_draws"])
        compute: Any = partial(mutual_information, *sizes, draws=draws, **precoded)
        found.append(Analysis("mutual_information", draws, compute))
    if settings["rate"]:
        draws, bits = settings["rate_draws"], settings["outage_bits"]
        check_rate(link.scheme, draws, bits)
        compute = partial(ergodic_rate, *sizes, draws=draws, outage_bits=bits, **precoded)
        found.append(Analysis("rate", [draws, bits], compute))
    for name in (analysis.name for analysis in found if analysis.name != "bound" and link.pilots):
        warn(f"{name} is that of a receiver that knows the channel, not csi=pilots")
    if settings["bitwise_information"]:
        check_bitwise(simulation.detector, draws := settings["bitwise_information_draws"])
        compute = partial(bitwise_information_of, simulation, draws=draws)
        found.append(Analysis("bitwise_information", draws, compute))
    return found


def _bound_applies(label: str, simulation: Simulation) -> bool:
    link, feature = simulation.link, f"bound=true on {label!r}"
    try:
        Law(link.scheme, link.channel, feature)
        for obstacle in link.obstacles_to_bound:
            raise InputError(f"{feature} does not apply with {obstacle}")
    except InputError as error:
        warn(f"{error}; its bound columns stay empty")
        return False
    if not simulation.detector.exact:
        warn(f"{feature} bounds ML detection, and this curve's detector may lie above it")
    return True
