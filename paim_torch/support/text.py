"""Read text as people type it, and as editors and spreadsheets save it."""

import codecs
import re

from paim_torch.support.errors import InputError


def decode(data: bytes, place: str = "") -> str:
    """Return UTF-8, UTF-16 or UTF-32 `data` as text with plain newlines.

    `place` goes before the line number in a refusal.
    """
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{place}line {line}: not {encoding} text; save it as UTF-8") from None
    lines = re.split(r"\r*\n|\r", text.lstrip("\ufeff").rstrip("\x1a"))
    return "\n".join(line.rstrip() for line in lines) + "\n"


def _encoding(data: bytes) -> str:
    """Read the byte-order mark, or else see where an ASCII first character has its zeros."""
    for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        zeros = [byte == 0 for byte in "a".encode(name)]
        has_mark = data.startswith(codecs.encode("\ufeff", name))
        if has_mark or zeros == [byte == 0 for byte in data[: len(zeros)]]:
            return name
    return "utf-8"


def is_auto(value: object) -> bool:
    """Whether a key's value is `auto`, which leaves the choice to the run."""
    return isinstance(value, str) and value.strip().lower() == "auto"


def snake_case(name: str) -> str:
    """Write a class's name as a key or a column has it.

    >>> snake_case("MaxMin"), snake_case("WMMSE")
    ('max_min', 'wmmse')
    """
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", name).lower()
