"""Applying a function to whole maps, a run of samples at a time."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from scieof_xr._blocks.field import own_chunks
from scieof_xr._blocks.layout import plan, windows
from scieof_xr._types import Array


def by_maps(
    function: Callable[..., Array], by_sample: Array, arrays: Sequence[Any], width: int
) -> Any:
    """`function(rows of by_sample, *maps)` on (sample, space...) arrays, as (sample, `width`).

    The function gets each array as (sample, cell). The result is lazy if any array is.
    """
    shape, own = arrays[0].shape, own_chunks(arrays)
    steps = plan(shape, own, "space")[0]
    if own is None:
        result = np.empty((shape[0], width))
        for rows in windows(steps):
            result[rows] = _flat(function, by_sample[rows], *(array[rows] for array in arrays))
        return result
    whole = (steps, *shape[1:])
    flat = [da.asarray(a).rechunk(whole).reshape(shape[0], math.prod(shape[1:])) for a in arrays]
    rows = da.from_array(by_sample, (steps, -1))
    return da.map_blocks(
        partial(_flat, function), rows, *flat, chunks=(steps, width), meta=np.empty(0)
    )


def _flat(function: Callable[..., Array], by_sample: Array, *arrays: Array) -> Array:
    return function(by_sample, *(np.reshape(array, (len(array), -1)) for array in arrays))
