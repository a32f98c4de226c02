"""The keys that belong to no part. Each is declared here once, with all that is known of it."""

import difflib
from collections.abc import Collection
from typing import Any, Literal, NamedTuple

from paim_torch.config.dotted import section_of, under
from paim_torch.config.lists.impairments import built_in_impairments
from paim_torch.config.lists.metrics import argument_keys, built_in_metrics
from paim_torch.config.plotting.look import Look
from paim_torch.learning.settings import Training
from paim_torch.modulation.scheme import Scheme
from paim_torch.placement.objective import TARGET_BER
from paim_torch.simulation.setup import DEFAULT_TARGETS, EstimatorName, Precision
from paim_torch.statistics.stopping import Stop
from paim_torch.support.errors import InputError
from paim_torch.support.parts.arguments import argument_meanings, arguments_of
from paim_torch.support.parts.catalogue import metric_summaries


class Key(NamedTuple):
    """One key's type, default and meaning, and what depends on it."""

    kind: Any
    default: Any
    #: A sentence or two of Markdown, for the table of keys.
    meaning: str
    #: False if stored error counts stay valid when it changes, so that a run can go on from them.
    counts: bool = True
    #: It does nothing unless one of these keys is set.
    needs: tuple[str, ...] = ()


def _uncounted(kind: Any, default: Any, meaning: str, *needs: str) -> Key:
    """Declare a key that the error counts do not depend on."""
    return Key(kind, default, meaning, counts=False, needs=needs)


def _fields(section: str, factory: Any, **terms: Any) -> dict[str, Key]:
    """Declare a key for each argument of a class."""
    meanings = argument_meanings(factory)
    return {
        f"{section}.{name}": Key(p.annotation, p.default, meanings.get(name, ""), **terms)
        for name, p in arguments_of(factory).named.items()
    }


def _metric_keys() -> dict[str, Key]:
    """Declare the built-in metrics' keys. The error counts depend on none of them."""
    keys = {}
    for name, kind in built_in_metrics().items():
        keys[name] = _uncounted(bool, False, metric_summaries()[name])
        arguments = _fields(name, kind, counts=False, needs=(name,))
        for argument, key in argument_keys(name).items():
            keys[key] = arguments[f"{name}.{argument}"]
    return keys


def _impairment_keys() -> dict[str, Key]:
    """Declare the built-in impairments' keys. An impairment is off while its first key is null."""
    keys = {}
    for section, kind in built_in_impairments().items():
        (switch, first), *others = _fields(section, kind).items()
        keys[switch] = first._replace(kind=first.kind | None, default=None)
        keys |= {name: key._replace(needs=(switch,)) for name, key in others}
    return keys


def _training_keys() -> dict[str, Key]:
    """Declare the `train.*` keys. Those that leave the examples alone may change on resuming."""
    keys = _fields("train", Training)
    keys["train.power_dbm"] = keys["train.power_dbm"]._replace(kind=Any)  # it may be a range
    free = "enabled", "learning_rate", "validation_batches", "patience", "workers", "resume_from"
    for name in free:
        keys[f"train.{name}"] = keys[f"train.{name}"]._replace(counts=False)
    return keys


KEYS: dict[str, Key] = {
    **_fields("scheme", Scheme),
    "scheme.learned": Key(
        bool, False, "Train the symbol of every word, starting from this scheme."
    ),
    "scheme.checkpoint": Key(str | None, None, "The file of a learned scheme."),
    "scheme.target_ber": Key(
        float,
        TARGET_BER,
        "The BER whose power a learned scheme minimises, unless it is trained jointly.",
        needs=("scheme.learned",),
    ),
    "channel.n_r": Key(int, 2, "Receive antennas."),
    "power_dbm": _uncounted(  # each power has counts of its own
        Any,
        "0:5:30",
        "The total transmit power: a number, a list, `start:step:stop` with the stop included, or "
        "`auto`, which finds the powers from the BER.",
    ),
    "ebn0_db": _uncounted(Any, None, "Eb/N0 in place of `power_dbm`, and in the same forms."),
    "noise_dbm": Key(
        float | None,
        None,
        "The noise at each antenna; by default -90, or 0 for `rayleigh`, `ofdm` and `awgn`.",
    ),
    "estimator": Key(
        EstimatorName,
        "plain",
        "How the BER is estimated: by `plain` Monte Carlo, or by `importance` sampling.",
        needs=("ber",),
    ),
    "symbols_per_draw": Key(
        int | Literal["auto"],
        1,
        "The number of channel uses that share one draw of the channel, and so one precoder. With "
        "`auto`, the run chooses that number, which is the default under `power_dbm=auto`.",
        needs=("ber",),
    ),
    "csi.pilots": Key(int, 1, "Pilots for each position."),
    "csi.estimator": Key(
        str, "least_squares", "`least_squares`, `bayes`, `neural`, or your own `module.Class`."
    ),
    **_impairment_keys(),
    "impairments": Key(
        list[Any] | None, [], "Your own impairments, each as `module.function` or `module.Class`."
    ),
    "held_out": Key(
        bool, False, "On a channel file, use only the test set, which training never sees."
    ),
    **_fields("stop", Stop, counts=False, needs=("ber",)),
    "seed": Key(int, 0, "Curves with one seed and the same sizes see the same draws."),
    "device": Key(
        str,
        "auto",
        "A torch device. `auto` is CUDA if the curve has a network and there is a GPU, and is "
        "otherwise the CPU. A device without complex double precision, such as `mps`, is refused.",
    ),
    "precision": Key(Precision, "single", "The arithmetic is in `single` or `double` precision."),
    "ber": _uncounted(bool, True, "False skips the error count, and leaves the other results."),
    **_metric_keys(),
    "metrics": _uncounted(
        list[Any] | None, [], "Your own results, each as `module.function` or `module.Class`."
    ),
    "metrics_draws": _uncounted(
        int | None,
        None,
        "The number of draws for each of your `metrics`. By default each metric chooses.",
        "metrics",
    ),
    "complexity": _uncounted(
        bool,
        False,
        "Add the time per decision, and the complexity formulas of Yang and others.",
        "ber",
    ),
    "label": _uncounted(
        str | None,
        None,
        "The curve's name. By default it says how the curve differs from the others.",
    ),
    "panel": _uncounted(
        str | None,
        None,
        "The title of the curve's panel. Curves with the same title share a panel.",
    ),
    "baseline": _uncounted(
        str | None,
        None,
        "The label of the curve that gains are measured against; by default the first curve of the "
        "panel.",
        "ber",
    ),
    "target_ber": _uncounted(
        tuple[float, ...],
        list(DEFAULT_TARGETS),
        "The BER at which gains are measured, and down to which `power_dbm=auto` goes. It may be a "
        "list.",
        "ber",
    ),
    "plot.x": _uncounted(
        str,
        "power_dbm",
        "The key on the x axis, which is `ebn0_db` if that is given. Curves that differ only in "
        "it become one line.",
    ),
    "plot.y": _uncounted(
        tuple[str, ...] | None,
        ["ber"],
        "The columns that the main figure shows, or `needed_power_dbm`. With `ber=false` the "
        "default is the first result.",
    ),
    "plot.map_y": _uncounted(str | None, None, "A second key, which makes the figure a heat map."),
    "plot.min_ber": _uncounted(
        float | None, None, "The axis of `ber` or `ser` does not go below this value.", "ber"
    ),
    "plot.figure": _uncounted(
        str, "ber", "The file name of the curve's figure. Curves with the same name share a figure."
    ),
    **_fields("plot", Look, counts=False),
    "export.path": _uncounted(
        str | None, None, "Also write draws of the channel to this `.npy`, `.npz` or `.mat` file."
    ),
    "export.draws": _uncounted(
        int, 10_000, "The number of draws to write to `export.path`.", "export.path"
    ),
    "export.mat_version": _uncounted(
        str, "5", "The version of an exported `.mat` file: 5, or 7.3 for HDF5.", "export.path"
    ),
    **_training_keys(),
}
KEY_DEFAULTS = {key: entry.default for key, entry in KEYS.items()}
#: Sections that are no part of the link, so that the counts depend on none of their keys.
UNCOUNTED_SECTIONS = ("executor", "trainer")
#: Keys of the whole run, which no curve can set.
RUN_KEYS = {
    "curves": Key(list[Any] | None, None, "The list of curves, each with its own keys."),
    "parts": Key(
        tuple[str, ...] | None, None, "Names of several experiments to run together in one folder."
    ),
    "claims": Key(bool, False, "Write `claims.csv`, for the experiments of the paper."),
}
#: Advice for keys that users often try, where the nearest spelling would be a wrong suggestion.
MISTAKEN_KEYS = dict.fromkeys(
    ("code.rate", "code.r", "code.coderate", "code.code_rate", "code_rate", "coderate"),
    "the rate is code.k / code.n, so set those, as in code.k=512 code.n=1024",
) | dict.fromkeys(
    ("snr", "snr_db", "snr_dB", "esn0_db"),
    "set power_dbm, which is the SNR in dB on channel=rayleigh, awgn and ofdm, or set ebn0_db",
)
MISTAKEN_KEYS |= dict.fromkeys(
    ("bler", "fer"),
    "a curve with a code, such as code=ldpc, always gives the block error rate as the column fer",
)
# Users easily confuse the sections within each of these groups.
_RELATED = (
    {"scheme", "channel", "placement", "csi", "access"},
    {"train", "trainer", "network", "detector"},
)


def closest_key(key: str, known: Collection[str]) -> str | None:
    """Return the key that a misspelt or misplaced one probably stands for."""
    section, _, name = key.lower().rpartition(".")
    sections = {section_of(other) for other in known if "." in other}

    def nearby(other: str) -> bool:
        related = any({section, section_of(other)} <= group for group in _RELATED)
        return (
            related or "." not in other or section not in sections or section_of(other) == section
        )

    same_name = [k for k in known if k.rpartition(".")[2] == name and nearby(k)]
    if same_name:
        return same_name[0]
    if section in sections:
        close = difflib.get_close_matches(name, under(section, dict.fromkeys(known)), 1)
        return f"{section}.{close[0]}" if close else None
    return next(iter(difflib.get_close_matches(key.lower(), known, 1)), None)


def unknown_key(key: str, known: Collection[str]) -> InputError:
    if members := under(key, dict.fromkeys(known)):
        return InputError(f"{key} is a section; set its keys: {', '.join(members)}")
    if close := closest_key(key, [*known, *RUN_KEYS, "sweep"]):
        return InputError(f"{key} is not a config key; did you mean {close}?")
    if members := under(section_of(key), dict.fromkeys(known)):
        return InputError(f"{key} is not a config key; {section_of(key)} has {', '.join(members)}")
    return InputError(f"{key} is not a config key; `python -m paim_torch keys` lists them")
