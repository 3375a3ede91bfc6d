"""Each cell's means summed over the rows, by the shortest way that the models allow."""

from collections.abc import Iterator

import numpy as np

from pymed.common.chebyshev import RowGrid
from pymed.common.numeric import Array, row_dots
from pymed.effects.cells import Cell
from pymed.estimators.counterfactual import Predicted
from pymed.estimators.distribution import Levels
from pymed.estimators.integration import Integration
from pymed.estimators.integrator import Integrator, State

Totals = Iterator[tuple[Cell, Array]]


def row_totals(integration: Integrator, state: State, weights: Array) -> Totals:
    """`weights` are (batch or 1, row), and each total is (category, batch)."""
    if isinstance(integration, Integration) and integration.confounder is None:
        errors = integration.mediator.predictor.model.family
        if errors.kind == "binary":
            return _binary_totals(integration, state, weights)
        strip = integration.outcome.model.family.link.strip
        # The other curves cost no more in each row than a grid does.
        if integration.method.name == "exact" and np.isfinite(strip):
            only_shifts = all(predictor.has_one_row_part for predictor in integration.predictors)
            if integration.closed_form and errors.name == "linear" and only_shifts:
                return _normal_totals(integration, state, weights, strip)
            if on_grid := integration.on_grid(state, weights, strip):
                return _gathered_totals(integration, *on_grid)
    return _summed(integration.cells(state), weights)


def _summed(cells: Totals, weights: Array) -> Totals:
    return ((cell, _total(means, weights)) for cell, means in cells)


def _gathered_totals(integration: Integration, points: State, masses: Array) -> Totals:
    """On a grid, the mediator's weights already include those of the rows."""
    for cell, means in integration.cells(points):
        yield cell, _total(means, masses) if cell.source is None else means.sum(axis=-1)


def _normal_totals(integration: Integration, state: State, weights: Array, strip: float) -> Totals:
    """Under each exposure, a row matters only through one blend of its two predictors."""
    outcome, mediator = state.predicted

    def condensed(values: Array) -> tuple[Predicted, Array]:
        grid = RowGrid.of(values, strip)
        if grid is None:
            return outcome.with_row_part(values), weights
        return outcome.with_row_part(grid.points), grid.masses(weights)

    natural = [cell for cell in integration.means.cells if cell.source is not None]
    at_zero = mediator.with_row_part(np.zeros((1, 1)))
    for exposure, setting in enumerate(integration.settings):
        slope = integration.slope(outcome, setting)[0]
        blended, masses = condensed(outcome.row_part + slope * mediator.row_part)
        cells = [cell for cell in natural if cell.exposure == exposure]
        folded = State([blended, at_zero], state.scale)
        yield from _summed(integration.closed_forms(folded, (), cells), masses)
    if fixed := dict(enumerate(integration.means.mediator_values)):
        # One logistic curve in each row costs less than a grid does.
        is_cheap = integration.outcome.model.family.name == "logit"
        points, masses = (outcome, weights) if is_cheap else condensed(outcome.row_part)
        yield from _summed(integration.controlled(points, (), fixed), masses)


def _binary_totals(integration: Integration, state: State, weights: Array) -> Totals:
    """y0 + p (y1 - y0) is summed term by term, and never formed row by row."""
    mediator, outcome, means = integration.mediator, state.predicted[0], integration.means
    assert isinstance(mediator, Levels)
    events = [state.predicted[1].mean(setting)[0] * weights for setting in integration.settings]
    for exposure, setting in enumerate(integration.settings):
        held = {
            value: outcome.mean(setting + ((mediator.name, value),), integration.curve)
            for value in dict.fromkeys((*mediator.values, *means.mediator_values))
        }
        totals = {value: _total(own, weights) for value, own in held.items()}
        low, high = mediator.values
        gain = held[high] - held[low]
        for cell in means.cells:
            if cell.exposure == exposure and cell.source is not None:
                yield cell, totals[low] + _total(gain, events[cell.source])
        for position, value in enumerate(means.mediator_values):
            yield Cell(exposure, fixed=position), totals[value]


def _total(values: Array, weights: Array) -> Array:
    """Sum (category, batch, row) values over rows, under weights (batch or 1, row)."""
    if values.shape[-1] == 1:
        return values[..., 0] * weights.sum(axis=1)
    if len(weights) == 1:
        return np.dot(values.reshape(-1, values.shape[-1]), weights[0]).reshape(values.shape[:-1])
    return row_dots(values, weights)
