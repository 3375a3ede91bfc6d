"""The function `vglm` of R's package VGAM. Each of its families brings its own fit."""

from abc import ABC, abstractmethod
from typing import Any

from pymed.common.errors import OptionError
from pymed.common.numeric import quietly
from pymed.rcompat.fits.fitted import Fitted
from pymed.rcompat.fits.frames import ModelFrame, model_frame
from pymed.rcompat.fits.functions import Fit


class VglmFamily(ABC):
    @abstractmethod
    def fitted(self, frame: ModelFrame) -> Fitted:
        """With VGAM's names for the coefficients, in VGAM's order."""


@quietly
def vglm(formula: str, family: Any, data: Any, weights: Any = None, subset: Any = None) -> Fit:
    """Fit a model of one of VGAM's families, as ``VGAM::vglm`` does, but to full convergence.

    Parameters
    ----------
    formula : str
        The model, in R's syntax.
    family : family or function
        Such as ``tobit(Lower=0)``.
    data : DataFrame
        The data. Rows with a missing value are left out.
    weights : str or array, optional
        A column's name, or a weight for each row.
    subset : array of bool, optional
        The rows to use.

    Returns
    -------
    Fit
        For `summary`, `coef` and `vcov`. `mediate` takes a tobit model for the outcome.

    Examples
    --------
    >>> from statsmodels.datasets import anes96
    >>> from pymed import rcompat as r
    >>> data = anes96.load_pandas().data
    >>> r.coef(r.vglm("TVnews ~ age", r.tobit(Lower=0, Upper=7), data)).round(3).to_dict()
    {'(Intercept):1': -1.422, '(Intercept):2': 1.447, 'age': 0.119}
    """
    chosen = family() if callable(family) else family
    if not isinstance(chosen, VglmFamily):
        raise OptionError(
            f"family must be one of VGAM's, such as tobit(Lower=0), not a {type(chosen).__name__}. "
            "The order of the arguments is R's: vglm(formula, family, data)."
        )
    return Fit(chosen.fitted(model_frame(formula, data, subset, weights)))
