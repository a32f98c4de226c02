"""Choose which array of a file is the channel, and how to read it."""

from typing import NamedTuple

from paim_torch.channel.files.arrays import Stored
from paim_torch.channel.files.axes import Axes, Matrix
from paim_torch.channel.files.halves import Halves, find_halves
from paim_torch.support.errors import InputError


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
            raise InputError(
                f"{tied} all fit; pick one with channel.variable=NAME. If two are the parts of one "
                "complex array, name them H_real and H_imag instead"
            )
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

    def _asked_for(self, arrays: dict[str, Stored], pairs: list[Halves]) -> dict[str, Stored]:
        """Find `variable` by its name, its HDF5 path, or the stem that its two halves share."""
        asked = str(self.variable)
        dotted = asked.strip("/").replace("/", ".")
        for name in (asked, dotted, *(pair.name for pair in pairs if pair.stem == dotted)):
            if name in arrays:
                return {name: arrays[name]}
        held = ", ".join(arrays) or "one unnamed array"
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


def _reversed(stored: Stored) -> Stored:
    return stored._replace(shape=stored.shape[::-1], load=lambda: stored.load().T, reversible=False)
