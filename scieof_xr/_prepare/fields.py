"""Fields as a series at each site, prepared for work that needs no modes."""

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr

from scieof_xr._blocks.residuals import less_own_fit
from scieof_xr._errors import InputError, shown, warn
from scieof_xr._labels import covariates as cov
from scieof_xr._labels.references import self_contained
from scieof_xr._labels.space import Space
from scieof_xr._labels.steps import labels_for
from scieof_xr._labels.time import Time, find_time, refuse_repeats
from scieof_xr._labels.true_dates import with_true_dates
from scieof_xr._labels.values import as_dataset, decoded, frame_of, streamed, time_by_space
from scieof_xr._prepare.layout import Layout
from scieof_xr._prepare.removal import Wanted, build_terms, listed_terms, needs_dates, read_terms
from scieof_xr._prepare.seasons import parse_season, seasonal_means
from scieof_xr._prepare.terms import terms_at
from scieof_xr._types import Array

_NOWHERE = Space(xr.DataArray(False), (), False, np.empty((1, 0)))


@dataclass(frozen=True, eq=False)
class FieldsInTime:
    """The variables `names` of `data`, averaged over any season, and the terms that are `wanted`.

    Every dimension but that of `time` counts as more sites.
    """

    data: xr.Dataset
    names: list[str]
    time: Time
    wanted: Wanted

    def field(self, name: str) -> xr.DataArray:
        """One variable, decoded and with time first; lazy if it is, or is large and in a file."""
        array = decoded(streamed(self.data[name], self.time.dim)).transpose(self.time.dim, ...)
        sites = frame_of(array.drop_vars(array.coords), tuple(map(str, array.dims[1:])))
        return array.copy(data=time_by_space(array, sites, self.time.frame).reshape(array.shape))

    def terms(self, steps: Array) -> Array:
        """The constant and the terms at every step, (step, 1 + term), as those `steps` set them."""
        terms = build_terms(self.wanted, self.time, steps) if self.wanted else None
        layout = Layout((), _NOWHERE, np.zeros(1, int), np.zeros(1, bool), self.time, steps)
        series = xr.Dataset({name: array.variable for name, array in self.wanted.series})
        series = series.assign_coords(self.time.frame.coords)
        return terms_at(terms, layout, series, (_NOWHERE, self.time), "the data")


def fields_in_time(data: xr.Dataset | xr.DataArray, remove: object, season: object) -> FieldsInTime:
    """Find the time axis and the fields along it, take any season's means, and read `remove`."""
    own = "field" if isinstance(data, xr.Dataset) or data.name is None else str(data.name)
    dataset, months = as_dataset(data, own, "data"), parse_season(season)
    items = listed_terms(remove, months)
    dataset, name = with_true_dates(dataset, None, needs_dates(remove, months))
    time = find_time(dataset, name, "the data")
    refuse_repeats(time, "The data")
    if months is not None:
        dataset = seasonal_means(months, dataset, time, "the data").data
        time = find_time(dataset, time.name, "the data")
    if time.dim is None or time.values.size < 2:
        raise InputError(f"The data have one time, {time.show(slice(None))}. Give a record.")
    wanted = read_terms(items, dataset, _NOWHERE, time)
    names = [own] if isinstance(data, xr.DataArray) else cov.field_names(dataset)
    names = [name for name in names if name in dataset.variables and time.dim in dataset[name].dims]
    names = [n for n in names if isinstance(data, xr.DataArray) or n not in dict(wanted.series)]
    if not names or dataset[names[0]].dtype.kind not in "fiub":
        raise InputError(f"The data have no numbers along {time.dim!r}. Give a field of them.")
    return FieldsInTime(dataset, names, time, wanted)


def anomalies(
    data: xr.Dataset | xr.DataArray, remove: object, season: object, base: object
) -> xr.Dataset | xr.DataArray:
    """Each field less its mean and terms, as they are fitted over the `base` period."""
    series = fields_in_time(data, remove, season)
    chosen = _in_base(series.time, base)
    terms = series.terms(np.flatnonzero(chosen))
    known = ~np.isnan(terms).any(axis=1)
    found = {}
    for name in series.names:
        field = series.field(name)
        values = less_own_fit(field.data, np.nan_to_num(terms), chosen & known)
        result = field.copy(data=values)
        result = result if known.all() else result.where(xr.Variable(field.dims[0], known))
        what = field.attrs.get("long_name", name)
        kept = {key: field.attrs[key] for key in ("units", "grid_mapping") if key in field.attrs}
        result.attrs = {"long_name": f"anomalies of {what}"} | kept
        # Packing made for the raw values does not suit these.
        result.encoding = {k: v for k, v in field.encoding.items() if k == "grid_mapping"}
        found[name] = result.transpose(*series.data[name].dims)
    if isinstance(data, xr.Dataset):
        return self_contained(series.data.assign(found))
    return self_contained(found[series.names[0]].rename(data.name))


def _as_date(end: object) -> object:
    """A year, as a number or as text, in the four digits that `sel` needs; the rest as it is."""
    year = re.fullmatch(r"(\d{1,4})(\.0)?", str(end))
    return year[1].zfill(4) if year else end


def _in_base(time: Time, base: object) -> Array:
    """Which steps lie between a first and a last label, as `sel` reads those."""
    if base is None:
        return np.ones(time.values.size, bool)
    ends = (base.start, base.stop) if isinstance(base, slice) else base
    remedy = "Give its first and last time, as in base=('1991', '2020')."
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(f"base is {shown(base)}. {remedy}")
    ends = [_as_date(end) for end in ends] if time.year else ends
    # A month that is stamped at its end belongs to the year of its middle.
    middles = time.values if time.bounds is None else time.bounds.mean(axis=1)
    order = np.argsort(middles)
    labels = labels_for(time, middles[order]).to_index_variable().to_index()
    try:
        chosen = np.isin(np.arange(order.size), order[labels.slice_indexer(*ends)])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"base is {shown(base)}, and the times {time.show(order)}. {remedy}"
        ) from error
    if chosen.sum() < 2:
        raise InputError(
            f"base is {shown(base)}, which holds {chosen.sum()} of the times {time.show(order)}. "
            "Give a period within the record."
        )
    # The base reaches beyond the record if a step just outside the record would lie in it.
    gap = np.median(np.diff(middles[order]))
    wider = labels_for(time, np.array([middles.min() - gap, middles.max() + gap]))
    outside = wider.to_index_variable().to_index()
    closed = np.array([end is not None for end in ends])
    if closed[outside.slice_indexer(*ends)].any():
        warn(
            f"base is {shown(base)}, but the record covers only {time.show(order[chosen[order]])} "
            "of it, so the anomalies are from those steps."
        )
    return chosen
