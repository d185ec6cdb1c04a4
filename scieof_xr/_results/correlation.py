"""Maps of each score's correlation with a field."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._blocks.field import Field, Sums
from scieof_xr._blocks.passes import normal_equations
from scieof_xr._blocks.source import Departures, Known, Source
from scieof_xr._core.neighbours import locate_times
from scieof_xr._core.regression import solve_sites, whitener
from scieof_xr._errors import InputError, warn
from scieof_xr._labels.time import refuse_repeats
from scieof_xr._labels.values import check_fields
from scieof_xr._prepare.links import Link
from scieof_xr._prepare.reading import read
from scieof_xr._results import labelling, locate, parts
from scieof_xr._results.gaussian import gaussian_values
from scieof_xr._state import State
from scieof_xr._types import Array


def net_of_terms(values: Any, cells: Array, steps: Array, terms: Array) -> Source:
    """A (time, space...) field at some cells and steps, less its own fit on `terms` (step, term).

    A model's scores are those of anomalies, so another field is compared with them as anomalies
    too. Gaps stay NaN.
    """
    first = np.ravel(np.asarray(values[steps[0]], dtype=np.float64))[cells]
    known = np.isfinite(first)
    origin = np.where(known, first, first[known].mean() if known.any() else 0.0)[:, None]
    source = Source(Field([values], cells, steps, cells[:0], "auto"), np.ones(cells.size), origin)
    if not terms.shape[1]:
        return source
    terms = terms - terms.mean(axis=0)
    terms = terms @ whitener(terms)
    equations = normal_equations(source, np.column_stack([np.ones(steps.size), terms]), True)
    assert equations is not None  # no cell is watched
    fits = solve_sites(equations, steps.size, np.empty((cells.size, 0)))
    # Where the terms leave nothing but rounding error, there is nothing to correlate.
    left = (fits.squares > 1e-13 * equations.squares)[:, None]
    origin = np.where(left, origin + fits.coefficients[:, 0], np.nan)
    return Source(source.field, source.weights, origin, Known(fits.coefficients[:, 1:], terms))


def _moments(name: str, block: Departures[None, Array]) -> Sums:
    check_fields([name], block.raw)
    Y, V = block.X[0], block.time
    seen = ~np.isnan(Y)
    Y[~seen] = 0
    powers = np.column_stack([np.ones(len(V)), V, V**2])
    of_scores = seen.T.astype(np.float64) @ powers
    of_response = np.column_stack([Y.T @ powers[:, : 1 + V.shape[1]], np.sum(Y**2, axis=0)])
    return Sums(by_site={"scores": of_scores, "response": of_response})


def _correlations(source: Source, scores: Array, name: str) -> Array:
    """Pearson's r (site, mode), over the steps at which each site has data."""
    sums, count = source.reduce(partial(_moments, name), None, scores, "Correlating"), len(scores.T)
    n, v, vv = np.split(sums["scores"], [1, 1 + count], axis=1)
    y, yv, yy = np.split(sums["response"], [1, 1 + count], axis=1)
    spread = (n * yy - y**2) * (n * vv - v**2)
    defined = (n > 2) & (spread > 1e-13 * n**2 * yy * vv)
    return np.asarray(np.clip((n * yv - y * v) / np.sqrt(np.where(defined, spread, np.nan)), -1, 1))


def correlation_maps(state: State, data: object) -> xr.DataArray:
    """Each score's correlation with a field, over all of an ensemble's members at once."""
    arrays, rows, scores, terms = [], [], [], []
    for part in parts.members(state, data):
        own = part.state
        other = isinstance(data, xr.DataArray) and data.name != own.response.name
        link = Link() if other else own.preparation.link
        response = read(replace(own.preparation, link=link), part.data[0], comparable=True)
        if response.time.frame.ndim > 1:
            raise InputError(
                f"The data have the extra dimension {response.time.members!r}. Select one value."
            )
        used = ~locate.match_cells(own.layout, response.space)[1]
        refuse_repeats(response.time, "The data")
        steps = locate.steps_of(own, response.data, response.space, response.time, None)
        place = locate_times(steps.times, own.time.values)
        row = np.searchsorted(own.steps, place[steps.fitted])
        removed = own.preparation.terms
        arrays.append(
            response.values(used)
            if link.is_identity
            else gaussian_values(own, response, used, response.terms())
        )
        rows.append(steps.fitted)
        scores.append(steps.scores[steps.fitted] @ state.score_rotation)
        terms.append(removed.values[row] if removed else np.empty((row.size, 0)))
    space, used = response.space, np.flatnonzero(np.concatenate(rows))
    cells = np.flatnonzero(~locate.match_cells(state.layout, space)[1])
    if used.size < 3 or not cells.size:
        raise InputError(
            f"The data have {used.size} of the fitted times and {cells.size} unmasked "
            "sites. Correlations need at least 3 of the times, and a site."
        )
    if outside := int((place < 0).sum()):
        warn(f"{outside} of the data's times were not fitted, so the correlations leave them out.")
    values = np.concatenate(arrays) if len(arrays) > 1 else arrays[0]
    source = net_of_terms(values, cells, used, np.vstack(terms))
    r = _correlations(source, np.vstack(scores), state.response.name)
    r = labelling.spread_out(r, cells, space.frame.size)
    return labelling.on_frame(r, space.frame, "correlation", "correlation with the score", "1")
