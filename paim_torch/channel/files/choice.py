"""Choose which array of a file is the channel, and how to read it."""

import re
from typing import NamedTuple

import numpy as np

from paim_torch.channel.files.axes import Axes, Matrix
from paim_torch.channel.files.formats import Stored
from paim_torch.support.errors import InputError

# The real part's name, and its partner's word. A lone r or i more often means something else.
_REAL = re.compile(r"(?<![A-Za-z])(real|re)(?![a-z])|(Real|Re|REAL|RE)(?![a-z])|(real)$")
_IMAGINARY = {"real": "imag", "re": "im", "Real": "Imag", "Re": "Im", "REAL": "IMAG", "RE": "IM"}


class Reading(NamedTuple):
    """One array that fits the link. It is in doubt unless it has exactly one of `ways`."""

    rank: int  # the lowest wins
    name: str
    stored: Stored
    ways: list[Axes]
    sure: bool = True  # False if it fits only once axes of length 1 are dropped


class Request(NamedTuple):
    """What the link needs, and what the user has said about the file."""

    matrix: Matrix
    variable: str | None
    draw_axis: str
    axes: Axes | None

    def choose(self, arrays: dict[str, Stored]) -> tuple[Reading, list[str]]:
        """The array to read, and what to warn of."""
        pairs = _split_parts(arrays)
        joined = {name: _joined(arrays, *parts) for name, parts in pairs.items()}
        halves = {half: name for name, parts in pairs.items() for half in parts}
        candidates = {n: a for n, a in arrays.items() if n not in halves} | joined
        if self.variable is not None:
            candidates = self._asked_for(arrays | joined, pairs)
        readings = sorted(
            (found for item in candidates.items() if (found := self._reading(*item))),
            key=lambda reading: reading.rank,
        )
        if not readings:
            raise self._nothing_fits(candidates)
        best, *others = readings
        if others and others[0].rank == best.rank:
            tied = ", ".join(reading.name for reading in readings if reading.rank == best.rank)
            raise InputError(f"{tied} all fit; pick one with channel.variable=NAME")
        if len(best.ways) > 1:
            raise InputError(
                f"shape {list(best.stored.shape)} fits with the draws first or last; "
                "set channel.draw_axis=first or channel.draw_axis=last"
            )
        notes = []
        if others:
            names = ", ".join(reading.name for reading in others)
            notes.append(f"{best.name} was read, but {names} could fit too; set channel.variable")
        if best.name in halves:
            notes.append(f"{best.name} is only one part of {halves[best.name]}")
        return best, notes

    def _asked_for(
        self, arrays: dict[str, Stored], pairs: dict[str, tuple[str, str]]
    ) -> dict[str, Stored]:
        """By its name, its HDF5 path, or the stem that its two parts share."""
        asked = str(self.variable)
        dotted = asked.strip("/").replace("/", ".")
        stems = [n for n, (real, _) in pairs.items() if _REAL.sub("", real).strip("_.") == dotted]
        for name in (name for name in (asked, dotted, *stems) if name in arrays):
            return {name: arrays[name]}
        held = ", ".join(arrays) or "one unnamed array"
        raise InputError(f"channel.variable={asked} is not among: {held}")

    def _reading(self, name: str, stored: Stored) -> Reading | None:
        """A plain fit beats a reversed one, and both beat one in a struct or with extra axes."""
        if stored.unusable or 0 in stored.shape:
            return None
        if self.axes is not None:
            ways = self.matrix.named(stored.shape, self.axes)
            return Reading(int(stored.nested), name, stored, ways) if ways else None
        views = [stored, _reversed(stored)] if stored.reversible else [stored]
        for loose, fit in enumerate((self.matrix.usual, self.matrix.without_ones)):
            for turned, view in enumerate(views):
                if ways := fit(view.shape, self.draw_axis):
                    rank = 2 * (loose or stored.nested) + turned
                    return Reading(rank, name, view, ways, not loose)
        return None

    def _nothing_fits(self, arrays: dict[str, Stored]) -> InputError:
        def problem(stored: Stored) -> str:
            if 0 in stored.shape:
                return f"is empty, with shape {list(stored.shape)}"
            return f"has {stored.unusable or f'shape {list(stored.shape)}'}"

        held = "; ".join(f"{name or 'the array'} {problem(a)}" for name, a in arrays.items())
        size = f"{self.matrix.rx}, {self.matrix.tx}"
        if self.axes is not None:
            wanted = f"rx and tx axes of sizes {size} (channel.axes=[{','.join(self.axes)}])"
        else:
            wanted = f"numbers of shape [draws, {size}], [{size}, draws] or [{size}]"
            wanted += "" if self.draw_axis == "auto" else f" (channel.draw_axis={self.draw_axis})"
            wanted += ". For another layout name the axes, as in channel.axes=[draws,tx,rx,parts]"
        return InputError(
            f"{held or 'it holds no array'}. channel.n_r and scheme.n_wg * scheme.n_t call for "
            + wanted
        )


def _split_parts(arrays: dict[str, Stored]) -> dict[str, tuple[str, str]]:
    """Pairs such as `H_real` and `H_imag`, under the name of their sum."""
    pairs = {}
    for real, stored in arrays.items():
        for match in _REAL.finditer(real):
            imaginary = real[: match.start()] + _IMAGINARY[match[0]] + real[match.end() :]
            other = arrays.get(imaginary)
            if other and other.shape == stored.shape and not (stored.unusable or other.unusable):
                pairs[f"{real}+j*{imaginary}"] = real, imaginary
    return pairs


def _joined(arrays: dict[str, Stored], real: str, imaginary: str) -> Stored:
    def load() -> np.ndarray:
        parts = arrays[real].load(), arrays[imaginary].load()
        if any(map(np.iscomplexobj, parts)):
            raise InputError(f"{real} and {imaginary} are not both real; set channel.variable")
        return np.asarray(parts[0] + 1j * parts[1])

    return arrays[real]._replace(load=load)


def _reversed(stored: Stored) -> Stored:
    return stored._replace(shape=stored.shape[::-1], load=lambda: stored.load().T, reversible=False)
