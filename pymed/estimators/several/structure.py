"""How several mediators feed each other and the outcome, and so which can be integrated exactly."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice

from pymed.common import size_limits
from pymed.effects.paths import Paths
from pymed.estimators import variable
from pymed.estimators.counterfactual import Predictor
from pymed.estimators.distribution import Levels, Numbers
from pymed.formulas.expression import names_in
from pymed.formulas.formula import Formula


def names_by_term(formula: Formula) -> list[set[str]]:
    terms = (*formula.terms, *((offset,) for offset in formula.offsets))
    return [{name for node in term for name in names_in(node)} for term in terms]


class Structure:
    """The mediators are known by their places, which follow their causal order.

    A mediator is `collapsed` if all that follows it is linear in it. Normal ones then reach the
    outcome as one normal variable, and a linear outcome needs only the means. The others are
    `summed` over points, and come first.
    """

    def __init__(
        self, exposure: str, outcome: Predictor, mediators: Sequence[Levels | Numbers]
    ) -> None:
        self.exposure, self.outcome, self.mediators = exposure, outcome, list(mediators)
        self.names = [mediator.name for mediator in mediators]
        self.families = [mediator.predictor.model.family for mediator in mediators]
        self._places = range(len(mediators))
        read = [mediator.predictor.design.formula.predictors for mediator in mediators]
        self.parents = [[j for j in self._places if self.names[j] in names] for names in read]
        self.children = [[k for k in self._places if j in self.parents[k]] for j in self._places]
        self.in_sequence = any(self.parents)
        self.has_linear_outcome = outcome.model.family.link.name == "identity"
        self._exposed = [place for place in self._places if exposure in read[place]]

        self.collapsed: list[int] = []
        for place in reversed(self._places):
            if self._can_collapse(place):
                self.collapsed.insert(0, place)
        self.summed = [place for place in self._places if place not in self.collapsed]
        if not self.in_sequence:
            # Only a normal mediator can follow the others by a shift, which keeps it normal.
            self.summed.sort(key=lambda place: self.families[place].name == "linear")

    def _can_collapse(self, place: int) -> bool:
        mediator, family = self.mediators[place], self.families[place]
        has_mean = self.has_linear_outcome and family.kind not in ("ordinal", "nominal")
        if not (family.name == "linear" or has_mean):
            return False
        if self.collapsed and self.outcome.model.family.kind == "nominal":
            # Each category has a predictor, and two mediators move them in two directions.
            return False
        children = self.children[place]
        if any(k not in self.collapsed or self.families[k].name != "linear" for k in children):
            return False

        designs = [self.outcome.design, *(self.mediators[k].predictor.design for k in children)]
        others = {self.names[k] for k in self.collapsed}
        terms = [names for design in designs for names in names_by_term(design.formula)]
        if any(mediator.name in names and names & others for names in terms):
            return False
        response = mediator.predictor.design.formula.response
        return family.kind == "binary" or all(
            variable.is_affine(design, mediator.name, response) for design in designs
        )

    @cached_property
    def paths(self) -> Paths:
        terms = names_by_term(self.outcome.design.formula)
        interact = any(len(names.intersection(self.names)) > 1 for names in terms)
        are_dependent = not self.in_sequence and (interact or not self.has_linear_outcome)
        products = self._products if self.is_linear else []
        if len(products) > size_limits.PATH_PRODUCTS:
            products = []
        return Paths(tuple(self.names), self.in_sequence, are_dependent, tuple(products))

    @cached_property
    def _products(self) -> list[tuple[int, ...]]:
        every = (path for first in self._exposed for path in self._paths_from((first,)))
        paths = islice(every, size_limits.PATH_PRODUCTS + 1)
        return sorted(paths, key=lambda path: (len(path), path))

    def _paths_from(self, start: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        yield start
        for child in self.children[start[-1]]:
            yield from self._paths_from((*start, child))

    @cached_property
    def is_linear(self) -> bool:
        """Whether every arrow into or out of a mediator has one slope for all rows."""
        is_normal = all(family.name == "linear" for family in self.families)
        if self.summed or not (is_normal and self.has_linear_outcome):
            return False
        moving = {self.exposure, *self.names}
        for predictor in (self.outcome, *(mediator.predictor for mediator in self.mediators)):
            if predictor.is_mixed:
                return False
            for group in predictor.groups[1:]:
                names = moving & {name for part in group.parts for name in names_in(part.variable)}
                is_direct = predictor is self.outcome and names == {self.exposure}
                if not is_direct and (len(names) > 1 or group.rest.shape[1] > 1):
                    return False
        return True
