"""Dots on chosen cells."""

import numpy as np

from scieof_xr._plots.canvas import Slot
from scieof_xr._plots.frames import Frame
from scieof_xr._plots.mesh import tabulate
from scieof_xr._types import Array

# In points. Dots closer than the first run together in print, so they are thinned to the second.
_CLOSEST, _THINNED = 2.0, 3.3


def draw(slot: Slot, frame: Frame, chosen: Array, dark: Array, width: float) -> None:
    """Dot the `chosen` sites of a map `width` inches wide: in white where they are `dark`.

    A dot is always at the centre of a chosen cell. Where cells are too small for a dot each, an
    even sample of all cells is taken first, so that the dotted share of the map stays true.
    """
    layout, box = frame.layout, frame.view.limits if frame.view else frame.box
    sites = np.flatnonzero(layout.used)
    places = np.full((layout.x.size, 2), np.nan)
    places[sites] = np.column_stack(frame.place(sites))
    extent = np.array([box.right - box.left, box.top - box.bottom])
    points = np.where(np.isfinite(places), places, np.nan) / extent
    points *= 72 * width * np.array([1, 1 / frame.shape])
    sites = sites[np.isfinite(points[sites]).all(axis=1)]
    spacing = 7.0  # gives a dot that fits into a station's marker
    if layout.kind == "mesh":
        spacing = float(np.sqrt(np.prod(np.ptp(points[sites], axis=0)) / (1.5 * sites.size)))
        if spacing < _CLOSEST:
            sites, spacing = _one_in_each_square(sites, points, _THINNED), _THINNED
    elif layout.kind != "points":
        table = tabulate(layout).cells if layout.cells is None else layout.cells
        sample, spacing = _every_few(table, points)
        # Meridians converge, and would crowd the dots round a pole.
        sites = _one_in_each_square(np.intersect1d(sample, sites), points, _CLOSEST / 1.5)
    sites = sites[chosen[sites]]
    slot.ax.scatter(
        *places[sites].T,
        s=float(np.clip(0.36 * spacing, 0.9, 2.2)) ** 2,
        c=np.where(dark[sites, None], 1.0, np.zeros(3)),
        linewidths=0,
        zorder=3.5 if layout.kind == "points" else 1.8,
        rasterized=sites.size > 5000,
        label="_stipple",
    )


def _every_few(table: Array, points: Array) -> tuple[Array, float]:
    """Every so many rows and columns of a table of cells, and the points between them."""
    places = np.where(table[..., None] >= 0, points[table], np.nan)
    strides, spacings = [], []
    for axis in (0, 1):
        steps = np.linalg.norm(np.diff(places, axis=axis), axis=-1)
        steps = steps[steps > 0]
        step = float(np.median(steps)) if steps.size else 10 * _THINNED
        strides.append(1 if step >= _CLOSEST else round(_THINNED / step))
        spacings.append(step * strides[-1])
    rows, columns = strides
    return table[rows // 2 :: rows, columns // 2 :: columns].ravel(), min(spacings)


def _one_in_each_square(sites: Array, points: Array, side: float) -> Array:
    """Of the sites in each square of a chequerboard, the one nearest to its middle."""
    squares, offsets = np.divmod(points[sites], side)
    order = np.argsort(np.linalg.norm(offsets - side / 2, axis=1), kind="stable")
    first = np.unique(squares[order] @ np.array([1, 1j]), return_index=True)[1]
    return np.sort(sites[order[first]])
