"""A large text file, block by block. pyarrow splits the blocks that need no care.

The start, the end and any irregular block go through the careful reader, which finds the header
and the footer and names a damaged line. So a file reads the same whatever its size.
"""

import io
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from pymed.common.errors import DataError
from pymed.data.files import arrow_cells, text
from pymed.data.files.cells import MISSING, Cells
from pymed.data.files.codes import MissingCodes
from pymed.data.files.grid import Grid, grid_of
from pymed.data.files.headers import ROWS_LOOKED_AT, Row
from pymed.data.files.threads import in_threads
from pymed.data.files.tidying import is_blank

BLOCK_CHARACTERS = 1_000_000
_FEWEST_LINES_IN_A_BLOCK = 2_000
_LINES_AT_THE_END = 200
_MOST_LINES_IN_A_CELL = 200


class NeedsCare(Exception):
    """The blocks do not agree with the start of the file, so all of it must be read carefully."""


class _Block(NamedTuple):
    lines_before: int
    table: Any


def columns_of(
    file: io.TextIOBase, name: str, sep: str | None, header: int | None, missing: MissingCodes
) -> tuple[list[Cells], str]:
    """The columns, and the separator. `file` leaves its line endings as they are."""
    head = _whole_rows(file, name, 0, ROWS_LOOKED_AT * 3 + (header or 0))
    size = max(BLOCK_CHARACTERS, _FEWEST_LINES_IN_A_BLOCK * len(head) // (head.count("\n") + 1))
    try:
        rows, separator = text.split(head, name, sep)
        blocks = _read_on(_blocks(file, name, size), head.count("\n"), rows, name, separator)
    except DataError:
        # A stray quotation mark may have ended a block in the middle of a cell.
        raise NeedsCare from None
    grid = grid_of(sorted(rows, key=lambda row: row[0]), name, header, missing)
    cells = _joined(grid, blocks)
    kept = [
        (grid.name(index), own, {*MISSING, *missing.of(grid.name(index))})
        for index, own in enumerate(cells)
        if not grid.is_row_names(index) and not (grid.is_unnamed(index) and _is_empty(own))
    ]
    return list(in_threads(lambda column: arrow_cells.column_of(*column), kept)), separator


def _whole_rows(file: io.TextIOBase, name: str, characters: int, lines: int = 1) -> str:
    """At least that much text, up to the end of a line that is not inside quotation marks."""
    parts = [file.read(characters), *(file.readline() for _ in range(lines))]
    quotes = sum(part.count('"') for part in parts if '"' in part)
    for _ in range(_MOST_LINES_IN_A_CELL):
        if quotes % 2 == 0:
            break
        parts.append(file.readline())
        quotes += parts[-1].count('"')
    return text.with_plain_newlines("".join(parts), name)


def _blocks(file: io.TextIOBase, name: str, size: int) -> Iterator[str]:
    while block := _whole_rows(file, name, size):
        yield block.rstrip("\x1a")


def _read_on(
    texts: Iterator[str], lines: int, rows: list[Row], name: str, separator: str
) -> list[_Block]:
    """The blocks that pyarrow split. The other rows are added to `rows`."""
    width = Counter(len(cells) for _, cells in rows if cells).most_common(1)
    if not width:
        raise NeedsCare
    blocks: list[_Block] = []
    last = ""
    for whole, table in in_threads(lambda own: (own, _split(own, separator, width[0][0])), texts):
        parts = [whole]
        if table is None and len(parts := _start_and_end(whole)) == 2:
            # A closing note need not slow the whole of the last block.
            table = _split(parts[0], separator, width[0][0])
        for part in parts:
            if table is None:
                rows += text.rows_of(part, name, separator, lines)
            else:
                blocks.append(_Block(lines, table))
                last, table = part, None
            lines += part.count("\n")
    if blocks:
        # A total may be among the last regular rows.
        before, table = blocks.pop()
        *start, end = _start_and_end(last)
        own = text.rows_of(end, name, separator, before + "".join(start).count("\n"))
        rows += own
        if start:
            blocks.append(_Block(before, table[: len(table) - sum(bool(c) for _, c in own)]))
    return blocks


def _start_and_end(block: str) -> list[str]:
    """A block cut before its last lines. A short one stays whole."""
    cut = len(block)
    for _ in range(_LINES_AT_THE_END):
        cut = max(block.rfind("\n", 0, cut), 0)
    quotes = block.count('"', 0, cut)
    while cut and quotes % 2:
        earlier = max(block.rfind("\n", 0, cut), 0)
        cut, quotes = earlier, quotes - block.count('"', earlier, cut)
    return [block[: cut + 1], block[cut + 1 :]] if cut else [block]


def _split(block: str, separator: str, width: int) -> Any:
    """A table of text, or None if pyarrow might not split the block as the careful reader does."""
    content = block.encode()
    if not separator.isascii() or (b'"' in content and not _has_plain_quotes(content, separator)):
        return None
    if separator == " " and any(gap in f"\n{block}\n" for gap in ("  ", " \n", "\n ")):
        return None
    names = [str(index) for index in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(content),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
            csv.ParseOptions(delimiter=separator, newlines_in_values=b'"' in content),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    return None if _has_blank_row(table) else table


def _has_plain_quotes(content: bytes, separator: str) -> bool:
    """Whether each quotation mark opens a cell, closes one, or is doubled inside one."""
    characters = np.frombuffer(b"\n" + content + b"\n", np.uint8)
    quotes = np.flatnonzero(characters == ord('"'))
    is_border = np.zeros(256, dtype=bool)
    is_border[list(f'{separator}\n"'.encode())] = True
    before, after = characters[quotes[::2] - 1], characters[quotes[1::2] + 1]
    return len(quotes) % 2 == 0 and bool(is_border[before].all() & is_border[after].all())


def _has_blank_row(table: Any) -> bool:
    suspects = np.arange(len(table))
    for column in table.columns:
        cells = column if len(suspects) == len(table) else column.take(suspects)
        suspects = suspects[arrow_cells.may_be_blank(cells.combine_chunks())]
        if not len(suspects):
            return False
    return any(all(map(is_blank, row.values())) for row in table.take(suspects).to_pylist())


def _is_empty(cells: Any) -> bool:
    return all(map(is_blank, pc.unique(cells).to_pylist()))


def _joined(grid: Grid, blocks: list[_Block]) -> list[Any]:
    """Each column's cells from both readers, in the order of the file."""
    width, lines = len(grid.names), [line for line, _ in grid.body]
    chunks: list[list[Any]] = [[] for _ in range(width)]
    careful, start = [pa.array(cells, pa.string()) for cells in grid.cells()], 0
    for lines_before, table in blocks:
        end = bisect_right(lines, lines_before)
        is_inside = 0 < end < len(lines)
        fits = table.num_columns >= width and all(map(_is_empty, table.columns[width:]))
        if not (is_inside and fits):
            raise NeedsCare
        for own, cells, column in zip(chunks, careful, table.columns, strict=False):
            own += [cells[start:end]] * (end > start) + column.chunks
        start = end
    columns = [
        pa.chunked_array([*own, cells[start:]]) for own, cells in zip(chunks, careful, strict=True)
    ]
    if grid.has_unheaded_row_names and len(pc.unique(columns[0])) < len(columns[0]):
        raise NeedsCare
    return columns
