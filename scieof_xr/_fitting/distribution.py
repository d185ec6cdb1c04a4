"""Turning a skewed response into the Gaussian field that the modes describe."""

from dataclasses import replace

import dask.array as da
import numpy as np

from scieof_xr._fitting.inputs import Inputs
from scieof_xr._gp.warp import Warp, likeliest_power
from scieof_xr._state import Distribution
from scieof_xr._types import Array

_SAMPLE = 2**20  # entries that choose the power
_FEWEST_STEPS = 24  # so that one storm does not choose it


def _forward(values: Array, mask: Array, warp: Warp, name: str) -> Array:
    # Masked cells may hold anything.
    z = warp.forward(np.where(mask, values, np.nan), name)
    return z.astype(np.result_type(values, np.float32))


def _power(inputs: Inputs, mask: Array) -> float:
    values = inputs.arrays[0]
    count = min(len(values), max(_FEWEST_STEPS, _SAMPLE // mask.size))
    steps = np.sort(np.random.default_rng(0).choice(len(values), count, replace=False))
    some = np.asarray(values[np.argsort(inputs.time.values)[steps]])[:, mask]
    return likeliest_power(Warp(1.0).forward(some[np.isfinite(some)], inputs.name))


def gaussian_inputs(inputs: Inputs, distribution: str) -> tuple[Inputs, Distribution | None]:
    """The inputs with the Gaussian field as their response, and the way back from it."""
    if distribution == "normal":
        return inputs, None
    values, name = inputs.arrays[0], inputs.name
    mask = inputs.mask.reshape(values.shape[1:])
    warp = Warp(_power(inputs, mask) if distribution == "nonnegative" else None)
    if isinstance(values, da.Array):
        tiles, dtype = da.from_array(mask, values.chunks[1:]), np.result_type(values, np.float32)
        z = da.map_blocks(_forward, values, tiles, warp, name, meta=np.empty(0, dtype))
    else:
        z = _forward(values, mask, warp, name)
    probe = np.array([_forward(inputs.probe[0], inputs.mask, warp, name), *inputs.probe[1:]])
    units, long_name = warp.labels(inputs.variable.units, inputs.long_name)
    response = inputs.response.assign_attrs(units=units, long_name=long_name)
    gaussian = replace(inputs, response=response, arrays=[z, *inputs.arrays[1:]], probe=probe)
    return gaussian, Distribution(warp, inputs.variable, inputs.long_name)
