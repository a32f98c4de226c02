"""Every key can be swept, and no swept key overwrites a result."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import FIXTURES, read_csv

import paim_torch as pt
from paim_torch.config.keys import KEYS
from paim_torch.config.parts import OFFERED, built_ins
from paim_torch.support.parts.catalogue import SECTIONS

BASE = {"power_dbm": 10, "stop.max_trials": 16}
FEW_DRAWS = {key: 8 for key in KEYS if key.endswith("_draws") and key != "metrics_draws"}
TRAINING = {"train.enabled": True, "trainer.max_epochs": 0, "detector": "neural"}
TRAINING |= {"train.validation_batches": 1}
SHORT_SEARCH = {"placement.starts": 2, "placement.max_iterations": 2}
ONE_BEAM = {"scheme.n_t": 1, "channel.n_r": 1}
#: The other value of each key that has no obvious one.
OTHER = {
    **{"scheme.modulation": "psk", "scheme.pattern_table": "balanced", "scheme.table_size": 2},
    **{
        "scheme.coupling": 0.5,
        "scheme.kind": "qsm",
        "scheme.activation": [[1, 0, 0, 0], [0, 1, 1, 0]],
    },
    **{"power_dbm": 5, "ebn0_db": 100, "noise_dbm": -80, "estimator": "importance"},
    **{"csi.estimator": "bayes", "stop.errors": 5, "stop.max_seconds": 99, "stop.ber_floor": 0.1},
    **{"device": "cpu", "precision": "double", "metrics": ["own.gain"], "metrics_draws": 8},
    **{"label": "a", "panel": "b", "baseline": "first", "target_ber": [0.1], "plot.x": "ebn0_db"},
    **{
        "plot.y": ["index_ber"],
        "plot.min_ber": 1e-3,
        "plot.figure": "other",
        "plot.style": ["ieee"],
    },
    **{"plot.formats": ["svg"], "plot.width_in": 4, "plot.height_in": 4, "plot.legend": "below"},
    **{"plot.x_label": "x", "plot.y_label": "y", "plot.x_lim": [0, 20], "plot.y_lim": [1e-3, 1]},
    **{"export.path": "out.npy", "export.mat_version": "7.3", "train.power_dbm": [0, 5]},
    **{"channel": "room", "placement": "centre", "detector": "lmmse", "precoder": "riemannian"},
    **{"csi": "pilots", "code": "ldpc", "network": "plain", "channel.los": "always"},
    **{"channel.los_phase": "geometric", "channel.large_scale": "frozen", "channel.room_m": [8, 8]},
    **{"channel.rx_position_m": [3, 4, 1], "channel.draw_axis": "first", "channel.variable": "H"},
    **{"channel.axes": ["draws", "rx", "tx"], "detector.backend": "torch", "detector.clip": 9},
    **{
        "precoder.weights": "per_position",
        "precoder.backend": "torch",
        "placement.backend": "torch",
    },
    **{"precoder.objective": "own.cost", "placement.objective": "own.cost", "csi.width": 4},
    **{"csi.network": "paim_torch.learning.networks.estimator.EstimatorNetwork", "csi.layers": 1},
    **{"detector.checkpoint": str(FIXTURES / "checkpoint_v1.ckpt"), "channel.path": "copy.npz"},
    **{"placement.x_m": [1, 2, 3, 5], "plot.map_y": "seed", "csi.checkpoint": "absent.ckpt"},
    **{"train.resume_from": "absent.ckpt", "executor": "dask", "executor.address": "nowhere"},
    **{"channel.blockage_exponent": 2, "code.n": 640},
    **{"placement.checkpoint": "absent.ckpt", "precoder.checkpoint": "absent.ckpt"},
    **{"channel.user_areas_m": [[1, 2, 1, 2]], "access": "mrt", "access.shares": [1.0]},
    **{"access.power_control": "max_min", "access.receiver": "mmse"},
    **{"scheme.checkpoint": str(FIXTURES / "checkpoint_v4_joint.ckpt"), "scheme.target_ber": 0.01},
    "scheme.symbol_table": list(range(1, 17)),
    **{"impulses.rate": 0.1, "impairments": ["own.turn"]},
    "placement.network": "paim_torch.learning.networks.transmitter.PlacementNetwork",
    "precoder.network": "paim_torch.learning.networks.transmitter.PrecoderNetwork",
}
OWN = "def gain(h, noise_var): return h.abs().mean((1, 2))\ncost = gain"
OWN += "\ndef turn(y, noise_var, generator): return 1j * y"


def cases():
    """Yield each key with its default, and the settings under which it acts."""
    for key, entry in KEYS.items():
        needed = dict.fromkeys(entry.needs, True) | {k: OTHER[k] for k in entry.needs if k in OTHER}
        needed |= TRAINING if key.startswith("train.") else {}
        if key in ("scheme.learned", "scheme.target_ber"):
            needed |= {"train.enabled": True, "trainer.max_epochs": 0}
        needed |= {"csi": "pilots"} if key.startswith("csi.") else {}
        needed |= {"channel": "rayleigh"} if key == "csi.doppler" else {}
        yield key, entry.default, needed | ({"rate": True} if key == "ber" else {})
    seen = set(KEYS)
    for section, default in SECTIONS.items():
        trained = TRAINING if section == "network" else {}
        yield section, default, ONE_BEAM if section == "access" else trained
        for part in built_ins(section):
            chosen = (
                trained
                | {section: part.name}
                | ({"train.enabled": True, "trainer.max_epochs": 0} if part.trainable else {})
            )
            chosen |= {"csi.estimator": "neural"} if section == "csi" and part.trainable else {}
            chosen |= {"channel.path": "h.npz"} if part.name == "file" else {}
            chosen |= {"channel.taps": 4} if part.name == "ofdm" else {}
            chosen |= ONE_BEAM if section == "access" else {}
            # Outdoors, one search takes seconds.
            chosen |= {"channel": "room"} if section == "placement" else {}
            chosen |= SHORT_SEARCH if part.name == "optimised" else {}
            for key in sorted({f"{section}.{name}" for name in part.kinds.keys() - OFFERED} - seen):
                seen.add(key)
                yield key, part.defaults.get(key), chosen


def other_value(key, default):
    if key in OTHER:
        return OTHER[key]
    if isinstance(default, bool):
        return not default
    if isinstance(default, int):
        return default // 2 if default > 2 else default + 1
    return 0.9 * default if default else 0.5 if default == 0 else 1


def typed(value):
    """Write a value for the command line. Text is quoted, so that `0:5:30` stays one item."""
    return json.dumps(value, separators=",:")


CASES = {key: (default, needed) for key, default, needed in cases()}
#: These pairs of curves cannot share a run, and the message must say why.
REFUSED = {
    *("executor", "executor.address", "executor.workers", "held_out", "baseline", "plot.map_y"),
    *("train.enabled", "train.resume_from", "detector.checkpoint", "csi.checkpoint"),
    *("channel.path", "placement.x_m", "placement.checkpoint", "precoder.checkpoint"),
}


@pytest.mark.parametrize("key", CASES)
def test_a_key_is_swept_over_its_default_and_another_value(cli, request, key):
    default, needed = CASES[key]
    if key.startswith("code"):
        pytest.importorskip("sionna")
    if key == "channel.n_users":
        needed = ONE_BEAM | {"channel": "rayleigh", "access": "mmse", "scheme.n_wg": 2}
    if key == "channel.bandwidth_hz":
        needed = needed | ONE_BEAM
    Path("own.py").write_text(OWN)
    for name in ("h.npz", "copy.npz"):
        np.savez(name, H=np.random.default_rng(0).normal(size=(5, 2, 4)) * 1e-4)
    if not key.startswith("plot.") and key not in ("noise_dbm", "rate", "ber"):
        request.getfixturevalue("undrawn")
    values = [default, other_value(key, default)]
    if key == "stop.max_trials" or key in FEW_DRAWS:
        values[0] = min(default, 64)
    fixed = BASE | {
        k: v for k, v in FEW_DRAWS.items() if k.removesuffix("_draws") in (key, *needed)
    }
    fixed |= needed | ({"stop.max_trials": 600} if key.startswith("code") else {})
    fixed = {k: v for k, v in fixed.items() if k != key and (k, key) != ("power_dbm", "ebn0_db")}
    run = [f"{k}={typed(v)}" for k, v in (fixed | {f"sweep.{key}": values}).items()]
    text = cli(*run, "hydra.run.dir=run", code=2 if key in REFUSED else 0)
    if key in REFUSED:
        assert key.rpartition(".")[2] in text
        return
    first = read_csv("run/results.csv")
    curves = pt.load_results("run")
    assert len(curves) == 2 and all(
        math.isfinite(r["noise_dbm"]) for c in curves.values() for r in c
    )
    if key in ("noise_dbm", "ber", "complexity", *(k.removesuffix("_draws") for k in FEW_DRAWS)):
        cli(*run, "hydra.run.dir=run")
        cli("plot", "run")
        assert read_csv("run/results.csv") == first


def test_a_swept_switch_keeps_its_own_column(cli):
    cli(
        "power_dbm=10",
        "stop.max_trials=16",
        "rate_draws=64",
        "sweep.rate=[false,true]",
        "hydra.run.dir=run",
    )
    rows = read_csv("run/results.csv")
    assert [row["sweep.rate"] for row in rows] == ["False", "True"]
    scheme = pt.Scheme()
    expected = pt.ergodic_rate(scheme, pt.PinchingChannel(scheme), 10, draws=64).rate.item()
    assert rows[0]["rate"] == "nan" and float(rows[1]["rate"]) == expected
