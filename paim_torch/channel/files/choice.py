"""Choose which array of a file is the channel, and how to read it."""

import math
import re
from typing import NamedTuple

from paim_torch.channel.files.arrays import Stored
from paim_torch.channel.files.axes import Axes, Matrix
from paim_torch.channel.files.halves import Halves, find_halves
from paim_torch.support.errors import InputError

# Papers and data sets call a channel H or G, as in H1, h_d and Hest, or spell it out.
_CHANNEL_NAME = re.compile(r"(^|\.)([HG](?![a-z]{4})|[hg](?![a-z]{2}))|(?i:chan|csi|cfr)")
_LISTED = 32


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
        """Return the array to read, and what to warn of."""
        pairs = find_halves(arrays)
        joined = {pair.name: pair.joined(arrays) for pair in pairs}
        halves = {half: pair.name for pair in pairs for half in (pair.first, pair.second)}
        candidates = {n: a for n, a in arrays.items() if n not in halves} | joined
        elements = _elements_of(arrays)
        if self.variable is not None:
            candidates = self._asked_for(arrays | joined | elements, pairs)
            elements = _elements_of(candidates)
        # A cell of single matrices that differ in shape is damaged, and holds no choice of sizes.
        readings = self._readings(candidates) or [
            reading for reading in self._readings(elements) if "draws" in reading.ways[0]
        ]
        if not readings:
            raise self._nothing_fits(candidates)
        best, *others = readings
        if others and others[0].rank == best.rank:
            tied = ", ".join(reading.name for reading in readings if reading.rank == best.rank)
            raise InputError(
                f"{tied} all fit; pick one with channel.variable=NAME. If two are the parts of one "
                "complex array, name them H_real and H_imag instead"
            )
        if len(best.ways) > 1:
            raise InputError(
                f"shape {list(best.stored.shape)} fits with the draws first or last; "
                "set channel.draw_axis=first or channel.draw_axis=last"
            )
        misfits = {n: a for n, a in candidates.items() if not self._reading(n, a)}
        notes = _compare_with_misfits(best, misfits, self.matrix.users)
        if others:
            names = ", ".join(reading.name for reading in others)
            notes.append(f"{best.name} was read, but {names} could fit too; set channel.variable")
        if best.name in halves:
            notes.append(f"{best.name} is only one part of {halves[best.name]}")
        return best, notes

    def _readings(self, arrays: dict[str, Stored]) -> list[Reading]:
        """List how each array fits, with the best fit first."""
        readings = (found for item in arrays.items() if (found := self._reading(*item)))
        return sorted(readings, key=lambda reading: reading.rank)

    def _asked_for(self, arrays: dict[str, Stored], pairs: list[Halves]) -> dict[str, Stored]:
        """Find `variable` by its name, its HDF5 path, or the stem that its two halves share."""
        asked = str(self.variable)
        dotted = asked.strip("/").replace("/", ".")
        for name in (asked, dotted, *(pair.name for pair in pairs if pair.stem == dotted)):
            if name in arrays:
                return {name: arrays[name]}
        held = ", ".join([*arrays][:_LISTED]) or "one unnamed array"
        raise InputError(f"channel.variable={asked} is not among: {held}")

    def _reading(self, name: str, stored: Stored) -> Reading | None:
        """Say how the array fits, if it does.

        A plain fit beats a reversed one, and both beat one in a struct or with extra axes. The
        elements of a cell come last.
        """
        if stored.unusable or 0 in stored.shape:
            return None
        penalty = 4 if stored.stacked else 0
        if self.axes is not None:
            ways = self.matrix.named(stored.shape, self.axes)
            return Reading(penalty + stored.nested, name, stored, ways) if ways else None
        draw_axis = "first" if stored.stacked and self.draw_axis == "auto" else self.draw_axis
        views = [stored, _reversed(stored)] if stored.reversible else [stored]
        for loose, fit in enumerate((self.matrix.usual, self.matrix.without_ones)):
            for turned, view in enumerate(views):
                if ways := fit(view.shape, draw_axis):
                    rank = penalty + 2 * (loose or stored.nested) + turned
                    return Reading(rank, name, view, ways, not loose)
        return None

    def _nothing_fits(self, arrays: dict[str, Stored]) -> InputError:
        def problem(stored: Stored) -> str:
            if 0 in stored.shape:
                return f"is empty, with shape {list(stored.shape)}"
            if 0 < len(stored.elements) <= _LISTED:
                shapes = ", ".join(str(list(element.shape)) for element in stored.elements)
                return f"has {stored.unusable} (all shapes: {shapes})"
            return f"has {stored.unusable or f'shape {list(stored.shape)}'}"

        held = "; ".join(f"{name or 'the array'} {problem(a)}" for name, a in arrays.items())
        size = ", ".join(map(str, self.matrix.sizes.values()))
        keys, names = "channel.n_r and scheme.n_wg * scheme.n_t", "rx and tx"
        if self.matrix.users > 1:
            keys, names = f"channel.n_users, {keys}", f"users, {names}"
        if self.axes is not None:
            wanted = f"{names} axes of sizes {size} (channel.axes=[{','.join(self.axes)}])"
        else:
            wanted = f"numbers of shape [draws, {size}], [{size}, draws] or [{size}]"
            wanted += "" if self.draw_axis == "auto" else f" (channel.draw_axis={self.draw_axis})"
            wanted += f". {self._advice(arrays)}"
        return InputError(f"{held or 'it holds no array'}. {keys} call for {wanted}")

    def _advice(self, arrays: dict[str, Stored]) -> str:
        """Suggest the axes with which an array would fit, or else the sizes of a data set."""
        shapes, users = [a.shape for a in arrays.values() if not a.unusable], self.matrix.users
        name_the_axes = "For another layout name the axes, as in channel.axes=[{}]"
        for shape in shapes:
            if orders := self.matrix.in_any_order(shape):
                return name_the_axes.format(",".join(orders[0]))
        for shape in shapes:
            if users > 1 and len(shape) == 3:
                return f"An array of draws, users and antennas needs {_sizes_for(shape, users)}"
        advice = name_the_axes.format("draws,tx,rx,parts")
        return advice if users > 1 else f"{advice}. For an axis of users, set channel.n_users"


def _elements_of(arrays: dict[str, Stored]) -> dict[str, Stored]:
    """Name the elements of cells that cannot be stacked as MATLAB does, counting from 1."""
    return {
        f"{name}{{{number}}}": element
        for name, stored in arrays.items()
        for number, element in enumerate(stored.elements, 1)
    }


def _compare_with_misfits(best: Reading, misfits: dict[str, Stored], users: int) -> list[str]:
    """Refuse an array that may fit by chance, such as a beamformer beside a larger channel.

    Returns what to warn of, if its name and that of an array of another size both suit a channel.
    """
    arrays = {name: stored for name, stored in misfits.items() if _holds_many_numbers(stored)}
    arrays.pop(best.name.partition("{")[0], None)  # the cell that it was taken from
    named = {name: stored for name, stored in arrays.items() if _CHANNEL_NAME.search(name)}
    if _CHANNEL_NAME.search(best.name):
        listed = ", ".join(f"{name} {list(stored.shape)}" for name, stored in named.items())
        note = f"{best.name} was read, because the size of {listed} does not fit"
        return [f"{note}; set channel.variable={best.name} if that is right"] if named else []
    rivals = named or {name: stored for name, stored in arrays.items() if len(stored.shape) > 2}
    if rivals:
        listed = "; ".join(_with_sizes(name, stored, users) for name, stored in rivals.items())
        raise InputError(
            f"only {best.name}, of shape {list(best.stored.shape)}, fits the link, but the channel "
            f"may be another array: {listed}. To read one of those, set its sizes and name it with "
            f"channel.variable. To read the array that fits, set channel.variable={best.name}"
        )
    return []


def _holds_many_numbers(stored: Stored) -> bool:
    return bool(stored.elements) or (not stored.unusable and math.prod(stored.shape) > 1)


def _with_sizes(name: str, stored: Stored, users: int) -> str:
    """Describe an array, with the sizes at which it would be read."""
    if stored.elements:
        return f"{name} has {stored.unusable}"
    text = f"{name} has shape {list(stored.shape)}"
    if 2 <= len(stored.shape) <= 4:
        return f"{text}, which needs {_sizes_for(stored.shape, users)}"
    return text


def _sizes_for(shape: tuple[int, ...], users: int) -> str:
    """Name the keys that suit an array of two to four axes, on a link with so many `users`."""
    sizes = "channel.n_r={} and scheme.n_wg * scheme.n_t = {}"
    if len(shape) == 4:
        return f"channel.n_users={shape[1]}, {sizes.format(*shape[2:])}"
    if users > 1:
        return f"channel.n_users={shape[-2]}, {sizes.format(1, shape[-1])}"
    if len(shape) == 2:
        return sizes.format(*shape)
    return f"{sizes.format(*shape[1:])} (or with the draws last, {sizes.format(*shape[:2])})"


def _reversed(stored: Stored) -> Stored:
    return stored._replace(shape=stored.shape[::-1], load=lambda: stored.load().T, reversible=False)
