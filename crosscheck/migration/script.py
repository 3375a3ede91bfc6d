"""The Python script that repeats the captured calls, with one loop for the calls of one line."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from crosscheck.migration import layout
from crosscheck.migration.loops import shape_of
from crosscheck.migration.preamble import preamble
from crosscheck.migration.sections import MOST_ROUNDS_SHOWN, Sections
from crosscheck.migration.statements import Port, Unit, units_of


def _shape(unit: Unit) -> tuple[object, ...]:
    sites = [port.call.site or port.call for port in unit.ports]
    draws = [port.call.draws for port in unit.ports]
    code = [statement.value for statement in unit.statements]
    return *sites, *draws, *map(shape_of, code)


def _alike(units: list[Unit]) -> list[list[Unit]]:
    groups = defaultdict(list)
    for unit in units:
        groups[_shape(unit)].append(unit)
    return list(groups.values())


class Script(NamedTuple):
    """`files` are it and what it reads, apart from data. `late_cases` are far into a long loop."""

    files: dict[str, str]
    late_cases: set[str]


def python_script(name: str, ports: Sequence[Port], left_out: Sequence[str]) -> Script:
    sections, groups = Sections(ports), _alike(units_of(list(ports)))
    blocks = [*map(sections.lines, groups), *map(layout.comment, left_out)]
    body = "\n\n".join("\n".join(lines) for lines in blocks) + "\n"
    late = [unit for units in groups for unit in units[MOST_ROUNDS_SHOWN:]]
    late_cases = {port.call.name for unit in late for port in unit.ports}
    return Script(sections.files | {name: f"{preamble(body)}\n\n{body}"}, late_cases)
