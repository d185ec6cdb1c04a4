"""Between fields and scores: projection and reconstruction."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from scieof_xr._blocks.field import Block, Sums
from scieof_xr._errors import InputError, warn
from scieof_xr._labels.references import self_contained
from scieof_xr._labels.time import listed
from scieof_xr._methods.projection import project
from scieof_xr._results import foreign, labelling, modes
from scieof_xr._results.anomalies import Climate
from scieof_xr._results.record import Record, block_anomalies, read_record
from scieof_xr._state import State
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class _AtSites:
    loadings: Array
    weights: Array
    climate: Array


def _project(names: list[str], b: Array, noise: float, block: Block[_AtSites, Array]) -> Sums:
    site = block.site
    Y = block_anomalies(names, b, site.climate, block.time, block.values)
    scores, gaps = project(Y, site.loadings, site.weights, noise), np.isnan(Y)
    Y[gaps] = 0
    moments = [Y.sum(axis=0), np.einsum("ts,ts->s", Y, Y), len(Y) - gaps.sum(axis=0)]
    return Sums(by_time={"scores": scores}, by_site={"moments": np.column_stack(moments)})


def weighted_noise(state: State) -> float:
    """The weighted variance that the modes leave at an average site."""
    left = [
        field.residuals.noise * np.mean(state.weights[rows][state.weights[rows] > 0])
        for field, rows in zip(state.fields, state.site_slices, strict=True)
    ]
    return float(np.mean(left))


def scores_of(state: State, record: Record, check: bool = True) -> Array:
    """A record's unrotated scores (sample, mode). `check` warns if it is of another climate."""
    order = np.argsort(record.cells)
    found = record.field().reduce(
        partial(_project, record.names, record.b, weighted_noise(state)),
        _AtSites(state.patterns[order], state.weights[order], record.climate[order]),
        record.terms,
        "Projecting",
        whole="space",
    )
    if check and not foreign.warn_of_dates(state, record.time):
        foreign.warn_of_values(state, *found["moments"][np.argsort(order)].T)
    return np.asarray(found["scores"])


def transform(state: State, data: object, climate: Climate = "model") -> xr.DataArray:
    """The scores of fields on the fitted sites, as users see them."""
    record = read_record(state, data, climate=climate)
    scores, time = scores_of(state, record, check=climate == "model"), record.time
    if (unknown := np.isnan(scores[:, 0]) & ~np.isnan(record.terms).any(axis=1)).any():
        warn(f"The scores at {time.show(unknown)} are NaN: too few sites have data there.")
    result, dims = modes.labelled_scores(state, scores, time.frame), record.reading.array.dims
    return result.transpose(..., *(d for d in dims if d in result.dims and d != "mode"))


def inverse_transform(state: State, scores: object) -> xr.DataArray:
    """The mean plus the modes that `scores` label."""
    loadings, mean = modes.loadings(state), modes.mean(state)
    count = loadings.sizes["mode"]
    if not isinstance(scores, xr.DataArray) or not (
        "mode" in scores.coords or scores.sizes.get("mode") == count
    ):
        raise InputError(
            "scores must be a DataArray whose 'mode' coordinate says which modes it holds, such "
            "as model.scores.sel(mode=[1, 2])."
        )
    if "mode" not in scores.dims:
        scores = scores.expand_dims("mode")
    labels = scores["mode"].values if "mode" in scores.coords else loadings["mode"].values
    if not np.isin(labels, loadings["mode"]).all() or np.unique(labels).size < labels.size:
        raise InputError(
            f"scores has the modes {listed(labels)}. Give each of 1 to {count} at most once."
        )
    if shared := set(scores.dims) & set(loadings.dims) - {"mode"}:
        raise InputError(
            f"scores has the spatial dimensions {sorted(map(str, shared))}. Remove them."
        )
    chosen = loadings.sel(mode=labels)
    field: xr.DataArray = (
        xr.dot(scores.assign_coords(mode=chosen["mode"]), chosen, dim="mode") + mean
    )
    field.name, field.attrs = (
        state.response.name,
        labelling.attrs(state.preparation.linked_name, state.preparation.linked_units),
    )
    for frame in (state.layout.space.frame, state.time.frame):
        # A field has no modes, so the user's own "mode" gets its name back.
        name = labelling.name_for_mode(frame)
        if "mode" in (*frame.dims, *frame.coords) and name in (*field.dims, *field.coords):
            field = field.rename({name: "mode"})
    field = field.transpose(*state.dims) if set(field.dims) == set(state.dims) else field
    return self_contained(field, state.layout.space.frame)
