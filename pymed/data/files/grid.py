"""Finding the table in rows of cells: past any title, and without empty rows or row names."""

import re
from collections.abc import Sequence
from typing import Any

from pymed.common.errors import DataError, warn
from pymed.data.files.tidying import is_blank, tidy_text

Row = tuple[int, list[Any]]

_SUMMARY = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)


def _filled(cells: Sequence[Any]) -> int:
    return sum(not is_blank(cell) for cell in cells)


def _is_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(
        re.fullmatch(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?", cell.strip())
    )


def _header_position(rows: list[Row], name: str, header: int | None) -> int:
    if header is not None:
        positions = [index for index, (line, _) in enumerate(rows) if line == header]
        if not positions:
            raise DataError(
                f"Line {header} of {name} is empty, so it cannot be the header. Check header=."
            )
        return positions[0]
    counts = [_filled(cells) for _, cells in rows[:200]]
    usual = sorted(counts)[3 * len(counts) // 4]
    for index, (line, cells) in enumerate(rows[:200]):
        is_comment = str(cells[0]).startswith("#") and counts[index] < usual
        if counts[index] >= max(min(2, usual), usual - 1) and not is_comment:
            if sum(_is_number(cell) for cell in cells if not is_blank(cell)) > counts[index] / 2:
                raise DataError(
                    f"Line {line} of {name} should name the columns, but holds mostly numbers. "
                    "Add a header, or give its line with header= and the separator with sep=."
                )
            return index
    raise DataError(f"No line of {name} looks like a header. Give its line with header=.")


def _without_footer(body: list[Row], name: str, width: int) -> list[Row]:
    end = len(body)
    while end > 1 and width > 2:
        cells = body[end - 1][1]
        first = tidy_text(next(cell for cell in cells if not is_blank(cell)))
        is_note = _filled(cells) == 1 and not _is_number(first)
        is_summary = isinstance(first, str) and _SUMMARY.fullmatch(first)
        is_level = any(first in map(tidy_text, other) for _, other in body[: min(end - 1, 500)])
        if is_level or not (is_note or is_summary):
            break
        end -= 1
    if end < len(body):
        warn(f"{name} ends with a note or a total, from line {body[end][0]} on. It was left out.")
    return body[:end]


def columns_of(rows: list[Row], name: str, header: int | None) -> list[tuple[str, Sequence[Any]]]:
    rows = [(line, cells) for line, cells in rows if not all(map(is_blank, cells))]
    if not rows:
        raise DataError(f"{name} is empty. Check that it was saved whole.")
    position = _header_position(rows, name, header)
    names = ["" if is_blank(cell) else str(tidy_text(cell)) for cell in rows[position][1]]
    body = _without_footer(rows[position + 1 :], name, len(names))
    if not body:
        raise DataError(f"{name} has a header but no rows. Check that it was saved whole.")
    if all(len(cells) == len(names) + 1 for _, cells in body) and _filled([c[-1] for _, c in body]):
        # R's write.table gives its row names no heading.
        first = [cells[0] for _, cells in body]
        if len(set(first)) == len(first):
            names = ["", *names]
    while (
        names
        and not names[-1]
        and all(len(c) < len(names) or is_blank(c[len(names) - 1]) for _, c in body)
    ):
        names.pop()
    for line, cells in body:
        if len(cells) != len(names) and (len(cells) < len(names) or _filled(cells[len(names) :])):
            raise DataError(
                f"Line {line} of {name} has {len(cells)} cells, but the header on line "
                f"{rows[position][0]} has {len(names)}. Mend that line, or set sep= or header=."
            )
    columns = zip(names, zip(*(cells for _, cells in body), strict=False), strict=False)
    return [
        (heading or f"column_{index + 1}", cells)
        for index, (heading, cells) in enumerate(columns)
        if heading not in ("", "Unnamed: 0") or (index and not all(map(is_blank, cells)))
    ]
