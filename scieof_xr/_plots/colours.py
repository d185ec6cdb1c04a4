"""Colour scales, and the bar that explains one."""

from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, Literal, TypeAlias

import matplotlib
import numpy as np
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, Normalize, to_rgba_array
from matplotlib.ticker import FixedLocator, Formatter, FuncFormatter, MaxNLocator
from matplotlib.transforms import Bbox

from scieof_xr._errors import InputError, is_integer, shown
from scieof_xr._plots import canvas
from scieof_xr._plots.canvas import LITERAL, Fonts
from scieof_xr._plots.records import MapOptions
from scieof_xr._types import Array

Bar: TypeAlias = Literal["right", "below"] | None

MANY = 1000  # sites, above which single ones no longer stand out
_GAP, _THICKNESS = 0.06, 0.09  # of a bar, in inches
_MOST_LEVELS = 256  # a colour map has no more colours
_LUMINANCE = np.array([0.299, 0.587, 0.114])  # of red, green and blue, by ITU-R BT.601


@dataclass(frozen=True, eq=False)
class Scale:
    """How values become colours. `extend` names the ends that some values lie beyond."""

    cmap: Colormap
    norm: Normalize
    low: float
    high: float
    levels: Array | None
    extend: str

    @property
    def style(self) -> dict[str, Any]:
        """The keywords for a matplotlib artist."""
        return {"cmap": self.cmap, "norm": self.norm}

    def is_dark(self, values: Array) -> Array:
        """Where black would be hard to see on the values' colours."""
        colours = np.asarray(self.cmap(self.norm(np.nan_to_num(values))))
        return np.asarray((colours[:, :3] @ _LUMINANCE < 0.35) & np.isfinite(values))


def choose_scale(values: Array, options: MapOptions, signed: bool = False) -> Scale:
    """A diverging scale about zero if the values are `signed` or take both signs.

    The options mean what they do in xarray: `vmax` alone keeps a diverging scale symmetric, and a
    number of levels gives round ones unless a limit is set.
    """
    values = values[np.isfinite(values)]
    values = values if values.size else np.zeros(1)
    low, high = _limits(values, options, signed or values.min() < 0 < values.max())
    levels = _levels(options, low, high)
    if levels is not None:
        low, high = float(levels[0]), float(levels[-1])
    below, above = bool(values.min() < low), bool(values.max() > high)
    extend = ("neither", "min", "max", "both")[below + 2 * above]
    cmap = _colormap(options.cmap, "RdBu_r" if low < 0 < high else "viridis")
    if levels is None:
        return Scale(cmap, Normalize(low, high), low, high, None, extend)
    bands = _bands(cmap, levels, below, above, centred=options.cmap is None and low < 0 < high)
    return Scale(bands, BoundaryNorm(levels, bands.N), low, high, levels, extend)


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


def _bands(cmap: Colormap, levels: Array, below: bool, above: bool, centred: bool) -> Colormap:
    """One colour for each band, and for each end that is passed, evenly along the colour map."""
    places = np.linspace(0, 1, levels.size - 1 + below + above)
    if centred:  # the pale middle stays at zero, however many bands lie on either side
        zero = np.interp(0, levels, np.arange(levels.size))
        steps = np.arange(-int(below), levels.size - 1 + above) + 0.5 - zero
        places = 0.5 + 0.5 * steps / (np.abs(steps).max() + 0.5)
    colours = cmap(places)
    inner = ListedColormap(colours[int(below) : len(colours) - above])
    return inner.with_extremes(under=colours[0], over=colours[-1])


@dataclass(frozen=True, eq=False)
class _Beside:
    """Places a bar of fixed thickness along a map: to its right, or `drop` inches below it."""

    parent: Any
    drop: float | None

    def __call__(self, ax: Any, renderer: Any) -> Bbox:
        box, figure = self.parent.bbox, self.parent.figure
        gap, thickness = _GAP * figure.dpi, _THICKNESS * figure.dpi
        if self.drop is None:
            place = Bbox.from_bounds(box.x1 + gap, box.y0, thickness, box.height)
        else:
            bottom = box.y0 - self.drop * figure.dpi - gap - thickness
            place = Bbox.from_bounds(box.x0 + gap, bottom, box.width - 2 * gap, thickness)
        return place.transformed(figure.transSubfigure.inverted())


@dataclass(frozen=True)
class Caption:
    """What a scale measures. Either part may be empty."""

    name: str
    units: str

    def choices(self, power: int) -> list[str]:
        """The label, and a shorter one. The ticks' common factor goes here, clear of any title."""
        units = f"1e{power} {self.units}".strip() if power else self.units
        return [canvas.with_units(self.name, units), units or self.name]


def common_power(largest: float) -> int:
    """The power of ten to take out of tick labels that would be long."""
    return 0 if 1e-2 <= largest < 1e4 or not largest else int(np.floor(np.log10(largest)))


def bar_room(fonts: Fonts, side: Bar) -> float:
    """The inches that a bar takes beside a map, with its ticks and one line of label."""
    return _GAP + _THICKNESS + (5.0 if side == "right" else 3.1) * fonts.tick / 72


def own_bar(
    slot: canvas.Slot,
    artist: Any,
    scale: Scale,
    caption: Caption,
    length: float,
    drop: float | None,
) -> Any:
    """Add a bar of `length` inches to a map's right, or `drop` inches below it.

    It is an inset, so that it is as long as the map's side and the figure gains no Axes.
    """
    inset = slot.ax.inset_axes((1, 0, 0.05, 1))
    inset.set_axes_locator(_Beside(slot.ax, drop))
    orientation, pitch = ("vertical", 2.0) if drop is None else ("horizontal", 3.6)
    bar = slot.ax.figure.colorbar(artist, cax=inset, extend=scale.extend, orientation=orientation)
    most = int(np.clip(length * 72 / (pitch * slot.fonts.tick), 2, 7))
    _annotate(bar, scale, caption, slot.fonts, most, length + 0.1)
    return bar


def shared_bar(
    slots: list[canvas.Slot], artist: Any, scale: Scale, caption: Caption, width: float
) -> None:
    """Add one bar for all the maps of a figure that is `width` inches wide."""
    length = min(3.5, 0.7 * width)
    bar = slots[0].ax.figure.colorbar(
        artist,
        ax=[slot.ax for slot in slots],
        location="bottom",
        shrink=length / width,
        aspect=length / _THICKNESS,
        pad=_GAP / sum(slot.height for slot in slots if slot.ax.get_subplotspec().is_first_col()),
        panchor=False,  # the maps stay centred in their rows
        extend=scale.extend,
    )
    _annotate(bar, scale, caption, slots[0].fonts, max(2, int(length / 0.55)), width - 0.3)


def _annotate(
    bar: Any, scale: Scale, caption: Caption, fonts: Fonts, most: int, room: float
) -> None:
    power = common_power(max(abs(scale.low), abs(scale.high)))
    if scale.levels is None:
        locator: Any = MaxNLocator(most, steps=[1, 2, 2.5, 5, 10] if most < 5 else [1, 2, 5, 10])
        decimals = 12
    else:
        locator = FixedLocator(list(scale.levels), nbins=most + 1)  # a subset with zero in it
        decimals = 2 - int(np.floor(np.log10(np.diff(scale.levels).min() / 10.0**power)))
    bar.locator = locator
    bar.formatter = FuncFormatter(partial(tick_label, 10.0**power, decimals))
    label = canvas.fitted(caption.choices(power), room, fonts.label)
    bar.set_label(label, fontsize=fonts.label, labelpad=2, **LITERAL)
    bar.minorticks_off()
    bar.ax.tick_params(labelsize=fonts.tick, length=2, pad=2)
    bar.outline.set_linewidth(0.5)


def tick_label(factor: float, decimals: int, value: float, _: int) -> str:
    """A tick's value in multiples of `factor`."""
    return Formatter.fix_minus(f"{round(value / factor, decimals) + 0.0:.10g}")
