"""A document as text for a terminal."""

import re
import textwrap

from tabulate import tabulate

from crosscheck.reports.document import Document, Heading, Paragraph, Table

_WIDTH = 100
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    return _CONTROL.sub(" ", text)


def text_table(table: Table) -> str:
    # As a row, the headings get no more room than they need.
    rows = [[printable(text) for text in row] for row in (table.columns, *table.shown_rows())]
    sides = ["left" if index < table.keys else "right" for index in range(len(table.columns))]
    return tabulate(rows, tablefmt="plain", colalign=sides, disable_numparse=True)


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(printable(text), _WIDTH, subsequent_indent=indent)


def as_text(document: Document) -> str:
    parts = [document.title]
    for block in document.blocks:
        if isinstance(block, Heading | Paragraph):
            parts.append(_wrapped(block.text))
        elif isinstance(block, Table) and block.prose:
            parts += [_wrapped(": ".join(row), indent="  ") for row in block.rows]
        elif isinstance(block, Table) and not block.folded:
            parts += [_wrapped(block.caption), text_table(block)]
    return "\n\n".join(parts)
