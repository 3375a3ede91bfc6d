"""The statements that put the random stream where R's stood before each call."""

import ast
from collections.abc import Sequence

from crosscheck.cases.options import Seeded
from crosscheck.common.languages import PYTHON
from crosscheck.migration.calls import Call
from crosscheck.migration.layout import parsed
from crosscheck.migration.statements import Port
from pymed import rcompat


class Streams:
    """`files` are the stored random states that the statements read."""

    def __init__(self, ports: Sequence[Port]) -> None:
        self.files: dict[str, str] = {}
        # As in R a choice of generator lasts, so a script that makes one must always say which.
        self._chosen = {
            key for port in ports if port.call.draws for key in port.call.generator or ()
        }

    def _seeding(self, call: Call) -> ast.expr:
        generator = call.generator or {}
        kinds = {"rng_kind": "Mersenne-Twister", "sample_kind": "Rejection"} | generator
        options = {key.removeprefix("rng_"): kinds[key] for key in sorted(self._chosen)}
        return parsed(PYTHON.shared("set_seed", call.seed, **options))

    def _restoring(self, call: Call) -> ast.expr:
        state = " ".join(map(str, call.state("before")))
        self.files[f"cases/{call.name}/random-state.txt"] = state + "\n"
        return parsed(f"restore({call.name!r})")

    def starts_of_steps(self, steps: Sequence[tuple[Call, Seeded]]) -> list[ast.expr]:
        """For a step of each call that has its own state, and may thus change the generator."""
        self._chosen = {"rng_kind", "sample_kind"}
        are_seeded, starts = all(step.random_state is None for _, step in steps), []
        for call, step in steps:
            if are_seeded:
                kind = step.rng_kind or "Mersenne-Twister"
                starts.append(parsed(PYTHON.shared("set_seed", step.seed, kind=kind)))
            else:
                step.start_stream()
                state = " ".join(map(str, rcompat.get_random_seed()))
                self.files[f"cases/{call.name}/step/random-state.txt"] = state + "\n"
                starts.append(parsed(f"restore({call.name + '/step'!r})"))
        return starts

    def starts(self, calls: Sequence[Call]) -> list[ast.expr]:
        """For each of these calls, in one and the same way."""
        are_seeded = all(call.seed is not None for call in calls)
        return list(map(self._seeding if are_seeded else self._restoring, calls))


def ended_in_step(call: Call) -> bool:
    """Just after its case has run, which ends by drawing one more number for its trace."""
    if not call.draws:
        return False
    ours = list(rcompat.get_random_seed())
    rcompat.set_random_seed(call.state("after"))
    rcompat.runif(1)
    return ours == list(rcompat.get_random_seed())


def follows_on(port: Port, previous: Port | None) -> bool:
    """Whether the stream is already in place, after the last call that may have drawn."""
    if previous is None or not previous.is_in_step or previous.call.kind == "medsens":
        return False
    if port.call.kind == "medsens":
        return False
    return previous.call.state("after") == port.call.state("before")
