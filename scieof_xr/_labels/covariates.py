"""Covariates: collecting them, routing them to R, H or F, and turning them into columns."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError, warn
from scieof_xr._labels.align import aligned, with_edges
from scieof_xr._labels.declared import has_classes
from scieof_xr._labels.quantities import are_same_units
from scieof_xr._labels.space import Space, auxiliaries
from scieof_xr._labels.time import Time, is_dated, listed
from scieof_xr._labels.values import (
    check_values,
    decoded,
    flat,
    is_lazy,
    is_numeric,
    one_stream,
    plain_numbers,
    static,
    streamed,
    without_time,
)
from scieof_xr._types import Array


@dataclass(frozen=True)
class Covariate:
    """A covariate's name and units. A categorical one has an indicator for each category."""

    name: str
    units: str
    categories: tuple[str, ...] | None = None

    @property
    def columns(self) -> list[str]:
        """The names of its columns."""
        if self.categories is None:
            return [self.name]
        return [f"{self.name}={category}" for category in self.categories]

    @property
    def free_columns(self) -> list[str]:
        """The same without the first category, which is the baseline for the others."""
        return self.columns[self.categories is not None :]


def free_columns(covariates: Sequence[Covariate]) -> list[str]:
    """The name of each F_k that these covariates stand for."""
    return [name for covariate in covariates for name in covariate.free_columns]


def variable(data: xr.Dataset, name: str, role: str, subject: str = "the data") -> xr.DataArray:
    """A variable or coordinate by name, or an error that offers the nearest names."""
    if name in data.variables:
        return data[name]
    known = [str(key) for key in data.variables]
    near = get_close_matches(name.lower(), [key.lower() for key in known], n=1)
    hint = f" Did you mean {next(k for k in known if k.lower() == near[0])!r}?" if near else ""
    raise InputError(
        f"The {role} {name!r} is not in {subject}, where the names are {known}.{hint} "
        "Correct the name, or add the variable."
    )


def field_names(data: xr.Dataset) -> list[str]:
    """The numeric data variables, without bounds, grid mappings and other scalars."""
    skipped = auxiliaries(data)
    fields = data.data_vars.items()
    return [str(k) for k, v in fields if is_numeric(v) and v.size > 1 and k not in skipped]


def collect(
    data: xr.Dataset, covariates: object, response: xr.DataArray, space: Space
) -> tuple[dict[str, xr.DataArray], list[str]]:
    """The covariates by name, and those that `...` passed over for their extra dimensions."""
    if covariates is ...:
        names = [name for name in field_names(data) if name not in (response.name, *space.names)]
        long = {name: {d for d, n in data[name].sizes.items() if n > 1} for name in names}
        found = {name: data[name] for name in names if long[name] <= set(response.dims)}
        return found, [name for name in names if name not in found]
    found = {}
    for name, item in _named(covariates):
        if name in found or name == response.name:
            raise InputError(
                f"The covariate {name!r} is "
                f"{'given twice' if name in found else 'the response, or has its name'}. "
                "Remove it, or give it a name of its own."
            )
        found[name] = variable(data, item, "covariate") if isinstance(item, str) else item
    return found, []


def _named(covariates: object) -> list[tuple[str, str | xr.DataArray]]:
    if covariates is None:
        return []
    if isinstance(covariates, str | xr.DataArray):
        covariates = [covariates]
    pairs: list[tuple[Any, Any]]
    if isinstance(covariates, Mapping):
        pairs = list(covariates.items())
    elif isinstance(covariates, Iterable):
        pairs = [(getattr(item, "name", item), item) for item in covariates]
    else:
        pairs = [(None, covariates)]
    for name, item in pairs:
        if not isinstance(item, str | xr.DataArray):
            raise InputError(
                f"covariates holds a {type(item).__name__}. Give names, named DataArrays, a "
                "mapping of name to DataArray, or ... for every other field."
            )
        if not isinstance(name, str):
            raise InputError(
                "A covariate has no name. Use .rename('name'), or a mapping of name to DataArray."
            )
    return cast(list[tuple[str, str | xr.DataArray]], pairs)


def _is_categorical(array: xr.DataArray) -> bool:
    """Whether the values are text, pandas categories, or CF flags."""
    return (
        has_classes(array)
        or isinstance(array.dtype, pd.CategoricalDtype)
        or array.dtype.kind in "OUST"
    )


def prepared(
    array: xr.DataArray,
    name: str,
    space: Space,
    time: Time | None,
    partial: bool = False,
    lag: int = 0,
) -> xr.DataArray:
    """A covariate decoded and on these labels. `partial` and `lag` are as in `aligned`."""
    array = one_stream(plain_numbers(array))
    if not is_numeric(array) and (not _is_categorical(array) or is_dated(array)):
        held = "dates" if is_dated(array) else f"{array.dtype} values"
        raise InputError(
            f"The covariate {name!r} holds {held}. Give numbers, or text for "
            "categories; for a trend in time use temporal_basis=sx.Polynomial(1)."
        )
    array = decoded(streamed(array, time.dim if time else None), may_be_classes=True)
    return aligned(array, space, time, f"The covariate {name!r}", partial, lag)


def route(
    arrays: Mapping[str, xr.DataArray],
    space: Space,
    time: Time,
    partial: bool = False,
    lag: int = 0,
) -> tuple[dict[str, xr.DataArray], dict[str, xr.DataArray], dict[str, xr.DataArray]]:
    """Split covariates into those over space, over time and over both."""
    spatial, temporal, both = {}, {}, {}
    for name, given in arrays.items():
        array = prepared(given, name, space, time, partial, lag)
        over_space = any(array.sizes.get(dim, 1) > 1 for dim in space.dims)
        if not set(time.frame.dims) & set(array.dims):
            spatial[name] = array
        elif not over_space:
            temporal[name] = array.squeeze([d for d in array.dims if d not in time.frame.dims])
        else:
            both[name] = array
    return spatial, temporal, both


def namesakes(
    data: xr.Dataset, given: Mapping[str, xr.DataArray], space: Space, time: Time
) -> list[str]:
    """Doubts about covariates, such as log(ds.z), that have the name of a different variable."""

    def sample(array: xr.DataArray, name: str) -> xr.DataArray:
        values = prepared(array, name, space, time).variable
        if time.dim in values.dims and values.ndim > 1:
            values = values.isel({time.dim: [0, time.values.size // 2, -1]})
        return xr.DataArray(values.compute())

    def differs(name: str) -> bool:
        try:
            one, other = sample(given[name], name), sample(data[name], name)
        except InputError:
            return True
        a, b = (both.values for both in xr.broadcast(one, other))
        if {a.dtype.kind, b.dtype.kind} <= set("fiub"):
            return not np.allclose(a, b, rtol=1e-5, atol=1e-12, equal_nan=True)
        return not np.array_equal(_texts(a.ravel()), _texts(b.ravel()))

    shared = [n for n in given if data.variables.get(n, given[n].variable) is not given[n].variable]
    return [
        f"The covariate {name!r} differs from the data's own {name!r}, which predict() would take "
        "in its place. Give it a name of its own with .rename(), and add it to each target."
        for name in shared
        if differs(name)
    ]


def repeated_map(
    array: xr.DataArray, head: Array, time: Time, from_table: bool
) -> xr.DataArray | None:
    """The map that a field repeats at every step, if its first steps `head` suggest one.

    Unless the data came `from_table`, a step without any value was blanked on purpose.
    """
    if not ((head == head[0]) | pd.isnull(head) | pd.isnull(head[0])).all():
        return None
    result = _without(array, time.frame.dims)
    if result is None or from_table or time.dim not in array.dims:
        return result
    return result if array.notnull().any(result.dims).all() else None


def repeated_series(array: xr.DataArray, head: Array, space: Space) -> xr.DataArray | None:
    """The series that a long table repeats for every site, if its first steps suggest one."""
    if (pd.DataFrame(np.reshape(head, (len(head), -1)).T).nunique() > 1).any():
        return None
    return _without(array, space.dims)


def _without(array: xr.DataArray, dims: Iterable[Hashable]) -> xr.DataArray | None:
    for dim in dims:
        if (reduced := without_time(array, dim)) is None:
            return None
        array = reduced
    return array


def _texts(values: Array) -> Array:
    """Category labels as text, with "" where one is missing."""

    def text(value: object) -> str:
        if isinstance(value, float | np.floating) and value == np.round(value):
            return str(int(value))
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    codes, labels = pd.factorize(values.astype(object))
    return np.asarray(np.array([*map(text, labels), ""])[codes])


def describe(name: str, array: xr.DataArray, frame: xr.DataArray, used: Array) -> Covariate:
    """A covariate of R or H, with the categories that occur in the used rows."""
    if not _is_categorical(array):
        return Covariate(name, str(array.attrs.get("units", "")))
    present = np.unique(_texts(flat(array, frame)[used]))
    return Covariate(name, "", tuple(str(label) for label in present if label))


def missing(array: xr.DataArray, frame: xr.DataArray) -> Array:
    """At which of the frame's cells a covariate of R or H is missing."""
    values = flat(array, frame)
    return np.asarray(_texts(values) == "" if _is_categorical(array) else np.isnan(values))


def describe_field(name: str, array: xr.DataArray) -> Covariate:
    """A covariate of F. Finding a categorical one's categories takes a pass over it."""
    if not _is_categorical(array):
        return Covariate(name, str(array.attrs.get("units", "")))
    blocks = array.data.blocks.ravel() if is_lazy(array) else [array.values]
    present = {text for block in blocks for text in np.unique(_texts(np.ravel(np.asarray(block))))}
    return Covariate(name, "", tuple(sorted(map(str, present - {""}))))


def as_fields(covariate: Covariate, array: xr.DataArray) -> list[xr.DataArray]:
    """The F_k that a covariate stands for."""
    if covariate.categories is None:
        return [_numeric(covariate, array)]

    def indicator(values: Array, i: int) -> Array:
        return _indicators(covariate, values.ravel(), np.True_)[:, i].reshape(values.shape)

    return [
        xr.apply_ufunc(
            indicator, array, kwargs={"i": i}, dask="parallelized", output_dtypes=[float]
        )
        for i in range(1, len(covariate.categories))
    ]


def _numeric(covariate: Covariate, array: xr.DataArray) -> xr.DataArray:
    if not is_numeric(array):
        raise InputError(
            f"The covariate {covariate.name!r} was numeric in the fit, but holds {array.dtype} "
            "values here. Convert it."
        )
    return array


def _indicators(covariate: Covariate, values: Array, used: Array | np.bool) -> Array:
    labels, categories = _texts(values), np.array(covariate.categories, dtype=str)
    unseen = used & (labels != "") & ~np.isin(labels, categories)
    if unseen.any():
        raise InputError(
            f"The covariate {covariate.name!r} has the category "
            f"{listed(np.unique(labels[unseen]))}, which the fit did not see; it saw "
            f"{categories.tolist()}. Mask those out, or recode them."
        )
    return np.where((labels == "")[:, None], np.nan, labels[:, None] == categories)


def columns(
    covariates: Sequence[Covariate],
    arrays: Mapping[str, xr.DataArray],
    frame: xr.DataArray,
    used: Array,
) -> Array:
    """The covariates at each of the frame's cells, with NaN where one is missing."""
    parts = [np.empty((frame.size, 0))]
    for covariate in covariates:
        array = arrays[covariate.name]
        if covariate.categories is None:
            values = flat(_numeric(covariate, array), frame)
            check_values(covariate.name, values[used])
            parts.append(values.astype(np.float64)[:, None])
        else:
            parts.append(_indicators(covariate, flat(array, frame), used))
    return np.hstack(parts)


def lookup(
    data: xr.Dataset, covariate: Covariate, space: Space, time: Time | None, subject: str
) -> xr.DataArray:
    """A model's covariate in other data, on these labels."""
    array = variable(data, covariate.name, "covariate", subject)
    check_units(covariate, array, subject)
    return prepared(with_edges(array, data), covariate.name, space, time)


def check_units(fitted: Covariate, array: xr.DataArray, subject: str) -> None:
    """Warn where a variable's units are spelled differently than in the fit."""
    units = str(array.attrs.get("units", ""))
    if units and fitted.units and not are_same_units(units, fitted.units):
        warn(
            f"{fitted.name!r} is in {units!r} in {subject}, but was in {fitted.units!r} in the "
            "fit. Nothing is converted: convert it, or correct the attribute."
        )


def only_over(array: xr.DataArray, frame: xr.DataArray, name: str) -> xr.DataArray:
    """A covariate of R or H without the dimensions along which it was merely broadcast."""
    for dim in [dim for dim in array.dims if dim not in frame.dims]:
        array = static(array, dim, f"The covariate {name!r}")
    return array
