"""Errors of the harness."""

import pymed


class CrosscheckError(pymed.PymedError):
    """A case, study or command cannot be run as it is."""


class OracleError(CrosscheckError):
    """R failed, crashed or ran out of time."""


class OracleUnavailable(OracleError):
    """R, rpy2 or an R package is not installed."""
