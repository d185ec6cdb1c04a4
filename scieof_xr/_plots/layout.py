"""How the sites are arranged: along a line, on a grid, or scattered. No drawing happens here."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels import roles
from scieof_xr._labels.space import Space
from scieof_xr._labels.values import flat, is_numeric
from scieof_xr._types import Array

_VERTICAL = ("lev", "level", "plev", "pressure", "pressure_level", "depth")


@dataclass(frozen=True, eq=False)
class Layout:
    """Each cell's place. On the sphere, `x` is longitude and `y` latitude, in degrees.

    A "grid" is the product of two axes, and a "lattice" the same listed cell by cell, perhaps with
    some left out. A "curved" grid has its cells' numbers in `cells`, by row and column. `axes` are
    the coordinates that label x and, except on a "line", y.
    """

    kind: Literal["line", "points", "grid", "lattice", "curved"]
    x: Array
    y: Array
    used: Array
    axes: tuple[xr.DataArray, ...]
    on_sphere: bool = False
    cells: Array | None = None


def find_layout(space: Space, used: Array) -> Layout:
    """The arrangement of a space whose `used` cells have loadings."""
    frame = space.frame
    columns = dict(zip(space.names, space.positions.T, strict=True))
    varying = [name for name, c in columns.items() if np.unique(c[np.isfinite(c)]).size > 1]
    spanned = {dim for name in varying for dim in frame[name].dims}
    others = [dim for dim in space.dims if dim not in spanned and frame.sizes[dim] > 1]
    axes = [(frame[name], columns[name]) for name in varying]
    axes += [axis for dim in others for axis in _label_axes(frame, dim)]
    if len(axes) > 2:
        names = [str(coordinate.name) for coordinate, _ in axes]
        raise InputError(
            f"The loadings vary along {names}, and a map shows two dimensions. Draw a part of "
            f"them with xarray, such as model.loadings.sel(mode=1) at one value of "
            f"{names[-1]!r}, or use plot.scores() and plot.scree()."
        )
    if len(axes) < 2:
        label, x = axes[0] if axes else (xr.DataArray(0, name="site"), np.zeros(frame.size))
        return Layout("line", x, x, used & np.isfinite(x), (label,))
    on_sphere = space.on_sphere and len(varying) == 2
    upright = roles.plays("y", axes[0][0]) and roles.plays("x", axes[1][0])
    if on_sphere or upright or (not varying and len(others) == 2):
        axes.reverse()
    if is_downward(axes[0][0]):
        axes.reverse()
    (across, x), (up, y) = axes
    placed = np.isfinite(x) & np.isfinite(y)
    return _classified(Layout("points", x, y, used & placed, (across, up), on_sphere), frame)


def is_downward(coordinate: xr.DataArray) -> bool:
    """Whether a coordinate is vertical and grows downwards, as pressure and depth do."""
    default = "down" if str(coordinate.name).lower() in _VERTICAL else ""
    return str(coordinate.attrs.get("positive", default)).lower() == "down"


def _label_axes(frame: xr.DataArray, dim: str) -> list[tuple[xr.DataArray, Array]]:
    """Axes for a dimension without positions: its numeric labels, or else its order."""
    index = frame.indexes.get(dim)
    names = list(index.names) if isinstance(index, pd.MultiIndex) else [dim]
    if len(names) <= 2 and all(is_numeric(frame[name]) for name in names):
        return [(frame[name], flat(frame[name], frame).astype(np.float64)) for name in names]
    order = xr.DataArray(np.arange(frame.sizes[dim], dtype=np.float64), dims=dim)
    return [(frame[dim], flat(order, frame))]


def _classified(points: Layout, frame: xr.DataArray) -> Layout:
    """Scattered sites as a grid, if they form one."""
    x, y, (across, up) = points.x, points.y, points.axes
    if not (np.isfinite(x) & np.isfinite(y)).all():
        return points
    if across.ndim == up.ndim == 1 and across.dims != up.dims:
        return replace(points, kind="grid")
    columns, rows = np.unique(x).size, np.unique(y).size
    distinct = np.unique(x + 1j * y).size == x.size
    if distinct and 2 * max(columns, rows) <= x.size and columns * rows <= 50 * x.size:
        return replace(points, kind="lattice")
    cells = _rows_and_columns(frame)
    return points if cells is None else replace(points, kind="curved", cells=cells)


def _rows_and_columns(frame: xr.DataArray) -> Array | None:
    """The cells' numbers as a table, if the frame has two dimensions or stacks two in full."""
    cells = np.arange(frame.size).reshape(frame.shape).squeeze()
    index = frame.indexes.get(frame.dims[0])
    if cells.ndim == 1 and isinstance(index, pd.MultiIndex) and index.nlevels == 2:
        shape = index.remove_unused_levels().levshape
        if index.is_unique and shape[0] * shape[1] == cells.size:
            cells = index.argsort().reshape(shape)
    return cells if cells.ndim == 2 and min(cells.shape) > 1 else None
