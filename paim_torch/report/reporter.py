"""Show a run as it goes: in the terminal, in TensorBoard, and at the end in figures and tables."""

from collections.abc import Sequence
from pathlib import Path

from paim_torch.config.plotting.look import Look
from paim_torch.report.board import Board
from paim_torch.report.claims import judge_claims
from paim_torch.report.console import print_claims, print_results, say
from paim_torch.report.figures import ResultFigure, check_looks, figures_of, save_figure
from paim_torch.report.gains import gains
from paim_torch.report.pictures.constellation import layout_figure, symbols_figure
from paim_torch.report.pictures.floor import room_figure
from paim_torch.report.progress import Progress
from paim_torch.runs.forecast import TimeLeft
from paim_torch.runs.measure import Stage
from paim_torch.runs.observer import Observer
from paim_torch.runs.records import Record
from paim_torch.runs.results import as_csv
from paim_torch.runs.views import RoomViews, Views
from paim_torch.simulation.curve import Row
from paim_torch.support.files import file_name, write_derived


class FileReporter(Observer):
    """Writes the events, figures and derived tables of a run folder, and prints nothing."""

    def check(self, records: Sequence[Record]) -> None:
        check_looks(records)

    def run_began(self, folder: Path, records: Sequence[Record], levels: Sequence[Row]) -> None:
        self._folder, self._records = folder, records
        self._board = Board(folder, records, levels)
        self._images: dict[str, bytes] = {}

    def progressed(self, stage: Stage, left: TimeLeft) -> None:
        self._board.progress(stage.record)

    def curve_ended(self, record: Record, views: Views, left: TimeLeft) -> None:
        self._board.add_curve(record, views)
        look = Look(**record.layout.look)
        if views.symbols:
            name = file_name(f"symbols {record.label}", self._images)
            self._save(name, symbols_figure(views.symbols, look))
        if isinstance(views.placement, RoomViews):
            name = file_name(f"room {record.label}", self._images)
            self._save(name, room_figure(views.placement, record.label, look))
        elif views.placement:
            name = file_name(f"layout {record.label}", self._images)
            self._save(name, layout_figure(views.placement, look))

    def _save(self, name: str, figure: ResultFigure) -> None:
        self._images[name] = save_figure(figure, self._folder / name)[0]

    def run_ended(self, *, publish: bool, claims: bool) -> None:
        if publish:
            tables = {
                "gains": gains(self._records),
                "claims": claims and judge_claims(self._records),
            }
            for name, rows in tables.items():
                if rows:
                    write_derived(self._folder / f"{name}.csv", as_csv(rows))
            for name, figure in figures_of(self._records):
                self._save(name, figure)
            self._board.finish(self._images)


class Reporter(FileReporter):
    """Also shows progress, and prints the closing tables."""

    wants_forecast = True

    def __init__(self) -> None:
        self.say = say

    def run_began(self, folder: Path, records: Sequence[Record], levels: Sequence[Row]) -> None:
        say(f"run folder: {folder}")
        self._progress = Progress(len(records))
        super().run_began(folder, records, levels)

    def training_began(self, record: Record) -> None:
        self._progress.stop()
        say(f"training {record.label!r}")

    def curve_began(self, record: Record) -> None:
        self._progress.begin(record.label)

    def wants_progress(self) -> bool:
        return self._progress.due()

    def progressed(self, stage: Stage, left: TimeLeft) -> None:
        self._progress.show(stage, left)
        super().progressed(stage, left)

    def curve_ended(self, record: Record, views: Views, left: TimeLeft) -> None:
        self._progress.end(record, left)
        super().curve_ended(record, views, left)

    def run_ended(self, *, publish: bool, claims: bool) -> None:
        self._progress.stop()
        super().run_ended(publish=publish, claims=claims)
        if publish:  # printing comes last, as a closed pipe ends the process
            print_results(self._records)
            print_claims(judge_claims(self._records) if claims else [])
