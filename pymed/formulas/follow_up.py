"""The left side of a survival formula, as R's `Surv` takes it."""

from typing import NamedTuple

from pymed.common.errors import FormulaError
from pymed.formulas.evaluation import check_functions, function_name
from pymed.formulas.expression import Call, Literal, Node, deparse, names_in

_ARGUMENTS = ("time", "time2", "event")


class FollowUp(NamedTuple):
    """Without a `start` everyone is followed from zero. Without a `status` no one is censored."""

    start: Node | None
    stop: Node
    status: Node | None

    @property
    def outcomes(self) -> list[str]:
        """The columns that say when and how it ended. The time of entry may be a covariate."""
        status = [] if self.status is None else names_in(self.status)
        at_entry = [] if self.start is None else names_in(self.start)
        stop = [name for name in names_in(self.stop) if name not in at_entry]
        return list(dict.fromkeys([*status, *stop[:1]]))


def is_call_of(node: Node, function: str) -> bool:
    return isinstance(node, Call) and function_name(node) == function


def follow_up_of(response: Node) -> FollowUp | None:
    """None if the response is not a call of Surv."""
    if not (isinstance(response, Call) and is_call_of(response, "Surv")):
        return None
    named = dict(response.keywords)
    kind = named.pop("type", Literal("right", ""))
    unnamed = [name for name in _ARGUMENTS if name not in named]
    given = dict(zip(unnamed, response.arguments, strict=False)) | named
    is_known = (
        isinstance(kind, Literal)
        and kind.value in ("right", "counting")
        and len(response.arguments) <= len(unnamed)
        and "time" in given
        and set(given) <= set(_ARGUMENTS)
        and all(map(names_in, given.values()))
    )
    if not is_known:
        raise FormulaError(
            f"Cannot use {deparse(response)}. Write Surv(time, event), or Surv(start, stop, event) "
            "for delayed entry, with a column in each place. pymed has no left or interval "
            "censoring."
        )
    nodes = [given[name] for name in _ARGUMENTS if name in given]
    for node in nodes:
        check_functions(node)
    if len(nodes) == 3:
        return FollowUp(*nodes)
    return FollowUp(None, nodes[0], nodes[1] if len(nodes) == 2 else None)
