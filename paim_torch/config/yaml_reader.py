"""Read a YAML file as people save it, and name the line of whatever could be misread.

Scalars follow YAML 1.2, so `1e6` is a number, `010` is ten and `10:5:40` is text.
"""

import json
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NoReturn

import yaml

from paim_torch.config.dotted import LABELS, PATHS
from paim_torch.support import limits
from paim_torch.support.errors import InputError
from paim_torch.support.parts.catalogue import SECTIONS
from paim_torch.support.text import decode

_NULLS = ("", "~", "null")
_INTEGER = re.compile(r"[-+]?[0-9][0-9_]{0,40}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_COMMA_NUMBER = re.compile(r"(?=.*\d,\d)[-+\d.,:;eE ]+")
_COMMA_ADVICE = (
    "has a decimal comma or a thousands separator; write 2.5 or 1e6, and lists as [1, 2]"
)
_ODD_SPACES = "\xa0\u2002\u2003\u2007\u2009\u200a\u200b\u202f\u2060\u3000\ufeff"
_TEXT_BEGINS = re.compile(rf"[\"'#]|\b({'|'.join(LABELS + PATHS)}):\s")
_DEEPEST = 32
_Dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_SWEEPER = ("hydra", "sweeper", "params")  # its entries are overrides, in Hydra's own grammar


def read_yaml(path: Path) -> dict[str, Any]:
    return parse_yaml(read_text(path), path)


def write_yaml(tree: Mapping[str, Any]) -> str:
    """Write text that `parse_yaml` reads back. Going through JSON leaves no aliases or tuples."""
    return str(
        yaml.dump(json.loads(json.dumps(tree)), Dumper=_Dumper, sort_keys=False, allow_unicode=True)
    )


def read_text(path: Path) -> str:
    """Return the file's text with plain newlines, from UTF-8, UTF-16 or UTF-32."""
    if path.stat().st_size > limits.CONFIG_BYTES:
        raise InputError(f"{path} is larger than the limit of {limits.CONFIG_BYTES} bytes")
    return decode(path.read_bytes(), f"{path}, ")


def escape_interpolation(text: str) -> str:
    """Keep OmegaConf from reading `${`."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def parse_yaml(text: str, path: Path) -> dict[str, Any]:
    """Read nested settings. Dotted keys are nested, and `detector: ml` becomes `detector.name`."""
    for number, line in enumerate(text.split("\n"), 1):
        if re.match(r"[ ]*[\t\xa0]\s*[^\s#]", line):
            problem = "indented with a tab or a no-break space; YAML needs plain spaces"
            raise InputError(f"{path}, line {number}: {problem}")
    text = "\n".join(map(_with_plain_spaces, text.split("\n")))
    try:
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        marks = [mark.line + 1 for mark in (error.context_mark, error.problem_mark) if mark]
        place = " to ".join(f"line {line}" for line in dict.fromkeys(marks))
        advice = "check the indentation, and quote text that holds ': ' or starts with a symbol"
        _refuse_odd_characters(text, path, [*marks, *(line - 1 for line in marks)])
        raise InputError(f"{path}, {place}: {error.problem}; {advice}") from None
    except yaml.reader.ReaderError as error:
        number = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}, line {number}: holds a control character") from None
    except RecursionError:
        raise InputError(f"{path}: nested more than {_DEEPEST} deep") from None
    tree = None if root is None else _Converter(path).convert(root, ())
    if not isinstance(tree, dict | None):
        _refuse_odd_characters(text, path, range(1, text.count("\n") + 1))
        raise InputError(f"{path} must hold 'key: value' lines")
    return tree or {}


def _with_plain_spaces(line: str) -> str:
    """Replace the odd spaces that web pages put around YAML's punctuation, but none in text."""
    text = _TEXT_BEGINS.search(line)
    end = text.end() if text else len(line)
    around = rf"(?<=[-:,\[{{])[{_ODD_SPACES}]+|[{_ODD_SPACES}]+(?=:| *#)"
    return re.sub(around, " ", line[:end]) + line[end:]


def _refuse_odd_characters(text: str, path: Path, numbers: Iterable[int]) -> None:
    """Blame such a character for a failure, if one of these lines has it."""
    lines = dict(enumerate(text.split("\n"), 1))
    for number in numbers:
        if problem := _odd_character(lines.get(number, "")):
            raise InputError(f"{path}, line {number}: {problem}")


def _odd_character(text: str) -> str:
    """Describe the first character that is invisible or only looks like a colon, if any is."""
    for character in text:
        if character in _ODD_SPACES + "\N{FULLWIDTH COLON}":
            name = unicodedata.name(character).lower()
            return f"holds a {name} (U+{ord(character):04X}); delete it, or type it again"
    return ""


class _Converter:
    def __init__(self, path: Path) -> None:
        self.path, self.values = path, 0

    def fail(self, node: yaml.Node, problem: str) -> NoReturn:
        raise InputError(f"{self.path}, line {node.start_mark.line + 1}: {problem}")

    def convert(self, node: yaml.Node, keys: tuple[str, ...], depth: int = 0) -> Any:
        self.values += 1  # aliases count each time, since they can multiply without end
        if self.values > limits.CONFIG_VALUES or depth > _DEEPEST:
            self.fail(node, f"past the limit of {limits.CONFIG_VALUES} values, {_DEEPEST} deep")
        if isinstance(node, yaml.ScalarNode):
            return self._scalar(node, keys)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, keys, depth)
        self._check_commas(node, keys)
        return [self.convert(item, keys, depth + 1) for item in node.value]

    def _scalar(self, node: yaml.ScalarNode, keys: tuple[str, ...]) -> Any:
        text, last, plain = node.value, keys[-1] if keys else "", not node.style
        if plain and text.lower() in _NULLS:
            return None
        if keys[:3] == _SWEEPER:
            return text
        if last in LABELS:
            return escape_interpolation(text)
        if last in PATHS:
            return text
        text = text.strip(_ODD_SPACES) if plain else text
        if plain and text.lower() in ("true", "false"):
            return text.lower() == "true"
        if _COMMA_NUMBER.fullmatch(text):
            self.fail(node, f"{'.'.join(keys)}: {text} {_COMMA_ADVICE}")
        if plain and _INTEGER.fullmatch(text):
            return int(text.replace("_", ""))
        return float(text) if plain and _FLOAT.fullmatch(text) else text

    def _check_commas(self, node: yaml.Node, keys: tuple[str, ...]) -> None:
        """`[0, 2,5, 5]` spaces its separators, so the comma without a space is a decimal one."""
        pairs = list(zip(node.value, node.value[1:], strict=False))
        if any(b.start_mark.index - a.end_mark.index > 1 for a, b in pairs):
            for a, b in pairs:
                self._check_split_number(a, b, keys)

    def _check_split_number(self, a: yaml.Node, b: yaml.Node, keys: tuple[str, ...]) -> None:
        touching = b.start_mark.index - a.end_mark.index == 1
        if touching and all(_INTEGER.fullmatch(str(node.value)) for node in (a, b)):
            self.fail(a, f"{'.'.join(keys)}: {a.value},{b.value} {_COMMA_ADVICE}")

    def _mapping(self, node: yaml.MappingNode, keys: tuple[str, ...], depth: int) -> Any:
        tree: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        lines: dict[str, int] = {}
        previous: yaml.Node | None = None
        for key, child in node.value:
            if not isinstance(key, yaml.ScalarNode):
                self.fail(key, "a key must be a name; quote text that starts with '{' or '['")
            if previous is not None:
                self._check_split_number(previous, key, (*keys, list(lines)[-1]))
            name, previous = key.value, child
            if problem := _odd_character(name):
                self.fail(key, problem)
            if name in lines:
                self.fail(key, f"duplicate key {name}, first given on line {lines[name]}")
            lines[name] = key.start_mark.line + 1
            if name == "<<":
                sources = self.convert(child, keys, depth + 1)
                for source in reversed(sources) if isinstance(sources, list) else [sources]:
                    if not isinstance(source, dict):
                        self.fail(key, "<< must refer to a mapping")
                    inherited = _merged(inherited, source)
                continue
            parts = [name] if keys[:1] == ("defaults",) or keys == _SWEEPER else name.split(".")
            value = self.convert(child, (*keys, *parts), depth + 1)
            own = [part for part in (*keys, *parts) if part not in ("curves", "sweep")]
            if len(own) == 1 and own[0] in SECTIONS and not isinstance(value, dict):
                value = {"name": value}
            for part in reversed(parts):
                value = {part: value}
            self._insert(tree, value, key)
        return _merged(inherited, tree)

    def _insert(self, tree: dict[str, Any], branch: dict[str, Any], key: yaml.Node) -> None:
        for name, value in branch.items():
            if name not in tree:
                tree[name] = value
            elif isinstance(value, dict) and isinstance(tree[name], dict):
                self._insert(tree[name], value, key)
            else:
                self.fail(key, f"duplicate key: {key.value} sets {name} a second time")


def _merged(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    merged = below | above
    for name in below.keys() & above.keys():
        if isinstance(below[name], dict) and isinstance(above[name], dict):
            merged[name] = _merged(below[name], above[name])
    return merged
