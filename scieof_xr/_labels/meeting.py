"""The one rule by which other data meet a record's steps in time.

Monthly values meet by month, and by their bounds where they have them. Finer data are averaged over
each step's bounds. Everything else meets by its stamp.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._blocks.means import Groups, group_means
from scieof_xr._core.neighbours import locate, locate_times
from scieof_xr._errors import InputError, warn
from scieof_xr._labels import calendars
from scieof_xr._labels.dates import calendar_of, clock_of, monthly_counts, months_of, zone_offsets
from scieof_xr._labels.declared import has_classes
from scieof_xr._labels.steps import Step, even_step, periods_of, shifted
from scieof_xr._labels.time import (
    Time,
    implied_bounds,
    like_source,
    lost_bounds,
    on_one_scale,
    one_member,
    refuse_repeats,
    stamped_alike,
)
from scieof_xr._labels.values import is_numeric
from scieof_xr._types import Array

LEAST_SHARE = 0.8  # of its steps that a mean must have
_SAME_LENGTH = 0.75  # periods of at least this ratio are of one kind, as February and March are
_SAME_MOMENT = 1e-8  # days


@dataclass(frozen=True, eq=False)
class Meeting:
    """For each of a record's steps, its `index` among the other data's steps, or -1.

    Where those are finer, `groups` has all that belong to each covered step, and `index` the first.
    """

    index: Array
    groups: Groups | None = None

    @property
    def covered(self) -> Array:
        """Which steps the other data reach."""
        return np.asarray(self.index >= 0)

    @property
    def averages(self) -> bool:
        """Whether the other data are averaged."""
        return self.groups is not None

    def take(self, array: xr.DataArray, dim: str) -> xr.DataArray:
        """The other data on the record's steps, lazily, with NaN where those are not covered.

        The result has no coordinates along `dim`.
        """
        array = array.drop_vars([name for name, c in array.coords.items() if dim in c.dims])
        variable, index = array.variable, self.index
        if self.groups is not None:
            if not is_numeric(array) or has_classes(array):
                raise InputError(
                    f"{array.name!r} holds categories at finer steps than the data's, and those "
                    "cannot be averaged. Give one category for each step."
                )
            first = variable.transpose(dim, ...)
            means = group_means(first.data, self.groups, LEAST_SHARE)
            variable = xr.Variable(first.dims, means).transpose(*array.dims)
            index = np.maximum(np.cumsum(self.covered) - 1, 0)
        if not np.array_equal(index, np.arange(variable.sizes[dim])):
            variable = variable.isel({dim: np.maximum(index, 0)})
        if not self.covered.all():
            variable = variable.astype(object) if variable.dtype.kind in "UST" else variable
            variable = variable.where(xr.Variable(dim, self.covered))
        return xr.DataArray(variable, array.coords, name=array.name, attrs=array.attrs)


def one_series(time: Time) -> Time:
    """The axis of an ensemble's first member, or of labelled samples' dates if they have any."""
    time = one_member(time)
    return clock_of(time) or time


def meet(
    record: Time, other: Time, lag: int = 0, subject: str = "The series", *, drives: bool = False
) -> Meeting:
    """For each step of one member of `record`, the steps of `other` that are `lag` steps later.

    Means of another season follow the record's, unless `other` is a series that `drives` it.
    """
    record, other = one_series(record), one_series(other)
    if names_years(record, other):
        years = months_of(record).year + lag
        return Meeting(_unique_positions(years, other.values.astype(np.int64)))
    if not (record.year and other.year):
        return _by_stamp(shifted(record, lag) if lag else record, other)
    record, other = _read_alike(record, like_source(other, record))
    if not stamped_alike(record, other):
        _doubt_lost_bounds(record)
        _doubt_lost_bounds(other)
    ours, theirs = even_step(record), even_step(other)
    record = shifted(record, lag) if lag else record
    if _same_steps(record, other):
        return Meeting(np.arange(record.values.size))
    if record.bounds is not None:
        found = _by_periods(record, other, (ours, theirs), subject, drives)
        if found is not None:
            return found
    months = [monthly_counts(record), monthly_counts(other)]
    if months[0] is None or months[1] is None:
        found = _by_stamp(record, other)
    else:
        found = Meeting(_unique_positions(months[0], months[1]))
    if ours and found.covered.any():
        _doubt_steps(ours, other, found, subject)
    return found


def names_years(record: Time, other: Time) -> bool:
    """Whether whole numbers, as `groupby` gives years, face one season with bounds each year."""
    if record.bounds is None or other.kind != "number" or (other.values % 1).any():
        return False
    return (step := even_step(record)) is not None and step.months == 12


def _read_alike(record: Time, other: Time) -> tuple[Time, Time]:
    """Both axes by their stamps, if they come from one source and only one has kept its bounds."""
    if (record.bounds is None) == (other.bounds is None) or record.kind != other.kind:
        return record, other
    bounded, bare = (other, record) if record.bounds is None else (record, other)
    implied = implied_bounds(bare.values, bounded)
    if implied is None:
        return record, other
    # An hour's stamp says nothing of its period, but that of a day or a month names it.
    names_period = np.ptp(implied[0]) > _SAME_LENGTH
    if names_period and not stamped_alike(record, other):
        return record, other
    if bare is record:
        return record, replace(other, bounds=None)
    return record, replace(other, bounds=implied)


def _doubt_lost_bounds(time: Time) -> None:
    """Warn of months that may be stamped at their end.

    Whole years of those run from February to January. Any part of a model's file may be such, but
    not the months that `resample` makes, which keep the attribute and have no encoding.
    """
    months = monthly_counts(time) if (name := lost_bounds(time)) else None
    if months is None or np.diff(np.unique(months)).min() > 1:
        return
    if months.min() % 12 == 1 or (time.kind != "standard" and time.frame[time.name].encoding):
        warn(
            f"The stamps {time.show(slice(None))} are taken to begin their months, but their "
            f"bounds {name!r} are absent, and models such as CESM mean January by "
            "1 February. Give the Dataset that has the bounds, or move the stamps to the "
            "middle of their months."
        )


def _same_steps(record: Time, other: Time) -> bool:
    if record.kind != other.kind or not np.array_equal(record.values, other.values):
        return False
    if record.bounds is None or other.bounds is None:
        return record.bounds is other.bounds
    return np.array_equal(record.bounds, other.bounds)


def _unique_positions(wanted: Array, known: Array) -> Array:
    once = np.flatnonzero(~pd.Index(known).duplicated(keep=False))
    return np.asarray(np.append(once, -1)[pd.Index(known[once]).get_indexer(pd.Index(wanted))])


def _by_stamp(record: Time, other: Time) -> Meeting:
    once = np.flatnonzero(~pd.Index(other.values).duplicated(keep=False))
    if not once.size or not on_one_scale(other, record):
        return Meeting(np.full(record.values.size, -1))
    if record.year:
        found = locate(record.values[:, None], other.values[once, None], _SAME_MOMENT)
    else:
        found = locate_times(record.values, other.values[once])
    return Meeting(np.append(once, -1)[found])


def _in_months(periods: Array, clock: Time) -> Array:
    return calendars.as_months(periods + zone_offsets(clock)[:, None], calendar_of(clock))


def _by_periods(
    record: Time, other: Time, steps: tuple[Step | None, Step | None], subject: str, drives: bool
) -> Meeting | None:
    """The meeting of steps that have bounds; None if the other steps are too long to fit in."""
    ours, theirs = periods_of(record), periods_of(other)
    lengths = np.diff(theirs)[:, 0]
    months = _in_months(ours, record)
    if np.abs(months - np.round(months)).max() < 1e-6:  # the same in every calendar and time zone
        ours, theirs = np.round(months), _in_months(theirs, other)
    elif record.kind != other.kind:
        return None
    ratio = np.median(np.diff(theirs)) / np.median(np.diff(ours))
    if steps[1] and steps[1].months == 12 and (steps[0] is None or steps[0].months == 12):
        return _yearly(record, other, drives)
    if not 0 < ratio <= 1 / _SAME_LENGTH:
        return None
    if ratio >= _SAME_LENGTH:
        close = (1 - _SAME_LENGTH) * np.median(np.diff(ours))
        once = np.flatnonzero(~pd.Index(other.values).duplicated(keep=False))
        found = locate(ours.mean(axis=1)[:, None], theirs.mean(axis=1)[once, None], close)
        return Meeting(np.append(once, -1)[found])
    refuse_repeats(other, subject)
    return _averaging(ours, theirs, lengths)


def means_over(months: Array, time: Time) -> Meeting:
    """The meeting that averages one member's steps over periods of whole months.

    `months` is (period, 2): the first month and the one after the last, as `calendars` counts them.
    """
    clock = one_series(time)
    _doubt_lost_bounds(clock)
    periods = periods_of(clock)
    return _averaging(months, _in_months(periods, clock), np.diff(periods)[:, 0])


def _averaging(ours: Array, theirs: Array, lengths: Array) -> Meeting:
    """Each of `theirs` weighs as the part of its length in days that lies in one of `ours`."""
    order = np.argsort(theirs.mean(axis=1))
    first = np.searchsorted(np.maximum.accumulate(theirs[order, 1]), ours[:, 0], side="right")
    counts = np.maximum(np.searchsorted(theirs[order, 0], ours[:, 1]) - first, 0)
    row = np.repeat(np.arange(len(ours)), counts)
    step = order[np.arange(row.size) + np.repeat(first + counts - np.cumsum(counts), counts)]
    overlap = np.minimum(ours[row, 1], theirs[step, 1]) - np.maximum(ours[row, 0], theirs[step, 0])
    part = overlap / np.diff(theirs)[step, 0]
    row, step, overlap, part = (a[part > 1e-6] for a in (row, step, overlap, part))
    share = overlap / np.diff(ours)[row, 0]
    covered = np.bincount(row, share, len(ours)) >= LEAST_SHARE - 1e-9
    if not covered.any():
        return Meeting(np.full(len(ours), -1))
    row, step, share, part = (a[covered[row]] for a in (row, step, share, part))
    index = np.full(len(ours), -1)
    index[covered] = step[np.unique(row, return_index=True)[1]]
    return Meeting(index, Groups((np.cumsum(covered) - 1)[row], step, part * lengths[step], share))


def _yearly(record: Time, other: Time, drives: bool) -> Meeting:
    """Seasons against other data with one value a year.

    Another season is paired with the first whose middle is not earlier. Of one that `drives` the
    record, the season that overlaps most is taken, or if none does, the last before. A value
    without bounds goes with the season that holds its stamp, or if none does, that of its year.
    """
    ours = _in_months(periods_of(record), record)
    middles = ours.mean(axis=1)
    if other.bounds is not None:
        periods = _in_months(periods_of(other), other)
        theirs, starts = periods.mean(axis=1), np.round(2 * middles) / 2 - 0.25
        if drives:  # seasons overlap while their middles are less than `reach` months apart
            reach = np.round(np.ptp(ours[0]) + np.ptp(periods[0])) / 2
            starts += min(reach, 6) - 12
    else:
        theirs = _in_months(other.values[:, None], other)[:, 0]
        held = ((theirs - ours[0, 0] + 1e-6) % 12 < np.ptp(ours[0])).all()
        starts = ours[:, 0] - 1e-6 if held else middles // 12 * 12
    order = np.argsort(theirs)
    place = np.searchsorted(theirs[order], starts)
    within = np.append(theirs[order], np.inf)[place] < starts + 12
    return Meeting(np.where(within, np.append(order, -1)[place], -1))


def _doubt_steps(step: Step, other: Time, found: Meeting, subject: str) -> None:
    """Warn where a month or a year has been matched with a single value of another length."""
    times = np.unique(other.values)
    if times.size < 2:
        return
    theirs = even_step(other)
    length = theirs.length if theirs else float(np.median(np.diff(times)))
    if step.months and length < _SAME_LENGTH * step.length:
        used = found.index[found.covered][:2]
        warn(
            f"{subject} has finer steps than the data, which have one each {step.words} and no "
            f"bounds. It is matched by stamp, so its values at {other.show(used)} and so on stand "
            "for whole steps, and the rest is unused. Average it as the data were, give the data "
            "time bounds, or make seasons with season=..."
        )
    elif theirs and theirs.months and step.length < _SAME_LENGTH * length and not step.months:
        warn(
            f"{subject} has one value each {theirs.words}, and the data one each {step.words}. It "
            "is matched by stamp, so the data's other steps are unused. Average the data onto its "
            "steps, or spread it over theirs, as sx.read_index(path, onto=data) does."
        )


def common_steps(left: Time, right: Time, lag: int = 0) -> tuple[Array, Array]:
    """The samples of each axis that go together, with those of `right` `lag` steps later.

    Members are paired by their labels, and an axis without members serves all of the other's.
    """
    steps = [even_step(left), even_step(right)]
    if steps[0] and steps[1] and steps[0].months != steps[1].months:
        raise InputError(
            f"One model has a value each {steps[0].words}, and the other each "
            f"{steps[1].words}. Fit both on steps of one length, as with season=..."
        )
    if "label" in (one_series(left).kind, one_series(right).kind) and not lag:
        labels = [t.frame[t.name].to_index() for t in (left, right)]
        same = labels[0].equals(labels[1])
        found = Meeting(np.arange(len(labels[0])) if same else _unique_positions(*labels))
    else:
        found = meet(left, right, lag, "The right model")
    if found.averages:
        raise InputError(
            "The right model has finer steps than the left. Fit both on steps of one length."
        )
    ours, theirs = _common_members(left, right)
    sizes = left.frame.shape[-1], right.frame.shape[-1]
    return (
        np.ravel(ours[:, None] * sizes[0] + np.flatnonzero(found.covered)),
        np.ravel(theirs[:, None] * sizes[1] + found.index[found.covered]),
    )


def _common_members(left: Time, right: Time) -> tuple[Array, Array]:
    counts = [time.frame.shape[0] if time.members else 1 for time in (left, right)]
    if not (left.members and right.members):
        ours, theirs = np.broadcast_arrays(*map(np.arange, counts))
        return ours, theirs
    found = _unique_positions(left.frame[left.members].values, right.frame[right.members].values)
    return np.flatnonzero(found >= 0), found[found >= 0]
