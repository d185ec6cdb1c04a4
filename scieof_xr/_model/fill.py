"""Filling the gaps of a response."""

from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np
import xarray as xr

from scieof_xr._chunks.blocks import Slab, build, computed
from scieof_xr._chunks.field import Block, own_chunks
from scieof_xr._chunks.layout import plan
from scieof_xr._core.imputation import fill_gaps
from scieof_xr._core.neighbours import locate_times
from scieof_xr._labels.references import self_contained
from scieof_xr._memory import require_memory
from scieof_xr._model.conditioning import Conditioner
from scieof_xr._model.observed import read_observed
from scieof_xr._model.predict import is_chunked
from scieof_xr._state import State
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class _Filler:
    conditioner: Conditioner
    cells: Array

    def digest(self, slab: Slab) -> Slab:
        """The slab with one array: what belongs in its gaps."""
        Z, model = slab.values[0], self.conditioner
        if not np.isnan(Z).any():
            return slab
        sites, steps = model.sites.take(slab.columns), model.steps
        time = SimpleNamespace(**{name: values[slab.steps] for name, values in vars(steps).items()})
        maps = model.serve(model.digest(slab, keep=sites.rows >= 0), time)
        filled = np.full(Z.shape, np.nan)
        if maps is None:
            loadings = model.network(slab.columns).loadings
            filled = time.scores @ loadings[:, :-1].T + loadings[:, -1]
        else:
            filled[:, np.searchsorted(slab.columns, maps.network.columns)] = maps.values
        if model.terms.size:
            filled += model.removed(slab)
        if len(slab.values) > 1:
            filled += _effects(model.state.b, slab, sites.points)
        return Slab(slab.steps, slab.columns, [filled.astype(Z.dtype)])

    def serve(self, slab: Slab, time: SimpleNamespace) -> tuple[Array, Array]:
        rows = locate_times(time.times, self.conditioner.steps.times[slab.steps])
        return self.cells[slab.columns], slab.values[0][rows]


def _effects(b: Array, slab: Slab, points: Array) -> Array:
    """The sum of b F, itself filled where a gap in the response coincides with one in F."""
    effects: Array = np.tensordot(b, slab.values[1:], axes=1)
    gaps = np.isnan(effects)
    if (gaps & np.isnan(slab.values[0])).any() and not gaps.all():
        sites = ~gaps.all(axis=0)
        cells = np.ix_(~gaps.all(axis=1), sites)
        level = np.broadcast_to(np.nanmean(effects[cells], axis=0), effects[cells].shape)
        effects[cells] = fill_gaps(
            effects[cells], level, np.zeros((sites.sum(), 1)), points[sites]
        )[0]
    return effects


def _fill_block(dtype: "np.dtype[np.floating]", block: Block, served: tuple[Array, Array]) -> Array:
    values, (cells, filled) = block.values[0].astype(dtype), served
    own = values[:, cells]
    values[:, cells] = np.where(np.isnan(own), filled, own)
    return values[None]


def fill(state: State, data: object) -> xr.DataArray:
    """The response with its gaps filled."""
    given = read_observed(state, data, "the data", strict=False)
    response, values = given.response, given.arrays[0]
    lazy, dtype = is_chunked(response.data), np.result_type(values.dtype, np.float32)
    if not lazy:
        remedy = "Give chunked data, as from .chunk(), and write the lazy result to a file."
        require_memory(
            2.0 * values.size * dtype.itemsize, f"Filling {values.size:,} values", remedy
        )
    worker = _Filler(Conditioner(state, given.sites, given.steps, False, given.terms), given.cells)
    feed = given.feed(given.steps.times, worker, given.sites.rows >= 0)
    chunks = plan(values.shape, own_chunks([values]), "space")
    task = partial(_fill_block, dtype)
    result = build(
        task, np.empty(1, dtype), chunks, [values], ({}, {"times": given.steps.times}), feed
    )
    layer = result[0] if lazy else computed(result)[0]
    sizes = {**response.time.frame.sizes, **response.space.frame.sizes}
    variable = xr.Variable(tuple(sizes), layer.reshape(tuple(sizes.values())))
    array = response.array
    filled = array.copy(data=variable.set_dims(dict(array.sizes)).transpose(*array.dims).data)
    # Packing made for the old values could wrap the new ones around.
    if {"scale_factor", "add_offset"} & set(filled.encoding) or np.dtype(
        filled.encoding.get("dtype", dtype)
    ).kind != "f":
        filled.encoding = {}
    filled = self_contained(filled, response.space.frame)
    return filled.rename(data.name) if isinstance(data, xr.DataArray) else filled
