"""Other data at a model's fitted sites, all its fields side by side, and the way back."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._blocks.field import Field
from scieof_xr._blocks.mapwise import by_maps
from scieof_xr._errors import InputError, require_choice
from scieof_xr._labels.time import Time
from scieof_xr._labels.values import check_fields, side_by_side
from scieof_xr._prepare.reading import Reading, read
from scieof_xr._prepare.terms import terms_at
from scieof_xr._results import labelling, parts
from scieof_xr._results.anomalies import Climate, own_anomalies
from scieof_xr._results.gaussian import gaussian_values
from scieof_xr._state import State
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Record:
    """The Gaussian field and then each F as `arrays` (sample, space...), lazy if the data are.

    The fitted sites are their flattened `cells`, in the order of the state's patterns. The
    anomalies are the first array less `b` times the others, less `terms` (sample, term) times
    `climate` (site, term). `reading` is the first field's, and its samples are those of all.
    """

    reading: Reading
    names: list[str]
    arrays: list[Any]
    cells: Array
    b: Array
    terms: Array
    climate: Array

    @property
    def time(self) -> Time:
        """The samples."""
        return self.reading.time

    def field(self, steps: Array | None = None) -> Field:
        """The arrays for a pass, whose sites are in the order ``np.argsort(cells)``."""
        steps = np.arange(self.time.values.size) if steps is None else steps
        return Field(self.arrays, np.sort(self.cells), steps, self.cells[:0], "auto")

    def values(self) -> Any:
        """The Gaussian field less b F, as (sample, site) with NaN in the gaps."""
        return replace(self, terms=self.terms[:, :1], climate=0 * self.climate[:, :1]).anomalies()

    def anomalies(self) -> Any:
        """The same less the climate."""
        task = partial(_picked, self.cells, self.names, self.b, self.climate)
        return by_maps(task, self.terms, self.arrays, self.cells.size)


def block_anomalies(
    names: list[str], b: Array, climate: Array, terms: Array, values: list[Array]
) -> Array:
    """A record's anomalies, from its arrays at some samples and sites."""
    check_fields(names, values)
    Y = values[0] - terms @ climate.T
    for coefficient, F in zip(b, values[1:], strict=True):
        Y -= coefficient * F.astype(np.float64)
    return np.asarray(Y)


def _picked(
    cells: Array, names: list[str], b: Array, climate: Array, terms: Array, *maps: Array
) -> Array:
    return block_anomalies(names, b, climate, terms, [each.take(cells, axis=1) for each in maps])


def read_record(
    state: State,
    data: object,
    subject: str = "the data",
    climate: Climate = "model",
    fitted_samples: bool = False,
) -> Record:
    """Read raw data that hold every fitted site, and with `fitted_samples` the fitted steps."""
    require_choice(climate, "climate", ("model", "own"))
    states = state.each_field()
    first, sited = read_fields(state, data, subject, fitted_samples)
    arrays, cells = list[Any](), list[Array]()
    terms = first.terms() if climate == "model" else np.ones((first.time.values.size, 1))
    for own, (reading, places) in zip(states.values(), sited, strict=True):
        used = np.bincount(places, minlength=reading.space.frame.size) > 0
        cells.append(places + sum(math.prod(array.shape[1:]) for array in arrays))
        if climate == "own":
            arrays.append(own_anomalies(own, reading, used, with_regressors=True))
        else:
            arrays.append(gaussian_values(own, reading, used, terms))
            arrays += reading.regressors(own.regressors, used)
    maps, b = climate_of(state), state.b
    if climate == "own":
        maps, b = np.zeros((len(maps), 1)), b[:0]
    names = [" and ".join(states), *state.regressor_names[: b.size]]
    arrays = [side_by_side(arrays)] if len(states) > 1 else arrays
    return Record(first, names, arrays, np.concatenate(cells), b, terms, maps)


def read_fields(
    state: State, data: object, subject: str, fitted_samples: bool
) -> tuple[Reading, list[tuple[Reading, Array]]]:
    """The first field as it was given, and each field as `Reading.on_fitted_sites` has it."""
    states = state.each_field()
    if len(states) > 1 and not isinstance(data, xr.Dataset):
        raise InputError(
            f"The data are one {type(data).__name__}, but the scores depend on {list(states)}. "
            "Give a Dataset with them all; one that is unknown may be all NaN."
        )
    readings = [
        read(own.preparation, parts.field_of(data, name, states), subject)
        for name, own in states.items()
    ]
    readings = [reading.on_fitted_samples() if fitted_samples else reading for reading in readings]
    for reading in readings:
        _require_same_samples(readings[0], reading)
    return readings[0], [replace(one, time=readings[0].time).on_fitted_sites() for one in readings]


def _require_same_samples(first: Reading, other: Reading) -> None:
    if other.time.frame.sizes != first.time.frame.sizes:
        raise InputError(
            f"The samples of {first.array.name!r} span {dict(first.time.frame.sizes)}, but "
            f"those of {other.array.name!r} span {dict(other.time.frame.sizes)}. Give both "
            "the same dimensions besides their grids."
        )


def climate_of(state: State) -> Array:
    """The mean and each removed term's coefficient at all fields' sites, (site, 1 + term)."""
    return np.vstack([field.preparation.climate.values for field in state.fields])


def terms_of(state: State, time: Time, data: xr.Dataset | None = None) -> Array:
    """The constant and the removed terms at any samples. `data` may hold the removed series."""
    first = state.fields[0].preparation
    given = xr.Dataset() if data is None else data
    return terms_at(first.terms, first.layout, given, (first.layout.space, time), "the data")


def raw_values(state: State, mean: Array, variance: Array | None = None) -> Array:
    """The raw field (..., site) from the Gaussian one; with its `variance`, the expected value."""
    link = state.fields[0].preparation.link  # several fields are all Gaussian
    return link.inverse(mean) if variance is None else link.moments(mean, variance)[0]


def labelled_fields(
    state: State, values: Any, frame: xr.DataArray, label: str = "{}", raw: bool = True
) -> xr.DataArray:
    """Values (*frame.shape, site), real or complex and perhaps lazy, on the fitted layout.

    They are in the field's `raw` units or else the Gaussian field's, and `label` frames its long
    name. Several fields give a Dataset.
    """
    rows = dict(zip(state.each_field(), state.site_slices, strict=True))

    def one(part: parts.Part) -> xr.DataArray:
        preparation = part.state.preparation
        own = values[..., rows[preparation.response.name]]
        result = labelling.on_layout(own, frame, preparation.layout)
        long_name = preparation.long_name if raw else preparation.linked_name
        units = preparation.response.units if raw else preparation.linked_units
        result.name = preparation.response.name
        result.attrs = labelling.attrs(label.format(long_name), units)
        return result

    return parts.by_field(state, one)
