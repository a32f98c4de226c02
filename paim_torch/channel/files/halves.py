"""Find the pairs of real arrays that are the two halves of one complex array."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from paim_torch.channel.files.arrays import Stored
from paim_torch.support.errors import InputError

# Each pattern finds the word for the first half in a name, and lists those for the second.
_CARTESIAN = {
    r"(?<![A-Za-z])real(?![a-z])|real$|Real(?![a-z])|REAL": ("imag", "imaginary"),
    r"(?<![A-Za-z])re(?![a-z])|(?<=[A-Z])re$|(Re|RE)(?![a-z])": ("im",),
    r"(?<=.)[rR]$|^r(?=[A-Z_])": ("i",),
    r"(?<=.)[iI]$|^I$": ("q",),
}
_POLAR = {
    r"(?i)magnitude|amplitude|modulus|gain|abs|mag|amp": ("angle", "phase", "ang", "arg", "pha"),
}


class Halves(NamedTuple):
    """The names of a real and an imaginary part, or of a magnitude and an angle."""

    first: str
    second: str
    stem: str  # what their names share
    polar: bool

    @property
    def name(self) -> str:
        """The name of the whole array."""
        if self.polar:
            return f"{self.first}*exp(j*{self.second})"
        return f"{self.first}+j*{self.second}"

    def joined(self, arrays: Mapping[str, Stored]) -> Stored:
        """Describe the whole array. A polar one is refused as it loads: its units are unknown."""
        first, second = arrays[self.first], arrays[self.second]

        def load() -> np.ndarray:
            real, imaginary = first.load(), second.load()
            if np.iscomplexobj(real) or np.iscomplexobj(imaginary):
                raise InputError(
                    f"{self.first} and {self.second} are not both real; set channel.variable"
                )
            if self.polar:
                raise InputError(
                    f"{self.first} and {self.second} look like a magnitude and an angle, which may "
                    "be in dB or in degrees. Join them and save the result: with amplitudes and "
                    f"radians, H = {self.first} .* exp(1j * {self.second})"
                )
            return np.asarray(real + 1j * imaginary)

        return first._replace(load=load, linked_files=first.linked_files + second.linked_files)


def find_halves(arrays: Mapping[str, Stored]) -> list[Halves]:
    """Pair numeric arrays of one shape by their names, such as `H_real` and `H_imag`."""
    usable = {name: stored for name, stored in arrays.items() if not stored.unusable}
    found = []
    for first in usable:
        for pattern, stem, polar in _partner_patterns(first):
            for second in usable:
                alike = second != first and usable[second].shape == usable[first].shape
                if alike and re.fullmatch(pattern, second):
                    found.append(Halves(first, second, stem, polar))
    return list(dict.fromkeys(found))


def _partner_patterns(name: str) -> Iterator[tuple[str, str, bool]]:
    """Yield a pattern for the name of each possible second half, the stem, and if it is polar."""
    name_without_unit = re.sub(r"(?i)_?db$", "", name)
    for table, text, unit in ((_CARTESIAN, name, ""), (_POLAR, name_without_unit, "_?(deg|rad)?")):
        for word, partners in table.items():
            for match in re.finditer(word, text):
                before, after = text[: match.start()], text[match.end() :]
                pattern = f"{re.escape(before)}(?i:{'|'.join(partners)}){re.escape(after)}"
                yield f"{pattern}(?i:{unit})", (before + after).strip("_."), table is _POLAR
