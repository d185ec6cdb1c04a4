"""Raw data as the arrays that a forecaster learns from, or starts from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._blocks.field import Field
from scieof_xr._blocks.mapwise import by_maps
from scieof_xr._errors import InputError, require_integer, shown, warn
from scieof_xr._labels import calendars
from scieof_xr._labels import covariates as cov
from scieof_xr._labels.align import with_edges
from scieof_xr._labels.bounds import as_placed
from scieof_xr._labels.dates import calendar_of, local_middles, months_of
from scieof_xr._labels.meeting import meet, one_series
from scieof_xr._labels.space import Space
from scieof_xr._labels.steps import Step, even_step, periods_of, step_of, timeline_of, year_phase
from scieof_xr._labels.time import Time, time_like
from scieof_xr._labels.values import check_fields, side_by_side
from scieof_xr._methods.forecast.anchors import SiteGeometry
from scieof_xr._methods.forecast.law import ForecastLaw
from scieof_xr._methods.forecast.learning import Lesson, learn
from scieof_xr._methods.forecast.steps import PhasedSteps, held_out, history_depth, longest_lead
from scieof_xr._prepare.layout import Layout
from scieof_xr._prepare.links import Link
from scieof_xr._prepare.reading import Reading
from scieof_xr._prepare.terms import terms_at
from scieof_xr._results.record import read_fields
from scieof_xr._state import State
from scieof_xr._types import Array

_SLACK = 1 / 24  # days, by which bounds in single precision can be off


def raw_fields(
    state: State, data: object, subject: str, fitted_samples: bool = False
) -> tuple[Reading, Any, Array]:
    """The first field's reading, all raw values as (sample, space...), and the sites' cells."""
    first, sited = read_fields(state, data, subject, fitted_samples)
    arrays, cells, offset = [], [], 0
    for reading, places in sited:
        size = reading.space.frame.size
        arrays.append(reading.values(np.bincount(places, minlength=size) > 0))
        cells.append(places + offset)
        offset += size
    return first, side_by_side(arrays) if len(arrays) > 1 else arrays[0], np.concatenate(cells)


def link_of(state: State) -> Link:
    """The model's link. Several fields are all Gaussian."""
    return state.fields[0].preparation.link


def converted(name: str, link: Link, values: Array) -> Array:
    """Raw values, checked, on the scale that is forecast: the logarithm's, or their own."""
    check_fields([name], [values])
    z = link.forward(values, name)
    return link.inverse(z) if link.censors else z


def cycles_of(time: Time, step: Step) -> dict[str, float]:
    """The cycles that the steps resolve, and their lengths in days."""
    clock = one_series(time)
    lengths = {"season": clock.year, "hour": 1.0 if clock.in_days else None}
    return {name: days for name, days in lengths.items() if days and days > 1.99 * step.length}


def angles_at(clock: Time, step: Step, cycles: Mapping[str, float]) -> Array:
    """The phases (sample, cycle) in radians. They do not depend on the other samples."""
    phases = np.empty((clock.values.size, len(cycles)))
    for column, name in enumerate(cycles):
        if name == "hour":
            phases[:, column] = local_middles(clock) % 1
        else:
            monthly = step.months and (months_of(clock).month - 0.5) / 12
            phases[:, column] = monthly if step.months else year_phase(clock)
    return 2 * np.pi * phases


def time_terms(state: State, time: Time, subject: str) -> Array:
    """The removed functions of time (sample, term). Removed series stay part of the field."""
    layout, terms = state.fields[0].preparation.layout, state.fields[0].preparation.terms
    if terms is None or not (terms.months or terms.expansion.functions):
        return np.empty((time.values.size, 0))
    if state.time.kind == "position":
        raise InputError(
            f"The model removes {', '.join(terms.labels)} along {state.time.name!r}, which has no "
            "labels, so a start's place in the record is unknown. Give it a coordinate, such as "
            "the steps' numbers, and fit again."
        )
    known, months = terms.expansion, len(terms.months)
    expansion = replace(known, offset=known.offset[:months], slopes=known.slopes[:months])
    terms = replace(terms, covariates=(), series=terms.series[:, :0], expansion=expansion)
    return terms_at(terms, layout, xr.Dataset(), (layout.space, time), subject)[:, 1:]


@dataclass(frozen=True, eq=False)
class DriverSeries:
    """The drivers' `values` (sample, column) at a reading's samples, with NaN where they lack."""

    covariates: tuple[cov.Covariate, ...]
    values: Array

    @classmethod
    def read(
        cls,
        arrays: Mapping[str, xr.DataArray],
        reading: Reading,
        step: Step,
        known: tuple[cov.Covariate, ...] | None = None,
    ) -> "DriverSeries":
        """From series by name, which are new unless they are `known`."""
        frame = reading.time.frame
        series = {name: _as_driver(name, array, reading, step) for name, array in arrays.items()}
        every = np.ones(frame.size, bool)
        if known is None:
            known = tuple(cov.describe(name, one, frame, every) for name, one in series.items())
        return cls(known, cov.columns(known, series, frame, every))

    def require_cover(self, time: Time, nodes: Array, needed: Array, subject: str) -> None:
        """Raise if a `needed` sample lies beyond a driver's first or last value in its segment."""
        names = [one.name for one in self.covariates for _ in one.columns]
        shape = (time.segments.max() + 1, -1)
        for name, column in zip(names, self.values.T, strict=True):
            at = np.where(np.isnan(column), np.nan, nodes).reshape(shape)
            first, last = (f.reduce(at, axis=1)[time.segments[needed]] for f in (np.fmin, np.fmax))
            early, late = ~(nodes[needed] <= last), nodes[needed] < first
            if early.any() or late.any():
                raise InputError(
                    f"The driver {name!r} {'ends early' if early.any() else 'starts late'}: it "
                    f"lacks {time.show(needed[early | late])} of {subject}. Extend it, select the "
                    "period that it covers, or learn without it, as with drivers=[]."
                )


def _as_driver(name: str, array: xr.DataArray, reading: Reading, step: Step) -> xr.DataArray:
    time, array = reading.time, with_edges(array, reading.data)
    series = cov.prepared(array, name, reading.space, time, partial=True)
    if time.dim not in series.dims and time.dim is not None:
        raise InputError(
            f"The driver {name!r} has the dimensions {list(array.dims)}, so it does not vary along "
            f"{time.dim!r}. Give a series."
        )
    try:
        series = cov.only_over(series, time.frame, name)
    except InputError:
        raise InputError(
            f"The driver {name!r} varies over space, with the dimensions {list(array.dims)}. Give "
            "a series, such as its mean over a region, or fit both fields in one model."
        ) from None
    axis = time_like(array, time, f"the driver {name!r}", comparable=False)
    own = even_step(axis)
    if own is not None and own.length > 1.5 * step.length and own.unit != "step":
        raise InputError(
            f"The driver {name!r} has a value each {own.words}, and the field one each "
            f"{step.words}, so a start would know of the time after it. Give the driver on the "
            "field's steps, each with the latest value that was known then."
        )
    record = one_series(time)
    if record.year and time.dim is not None:
        _require_known(name, record, as_placed(array, one_series(axis), record), step)
    return series


def _require_known(name: str, record: Time, driver: Time, step: Step) -> None:
    """Raise if a step of the `record` meets a value of the `driver` that is only known after it.

    A value is known at the end of its bounds, or else at its stamp. Without any bounds, the two
    meet by stamp or by month, which is never ahead.
    """
    if record.bounds is None and driver.bounds is None:
        return
    found = meet(record, driver, subject=f"The covariate {name!r}")
    steps = np.flatnonzero(found.covered)
    slack = min(_SLACK, step.length / 2)
    ends = calendars.as_months(periods_of(record)[:, 1] + slack, calendar_of(record))
    if driver.year:
        known = driver.values if driver.bounds is None else periods_of(driver)[:, 1]
        known = calendars.as_months(known, calendar_of(driver))
        ours, theirs = steps, found.index[steps]
        if found.groups is not None:
            ours, theirs = steps[found.groups.group], found.groups.step
        if (ahead := np.flatnonzero(known[theirs] > ends[ours])).size:
            raise InputError(
                f"The driver {name!r} meets the field's step of {record.show(ours[ahead[:1]])} "
                f"with its value of {driver.show(theirs[ahead[:1]])}, which reaches beyond that "
                "step, so a start would know of the time after it. Give the driver on the steps "
                "of the raw field, each with the latest value that was known then, as .shift() "
                "makes it."
            )
    yearly = step.months == 12 and driver.bounds is None and not found.averages
    own_stamps = np.array_equal(record.values[steps], driver.values[found.index[steps]])
    if yearly and not own_stamps and (ends % 12 >= 1).any():
        warn(
            f"The driver {name!r} has one value a year and no bounds, so each is taken as known "
            "when that year's season ends. If it is not, as a calendar year's mean is not, the "
            "forecasts know of their future. Give its monthly values, which are then averaged."
        )


def _named_drivers(state: State, data: xr.Dataset, drivers: object) -> dict[str, xr.DataArray]:
    if drivers is None:
        drivers = [one.name for one in state.scores.covariates]
        if lacking := [name for name in drivers if name not in data.variables]:
            raise InputError(
                f"The model's temporal covariates {lacking} are its drivers, but are not in the "
                "data. Give a Dataset that holds them, or drivers=[] to learn without them."
            )
    if isinstance(drivers, xr.Dataset):
        drivers = {name: drivers[name] for name in cov.field_names(drivers)}
    single = isinstance(drivers, str) or hasattr(drivers, "dtype")
    items = list(drivers) if isinstance(drivers, Iterable) and not single else [drivers]
    items = sorted(items, key=str) if isinstance(drivers, set | frozenset) else items
    pairs = [(getattr(item, "name", item), item) for item in items]
    found = {}
    for name, item in drivers.items() if isinstance(drivers, Mapping) else pairs:
        if not (isinstance(item, str | xr.DataArray) and isinstance(name, str)):
            raise InputError(
                f"drivers holds {shown(item)}. Give names in the data, named DataArrays "
                "(use .rename('name')), or a mapping of name to DataArray."
            )
        if name in found or name in state.each_field():
            raise InputError(
                f"The driver {name!r} is given twice, or has a field's name. Give it its own."
            )
        found[name] = cov.variable(data, item, "driver") if isinstance(item, str) else item
    return found


def _levels(space: Space, cells: Array) -> Array:
    """A number for each cell's place along the dimensions that the positions do not span."""
    spanned = {dim for name in space.names for dim in space.frame[name].dims}
    shape = [1 if dim in spanned or not spanned else n for dim, n in space.frame.sizes.items()]
    levels = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    return np.asarray(np.broadcast_to(levels, space.frame.shape).ravel()[cells])


def _geometry(layouts: list[Layout], fields: Array) -> SiteGeometry:
    points = [layout.points for layout in layouts]
    points = [np.pad(p, ((0, 0), (0, 3)), constant_values=0 if p.size else np.nan) for p in points]
    levels = np.concatenate([_levels(layout.space, layout.cells) for layout in layouts])
    return SiteGeometry(
        points=np.vstack([own[:, :3] for own in points]),
        spherical=np.array([layout.space.on_sphere for layout in layouts])[fields],
        group=np.unique(levels * len(layouts) + fields, return_inverse=True)[1],
    )


def _picked(cells: Array, _: Array, maps: Array) -> Array:
    return maps.take(cells, axis=1)


def _phased_steps(state: State, step: Step) -> tuple[PhasedSteps, Array]:
    """The fitted steps in order of member and time, and their places among the fitted ones."""
    timeline, cycles = timeline_of(state.time, state.steps), cycles_of(state.time, step)
    order, clock = timeline.order, one_series(state.time)
    angles = angles_at(clock, step, cycles)[state.steps[order] % clock.values.size]
    turns = 2 * np.pi * step.length / np.array(list(cycles.values()))
    return PhasedSteps(timeline.take(order), angles, turns), order


def learned(
    state: State, data: object, lead: int, drivers: object
) -> tuple[ForecastLaw, tuple[cov.Covariate, ...]]:
    """What `Model.forecaster` learns, and its drivers."""
    require_integer(lead, "lead", 1)
    lead, step = int(lead), step_of(state.time)
    steps, order = _phased_steps(state, step)
    depth = history_depth(steps, min(lead, len(steps)))
    if lead >= len(steps) or (splits := held_out(steps, depth, lead)) is None:
        most = longest_lead(steps, lead)
        raise InputError(
            f"The record is too short for lead={lead}: once a block is held out, too few of its "
            f"{len(steps)} steps have another {step.span(lead)} later. Fit a longer record"
            + f", or give lead={most} or less" * bool(most)
            + "."
        )
    reading, values, cells = raw_fields(state, data, "the data", fitted_samples=True)
    series = DriverSeries.read(_named_drivers(state, reading.data, drivers), reading, step)
    series.require_cover(state.time, timeline_of(state.time).node, state.steps, "the record")
    if (np.diff(cells) < 0).any():  # a pass takes the sites in the order in which they are stored
        values = by_maps(partial(_picked, cells), np.empty((len(values), 1)), [values], cells.size)
        cells = np.arange(cells.size)
    prepared = [field.preparation for field in state.fields]
    fields = np.repeat(np.arange(len(prepared)), [one.weights.size for one in prepared])
    areas = [one.weights * (1 if one.variance is None else one.variance) for one in prepared]
    lesson = Lesson(
        field=Field([values], cells, state.steps, cells[:0], "auto"),
        convert=partial(converted, " and ".join(state.each_field()), link_of(state)),
        order=order,
        steps=steps,
        terms=time_terms(state, state.time, "the record")[state.steps[order]],
        drivers=series.values[state.steps[order]].T,
        geometry=_geometry([one.layout for one in prepared], fields),
        weights=state.weights,
        areas=np.concatenate(areas),
        fields=fields,
        link=link_of(state),
        rank=state.patterns.shape[1],
    )
    law = learn(lesson, splits, depth, lead)
    empty = np.isnan(law.sites.local.baseline.climate[:, 0])
    if empty.all():
        raise InputError("The data hold no values at the fitted sites. Give the fitted record.")
    if empty.any():
        warn(
            f"The data hold no values at {empty.sum()} of the {empty.size} fitted sites, so the "
            "forecasts are NaN there. Give the record that the model was fitted to."
        )
    return law, series.covariates
