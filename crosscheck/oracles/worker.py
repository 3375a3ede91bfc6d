"""What the live oracle's child process does: it embeds R, and calls the functions of dispatch.R.

It imports nothing of this package, so that it starts quickly.
"""

import datetime
from collections.abc import Callable
from typing import Any


def _to_r(value: Any, robjects: Any) -> Any:
    if isinstance(value, dict):
        return robjects.ListVector([(key, _to_r(item, robjects)) for key, item in value.items()])
    if isinstance(value, datetime.date | datetime.time):
        value = value.isoformat()
    if isinstance(value, bytes):
        return robjects.r["readBin"](robjects.vectors.ByteVector(value), "double", len(value) // 8)
    values = value if isinstance(value, list) else [value]
    kinds = {type(item) for item in values}
    for allowed, vector in (
        ({bool}, "BoolVector"),
        ({int, float}, "FloatVector"),
        ({str}, "StrVector"),
    ):
        if kinds <= allowed:
            return getattr(robjects, vector)(values)
    if not isinstance(value, list):
        raise TypeError(f"R cannot be given {value!r}")
    return robjects.r["list"](*(_to_r(item, robjects) for item in values))


def _plain(value: Any) -> float | str:
    return float(value) if isinstance(value, int | float) else str(value)


def start(dispatch_file: str) -> Callable[..., dict[str, list[float | str]]]:
    from rpy2.rinterface_lib import embedded

    embedded.set_initoptions(("rpy2", "--quiet", "--vanilla"))
    from rpy2 import robjects

    # Not the global environment, where a user's script could replace these functions.
    dispatch = robjects.r("new.env(parent = baseenv())")
    robjects.r["sys.source"](dispatch_file, dispatch)

    def answer(function: str, *arguments: Any) -> dict[str, list[float | str]]:
        result = dispatch[function](*(_to_r(argument, robjects) for argument in arguments))
        parts = zip(result.names, result, strict=True)
        return {str(name): list(map(_plain, values)) for name, values in parts}

    return answer
