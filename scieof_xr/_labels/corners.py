"""Finding the variable that bounds a coordinate's cells."""

import xarray as xr

from scieof_xr._labels.roles import named_in

_ENDINGS = ("_bnds", "_bounds", "_bound")


def bounds_of(data: xr.Dataset | xr.DataArray, labels: xr.DataArray) -> xr.DataArray | None:
    """The variable that bounds a coordinate's cells, with the corners as its last dimension."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords
    usual = [f"{stem}{end}" for stem in (labels.name, *labels.dims) for end in _ENDINGS]
    for name in (named_in(labels, "bounds"), *usual):
        if name in variables and set(labels.dims) <= set(data[name].dims):
            corners = [dim for dim in data[name].dims if dim not in labels.dims]
            if len(corners) == 1:
                return data[name].transpose(*labels.dims, *corners)
    return None
