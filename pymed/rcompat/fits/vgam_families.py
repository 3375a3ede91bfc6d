"""The families of R's package VGAM that medflex takes for a working model."""

from pymed.common.errors import check_choice, check_count
from pymed.rcompat.fits.vgam import VectorFamily

_BINARY_LINKS = ("logitlink", "probitlink", "clogloglink", "cauchitlink")


def binomialff(link: str = "logitlink") -> VectorFamily:
    """VGAM's family for a binary response.

    Parameters
    ----------
    link : str, default "logitlink"
        One of "logitlink", "probitlink", "clogloglink" or "cauchitlink".

    Returns
    -------
    family
        To give to `vglm`, for a working model of `neWeight` or `neImpute`.

    Examples
    --------
    >>> from statsmodels.datasets import anes96
    >>> from pymed import rcompat as r
    >>> data = anes96.load_pandas().data
    >>> r.coef(r.vglm("vote ~ educ", r.binomialff, data)).round(2).to_dict()
    {'(Intercept)': -0.84, 'educ': 0.11}
    """
    check_choice("link", link, _BINARY_LINKS)
    return VectorFamily(link.removesuffix("link"))


def poissonff() -> VectorFamily:
    """VGAM's family for counts, with a log link.

    Returns
    -------
    family
        To give to `vglm`, for a working model of `neWeight` or `neImpute`.

    Examples
    --------
    >>> from statsmodels.datasets import anes96
    >>> from pymed import rcompat as r
    >>> data = anes96.load_pandas().data
    >>> r.coef(r.vglm("TVnews ~ age", r.poissonff, data)).round(2).to_dict()
    {'(Intercept)': 0.49, 'age': 0.02}
    """
    return VectorFamily("poisson")


def uninormal() -> VectorFamily:
    """VGAM's family for a normal response. The second intercept is the log of its deviation.

    Returns
    -------
    family
        To give to `vglm`, for a working model of `neWeight` or `neImpute`.

    Examples
    --------
    >>> from statsmodels.datasets import anes96
    >>> from pymed import rcompat as r
    >>> data = anes96.load_pandas().data
    >>> r.coef(r.vglm("income ~ educ", r.uninormal, data)).round(2).to_dict()
    {'(Intercept):1': 9.97, '(Intercept):2': 1.71, 'educ': 1.39}
    """
    return VectorFamily("linear")


def multinomial(*, refLevel: int | str | None = None) -> VectorFamily:
    """VGAM's family for a response with several categories.

    Parameters
    ----------
    refLevel : int or str, optional
        The level that the others are compared with, by its place from 1 or by its label. The
        default is the last.

    Returns
    -------
    family
        To give to `vglm`, for a working model of `neWeight` or `neImpute`.

    Examples
    --------
    >>> from statsmodels.datasets import anes96
    >>> from pymed import rcompat as r
    >>> data = anes96.load_pandas().data
    >>> r.coef(r.vglm("factor(pmin(PID, 2)) ~ educ", r.multinomial, data)).round(2).to_dict()
    {'(Intercept):1': -0.24, '(Intercept):2': -0.75, 'educ:1': -0.18, 'educ:2': -0.09}
    """
    if refLevel is not None and not isinstance(refLevel, str):
        check_count("refLevel", refLevel, 1)
    return VectorFamily("multinomial", refLevel)


def negbinomial() -> VectorFamily:
    """VGAM's family for overdispersed counts. The second intercept is the log of their size.

    Returns
    -------
    family
        To give to `vglm`, for a working model of `neImpute`.

    Examples
    --------
    >>> from statsmodels.datasets import anes96
    >>> from pymed import rcompat as r
    >>> data = anes96.load_pandas().data
    >>> r.coef(r.vglm("TVnews ~ age", r.negbinomial, data)).round(2).to_dict()
    {'(Intercept):1': 0.46, '(Intercept):2': 1.22, 'age': 0.02}
    """
    return VectorFamily("negbin")


def gamma2() -> VectorFamily:
    """VGAM's family for a positive response. The second intercept is the log of its shape.

    Returns
    -------
    family
        To give to `vglm`, for a working model of `neImpute`.

    Examples
    --------
    >>> from statsmodels.datasets import anes96
    >>> from pymed import rcompat as r
    >>> data = anes96.load_pandas().data
    >>> r.coef(r.vglm("income ~ educ", r.gamma2, data)).round(2).to_dict()
    {'(Intercept):1': 2.38, '(Intercept):2': 1.46, 'educ': 0.09}
    """
    return VectorFamily("gamma")
