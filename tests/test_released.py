"""What was released stays. The first release wrote every result in `fixtures/released_v1`."""

import json
import shutil
from pathlib import Path

import pytest
import torch
from helpers import FIXTURES, gaussian, read_csv, seeded, transmit
from signatures import public_api

import paim_torch as pt
from paim_torch.config.settings import Settings
from paim_torch.support.parts.arguments import plain

pytestmark = pytest.mark.usefixtures("undrawn")

RELEASED = FIXTURES / "released_v1"
PUBLIC_API = FIXTURES / "public_api.json"
SPREAD = ("--config-dir=.", "+experiment=spread")


@pytest.fixture
def study(workdir):
    shutil.copytree(RELEASED, workdir, dirs_exist_ok=True)
    shutil.copy(FIXTURES / "checkpoint_v1.ckpt", workdir)


def assert_as_released(folder, but=()):
    rows = zip(
        read_csv(f"{folder}/results.csv"), read_csv(RELEASED / "run/results.csv"), strict=True
    )
    for new, old in (pair for pair in rows if pair[1]["curve"] not in but):
        for column, value in old.items():
            if old["curve"] == "bosd" and column.endswith("_per_decision"):
                # Work describes the search that ran, which may change so long as it costs no more.
                assert 0 < float(new["flops_per_decision"]) <= float(old["flops_per_decision"])
            elif new[column] != value:
                # Rounding varies with the compiler, and tips a few of a search's pruning tests.
                within = 1e-2 if column.endswith("_per_decision") else 1e-5
                assert float(new[column]) == pytest.approx(float(value), rel=within), (old, column)


def test_counts_and_columns(cli, study):
    cli(*SPREAD, "hydra.run.dir=fresh")
    assert_as_released("fresh", but=["trained"])  # training amplifies rounding


@pytest.mark.parametrize("saved", [False, True])
def test_the_stored_run_continues(cli, study, saved):
    if saved:
        shutil.copy("run/config.yaml", "experiment/spread.yaml")
    text = cli(*SPREAD, "hydra.run.dir=run")
    assert "epoch" not in text and "has changed" not in text
    assert_as_released("run")
    assert len(json.loads(Path("run/run.json").read_text())["curves"]) == 22


def test_nothing_is_public_by_accident():
    """A new name or member needs an underscore, or else a line in the list of those that stay."""
    assert public_api().keys() <= json.loads(PUBLIC_API.read_text()).keys()


@pytest.mark.parametrize("listed", [RELEASED / "api.json", PUBLIC_API], ids=["first", "all"])
def test_signatures(listed):
    today = public_api()
    for name, released in json.loads(listed.read_text()).items():
        assert name in today
        if released and not any(kind.startswith("VAR") for _, kind, _ in today[name]):
            positional = [p for p in released if p[1] != "KEYWORD_ONLY"]
            # An argument that was required may have gained a default.
            now = [[*p[:2], None] if [*p[:2], None] in released else p for p in today[name]]
            assert now[: len(positional)] == positional, name
            assert all(p in now for p in released), name
            assert all(p in released or p[2] is not None for p in now), name


def test_config_keys_keep_their_defaults():
    users = {"path": "file", "variable": "file", "draw_axis": "file", "checkpoint": "neural"}
    users |= {"pilots": "pilots", "address": "dask", "workers": "dask"}
    for key, default in json.loads((RELEASED / "keys.json").read_text()).items():
        section, _, name = key.partition(".")
        part = {"precoder": "riemannian", "detector": "bosd"}.get(section) if name else None
        part = users.get(name, part) if section not in ("export", "train") else None
        chosen = {section: part} if part else {}
        if key != "channel.path":  # it has no default
            spelt_out = Settings(chosen | {key: default})
            spelt_out.check_keys([])
            assert plain(spelt_out.resolved) == plain(Settings(chosen).resolved), key


def test_undocumented_members_stay_too():
    for name, members in json.loads((FIXTURES / "released_members.json").read_text()).items():
        assert set(members.split()) <= set(dir(getattr(pt, name))), name


@pytest.mark.parametrize("kind", [pt.ML, pt.BOSD, pt.LMMSE])
def test_a_detectors_old_names_work_and_warn(kind):
    scheme = pt.Scheme(n_t=2, m=4)
    detector, h = kind(scheme), gaussian(8, 2, 2, generator=seeded())
    bits, y = transmit(scheme, h, 0.0, seeded(1))
    with pytest.deprecated_call():
        assert detector.unchanged
        looks = detector.decide_looks(torch.stack([y, y]), h)
        assert [scheme.tables.unpack(words).tolist() for words, _ in looks] == [bits.tolist()] * 2
        detector.register_forward_hook(lambda *_: None)
        assert not detector.unchanged


def test_a_header_still_takes_a_recipe():
    detector = pt.NeuralDetector.load(FIXTURES / "checkpoint_v1.ckpt")
    with pytest.deprecated_call():
        header = detector.header(detector.recipe)
    assert header["role"] == "detector" and header == detector.header().stored()
