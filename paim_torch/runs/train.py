"""Train a curve's network inside the run folder."""

from collections.abc import Callable, Sequence
from pathlib import Path

from paim_torch.learning.detector import NeuralDetector
from paim_torch.runs.job import Job, make_part
from paim_torch.runs.records import Record
from paim_torch.support.files import content_hash, file_name


def training_folder(record: Record, others: Sequence[Record]) -> str:
    """A folder name from the label, kept for good so that a relabelled curve finds its network."""
    if "folder" not in record.training:
        taken = {other.training.get("folder") for other in others}
        record.training["folder"] = file_name(record.label, taken)
    return record.training["folder"]


def train_detector(
    job: Job, record: Record, checkpoints: Path, logs: Path, say: Callable[[str], None]
) -> None:
    """Train, or go on training, and give `job` the best network so far."""
    from paim_torch.learning.training import train

    assert job.training is not None
    settings = job.settings
    recipe, options = make_part(settings, "network"), settings.trainer_options
    best = train(job.link, recipe, job.training, options, settings["seed"], checkpoints, logs, say)
    say(f"best checkpoint: {best}")
    job.simulation.swap(detector=NeuralDetector.load(best))
    digest = content_hash(best)
    if record.training.setdefault("hash", digest) != digest:
        say(f"the network of {record.label!r} has changed, so its curve starts again")
        record.training["hash"], record.counts, record.rows = digest, {}, {}
