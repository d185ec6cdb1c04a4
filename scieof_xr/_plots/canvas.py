"""The figure, the room that each panel has in it, and text that fits that room."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.textpath import text_to_path

from scieof_xr._errors import InputError, shown
from scieof_xr._plots.records import AxesLike, Size

# Users' names and units are text: a "$" in one must not start a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
INK, ACCENT = "#24476b", "#c8553d"
ZERO_LINE: dict[str, Any] = {"color": "0.6", "linewidth": 0.6, "zorder": 1}
# Inches that ticks and a title take outside an Axes, across and up.
_AROUND = 0.45
_PRINT_DPI = 300  # what journals ask of colour images


@dataclass(frozen=True)
class Fonts:
    """Sizes in points."""

    title: float
    label: float
    tick: float


_USUAL, _COMPACT = Fonts(10, 9, 8), Fonts(8, 7, 7)  # journals accept 7 points


def fonts_for(width: float, height: float) -> Fonts:
    """The fonts for a panel that has so many inches, its labels included."""
    return _USUAL if width >= 3.55 and height >= 1.5 else _COMPACT


@dataclass(frozen=True, eq=False)
class Slot:
    """An Axes, and about how many inches it has with its labels. `own` is False for a user's."""

    ax: Any
    width: float
    height: float
    fonts: Fonts
    own: bool = True

    def title(self, choices: Sequence[str], room: float) -> None:
        """Set the first title that fits into `room` inches. One that the user has set stays."""
        if any(self.ax.get_title(side) for side in ("left", "center", "right")):
            return
        # All modes get the same form of title, whether their shares have one digit or two.
        padded = (re.sub(r"\b\d\.\d%", "00.0%", choice) for choice in choices[:-1])
        fits = [text_width(choice, self.fonts.title) <= room for choice in padded] + [True]
        text = choices[fits.index(True)]
        if text_width(text, self.fonts.title) > room:
            # A second line lowers the panel, and a map then loses width too.
            text = fitted([text], 0.85 * room, self.fonts.title)
        # A user's later `set_title` replaces a title only in the default place. The height is
        # fixed, since matplotlib cannot place a title above cartopy's grid labels.
        side = "left" if self.own else None
        self.ax.set_title(text, loc=side, y=1.0, pad=4, fontsize=self.fonts.title, **LITERAL)

    def tidy(self) -> None:
        """The look of a chart: small tick labels and an open frame."""
        self.ax.tick_params(labelsize=self.fonts.tick)
        self.ax.spines[["top", "right"]].set_visible(False)
        for axis in (self.ax.xaxis, self.ax.yaxis):
            axis.get_offset_text().set_fontsize(self.fonts.tick)

    def label(self, axis: Any, *choices: str) -> None:
        """Label an axis with the first text that fits along it."""
        length = self.width - 0.6 if axis is self.ax.xaxis else self.height - 0.3
        text = fitted(choices, length, self.fonts.label)
        axis.set_label_text(text, fontsize=self.fonts.label, **LITERAL)


class _Figure(Figure):
    """A figure that a notebook shows once, and that is saved fit for print."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, object]:
        # A notebook shows a cell's value, and then every open figure.
        if "inline" in matplotlib.get_backend():
            plt.close(self)
        return {}  # IPython goes on to its usual formatters for figures

    def savefig(self, fname: Any, **kwargs: Any) -> None:
        """As matplotlib's, with TrueType text and sharp maps unless rcParams say otherwise."""
        wanted: dict[Any, Any] = {"pdf.fonttype": 42}  # many journals refuse Type 3 fonts
        if (kwargs.get("format") or Path(str(fname)).suffix[1:]).lower() in ("pdf", "svg", "eps"):
            wanted["savefig.dpi"] = _PRINT_DPI
        current, default = matplotlib.rcParams, matplotlib.rcParamsDefault
        with matplotlib.rc_context({k: v for k, v in wanted.items() if current[k] == default[k]}):
            super().savefig(fname, **kwargs)


class _Settled(ConstrainedLayoutEngine):
    """Repeats the layout until it rests: one pass leaves labels of fixed-shape maps cut off."""

    def execute(self, fig: Figure) -> Any:
        for _ in range(6):
            before = [ax.get_position().extents for ax in fig.axes]
            result = super().execute(fig)
            if np.allclose(before, [ax.get_position().extents for ax in fig.axes], atol=4e-3):
                break
        return result


@dataclass(frozen=True, eq=False)
class Page:
    """A new figure, and the inches that its title leaves for the panels."""

    figure: Figure
    width: float
    height: float


def new_page(width: float, height: float, title: str, figsize: Size) -> Page:
    """A figure that pyplot knows. `height` is what the panels want, unless `figsize` sets it."""
    size = 11 if width > 5 else 9
    title = fitted([title], width - 0.2, size)
    heading = (0.1 + 1.25 * size / 72 * len(title.splitlines())) if title else 0.0
    total = (figsize and figsize[1]) or height + heading
    engine = _Settled(w_pad=0.06, h_pad=0.04)
    figure = plt.figure(figsize=(width, total), layout=engine, FigureClass=_Figure)
    if title:
        figure.suptitle(title, fontsize=size, **LITERAL)
    return Page(figure, width, total - heading)


def checked_size(figsize: Any, ax: AxesLike = None) -> Size:
    """`figsize` as a width and a height, which may be None."""
    if figsize is None:
        return None
    if ax is not None:
        raise InputError(
            f"figsize is {shown(figsize)}, but ax belongs to a figure that has its size. "
            "Give one of the two."
        )
    parts = list(figsize) if np.iterable(figsize) else []
    given = parts[:1] if parts[1:] == [None] else parts
    if len(parts) != 2 or not all(isinstance(p, Real) and 0 < float(p) < np.inf for p in given):
        raise InputError(
            f"figsize is {shown(figsize)}. Give a width and a height in inches, such as (7, 4), "
            "or (7, None) for a height that fits."
        )
    return float(parts[0]), None if parts[1] is None else float(parts[1])


def listed_axes(ax: AxesLike) -> list[Axes] | None:
    """The user's Axes in reading order."""
    if ax is None:
        return None
    items: Any = list(ax.values()) if isinstance(ax, dict) else ax  # as from subplot_mosaic
    items = list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]
    axes = list(np.ravel(np.array(items, dtype=object)))
    if not axes or not all(isinstance(item, Axes) for item in axes):
        raise InputError(f"ax is {shown(ax)}. Give a matplotlib Axes, or a list or array of them.")
    if len(set(axes)) < len(axes) or len({root(item) for item in axes}) > 1:
        raise InputError("ax repeats an Axes or mixes figures. Give different Axes of one figure.")
    return axes


def users_slots(axes: list[Axes], count: int, what: str) -> list[Slot]:
    """The user's Axes as the slots of `count` panels."""
    if len(axes) != count:
        raise InputError(
            f"ax has {len(axes)} Axes, but there are {count} panels: {what}. "
            "Give one Axes for each panel, or select fewer panels."
        )
    sizes = [inches(ax) + _AROUND for ax in axes]
    fonts = fonts_for(*np.min(sizes, axis=0))
    return [Slot(ax, w, h, fonts, own=False) for ax, (w, h) in zip(axes, sizes, strict=True)]


def require_plain(axes: list[Axes], what: str) -> None:
    """Raise if an Axes has a projection."""
    for ax in axes:
        if hasattr(ax, "projection") or ax.name != "rectilinear":
            raise InputError(
                f"ax is a {type(ax).__name__}, which has a projection, but {what}. "
                "Give a plain Axes."
            )


def inches(ax: Any) -> Any:
    """The width and height that an Axes may fill."""
    return ax.get_position(original=True).size * ax.figure.bbox.size / ax.figure.dpi


def root(ax: Any) -> Figure:
    """The whole figure, also for an Axes in a subfigure."""
    figure: Figure = ax.figure.figure
    return figure


def is_lowest(slot: Slot, slots: Sequence[Slot]) -> bool:
    """Whether no other panel lies below this one, so that it carries their common x label."""
    own, *others = (s.ax.get_position(original=True) for s in (slot, *slots))
    return not any(box.y1 <= own.y0 and box.x0 < own.x1 and own.x0 < box.x1 for box in others)


def text_width(text: str, size: float) -> float:
    """The inches that the longest line takes."""
    font, measure = FontProperties(size=size), text_to_path.get_text_width_height_descent
    return max((measure(line, font, False)[0] for line in text.splitlines()), default=0.0) / 72


def fitted(choices: Sequence[str], room: float, size: float) -> str:
    """The first text that fits into `room` inches, or else the last one on several lines."""
    for text in choices:
        if text_width(text, size) <= room:
            return text
    text, letters = choices[-1], len(choices[-1])
    while letters > 8 and (width := text_width(text, size)) > room:
        letters = min(letters - 1, int(1.15 * letters * room / width))
        text = textwrap.fill(choices[-1], max(letters, 8), break_long_words=False)
    return text


def fit_in_a_row(keys: Sequence[Any], size: float, room: float, handle: float = 1.5) -> bool:
    """Whether a legend's keys fit side by side into `room` inches. `handle` is in font sizes."""
    return sum(text_width(k.get_label(), size) + (handle + 1.4) * size / 72 for k in keys) < room


def legend(slot: Slot, keys: Sequence[Any], room: float, **style: Any) -> Any:
    """Add a legend without a frame: in one row, if that fits into `room` inches."""
    size = slot.fonts.tick
    length = style.setdefault("handlelength", 1.5)
    added = slot.ax.legend(
        keys,
        [key.get_label() for key in keys],
        ncols=len(keys) if fit_in_a_row(keys, size, room, length) else 1,
        frameon=False,
        fontsize=size,
        **{"borderaxespad": 0.2, "columnspacing": 1, "handletextpad": 0.4, "labelspacing": 0.2}
        | style,
    )
    for text in added.get_texts():
        text.set(**LITERAL)
    return added
