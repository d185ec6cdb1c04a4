"""Figures with a panel or two for each mode or step: maps, scores, or both."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from scieof_xr._plots import canvas, colourbars, frames, maps, series
from scieof_xr._plots.canvas import Fonts, Page, Slot
from scieof_xr._plots.frames import Frame
from scieof_xr._plots.maps import Panel
from scieof_xr._plots.records import Decomposition, MapOptions, Size
from scieof_xr._plots.ticks import upright_room

# Inches, labels included: the scores beside a map, the scores under one, a bar under all maps,
# the narrowest panel that holds a title, and the widest figure that a screen shows unreduced.
_SCORES_WIDTH, _SCORES_HEIGHT, _SHARED_BAR, _NARROWEST, _WIDEST = 4.4, 1.3, 0.55, 2.0, 13.0
_TIME_LABEL, _SCORES_LABELS = 0.25, 0.4
_LOWEST_MAP, _TALLEST = 0.6, 3.2  # inches of a map: still legible, and three fit on a page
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
        _draw(slots, planned, panels, options, options.colorbar)
        return canvas.root(axes[0])
    planned = _plan(panels, options)
    shared = options.colorbar and _share_a_bar(panels)
    bar = options.colorbar and not shared
    columns = _columns(planned, figsize, group, bar)
    if figsize and not figsize[1]:
        tall = -(-len(panels) // columns) * _row_height(planned, figsize[0] / columns, bar)
        paged = _columns(planned, (figsize[0], _PAGE), 1, bar)
        if tall > _PAGE - _SHARED_BAR and -(-len(panels) // paged) * _LOWEST_ROW < _PAGE:
            columns = paged
    rows = -(-len(panels) // columns)
    natural = max(_natural_width(frame, bar) for frame in planned)
    width = figsize[0] if figsize else min(columns * natural, _WIDEST)
    height = rows * _row_height(planned, width / columns, bar) + _SHARED_BAR * shared
    page = canvas.new_page(width, _on_one_page(height, rows, figsize), title, figsize)
    size = width / columns, (page.height - _SHARED_BAR * shared) / rows
    fonts = canvas.fonts_for(*size)
    labels = [frame.fit(*size, fonts, bar).across for frame in planned[:columns]]
    grid = page.figure.add_gridspec(
        rows, columns, width_ratios=_ratios([size[0]] * columns, labels)
    )
    slots = [_slot(page, grid[k], frame, size, fonts) for k, frame in enumerate(planned)]
    _draw(slots, planned, panels, options, bar)
    return page.figure


def _share_a_bar(panels: Sequence[Panel]) -> bool:
    """Whether several maps are all on one scale."""
    scales = {colourbars.meaning(panel.scale, panel.caption) for panel in panels}
    return len(panels) > 1 == len(scales) and all(p.geometry.kind != "line" for p in panels)


def _draw(
    slots: list[Slot], planned: list[Frame], panels: list[Panel], options: MapOptions, bar: bool
) -> None:
    """Draw the maps, each with room for a `bar` of its own or not, and then the colour bars."""
    places = zip(slots, planned, panels, strict=True)
    drawn = [maps.draw(slot, frame, panel, options.borders, bar) for slot, frame, panel in places]
    if options.colorbar:
        colourbars.add([shaded for shaded in drawn if shaded])


def overview(
    result: Decomposition,
    modes: list[int],
    rows: list[list[Panel]],
    options: MapOptions,
    figsize: Size,
) -> Figure:
    """For each of a model's modes its maps, then its scores."""
    samples = series.find_samples(result.scores, result.time)

    def chart(slot: Slot, place: int, headroom: float) -> None:
        series.draw_scores(slot, samples, result.scores.sel(mode=modes[place]), headroom)

    return maps_and_series(rows, chart, samples, "Modes of " + result.subject, options, figsize)


def maps_and_series(
    rows: list[list[Panel]],
    chart: Callable[[Slot, int, float], None],
    samples: series.Samples,
    title: str,
    options: MapOptions,
    figsize: Size,
    across: int = 0,
) -> Figure:
    """For each mode a row of maps, and a chart over the samples.

    `chart` draws into a slot, given the mode's place in `rows` and the inches for ticks' names. It
    stands beside the maps. On a narrow page, or if `across` maps are to stand in a row, it goes
    under them.
    """
    panels = [panel for row in rows for panel in row]
    planned, longest = iter(_plan(panels, options)), max(rows, key=len)
    frame_rows = [[next(planned) for _ in row] for row in rows]
    widest = max(frame_rows, key=len)
    # A row of maps on one scale has one bar, at its end.
    bar = options.colorbar and not (across and _share_a_bar(longest[:across]))
    block = _mode_grid(widest, len(rows), figsize, across, bar, options.colorbar and not bar)
    widths, length = block.widths, block.width if block.under else block.widths[-1]
    fonts = canvas.fonts_for(sum(widths) / len(widths), np.inf)
    wanted, names = len(rows) * sum(block.heights), _name_room(samples, length, fonts, figsize)
    height = _on_one_page(wanted + _TIME_LABEL + names, len(rows) * len(block.heights), figsize)
    page = canvas.new_page(block.width, height, title, figsize)
    heights = [h * (page.height - _TIME_LABEL - names) / wanted for h in block.heights]
    fonts = canvas.fonts_for(sum(widths) / len(widths), heights[0])
    places = [divmod(k, block.across) for k in range(len(widest))]
    fits = [
        f.fit(widths[c], heights[r], fonts, bar) for f, (r, c) in zip(widest, places, strict=True)
    ]
    beside = [fit.across for fit in fits[: block.across]] + [series.Y_LABELS] * (not block.under)
    up = [fit.up for fit in fits[:: block.across]] + [_SCORES_LABELS] * block.under
    grid = page.figure.add_gridspec(
        len(rows) * len(heights),
        len(widths),
        width_ratios=_ratios(widths, beside),
        height_ratios=_ratios(heights, up) * len(rows),
    )
    slots: list[Slot] = []
    charts: list[Slot] = []
    for place, frame_row in enumerate(frame_rows):
        top = place * len(heights)
        for frame, (row, column) in zip(frame_row, places, strict=False):
            size = widths[column], heights[row]
            slots.append(_slot(page, grid[top + row, column], frame, size, fonts))
        spec = grid[top + len(heights) - 1, :] if block.under else grid[top, -1]
        ax = page.figure.add_subplot(spec, sharex=charts[0].ax if charts else None)
        charts.append(Slot(ax, length, heights[-1], fonts))
        chart(charts[-1], place, names)
        ax.tick_params(labelbottom=not names or place == len(rows) - 1)
    charts[-1].label(charts[-1].ax.xaxis, samples.label)
    _draw(slots, [frame for row in frame_rows for frame in row], panels, options, bar)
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
class _ModeGrid:
    """One mode's columns and rows, in inches. `across` maps stand in a row, and the scores last."""

    width: float
    widths: list[float]
    heights: list[float]
    across: int
    under: bool


def _mode_grid(
    planned: list[Frame], modes: int, figsize: Size, across: int, bar: bool, row_bar: bool
) -> _ModeGrid:
    """Each map has a `bar` of its own, or each row of them has a `row_bar`, or there are none."""
    natural = np.array([_natural_width(frame, bar) for frame in planned] + [_SCORES_WIDTH])
    if across:
        width = figsize[0] if figsize else np.clip(natural[:across].sum(), _SCORES_WIDTH, _WIDEST)
    else:
        width = figsize[0] if figsize else min(natural.sum(), _WIDEST)
        widths = list(natural * width / natural.sum())
        tall = not figsize or not figsize[1] or figsize[1] / modes > _NARROWEST
        if widths[-1] > _NARROWEST or not tall:
            height = max(_row_height([f], w, bar) for f, w in zip(planned, widths, strict=False))
            return _ModeGrid(width, widths, [height], len(planned), under=False)
    # The first map starts where the scores do, past their labels.
    indent = max(series.Y_LABELS - 0.2 - planned[0].tick_room(_ROOMY)[0], 0)
    inner = width - indent - colourbars.room(_ROOMY, "right") * row_bar
    shape = max(frame.shape for frame in planned)
    least = max(1.6 if bar else 1.2, _LOWEST_MAP * shape + 0.4)
    most = min(across or len(planned), max(1, int(inner / least)))
    across = max(k for k in range(1, most + 1) if across % k == 0)  # rows of equal length
    shares = natural[:across] if across == len(planned) else np.ones(across)
    widths = list(inner * shares / shares.sum())
    heights = [
        max(_row_height([f], w, bar) for f, w in zip(planned[k:], widths, strict=False))
        for k in range(0, len(planned), across)
    ]
    return _ModeGrid(width, widths, [*heights, _SCORES_HEIGHT], across, under=True)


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
    """A frame for each panel. Those of one geometry, projection and extent share the work."""
    known: dict[object, Frame] = {}
    planned = []
    for k, panel in enumerate(panels):
        ax = axes[k] if axes else None
        like = ax and (getattr(ax, "projection", ax.name), ax.get_autoscale_on(), ax.viewLim.bounds)
        if (panel.geometry, like) not in known:
            frame = frames.plan(panel.geometry, options, ax)
            known[panel.geometry, like] = replace(frame, keyed=bool(panel.arrows or panel.contours))
        planned.append(known[panel.geometry, like])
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
