"""Figures with a panel or two for each mode or step: maps, scores, or both."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from scieof_xr._plots import canvas, colours, frames, maps, series
from scieof_xr._plots.canvas import Fonts, Page, Slot
from scieof_xr._plots.frames import Frame
from scieof_xr._plots.maps import Panel
from scieof_xr._plots.records import Decomposition, MapOptions, Size
from scieof_xr._plots.ticks import upright_room

# Inches, labels included: the scores beside a map, the scores under one, a bar under all maps,
# the narrowest panel that holds a title, and the widest figure that a screen shows unreduced.
_SCORES_WIDTH, _SCORES_HEIGHT, _SHARED_BAR, _NARROWEST, _WIDEST = 4.4, 1.1, 0.55, 2.0, 13.0
_TIME_LABEL = 0.25
_TALLEST = 3.2  # inches of a map, so that three fit on a page
# Inches: a journal's page less a caption, and the least that leaves a row's map worth printing.
_PAGE, _LOWEST_ROW = 9.0, 1.05
_ROOMY = canvas.fonts_for(np.inf, np.inf)


def draw_maps(
    panels: list[Panel],
    title: str,
    options: MapOptions,
    axes: list[Axes] | None,
    figsize: Size,
    group: int = 1,
) -> Figure:
    """Maps in rows, or in the user's Axes. Each `group` of them stays in one row if it can."""
    if axes is not None:
        slots = canvas.users_slots(axes, len(panels), "; ".join(p.titles[-1] for p in panels[:4]))
        # All are planned first, so that a refusal leaves the user's figure as it was.
        planned = _plan(panels, options, axes)
        for slot, frame, panel in zip(slots, planned, panels, strict=True):
            maps.draw(slot, frame, panel, options.borders)
        return canvas.root(axes[0])
    planned = _plan(panels, options)
    shared = len(panels) > 1 and all(p.scale is panels[0].scale for p in panels)
    shared = shared and panels[0].layout.kind != "line"
    columns = _columns(planned, figsize, group, bar=not shared)
    if figsize and not figsize[1]:
        tall = -(-len(panels) // columns) * _row_height(planned, figsize[0] / columns, not shared)
        paged = _columns(planned, (figsize[0], _PAGE), 1, bar=not shared)
        if tall > _PAGE - _SHARED_BAR and -(-len(panels) // paged) * _LOWEST_ROW < _PAGE:
            columns = paged
    rows = -(-len(panels) // columns)
    natural = max(_natural_width(frame, not shared) for frame in planned)
    width = figsize[0] if figsize else min(columns * natural, _WIDEST)
    height = rows * _row_height(planned, width / columns, not shared) + _SHARED_BAR * shared
    page = canvas.new_page(width, _on_one_page(height, rows, figsize), title, figsize)
    size = width / columns, (page.height - _SHARED_BAR * shared) / rows
    fonts = canvas.fonts_for(*size)
    labels = [frame.fit(*size, fonts, not shared).across for frame in planned[:columns]]
    grid = page.figure.add_gridspec(
        rows, columns, width_ratios=_ratios([size[0]] * columns, labels)
    )
    slots = [_slot(page, grid[k], frame, size, fonts) for k, frame in enumerate(planned)]
    artists = [
        maps.draw(slot, frame, panel, options.borders, bar=not shared)
        for slot, frame, panel in zip(slots, planned, panels, strict=True)
    ]
    if shared:
        colours.shared_bar(slots, artists[0], panels[0].scale, panels[0].caption, width)
    return page.figure


def overview(
    result: Decomposition,
    modes: list[int],
    rows: list[list[Panel]],
    options: MapOptions,
    figsize: Size,
) -> Figure:
    """For each mode its maps, then its scores: beside them or, on a narrow page, under them."""
    planned, samples = _plan(rows[0], options), series.find_samples(result.scores, result.time)
    block = _block(planned, len(modes), figsize)
    widths, chart = block.widths, sum(block.widths) if block.under else block.widths[-1]
    fonts = canvas.fonts_for(sum(widths) / len(widths), np.inf)
    wanted, names = len(modes) * sum(block.heights), _name_room(samples, chart, fonts, figsize)
    title = "Modes of " + result.subject
    height = _on_one_page(wanted + _TIME_LABEL + names, len(modes) * len(block.heights), figsize)
    page = canvas.new_page(sum(widths), height, title, figsize)
    heights = [h * (page.height - _TIME_LABEL - names) / wanted for h in block.heights]
    fonts = canvas.fonts_for(sum(widths) / len(widths), heights[0])
    places = [divmod(k, block.across) for k in range(len(planned))]
    fits = [f.fit(widths[c], heights[r], fonts) for f, (r, c) in zip(planned, places, strict=True)]
    across = [fit.across for fit in fits[: block.across]] + [series.Y_LABELS] * (not block.under)
    up = [fit.up for fit in fits[:: block.across]] + [0.3] * block.under
    grid = page.figure.add_gridspec(
        len(modes) * len(heights),
        len(widths),
        width_ratios=_ratios(widths, across),
        height_ratios=_ratios(heights, up) * len(modes),
    )
    charts: list[Slot] = []
    for place, (mode, panels) in enumerate(zip(modes, rows, strict=True)):
        top = place * len(heights)
        for frame, panel, (row, column) in zip(planned, panels, places, strict=True):
            slot = _slot(
                page, grid[top + row, column], frame, (widths[column], heights[row]), fonts
            )
            maps.draw(slot, frame, panel, options.borders)
        spec = grid[top + len(heights) - 1, :] if block.under else grid[top, -1]
        ax = page.figure.add_subplot(spec, sharex=charts[0].ax if charts else None)
        charts.append(Slot(ax, chart, heights[-1], fonts))
        series.draw_scores(charts[-1], samples, result.scores.sel(mode=mode), names)
        ax.tick_params(labelbottom=not names or place == len(modes) - 1)
    charts[-1].label(charts[-1].ax.xaxis, samples.label)
    return page.figure


def _on_one_page(height: float, rows: int, figsize: Size) -> float:
    """A figure of a given width is for print, so it shrinks to a page if its rows can bear that."""
    return min(height, _PAGE - 0.3) if figsize and rows * _LOWEST_ROW < _PAGE else height


def _ratios(sizes: Sequence[float], labels: Sequence[float]) -> list[float]:
    """A grid's ratios, which are those of the Axes themselves, without their labels."""
    return [max(size - label, 0.2) for size, label in zip(sizes, labels, strict=True)]


def _name_room(samples: series.Samples, width: float, fonts: Fonts, figsize: Size) -> float:
    """The inches for upright names under the last scores, if the figure can spare them."""
    room = upright_room(samples.names, width - series.Y_LABELS, fonts.tick)
    return 0.0 if figsize and figsize[1] and room > 0.4 * figsize[1] else room


@dataclass(frozen=True)
class _Block:
    """One mode's columns and rows, in inches. `across` maps stand in a row, and the scores last."""

    widths: list[float]
    heights: list[float]
    across: int
    under: bool


def _block(planned: list[Frame], modes: int, figsize: Size) -> _Block:
    count, natural = len(planned), np.array([*map(_natural_width, planned), _SCORES_WIDTH])
    width = figsize[0] if figsize else min(natural.sum(), _WIDEST)
    widths = list(natural * width / natural.sum())
    tall = not figsize or not figsize[1] or figsize[1] / modes > _NARROWEST
    if widths[-1] > _NARROWEST or not tall:
        height = max(_row_height([f], w) for f, w in zip(planned, widths, strict=False))
        return _Block(widths, [height], count, under=False)
    across = min(count, max(1, int(width / 1.6)))
    rows = (planned[k : k + across] for k in range(0, count, across))
    heights = [_row_height(row, width / across) for row in rows] + [_SCORES_HEIGHT]
    return _Block([width / across] * across, heights, across, under=True)


def scores(
    result: Decomposition, modes: list[int], axes: list[Axes] | None, figsize: Size
) -> Figure:
    """The series above one another on one time axis, or in the user's Axes."""
    samples = series.find_samples(result.scores, result.time)
    if axes is None:
        width = figsize[0] if figsize else 7.5
        names = _name_room(samples, width, canvas.fonts_for(width, np.inf), figsize)
        height = (1.6 if width > 5 else 1.1) * len(modes) + 0.4 + names
        page = canvas.new_page(width, height, "Scores of " + result.subject, figsize)
        height = (page.height - 0.4 - names) / len(modes)
        made = page.figure.subplots(len(modes), sharex=True, squeeze=False)[:, 0]
        slots = [Slot(ax, width, height, canvas.fonts_for(width, height)) for ax in made]
    else:
        canvas.require_plain(axes, "scores are no map")
        slots = canvas.users_slots(axes, len(modes), f"the modes {modes}")
        names = 0.35 * min(slot.height for slot in slots)
    for slot, mode in zip(slots, modes, strict=True):
        series.draw_scores(slot, samples, result.scores.sel(mode=mode), names)
        slot.title(result.titles(mode), slot.width - 0.6)
        if canvas.is_lowest(slot, slots):
            slot.label(slot.ax.xaxis, samples.label)
    return canvas.root(slots[0].ax)


def _plan(panels: list[Panel], options: MapOptions, axes: list[Axes] | None = None) -> list[Frame]:
    """A frame for each panel. Those of one layout, projection and extent share the work."""
    known: dict[object, Frame] = {}
    planned = []
    for k, panel in enumerate(panels):
        ax = axes[k] if axes else None
        like = ax and (getattr(ax, "projection", ax.name), ax.get_autoscale_on(), ax.viewLim.bounds)
        if (panel.layout, like) not in known:
            known[panel.layout, like] = frames.plan(panel.layout, options, ax)
        planned.append(known[panel.layout, like])
    return planned


def _slot(
    page: Page, spec: SubplotSpec, frame: Frame, size: tuple[float, float], fonts: Fonts
) -> Slot:
    ax = page.figure.add_subplot(spec, projection=frame.view.projection if frame.view else None)
    return Slot(ax, *size, fonts)


def _natural_width(frame: Frame, bar: bool = True) -> float:
    return max(frame.natural_width, _NARROWEST) + frame.margins(_ROOMY, "right" if bar else None)[0]


def _row_height(planned: Sequence[Frame], width: float, bar: bool = True) -> float:
    """The inches that the tallest of some maps needs in a panel so wide."""
    fits = [frame.fit(width, np.inf, canvas.fonts_for(width, np.inf), bar) for frame in planned]
    return max(min(fit.height, _TALLEST) + fit.up for fit in fits)


def _columns(planned: list[Frame], figsize: Size, group: int, bar: bool) -> int:
    """How many maps go in a row: what makes them largest on the page, or suits their shape."""
    count, shape = len(planned), max(frame.shape for frame in planned)
    if figsize and figsize[1]:
        width, height = figsize[0], figsize[1] - 0.3

        def smallest(columns: int) -> float:
            size = width / columns, height / -(-count // columns)
            return min(frame.fit(*size, canvas.fonts_for(*size), bar).width for frame in planned)

        return max((c for c in range(1, count + 1) if c == 1 or c % group == 0), key=smallest)
    most = 1 if shape > 2.5 else 2 if shape > 1.2 or count == 4 else 3
    most = group if group > 1 else most + (count > 8) + (count > 18)
    if figsize:
        most = min(most, max(1, int(figsize[0] / (2.3 if bar and shape > 1.5 else 1.6))))
    return min(most, count) if most >= group else 1
