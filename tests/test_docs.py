"""The docs' examples run, and their tables say what the code does."""

import re
import shlex
from pathlib import Path

import pytest
import tables
import yaml
from helpers import NOTEBOOKS, ROOT
from markdown.extensions.toc import slugify
from processes import command

from paim_torch.config.keys import KEYS, RUN_KEYS
from paim_torch.config.parts import OFFERED, built_ins
from paim_torch.config.values import coerce
from paim_torch.support import limits
from paim_torch.support.parts.catalogue import SECTIONS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These have tests of their own, and are the slowest.
TESTED_ELSEWHERE = tuple(
    f"+experiment={n}"
    for n in (
        *("paper", "neural_baselines", "pilots", "coverage", "placement", "schemes", "coded"),
        *("learned_transmitter", "mimo_detectors", "massive_sm", "users", "impairments"),
        *("beams", "bandwidth", "uplink", "end_to_end", "ofdm_im", "room", "precoding"),
    )
)


def shortened(arguments):
    if arguments[0] in ("plot", "keys"):
        return arguments
    training = ["trainer.max_epochs=1", "train.steps_per_epoch=2", "train.validation_batches=1"]
    few = ["stop.max_trials=256", "bound_draws=64", "required_power_draws=64", "placement.starts=2"]
    few += ["rate_draws=64", "metrics_draws=64", "delay_spread_draws=64"]
    search = ["placement.max_iterations=5", "placement.sweeps=1", "placement.candidates=16"]
    return [*arguments, *few, *search, *training]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(cli, page):
    text = page.read_text("utf-8")
    if "code=ldpc" in text:
        pytest.importorskip("sionna")
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if named := re.match(r"# (\S+\.(py|yaml))\n", code):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(code, {})
        elif language == "sh":
            for line in re.findall(r"^python -m paim_torch (.*)", code.replace("\\\n", ""), re.M):
                arguments = shortened(shlex.split(line, comments=True))
                if "runs/phases" in line and "checkpoint=" not in line:  # as a user's own process
                    command(*arguments).finish()
                elif not line.startswith(TESTED_ELSEWHERE):
                    cli(*arguments)


def test_commands_fit_their_box_on_the_site():
    blocks = [b for p in PAGES for b in re.findall(r"```sh\n(.*?)```", p.read_text("utf-8"), re.S)]
    assert blocks and not [line for b in blocks for line in b.splitlines() if len(line) > 80]


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.name)
def test_links_hold_in_the_repository(page):
    text = page.read_text("utf-8")
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [slugify(heading, "-") for heading in headings]


def shipped_keys():
    """Each key's type, and its default in each part that has it."""
    keys = {key: (entry.kind, [entry.default]) for key, entry in (KEYS | RUN_KEYS).items()}
    for section, name in SECTIONS.items():
        keys[section] = str, [name]
        for part in built_ins(section):
            for argument in part.kinds.keys() - OFFERED:
                key, kind = f"{section}.{argument}", part.kinds[argument] | None
                keys.setdefault(key, (kind, []))[1].append(part.defaults.get(key))
    return keys


def on_the_site(page):
    return tables.refreshed((ROOT / "docs" / page).read_text("utf-8"))


@pytest.mark.parametrize("page", ["config.md", "limits.md", "python.md"])
def test_the_tables_are_current(page):
    assert (ROOT / "docs" / page).read_text("utf-8") == on_the_site(page), "run: make tables"


def test_every_key_is_listed_with_its_default_and_a_meaning():
    listed, row = {}, r"^\| `([\w.]+)` \| (.*?) \| (.*) \|$"
    for key, default, meaning in re.findall(row, on_the_site("config.md"), re.M):
        listed.setdefault(key, []).append(yaml.safe_load(default))
        assert meaning.partition(" *For ")[0].endswith("."), key
    families = {"sweep.KEY", "SECTION._target_", "trainer.NAME", "hydra.run.dir"}
    assert listed.keys() - families == shipped_keys().keys()
    for key, (kind, defaults) in shipped_keys().items():
        stated = {repr(coerce(key, kind, default)) for default in listed[key]}
        assert stated == {repr(coerce(key, kind, default)) for default in defaults}, key


def test_a_new_key_reaches_the_site_and_the_command(cli, monkeypatch):
    monkeypatch.setitem(KEYS, "fresh", KEYS["seed"]._replace(default=7, meaning="Brand new."))
    assert "| `fresh` | 7 | Brand new. |" in on_the_site("config.md")
    assert cli("keys", "BRAND") == "fresh=7\n    Brand new.\n"
    assert "channel.blockage=0  (for room, room_array)" in cli("keys")
    assert "no key mentions brand and room" in cli("keys", "brand", "room", code=2)


def test_every_limit_is_listed():
    rows = re.findall(r"\| ([\d,]+) \|$", on_the_site("limits.md"), re.M)
    names = [name for name in vars(limits) if name.isupper() and name != "CHUNK_BYTES"]
    assert [int(value.replace(",", "")) for value in rows] == [vars(limits)[n] for n in names]
