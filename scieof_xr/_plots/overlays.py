"""What is drawn over a map's colours: dots, arrows and contours, and the key to them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.legend_handler import HandlerPatch
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrow, Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import Formatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation
from scipy.spatial import KDTree

from scieof_xr._plots import canvas, raster
from scieof_xr._plots.canvas import Slot
from scieof_xr._plots.frames import Frame
from scieof_xr._plots.geometry import MapGeometry, is_downward
from scieof_xr._plots.wording import Caption
from scieof_xr._types import Array

# In points: the closest that dots may be in print, their pitch where cells are closer, that of
# arrows, and the thickness of an arrow's shaft.
_CLOSEST, _DOT_PITCH, _ARROW_PITCH, _SHAFT = 2.6, 3.6, 12.0, 0.6
_LABEL_GAP = 0.4  # inches between the labels of contours
_SOME_DARK = 0.1
_CONTOUR_PIXELS = 60_000
_LINE: dict[str, Any] = {"color": "0.1", "linewidth": 0.6}


@dataclass(frozen=True, eq=False)
class Arrows:
    """A vector at each cell, as east + i north. One as long as `usual` is the key's arrow.

    Arrows `of_phase` point across and up the page instead, like the hand of a clock.
    """

    geometry: MapGeometry
    values: Array
    usual: float
    label: str
    of_phase: bool = False


@dataclass(frozen=True, eq=False)
class Contours:
    """A value at each cell, and the levels of the lines."""

    geometry: MapGeometry
    values: Array
    levels: Array
    label: str


def arrows_of(geometry: MapGeometry, rows: Array, units: str) -> list[Arrows]:
    """Arrows for each row of (panel, cell) vectors, scaled by a round length that few exceed."""
    lengths = np.abs(rows[np.isfinite(rows) & (rows != 0)])
    long = float(np.quantile(lengths, 0.95)) if lengths.size else 1.0
    rounds = 10.0 ** np.floor(np.log10(long)) * np.array([1, 1.5, 2, 3, 5, 7, 10])
    usual = float(rounds[np.argmin(np.abs(np.log(rounds / long)))])
    return [Arrows(geometry, row, usual, f"{usual:g} {units}".strip()) for row in rows]


def contours_of(geometry: MapGeometry, rows: Array, caption: Caption) -> list[Contours]:
    """Contours for each row of (panel, cell) values, at about ten round levels."""
    low, high = float(np.nanmin(rows)), float(np.nanmax(rows))
    levels = np.asarray(MaxNLocator(12, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    step = f"every {levels[1] - levels[0]:.3g}" if low < high else f"all {low:g}"
    label = f"{caption.name or 'contours'} {step} {caption.units}".strip()
    return [Contours(geometry, row, levels, label) for row in rows]


@dataclass(frozen=True, eq=False)
class _Marks:
    """Where marks go: the cells that they show, and their places on the globe or the plane.

    `pitch` is their distance in points.
    """

    cells: Array
    east: Array
    north: Array
    pitch: float


def _marks(
    frame: Frame, geometry: MapGeometry, width: float, closest: float, pitch: float
) -> _Marks:
    """Marks for the cells of a map `width` inches wide.

    Each cell has one at its centre if the centres are `closest` points apart, or twice that where
    they are uneven. Otherwise the marks form a lattice on the page, and each shows the cell that it
    falls in. So they do not crowd where meridians meet, and the marked share of the map is true.
    """
    cells = np.flatnonzero(geometry.used)
    places = 72 * width * frame.to_page(*frame.place(geometry.x[cells], geometry.y[cells]))
    cells, places = cells[np.isfinite(places)], places[np.isfinite(places)]
    if geometry.kind == "points" or cells.size < 2:
        if closest > _CLOSEST:  # a dot fits into a station's marker, but arrows would tangle
            cells = cells[np.unique(np.round(places / closest), return_index=True)[1]]
        return _Marks(
            cells, geometry.x[cells], geometry.y[cells], 2 * pitch if closest <= _CLOSEST else pitch
        )
    points = np.column_stack([places.real, places.imag])
    gaps = KDTree(points).query(points[:: 1 + len(points) // 5000], 2)[0][:, 1]
    narrow, wide = np.quantile(gaps, [0.05, 0.95])
    if gaps.min() >= (closest if wide < 1.5 * narrow else 2 * closest):
        return _Marks(cells, geometry.x[cells], geometry.y[cells], float(narrow))
    # Every second point of a table, as the black squares of a chessboard, in equilateral triangles.
    box, columns = frame.limits, 2 * max(2, round(72 * width / pitch))
    rows = max(2, round(72 * width / frame.shape / (pitch * np.sqrt(0.75))))
    across = np.linspace(box.left, box.right, columns + 2)[1:-1]
    x, y = np.meshgrid(across, frame.heights(box, 2 * rows + 1)[1::2])
    east, north = frame.trace(x, y)
    error = 72 * width * np.abs(frame.to_page(*frame.place(east, north)) - frame.to_page(x, y))
    kept = (np.indices(x.shape).sum(axis=0) % 2 == 0) & (error < 0.1)  # points off the globe err
    east, north = east[kept], north[kept]
    cells = raster.cells_at(geometry, east, north)
    return _Marks(cells[cells >= 0], east[cells >= 0], north[cells >= 0], pitch)


def stipple(slot: Slot, frame: Frame, chosen: Array, dark: Array, width: float) -> None:
    """Dot the `chosen` cells of a map `width` inches wide: in white where they are `dark`."""
    marks = _marks(frame, frame.geometry, width, _CLOSEST, _DOT_PITCH)
    dotted = chosen[marks.cells]
    slot.ax.scatter(
        *frame.place(marks.east[dotted], marks.north[dotted]),
        s=float(np.clip(0.32 * marks.pitch, 0.9, 2.2)) ** 2,
        c=np.where(dark[marks.cells[dotted], None], 1.0, np.zeros(3)),
        linewidths=0,
        zorder=3.5 if frame.geometry.kind == "points" else 1.8,
        rasterized=dotted.sum() > 5000,
        label="_stipple",
    )


def draw(
    slot: Slot,
    frame: Frame,
    arrows: Arrows | None,
    contours: Contours | None,
    width: float,
    dark: float,
) -> None:
    """Draw any contours and arrows on a map `width` inches wide, with a key below it.

    `dark` is the share of the map on which black is hard to see. They then get a white edge.
    """
    keys: list[Any] = []
    length, halo = 1.5 * slot.fonts.tick, dark > _SOME_DARK
    if contours:
        _contours(slot, frame, contours, width, halo)
        keys.append(Line2D([], [], label=contours.label, **_LINE))
    if arrows:
        length = _arrows(slot, frame, arrows, width, halo)
        keys.append(Patch(color="black", linewidth=0, label=arrows.label))
    if not keys:
        return
    drop = ScaledTranslation(0, -frame.tick_room(slot.fonts)[1], slot.ax.figure.dpi_scale_trans)
    canvas.legend(
        slot,
        keys,
        slot.width - 0.3,
        loc="upper right",
        bbox_to_anchor=(1, 0),
        bbox_transform=slot.ax.transAxes + drop,
        borderpad=0,
        handlelength=length / slot.fonts.tick,
        handler_map={Patch: HandlerPatch(_key_arrow)},
    )


def _key_arrow(xdescent: float, ydescent: float, width: float, height: float, **_: Any) -> Patch:
    head = {"head_width": 4 * _SHAFT, "head_length": 5 * _SHAFT, "length_includes_head": True}
    return FancyArrow(-xdescent, height / 2 - ydescent, width, 0, width=_SHAFT, **head)  # type: ignore[arg-type]


def _contours(slot: Slot, frame: Frame, contours: Contours, width: float, halo: bool) -> None:
    """Negative lines are dashed and zero is thick. A field of mostly one sign gets labels."""
    pixels, levels = frame.pixels(_CONTOUR_PIXELS), contours.levels
    smooth = raster.smoother(contours.geometry, pixels)(contours.values)
    if not np.ma.count(smooth) or smooth.min() == smooth.max():
        return
    zero = np.abs(levels) < 1e-6 * (levels[1] - levels[0])
    levels = np.where(zero, 0.0, levels)
    lines = Axes.contour(
        slot.ax,
        pixels.x,
        pixels.y,
        smooth,
        levels,
        colors=_LINE["color"],
        linewidths=_LINE["linewidth"] * (1 + zero),
        linestyles=["dashed" if negative else "solid" for negative in (levels < 0) & ~zero],
        zorder=2.2,
    )
    lines.set(in_layout=False, label="_contours", path_effects=_halo(1.5) * halo)
    if abs(smooth.min() + smooth.max()) > 0.8 * (smooth.max() - smooth.min()):
        _label_lines(slot, frame, lines, width)


def _halo(points: float) -> list[Any]:
    return [withStroke(linewidth=points, foreground=(1, 1, 1, 0.65))]


def _label_lines(slot: Slot, frame: Frame, lines: Any, width: float) -> None:
    """Write each level once on its line: near the map's middle, and clear of the other labels."""
    taken: list[complex] = []
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        places = frame.to_page(*path.vertices.T)
        free = np.abs(places[:, None] - np.array(taken)).min(axis=1, initial=1) > _LABEL_GAP / width
        if free.any():
            best = np.argmin(np.where(free, np.abs(places - 0.5 - 0.5j / frame.shape), np.inf))
            taken.append(places[best])
            text = Formatter.fix_minus(f"{level:g}")
            style = {"ha": "center", "va": "center", "fontsize": 7, "zorder": 3.7, "clip_on": True}
            slot.ax.text(
                *path.vertices[best], text, path_effects=_halo(2.5), in_layout=False, **style
            )


def _arrows(slot: Slot, frame: Frame, arrows: Arrows, width: float, halo: bool) -> float:
    """Draw the arrows, and return the points that one of the usual length takes."""
    pitch = float(np.clip(72 * width / 22, 0.7 * _ARROW_PITCH, _ARROW_PITCH))
    marks = _marks(frame, arrows.geometry, width, 0.7 * pitch, pitch)
    values, (x, y) = arrows.values[marks.cells], frame.place(marks.east, marks.north)
    if not arrows.of_phase:
        east, north = _directions(frame, marks.east, marks.north)
        values = np.abs(values) * np.exp(1j * np.angle(values.real * east + values.imag * north))
    shown, length = np.isfinite(values), 1.5 * min(marks.pitch, 2 * pitch)
    Axes.quiver(
        slot.ax,
        x[shown],
        y[shown],
        values.real[shown],
        values.imag[shown],
        pivot="middle",
        units="inches",
        width=_SHAFT / 72,
        headwidth=4,
        scale_units="inches",
        scale=arrows.usual * 72 / length,
        minlength=0,
        path_effects=_halo(0.8) * halo,
        zorder=3.6,
        label="_arrows",
    ).set_in_layout(False)
    return length


def _directions(frame: Frame, east: Array, north: Array) -> tuple[Any, Any]:
    """The directions on the page, as complex numbers, in which the two coordinates grow."""
    if frame.view is None:
        return 1, -1j if is_downward(frame.geometry.axes[1]) else 1j
    north = np.clip(north, -89.9, 89.9)
    here, found = frame.to_page(*frame.place(east, north)), []
    for step in (1e-3, 1e-3j):  # degrees
        ahead, behind = (
            sign
            * (
                frame.to_page(*frame.place(east + sign * step.real, north + sign * step.imag))
                - here
            )
            for sign in (1, -1)
        )
        # Of the two steps, one may cross the map's cut or leave the globe.
        shorter = np.where((np.abs(ahead) < np.abs(behind)) | np.isnan(behind), ahead, behind)
        found.append(np.exp(1j * np.angle(shorter)))
    return found[0], found[1]
