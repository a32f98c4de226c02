"""How a run tells of its progress, without knowing how that is shown."""

from collections.abc import Callable, Sequence
from pathlib import Path

from paim_torch.runs.forecast import TimeLeft
from paim_torch.runs.measure import Stage
from paim_torch.runs.records import Record
from paim_torch.runs.views import Views
from paim_torch.simulation.curve import Row


def silently(message: str) -> None:
    pass


class Observer:
    """Ignores everything. The methods stand in the order in which they are called."""

    #: True if it shows the time left. The run then tries each curve early, to estimate it.
    wants_forecast = False

    def __init__(self) -> None:
        #: Shows one line. It is sent to other processes, so it must be a plain function.
        self.say: Callable[[str], None] = silently

    def check(self, records: Sequence[Record]) -> None:
        """Refuse what could not be shown, before anything is computed."""

    def run_began(self, folder: Path, records: Sequence[Record], levels: Sequence[Row]) -> None:
        """`records` are kept up to date from here on.

        `levels` has the `power_dbm` or else the `ebn0_db` of each point that will be simulated.
        """

    def training_began(self, record: Record) -> None:
        pass

    def curve_began(self, record: Record) -> None:
        pass

    def wants_progress(self) -> bool:
        """Whether it is worth bringing the record up to date for `progressed`."""
        return False

    def progressed(self, stage: Stage, left: TimeLeft) -> None:
        """Learn of progress in one stage of a curve."""

    def curve_ended(self, record: Record, views: Views, left: TimeLeft) -> None:
        pass

    def run_ended(self, *, publish: bool, claims: bool) -> None:
        """Learn of the end, also after an error. `publish` says if there are results to show."""
