"""The minimum transmit power at which every user reaches a target rate."""

from collections.abc import Iterator, Sequence
from types import MappingProxyType

from torch import Tensor

from paim_torch.link.batch import Batch
from paim_torch.link.link import Link
from paim_torch.metrics.rate import link_for_rates, rates_in_a_second
from paim_torch.simulation.curve import Row
from paim_torch.simulation.metric import DRAWS, Metric
from paim_torch.statistics.column import Column
from paim_torch.support import limits
from paim_torch.support.errors import check_count, check_number

_RATES_PER_DRAW = 8  # about as many powers are tried
# A mean in mW is doubtful if its standard error and the draws' deviation pass these shares of it.
_ROUGH_ERROR, _HEAVY_DEVIATION = 0.03, 5.0


class RequiredPower(Metric):
    """Averages the minimum total power at which every user of a draw has `target_bits`.

    Draws in which no power is enough are counted in `required_power_infeasible`, and are left out
    of the means in dBm and in mW.

    Args:
        target_bits: The rate that every user must reach, in bits per channel use.
        draws: The number of channel draws for the required power.
    """

    name, stream, left_out_if = "required_power", "rate", "required_power_infeasible"
    columns = MappingProxyType(
        {
            "required_power_dbm": Column("Required power (dBm)", heading="required (dBm)"),
            "required_power_mw": Column(
                "Required power (mW)", heading="required (mW)", in_figure=False
            ),
            "required_power_infeasible": Column(
                "Share of infeasible draws", share=True, heading="infeasible"
            ),
        }
    )
    channel_only = ignores_power = thread_safe = tested = True
    higher_is_better = False

    def __init__(self, target_bits: float = 2.0, draws: int = DRAWS) -> None:
        check_number("target_bits", target_bits, 1e-6, limits.TARGET_BITS)
        check_count("required_power_draws", draws, 2, limits.AVERAGING_DRAWS)
        self.target_bits, self.draws = target_bits, draws

    def prepare(self, link: Link) -> Link:
        return link_for_rates(link, self.name)

    def draws_per_piece(self, link: Link) -> int:
        return max(1, rates_in_a_second(link) // _RATES_PER_DRAW)

    def value(self, batch: Batch) -> list[Tensor]:
        power_dbm = batch.required_power(self.target_bits)
        return [power_dbm, 10 ** (power_dbm / 10), power_dbm.isinf()]

    def doubts(self, rows: Sequence[Row]) -> Iterator[str]:
        for row in rows[:1]:  # every power has the same values
            if (share := row["required_power_infeasible"]) == 1:
                yield (
                    f"no power gives every user target_bits={self.target_bits:g}, in any draw. "
                    "Lower target_bits, or choose an access scheme that avoids interference, such "
                    "as access=max_min"
                )
            elif share > 0:
                yield (
                    f"in {100 * share:.3g}% of the draws, no power gives every user target_bits="
                    f"{self.target_bits:g}. The mean required power leaves those draws out, so "
                    "report required_power_infeasible beside it"
                )
            error = row["required_power_mw_se"] / row["required_power_mw"]
            if error > max(_ROUGH_ERROR, _HEAVY_DEVIATION / self.draws**0.5):
                yield (
                    "a few draws that need a very high power dominate required_power_mw, so "
                    "neither it nor its standard error is reliable; use required_power_dbm"
                )
