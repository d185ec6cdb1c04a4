"""Forecasts from the starts that a user names: their history, their labels, and their blocks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from scieof_xr._blocks.blocks import Feed, Slab, build, computed
from scieof_xr._blocks.field import Block, cut
from scieof_xr._blocks.layout import split, windows
from scieof_xr._core.timeline import Timeline
from scieof_xr._errors import InputError, shown, warn
from scieof_xr._labels import covariates as cov
from scieof_xr._labels.meeting import one_series
from scieof_xr._labels.steps import Step, shifted, step_of, timeline_of
from scieof_xr._labels.time import Time, on_one_scale
from scieof_xr._labels.values import label_values
from scieof_xr._methods.forecast.cycles import unseen_phases
from scieof_xr._methods.forecast.law import ForecastLaw, Starts
from scieof_xr._methods.forecast.marginals import expected, gaussian
from scieof_xr._prepare.links import Link
from scieof_xr._results import forecast_inputs as inputs
from scieof_xr._results import labelling
from scieof_xr._results.record import labelled_fields
from scieof_xr._state import State
from scieof_xr._types import Array

_SUBJECT = "the observed data"
_ENTRIES = 2**21  # of one layer of a block
_DRAWN = 2**23  # entries of a block of draws
_GROSS = 10.0  # standard deviations, which no map reaches at most of its sites by chance
# The steps that climpred knows as the units of a lead.
_LEAD_UNITS = {"3 months": "seasons", "7 days": "weeks", "5 days": "pentads"}


def lead_coordinate(step: Step, lead: int) -> xr.Variable:
    """The leads 1, 2, ..., with the step as their units where it has a name."""
    named = f"{step.unit}s" if step.count == 1 and step.unit != "step" else ""
    long_name = "lead" + f", in steps of {step.span(1)}" * (step.unit != "step")
    attrs = labelling.attrs(long_name, _LEAD_UNITS.get(step.words, named))
    return xr.Variable("lead", np.arange(1, lead + 1), attrs)


def _some(clock: Time, steps: Array) -> Time:
    """Some steps of one series of times."""
    frame = clock.frame if clock.dim else clock.frame.expand_dims(clock.name)
    bounds = None if clock.bounds is None else clock.bounds[steps]
    frame = frame.isel({frame.dims[-1]: steps})
    return replace(clock, frame=frame, values=clock.values[steps], bounds=bounds)


def _numbered(clock: Time) -> Time:
    """The axis with its steps' numbers as labels if it has none, so that a selection keeps them."""
    if clock.kind != "position":
        return clock
    frame = clock.frame.assign_coords({clock.name: clock.values.astype(np.int64)})
    return replace(clock, frame=frame, kind="number")


def _labels(clock: Time) -> Array:
    """Its labels. Those of a time zone are in UTC, since an array over two axes can have none."""
    labels = label_values(clock.frame[clock.name])
    if getattr(labels.flat[0], "tzinfo", None) is None:
        return labels
    return np.asarray(pd.DatetimeIndex(labels).tz_convert(None))


def _timeline(time: Time, fitted: Time) -> Timeline:
    """The observed samples, whose step must be the fitted one."""
    bare = not time.name or (time.kind == "position" and fitted.kind != "position")
    if bare or one_series(time).in_days != one_series(fitted).in_days:
        raise InputError(
            f"A forecast needs the times of {_SUBJECT}, of the same kind as the fitted ones "
            f"({fitted.show(slice(None))}). Give them the coordinate {fitted.name!r}."
        )
    if one_series(time).values.size == 1:
        return Timeline(np.arange(time.values.size), np.zeros(time.values.size, int))
    own, step = step_of(time), step_of(fitted)
    if not np.isclose(own.length, step.length, rtol=0.03, atol=0):  # calendars' months differ
        raise InputError(
            f"The steps of {_SUBJECT} are {own.length:g} long ({own.span(1)}), but the fitted ones "
            f"were {step.length:g} ({step.span(1)}). Bring the data onto such steps, as with "
            ".resample(...).mean(); steps without data may stay NaN."
        )
    return timeline_of(time)


def _masked(clock: Time, mask: object) -> list[object]:
    """The times at which a mask is true. One with labels has its own, and others the clock's."""
    times = _some(clock, np.arange(clock.values.size)).frame[clock.name]
    if isinstance(mask, xr.DataArray) and mask.ndim == 1 and clock.name in mask.coords:
        times = mask[clock.name]
    if np.asarray(mask).shape != times.shape:
        raise InputError(
            f"init has {np.size(mask)} booleans, but {_SUBJECT} have {times.size} steps. Give one "  # type: ignore[arg-type]
            "for each step, or the times themselves."
        )
    return list(times.to_index()[np.asarray(mask)])


def _selected(clock: Time, init: object) -> tuple[Array, bool]:
    """The steps that `init` names, as ``.sel`` reads it, and whether they make a dimension."""
    order = np.argsort(clock.values)
    if init is None:
        return order[-1:], False
    labels = _some(clock, order).frame[clock.name].to_index()  # which keeps a time zone
    places = xr.DataArray(order, {"time": labels.rename("time")}, "time")
    if isinstance(init, Iterable) and not (isinstance(init, str) or hasattr(init, "dtype")):
        init = sorted(init, key=str) if isinstance(init, set | frozenset) else list(init)
    listed = not isinstance(init, slice) and np.ndim(init) > 0  # type: ignore[arg-type]
    if listed and np.asarray(init).dtype == bool:
        init = _masked(clock, init)
    found = []
    for item in (
        np.asarray(init, None if hasattr(init, "dtype") else object).flat if listed else [init]
    ):
        try:
            found.append(places.sel(time=item).values)
        except (KeyError, TypeError, ValueError, IndexError, pd.errors.InvalidIndexError):
            found.append(order[:0])
        if not found[-1].size:
            raise InputError(
                f"init has {shown(item)}, which is not among the times of {_SUBJECT} "
                f"({clock.show(order)}). Give a list or a slice of those."
            )
    if not found:
        raise InputError("init is empty. Give at least one time, or None for the last.")
    steps = np.concatenate([np.ravel(one) for one in found])
    return steps, listed or isinstance(init, slice) or steps.size > 1


def _warn_if_fitted(state: State, starts: Time, step: Step, lead: int) -> None:
    fitted = one_series(state.time)
    known = fitted.values[state.steps % fitted.values.size]
    first, last = known.min() - (lead + 0.5) * step.length, known.max() - step.length / 2
    if (inside := (starts.values > first) & (starts.values < last)).any():
        warn(
            f"The forecasts from {starts.show(inside)} are of times that the forecaster learned "
            "from, so their skill is flattered. Judge by `skill`, or by starts after the record."
        )


def _warn_if_unseen(state: State, law: ForecastLaw, starts: Time, angles: Array) -> None:
    """Warn of forecasts, at `angles` (start, lead, cycle), where a learned cycle has no data."""
    step, fitted = step_of(state.time), one_series(state.time)
    cycles = inputs.cycles_of(state.time, step)
    known = inputs.angles_at(fitted, step, cycles)[state.steps % fitted.values.size]
    for k, name in enumerate(cycles):
        unseen = np.asarray(unseen_phases(known[:, k], angles[..., k], law.turns[k]).any(axis=1))
        if unseen.any() and (law.orders[k] or k in law.dynamic):
            warn(
                f"The forecasts from {starts.show(unseen)} reach a{'n' * (name == 'hour')} {name} "
                "that the record lacks, where neither they nor their error bars can be trusted. "
                "Leave those leads out, or fit a record that covers them."
            )


def _warn_if_foreign(names: Array, departures: Array) -> None:
    """Warn if at some start most sites of a field, which `names` tells, lie grossly far out."""
    for name in np.unique(names).tolist():
        own = departures[:, names == name]
        far = 2 * np.sum(own > _GROSS, axis=1) > np.sum(~np.isnan(own), axis=1)
        if far.any():
            warn(
                f"{name!r} of {_SUBJECT} lies {np.nanmedian(own[far]):.3g} standard deviations "
                "from the climate that the forecaster learned, so its forecasts mean little. Give "
                "the field as the record had it: raw and not as anomalies, and in the same units."
            )


@dataclass(frozen=True, eq=False)
class Issued:
    """The forecasts (start, lead, site) of a block, and each start's `keys` for draws."""

    mean: Array
    variance: Array
    climate: Array
    widening: Array
    keys: Array

    def gaussian(self, link: Link) -> tuple[Array, Array]:
        """The mean and the standard deviation of the Gaussian field behind them."""
        return gaussian(link, self.mean, self.variance, self.climate, self.widening)


@dataclass(frozen=True, eq=False)
class _Issuer:
    """Forecasts for the `groups` of starts. `history` (start, window) has their samples, or -1.

    `names` are those of each site's field.
    """

    law: ForecastLaw
    names: Array
    convert: Callable[[Array], Array]
    groups: list[slice]
    history: Array
    starts: Starts
    keys: Array

    def __call__(self, slab: Slab) -> Issued:
        own = self.groups[slab.number]
        history = self.history[own]
        values = self.convert(slab.values[0])[np.searchsorted(slab.steps, history)]
        values[history < 0] = np.nan
        starts = cut(self.starts, own)
        _warn_if_foreign(self.names, self.law.departures(values, starts))
        return Issued(*self.law.forecast(values, starts), self.law.widening, self.keys[own])


def _whole(issued: Issued, _: None) -> Issued:
    return issued


def means(link: Link, group: int, block: Block[None, None], issued: Issued) -> Array:
    """One layer: the field's expected value."""
    return expected(link, issued.mean, issued.variance)[None]


def distributions(
    link: Link, levels: Array, group: int, block: Block[None, None], issued: Issued
) -> Array:
    """The layers of the mean, the standard deviation and the quantiles at those `levels`."""
    centre, std = issued.gaussian(link)
    mean, spread = expected(link, issued.mean, issued.variance), link.moments(centre, std**2)[1]
    quantiles = [link.inverse(centre + z * std) for z in ndtri(levels)]
    return np.array([mean, np.where(np.isnan(mean), np.nan, np.sqrt(spread)), *quantiles])


def draws(
    law: ForecastLaw,
    link: Link,
    seed: int,
    groups: list[slice],
    group: int,
    block: Block[None, None],
    issued: Issued,
) -> Array:
    """A layer for each draw of a group. A start's draws depend on its keys, and not on the rest."""
    centre, std = issued.gaussian(link)
    own, modes = groups[group], law.error_modes
    generators = (np.random.default_rng([seed, *key]) for key in issued.keys.tolist())
    noise = np.stack([one.standard_normal((own.stop, modes.inputs))[own] for one in generators], 1)
    errors = modes.draw(law.sites.texture, noise.reshape(-1, modes.inputs))
    return link.inverse(centre + std * errors.reshape(-1, *centre.shape))


class ForecastRequest:
    """The forecasts that `observed` and `init` ask for, which `frame` labels."""

    def __init__(
        self,
        state: State,
        law: ForecastLaw,
        drivers: tuple[cov.Covariate, ...],
        observed: object,
        init: object,
    ) -> None:
        self.state, self.law, self.step = state, law, step_of(state.time)
        reading, self.values, self.cells = inputs.raw_fields(state, observed, _SUBJECT)
        time, horizon = reading.time, law.horizon
        timeline, clock = _timeline(time, state.time), _numbered(one_series(time))
        chosen, self.listed = _selected(clock, init)
        self.clock, starts = clock, _some(clock, chosen)
        reach = timeline.node[chosen] + 1
        if (short := reach < horizon.depth).any():
            raise InputError(
                f"The start {starts.show(short)} has too little history: a forecast needs the "
                f"{horizon.depth} steps up to it, and uses {horizon.window}. Give {_SUBJECT} "
                "earlier steps, or start later."
            )
        segments = np.arange(time.values.size // clock.values.size)
        nodes = timeline.node[chosen, None] + np.arange(1 - horizon.window, 1)
        self.history = timeline.find(segments[:, None, None], nodes).reshape(-1, horizon.window)

        arrays = {
            one.name: cov.variable(reading.data, one.name, "driver", _SUBJECT) for one in drivers
        }
        for one in drivers:
            cov.check_units(one, arrays[one.name], _SUBJECT)
        series = inputs.DriverSeries.read(arrays, reading, self.step, drivers)
        series.require_cover(time, timeline.node, self.history[:, -1], _SUBJECT)
        if on_one_scale(one_series(time), one_series(state.time)):
            _warn_if_fitted(state, starts, self.step, horizon.lead)

        like = clock if clock.values.size > 1 else one_series(state.time)
        later = [shifted(starts, ahead, like) for ahead in range(1, horizon.lead + 1)]
        terms, angles = self._calendar(self.history[: chosen.size], later)
        defined = ~np.isnan(terms).any(axis=(1, 2))  # the others have had their warning
        future = angles[defined, horizon.window :]
        _warn_if_unseen(state, law, _some(starts, np.flatnonzero(defined)), future)
        self.starts = Starts(
            steps=np.tile(nodes >= 0, (segments.size, 1)),
            terms=np.tile(terms, (segments.size, 1, 1)),
            angles=np.tile(angles, (segments.size, 1, 1)),
            drivers=np.where(self.history[..., None] < 0, np.nan, series.values[self.history]),
        )
        moments = np.tile((starts.values + 0.0).view(np.uint64), segments.size)
        self.keys = np.column_stack([np.repeat(segments, chosen.size).astype(np.uint64), moments])
        self.frame = self._frame(time, starts, later)

    def _calendar(self, history: Array, later: list[Time]) -> tuple[Array, Array]:
        """Terms and angles (start, window + lead, ...). An absent step has its start's."""
        steps, where = np.unique(
            np.where(history < 0, history[:, -1:], history), return_inverse=True
        )
        past = _some(self.clock, steps)
        labels = xr.Variable.concat(
            [one.frame[one.name].variable.to_base_variable() for one in later], past.frame.dims[-1]
        )
        values = np.concatenate([one.values for one in later])
        edges = [one.bounds for one in later if one.bounds is not None]
        bounds = np.vstack(edges) if edges else None
        frame = xr.DataArray(np.zeros(values.size, bool), {past.name: labels}, labels.dims)
        future = replace(later[0], frame=frame, values=values, bounds=bounds)
        cycles, found = inputs.cycles_of(self.state.time, self.step), []
        for function in (
            partial(inputs.time_terms, self.state, subject="the forecasts"),
            partial(inputs.angles_at, step=self.step, cycles=cycles),
        ):
            before, after = function(past), function(future)
            after = after.reshape(len(later), len(history), after.shape[1]).swapaxes(0, 1)
            found.append(np.hstack([before[where.reshape(history.shape)], after]))
        return found[0], found[1]

    def _frame(self, time: Time, starts: Time, later: list[Time]) -> xr.DataArray:
        """Over any further dimensions of the observed data, then init and lead."""
        own = [
            name
            for name, coord in time.frame.coords.items()
            if time.dim in coord.dims or not coord.ndim
        ]
        further = time.frame.drop_vars(own)
        further = further.isel({time.dim: 0}) if time.dim else further
        for data in (
            further,
            *(field.preparation.layout.space.frame for field in self.state.fields),
        ):
            for name in ("init", "lead", "valid_time"):
                labelling.require_free(name, data)
        first, *each = map(_labels, (starts, *later))
        coords = {
            "init": (
                "init",
                first,
                {"long_name": "start of the forecast"},
            ),
            "lead": lead_coordinate(self.step, len(later)),
            "valid_time": (
                ("init", "lead"),
                np.stack(each, axis=1),
                {"long_name": "time that is forecast"},
            ),
        }
        frame = further.expand_dims({"init": starts.values.size, "lead": len(later)}, [-2, -1])
        frame = frame.assign_coords(coords)
        return frame if self.listed else frame.isel(init=0)

    @property
    def _starts_in_block(self) -> int:
        horizon = self.law.horizon
        most = _ENTRIES // (self.cells.size * max(horizon.lead, horizon.window))
        return int(np.clip(most, 1, len(self.history)))

    def groups_of_draws(self, count: int) -> tuple[int, ...]:
        """The sizes of the blocks that so many draws come in."""
        layer = self._starts_in_block * self.law.horizon.lead * self.cells.size
        return split(count, _DRAWN // layer)

    def run(self, task: Callable[..., Array], layers: tuple[int, ...]) -> Any:
        """(layer, *frame, site), as `task` gives the blocks; lazy if the observed data are."""
        sizes = split(len(self.history), self._starts_in_block)
        groups, name = windows(sizes), " and ".join(self.state.each_field())
        convert = partial(inputs.converted, name, inputs.link_of(self.state))
        counts = [field.preparation.weights.size for field in self.state.fields]
        names = np.repeat(list(self.state.each_field()), counts)
        feed = Feed(
            [self.values],
            self.cells,
            np.ones(self.cells.size, bool),
            [np.setdiff1d(self.history[own], -1) for own in groups],
            np.repeat(np.arange(len(sizes)), sizes),
            _Issuer(self.law, names, convert, groups, self.history, self.starts, self.keys),
            _whole,
        )
        chunks = (layers, sizes, (self.law.horizon.lead,), (self.cells.size,))
        result = build(task, chunks, np.dtype(np.float64), [], None, None, feed)
        values = result if isinstance(self.values, da.Array) else computed(result)
        return values.reshape(sum(layers), *self.frame.shape, self.cells.size)

    def labelled(self, values: Any, first: dict[str, Array] | None = None) -> xr.DataArray:
        """Values (*frame, site) as raw fields, after any `first` dimension with those labels."""
        frame = self.frame
        for name in first or ():
            for data in (frame, *(f.preparation.layout.space.frame for f in self.state.fields)):
                labelling.require_free(name, data)
        return labelled_fields(self.state, values, frame.expand_dims(first or {}))
