"""A model's sampling error, from refits to blocks of time."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from scieof_xr._bases.terms import Domain, basis_of
from scieof_xr._blocks.centring import Centring, ConstantError
from scieof_xr._blocks.field import Field
from scieof_xr._blocks.passes import census
from scieof_xr._blocks.prepared import Prepared
from scieof_xr._blocks.spool import kept
from scieof_xr._core.orthonormal import Orthonormal
from scieof_xr._core.threads import one_blas_thread
from scieof_xr._errors import InputError, require_integer, require_probability, warn
from scieof_xr._inference import intervals, resampling
from scieof_xr._inference.completing import FittedRecord, completed
from scieof_xr._inference.intervals import Interval, SamplingError
from scieof_xr._labels.dates import clock_of, evenly
from scieof_xr._labels.samples import on_one_line
from scieof_xr._labels.values import infinite
from scieof_xr._methods.scieof.sides import FittedRows, FreeSide, Side, build_side
from scieof_xr._results import labelling, modes
from scieof_xr._results.record import climate_of, read_record
from scieof_xr._state import State
from scieof_xr._types import Array

_FEWEST_STEPS = 2 * resampling.FEWEST_BLOCKS
_ROTATED_ON = 1000  # sites, which pin a rotation down far better than the record does
# Times the fit's variance, beyond which the data cannot be those of the fit. How far a censored
# value lies beyond its limit is a guess, which the fit and the reader of data make differently.
_ABOUT, _ABOUT_CENSORED = (0.75, 1.25), (0.4, 2.5)


def _field(state: State, data: object) -> Field:
    """The response and each F at the fitted sites and steps."""
    record = read_record(state, data, fitted_samples=True)
    if (np.diff(record.cells) > 0).all():
        return record.field(state.steps)
    arrays = [array.reshape(len(array), -1)[:, record.cells] for array in record.arrays]
    return replace(record, arrays=arrays, cells=np.arange(record.cells.size)).field(state.steps)


def _spatial_side(state: State, w: Array) -> Side | FreeSide:
    """R as the fit built it. If the loadings were smoothed, its smoothest functions come first."""
    own = state.fields[0].loadings
    if own.expansion is None:
        return FreeSide(int(np.count_nonzero(w)))
    points, sizes = state.layout.points, own.basis_sizes
    # Any further functions are trends that smoothing added.
    basis = basis_of(own.expansion.functions[: len(sizes)], sizes)
    distinct = np.unique(points[w > 0], axis=0)
    domain = Domain(distinct, state.layout.space.on_sphere, span_only=True)
    return build_side(
        basis, domain, FittedRows(points, own.R, w), literal=False, smooth=own.smoothed
    )


def _temporal_side(state: State, steps: Array) -> Side | FreeSide:
    """H as the fit built it, on some of the fitted steps."""
    own, terms = state.scores, state.fields[0].preparation.terms
    if own.expansion is None or own.series is not None:
        return FreeSide(steps.size - (terms.values.shape[1] if terms else 0))
    clock = clock_of(state.time) or state.time
    dates = evenly(clock, clock)[state.steps, None]
    rows = FittedRows(dates[steps], own.H[steps], np.ones(steps.size))
    basis = basis_of(own.expansion.functions)
    return build_side(basis, Domain(dates), rows, literal=False, smooth=False)


def _patterns(state: State, basis: Orthonormal | None, w: Array) -> intervals.Patterns:
    """The model's loadings in that basis, or at the sites themselves."""
    values, rows = state.patterns, np.flatnonzero(w > 0)
    rows = np.sort(rows[np.random.default_rng(0).permutation(rows.size)[:_ROTATED_ON]])
    sampled = basis.at(rows) if basis and state.rotated else None

    def rotate(loadings: Array) -> Array:
        assert state.rotated is not None
        some = (loadings[rows] if sampled is None else sampled @ loadings) * np.sqrt(w[rows, None])
        return np.asarray(loadings @ modes.rotation_like(state.rotated, some))

    return intervals.Patterns(
        loadings=values if basis is None else basis.project(values * w[:, None]),
        weights=w if basis is None else np.ones(basis.size),
        basis=basis,
        smoothed=basis is not None and state.loadings.smoothed,
        rotation=state.rotation,
        rotate=rotate if state.rotated else None,
    )


def _surveyed(state: State, field: Field, w: Array) -> tuple[Prepared, Array]:
    """The record close at hand and about its own means, and each site's number of values."""
    found = census(field := kept(field) or field)
    names = [" and ".join(state.each_field()), *state.regressor_names]
    if found.infinite.any():
        raise infinite(names[int(np.argmax(found.infinite > 0))])
    if empty := np.sum(found.per_site == 0):
        raise _other_data(f"no values at {empty:,} of the fitted sites")
    return Prepared(field, w, found.sums / found.per_site[:, None]), found.per_site


def _sampling_error(state: State, field: Field, level: float, seed: int) -> SamplingError:
    first, scores, patterns = state.fields[0], state.scores.values, state.patterns
    unit = float(state.weights[state.weights > 0].mean())
    w, times = state.weights / unit, on_one_line(state.time)[state.steps]
    centring = Centring(first.preparation.time_columns, first.preparation.center)
    points = [own.preparation.layout.points for own in state.fields]
    places = list(zip(state.site_slices, points, strict=True))
    known = FittedRecord(centring, climate_of(state), state.b, scores, patterns, times, places)
    prepared, counts = _surveyed(state, field, w)
    space, time = _spatial_side(state, w), partial(_temporal_side, state)
    settings = resampling.FitSettings(
        centring, space, time, scores.shape[1], first.loadings.smoothed, state.b
    )
    blocks = resampling.time_blocks(np.argsort(times, kind="stable"), scores, w @ patterns**2)
    with one_blas_thread():
        try:
            prepared, information = completed(prepared, counts, known)
            narrowed = resampling.Narrowed.of(prepared, settings)
        except ConstantError:
            raise _other_data("no variance") from None
        found = narrowed.refits(blocks, seed)
    # Gaps hide a share of the fit's sum of squares.
    ratio = found[0].total * times.size * unit / state.total
    low, high = _ABOUT_CENSORED if first.preparation.link.censors else _ABOUT
    if not low * counts.mean() / times.size < ratio < high:
        raise _other_data(f"{ratio:.3g} times the fit's variance")
    shares = modes.squares(state) / state.total
    estimates = intervals.Estimates(state.b, shares, information, int(blocks.max()) + 1)
    shown = _patterns(state, space.basis, w)
    return intervals.spread_of(shown, estimates, found, narrowed.loadings(found), level)


def _other_data(found: str) -> InputError:
    return InputError(
        f"The data have {found}, so they are not those that the model was fitted to. Give "
        "those, in the same units and without taking anomalies first."
    )


def _unknown(state: State) -> SamplingError:
    b, shares = np.full(state.b.size, np.nan), np.full(len(state.rotation), np.nan)
    return SamplingError(Interval(b, b), Interval(shares, shares), state.patterns * np.nan, shares)


def _labelled(state: State, spread: SamplingError, level: float) -> xr.Dataset:
    found = {}
    for end, word in (("low", "lower"), ("high", "upper")):
        of = f"{word} end of the {100 * level:g}% interval for"
        b, shares = getattr(spread.b, end), getattr(spread.shares, end)
        found[f"coefficients_{end}"] = modes.coefficients(state, b).assign_attrs(
            long_name=f"{of} the coefficient"
        )
        name = f"explained_variance_ratio_{end}"
        found[name] = labelling.by_mode(shares, name, f"{of} the share of the variance", "1")
    for (name, own), rows in zip(state.each_field().items(), state.site_slices, strict=True):
        frame = own.layout.space.frame
        std = labelling.spread_out(spread.loadings_std[rows], own.layout.cells, frame.size)
        key = f"{name}_" * state.listed + "loadings_std"
        long_name = f"standard error of the loadings of {own.preparation.linked_name}"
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
    return _labelled(state, _sampling_error(state, field, level, int(seed)), level)
