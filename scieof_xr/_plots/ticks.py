"""Ticks: round numbers, a choice of contour levels, and names."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.ticker import Formatter, FuncFormatter

from scieof_xr._plots.canvas import LITERAL, Slot, text_width
from scieof_xr._types import Array

_LINE = 1.35  # the height of a line of text, in font sizes
_LONGEST_UPRIGHT = 1.5  # inches


def upright_room(names: list[str] | None, length: float, size: float) -> float:
    """The inches that names need to stand upright, if only that shows them all; otherwise 0."""
    if not names:
        return 0.0
    line = _LINE * size / 72
    widest = text_width(max(names, key=len), size) + line
    useful = len(names) * line < length < len(names) * widest
    return widest if useful and widest < _LONGEST_UPRIGHT else 0.0


def name_ticks(slot: Slot, axis: Any, names: list[str], length: float, headroom: float) -> None:
    """Put names at 0, 1, 2, ... on an axis of `length` inches, as many as stay legible.

    Under an x axis they may stand upright, if that takes no more than `headroom` inches.
    """
    size, across = slot.fonts.tick, axis is slot.ax.xaxis
    upright = across and 0 < upright_room(names, length, size) <= headroom
    pitch = _LINE * size / 72
    if across and not upright:
        pitch += text_width(max(names, key=len), size)
    stride = -(-len(names) // max(1, int(length / pitch)))
    places = np.arange(stride // 2, len(names), stride)
    axis.set_ticks(places, [names[i] for i in places], rotation=90 * upright, **LITERAL)


def common_power(largest: float) -> int:
    """The power of ten to take out of tick labels that would be long."""
    return 0 if 1e-2 <= largest < 1e4 or not largest else int(np.floor(np.log10(largest)))


def in_multiples(power: int, decimals: int = 12) -> Formatter:
    """Writes ticks as multiples of a power of ten."""
    return FuncFormatter(partial(_number, 10.0**power, decimals))


def _number(factor: float, decimals: int, value: float, _: int) -> str:
    return Formatter.fix_minus(f"{round(value / factor, decimals) + 0.0:.10g}")


def even_subset(levels: Array, most: int) -> Array:
    """Every so many levels, at most `most`. They include any zero, and keep any symmetry."""
    small = 1e-6 * np.diff(levels).min()

    def has_zero(values: Array) -> bool:
        return bool(np.abs(values).min() < small)

    def is_symmetric(values: Array) -> bool:
        return bool(np.abs(values + values[::-1]).max() < small)

    def merit(ticks: Array) -> tuple[bool, bool, float, int]:
        digits = np.mean([len(f"{tick:.5e}".split("e")[0].strip("-0.")) for tick in ticks if tick])
        return (
            has_zero(ticks) == has_zero(levels),
            is_symmetric(ticks) or not is_symmetric(levels),
            min(ticks.size, 5) - float(digits) / 2,
            ticks.size,
        )

    if levels.size <= most:
        return levels
    subsets = (levels[start::stride] for stride in range(2, levels.size) for start in range(stride))
    return max((ticks for ticks in subsets if 2 <= ticks.size <= max(most, 3)), key=merit)
