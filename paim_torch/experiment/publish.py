"""The closing outputs of a run: figures, tables and their TensorBoard copies."""

from collections.abc import Sequence
from pathlib import Path

from paim_torch.experiment.board import Board
from paim_torch.experiment.claims import judge_claims
from paim_torch.experiment.console import print_claims, print_results
from paim_torch.experiment.figures import save_figures
from paim_torch.experiment.records import Record
from paim_torch.experiment.results import as_csv, gains
from paim_torch.support.files import write_text


def publish(folder: Path, records: Sequence[Record], board: Board, claims: bool) -> None:
    table = gains(records)
    if table:
        write_text(folder / "gains.csv", as_csv(table))
    verdicts = judge_claims(records) if claims else []
    if verdicts:
        write_text(folder / "claims.csv", as_csv(verdicts))
    board.finish(save_figures(records, folder))
    # Printing comes last, as a closed pipe ends the process.
    print_results(records, table)
    print_claims(verdicts)
