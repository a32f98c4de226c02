"""Metrics as a user would write them, outside the package."""

import torch

import paim_torch as pt


def snr(h, noise_var):
    return h[:, 0, 0].abs().square() / noise_var


def faded(h, noise_var, under=1.0):
    return snr(h, noise_var) < under


class Energy(pt.Metric):
    """The energy of what is received, and whether the detector errs on it."""

    uses_detector = True
    columns = {  # noqa: RUF012
        "energy": pt.Column("Received energy (mW)", logarithmic=True),
        "wrong": pt.Column("Share of wrong vectors"),
    }

    def __init__(self, scale: float = 1.0):
        self.scale = scale

    def value(self, batch):
        wrong = (batch.decisions != batch.bits).any(1)
        return {"wrong": wrong, "energy": self.scale * batch.y[:, 0].abs().square()}


class Uniform(pt.Metric):
    def value(self, batch):
        return torch.rand(batch.size, generator=batch.generator)


def outage(h, noise_var, level: float = 1.0, invert: bool = False, unannotated=False):
    return (snr(h, noise_var) < level) ^ invert ^ unannotated
