"""Colour scales."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, Normalize, to_rgba_array
from matplotlib.ticker import MaxNLocator

from scieof_xr._errors import InputError, is_integer, shown
from scieof_xr._plots.records import MapOptions
from scieof_xr._types import Array

MANY = 1000  # sites, above which single ones no longer stand out
_LIGHT = ListedColormap(matplotlib.colormaps["YlOrRd"](np.linspace(0, 0.72, 256)), "light")
_MOST_LEVELS = 256  # a colour map has no more colours
_LUMINANCE = np.array([0.299, 0.587, 0.114])  # of red, green and blue, by ITU-R BT.601


@dataclass(frozen=True, eq=False)
class Scale:
    """How values become colours. `below` and `above` say that some lie beyond an end."""

    cmap: Colormap
    norm: Normalize
    low: float
    high: float
    levels: Array | None
    below: bool
    above: bool

    @property
    def extend(self) -> str:
        """Matplotlib's name for the ends that some values lie beyond."""
        return ("neither", "min", "max", "both")[self.below + 2 * self.above]

    @property
    def signature(self) -> tuple[object, ...]:
        """Equal for scales that give every value the same colour."""
        edges = (self.low, self.high) if self.levels is None else ("bands", *self.levels)
        return (*edges, self.cmap(np.arange(-1, self.cmap.N + 1)).tobytes())

    @property
    def style(self) -> dict[str, Any]:
        """The keywords for a matplotlib artist."""
        return {"cmap": self.cmap, "norm": self.norm}

    def is_dark(self, values: Array) -> Array:
        """Where black would be hard to see on the values' colours."""
        colours = np.asarray(self.cmap(self.norm(np.nan_to_num(values))))
        return np.asarray((colours[:, :3] @ _LUMINANCE < 0.35) & np.isfinite(values))


def choose_scale(
    values: Array, options: MapOptions, signed: bool = False, from_zero: bool = False
) -> Scale:
    """A diverging scale about zero if the values are `signed` or take both signs.

    The options mean what they do in xarray: `vmax` alone keeps a diverging scale symmetric, and a
    number of levels gives round ones unless a limit is set.
    """
    values = values[np.isfinite(values)]
    values = values if values.size else np.zeros(1)
    ends = replace(options, vmin=0.0) if from_zero and options.vmin is None else options
    low, high = _limits(values, ends, signed or values.min() < 0 < values.max())
    levels = _levels(options, low, high)
    if levels is not None:
        low, high = float(levels[0]), float(levels[-1])
    below, above = bool(values.min() < low), bool(values.max() > high)
    cmap = _colormap(options.cmap, "RdBu_r" if low < 0 < high else "viridis")
    if levels is None:
        return Scale(cmap, Normalize(low, high), low, high, None, below, above)
    bands = _bands(cmap, levels, options.cmap)
    return Scale(bands, BoundaryNorm(levels, bands.N), low, high, levels, below, above)


def magnitude_scale(sizes: Array, options: MapOptions) -> Scale:
    """A scale from zero, by default in colours that black arrows show on."""
    cmap = _LIGHT if options.cmap is None else options.cmap
    return choose_scale(sizes, replace(options, cmap=cmap), from_zero=True)


def _limits(values: Array, options: MapOptions, signed: bool) -> tuple[float, float]:
    vmin, vmax = _number(options.vmin, "vmin"), _number(options.vmax, "vmax")
    if signed and vmin is None:
        high = (_far_end(np.abs(values), 0.0) or 1.0) if vmax is None else vmax
        low = -high
    elif signed and vmax is None and vmin is not None and vmin < 0:
        low, high = vmin, -vmin
    else:
        low = -_far_end(-values, -float(values.max())) if vmin is None else vmin
        high = _far_end(values, float(values.min())) if vmax is None else vmax
        if low == high and (vmin is None or vmax is None):  # a constant field
            spread = 0.1 * abs(low) or 1.0
            low, high = (low, high + spread) if vmax is None else (low - spread, high)
    if low >= high:
        given = {"vmin": vmin, "vmax": vmax}
        stated = " and ".join(f"{name} is {v:g}" for name, v in given.items() if v is not None)
        raise InputError(
            f"{stated}, so the colour scale would run from {low:g} to {high:g}. Give limits that "
            f"rise; the values lie between {values.min():g} and {values.max():g}."
        )
    return low, high


def _far_end(values: Array, start: float) -> float:
    """The top of a scale that begins at `start`. On a large map, a few cells may not set it."""
    largest = float(values.max())
    usual = float(np.quantile(values, 0.995)) if values.size > MANY else largest
    # Cut only where that widens the rest by a quarter, and the few are not the whole signal.
    return usual if 0.05 * (largest - start) < usual - start < 0.8 * (largest - start) else largest


def _number(value: Any, name: str) -> float | None:
    if value is None:
        return None
    number = np.asarray(value)[()] if getattr(value, "ndim", None) == 0 else value
    if isinstance(number, bool) or not isinstance(number, Real) or not np.isfinite(float(number)):
        raise InputError(f"{name} is {shown(value)}. Give a finite number, or leave it out.")
    return float(number)


def _levels(options: MapOptions, low: float, high: float) -> Array | None:
    wanted: Any = options.levels
    if wanted is None:
        return None
    if is_integer(wanted) and 2 <= int(wanted) <= _MOST_LEVELS:
        if options.vmin is not None or options.vmax is not None:
            return np.linspace(low, high, int(wanted))
        locator = MaxNLocator(int(wanted) - 1, steps=[1, 2, 2.5, 5, 10], symmetric=low == -high)
        return np.asarray(locator.tick_values(low, high))
    try:
        levels = np.array([] if isinstance(wanted, str) else list(wanted), dtype=float)
    except (TypeError, ValueError):
        levels = np.empty(0)
    listed = levels.ndim == 1 and 2 <= levels.size <= _MOST_LEVELS
    if not (listed and np.isfinite(levels).all() and (np.diff(levels) > 0).all()):
        raise InputError(
            f"levels is {shown(wanted)}. Give a number of levels from 2 to {_MOST_LEVELS}, or the "
            "levels themselves in rising order."
        )
    return levels


def _colormap(cmap: Any, default: str) -> Colormap:
    try:
        if cmap is None or isinstance(cmap, str | Colormap):
            return matplotlib.colormaps.get_cmap(default if cmap is None else cmap)
        if len(colours := to_rgba_array(cmap)):
            return ListedColormap(colours)
    except (TypeError, ValueError, KeyError):
        pass  # refused below
    raise InputError(
        f"cmap is {shown(cmap)}. Give the name of a matplotlib colour map, such as 'BrBG', a "
        "Colormap, or a list of colours."
    )


def _bands(cmap: Colormap, levels: Array, given: object) -> Colormap:
    """A colour for each band between levels, and for what lies beyond either end.

    They depend on the levels alone, never on the values, so that maps can be compared.
    """
    count = levels.size - 1
    listed = not (given is None or isinstance(given, str | Colormap))
    if given is None and levels[0] < 0 < levels[-1]:
        # The pale middle stays at zero, however many bands lie on either side.
        steps = np.arange(count) + 0.5 - np.interp(0, levels, np.arange(levels.size))
        colours = cmap(0.5 + 0.5 * steps / (np.abs(steps).max() + 1))
        beyond = (steps[[0, -1]] + [-1, 1]) / (np.abs(steps).max() + 1)
        under, over = cmap(0.5 + 0.5 * beyond)
    elif listed and 0 < cmap.N - count <= 2:  # spare colours are for the ends, the top one first
        first = cmap.N - count - 1 if levels[-1] > 0 else 1
        colours, under, over = cmap(first + np.arange(count)), cmap(0), cmap(cmap.N - 1)
    else:
        colours, under, over = cmap(np.linspace(0, 1, count)), cmap.get_under(), cmap.get_over()
        if not listed:
            under, over = _set_apart(under, colours[0]), _set_apart(over, colours[-1])
    return ListedColormap(colours).with_extremes(under=tuple(under), over=tuple(over))


def _set_apart(end: Array, band: Array) -> Array:
    """An end's colour. If it is that of the last band, dark gets darker and pale gets paler."""
    if not np.allclose(end, band):
        return end
    return np.append(0.5 * end[:3] + 0.5 * (end[:3] @ _LUMINANCE > 0.6), end[3])
