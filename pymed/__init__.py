"""Causal mediation analysis. The names in `__all__` are the public interface."""

from pymed import io, marginal, sensitivity
from pymed._version import __version__
from pymed.analyses.choices import choices
from pymed.analyses.inverse_odds import inverse_odds
from pymed.analyses.mediate import mediate
from pymed.analyses.natural_effects import natural_effects
from pymed.common.errors import (
    DataError,
    FitError,
    FormulaError,
    LimitError,
    OptionError,
    PymedError,
    PymedWarning,
    SeparationError,
)
from pymed.common.family_options import Quantile, Tobit
from pymed.common.options import Bootstrap, CaseControl, Delta, Impute, Imputed, QuasiBayes, Survey
from pymed.io import read_data
from pymed.results.result import Result

__all__ = [
    "Bootstrap",
    "CaseControl",
    "DataError",
    "Delta",
    "FitError",
    "FormulaError",
    "Impute",
    "Imputed",
    "LimitError",
    "OptionError",
    "PymedError",
    "PymedWarning",
    "Quantile",
    "QuasiBayes",
    "Result",
    "SeparationError",
    "Survey",
    "Tobit",
    "__version__",
    "choices",
    "inverse_odds",
    "io",
    "marginal",
    "mediate",
    "natural_effects",
    "read_data",
    "sensitivity",
]
