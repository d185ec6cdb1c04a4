"""Turning a skewed response into the Gaussian field that the modes describe."""

from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np

from scieof_xr._errors import InputError
from scieof_xr._fitting.inputs import Inputs
from scieof_xr._prepare.links import Link, bounded, likeliest_power
from scieof_xr._types import Array

_SAMPLE = 2**20  # entries that choose the power
_FEWEST_STEPS = 24  # so that one storm does not choose it


def _precision(values: Any) -> "np.dtype[Any]":
    """Single precision stays so. Whole numbers give what the same numbers as floats do."""
    return np.dtype(np.float32 if values.dtype == np.float32 else np.float64)


def _forward(values: Array, mask: Array, link: Link, name: str) -> Array:
    # Masked cells may hold anything.
    z = link.forward(np.where(mask, values, np.nan), name)
    return z.astype(_precision(values))


def _power(inputs: Inputs, mask: Array) -> float:
    values = inputs.arrays[0]
    count = min(len(values), max(_FEWEST_STEPS, _SAMPLE // mask.size))
    steps = np.sort(np.random.default_rng(0).choice(len(values), count, replace=False))
    some = np.asarray(values[inputs.time.order()[steps]])[:, mask]
    return likeliest_power(Link("power").forward(some[np.isfinite(some)], inputs.name))


def choose_link(inputs: Inputs, distribution: str, bounds: object) -> Link:
    """The link that the keywords ask for, with the power that the data choose."""
    if distribution == "normal":
        return bounded(bounds)
    if bounds is not None:
        raise InputError(
            f"bounds goes with distribution='normal', and {distribution!r} has its own bound at 0. "
            "Leave one of them out."
        )
    if distribution == "lognormal":
        return Link("logarithm")
    return Link("power", _power(inputs, inputs.mask.reshape(inputs.arrays[0].shape[1:])))


def linked(inputs: Inputs, link: Link) -> Inputs:
    """The inputs with the Gaussian field as their response's values."""
    if link.is_identity:
        return inputs
    values, name = inputs.arrays[0], inputs.name
    mask = inputs.mask.reshape(values.shape[1:])
    if isinstance(values, da.Array):
        tiles, dtype = da.from_array(mask, values.chunks[1:]), _precision(values)
        z = da.map_blocks(_forward, values, tiles, link, name, meta=np.empty(0, dtype))
    else:
        z = _forward(values, mask, link, name)
    probe = np.array([_forward(inputs.probe[0], inputs.mask, link, name), *inputs.probe[1:]])
    return replace(inputs, arrays=[z, *inputs.arrays[1:]], probe=probe)
