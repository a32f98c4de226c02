"""Train a curve's network inside the run folder."""

import re
from collections.abc import Sequence
from pathlib import Path

from paim_torch.experiment import parts
from paim_torch.experiment.console import say
from paim_torch.experiment.job import Job
from paim_torch.experiment.keys import nest
from paim_torch.experiment.records import Record
from paim_torch.learning.detector import NeuralDetector
from paim_torch.support.files import content_hash


def training_folder(record: Record, others: Sequence[Record]) -> str:
    """A folder name from the label, kept for good so that a relabelled curve finds its network."""
    if "folder" not in record.training:
        name = re.sub(r"\W+", "_", record.label.lower()).strip("_")[:40] or "network"
        taken = {other.training.get("folder") for other in others}
        names = (name, *(f"{name}_{number}" for number in range(2, len(others) + 2)))
        record.training["folder"] = next(name for name in names if name not in taken)
    return record.training["folder"]


def train_detector(job: Job, record: Record, checkpoints: Path, logs: Path) -> None:
    """Train, or go on training, and give `job` the best network so far."""
    from paim_torch.learning.training import train

    assert job.training is not None
    settings = job.settings
    recipe, options = parts.network_recipe(settings), nest(settings.options("trainer"))
    best = train(job.link, recipe, job.training, options, settings["seed"], checkpoints, logs, say)
    say(f"best checkpoint: {best}")
    job.use(NeuralDetector.load(best))
    digest = content_hash(best)
    if record.training.setdefault("hash", digest) != digest:
        say(f"the network of {record.label!r} has changed, so its curve starts again")
        record.training["hash"], record.counts, record.rows = digest, {}, {}
