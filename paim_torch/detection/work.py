"""The count of a detector's effort."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Work:
    """What a batch of decisions cost in all: search nodes and real floating-point operations."""

    nodes: int = 0
    flops: int = 0

    def __add__(self, other: "Work") -> "Work":
        return Work(self.nodes + other.nodes, self.flops + other.flops)
