"""How far apart in time the paths through the pinches arrive."""

from types import MappingProxyType

from torch import Tensor

from paim_torch.link.batch import Batch
from paim_torch.link.link import Link
from paim_torch.simulation.metric import DRAWS, Metric
from paim_torch.statistics.column import Column
from paim_torch.support import limits
from paim_torch.support.errors import check_count
from paim_torch.support.tensors import abs2


class DelaySpread(Metric):
    """Averages the RMS delay spread of the line-of-sight paths through all the pinches, in ns.

    A path is weighted by its mean received power, so a pinch that is seldom active counts little.
    Each receive antenna of each user has its own spread, and the result is their mean.

    Args:
        draws: The number of channel draws for the delay spread.
    """

    name = "delay_spread"
    columns = MappingProxyType({name: Column("RMS delay spread (ns)", heading="delay spread (ns)")})
    channel_only = ignores_power = thread_safe = tested = True
    higher_is_better = False

    def __init__(self, draws: int = DRAWS) -> None:
        check_count("delay_spread_draws", draws, 2, limits.AVERAGING_DRAWS)
        self.draws = draws

    def note(self, link: Link) -> str:
        return "includes the delays between waveguides" if link.scheme.n_wg > 1 else ""

    def value(self, batch: Batch) -> Tensor:
        delays_ns = 1e9 * batch.delays
        use = batch.scheme.tables.position_energy.to(delays_ns)
        power = abs2(batch.gains_at(batch.users)) * use
        shares = power / power.sum(-1, keepdim=True)
        centred = delays_ns - (shares * delays_ns).sum(-1, keepdim=True)
        return (shares * centred.square()).sum(-1).sqrt().flatten(1).mean(1)
