"""Errors of the harness."""

import pymed


class CrosscheckError(pymed.PymedError):
    """A case, study or command cannot be run as it is. Its message gives the remedy.

    Examples
    --------
    >>> import crosscheck
    >>> try:
    ...     crosscheck.run("no-such-folder")
    ... except crosscheck.CrosscheckError as error:
    ...     print(str(error).partition(". ")[0])
    no-such-folder does not exist
    """


class OracleError(CrosscheckError):
    """R failed, crashed or ran out of time."""


class OracleUnavailable(OracleError):
    """R, rpy2 or an R package is not installed."""
