"""How a column of results is named and shown."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple


class Column(NamedTuple):
    """Describes one result of a `Metric`, for tables, figures and TensorBoard."""

    #: The label of its axis, which should give the unit.
    title: str
    #: True for a logarithmic axis.
    logarithmic: bool = False
    #: True for the share of draws in which something holds. It gets an exact 95% interval.
    share: bool = False
    #: Its heading in the printed table, if not its name. None leaves it to `results.csv` alone.
    heading: str | None = ""
    #: False keeps it out of the figure that a run draws for its metric.
    in_figure: bool = True
    #: For a share of several things in each draw, such as its users, how many there are.
    out_of: int = 1


def of_user(name: str, user: int) -> str:
    """Name one user's own column. `user` counts from 0, and the name from 1.

    >>> of_user("rate", 0)
    'rate_user1'
    """
    return f"{name}_user{user + 1}"


def merged(groups: Iterable[Mapping[str, Column]]) -> dict[str, Column]:
    """Put the columns of several metrics, or of several curves, in one mapping."""
    return {name: column for group in groups for name, column in group.items()}
