"""Each case's largest error against its tolerance, as dots on one strip for each reference."""

import math
from collections import Counter, defaultdict
from typing import NamedTuple

from crosscheck.gate.outcome import Outcome
from crosscheck.gate.report import cells

# The axis, in powers of ten of the tolerance. A case beyond either end is drawn at that end.
_LOWEST, _HIGHEST = -10, 4
_MARGIN = 3.0
_LABEL_HEIGHT, _STEP, _MOST_STACKED = 22, 9, 6
# Dots that are within this many per cent of the width would hide each other.
_CROWDED = 1.2


class Dot(NamedTuple):
    """`x` is in per cent of the width, so that the picture fits any screen. `y` is in pixels."""

    x: float
    y: int
    outcome: Outcome


class Strip(NamedTuple):
    label: str
    top: int
    dots: list[Dot]


class ErrorPicture(NamedTuple):
    strips: list[Strip]
    height: int
    ticks: list[tuple[float, str]]
    tolerance_x: float


def _place(ratio: float) -> float:
    power = min(max(math.log10(ratio) if ratio else _LOWEST, _LOWEST), _HIGHEST)
    return round(_MARGIN + (100 - 2 * _MARGIN) * (power - _LOWEST) / (_HIGHEST - _LOWEST), 2)


def picture_of(outcomes: list[Outcome]) -> ErrorPicture:
    """`outcomes` come with the worst first, and so do the strips."""
    by_reference: dict[str, list[Outcome]] = defaultdict(list)
    for outcome in outcomes:
        by_reference[cells.short_reference(outcome) or "No reference"].append(outcome)
    strips, top = [], _LABEL_HEIGHT
    for reference, group in by_reference.items():
        dots, stacked = [], Counter[int]()
        for outcome in group:
            x = _place(cells.error_ratio(outcome))
            column = round(x / _CROWDED)
            level = stacked[column] % _MOST_STACKED
            stacked[column] += 1
            dots.append(Dot(x, top + _LABEL_HEIGHT + 4 + level * _STEP, outcome))
        # The worst are drawn last, on top of the others.
        strips.append(Strip(f"{reference} ({len(group)})", top, dots[::-1]))
        top = max(dot.y for dot in dots) + _STEP + 2
    powers = {-9: "10⁻⁹", -6: "10⁻⁶", -3: "0.001", 0: "1", 3: "1,000"}
    ticks = [(_place(10.0**power), text) for power, text in powers.items()]
    return ErrorPicture(strips, top, ticks, _place(1.0))
