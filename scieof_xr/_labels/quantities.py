"""Pint quantities, as pint-xarray and MetPy make them: read as numbers with a `units` attribute."""

import sys
from typing import Any, TypeVar

import xarray as xr

_Labelled = TypeVar("_Labelled", xr.Dataset, xr.DataArray)


def without_quantities(data: _Labelled) -> _Labelled:
    """The same data with each quantity's magnitude in its place. Dask arrays stay lazy."""
    if "pint" not in sys.modules:
        return data
    coords = {name: _plain(variable) for name, variable in data.coords.variables.items()}
    if changed := {name: plain for name, plain in coords.items() if plain is not None}:
        data = data.drop_vars(list(changed)).assign_coords(changed)
    if isinstance(data, xr.Dataset):
        fields = {name: _plain(field.variable) for name, field in data.data_vars.items()}
        changed = {name: plain for name, plain in fields.items() if plain is not None}
        return data.assign(changed) if changed else data
    plain = _plain(data.variable)
    return data if plain is None else data.copy(False, plain.data).assign_attrs(plain.attrs)


def _plain(variable: xr.Variable) -> xr.Variable | None:
    """None if the variable holds no quantity."""
    if isinstance(variable, xr.IndexVariable):  # pandas holds no quantities
        return None
    # Looking at the data would read a variable that is still in its file, so look at one value.
    if not variable.size or ("units" in variable.attrs and variable.encoding):
        return None
    if not isinstance(variable[(slice(1),) * variable.ndim].data, sys.modules["pint"].Quantity):
        return None
    quantity: Any = variable.data
    units = {"dimensionless": "1"}.get(spelled := format(quantity.units, "D"), spelled)
    attrs = variable.attrs | {"units": units}
    return xr.Variable(variable.dims, quantity.magnitude, attrs, variable.encoding)


def are_same_units(one: str, other: str) -> bool:
    """Whether two units are spelled alike or, where pint is in use, are the same to it."""
    pint = sys.modules.get("pint")
    if one == other or pint is None:
        return one == other
    registry = pint.get_application_registry()
    try:
        return bool(registry.Unit(one) == registry.Unit(other))
    except Exception:  # pint's parser raises many kinds on text that it does not know
        return False
