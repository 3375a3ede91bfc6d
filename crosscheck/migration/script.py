"""The Python script that repeats the captured calls, with one loop for the calls of one line."""

from collections import defaultdict
from collections.abc import Sequence

from crosscheck.migration import layout
from crosscheck.migration.loops import shape_of
from crosscheck.migration.preamble import preamble
from crosscheck.migration.sections import Sections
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


def script_files(name: str, ports: Sequence[Port], left_out: Sequence[str]) -> dict[str, str]:
    """The script under its `name`, and the files that it reads apart from the data."""
    sections = Sections(ports)
    blocks = [sections.lines(units) for units in _alike(units_of(list(ports)))]
    blocks += [layout.comment(sentence) for sentence in left_out]
    body = "\n\n".join("\n".join(lines) for lines in blocks) + "\n"
    return sections.files | {name: f"{preamble(body)}\n\n{body}"}
