"""A model's sampling error, from refits to blocks of time."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from scieof_xr._bases.rebuild import orthonormal_in_order, whole_set
from scieof_xr._blocks import block_sums as passes
from scieof_xr._blocks.field import Field
from scieof_xr._core.relative_weights import standardised
from scieof_xr._core.threads import one_blas_thread
from scieof_xr._errors import InputError, require_integer, require_probability, warn
from scieof_xr._inference import intervals, resampling
from scieof_xr._inference.intervals import Interval, Spread
from scieof_xr._labels.values import (
    check_fields,
)
from scieof_xr._memory import require_memory
from scieof_xr._results import labelling, modes
from scieof_xr._results.attribution import sample_times
from scieof_xr._results.record import climate_of, read_record
from scieof_xr._state import State
from scieof_xr._types import Array

_FEWEST_STEPS = 2 * resampling.FEWEST_BLOCKS
_HELD = 2**26  # entries of a plain EOF analysis that are held in memory, and so read just once
_SKETCH = 2048  # combinations of sites that stand in for more than that
_ROTATED_ON = 1000  # sites, which pin a rotation down far better than the record does
_MISMATCH = 0.25  # of the variance, beyond which the data cannot be those of the fit


def _field(state: State, data: object) -> Field:
    """The response and each F at the fitted sites and steps."""
    record = read_record(state, data, fitted_samples=True)
    if (np.diff(record.cells) > 0).all():
        return record.field(state.steps)
    arrays = [array.reshape(len(array), -1)[:, record.cells] for array in record.arrays]
    return replace(record, arrays=arrays, cells=np.arange(record.cells.size)).field(state.steps)


def _scaled(covariates: Array) -> Array:
    return np.asarray(
        standardised(covariates, np.ones(len(covariates)))[0] * np.sqrt(len(covariates))
    )


def _spatial_basis(state: State) -> Array | None:
    """R at the fitted sites, orthonormal under the weights and smoothest first."""
    own, w = state.fields[0].loadings, state.weights
    if own.expansion is None:
        return None
    points, sizes = state.layout.points, own.basis_sizes
    require_memory(32.0 * w.size * sum(sizes), "The spatial basis", "Fit fewer sites.")
    # Any further functions are trends that smoothing added.
    sets = zip(own.expansion.functions, sizes, strict=False)
    columns = [whole_set(functions, points, size, points[w > 0]) for functions, size in sets]
    constant = np.ones((w.size, 1))
    return orthonormal_in_order(np.hstack([constant, _scaled(own.R), *columns]), w)


def _temporal_basis(state: State) -> Array | None:
    """H at the fitted steps; None where each step has a score of its own."""
    own = state.scores
    if own.expansion is None or own.series is not None:
        return None
    times = sample_times(state.time)[0][state.steps, None]
    columns = [whole_set(functions, times, 0, times) for functions in own.expansion.functions]
    return np.hstack([np.ones_like(times), _scaled(own.H), *columns])


def _patterns(state: State, basis: Array | None) -> intervals.Patterns:
    """The model's loadings in that basis, or at the sites themselves."""
    values, w = state.patterns, state.weights
    rows = np.flatnonzero(w > 0)
    rows = rows[np.random.default_rng(0).permutation(rows.size)[:_ROTATED_ON]]
    sampled = None if basis is None else basis[rows]

    def rotate(loadings: Array) -> Array:
        assert state.rotated is not None
        some = loadings[rows] if sampled is None else sampled @ loadings
        return np.asarray(
            loadings @ modes.rotation_like(state.rotated, some * np.sqrt(w[rows, None]))
        )

    return intervals.Patterns(
        loadings=values if basis is None else basis.T @ (values * w[:, None]),
        weights=w if basis is None else np.ones(basis.shape[1]),
        basis=basis,
        smoothed=basis is not None and state.loadings.smoothed,
        rotation=state.rotation,
        rotate=rotate if state.rotated else None,
    )


def _prepared(names: list[str], values: list[Array]) -> list[Array]:
    check_fields(names, values)
    return values


def _spread(state: State, field: Field, level: float, seed: int) -> Spread:
    first, w, scores = state.fields[0], state.weights, state.scores.values
    basis, squares, count = _spatial_basis(state), modes.squares(state), state.steps.size
    entries = w.size * count * len(field.arrays)
    sketched = basis is None and not state.b.size and entries > _HELD and w.size > _SKETCH
    if basis is None and not sketched:
        require_memory(24.0 * entries, "Resampling with an identity basis", "Fit fewer sites.")
    site = passes.AtSites(
        state.patterns,
        climate_of(state),
        w,
        passes.sketch(w, _SKETCH, seed) if sketched else basis,
    )
    terms = first.preparation.time_columns
    blocks = resampling.time_blocks(state.time.values[state.steps], scores, w @ state.patterns**2)
    step = passes.AtSteps(scores, terms, blocks)
    reading = passes.Reading(
        state.b, partial(_prepared, [" and ".join(state.each_field()), *state.regressor_names])
    )
    sums, seen = passes.block_sums(field, reading, site, step)
    how = resampling.Estimator(
        squares.size, first.preparation.center, first.loadings.smoothed, _temporal_basis(state)
    )
    with one_blas_thread():
        found = resampling.refits(sums, how, scores, seed)
    _check_data(state, found[0].total * count, seen)
    refitted: Iterable[Array] = resampling.loadings_of(sums, found)
    if sketched:
        refitted = passes.loadings_by_pass(field, reading, site, step, found)
    estimates = intervals.Estimates(state.b, squares / state.total, seen, len(sums.G))
    return intervals.spread_of(_patterns(state, basis), estimates, found, refitted, level)


def _check_data(state: State, total: float, seen: Array) -> None:
    """Raise unless the data have about the fit's sum of squares, of which gaps hide a share."""
    ratio = total / state.total
    if not seen.all() or not (1 - _MISMATCH) * seen.mean() < ratio < 1 + _MISMATCH:
        found = f"{ratio:.3g} times the fit's variance"
        found = found if seen.all() else f"no values at {np.sum(seen == 0):,} of the fitted sites"
        raise InputError(
            f"The data have {found}, so they are not those that the model was fitted to. Give "
            "those, in the same units and without taking anomalies first."
        )


def _unknown(state: State) -> Spread:
    b, shares = np.full(state.b.size, np.nan), np.full(len(state.rotation), np.nan)
    return Spread(Interval(b, b), Interval(shares, shares), state.patterns * np.nan, shares)


def _labelled(state: State, spread: Spread, level: float) -> xr.Dataset:
    found = {}
    for end, word in (("low", "lower"), ("high", "upper")):
        of = f"{word} end of the {100 * level:g}% interval for"
        b, shares = getattr(spread.b, end), getattr(spread.shares, end)
        found[f"coefficients_{end}"] = modes.coefficients(state, b).assign_attrs(
            long_name=f"{of} the coefficient"
        )
        name = f"explained_variance_ratio_{end}"
        found[name] = labelling.by_mode(shares, name, f"{of} the share of the variance", "1")
    start = 0
    for name, own in state.each_field().items():
        cells, frame = own.layout.cells, own.layout.space.frame
        std = labelling.spread_out(
            spread.loadings_std[start : (start := start + cells.size)], cells, frame.size
        )
        key, long_name = (
            f"{name}_" * (len(state.fields) > 1) + "loadings_std",
            f"standard error of the loadings of {own.preparation.linked_name}",
        )
        found[key] = labelling.on_frame(std, frame, key, long_name, own.preparation.linked_units)
    long_name = "median congruence of the pattern with itself under resampling"
    found["stability"] = labelling.by_mode(spread.stability, "stability", long_name, "1")
    return xr.Dataset(found)


def uncertainty(state: State, data: object, level: object, seed: int) -> xr.Dataset:
    """Intervals for b and the shares of variance, and the patterns' errors and stability."""
    level, count = require_probability(level, "level"), state.steps.size
    require_integer(seed, "seed", 0)
    field, terms = _field(state, data), state.fields[0].preparation.terms
    # Half of the record must still determine the mean and the removed terms, with some to spare.
    needed = _FEWEST_STEPS + (2 * terms.values.shape[1] if terms else 0)
    if count < needed:
        warn(
            f"The uncertainty is NaN: {count} times are too few to resample, which needs {needed}."
        )
        return _labelled(state, _unknown(state), level)
    return _labelled(state, _spread(state, field, level, int(seed)), level)
