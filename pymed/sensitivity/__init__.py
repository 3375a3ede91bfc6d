"""What unmeasured confounding would do. Each analysis has a table, a plot and tipping points."""

from pymed.sensitivity._continuous_confounder import continuous_confounder
from pymed.sensitivity._curves import Sensitivity
from pymed.sensitivity._e_values import e_values
from pymed.sensitivity._error_correlation import error_correlation
from pymed.sensitivity._selection_bias import selection_bias

__all__ = [
    "Sensitivity",
    "continuous_confounder",
    "e_values",
    "error_correlation",
    "selection_bias",
]
