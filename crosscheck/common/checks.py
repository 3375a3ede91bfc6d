"""Checking a name against the ones that are known."""

import difflib
from collections.abc import Iterable
from typing import Any

from crosscheck.common.errors import CrosscheckError


def one_of(what: str, value: Any, allowed: Iterable[str], suggests: bool = True) -> str:
    known = list(allowed)
    if value not in known:
        nearest = difflib.get_close_matches(str(value), known, n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest and suggests else ""
        raise CrosscheckError(
            f"{what} {value!r} is not known.{hint} Use one of: {', '.join(known)}."
        )
    return value
