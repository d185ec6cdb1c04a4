"""One time axis for all collections, with what is repeated, missing or misaligned named."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scieof_xr._errors import InputError, warn
from scieof_xr._readers.dates import name_runs
from scieof_xr._types import Array
from scieof_xr.merra2._granule import Granule
from scieof_xr.merra2._period import Period, following, run_of

_KINDS = {"I": "instantaneous", "T": "time-averaged", "S": "daily statistics"}


@dataclass(frozen=True)
class FileSeries:
    """Variables of one collection that come from the same files, which are in time order."""

    collection: str
    variables: list[str]
    granules: list[Granule]
    times: Array


def drop_superseded(granules: Sequence[Granule]) -> list[Granule]:
    """Leave out each file whose variables and times a later stream has, and say so."""
    by_day: dict[tuple[str, np.datetime64], list[Granule]] = {}
    for granule in granules:
        day = granule.times.min().astype("datetime64[D]")
        by_day.setdefault((granule.collection, day), []).append(granule)
    replaced = {
        old: new
        for rivals in by_day.values()
        for old in rivals
        for new in sorted(rivals, key=lambda granule: granule.stream)
        if 0 < old.stream < new.stream
        and set(old.variables) <= set(new.variables)
        and np.isin(old.times, new.times).all()
    }
    if replaced:
        days = np.unique([old.times.min().astype("datetime64[D]") for old in replaced])
        span = run_of(days[0], days[-1])
        old, new = next(iter(replaced.items()))
        warn(
            f"NASA reprocessed {name_runs(span, np.isin(span, days))}, and the files of both "
            f"streams are here. The reprocessed ones are used, such as {new.source.name} in place "
            f"of {old.source.name}. Delete the older files to silence this."
        )
    return [granule for granule in granules if granule not in replaced]


def line_up(
    granules: Sequence[Granule], period: Period, step: np.timedelta64 | None
) -> tuple[Array, list[FileSeries]]:
    """The steps to keep, and the series that supply every one of them."""
    series = _group(granules)
    stamps = {}
    for collection in dict.fromkeys(one.collection for one in series):
        times = np.unique(np.concatenate([s.times for s in series if s.collection == collection]))
        stamps[collection] = times[period.holds(times)]
    # One origin for all, so that a missing first day does not shift a collection's steps.
    origin = min(times[0] for times in stamps.values())
    kept = {name: _subsample(times, origin, step, name) for name, times in stamps.items()}
    _check_clocks(kept)
    axis = np.unique(np.concatenate(list(kept.values())))
    for collection, times in kept.items():
        if len(times) < len(axis):
            raise InputError(
                f"{collection} lacks {_name_missing(axis, times)}, which other collections have. "
                "Download what is missing, or choose start and end to leave it out."
            )
    _report_gaps(series[0].collection, granules, period)
    return axis, [one for one in series if _is_complete(one, axis)]


def _group(granules: Sequence[Granule]) -> list[FileSeries]:
    """Group by variable, since one collection may have been downloaded in several orders."""
    holders: dict[tuple[str, str], list[Granule]] = {}
    for granule in granules:
        for name in granule.variables:
            holders.setdefault((granule.collection, name), []).append(granule)
    shared: dict[tuple[Granule, ...], list[str]] = {}
    for (_, name), files in holders.items():
        shared.setdefault(tuple(files), []).append(name)
    series = []
    for group, names in shared.items():
        files = sorted(group, key=lambda granule: granule.times.min())
        times = np.concatenate([granule.times for granule in files])
        _check_duplicates(files, times)
        series.append(FileSeries(files[0].collection, names, files, times))
    return series


def _check_duplicates(files: Sequence[Granule], times: Array) -> None:
    unique, counts = np.unique(times, return_counts=True)
    if counts.max() > 1:
        twice = unique[counts > 1][0]
        paths = " and ".join(str(granule.source) for granule in files if twice in granule.times)
        raise InputError(
            f"{files[0].collection} has {twice} more than once, in {paths}. Keep one file for "
            "each day, and keep different subsets in different folders."
        )


def _subsample(
    times: Array, origin: np.datetime64, step: np.timedelta64 | None, collection: str
) -> Array:
    if step is None or len(times) < 2:
        return times
    interval = np.diff(times).min()
    if step % interval:
        hours = np.array([step, interval]) / np.timedelta64(1, "h")
        raise InputError(
            f"step is {hours[0]:g} h, but {collection} has a value every {hours[1]:g} h. "
            "Choose a multiple of that."
        )
    return np.asarray(times[(times - origin) % step < interval])


def _clock(times: Array) -> list[str]:
    since_midnight = np.unique(times - times.astype("datetime64[D]"))
    return [str(np.datetime64(0, "s") + time)[11:16] for time in since_midnight]


def _check_clocks(kept: dict[str, Array]) -> None:
    (first, times), *others = kept.items()
    for second, other in others:
        clocks = {first: _clock(times), second: _clock(other)}
        if other.size and times.size and clocks[first] != clocks[second]:
            stamped = " but ".join(
                f"{name} ({_KINDS[name[2]]}) is stamped {', '.join(clock[:2])}"
                + " and so on" * (len(clock) > 2)
                for name, clock in clocks.items()
            )
            raise InputError(
                f"The collections do not line up in time: {stamped}. Open them separately, or "
                "use collections of one kind and the same hours; the time-averaged T2M is in "
                "M2T1NXSLV (tavg1_2d_slv_Nx)."
            )


def _name_missing(axis: Array, times: Array) -> str:
    days = axis.astype("datetime64[D]")
    absent = ~np.isin(axis, times)
    unique = np.unique(days)
    return f"{absent.sum()} steps on {name_runs(unique, np.isin(unique, days[absent]))}"


def _is_complete(series: FileSeries, axis: Array) -> bool:
    if np.isin(axis, series.times).all():
        return True
    warn(
        f"{', '.join(series.variables)} of {series.collection} left out: the files lack them for "
        f"{_name_missing(axis, series.times)}. Download the same variables for every day."
    )
    return False


def _report_gaps(collection: str, granules: Sequence[Granule], period: Period) -> None:
    """Warn only, since a record of winters alone has gaps on purpose."""
    unit = "datetime64[M]" if collection[3] in "MU" else "datetime64[D]"
    times = np.unique(np.concatenate([g.times for g in granules if g.collection == collection]))
    present, counts = np.unique(times.astype(unit), return_counts=True)
    first = present[0] if period.first is None else period.first.astype(unit)
    last = present[-1] if period.last is None else period.last.astype(unit)
    expected, usual = run_of(first, last), counts.max()
    steps = {granule.step_hours for granule in granules if granule.collection == collection}
    if len(steps) == 1 and (hours := steps.pop()) and 24 % hours:
        # A download with such a step skips some days, or gives them fewer values, on purpose.
        step = np.timedelta64(hours, "h")
        low, high = (first - times[0]) // step, (following(last) - times[0]) // step
        due = (times[0] + step * np.arange(low, high + 1)).astype(unit)
        expected, usual = expected[np.isin(expected, due)], 24 // hours
    if (absent := ~np.isin(expected, present)).any():
        warn(
            f"No file covers {name_runs(expected, absent)}, so the time axis skips those dates. "
            "Download them if the gap is not meant."
        )
    if (short := np.isin(expected, present[counts < usual])).any():
        warn(
            f"The files have fewer than the usual {usual} steps on "
            f"{name_runs(expected, short)}. Download those days again if that is not meant."
        )
