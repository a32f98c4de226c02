"""The docs' examples run, and their tables say what the code does."""

import re
import shlex
from pathlib import Path

import pytest
import yaml
from helpers import ROOT, finish, start

from paim_torch.config.keys import KEYS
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
        *("learned_transmitter", "mimo_detectors", "massive_sm", "users"),
    )
)


def shortened(arguments):
    if arguments[0] == "plot":
        return arguments
    training = ["trainer.max_epochs=1", "train.steps_per_epoch=2", "train.validation_batches=1"]
    return [*arguments, "stop.max_trials=256", "bound_draws=64", *training]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(cli, page):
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
                if "runs/mine" in line and "checkpoint=" not in line:  # as a user's own process
                    finish(start("-m", "paim_torch", *arguments))
                elif not line.startswith(TESTED_ELSEWHERE):
                    cli(*arguments)
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def shipped_keys():
    """Each key's type, and its default in each part that has it."""
    keys = {key: (entry.kind, [entry.default]) for key, entry in KEYS.items()}
    for section, name in SECTIONS.items():
        keys[section] = str, [name]
        for part in built_ins(section):
            for argument in part.kinds.keys() - OFFERED:
                key, kind = f"{section}.{argument}", part.kinds[argument] | None
                keys.setdefault(key, (kind, []))[1].append(part.defaults.get(key))
    return keys


def test_every_key_is_listed_with_its_default():
    text = (ROOT / "docs" / "config.md").read_text("utf-8")
    listed = dict(re.findall(r"^\| `([\w.]+)` \| (.*?) \| .* \|$", text, re.M))
    assert listed.keys() == shipped_keys().keys()
    for key, (kind, defaults) in shipped_keys().items():
        stated = [coerce(key, kind, yaml.safe_load(one)) for one in listed[key].split("; ")]
        assert sorted(map(repr, stated)) == sorted({repr(coerce(key, kind, d)) for d in defaults})


def test_every_limit_is_listed():
    text = (ROOT / "docs" / "performance.md").read_text("utf-8").partition("## Limits")[2]
    listed = [int(value.replace(",", "")) for value in re.findall(r"\| ([\d,]+) \|$", text, re.M)]
    names = [name for name in vars(limits) if name.isupper() and name != "CHUNK_BYTES"]
    assert listed == [getattr(limits, name) for name in names]
