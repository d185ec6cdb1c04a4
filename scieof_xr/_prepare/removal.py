"""The terms in time that `remove=` names: reading them, building them and checking them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from scieof_xr._bases.functions import Design, Functions, Waves
from scieof_xr._bases.terms import (
    Basis,
    Domain,
    Identity,
    Polynomial,
    bind,
    require_basis_memory,
    require_side,
)
from scieof_xr._core.regression import unexplained, whitener
from scieof_xr._errors import InputError, shown
from scieof_xr._labels import covariates as cov
from scieof_xr._labels.dates import evenly, middles_of, months_of
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time
from scieof_xr._prepare.seasons import Season
from scieof_xr._prepare.terms import Terms
from scieof_xr._types import Array

_KEYWORDS = ("seasonal", "diurnal", "trend")
_ANNUAL_HARMONICS = 3
_MOST_DAILY_HARMONICS = 12  # as many as make each hour's mean
_SHORTEST_MONTH = 28.0  # days
# A term repeats the others if they leave less than this share of its variance. Waves get more
# room: months of unequal length leave 2e-4 of an annual harmonic beside the monthly means.
_REPEATED, _REPEATED_WAVES = 1e-10, 1e-3


@dataclass(frozen=True, eq=False)
class Wanted:
    """What `remove` asks for: keywords and bases, and series on the data's time axis."""

    shapes: tuple[str | Basis, ...] = ()
    series: tuple[tuple[str, xr.DataArray], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.shapes or self.series)


def listed_terms(remove: object, season: Season | None = None) -> list[str | Basis | xr.DataArray]:
    """The items of `remove`, checked as far as is possible without the data.

    The means of a `season` have no cycle left, so that "seasonal" and "diurnal" are left out.
    """
    if isinstance(remove, Mapping):
        remove = [v.rename(k) if isinstance(v, xr.DataArray) else v for k, v in remove.items()]
    several = isinstance(remove, Sequence) and not isinstance(remove, str)
    items = list(remove) if isinstance(remove, Sequence) and several else [remove]
    terms: list[str | Basis | xr.DataArray] = []
    for item in items if remove is not None else ():
        if not isinstance(item, str | Basis | xr.DataArray) or isinstance(item, Identity):
            raise InputError(
                f"remove holds {shown(item)}. Give 'seasonal', 'diurnal', 'trend', a temporal "
                "basis such as sx.Polynomial(2), or a series, by name or as a named DataArray."
            )
        if isinstance(item, xr.DataArray) and not isinstance(item.name, str):
            raise InputError("A series in remove has no name. Use .rename('name').")
        if isinstance(item, Basis):
            require_side(item, "temporal", "sx.Polynomial(2)", "remove")
            require_basis_memory(item, 0, 1)
        if _label(item) in map(_label, terms):
            raise InputError(f"remove has {_label(item)!r} twice. Give each term once.")
        terms.append(item)
    return [
        t for t in terms if not (season and isinstance(t, str) and t in ("seasonal", "diurnal"))
    ]


def needs_dates(remove: object, season: object) -> bool:
    """Whether a season, or a cycle among the terms, makes numbers useless as times."""
    keywords = [item for item in listed_terms(remove) if isinstance(item, str)]
    return season is not None or "seasonal" in keywords or "diurnal" in keywords


def _label(item: str | Basis | xr.DataArray) -> str:
    return str(item.name if isinstance(item, xr.DataArray) else item)


def read_terms(
    items: Sequence[str | Basis | xr.DataArray], data: xr.Dataset, space: Space, time: Time
) -> Wanted:
    """Find the series among the items, and bring them onto the time axis."""
    shapes, series = [], []
    for item in items:
        if isinstance(item, Basis) or (isinstance(item, str) and item in _KEYWORDS):
            shapes.append(item)
            continue
        if isinstance(item, str) and item not in data.variables:
            raise InputError(
                f"remove has {item!r}, which is none of {', '.join(map(repr, _KEYWORDS))}, nor "
                f"among the data's names, {list(map(str, data.variables))}. Correct it, or give "
                "the series as a named DataArray."
            )
        name, given = _label(item), data[item] if isinstance(item, str) else item
        array = cov.prepared(given, name, space, time)
        if not set(array.dims) & set(time.frame.dims):
            raise InputError(
                f"{name!r} in remove has the dimensions {list(given.dims)}, so it does not vary "
                f"along {time.dim!r}. Give a series; each site's mean is removed in any case."
            )
        try:
            series.append((name, cov.only_over(array, time.frame, name)))
        except InputError:
            raise InputError(
                f"{name!r} in remove varies over space, with the dimensions {list(given.dims)}. "
                "Give a series, such as its mean over a region, or pass it to fit as a covariate."
            ) from None
    return Wanted(tuple(shapes), tuple(series))


@dataclass(frozen=True, eq=False)
class _Term:
    """One item of `remove`: its `columns` at the fitted steps, and where they come from.

    They are the `functions` side by side, or else indicators of the `months`, or else a series.
    `period` is that of a cycle made of harmonics.
    """

    name: str
    description: str
    columns: Array
    functions: tuple[Functions, ...] = ()
    months: tuple[int, ...] = ()
    period: float = 0.0


def _of_functions(
    name: str, description: str, functions: list[Functions], times: Array, period: float = 0.0
) -> _Term:
    columns = np.hstack([f(times[:, None]) for f in functions])
    return _Term(name, description, columns, tuple(functions), period=period)


def _waves(period: float, order: int) -> list[Functions]:
    return [Waves(period / np.arange(1, order + 1), np.eye(2 * order))]


def _too_short(name: str, clock: Time, steps: Array, needed: str) -> InputError:
    return InputError(
        f"The record is too short to remove {name!r}, which needs {needed}: it has "
        f"{clock.show(steps)}. Give a longer record, or leave {name!r} out."
    )


def _seasonal(clock: Time, steps: Array) -> _Term:
    """Each calendar month's mean where no month has two steps, and otherwise annual harmonics."""
    if clock.year is None:
        raise InputError(
            f"remove='seasonal' needs dates, but {clock.name!r} has {clock.show(steps)}. Give it "
            "dates, or remove sx.Harmonics(period, 3) with the length of a year in its units."
        )
    times, calendar = evenly(clock, clock)[steps], months_of(clock)
    month, distinct = calendar.month[steps], np.unique(times)
    step = float(np.median(np.diff(distinct))) if distinct.size > 1 else np.inf
    if step < _SHORTEST_MONTH or np.unique(12 * calendar.year[steps] + month).size < distinct.size:
        if np.ptp(times) + 1.5 * step < clock.year - 1:  # a year may have 365 days
            raise _too_short("seasonal", clock, steps, "a whole year")
        waves = _waves(clock.year, _ANNUAL_HARMONICS)
        return _of_functions("seasonal", "three annual harmonics", waves, times, clock.year)
    months = np.unique(month)
    if months.size == 1:
        raise InputError(
            f"remove='seasonal' has no cycle to remove: every step is in month {months[0]} "
            f"({clock.show(steps)}). Leave it out; each site's mean is removed in any case."
        )
    if steps.size < 2 * months.size:
        raise _too_short("seasonal", clock, steps, "two years of monthly data")
    columns = (month[:, None] == months).astype(np.float64)
    return _Term("seasonal", "each calendar month's mean", columns, months=tuple(months.tolist()))


def _diurnal(clock: Time, steps: Array) -> _Term:
    """The mean at each time of day, as harmonics so that it has a value between the steps."""
    times = clock.values[steps]
    hours = np.unique(np.round(times % 1 * 1440) % 1440).size  # to the minute
    if not clock.in_days or hours < 2:
        raise InputError(
            f"remove='diurnal' needs steps at several times of day, but {clock.name!r} has "
            f"{clock.show(steps)}. Leave it out, or give data that resolve the day."
        )
    if np.ptp(times) < 1 and steps.size < 2 * hours:
        raise _too_short("diurnal", clock, steps, "more than one day")
    if steps.size < 2 * hours and hours > 2 * _ANNUAL_HARMONICS:  # the times of day hardly recur
        return _of_functions("diurnal", "three daily harmonics", _waves(1.0, 3), times, 1.0)
    waves = _waves(1.0, min(hours // 2, _MOST_DAILY_HARMONICS))
    return _of_functions("diurnal", "the mean at each time of day", waves, times, 1.0)


def _shape(item: str | Basis, time: Time, steps: Array) -> _Term:
    clock = middles_of(time)
    if clock is None:
        raise InputError(
            f"remove has {item!r}, which needs each sample's time, but {time.name!r} has "
            f"{time.show(steps)}. Add one coordinate of dates along it, or leave that term out."
        )
    if isinstance(item, str) and item != "trend":
        return _seasonal(clock, steps) if item == "seasonal" else _diurnal(clock, steps)
    times = evenly(clock, clock)[steps]
    if not np.ptp(times):
        raise _too_short(str(item), clock, steps, "several times")
    domain = Domain(times[:, None], in_days=clock.in_days, year=clock.year, unit=clock.unit)
    basis = Polynomial(1) if isinstance(item, str) else item
    require_basis_memory(basis, steps.size, 1)
    functions = [part for part, _ in bind(basis, domain)]
    return _of_functions(str(item), "linear" * isinstance(item, str), functions, times)


def _series(
    name: str, array: xr.DataArray, time: Time, steps: Array
) -> tuple[cov.Covariate, Array]:
    used = np.isin(np.arange(time.values.size), steps)
    if (lacking := cov.missing(array, time.frame) & used).any():
        raise InputError(
            f"{name!r} in remove does not cover the record: it is missing at "
            f"{time.show(lacking)}. Fill it, or select the period that it covers."
        )
    covariate = cov.describe(name, array, time.frame, used)
    return covariate, cov.columns([covariate], {name: array}, time.frame, used)[steps]


def _check(terms: list[_Term], blocks: list[Array], time: Time, steps: Array) -> None:
    """Refuse a term that adds nothing, and terms that leave nothing. `blocks` are orthonormal."""
    for term, block in zip(terms, blocks, strict=True):
        if not block.shape[1]:
            raise InputError(
                f"{term.name!r} in remove is constant over the record, and each site's mean is "
                "removed in any case. Leave it out."
            )
    names = [term.name for term in terms]
    if whitener(np.hstack(blocks)).shape[1] + 1 >= steps.size:
        raise InputError(
            f"The record is too short to remove {names}: with the mean, they fit all its "
            f"{steps.size} steps ({time.show(steps)}) and leave no anomalies. Give a longer "
            "record, or remove less."
        )
    for k in reversed(range(len(terms))) if len(terms) > 1 else ():
        waves = any(isinstance(functions, Waves) for functions in terms[k].functions)
        left = unexplained(blocks[k], np.hstack(blocks[:k] + blocks[k + 1 :]))
        if left < (_REPEATED_WAVES if waves else _REPEATED):
            raise InputError(
                f"{names[k]!r} in remove repeats what {names[:k] + names[k + 1 :]} already "
                "take out over this record. Leave it out."
            )


def build_terms(wanted: Wanted, time: Time, steps: Array) -> Terms:
    """The terms, made orthogonal to the constant and to each other over the fitted steps."""
    # Rounding decides how terms of equal size are mixed, so they are always built in time order.
    order = time.order(steps)
    terms, back = _built(wanted, time, steps[order]), np.argsort(order)
    return replace(terms, series=terms.series[back], values=terms.values[back])


def _built(wanted: Wanted, time: Time, steps: Array) -> Terms:
    shapes = [_shape(item, time, steps) for item in wanted.shapes]
    tables = [_series(name, array, time, steps) for name, array in wanted.series]
    series = [_Term(covariate.name, "", columns) for covariate, columns in tables]
    monthly = [term for term in shapes if term.months]
    # The order of a Design: columns that come with the data, then functions of time.
    terms = [*monthly, *series, *(term for term in shapes if term.functions)]
    mixes, blocks = [], []
    for term in terms:
        centred, scale = term.columns - term.columns.mean(axis=0), np.ones(term.columns.shape[1])
        if term in series:  # in any units, and perhaps far from zero
            spread = centred.std(axis=0)
            scale = np.where(spread > 1e-12 * np.abs(term.columns).max(axis=0), spread, np.inf)
        mixes.append(whitener(centred / scale) / scale[:, None])
        blocks.append(centred @ mixes[-1])
    _check(terms, blocks, time, steps)
    mix = block_diag(*mixes) @ whitener(np.hstack(blocks))
    columns = np.hstack([term.columns for term in terms])
    given = sum(term.columns.shape[1] for term in (*monthly, *series))
    functions = tuple(f for term in terms for f in term.functions)
    means = columns.mean(axis=0)
    design = Design(means[:given], np.ones(given), functions)
    return Terms(
        labels=tuple(t.name + f" ({t.description})" * bool(t.description) for t in shapes + series),
        months=monthly[0].months if monthly else (),
        periods=tuple(term.period for term in shapes if term.period),
        covariates=tuple(covariate for covariate, _ in tables),
        series=np.hstack([np.empty((steps.size, 0)), *(term.columns for term in series)]),
        values=(columns - means) @ mix,
        expansion=design.combined(np.vstack([-means[given:] @ mix[given:], mix])),
    )
