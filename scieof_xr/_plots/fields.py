"""From labelled arrays to panels: which dimensions make a map, and which make several."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError, shown
from scieof_xr._labels import roles
from scieof_xr._labels.rasters import with_geographic_axes
from scieof_xr._labels.space import Space, find_space
from scieof_xr._labels.time import is_dated, time_dims
from scieof_xr._labels.values import decoded, is_numeric, plain_numbers
from scieof_xr._plots import colours, overlays, vectors, wording
from scieof_xr._plots.geometry import MapGeometry, find_geometry, unplaced_dims, varying_positions
from scieof_xr._plots.maps import Panel
from scieof_xr._plots.overlays import Arrows, Contours
from scieof_xr._plots.records import MapOptions
from scieof_xr._plots.wording import Caption, label_texts, spaced
from scieof_xr._types import Array

_MOST_PANELS = 36  # more are illegible on a page, and are usually a forgotten selection
_PANEL = "scieof panel"


@dataclass(frozen=True, eq=False)
class MappedField:
    """One field on one geometry. `array` has the panels first, and `cells` picks it from a stack.

    `positions` names the coordinates that place its sites, if they are known.
    """

    name: str
    array: xr.DataArray
    cells: Array | slice
    positions: tuple[str, ...]

    def rows(self) -> Array:
        """The values as (panel, cell), with NaN for whatever is not finite."""
        values = np.asarray(self.array.values).reshape(len(self.array), -1)
        values = values.astype(np.result_type(values, np.float64))
        return np.where(np.isfinite(values), values, np.nan)

    def geometry(self, rows: Array, geographic: bool) -> MapGeometry:
        """The arrangement of the sites that have a value in any of the `rows`."""
        space = _space(self.array, self.array.dims[0], self.positions)
        geometry = find_geometry(space, np.asarray(np.isfinite(rows).any(axis=0)), geographic)
        if not geometry.used.any():
            raise InputError(
                f"{_subject(self.array)} has no site with both a value and a position in "
                f"{list(space.names)}, so there is nothing to draw. "
                "Check the selection and the mask."
            )
        return geometry


def field_panels(
    data: xr.DataArray,
    options: MapOptions,
    geographic: bool,
    stipple: object = None,
    arrows: object = None,
    contours: object = None,
) -> tuple[list[Panel], str]:
    """A panel for each step along a field's further dimension, and a title for them all."""
    data = _numbers(data)
    dim = _panel_dim(data)
    dots = None if stipple is None else _aligned(stipple, data)
    heading = _heading(data, dim)
    if dim is None:
        dim, labels = _PANEL, [""]
        data, dots = data.expand_dims(dim), None if dots is None else dots.expand_dims(dim)
    else:
        labels = _panel_titles(data[dim])
    panels = []
    for part in mapped_fields("", data.transpose(dim, ...), ()):
        rows = part.rows()
        geometry = part.geometry(rows, geographic)
        caption = Caption(str(data.name or ""), wording.units_of(part.array))
        marks = None if dots is None else dots.transpose(dim, ...).values.reshape(len(rows), -1)
        # Modes differ in size by their nature; anything else is drawn to be compared.
        shared = None if dim == "mode" else colours.choose_scale(rows[:, geometry.used], options)
        signed = bool(np.nanmin(rows) < 0 < np.nanmax(rows))
        winds = None if arrows is None else _arrows(arrows, part.array, geometry)
        lines = None if contours is None else _contours(contours, part.array, geometry)
        for k, (row, label) in enumerate(zip(rows, labels, strict=True)):
            scale = shared or colours.choose_scale(row[geometry.used], options, signed)
            title = wording.joined(label, part.name) or heading
            dotted = None if marks is None else marks[k, part.cells]
            over = winds[k] if winds else None, lines[k] if lines else None
            panels.append(Panel(geometry, row, scale, caption, (title,), dotted, *over))
    return panels, heading if len(panels) > 1 else ""


def _numbers(data: xr.DataArray) -> xr.DataArray:
    data = with_geographic_axes(plain_numbers(data))
    if not is_numeric(data) or not data.size or not data.ndim:
        raise InputError(
            f"{_subject(data)} has the type {data.dtype} and the sizes {dict(data.sizes)}. "
            "A map needs real numbers along at least one dimension."
        )
    return decoded(data)


def _arrows(pair: Any, data: xr.DataArray, under: MapGeometry) -> list[Arrows]:
    """The user's `arrows` for each panel of `data`, all on one scale."""
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(
            f"arrows is a {type(pair).__name__}. Give the eastward and the northward component as "
            "two DataArrays, as in arrows=(ds.u, ds.v)."
        )
    (u, east, geometry), (v, north, other) = (_overlay(c, "arrows", data, under) for c in pair)
    if v.dims != u.dims and set(v.dims) == set(u.dims):
        v, north, other = _overlay(v.transpose(*u.dims), "arrows", data, under)
    if not geometry.has_sites_of(other):
        raise InputError(
            "The two components in arrows are at different places. Put them on one grid, as in "
            "v.interp_like(u)."
        )
    units = wording.units_of(u), wording.units_of(v)
    if all(units) and units[0] != units[1]:
        raise InputError(
            f"The components in arrows are in {units[0]!r} and {units[1]!r}, so an arrow has no "
            "length. Scale one, and give both the same units attribute."
        )
    if geometry.on_sphere and geometry.kind != "grid" and vectors.is_along_grid(u):
        raise InputError(
            f"{_subject(u)} is, by its name, along the grid's own axis, and arrows on the globe "
            "need eastward and northward components. Rotate them, and name them so."
        )
    return overlays.arrows_of(geometry, east + 1j * north, units[0])


def _contours(field: object, data: xr.DataArray, under: MapGeometry) -> list[Contours]:
    """The user's `contours` for each panel of `data`, all at the same levels."""
    array, rows, geometry = _overlay(field, "contours", data, under)
    return overlays.contours_of(
        geometry, rows, Caption(str(array.name or ""), wording.units_of(array))
    )


def _overlay(
    field: object, keyword: str, data: xr.DataArray, under: MapGeometry
) -> tuple[xr.DataArray, Array, MapGeometry]:
    """A field to draw over the panels of `data`, its values as (panel, cell), and its own sites."""
    if not isinstance(field, xr.DataArray):
        raise InputError(
            f"{keyword} has a {type(field).__name__}, which has no positions to go by. "
            "Give a DataArray."
        )
    field, dim = _numbers(field), data.dims[0]
    if dim in field.dims:
        field = _matched(field, data, dim, keyword)
    else:
        field = field.drop_vars([dim], errors="ignore").expand_dims(dim)
    if (extra := _panel_dim(field.isel({dim: 0}, drop=True))) is not None:
        raise InputError(
            f"{keyword} varies along {extra!r}, which the map does not. Select from it as you "
            "did from the map."
        )
    part = MappedField("", field.transpose(dim, ...), slice(None), ())
    rows = part.rows()
    geometry = part.geometry(rows, under.on_sphere)
    names = [[str(axis.name) for axis in g.axes] for g in (geometry, under)]
    if under.kind == "line" or not (
        (geometry.on_sphere and under.on_sphere) or names[0] == names[1]
    ):
        raise InputError(
            f"{keyword} lies over {names[0]}, and the field over {names[1]}. Both need the same "
            "two axes, such as latitude and longitude."
        )
    return part.array, np.broadcast_to(rows, (len(data), rows.shape[1])), geometry


def _subject(data: xr.DataArray) -> str:
    return "The array" if data.name is None else repr(data.name)


def _space(array: xr.DataArray, across: Hashable, names: tuple[str, ...]) -> Space:
    """The sites of an array whose panels lie `across`, placed by `names` if it has them all."""
    known = names if names and set(names) <= set(array.coords) else None
    unnamed = array.rename("scieof values")  # a map of the latitude is still placed by it
    return find_space(unnamed, unnamed, str(across), known, needed=False)


def _panel_dim(data: xr.DataArray) -> Hashable | None:
    """The dimension that a map has no room for, if there is one."""
    space = _space(data, _PANEL, ())
    free = [dim for dim in unplaced_dims(space) if data.sizes[dim] > 1]
    room = 2 - len(varying_positions(space))
    times = [dim for dim in time_dims(data) if data.sizes[dim] > 1]
    if not room and len(space.dims) - len(free) > 1:  # WRF repeats its positions at every step
        free += [dim for dim in times if dim not in free and roles.is_named("time", dim)]
    if len(free) > room + 1:
        raise InputError(
            f"{_subject(data)} varies along {free} besides its positions, and only one further "
            f"dimension can give panels. Select from the others, as in .isel({free[0]}=0)."
        )
    if len(free) <= room and not ("mode" in free and data.ndim > 1):
        return None
    dim = next(dim for dim in ("mode", *times, *free) if dim in free)
    if data.sizes[dim] > _MOST_PANELS:
        raise InputError(
            f"{_subject(data)} has {data.sizes[dim]} steps along {dim!r}, and a figure holds "
            f"{_MOST_PANELS} panels. Select some, as in .isel({dim}=[0, 1]), or take their mean."
        )
    return dim


def _panel_titles(coordinate: xr.DataArray) -> list[str]:
    texts = label_texts(np.ravel(coordinate.values))
    if coordinate.name == "mode":
        return [f"Mode {text}" for text in texts]
    if is_dated(coordinate) and not is_numeric(coordinate):
        return texts
    return [f"{coordinate.name} = {text} {wording.units_of(coordinate)}".strip() for text in texts]


def _heading(data: xr.DataArray, dim: Hashable | None) -> str:
    """The field's name, and the mode, date, lag or the like that was selected."""
    selected = [
        _panel_titles(coordinate)[0]
        for name, coordinate in data.coords.items()
        if coordinate.size == 1
        and name != dim
        and (name != "lag" or coordinate != 0)
        and (name in ("mode", "quantile", "draw", "member", "lag") or roles.is_named("time", name))
    ]
    # Stacked variables carry the attributes of the first alone.
    long_name = "" if "variable" in data.coords else data.attrs.get("long_name")
    name = spaced(str(long_name)) if long_name else str(data.name or "")
    return ", ".join(filter(None, [name, *(text.replace("Mode", "mode") for text in selected)]))


def _aligned(stipple: object, data: xr.DataArray) -> xr.DataArray:
    """Booleans on the cells of `data`, matched by label. A missing entry is False."""
    if not isinstance(stipple, xr.DataArray):
        raise InputError(
            f"stipple is {shown(stipple)}, which has no labels to go by. Give a DataArray of "
            "booleans, such as p_value < 0.05."
        )
    stipple = stipple.squeeze(
        [d for d, n in stipple.sizes.items() if n == 1 and d not in data.dims]
    )
    if extra := [dim for dim in stipple.dims if dim not in data.dims]:
        raise InputError(
            f"stipple has the dimensions {extra}, which the map lacks. Select from it as you did "
            "from the map."
        )
    for dim in stipple.dims:
        stipple = _matched(stipple, data, dim, "stipple")
    _refuse_other_labels(stipple, data, {"mode", *_space(data, _PANEL, ()).names}, "stipple")
    values = stipple.variable.compute()
    odd = values.values[~(pd.isna(values.values) | np.isin(values.values, (0, 1)))]
    if odd.size:
        raise InputError(
            f"stipple holds {odd.tolist()[0]!r}. Give booleans, such as p_value < 0.05."
        )
    return xr.DataArray((values == 1).set_dims(dict(data.sizes)).transpose(*data.dims))


def _matched(other: xr.DataArray, data: xr.DataArray, dim: Hashable, keyword: str) -> xr.DataArray:
    """`other` at the labels that `data` has along a dimension."""
    ours, theirs = data.indexes.get(dim), other.indexes.get(dim)
    if ours is None or theirs is None or ours.equals(theirs):
        found = np.arange(data.sizes[dim]) if data.sizes[dim] == other.sizes[dim] else [-1]
    else:
        found = theirs.get_indexer(ours) if theirs.is_unique else [-1]
    if np.min(found) < 0:
        raise InputError(
            f"{keyword} does not match the map along {dim!r}, where it has {other.sizes[dim]} "
            f"labels and the map {data.sizes[dim]}. Give it on the map's own coordinates."
        )
    return other.isel({dim: found})


def _refuse_other_labels(
    other: xr.DataArray, data: xr.DataArray, names: set[str], keyword: str
) -> None:
    """Raise if `other` is of another mode, or of cells that only share their numbers."""
    for name in names & {*other.coords} & {*data.coords}:
        ours, theirs = data[name].variable, other[name].variable
        if set(theirs.dims) <= set(ours.dims) and (abs(ours - theirs) > 1e-4).any():
            raise InputError(
                f"{keyword} and the map differ in {name!r}. Select from both in the same way."
            )


def mapped_fields(name: str, array: xr.DataArray, names: tuple[str, ...]) -> list[MappedField]:
    """An array as it is or, where one dimension stacks several fields, each of them."""
    if array.ndim != 2:
        return [MappedField(name, array, slice(None), names)]
    dim = array.dims[1]
    key = _stacking_coordinate(array, names)
    if key is None:
        return [MappedField(name, array, slice(None), names)]
    codes, labels = pd.factorize(array[key].values)
    if isinstance(array.indexes.get(dim), pd.MultiIndex):
        array = array.reset_index(dim)
    parts = []
    for code, text in enumerate(label_texts(labels)):
        cells = np.flatnonzero(codes == code)
        part = array.isel({dim: cells}).drop_vars([key])
        # The levels of the other fields' dimensions are empty here, and have made numbers objects.
        part = part.drop_vars([n for n, c in part.coords.items() if c.isnull().all()])
        numbers = {n: plain_numbers(c).variable for n, c in part.coords.items() if c.dims == (dim,)}
        part = part.assign_coords(numbers)
        if key == "variable":
            part.attrs = {}  # one units attribute cannot speak for several variables
        label = text if key == "variable" else f"{key} = {text}"
        parts.append(MappedField(", ".join(filter(None, [name, label])), part, cells, names))
    return parts


def _stacking_coordinate(array: xr.DataArray, names: tuple[str, ...]) -> Hashable | None:
    """The coordinate that tells apart fields which would draw over each other."""
    dim = array.dims[1]
    along = [name for name, c in array.coords.items() if c.dims == (dim,) and name != dim]
    if "variable" in along:  # as from Dataset.to_stacked_array
        return "variable"
    space = _space(array, array.dims[0], names)
    places = pd.DataFrame(space.positions)
    placed = places.notna().all(axis=1).to_numpy() & array.notnull().any([array.dims[0]]).values
    # A few stations may share a place. A stack repeats a half of its places or more.
    if not varying_positions(space) or places[placed].duplicated().mean() < 0.3:
        return None
    counts = {name: pd.unique(array[name].values).size for name in along if name not in space.names}
    for name in sorted(counts, key=counts.__getitem__):
        apart = not places.assign(key=array[name].values)[placed].duplicated().any()
        if apart and counts[name] <= min(_MOST_PANELS, len(places) // 3):
            return name
    if places[placed].duplicated().sum() < 10:  # few enough for nested markers
        return None
    raise InputError(
        f"Many sites along {dim!r} have the same {list(space.names)}, so they would hide each "
        "other. Draw one field or level at a time with .scieof.plot()."
    )
