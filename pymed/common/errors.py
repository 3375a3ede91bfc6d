"""Errors, warnings and the small checks that raise them."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path


class PymedError(Exception):
    """Base of every error that bad input can cause."""


class DataError(PymedError):
    """The data cannot be used as they are."""


class FormulaError(PymedError):
    """A formula cannot be read, or does not fit the analysis."""


class OptionError(PymedError):
    """An option is invalid, or cannot be honoured together with another."""


class LimitError(PymedError):
    """The request is past one of the stated size limits."""


class FitError(PymedError):
    """A model has no usable estimate."""


class SeparationError(FitError):
    """A term predicts the response perfectly, so its estimate is infinite."""


class PymedWarning(UserWarning):
    """The result stands, but the analyst should know something about it."""


def warn(message: str) -> None:
    """Warn at the first caller outside this package."""
    package = str(Path(__file__).parents[1])
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PymedWarning, stacklevel=level)


def listed(values: Iterable[object], most: int = 12) -> str:
    shown = [repr(value) for value in values]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def suggestion(name: object, known: Iterable[object], likeness: float = 0.6) -> str:
    """A sentence that offers the nearest known name, or nothing."""
    folded = {str(item).casefold(): item for item in known}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, 1, likeness)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def check_choice(option: str, value: object, allowed: Iterable[object]) -> None:
    choices = list(allowed)
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise OptionError(
            f"{option}={value!r} is not known.{suggestion(value, choices)} "
            f"Use one of {listed(choices, 30)}."
        )


def check_flag(option: str, value: object) -> None:
    if value not in (True, False):
        raise OptionError(f"{option} must be True or False, not {value!r}.")


def check_count(option: str, value: object, least: int, most: int | None = None) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise OptionError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and int(value) > most:
        raise LimitError(f"{option}={value} is past the limit of {most:,}. Ask for fewer.")


def check_between(option: str, value: object, low: float, high: float = math.inf) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not low < float(value) < high
    ):
        raise OptionError(f"{option} must be a number between {low:g} and {high:g}, not {value!r}.")
