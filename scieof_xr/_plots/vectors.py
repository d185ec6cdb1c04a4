"""Which fields are the components of a vector, by their names in CF."""

import re
from collections.abc import Mapping

import xarray as xr

# Each pair: the word in the first component's name, and the one in its place in the second's.
_GEOGRAPHIC = (("eastward", "northward"), ("zonal", "meridional"), ("u", "v"))
_ALONG_GRID = (("x", "y"),)


def _words(name: str) -> list[str]:
    return re.split(r"[\W_]+", name.lower())


def components(names: Mapping[str, str], on_sphere: bool) -> tuple[str, str] | None:
    """Of two fields and their standard or long names, the one across and the one up, if they are.

    On the sphere, components along a grid's own axes do not say where they point.
    """
    if len(names) != 2:
        return None
    for first, second in (tuple(names), tuple(names)[::-1]):
        words, others = _words(names[first]), _words(names[second])
        if len(words) < 2 or (on_sphere and "grid" in words):
            continue
        for across, up in _GEOGRAPHIC + _ALONG_GRID * (not on_sphere):
            if across in words and [up if word == across else word for word in words] == others:
                return first, second
    return None


def is_along_grid(component: xr.DataArray) -> bool:
    """Whether its standard name says that a component follows an axis of the grid."""
    return bool({"grid", "x", "y"} & set(_words(str(component.attrs.get("standard_name", "")))))
