"""Train a curve's networks inside the run folder."""

from collections.abc import Callable, Sequence
from pathlib import Path

from paim_torch.learning.detector import NeuralDetector
from paim_torch.learning.part import NetworkPart
from paim_torch.runs.job import TRAINED_ARGUMENTS, Job, make_part
from paim_torch.runs.records import Record
from paim_torch.support.files import content_hash, file_name
from paim_torch.support.seeds import seeded


def name_folder(record: Record, others: Sequence[Record]) -> None:
    """A folder name from the label, kept for good so that a relabelled curve finds its network."""
    if "folder" not in record.training:
        taken = {other.training.get("folder") for other in others}
        record.training["folder"] = file_name(record.label, taken)


def train_networks(job: Job, record: Record, root: Path, say: Callable[[str], None]) -> None:
    """Train, or go on training, and give `job` the best networks so far.

    An estimator comes first, since a detector learns from its output.
    """
    from paim_torch.learning.training import train

    assert job.training is not None
    settings, simulation, hashes = job.settings, job.simulation, []
    for section in settings.trained:
        name = Path(record.training["folder"], "" if section == settings.trained[-1] else section)
        folders = root / "checkpoints" / name, root / "tensorboard" / "training" / name
        part, options = _untrained(job, section), settings.trainer_options
        link = simulation.link.with_channel(simulation.channel)
        best = train(link, part, job.training, options, settings["seed"], *folders, say)
        say(f"best checkpoint: {best}")
        simulation.swap(**{TRAINED_ARGUMENTS[section]: type(part).load(best)})
        hashes.append(content_hash(best))
    if record.training.setdefault("hash", digest := " ".join(hashes)) != digest:
        say(f"the network of {record.label!r} has changed, so its curve starts again")
        record.training["hash"], record.counts, record.rows = digest, {}, {}


def _untrained(job: Job, section: str) -> NetworkPart:
    settings, link = job.settings, job.link
    if section == "csi":
        estimator: NetworkPart = make_part(settings, section, link.scheme)
        return estimator
    with seeded(settings["seed"], "weights"):
        return NeuralDetector.untrained(
            link.scheme, link.channel.n_r, make_part(settings, "network")
        )


def trained_parts(job: Job) -> list[NetworkPart]:
    return [getattr(job.simulation, TRAINED_ARGUMENTS[section]) for section in job.settings.trained]
