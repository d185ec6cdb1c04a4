"""What the figures are drawn from: labelled results, and the user's choices."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import xarray as xr

if TYPE_CHECKING:
    from cartopy.crs import Projection
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

AxesLike: TypeAlias = "Axes | Iterable[Any] | None"
Size: TypeAlias = tuple[float, float | None] | None
Colours: TypeAlias = "str | Colormap | Sequence[Any] | None"
Levels: TypeAlias = int | Iterable[float] | None

_LONGEST_NAME = 15  # letters, beyond which a word with underscores is a phrase


def spaced(name: str) -> str:
    """A long name such as MERRA-2's "2-meter_air_temperature" as words. "sst_anom" stays."""
    return re.sub(r"\S+", lambda word: _words(word[0]), name)


def _words(text: str) -> str:
    parts = text.split("_")
    return " ".join(parts) if all(parts) and len(text) > _LONGEST_NAME else text


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A model's results, each over ``mode``.

    `space` names the coordinates that place each field's sites; a single field is called "". `time`
    names the one that orders the samples. `attribution` is called only for its own figure, because
    its significance tests take time.
    """

    loadings: xr.DataArray | xr.Dataset
    scores: xr.DataArray
    shares: xr.DataArray
    share_errors: xr.DataArray
    attribution: Callable[[], xr.Dataset]
    space: Mapping[str, tuple[str, ...]]
    time: str

    @property
    def subject(self) -> str:
        """What was decomposed, for a title."""
        name = str(self.scores.attrs.get("long_name", "the field")).removeprefix("scores of ")
        if isinstance(self.loadings, xr.DataArray) and "variable" in self.loadings.coords:
            return "the stacked variables"  # which carry the name of the first alone
        return spaced(name)

    def titles(self, mode: int, field: str = "") -> tuple[str, str]:
        """A panel's title, and a shorter one for a narrow panel."""
        percent = 100 * float(self.shares.sel(mode=mode))
        share = f"Mode {mode}: {percent:.1f}%" if percent >= 0.1 else f"Mode {mode}: <0.1%"
        ending = f", {field}" if field else ""
        return f"{share} of variance{ending}", share + ending


@dataclass(frozen=True, eq=False)
class MapOptions:
    """The keywords that all maps share, as the user gave them."""

    projection: Projection | None = None
    cmap: Colours = None
    levels: Levels = None
    vmin: float | None = None
    vmax: float | None = None
    borders: bool = False
