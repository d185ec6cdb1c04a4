"""Colour bars: one for each map, or one for neighbours on the same scale."""

import itertools
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.ticker import FixedLocator, MaxNLocator
from matplotlib.transforms import Bbox

from scieof_xr._plots import canvas, ticks
from scieof_xr._plots.canvas import LITERAL, Fonts, Slot
from scieof_xr._plots.colours import Scale
from scieof_xr._plots.wording import Caption

Bar: TypeAlias = Literal["right", "below"] | None

_GAP, _THICKNESS, _LONGEST = 0.06, 0.09, 3.5  # inches
_RECORD = "_scieof_shaded"  # the attribute by which a later call finds a map in the same figure


@dataclass(frozen=True, eq=False)
class Shaded:
    """A drawn map. Its own bar is `length` inches long: at its right, or `drop` inches below."""

    slot: Slot
    artist: Any
    scale: Scale
    caption: Caption
    length: float
    drop: float | None


def meaning(scale: Scale, caption: Caption) -> tuple[object, ...]:
    """Equal for maps that one bar can explain."""
    return scale.signature, caption.units


def room(fonts: Fonts, side: Bar) -> float:
    """The inches that a bar takes beside a map, with its ticks and one line of label."""
    return _GAP + _THICKNESS + (5.0 if side == "right" else 3.1) * fonts.tick / 72


def add(maps: list[Shaded]) -> None:
    """Give these maps their bars. Those on one scale share, also with maps of an earlier call."""
    for shaded in maps:
        setattr(shaded.artist, _RECORD, shaded)
        if canvas.root(shaded.slot.ax).get_layout_engine() is None:
            _make_room(shaded)
    if not maps:
        return
    artists = (artist for ax in canvas.root(maps[0].slot.ax).axes for artist in ax.collections)
    known = [getattr(artist, _RECORD) for artist in artists if hasattr(artist, _RECORD)]
    for wanted in dict.fromkeys(meaning(shaded.scale, shaded.caption) for shaded in maps):
        group = [shaded for shaded in known if meaning(shaded.scale, shaded.caption) == wanted]
        for bar in {shaded.artist.colorbar for shaded in group} - {None}:
            _remove(bar)
        for block in _blocks(group):
            _add_bar(block)


def _remove(bar: Any) -> None:
    """Take a bar out of its figure, unless the user already has."""
    figure = bar.ax.get_figure(root=True)
    if figure and bar.ax in figure.axes:
        bar.remove()
    elif figure and any(bar.ax in ax.child_axes for ax in figure.axes):
        bar.ax.remove()


def _box(ax: Any) -> Any:
    """The part of its (sub)figure that an Axes was given."""
    spec = ax.get_subplotspec()
    return spec.get_position(ax.figure) if spec else ax.get_position(original=True)


def _blocks(group: list[Shaded]) -> list[list[Shaded]]:
    """Maps in reading order, in sets that have no other panel among them."""
    group = sorted(group, key=lambda m: (-round(_box(m.slot.ax).y1, 3), _box(m.slot.ax).x0))
    if _are_neighbours(group):
        return [group]
    rows = [
        list(row) for _, row in itertools.groupby(group, lambda m: round(_box(m.slot.ax).y1, 3))
    ]
    return [
        block for row in rows for block in ([row] if _are_neighbours(row) else [[m] for m in row])
    ]


def _panels(figure: Any) -> list[Any]:
    return [
        ax
        for ax in figure.axes
        if ax.figure is figure and ax.axison and ax.get_label() != "<colorbar>"
    ]


def _are_neighbours(group: list[Shaded]) -> bool:
    axes = [shaded.slot.ax for shaded in group]
    if len({ax.figure for ax in axes}) > 1:
        return False
    around = Bbox.union([_box(ax) for ax in axes]).padded(-1e-3)
    others = (ax for ax in _panels(axes[0].figure) if ax not in axes)
    return len(axes) == 1 or not any(around.overlaps(_box(ax)) for ax in others)


def _add_bar(block: list[Shaded]) -> None:
    """One bar along all the maps, where the layout engine can place it, or else at the last."""
    last, axes = block[-1], [shaded.slot.ax for shaded in block]
    below, above = any(m.scale.below for m in block), any(m.scale.above for m in block)
    scale, names = replace(last.scale, below=below, above=above), {m.caption.name for m in block}
    caption = last.caption if len(names) == 1 else Caption("", last.caption.units)
    grids = {ax.get_subplotspec() and ax.get_gridspec() for ax in axes}
    figure, fonts = axes[0].figure, last.slot.fonts
    colours = last.artist if len(block) == 1 else ScalarMappable(**scale.style)
    if len(set(axes)) > 1 and figure.get_constrained_layout() and len(grids) == 1 and all(grids):
        boxes = [_box(ax) for ax in axes]
        rows, columns = (len({round(box.min[k], 3) for box in boxes}) for k in (1, 0))
        # Above other panels, a bar would seem to belong to them as well.
        lowest = axes[-1].get_subplotspec().is_last_row()
        right = not lowest or (rows == 1 and not axes[0].get_subplotspec().is_first_row())
        width, height = last.slot.width * columns, last.slot.height * rows
        side = last.length if last.drop is None else last.slot.height - 0.5
        length = max(side, 0.3) + height - last.slot.height if right else min(_LONGEST, 0.7 * width)
        bar = figure.colorbar(
            colours,
            ax=axes,
            location="right" if right else "bottom",
            shrink=1.0 if right else length / width,
            aspect=length / _THICKNESS,
            pad=_GAP / (width if right else height),
            panchor=False,  # the maps stay centred in their rows
            extend=scale.extend,
        )
    else:
        # An inset is as long as the map's side, and the figure gains no Axes.
        inset, length = last.slot.ax.inset_axes((1, 0, 0.05, 1)), last.length
        inset.set_axes_locator(_Beside(last.slot.ax, last.drop))
        orientation = "vertical" if last.drop is None else "horizontal"
        bar = figure.colorbar(colours, cax=inset, extend=scale.extend, orientation=orientation)
    _annotate(bar, scale, caption, fonts, length)
    for shaded in block:
        shaded.artist.colorbar = bar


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


def _make_room(shaded: Shaded) -> None:
    """Without a layout engine, a bar takes its room from its own Axes, as in matplotlib."""
    ax, fonts = shaded.slot.ax, shaded.slot.fonts
    box, (width, height) = ax.get_position(original=True).frozen(), canvas.inches(ax)
    if shaded.drop is None:
        box.x1 -= box.width * min(room(fonts, "right") / width, 0.7)
    else:
        box.y0 += box.height * min((shaded.drop + room(fonts, "below")) / height, 0.7)
    ax.set_position(box)
    ax.set_in_layout(True)  # a later tight_layout() still moves it


def _annotate(bar: Any, scale: Scale, caption: Caption, fonts: Fonts, length: float) -> None:
    power = ticks.common_power(max(abs(scale.low), abs(scale.high)))
    upright, letters = bar.orientation == "vertical", length * 72 / fonts.tick
    if scale.levels is None:
        most = int(np.clip(letters / (2.0 if upright else 3.6), 2, 7))
        bar.locator = MaxNLocator(most, steps=[1, 2, 2.5, 5, 10] if most < 5 else [1, 2, 5, 10])
        bar.formatter = ticks.in_multiples(power)
    else:
        decimals = 2 - int(np.floor(np.log10(np.diff(scale.levels).min() / 10.0**power)))
        bar.formatter = ticks.in_multiples(power, decimals)
        widths = np.array([canvas.text_width(bar.formatter(v), fonts.tick) for v in scale.levels])
        pitch = 1.6 if upright else 36 * (widths[1:] + widths[:-1]).max() / fonts.tick + 0.6
        bar.locator = FixedLocator(
            list(ticks.even_subset(scale.levels, int(0.9 * letters / pitch) + 1))
        )
    label = canvas.fitted(caption.choices(power), length + 0.2, fonts.label)
    bar.set_label(label, fontsize=fonts.label, labelpad=2, **LITERAL)
    bar.minorticks_off()
    bar.ax.tick_params(labelsize=fonts.tick, length=2, pad=2)
    bar.outline.set_linewidth(0.5)
