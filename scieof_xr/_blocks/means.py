"""Weighted means over groups of steps, in memory or lazily with each chunk read once."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np

from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Groups:
    """Entries that each put a `step` into a `group` with a `weight`, sorted by group.

    `share` is the part of its group that an entry makes up, so a whole group's shares add up to 1.
    Groups are numbered from 0, and none is empty.
    """

    group: Array
    step: Array
    weight: Array
    share: Array


def group_means(values: Any, groups: Groups, least: float) -> Any:
    """From (step, ...) to (group, ...); NaN where the known values' shares are under `least`."""
    dtype = np.result_type(values.dtype, np.float32)
    if not isinstance(values, da.Array):
        return _means(_sums(values, groups), np.unique(groups.group), least, dtype)
    # Each chunk gives its own sums first, so that no task holds a whole group's steps.
    sums, labels = [], []
    for block, (start, stop) in enumerate(pairwise(np.cumsum([0, *values.chunks[0]]))):
        if (own := (start <= groups.step) & (groups.step < stop)).any():
            step = groups.step[own] - start
            part = Groups(groups.group[own], step, groups.weight[own], groups.share[own])
            labels.append(np.unique(part.group))
            chunks = (labels[-1].size, *values.chunks[1:], 3)
            meta = np.empty((0,) * len(chunks))
            sums.append(
                values.blocks[block].map_blocks(
                    _sums, part, chunks=chunks, new_axis=values.ndim, meta=meta
                )
            )
    group, joined = np.concatenate(labels), da.concatenate(sums)
    ends = np.cumsum([label.size for label in labels])
    if (np.diff(group) < 0).any():
        order = np.argsort(group, kind="stable")
        group, joined = group[order], joined[order]
    ends = np.unique(np.searchsorted(group, group[ends - 1], side="right"))
    ends = np.union1d(ends, [0, group.size])
    joined = joined.rechunk({0: tuple(np.diff(ends).tolist())})
    counts = tuple(np.unique(group[start:stop]).size for start, stop in pairwise(ends))

    def finish(block: Array, block_id: tuple[int, ...]) -> Array:
        return _means(block, group[ends[block_id[0]] : ends[block_id[0] + 1]], least, dtype)

    chunks, meta = (counts, *values.chunks[1:]), np.empty((0,) * values.ndim, dtype)
    return joined.map_blocks(finish, chunks=chunks, drop_axis=values.ndim, meta=meta)


def _sums(values: Array, groups: Groups) -> Array:
    """The weighted sum of the known values, their weight and their share, as (group, ..., 3)."""
    edges = np.append(np.unique(groups.group, return_index=True)[1], groups.group.size)
    sums = np.empty((edges.size - 1, 3, *values.shape[1:]))
    for row, own in enumerate(map(slice, edges[:-1], edges[1:])):
        block, weight = values[groups.step[own]].astype(np.float64), groups.weight[own]
        known = ~np.isnan(block)
        sums[row, 0] = np.tensordot(weight, np.where(known, block, 0.0), 1)
        sums[row, 1:] = np.tensordot(np.stack([weight, groups.share[own]]), known, 1)
    return np.moveaxis(sums, 1, -1)


def _means(sums: Array, group: Array, least: float, dtype: np.dtype[Any]) -> Array:
    """Add up the rows of `sums` that belong to each group, and divide."""
    total, weight, share = np.moveaxis(
        np.add.reduceat(sums, np.unique(group, return_index=True)[1]), -1, 0
    )
    enough = share >= least - 1e-9  # shares such as fifths do not add up exactly
    return np.asarray(total / np.where(enough, weight, np.nan)).astype(dtype)
