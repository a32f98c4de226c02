"""`${...}` sees the values of the curve that it is in."""

from pathlib import Path

import pytest

from paim_torch import InputError
from paim_torch.config.command import Command
from paim_torch.config.compose import make_plan

FOLLOWS = "channel: {n_r: '${scheme.n_t}'}\n"


def values(text, key, *overrides):
    Path("study.yaml").write_text(text)
    curves = make_plan(Command.parse(["study.yaml", *overrides])).curves
    return [curve.settings[key] for curve in curves]


@pytest.mark.parametrize(
    ("text", "key", "expected"),
    [
        (FOLLOWS + "sweep: {scheme.n_t: [2, 8]}", "channel.n_r", [2, 8]),
        (FOLLOWS + "sweep.scheme.n_t: 2:1:3", "channel.n_r", [2, 3]),
        (
            FOLLOWS + "curves: [{scheme.n_t: 8}, {label: a}, {channel.n_r: 1}]",
            "channel.n_r",
            [8, 4, 1],
        ),
        (FOLLOWS + "seed: ${channel.n_r}\nsweep.scheme.n_t: [2, 8]", "seed", [2, 8]),
        ("curves: [{seed: '${scheme.m}', sweep.scheme.m: [2, 8]}]", "seed", [2, 8]),
        ("curves: [{scheme: {n_t: 2, n_a: '${.n_t}'}}]", "scheme.n_a", [2]),
        ("seed: 7\ncurves: [{seed: '${seed}'}, {seed: '1${seed}'}]", "seed", [7, 17]),
        ("sweep: {scheme.n_t: [2, 8], seed: [1, '${scheme.n_t}']}", "seed", [1, 2, 1, 8]),
        ("power_dbm: [1, 2]\nsweep.seed: ${power_dbm}", "seed", [1, 2]),
        ("power_dbm: ['${seed}', 9]\nsweep.seed: [1, 2]", "power_dbm", [[1, 9], [2, 9]]),
        ("seed: ${csi.pilots}\ncsi: pilots\nsweep.csi.pilots: [3, 5]", "seed", [3, 5]),
        ("detector: ${panel}\nsweep.panel: [ml, ep]", "detector", ["ml", "ep"]),
        ("curves: [{stop: {errors: 5}}, {stop: '${curves[0].stop}'}]", "stop.errors", [5, 5]),
        ("export.path: ${hydra:job.name}${seed}\nsweep.seed: [1]", "export.path", ["paim_torch1"]),
        ("label: ${seed}", "label", ["${seed}"]),
    ],
)
def test_each_curve_resolves_its_own(workdir, text, key, expected):
    assert values(text, key) == expected


def test_the_command_line_and_group_files_follow_too(workdir):
    assert values("sweep.scheme.m: [2, 8]", "seed", "seed=${scheme.m}") == [2, 8]
    Path("channel").mkdir()
    Path("channel/square.yaml").write_text("name: rayleigh\nn_r: ${scheme.n_t}\n")
    assert values("curves: [{channel: square, sweep.scheme.n_t: [1, 8]}]", "channel.n_r") == [1, 8]


@pytest.mark.parametrize("text", ["seed: ${scheme.nope}", FOLLOWS + "scheme.n_t: ${channel.n_r}"])
def test_a_bad_reference_is_named(workdir, text):
    with pytest.raises(InputError, match=r"=\$\{.*cannot be resolved"):
        values(text, "seed")
