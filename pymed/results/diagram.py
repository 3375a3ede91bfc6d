"""The variables of an analysis and the arrows between them, as a path diagram needs them."""

from typing import NamedTuple


class Arrow(NamedTuple):
    """`coefficient` is a model and a term, if a single one stands for the arrow."""

    start: str
    end: str
    coefficient: tuple[str, str] | None = None


class Diagram(NamedTuple):
    """`between` holds the mediators in their order, after any confounder that precedes them."""

    exposure: str
    between: tuple[str, ...]
    outcome: str
    arrows: tuple[Arrow, ...]

    @property
    def in_sequence(self) -> bool:
        return any({arrow.start, arrow.end} <= set(self.between) for arrow in self.arrows)
