"""What the figures are drawn from: labelled results, and the user's choices."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, is_integer, shown
from scieof_xr._plots import wording

if TYPE_CHECKING:
    from cartopy.crs import Projection
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

AxesLike: TypeAlias = "Axes | Iterable[Any] | None"
Size: TypeAlias = tuple[float, float | None] | None
Colours: TypeAlias = "str | Colormap | Sequence[Any] | None"
Levels: TypeAlias = int | Iterable[float] | None
Selection: TypeAlias = int | Iterable[int] | slice | None

LEADING_PAIRS = 3  # coupled or moving modes that a figure shows by default


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A model's results, each over ``mode``.

    `space` names the coordinates that place each field's sites; a single field is called "". `time`
    names the one that orders the samples. `attribution` is called only for its own figure, because
    its significance tests take time. `rotated` counts the leading modes that are rotated, and
    `standard_names` has each field's name in CF.
    """

    loadings: xr.DataArray | xr.Dataset
    scores: xr.DataArray
    shares: xr.DataArray
    share_errors: xr.DataArray
    attribution: Callable[[], xr.Dataset]
    space: Mapping[str, tuple[str, ...]]
    time: str
    rotated: int = 0
    standard_names: Mapping[str, str] = field(default_factory=dict)

    @property
    def subject(self) -> str:
        """What was decomposed, for a title."""
        if isinstance(self.loadings, xr.DataArray) and "variable" in self.loadings.coords:
            return "the stacked variables"  # which carry the name of the first alone
        return wording.field_name(self.scores)

    def titles(self, mode: int, name: str = "") -> tuple[str, str]:
        """The title of a mode's panel for the field `name`, and a shorter one."""
        kind = "Rotated mode" if mode <= self.rotated else "Mode"
        share = f"{kind} {mode}: {wording.percent(float(self.shares.sel(mode=mode)))}"
        return wording.joined(f"{share} of variance", name), wording.joined(share, name)


@dataclass(frozen=True, eq=False)
class MapOptions:
    """The keywords that all maps share, as the user gave them."""

    projection: Projection | None = None
    cmap: Colours = None
    levels: Levels = None
    vmin: float | None = None
    vmax: float | None = None
    borders: bool = False
    colorbar: bool = True

    def __post_init__(self) -> None:
        for name in ("borders", "colorbar"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} is {shown(value)}. Give True or False.")

    def is_geographic(self, axes: list[Axes] | None = None) -> bool:
        """Whether the user asks for something that needs latitude and longitude."""
        projected = any(hasattr(ax, "projection") for ax in axes or ())
        return projected or self.projection is not None or bool(self.borders)


def chosen_modes(modes: Selection, count: int, default: int | None) -> list[int]:
    """The labels that `modes` selects of 1 to `count`; for None, the first `default`."""
    known = list(range(1, count + 1))
    if modes is None:
        return known[:default]
    chosen = _selected(modes, known)
    if not chosen or not all(is_integer(label) and label in known for label in chosen):
        raise InputError(
            f"modes is {modes!r}, but the modes are labelled 1 to {count}. "
            "Give one of those integers, or a list, range or slice of them."
        )
    return [known.index(label) + 1 for label in chosen]


def _selected(modes: Selection, known: list[int]) -> list[int]:
    """What `modes` lists, unchecked. A slice includes its end, as a slice of labels does."""
    if isinstance(modes, slice):
        parts = (modes.start, modes.stop, modes.step)
        if modes.step == 0 or not all(part is None or is_integer(part) for part in parts):
            return []
        step = modes.step or 1
        low, high = parts[:2] if step > 0 else parts[1::-1]
        inside = [k for k in known if (low is None or k >= low) and (high is None or k <= high)]
        return inside[::step]
    plain = isinstance(modes, Iterable) and not hasattr(modes, "ndim")
    items = modes if isinstance(modes, Iterable) and plain else np.ravel(np.asarray(modes))
    return list(items)
