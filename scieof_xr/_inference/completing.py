"""A fitted record without its gaps, for resampling, and how much each site's gaps still hide."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scieof_xr._blocks.centring import Centring
from scieof_xr._blocks.field import Field
from scieof_xr._blocks.layout import split, windows
from scieof_xr._blocks.prepared import Prepared
from scieof_xr._blocks.spool import Spool
from scieof_xr._gp.filling import complete
from scieof_xr._methods.few_gaps import with_guesses
from scieof_xr._types import Array

_RUN = 2**22  # entries that are completed at a time
_FEWEST_STEPS = 64  # in a run


@dataclass(frozen=True, eq=False)
class FittedRecord:
    """What a model knows of the record that it was fitted to.

    Z - sum b_k F_k is the `centring`'s terms times `climate` (site, term), plus `scores` times
    `patterns`, plus a residual. `times` are distinct, and `fields` has each one's sites and points.
    """

    centring: Centring
    climate: Array
    b: Array
    scores: Array
    patterns: Array
    times: Array
    fields: Sequence[tuple[slice, Array]]


@dataclass(frozen=True, eq=False)
class Information:
    """The share of a complete record's information that is left: at each site, and on each b_k.

    A gap holds none if its guess is just the modes, and all if the guess has as large a residual as
    the data have.
    """

    at_sites: Array
    on_b: Array


def completed(
    prepared: Prepared, counts: Array, known: FittedRecord
) -> tuple[Prepared, Information]:
    """The matrix with its gaps filled as a fit fills them.

    Its origin must be each site's mean, over its `counts` of observed steps.
    """
    steps, sites = prepared.shape
    seen, n_gaps = counts / steps, steps * sites - int(counts.sum())
    if not n_gaps:
        return prepared, Information(seen, np.ones(known.b.size))
    plain, rank = not known.b.size and known.centring.center == "site", known.scores.shape[1]
    if plain and (guessed := with_guesses(prepared, known.centring, n_gaps, rank)):
        return guessed, Information(seen, np.empty(0))
    runs, every = windows(split(steps, max(_FEWEST_STEPS, _RUN // sites))), np.arange(sites)
    spools = [Spool(prepared.shape, np.dtype(float)) for _ in prepared.field.arrays if runs[1:]]
    observed, guessed_at = squares = np.zeros((2, prepared.count, sites))
    for run in runs:
        arrays, gaps, residuals = _completed_run(prepared, run, known)
        varying = np.array([residuals, *arrays[1:]])
        varying[1:] -= prepared.origin.T[1:, None]
        squares += [np.sum(varying**2, axis=1, where=part) for part in (~gaps, gaps)]
        for spool, values in zip(spools, arrays, strict=False):
            spool.write(run.start, every, values)
    field = Field(spools or arrays, every, np.arange(steps), every[:0], prepared.field.progress)
    expected = observed[0] * (1 - seen) / seen
    held = np.minimum(guessed_at[0] / np.where(expected > 0, expected, np.inf), 1)
    whole = (observed + guessed_at)[1:] @ prepared.weights
    lost = guessed_at[1:] * (1 - held) @ prepared.weights / np.where(whole > 0, whole, np.inf)
    return replace(prepared, field=field), Information(seen + (1 - seen) * held, 1 - lost)


def _completed_run(
    prepared: Prepared, run: slice, known: FittedRecord
) -> tuple[list[Array], Array, Array]:
    """Each (step, site) array over a run of steps, where its gaps were, and the residuals."""
    field = replace(prepared.field, times=prepared.field.times[run]).loaded()
    assert field is not None  # no cell is watched
    order = np.argsort(known.times[run])

    def filled(values: Array) -> Array:
        for sites, points in known.fields:
            if np.isnan(own := values[order, sites]).any():
                values[order, sites] = complete(own, known.times[run][order], points)
        return values

    Z, *F = field.arrays
    climate = known.centring.terms[run] @ known.climate.T
    anomalies = Z - climate - sum(b * f for b, f in zip(known.b, F, strict=True))
    gaps, anomalies = np.isnan(anomalies), filled(anomalies)
    F = [filled(f - level) + level for f, level in zip(F, prepared.origin.T[1:], strict=True)]
    Z = anomalies + climate + sum(b * f for b, f in zip(known.b, F, strict=True))
    return [Z, *F], gaps, anomalies - known.scores[run] @ known.patterns.T
