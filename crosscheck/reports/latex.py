"""A document as LaTeX, in which users' text stays text."""

import re
import unicodedata

from crosscheck.reports.document import Document, Heading, Paragraph, Picture, Table
from crosscheck.reports.plain_text import printable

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


def _latex(text: str) -> str:
    def character(c: str) -> str:
        # pdfLaTeX stops on a character outside its encoding.
        is_known = c < "\x7f" or ("\xc0" <= c <= "\u017e" and c not in "ĦħĸĿŀŉŦŧ") or c in "±–—‘’“”"
        return _LATEX.get(c, c) if is_known else f"(U+{ord(c):04X})"

    escaped = "".join(map(character, unicodedata.normalize("NFC", printable(text))))
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", escaped).replace("--", "-{}-")


def _column_layout(table: Table) -> str:
    if not table.prose:
        return "l" * table.keys + "r" * (len(table.columns) - table.keys)
    columns = zip(table.columns, *table.rows, strict=True)
    widths = [min(60, max(map(len, column))) + 6 for column in columns]
    return "".join(f"p{{{0.9 * width / sum(widths):.3f}\\linewidth}}" for width in widths)


def _latex_table(table: Table) -> str:
    head = " & ".join(map(_latex, table.columns)) + r" \\ \midrule"
    rows = table.written_rows(_latex, flag=r"\textbf{{{}}}")
    lines = [
        rf"\begingroup\small\begin{{longtable}}{{{_column_layout(table)}}}",
        rf"\caption{{{_latex(table.caption)}}} \\",
        rf"\toprule {head} \endfirsthead",
        rf"\toprule {head} \endhead",
        r"\bottomrule \endfoot",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\end{longtable}\endgroup",
    ]
    return "\n".join(lines)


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
