"""The left side of a binomial formula, as R's `glm` takes it."""

from typing import NamedTuple

from pymed.common.errors import FormulaError
from pymed.formulas.evaluation import check_functions
from pymed.formulas.expression import Call, Node, deparse, names_in
from pymed.formulas.follow_up import is_call_of


class Counts(NamedTuple):
    """The two arguments of cbind(successes, failures)."""

    successes: Node
    failures: Node

    @property
    def outcomes(self) -> list[str]:
        """The columns that say how the trials went. Their number may be a covariate."""
        for part, rest in (self, reversed(self)):
            if isinstance(rest, Call) and rest.function == "-" and rest.arguments[1:] == (part,):
                trials = names_in(rest.arguments[0])
                if own := [name for name in names_in(part) if name not in trials]:
                    return own
        return list(dict.fromkeys([*names_in(self.successes), *names_in(self.failures)]))


def counts_of(response: Node) -> Counts | None:
    """None if the response is not a call of cbind."""
    if not (isinstance(response, Call) and is_call_of(response, "cbind")):
        return None
    nodes = [*response.arguments, *(node for _, node in response.keywords)]
    # A name only labels a column, and with just one the order of the two would be lost.
    is_ordered = not (response.arguments and response.keywords)
    if len(nodes) != 2 or not is_ordered or not all(map(names_in, nodes)):
        raise FormulaError(
            f"Cannot use {deparse(response)}. Write cbind(successes, failures), as in "
            "cbind(k, n - k). For several outcomes, run one analysis for each."
        )
    for node in nodes:
        check_functions(node)
    return Counts(*nodes)
