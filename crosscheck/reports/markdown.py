"""A document as Markdown, in which users' text stays text."""

import html
import re

from crosscheck.reports.document import Document, Heading, Paragraph, Picture, Table
from crosscheck.reports.plain_text import printable

# An underscore inside a word is not emphasis, and stays readable.
_SPECIAL = re.compile(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])|(?<=:)/(?=/)")


def _markdown(text: str) -> str:
    text = html.escape(printable(text), quote=False)
    return _SPECIAL.sub(lambda match: "\\" + match[0], text)


def _markdown_table(table: Table) -> str:
    rule = [":--" if index < table.keys else "--:" for index in range(len(table.columns))]
    body = table.written_rows(_markdown, flag="**{}**")
    rows = [list(map(_markdown, table.columns)), rule, *body]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def as_markdown(document: Document) -> str:
    parts = [f"# {_markdown(document.title)}"]
    for block in document.blocks:
        if isinstance(block, Heading):
            parts.append(f"{'#' * block.level} {_markdown(block.text)}")
        elif isinstance(block, Paragraph):
            parts.append(re.sub(r"^([-+=])", r"\\\1", _markdown(block.text).strip()))
        elif isinstance(block, Picture):
            parts.append(f"![{_markdown(block.caption)}]({block.name})")
        else:
            parts += [f"*{_markdown(block.caption).strip()}*", _markdown_table(block)]
    return "\n\n".join(parts) + "\n"
