"""From the loadings of modes to panels: a map for each field, or one with arrows for a vector."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from scieof_xr._plots import colours, overlays, vectors, wording
from scieof_xr._plots.fields import mapped_fields
from scieof_xr._plots.geometry import MapGeometry
from scieof_xr._plots.maps import Panel
from scieof_xr._plots.records import Decomposition, MapOptions
from scieof_xr._plots.wording import Caption
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class FieldMaps:
    """One field's loadings as (map, cell) `rows`. `name` is "" for a field that is alone."""

    name: str
    long_name: str
    units: str
    geometry: MapGeometry
    rows: Array


def field_maps(
    loadings: xr.DataArray | xr.Dataset,
    geographic: bool,
    space: Mapping[str, tuple[str, ...]] | None = None,
    dim: str = "mode",
) -> list[FieldMaps]:
    """Each field's maps along `dim`. `space` names the coordinates that place its sites."""
    fields = loadings.data_vars.items() if isinstance(loadings, xr.Dataset) else [("", loadings)]
    found = []
    for name, array in ((str(name), array) for name, array in fields if dim in array.dims):
        for part in mapped_fields(name, array.transpose(dim, ...), (space or {}).get(name, ())):
            rows, units = part.rows(), wording.units_of(part.array)
            long_name = wording.field_name(part.array, part.name)
            found.append(
                FieldMaps(part.name, long_name, units, part.geometry(rows, geographic), rows)
            )
    return found


def as_vector(
    fields: list[FieldMaps], options: MapOptions, standard_names: Mapping[str, str] | None = None
) -> tuple[FieldMaps, FieldMaps] | None:
    """The eastward and northward field, if there are just these two, at the same sites."""
    by_name, first = {field.name: field for field in fields}, fields[0].geometry
    alike = all(f.units == fields[0].units and f.geometry.has_sites_of(first) for f in fields)
    if not alike or first.kind == "line" or _has_negative_levels(options):
        return None
    names = {name: (standard_names or {}).get(name) or f.long_name for name, f in by_name.items()}
    pair = vectors.components(names, first.on_sphere)
    return pair and (by_name[pair[0]], by_name[pair[1]])


def _has_negative_levels(options: MapOptions) -> bool:
    """Whether the user lists levels that suit components, and not a magnitude."""
    levels = colours.choose_scale(np.arange(2.0), replace(options, vmax=None)).levels
    return levels is not None and levels[0] < 0


def columns(
    fields: list[FieldMaps],
    titles: Callable[[int, str], tuple[str, ...]],
    options: MapOptions,
    vector: tuple[FieldMaps, FieldMaps] | None,
    one_scale: bool = False,
) -> list[list[Panel]]:
    """For each field, or for the one `vector` that they make, a panel for each of its maps.

    `titles` gives a panel's titles from the map's number and the field's name. The maps of a field
    have `one_scale`, or each its own.
    """
    if vector:
        u, v = vector
        rows = u.rows + 1j * v.rows
        fields = [replace(u, name=f"{u.name} and {v.name}", rows=np.abs(rows))]
    found = []
    for field in fields:
        geometry, panels = field.geometry, []
        caption = Caption("magnitude" if vector else "loading", field.units)
        for k, row in enumerate(field.rows):
            among = slice(None) if one_scale else slice(k, k + 1)
            values, arrows = field.rows[among, geometry.used], None
            if vector:
                scale = colours.magnitude_scale(values, options)
                arrows = overlays.arrows_of(geometry, rows[among], field.units)[k * one_scale]
            else:
                scale = colours.choose_scale(values, options, signed=True)
            panels.append(
                Panel(geometry, row, scale, caption, titles(k, field.name), arrows=arrows)
            )
        found.append(panels)
    return found


def of_model(
    result: Decomposition, modes: list[int], options: MapOptions, axes: list[Axes] | None
) -> list[list[Panel]]:
    """For each mode, its panels. Given an Axes for each, a vector's components stay apart."""
    fields = field_maps(result.loadings.sel(mode=modes), options.is_geographic(axes), result.space)
    apart = axes is not None and len(axes) == len(fields) * len(modes)
    vector = None if apart else as_vector(fields, options, result.standard_names)
    panels = columns(fields, lambda k, name: result.titles(modes[k], name), options, vector)
    return [list(row) for row in zip(*panels, strict=True)]
