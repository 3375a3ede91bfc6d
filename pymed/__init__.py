"""Causal mediation analysis. The names in `__all__` are the public interface."""

from pymed._errors import (
    DataError,
    FitError,
    FormulaError,
    LimitError,
    OptionError,
    PymedError,
    PymedWarning,
    SeparationError,
)
from pymed._inverse_odds import inverse_odds
from pymed._mediate import mediate
from pymed._natural_effects import natural_effects
from pymed._options import Bootstrap, CaseControl, Delta, Impute, Imputed, QuasiBayes, Survey
from pymed.results.result import Result

from pymed._version import __version__
