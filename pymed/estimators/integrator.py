"""What the mediation formula needs from a way of integrating out the mediators."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pymed.common.chebyshev import Gather
from pymed.common.numeric import Array
from pymed.effects.cells import Cell
from pymed.effects.means import Means
from pymed.estimators.counterfactual import Predicted, Predictor, Setting
from pymed.estimators.distribution import Levels, Numbers
from pymed.estimators.methods import Method


class State(NamedTuple):
    """The outcome's predictions, then the other models', and further inputs (batch, any).

    If the outcome's are on a grid, `gather` turns the rows' weights into those of its points.
    """

    predicted: list[Predicted]
    scale: Array
    gather: Gather | None = None


class Integrator(ABC):
    """What turns the models' predictions into each row's counterfactual means."""

    def __init__(
        self,
        exposure: str,
        means: Means,
        method: Method,
        outcome: Predictor,
        distributions: Sequence[Levels | Numbers],
    ) -> None:
        self.exposure, self.means, self.method, self.outcome = exposure, means, method, outcome
        self.distributions = distributions
        self.predictors = [outcome, *(distribution.predictor for distribution in distributions)]
        # What stands for the outcome's inverse link, if anything does.
        self.curve = method.curve
        self.settings: list[Setting] = [((exposure, value),) for value in means.exposures]

    @property
    @abstractmethod
    def shared_errors(self) -> str:
        """Why the models' estimates are correlated, or nothing."""

    @property
    @abstractmethod
    def is_linear_in_rows(self) -> bool:
        """Whether the mean of the rows' means is the mean at the average row."""

    @abstractmethod
    def prepare(self, parameters: list[Array]) -> None:
        """Choose any integration nodes, from each model's estimate."""

    @abstractmethod
    def cells(self, state: State) -> Iterator[tuple[Cell, Array]]:
        """Each cell's means (category, batch, row)."""

    @property
    def values_per_row(self) -> int:
        """About how many arrays of the rows are held at once, beside a plain analysis's."""
        return 1

    def on_grid(self, state: State, weights: Array, strip: float) -> tuple[State, Array] | None:
        """A state on a few points that stand for the rows, and the points' weights, if that pays.

        The outcome's curves must be bounded within `strip` of the real line.
        """
        return None
