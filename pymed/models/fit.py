"""What inference needs from any fitted model."""

from abc import ABC, abstractmethod

from pymed.common.numeric import Array


class Fit(ABC):
    """`transform` turns the `parameters` into the coefficients that `names` lists.

    `role` names the model in messages and in the table of coefficients.
    """

    role: str
    parameters: Array
    transform: Array
    names: list[str]

    @property
    @abstractmethod
    def family_name(self) -> str: ...

    @property
    @abstractmethod
    def description(self) -> str:
        """The formula and the family, for a summary."""

    @abstractmethod
    def refit(self, multipliers: Array, drift: float | None = None) -> tuple[Array, dict[int, str]]:
        """Parameters under each row of multipliers, and the cause of each fit that failed.

        A fit whose rows leave some parameters undetermined fails, unless there is a `drift`. Those
        parameters then lie that far from the estimate.
        """

    @abstractmethod
    def root(self) -> Array:
        """R such that R'R is the parameters' covariance, if the model is right."""

    @abstractmethod
    def influence(self, cov: str = "HC0") -> Array:
        """Each row's influence on the parameters: (row, parameter)."""

    @abstractmethod
    def penalty_root(self) -> Array:
        """Rows that a sandwich needs beside the data's own: (any, parameter)."""

    def needs_penalty(self) -> bool:
        """Whether the estimate is finite only because of a penalty."""
        return False
