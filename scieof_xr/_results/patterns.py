"""Comparing the loadings of two models in space."""

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, warn
from scieof_xr._labels.align import find_sites
from scieof_xr._results import labelling
from scieof_xr._state import State
from scieof_xr._types import Array


def _at_sites(other: State, state: State) -> Array:
    """One field's loadings at another's fitted sites, (site, mode); NaN where they do not reach."""
    theirs, layout = other.layout, state.layout
    cells = find_sites(theirs.space, layout.space)[layout.cells]
    table = labelling.spread_out(
        other.patterns @ other.rotation, theirs.cells, theirs.space.frame.size
    )
    return np.where(cells[:, None] < 0, np.nan, table[cells])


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


def pattern_correlation(state: State, other: State) -> xr.DataArray:
    """The weighted correlation of each loading with each of the other's, over the shared sites.

    Each field is centred on its own mean. Among several, each model's own scales make their units
    comparable.
    """
    ours: list[Array] = []
    theirs: list[Array] = []
    lacking = 0
    scales = [
        {f.preparation.response.name: f.preparation.scale for f in s.fields} for s in (state, other)
    ]
    for own, their in _paired(state, other):
        X, Y, w = own.patterns @ own.rotation, _at_sites(their, own), own.weights
        shared = np.isfinite(Y[:, 0]) & (w > 0)
        if shared.sum() < 3:
            raise InputError(
                f"The other model reaches {shared.sum()} of the {w.size} sites of "
                f"{own.response.name!r}, and a correlation needs 3. Fit both over one region."
            )
        lacking += np.count_nonzero(w) - shared.sum()
        w = w[shared]
        for parts, maps, each, scale in zip(
            (ours, theirs), (X, Y), (own, their), scales, strict=True
        ):
            centred = maps[shared] - w @ maps[shared] / w.sum()
            parts.append(centred * np.sqrt(w * scale[each.response.name])[:, None])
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
