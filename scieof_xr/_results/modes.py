"""The modes as users see them: labelled, rotated, and with their statistics."""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from scieof_xr._core.spectrum import peak_signs
from scieof_xr._errors import InputError, require_choice, require_integer, warn
from scieof_xr._labels.space import space_like
from scieof_xr._labels.time import time_like
from scieof_xr._methods import rotation
from scieof_xr._results import locate, results
from scieof_xr._results.targets import TARGET, as_target, spatial_axes_of
from scieof_xr._state import State
from scieof_xr._types import Array


def labelled_loadings(state: State, values: Array, frame: xr.DataArray) -> xr.DataArray:
    """Unrotated loadings at each of a frame's cells, as users see them."""
    long_name = f"loadings of {state.long_name}"
    # Without a rotation the matrix holds only signs, and a product would cost far more.
    values = values @ state.rotation if state.rotated else values * np.diag(state.rotation)
    return results.on_frame(values, frame, "loadings", long_name, state.response.units)


def labelled_scores(state: State, values: Array, frame: xr.DataArray) -> xr.DataArray:
    """Unrotated scores at each of a frame's times, as users see them."""
    long_name = f"scores of {state.long_name}"
    return results.on_frame(values @ state.score_rotation, frame, "scores", long_name, "1")


def loadings(state: State) -> xr.DataArray:
    """One field's loadings, on its fitted layout."""
    own = state.loadings
    values = results.spread_out(own.values, own.cells, own.space.frame.size)
    return labelled_loadings(state, values, own.space.frame)


def mean(state: State) -> xr.DataArray:
    """One field's intercept: a number, or a map."""
    own, labels = state.loadings, (f"mean of {state.long_name}", state.response.units)
    if state.center != "site":
        return xr.DataArray(own.mean[0] + 0.0, name="mean", attrs=results.attrs(*labels))
    values = results.spread_out(own.mean, own.cells, own.space.frame.size)
    return results.on_frame(values, own.space.frame, "mean", *labels)


def loadings_at(state: State, target: object) -> xr.DataArray:
    """The loadings at a target's sites. It needs no time axis."""
    data, side = as_target(state, target), state.loadings
    space, time = spatial_axes_of(data, side.space, state.scores.time)
    used = np.ones(space.frame.size, dtype=bool)
    sites = locate.sites_of(side, data, (space, time), used, TARGET)
    locate.refuse_new_sites(side, sites, used)
    values = locate.loadings_of(side, sites, used)[:, :-1]
    new = (sites.rows < 0) & np.isfinite(values[:, 0])
    locate.warn_far_sites(side, locate.site_distance(side.space.points(side.cells), sites, new))
    return labelled_loadings(state, values, space.frame)


def scores_at(state: State, target: object) -> xr.DataArray:
    """The scores at a target's times. It needs no sites."""
    data = as_target(state, target)
    time = time_like(data, state.scores.time, TARGET)
    space = space_like(data, state.loadings.space, time.dim, TARGET)
    steps = locate.steps_of(state, data, space, time, "The target")
    locate.warn_far_times(state.scores, time, steps, locate.fitted_times(state.scores))
    return labelled_scores(state, steps.scores, time.frame)


def squares(state: State) -> Array:
    """Each mode's weighted sum of squares."""
    U = state.loadings.values @ state.rotation
    return np.asarray(state.loadings.weights @ U**2 * state.scores.steps.size)


def north_error(state: State) -> Array:
    """North's rule, with the sample size that lag-1 autocorrelation leaves for a variance."""
    side = state.scores
    V = (side.values @ state.score_rotation)[np.argsort(side.time.values[side.steps])]
    V = V - V.mean(axis=0)
    r = np.sum(V[1:] * V[:-1], axis=0) / (np.sum(V**2, axis=0) + 1e-300)
    size = np.maximum(len(V) * (1 - r**2) / (1 + r**2), 1)
    return np.asarray(squares(state) / state.total * np.sqrt(2 / size))


def rotate(state: State, count: int, method: str, power: int) -> State:
    """The state with its leading unrotated modes rotated."""
    require_integer(count, "n_modes", 2)
    require_choice(method, "method", ("varimax", "promax"))
    require_integer(power, "power", 1)
    # A mode that was flipped, and is rotated neither before nor now, stays flipped.
    flipped = (np.diag(state.rotation) == -1) & (np.count_nonzero(state.rotation, axis=0) == 1)
    side, A = state.loadings, np.diag(np.where(flipped, -1.0, 1.0))
    if count > len(A):
        raise InputError(f"n_modes is {count}, but the model has {len(A)} modes. Rotate fewer.")
    weighted = side.values[:, :count] * np.sqrt(side.weights)[:, None]
    turn, converged = rotation.simplest(weighted, power if method == "promax" else None)
    if not converged:
        warn("The varimax rotation has not converged: no pattern stands out. Rotate fewer modes.")
    turn = turn[:, np.argsort(-np.sum((weighted @ turn) ** 2, axis=0), kind="stable")]
    U = side.values[:, :count] @ turn
    A[:count, :count] = turn * peak_signs(U * state.field_scale[:, None])
    label = f"the leading {count} modes, by {method}" + f" of power {power}" * (method == "promax")
    return replace(state, rotation=A, rotated=label)


def rotation_like(state: State, weighted: Array) -> Array:
    """The matrix that rotates other weighted loadings by the rule in `rotate`'s label."""
    count, *power = map(int, re.findall(r"\d+", state.rotated))
    A = np.eye(weighted.shape[1])
    A[:count, :count] = rotation.simplest(weighted[:, :count], power[0] if power else None)[0]
    return A
