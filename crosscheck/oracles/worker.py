"""The child process that embeds R. It reads requests and writes replies, both pickled.

It is run by its path and imports nothing of this package, so that it starts quickly.
"""

import os
import pickle
import sys
from typing import Any


def _to_r(value: Any, robjects: Any) -> Any:
    if isinstance(value, dict):
        return robjects.ListVector([(key, _to_r(item, robjects)) for key, item in value.items()])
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


def main() -> None:
    # R writes to the standard output too, so the replies get a descriptor of their own.
    replies = os.fdopen(os.dup(1), "wb")
    requests = os.fdopen(os.dup(0), "rb")
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def reply(status: str, content: Any) -> None:
        pickle.dump((status, content), replies)
        replies.flush()

    try:
        from rpy2 import robjects

        robjects.r["source"](sys.argv[1])
    except Exception as error:
        reply("unavailable", f"{type(error).__name__}: {error}")
        return
    reply("ready", None)
    while requests.peek(1):
        function, arguments = pickle.load(requests)
        try:
            result = robjects.globalenv[function](
                *(_to_r(argument, robjects) for argument in arguments)
            )
            parts = zip(result.names, result, strict=True)
            reply("done", {str(name): list(map(_plain, values)) for name, values in parts})
        except Exception as error:
            reply("error", str(error))


if __name__ == "__main__":
    main()
