"""The modes as users see them: labelled, rotated, and with their statistics."""

from dataclasses import replace

import numpy as np
import xarray as xr

from scieof_xr._core.spectrum import peak_signs
from scieof_xr._errors import InputError, require_choice, require_integer, warn
from scieof_xr._labels.space import space_like
from scieof_xr._labels.time import time_like
from scieof_xr._methods import rotation
from scieof_xr._prepare.preparation import Preparation
from scieof_xr._prepare.targets import TARGET, as_target, spatial_axes_of
from scieof_xr._results import labelling, locate
from scieof_xr._state import RotationRule, State
from scieof_xr._types import Array


def labelled_loadings(state: State, values: Array, frame: xr.DataArray) -> xr.DataArray:
    """Unrotated loadings at each of a frame's cells, as users see them."""
    long_name = f"loadings of {state.preparation.linked_name}"
    # Without a rotation the matrix holds only signs, and a product would cost far more.
    values = values @ state.rotation if state.rotated else values * np.diag(state.rotation)
    return labelling.on_frame(values, frame, "loadings", long_name, state.preparation.linked_units)


def labelled_scores(state: State, values: Array, frame: xr.DataArray) -> xr.DataArray:
    """Unrotated scores at each of a frame's times, as users see them."""
    long_name = "scores of " + " and ".join(f.preparation.linked_name for f in state.fields)
    return labelling.on_frame(values @ state.score_rotation, frame, "scores", long_name, "1")


def loadings(state: State) -> xr.DataArray:
    """One field's loadings, on its fitted layout."""
    frame = state.layout.space.frame
    values = labelling.spread_out(state.patterns, state.layout.cells, frame.size)
    return labelled_loadings(state, values, frame)


def scores(state: State) -> xr.DataArray:
    """The scores, on the fitted axis."""
    values = labelling.spread_out(state.scores.values, state.steps, state.time.values.size)
    return labelled_scores(state, values, state.time.frame)


def singular_values(state: State) -> xr.DataArray:
    """The root of each mode's weighted sum of squares."""
    pure = state.listed or state.preparation.variance is not None
    units = "1" if pure else state.preparation.linked_units
    return labelling.by_mode(np.sqrt(squares(state)), "singular_values", "singular values", units)


def coefficient_units(state: State) -> list[str]:
    """The units of each b_k."""
    return labelling.coefficient_units(state.fields[0].preparation.linked_units, state.regressors)


def coefficients(state: State, b: Array) -> xr.DataArray:
    """Values for the coefficients b, with their names and units."""
    return labelling.coefficients(state.fields[0].preparation.linked_units, state.regressors, b)


def mean(state: State) -> xr.DataArray:
    """One field's intercept: a number, or a map."""
    own, layout = state.preparation, state.layout
    labels = (f"mean of {own.linked_name}", own.linked_units)
    if own.center != "site":
        return xr.DataArray(
            own.climate.values[0, 0] + 0.0, name="mean", attrs=labelling.attrs(*labels)
        )
    values = labelling.spread_out(own.climate.values[:, 0], layout.cells, layout.space.frame.size)
    return labelling.on_frame(values, layout.space.frame, "mean", *labels)


def loadings_at(state: State, target: object) -> xr.DataArray:
    """The loadings at a target's sites. It needs no time axis."""
    data, side = as_target(state, target), state.loadings
    space, time = spatial_axes_of(data, state.layout.space, state.time)
    used = np.ones(space.frame.size, dtype=bool)
    sites = locate.sites_of(state, data, (space, time), used, TARGET)
    locate.refuse_new_sites(side, sites, used)
    values = locate.table_at(state, side.table, sites, used)
    new = (sites.rows < 0) & np.isfinite(values[:, 0])
    locate.warn_far_sites(state.layout, locate.site_distance(state.layout.points, sites, new))
    return labelled_loadings(state, values, space.frame)


def scores_at(state: State, target: object) -> xr.DataArray:
    """The scores at a target's times. It needs no sites."""
    data = as_target(state, target)
    time = time_like(data, state.time, TARGET)
    space = space_like(data, state.layout.space, time.dim, TARGET)
    steps = locate.steps_of(state, data, space, time, "The target")
    locate.warn_far_times(state, time, steps, locate.fitted_times(state))
    return labelled_scores(state, steps.scores, time.frame)


def squares(state: State) -> Array:
    """Each mode's weighted sum of squares."""
    U = state.patterns @ state.rotation
    return np.asarray(state.weights @ U**2 * state.steps.size)


def north_error(state: State) -> Array:
    """North's rule, with the sample size that lag-1 autocorrelation leaves for a variance."""
    V = (state.scores.values @ state.score_rotation)[state.time.order(state.steps)]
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
    A = np.diag(np.where(flipped, -1.0, 1.0))
    if count > len(A):
        raise InputError(f"n_modes is {count}, but the model has {len(A)} modes. Rotate fewer.")
    weighted = state.patterns[:, :count] * np.sqrt(state.weights)[:, None]
    rule = RotationRule(int(count), int(power) if method == "promax" else None)
    turn, converged = rotation.simplest(weighted, rule.power)
    if not converged:
        warn("The varimax rotation has not converged: no pattern stands out. Rotate fewer modes.")
    turn = turn[:, np.argsort(-np.sum((weighted @ turn) ** 2, axis=0), kind="stable")]
    U = state.patterns[:, :count] @ turn * common_scale(state)[:, None]
    A[:count, :count] = turn * peak_signs(U)
    return replace(state, rotation=A, rotated=rule)


def common_scale(state: State) -> Array:
    """At each site, the factor that brings its field to the others' size, whatever its units."""
    return np.concatenate(
        [np.full(len(f.loadings.values), _field_scale(f.preparation)) for f in state.fields]
    )


def _field_scale(preparation: Preparation) -> float:
    if preparation.variance is None or preparation.scale == 1:
        return float(np.sqrt(preparation.scale))
    return float(
        np.sqrt(preparation.scale / np.average(preparation.variance, weights=preparation.weights))
    )


def rotation_like(rule: RotationRule, weighted: Array) -> Array:
    """The matrix that rotates other weighted loadings by the same rule."""
    A, count = np.eye(weighted.shape[1]), rule.count
    A[:count, :count] = rotation.simplest(weighted[:, :count], rule.power)[0]
    return A
