"""The cells whose means give the effect through each of several mediators."""

from collections.abc import Iterator
from dataclasses import dataclass

from pymed.effects.cells import Cell


@dataclass(frozen=True)
class Paths:
    """The indirect effect is split by treating one more mediator's source at each step.

    In a sequence the last mediator goes first, so each step holds the paths that begin with its
    mediator (VanderWeele and Vansteelandt 2014; Steen et al. 2017). In parallel the first goes
    first, and the mediators are drawn independently (Vansteelandt and Daniel 2017).

    `are_dependent` says whether such draws can give another mean than the natural ones. Each of the
    `products` lists the places of the mediators along one path of a linear model.
    """

    names: tuple[str, ...]
    in_sequence: bool
    are_dependent: bool
    products: tuple[tuple[int, ...], ...] = ()

    def stage(self, treated: int, steps: int) -> Cell:
        """The cell after so many steps."""
        count = len(self.names)
        if steps in (0, count) and not self.are_dependent:
            return Cell(treated, treated if steps else 0)
        sources = (treated,) * steps + (0,) * (count - steps)
        return Cell(treated, sources=sources[::-1] if self.in_sequence else sources)

    def steps(self, treated: int) -> Iterator[tuple[str, Cell, Cell]]:
        """Each mediator, with the cells after and before its step."""
        for place, name in enumerate(self.names):
            before = len(self.names) - 1 - place if self.in_sequence else place
            yield name, self.stage(treated, before + 1), self.stage(treated, before)

    def cells(self, exposures: int) -> Iterator[Cell]:
        for treated in range(1, exposures):
            yield from (self.stage(treated, steps) for steps in range(len(self.names) + 1))
            yield from (Cell(treated, path=path) for path in self.products)

    def name_of(self, path: tuple[int, ...]) -> str:
        return " > ".join(self.names[place] for place in path)
