"""Coastlines and borders from a packaged file. Cartopy's own would have to be downloaded.

Made with Natural Earth (naturalearthdata.com), which is in the public domain. scripts/outlines.py
writes the file: for each kind and scale, the lines' lengths and the steps between their points in
hundredths of a degree.
"""

from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Any

import cartopy.crs as ccrs
import numpy as np
from cartopy.feature import Feature
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from shapely import LineString, MultiLineString

from scieof_xr._types import Array

# Degrees across a map. Below the first, the 1:110m outline looks angular. Below the second, the
# 1:50m one, which is off by kilometres, would mislead.
_FINE_BELOW, _NONE_BELOW = 50.0, 1.5
_STYLES: dict[str, dict[str, Any]] = {
    "coasts": {"edgecolor": "0.2", "linewidth": 0.45},
    "borders": {"edgecolor": "0.3", "linewidth": 0.3},
}


@cache
def lines(kind: str, scale: str) -> list[Array]:
    """The "coasts" or "borders" at "110m" or "50m", each line as rows of (longitude, latitude)."""
    with files(__package__).joinpath("outlines.npz").open("rb") as file, np.load(file) as stored:
        steps, lengths = (stored[f"{kind}_{scale}_{part}"] for part in ("steps", "lengths"))
    return np.split(np.cumsum(steps, axis=1).T / 100, np.cumsum(lengths)[:-1])


@cache
def _shapes(kind: str, scale: str) -> list[Any]:
    """Kept, because cartopy remembers each shape's projection. The coarse lines go as one."""
    found = lines(kind, scale)
    return [MultiLineString(found)] if scale == "110m" else [LineString(line) for line in found]


class _Outline(Feature):  # type: ignore[misc]
    """Cartopy projects only those lines of a feature that reach into the map."""

    def __init__(self, kind: str, scale: str) -> None:
        super().__init__(ccrs.PlateCarree())
        self.kind, self.scale = kind, scale

    def geometries(self) -> Iterator[Any]:
        return iter(_shapes(self.kind, self.scale))


def draw(ax: Any, degrees: float, borders: bool, halo: bool) -> None:
    """Add the outlines that suit a map so many degrees across. A plain Axes counts in degrees.

    A white `halo` keeps them visible on dark colours.
    """
    scale = "50m" if degrees < _FINE_BELOW else "110m"
    kinds = ["coasts", "borders"] if borders else ["coasts"] if degrees >= _NONE_BELOW else []
    for kind in kinds:
        style = {"facecolor": "none", "zorder": 2, "label": f"_{kind}", **_STYLES[kind]}
        if halo:
            width = 2.8 * _STYLES[kind]["linewidth"]
            style["path_effects"] = [withStroke(linewidth=width, foreground=(1, 1, 1, 0.7))]
        if hasattr(ax, "projection"):
            ax.add_feature(_Outline(kind, scale), **style).set_in_layout(False)
            continue
        west, east = sorted(ax.get_xlim())
        turned = (
            line + np.array([turn, 0]) for line in lines(kind, scale) for turn in (-360, 0, 360)
        )
        near = [line for line in turned if line[:, 0].max() > west and line[:, 0].min() < east]
        ax.add_collection(LineCollection(near, **style), autolim=False)
