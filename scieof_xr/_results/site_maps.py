"""The labelled maps of a regression at every site, lazy if the field is."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from scieof_xr._blocks.by_site import SiteSeries
from scieof_xr._errors import InputError, warn
from scieof_xr._inference.significance import LEAST_FREEDOM
from scieof_xr._inference.site_fits import Regressors, fit_sites
from scieof_xr._inference.site_tests import RelationTest, discoveries
from scieof_xr._labels import covariates as cov
from scieof_xr._labels.references import self_contained, with_grid_mapping
from scieof_xr._labels.time import Time
from scieof_xr._labels.values import check_fields, frame_of, is_numeric, time_by_space
from scieof_xr._results import labelling
from scieof_xr._types import Array


def widest(data: xr.Dataset, names: list[str]) -> list[str]:
    """Those of the variables that have several dimensions; if none has, all of them."""
    return [name for name in names if data[name].ndim > 1] or names


def require_numbers(array: xr.DataArray, what: str) -> None:
    """Raise unless the array holds real numbers or booleans."""
    if not is_numeric(array) or not array.size:
        raise InputError(f"{what} holds {array.size} {array.dtype} values. Give real numbers.")


def trend_unit(time: Time) -> tuple[float, cov.Covariate]:
    """The span of time that a trend is given for: its length on the axis, its name and units."""
    if time.year:
        return 10 * time.year, cov.Covariate("decade", "decade")
    if time.in_days:
        return 1.0, cov.Covariate("day", "day")
    if time.kind == "position":
        return 1.0, cov.Covariate("step", "1")
    return 1.0, cov.Covariate(f"unit of {time.name}", time.frame[time.name].attrs.get("units", ""))


def by_name(results: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """One field's maps as they are, and those of several with each field's name as a prefix."""
    if len(results) == 1:
        return next(iter(results.values()))
    return xr.Dataset(
        {f"{name}_{key}": maps[key] for name, maps in results.items() for key in maps.data_vars}
    )


@dataclass(frozen=True, eq=False)
class PairedRows:
    """The `regressors`, and the field's sample that goes with each of their `rows`."""

    rows: Array
    regressors: Regressors

    def of(self, values: Array) -> Array:
        """The paired rows of (sample, site) values: a view where they follow one another."""
        rows = self.rows
        return values[rows[0] : rows[-1] + 1] if (np.diff(rows) == 1).all() else values[rows]

    def warn_if_short(self, lag: int = 0) -> None:
        """Say so if there are too few times for a test."""
        count, terms = np.unique(self.regressors.times).size, self.regressors.terms.shape[1]
        needed = LEAST_FREEDOM + (terms if count == self.rows.size else 1)
        if count < needed:
            at = f" at lag {lag}" * bool(lag)
            warn(f"p_value is NaN{at}: {count} times are too few for a test, which needs {needed}.")


@dataclass(frozen=True, eq=False)
class FieldBySite:
    """A field as each site's `series`. `frame` has the sites' labels."""

    series: SiteSeries
    frame: xr.DataArray
    name: str
    long_name: str
    units: str

    @classmethod
    def of(cls, array: xr.DataArray, samples: tuple[Hashable, ...], source: Any) -> "FieldBySite":
        """A decoded array, whose other dimensions than `samples` are sites.

        `source` is the data that it came from, which may have its grid mapping.
        """
        frame = frame_of(array, tuple(str(dim) for dim in array.dims if dim not in samples))
        steps = xr.DataArray(np.empty([array.sizes[dim] for dim in samples], bool), dims=samples)
        name = str(array.name or "the field")
        return cls(
            SiteSeries.of(time_by_space(array.rename(name), frame, steps)),
            with_grid_mapping(frame, source, [array]),
            name,
            str(array.attrs.get("long_name", name)),
            str(array.attrs.get("units", "")),
        )

    def statistics(self, function: Callable[[Array], Array], count: int) -> Any:
        """A function from (sample, site) to (statistic, site), at every site that has data."""
        return self.series.map(partial(_where_known, function, count, self.name), count)

    def labelled(
        self, maps: Mapping[str, tuple[Any, str, str]], leading: xr.DataArray
    ) -> xr.Dataset:
        """(map, space...) values with their long names and units, where `leading` labels the maps.

        A name of the field's own that the maps need gets the prefix "input_".
        """
        frame, taken = self.frame, {*leading.dims, *leading.coords, *maps}
        clashes = [name for name in {*frame.dims, *frame.coords} if name in taken]
        frame = frame.rename({name: f"input_{name}" for name in clashes})
        dims, shape = (*leading.dims, *frame.dims), (*leading.shape, *frame.shape)
        variables = {
            key: (dims, values.reshape(shape), labelling.attrs(long_name, units))
            for key, (values, long_name, units) in maps.items()
        }
        result = xr.Dataset(variables, leading.coords).assign_coords(frame.coords)
        return self_contained(result, frame)


def _where_known(function: Callable[[Array], Array], count: int, name: str, values: Array) -> Array:
    check_fields([name], [values])
    known = ~np.isnan(values[0])
    if known.all():
        return function(values)
    known[~known] = ~np.isnan(values[:, ~known]).all(axis=0)
    result = np.full((count, known.size), np.nan)
    if known.any():
        result[:, known] = function(values.compress(known, axis=1))
    return result


def _fits(pairings: list[PairedRows], values: Array) -> Array:
    slopes, correlations = [], []
    for pairing in pairings:
        fits = fit_sites(pairing.of(values), pairing.regressors)
        slopes.append(fits.slope.T)
        correlations.append(fits.correlation.T)
    return np.vstack([*slopes, *correlations])


def slopes_and_correlations(sites: FieldBySite, pairings: list[PairedRows]) -> tuple[Any, Any]:
    """Both as (map, space...), with a map for each series of each pairing in turn."""
    count = sum(pairing.regressors.values.shape[1] for pairing in pairings)
    both = sites.statistics(partial(_fits, pairings), 2 * count)
    return both[:count], both[count:]


def _p_values(tests: list[tuple[PairedRows, RelationTest]], values: Array) -> Array:
    found = [
        test.p_values(fit_sites(pairing.of(values), test.regressors)) for pairing, test in tests
    ]
    return np.hstack(found).T


def _discoveries(p_value: Array, level: float) -> Array:
    return np.array([discoveries(one_map, level) for one_map in p_value])


def tested(p_value: Any, level: float) -> dict[str, tuple[Any, str, str]]:
    """(map, space...) p-values and the sites that pass, as `FieldBySite.labelled` takes them."""
    if isinstance(p_value, da.Array):  # the rule ranks a whole map's p-values
        marks = p_value.rechunk(-1).map_blocks(_discoveries, level, meta=np.empty(0, dtype=bool))
        significant = marks.rechunk(p_value.chunks)
    else:
        significant = _discoveries(p_value, level)
    return {
        "p_value": (p_value, "p-value, allowing for persistence", "1"),
        "significant": (significant, f"significant at a false discovery rate of {level:g}", ""),
    }


def lag_labels(lags: list[int], columns: xr.DataArray, noun: str) -> xr.DataArray:
    """The labels of the maps for each lag and each of the `columns`."""
    attrs = {"long_name": f"steps by which the field follows {noun}"}
    return columns.expand_dims(lag=len(lags)).assign_coords(lag=("lag", lags, attrs))


def relation_maps(
    sites: FieldBySite,
    pairings: list[PairedRows],
    leading: xr.DataArray,
    level: float,
    slope_labels: tuple[str, str],
    noun: str,
) -> xr.Dataset:
    """The slope, correlation and test of every site against the series that `noun` names.

    The test is a task of its own, so a lazy slope costs none of it.
    """
    slope, correlation = slopes_and_correlations(sites, pairings)
    tests = [(pairing, RelationTest(pairing.regressors)) for pairing in pairings]
    maps = {
        "slope": (slope, *slope_labels),
        "correlation": (correlation, f"correlation of {sites.long_name} with {noun}", "1"),
    }
    p_value = sites.statistics(partial(_p_values, tests), len(slope))
    return sites.labelled(maps | tested(p_value, level), leading)
