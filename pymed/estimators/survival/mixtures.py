"""In each cell, the distribution of the outcome's linear predictor over the mediator's values."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pymed.common.numeric import Array
from pymed.effects.cells import Cell
from pymed.estimators.counterfactual import Nodes, Setting
from pymed.estimators.integration import Integration
from pymed.estimators.integrator import Integrator, State
from pymed.estimators.probes import Probes
from pymed.estimators.survival.grid import OnGrid

_STACKED_VALUES = 100_000
_ROUNDING = 1e-12
CERTAIN = np.ones((1, 1))
# Curves like those that are averaged, from predictors (probe, node) and each probe's replicate.
Risks = Callable[[Array, Array], Array]


class Part(NamedTuple):
    """With the probability `share`, a row's predictor is normal: all are (batch, row).

    Without a `spread` it equals its centre, and a first axis may hold several such parts.
    """

    cell: Cell
    share: Any
    centre: Array
    spread: Array | None = None


class Shapes:
    """Often one cell's centres are another's plus a constant, and so have the same distribution."""

    def __init__(self) -> None:
        self._known: list[tuple[Array, OnGrid]] = []

    def of(self, part: Part, compute: Callable[[], OnGrid]) -> tuple[OnGrid, Array | None]:
        """A distribution, and the shift (batch, 1) that makes it that of the part's centres."""
        centre = part.centre
        if part.share is not CERTAIN or np.iscomplexobj(centre) or len(centre) == 1:
            return compute(), None
        for earlier, shape in self._known:
            # One replicate is enough to rule most out.
            if earlier.shape == centre.shape and np.ptp(centre[0] - earlier[0]) < _ROUNDING:
                shifts = centre - earlier
                if np.ptp(shifts, axis=1).max() < _ROUNDING:
                    return shape, shifts[:, :1]
        self._known.append((centre, compute()))
        return self._known[-1][1], None


class SurvivalIntegrator(Integrator):
    @abstractmethod
    def parts(self, state: State, risks: Risks) -> Iterator[Part]:
        """The parts of every cell. A cell's shares sum to 1 in each row.

        On a grid they sum to each point's weight, unless they are certain.
        """


class Mixtures(Integration, SurvivalIntegrator):
    @property
    def values_per_row(self) -> int:
        """A normal mediator is added on the grid of the curves, and takes no arrays of the rows."""
        return 1 if self.closed_form and self.confounder is None else super().values_per_row

    def parts(self, state: State, risks: Risks) -> Iterator[Part]:
        if self.confounder is None:
            yield from self._parts_given(state, risks, ())
            return
        for value, shares in self.confounder.weighted_values(state.predicted[2], self.settings):
            for part in self._parts_given(state, risks, ((self.confounder.name, value),)):
                yield part._replace(share=part.share * shares[part.cell.exposure])

    def _parts_given(self, state: State, risks: Risks, held: Setting) -> Iterator[Part]:
        def predictors(value: Any) -> list[Array]:
            given = (*held, (self.mediator.name, value))
            return [state.predicted[0].eta(setting + given)[0] for setting in self.settings]

        def curves(values: Array) -> Array:
            probes = Probes.of(state.predicted[:1], len(state.scale))
            outcome = state.predicted[0].probed(*probes)
            given = (*held, (self.mediator.name, Nodes(values)))
            etas = [outcome.eta(setting + given)[0] for setting in self.settings]
            return probes.by_replicate([risks(eta, probes.replicates) for eta in etas], len(values))

        natural = [cell for cell in self.means.cells if cell.source is not None]
        if self.closed_form:
            for cell, centre, spread in self.normal_predictors(state, held, natural):
                yield Part(cell, CERTAIN, centre[0], spread[0])
        else:
            weighted = self.mediator_values(state, curves)
            by_value = ((*predictors(value), *shares) for value, shares in weighted)
            for stacks in _stacked(by_value):
                etas, shares = stacks[: len(self.settings)], stacks[len(self.settings) :]
                for cell in natural:
                    yield Part(cell, shares[cell.source or 0], etas[cell.exposure])
        for position, value in enumerate(self.means.mediator_values):
            for exposure, eta in enumerate(predictors(value)):
                yield Part(Cell(exposure, fixed=position), CERTAIN, eta)


def _stacked(by_value: Iterator[tuple[Array, ...]]) -> Iterator[list[Array]]:
    """Several of the mediator's values at once, so that few rows do not mean many small steps."""
    for first in by_value:
        size = max(array.size for array in first)
        values = [first, *islice(by_value, _STACKED_VALUES // size)]
        yield [np.stack(np.broadcast_arrays(*arrays)) for arrays in zip(*values, strict=True)]
