"""Comparing the loadings of two models in space."""

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, warn
from scieof_xr._labels.align import find_sites
from scieof_xr._labels.interpolation import at_sites
from scieof_xr._labels.values import flat
from scieof_xr._results import labelling, modes
from scieof_xr._state import State
from scieof_xr._types import Array


def _at_sites(other: State, state: State) -> Array:
    """One field's loadings at another's fitted sites, (site, mode); NaN where they do not reach.

    Sites are matched where they all can be. Otherwise a grid is interpolated.
    """
    theirs, space, loadings = other.layout.space, state.layout.space, modes.loadings(other)
    cells = find_sites(theirs, space)[state.layout.cells]
    spanned = {dim for name in theirs.names for dim in theirs.frame[name].dims}
    if cells.min() >= 0 or not space.names or len(spanned) != 2 or spanned != set(theirs.dims):
        table = loadings.values.reshape(len(loadings), -1).T
        return np.where(cells[:, None] < 0, np.nan, table[cells])
    positions = {
        name: ("_site", flat(space.frame[name], space.frame), space.frame[name].attrs)
        for name in space.names
    }
    sites = xr.Dataset(coords=positions).isel(_site=state.layout.cells)
    return np.asarray(at_sites(loadings, sites).transpose("_site", "mode").values)


def _paired(state: State, other: State) -> list[tuple[State, State]]:
    ours, theirs = state.each_field(), other.each_field()
    if len(ours) == len(theirs) == 1:
        return [(state, other)]
    if not ours.keys() <= theirs.keys():
        raise InputError(
            f"The model has the fields {list(ours)}, and the other {list(theirs)}. Fields are "
            "paired by name: fit the other on the same ones."
        )
    return [(ours[name], theirs[name]) for name in ours]


def _scale(whole: State, field: State) -> float:
    """What brings one field's weights to those that it has among the model's several."""
    return next(f.preparation.scale for f in whole.fields if f.loadings is field.loadings)


def _centred(maps: Array, w: Array) -> Array:
    """(site, mode) maps less their weighted means, times the root weights."""
    return np.asarray((maps - w @ maps / w.sum()) * np.sqrt(w)[:, None])


def pattern_correlation(state: State, other: State) -> xr.DataArray:
    """The weighted correlation of each loading with each of the other's, over the shared sites.

    Each field is centred on its own mean. Among several, each model's own scales make their units
    comparable.
    """
    ours: list[Array] = []
    theirs: list[Array] = []
    lacking = 0
    for own, their in _paired(state, other):
        X, Y, w = own.patterns @ own.rotation, _at_sites(their, own), own.weights
        shared = np.isfinite(Y[:, 0]) & (w > 0)
        if shared.sum() < 3:
            raise InputError(
                f"The other model reaches {shared.sum()} of the {w.size} sites of "
                f"{own.response.name!r}, and a correlation needs 3. Fit both over one region."
            )
        lacking += np.count_nonzero(w) - shared.sum()
        ours.append(_centred(X[shared], w[shared] * _scale(state, own)))
        theirs.append(_centred(Y[shared], w[shared] * _scale(other, their)))
    if lacking:
        warn(
            f"The other model has no loadings at {lacking:,} of this one's "
            f"{np.count_nonzero(state.weights):,} sites, so the correlations leave those out."
        )
    X, Y = np.vstack(ours), np.vstack(theirs)
    sizes = np.outer(np.linalg.norm(X, axis=0), np.linalg.norm(Y, axis=0))
    r = np.clip(X.T @ Y / np.where(sizes > 0, sizes, np.nan), -1, 1)
    coords = labelling.mode_coordinate(len(r))
    coords["other_mode"] = ("other_mode", np.arange(r.shape[1]) + 1, {"long_name": "other mode"})
    attrs = labelling.attrs("pattern correlation", "1")
    return xr.DataArray(r, coords, tuple(coords), "pattern_correlation", attrs)
