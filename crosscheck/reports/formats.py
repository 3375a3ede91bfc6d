"""A document as HTML, Markdown, LaTeX and terminal text. Users' text stays text in each."""

import base64
import re
import textwrap
import unicodedata
from pathlib import Path

import jinja2

from crosscheck.reports.document import Document, Heading, Paragraph, Picture, Table

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\`{}",
}
_PREAMBLE = r"""\documentclass[10pt]{article}
\usepackage[T1]{fontenc}
\usepackage[a4paper,landscape,margin=15mm]{geometry}
\usepackage{lmodern,booktabs,longtable,graphicx}
\setlength{\LTcapwidth}{\textwidth}
\setlength{\parindent}{0pt}
\setlength{\parskip}{6pt}
\begin{document}"""


def printable(text: str) -> str:
    return _CONTROL.sub(" ", text)


def as_html(document: Document) -> str:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    template = environment.from_string(
        Path(__file__).with_name("page.html.jinja").read_text("utf-8")
    )
    return (
        template.render(document=document, encode=lambda png: base64.b64encode(png).decode()) + "\n"
    )


def _markdown(text: str) -> str:
    text = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore inside a word is not emphasis, and stays readable.
    return re.sub(
        r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])|(?<=:)/(?=/)", lambda match: "\\" + match[0], text
    )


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
            rule = [":--" if index < block.keys else "--:" for index in range(len(block.columns))]
            rows = [
                [
                    f"**{_markdown(x)}**" if x and (i, j) in block.flagged else _markdown(x)
                    for j, x in enumerate(row)
                ]
                for i, row in enumerate(block.shown_rows())
            ]
            lines = (
                f"| {' | '.join(row)} |" for row in (map(_markdown, block.columns), rule, *rows)
            )
            parts += [f"*{_markdown(block.caption).strip()}*", "\n".join(lines)]
    return "\n\n".join(parts) + "\n"


def _latex(text: str) -> str:
    def character(c: str) -> str:
        # pdfLaTeX stops on a character outside its encoding.
        is_known = c < "\x7f" or ("\xc0" <= c <= "\u017e" and c not in "ĦħĸĿŀŉŦŧ") or c in "±–—‘’“”"
        return _LATEX.get(c, c) if is_known else f"(U+{ord(c):04X})"

    escaped = "".join(map(character, unicodedata.normalize("NFC", printable(text))))
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", escaped).replace("--", "-{}-")


def _latex_table(table: Table) -> str:
    count = len(table.columns)
    layout = "l" * table.keys + "r" * (count - table.keys)
    if table.prose:
        widths = [
            min(60, max(len(row[j]) for row in (table.columns, *table.rows))) + 6
            for j in range(count)
        ]
        layout = "".join(f"p{{{0.9 * width / sum(widths):.3f}\\linewidth}}" for width in widths)
    rows = [
        " & ".join(
            rf"\textbf{{{_latex(x)}}}" if (i, j) in table.flagged else _latex(x)
            for j, x in enumerate(row)
        )
        + r" \\"
        for i, row in enumerate(table.shown_rows())
    ]
    head = " & ".join(map(_latex, table.columns)) + r" \\ \midrule"
    lines = [
        rf"\begingroup\small\begin{{longtable}}{{{layout}}}",
        rf"\caption{{{_latex(table.caption)}}} \\",
    ]
    lines += [
        rf"\toprule {head} \endfirsthead",
        rf"\toprule {head} \endhead",
        r"\bottomrule \endfoot",
    ]
    return "\n".join([*lines, *rows, r"\end{longtable}\endgroup"])


def as_latex(document: Document) -> str:
    parts = [_PREAMBLE, rf"\section*{{{_latex(document.title)}}}"]
    for block in document.blocks:
        if isinstance(block, Heading):
            parts.append(rf"\{'sub' * (block.level - 1)}section*{{{_latex(block.text)}}}")
        elif isinstance(block, Paragraph):
            parts.append(_latex(block.text))
        elif isinstance(block, Picture):
            size = r"width=0.9\linewidth,height=0.8\textheight,keepaspectratio"
            parts.append(
                rf"\begin{{center}}\includegraphics[{size}]{{{block.name}}}\\* "
                rf"{_latex(block.caption)}\end{{center}}"
            )
        else:
            parts.append(_latex_table(block))
    return "\n\n".join([*parts, r"\end{document}"]) + "\n"


def text_table(table: Table) -> str:
    rows = [[printable(text) for text in row] for row in (table.columns, *table.shown_rows())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            (x.ljust if j < table.keys else x.rjust)(widths[j]) for j, x in enumerate(row)
        ).rstrip()
        for row in rows
    )


def as_text(document: Document) -> str:
    parts = [document.title]
    for block in document.blocks:
        if isinstance(block, Heading | Paragraph):
            parts.append(textwrap.fill(printable(block.text), 100))
        elif isinstance(block, Table) and block.prose:
            parts += [
                textwrap.fill(printable(": ".join(row)), 100, subsequent_indent="  ")
                for row in block.rows
            ]
        elif isinstance(block, Table) and not block.folded:
            parts += [textwrap.fill(printable(block.caption), 100), text_table(block)]
    return "\n\n".join(parts)


def files_of(document: Document, out: Path, stem: str) -> dict[Path, str | bytes]:
    files: dict[Path, str | bytes] = {
        out / b.name: b.png for b in document.blocks if isinstance(b, Picture)
    }
    writers = {"html": as_html, "md": as_markdown, "tex": as_latex}
    return files | {
        out / f"{stem}.{ending}": writer(document) for ending, writer in writers.items()
    }
