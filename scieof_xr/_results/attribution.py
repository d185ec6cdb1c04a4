"""The modes regressed on covariates: effects, shares, and whether they could be chance."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr

from scieof_xr._core import relative_weights as regression
from scieof_xr._core.threads import one_blas_thread
from scieof_xr._errors import InputError, warn
from scieof_xr._inference.cycles import scales_of_series
from scieof_xr._inference.map_scales import scales_in_space
from scieof_xr._inference.scales import Scales, scales_in_time
from scieof_xr._inference.significance import LEAST_FREEDOM, Significance, significance
from scieof_xr._inference.site_fits import less_terms, orthonormal_terms
from scieof_xr._labels import covariates as cov
from scieof_xr._labels import roles
from scieof_xr._labels.covariates import Covariate
from scieof_xr._labels.meeting import one_series
from scieof_xr._labels.redundancy import redundancy
from scieof_xr._labels.space import Space
from scieof_xr._results import labelling, lags
from scieof_xr._state import State
from scieof_xr._types import Array

_LISTED = 3  # ties of one covariate in the summary


@dataclass(frozen=True, eq=False)
class _Regression:
    """The loadings or the scores, (row, mode), and the covariates' (row, column) `values`.

    `places` are the rows' times or their points, NaN where unknown. `periods` are the calendar's.
    `omitted` is as `significance` takes it. Modes that are `confined` to the covariates cannot
    testify about them. `n_terms` counts the removed terms that both sides have lost.
    """

    side: Literal["space", "time"]
    covariates: tuple[Covariate, ...]
    values: Array
    modes: Array
    weights: Array
    units: str
    places: Array
    omitted: Array
    periods: tuple[float, ...] = ()
    confined: bool = False
    n_terms: int = 0

    @property
    def noun(self) -> str:
        return "sites" if self.side == "space" else "times"

    @property
    def names(self) -> list[str]:
        return [covariate.name for covariate in self.covariates]

    def at(self, rows: Array) -> "_Regression":
        return replace(
            self,
            values=self.values[rows],
            modes=self.modes[rows],
            weights=self.weights[rows],
            places=self.places[rows],
        )


def _points(space: Space, cells: Array) -> Array:
    """The sites' points, with a further coordinate for each dimension that those do not span.

    A grid's cells and a profile's levels lie in order. A bare list of stations may not.
    """
    points = space.points(cells)
    spanned = {dim for name in space.names for dim in space.frame[name].dims}
    if not space.names and len(space.dims) == 1:
        labels = space.frame[space.dims[0]]
        if not (labels.dtype.kind == "f" or roles.plays("level", labels)):
            return np.full((cells.size, 1), np.nan)
    known = points[np.isfinite(points).all(axis=1)]
    width = float(np.ptp(known, axis=0).max()) if known.size else 1.0
    indices = np.unravel_index(cells, space.frame.shape) if space.dims else ()
    further = [
        index / size * (width or 1.0)
        for dim, size, index in zip(space.dims, space.frame.shape, indices, strict=True)
        if dim not in spanned
    ]
    return np.column_stack([points, *further])


def _omitted(values: Array, fitted: Array, omitted: Array | None, rotation: Array) -> Array:
    """For the columns that are the fit's own covariates, what it omitted of each rotated mode."""
    ones = np.ones(len(values))
    given, own = (regression.standardised(np.nan_to_num(X), ones)[0] for X in (values, fitted))
    same = (np.abs(given.T @ own) > 0.999).any(axis=1)
    return np.outer(same, np.zeros(len(rotation)) if omitted is None else omitted @ rotation**2)


def _in_space(state: State, covariates: tuple[Covariate, ...], values: Array) -> _Regression:
    side, units = state.loadings, state.preparation.linked_units
    modes, points = side.values @ state.rotation, _points(state.layout.space, state.layout.cells)
    omitted = _omitted(values, side.R, side.omitted, state.rotation)
    return _Regression("space", covariates, values, modes, state.weights, units, points, omitted)


def _in_time(state: State, covariates: tuple[Covariate, ...], values: Array) -> _Regression:
    side, (times, periods) = state.scores, lags.sample_times(state.time)
    modes, weights = side.values @ state.score_rotation, np.ones(state.steps.size)
    omitted = _omitted(values, side.H, side.omitted, state.score_rotation)
    places = times[state.steps, None]
    return _Regression("time", covariates, values, modes, weights, "1", places, omitted, periods)


def _net_of_terms(given: _Regression, own: Array, theirs: Array) -> _Regression:
    """The covariates less their fit on their `own` terms, and the scores less that on `theirs`.

    Both are (row, 1 + term). The covariates keep their means, which are the categories' shares.
    """
    if own.shape[1] == 1:
        return given
    own, theirs = orthonormal_terms(own), orthonormal_terms(theirs)
    values = less_terms(given.values, own) + given.values.mean(axis=0)
    modes = less_terms(given.modes, theirs)
    return replace(given, values=values, modes=modes, n_terms=own.shape[1] - 1)


def _fitted(state: State) -> list[_Regression]:
    """The regressions on the covariates of R and of H."""
    space, time, found = state.fields[0].loadings, state.scores, []
    if space.covariates:
        confined = space.expansion is not None and not space.expansion.functions
        found.append(replace(_in_space(state, space.covariates, space.R), confined=confined))
    if time.covariates:
        confined = time.expansion is not None and not (time.expansion.functions or time.series)
        given = replace(_in_time(state, time.covariates, time.H), confined=confined)
        terms = state.fields[0].preparation.time_columns
        found.append(_net_of_terms(given, terms, terms))
    return found


def _testable(given: _Regression) -> tuple[_Regression | None, str]:
    """The regression on the rows that a test can use, or why there can be none."""
    if given.confined:
        return None, f"the modes are built from them alone in {given.side}"
    placed = np.isfinite(given.places).all(axis=1)
    if not placed.any():
        return None, "the sites have no positions to tell how smooth a map is. Give lat and lon"
    used = given.at(placed & (given.weights > 0))
    count = len(np.unique(used.places, axis=0))
    needed = LEAST_FREEDOM + max(len(cov.free_columns(given.covariates)), 1)
    needed += given.n_terms * (count == len(used.places))  # members make up for the terms
    if count < needed:
        return None, f"{count} {given.noun} are too few for a test, which needs {needed}"
    return used, ""


def _tested(given: _Regression) -> Significance:
    used = _testable(given)[0]
    if used is None:
        unknown = np.full((given.values.shape[1], given.modes.shape[1]), np.nan)
        return Significance(unknown, unknown)
    scales: Iterable[Scales]
    with one_blas_thread():
        if used.side == "space":
            scales = scales_in_space(used.places, used.values)
        else:
            plain = scales_in_time(used.places[:, 0])
            scales = (scales_of_series(plain, x, used.periods) for x in used.values.T)
        owners = np.array([c.name for c in used.covariates for _ in c.columns])
        return significance(scales, used.values, used.modes, used.weights, owners, used.omitted)


def _effects(given: _Regression) -> tuple[Array, Array]:
    """The slopes, with each category as a departure from the average row, and the shares."""
    X, w, start = given.values, given.weights, 0
    effect, share = regression.attribute(X, given.modes, w)
    for covariate in given.covariates:
        own = slice(start, start := start + len(covariate.columns))
        if covariate.categories is not None:
            effect[own] -= w @ X[:, own] / w.sum() @ effect[own]
    return effect, share


def _table(regressions: list[_Regression], count: int) -> xr.Dataset:
    """The four statistics of `count` modes."""
    parts, labels = [np.empty((4, 0, count))], []
    for given in regressions:
        tested = _tested(given)
        parts.append(np.array([*_effects(given), tested.p_value, tested.chance]))
        labels += [
            (column, given.side, labelling.per_unit(given.units, covariate))
            for covariate in given.covariates
            for column in covariate.columns
        ]
    names, sides, units = np.array(labels, dtype=str).reshape(-1, 3).T
    described = {
        "effect": labelling.attrs("slope of the mode", labelling.shared_units(units)),
        "share": labelling.attrs("share of the mode's variance", "1"),
        "p_value": labelling.attrs("p-value, net of the other covariates", "1"),
        "chance": labelling.attrs("share that 1 in 20 unrelated covariates would reach", "1"),
    }
    variables = {
        name: (("mode", "covariate"), values.T, attrs)
        for (name, attrs), values in zip(described.items(), np.hstack(parts), strict=True)
    }
    coords = {
        "covariate": names,
        "side": ("covariate", sides),
        "effect_units": ("covariate", units),
    }
    return xr.Dataset(variables, labelling.mode_coordinate(count) | coords)


def _warn_untestable(regressions: list[_Regression]) -> None:
    for given in regressions:
        # Confining the modes is a choice, not a fault of the data; the summary notes it.
        if (reason := _testable(given)[1]) and not given.confined:
            warn(f"p_value and chance are NaN for {given.names}: {reason}.")


def attribution(state: State) -> xr.Dataset:
    """Regress the loadings on the covariates of R, and the scores on those of H."""
    regressions = _fitted(state)
    _warn_untestable(regressions)
    return _table(regressions, len(state.rotation))


def _read(
    arrays: dict[str, xr.DataArray], frame: xr.DataArray, rows: Array
) -> tuple[tuple[Covariate, ...], Array]:
    """Aligned covariates, and their columns at the fitted rows of a frame."""
    used = np.isin(np.arange(frame.size), rows)
    arrays = {name: array.compute() for name, array in arrays.items()}
    covariates = tuple(cov.describe(name, array, frame, used) for name, array in arrays.items())
    return covariates, cov.columns(covariates, arrays, frame, used)[rows]


def _complete_rows(given: _Regression, expected: Array) -> Array:
    """The rows where every covariate has a value. Others of the `expected` ones get a warning."""
    missing = np.isnan(given.values)
    columns = np.array([c.name for c in given.covariates for _ in c.columns], dtype=str)
    lacking = [c.name for c in given.covariates if not c.columns]
    lacking += dict.fromkeys(columns[missing[expected].any(axis=0)].tolist())
    rows = np.asarray(~missing.any(axis=1))
    if (given.weights[rows] > 0).sum() < 2 or not all(c.columns for c in given.covariates):
        raise InputError(
            f"The covariates {lacking or given.names} have values together at fewer than 2 of the "
            f"{rows.size} fitted {given.noun}. Check their labels, or attribute them one at a time."
        )
    if lacking:
        warn(
            f"The covariates {lacking} are missing at {rows.size - rows.sum():,} of the "
            f"{rows.size:,} fitted {given.noun}, so the results in {given.side} leave those out."
        )
    return rows


def _on_maps(state: State, maps: dict[str, xr.DataArray]) -> _Regression:
    given = _in_space(state, *_read(maps, state.layout.space.frame, state.layout.cells))
    return given.at(_complete_rows(given, np.ones(len(given.values), dtype=bool)))


def _on_series(state: State, series: dict[str, xr.DataArray], lag: int) -> _Regression:
    """The scores on series from `lag` steps earlier, which lose the terms at their own time."""
    preparation, time = state.fields[0].preparation, state.time
    given = _in_time(state, *_read(series, time.frame, state.steps))
    member, step = np.divmod(state.steps, time.frame.shape[-1])
    before = lags.steps_before(time, lag)[step]
    own = terms = preparation.time_columns
    if lag and lags.follows_the_lag(preparation.terms):
        table = labelling.spread_out(terms, state.steps, time.values.size)
        own = np.where(before[:, None] < 0, np.nan, table[member * time.frame.shape[-1] + before])
        given = replace(given, values=np.where(np.isnan(own[:, :1]), np.nan, given.values))
    rows = _complete_rows(given, (before >= 0) & np.isfinite(own[:, 0]))
    raw = given.at(rows)
    net = _net_of_terms(raw, own[rows], terms[rows])
    owners = np.array([c.name for c in given.covariates for _ in c.columns])
    if (gone := (np.ptp(raw.values, axis=0) > 0) & (np.ptp(net.values, axis=0) == 0)).any():
        warn(
            f"Nothing is left of {np.unique(owners[gone]).tolist()} once it loses what the fit "
            "removed from the field. For a removed series or trend, see sensitivity()."
        )
    return net


def _shared_space(state: State) -> Space:
    """The sites over which a covariate may vary; several fields share none."""
    if len(state.fields) == 1:
        return state.layout.space
    return Space(xr.DataArray(False), (), False, np.empty((1, 0)))


def _collected(state: State, covariates: object) -> dict[str, xr.DataArray]:
    """The covariates by name. A bare name is one of the model's coordinates."""
    if isinstance(covariates, xr.DataArray) and covariates.name is None:
        covariates = covariates.rename("covariate")
    space = _shared_space(state)
    coords = xr.Dataset(coords=space.frame.coords).assign_coords(state.time.frame.coords)
    found = {}
    if covariates is not ...:
        found = cov.collect(coords, covariates, xr.DataArray(), space)[0]
    if not found:
        raise InputError("There are no covariates. Give one or more DataArrays over space or time.")
    return found


def attribute(state: State, covariates: object, lag: object = 0) -> xr.Dataset:
    """The same for any maps, and any series from `lag` steps earlier."""
    space, arrays = _shared_space(state), _collected(state, covariates)
    for name, array in arrays.items() if len(state.fields) > 1 else ():
        if any(set(array.dims) & set(f.preparation.layout.space.dims) for f in state.fields):
            raise InputError(
                f"The covariate {name!r} varies in space, but the model has several fields, and "
                "so several maps for each mode. Attribute maps on a model of one field."
            )
    asked = lags.listed_lags(lag)
    lags.warn_of_steps(one_series(state.time), np.zeros(state.time.frame.shape[-1], bool), asked)
    tables = [_at_lag(state, arrays, space, each) for each in asked]
    if not lags.is_list(lag):
        return tables[0]
    attrs = {"long_name": "steps by which the score follows the covariate"}
    joined = xr.concat(tables, "lag", coords="minimal", compat="override", join="outer")
    return joined.assign_coords(lag=("lag", asked, attrs))


def _at_lag(state: State, arrays: dict[str, xr.DataArray], space: Space, lag: int) -> xr.Dataset:
    maps, series, both = cov.route(arrays, space, state.time, partial=True, lag=-lag)
    if both:
        raise InputError(
            f"The covariates {list(both)} vary in both space and time, so they belong to neither "
            "the loadings nor the scores. Average one of those away, or use regression_maps()."
        )
    if lag and not series:
        raise InputError(f"lag is {lag}, but {list(maps)} are maps. Give a series, or no lag.")
    regressions = [_on_maps(state, maps)] if maps else []
    regressions += [_on_series(state, series, lag)] if series else []
    for given in regressions:
        for message in redundancy(given.covariates, given.values, given.noun):
            warn(message)
    _warn_untestable(regressions)
    return _table(regressions, len(state.rotation))


def _tie(mode: int, share: float, chance: float, p: float) -> str:
    def percent(value: float) -> str:
        return f"{value:.0%}" if value >= 0.005 else "under 1%"

    text = f"{percent(share)} of mode {mode}"
    if np.isnan(p):
        return text
    # Once the others have taken their part, a small share can stand out from what is left.
    if p <= 0.05 and share < chance:
        return f"{text} (p={p:.2g}, net of the others)"
    return f"{text} (p={p:.2g}; chance could give {percent(chance)})"


def summary_lines(state: State, shown: int) -> list[tuple[str, str]]:
    """A line for each covariate of R and H, on the leading `shown` modes."""
    regressions, count = _fitted(state), min(shown, len(state.rotation))
    reasons = {given.side: _testable(given)[1] for given in regressions}
    table, lines = _table(regressions, len(state.rotation)).isel(mode=slice(count)), []
    for column in range(table.sizes["covariate"]):
        own = table.isel(covariate=column)
        share, chance, p = (own[name].values for name in ("share", "chance", "p_value"))
        order = np.argsort(-share, kind="stable")
        real = order[p[order] <= 0.05]
        listed = real[:_LISTED] if real.size else order[:1]
        ties = [_tie(k + 1, share[k], chance[k], p[k]) for k in listed]
        text = ", ".join(ties) + f", and {real.size - _LISTED} more" * (real.size > _LISTED)
        if np.isnan(p).all():
            text += f"; no test: {reasons[own.side.item()] or 'it is constant or collinear'}"
        elif not real.size:
            among = f" among the first {count}" * (count < len(state.rotation))
            text = f"no mode{among} beyond chance; at most {text}"
        lines.append(("Attribution", f"{own.covariate.item()} explains {text}"))
    return lines
