"""A report's content, apart from its format. Every string in it is plain text."""

import io
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Table:
    """The first `keys` columns are text. `flagged` are the (row, column) cells to stand out.

    A repeated value in the first `grouped` columns is shown once, as papers do.
    """

    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    keys: int = 1
    grouped: int = 0
    flagged: frozenset[tuple[int, int]] = frozenset()
    folded: bool = False
    # Its cells are sentences, which wrap.
    prose: bool = False

    def shown_rows(self) -> list[list[str]]:
        shown = [list(row) for row in self.rows]
        for index in range(1, len(shown)):
            for column in range(self.grouped):
                if list(self.rows[index][: column + 1]) == list(self.rows[index - 1][: column + 1]):
                    shown[index][column] = ""
        return shown

    def written_rows(self, escape: Callable[[str], str], flag: str) -> list[list[str]]:
        """The shown rows in some markup. `flag` is the format of a cell that stands out."""
        rows = [list(map(escape, row)) for row in self.shown_rows()]
        for row, column in self.flagged:
            if rows[row][column]:
                rows[row][column] = flag.format(rows[row][column])
        return rows


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    png: bytes

    @classmethod
    def of(cls, figure: Any, name: str, caption: str) -> "Picture":
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
        return cls(f"{name}.png", caption, buffer.getvalue())


Block = Heading | Paragraph | Table | Picture


@dataclass
class Document:
    title: str
    blocks: list[Block] = field(default_factory=list)


def significant(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return ""
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


def fixed(value: float, decimals: int) -> str:
    # Adding zero turns -0 into 0.
    return "" if math.isnan(value) else f"{round(value, decimals) + 0.0:.{decimals}f}"


def small(value: float | None) -> str:
    if value is None or math.isnan(value):
        return ""
    return f"{value:.1e}" if value else "0"


def scale_name(scale: str) -> str:
    return "restricted mean time" if scale == "rmst" else scale.replace("_", " ")


def category_text(category: Any) -> str:
    """An outcome's category, which is NaN where the outcome has none."""
    if not isinstance(category, float):
        return str(category)
    return "" if math.isnan(category) else f"{category:g}"
