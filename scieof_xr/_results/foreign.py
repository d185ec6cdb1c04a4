"""Noticing data that are evidently of another climate than a model's."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from scieof_xr._errors import warn
from scieof_xr._labels.dates import clock_of
from scieof_xr._labels.time import Time
from scieof_xr._prepare.reading import Reading
from scieof_xr._results import locate
from scieof_xr._state import State
from scieof_xr._types import Array

_REMEDY = (
    "For a model run with its own bias and dates, or for anomalies, give climate='own', which "
    "takes the mean and the removed terms from the data themselves."
)
_FARTHER = 2.0  # times as far from the climate as anything alike in the fitted record
_GROSS = 10.0  # standard deviations, which not even a small part of one map reaches by chance


def warn_of_dates(state: State, time: Time) -> bool:
    """Warn, and say so, if a removed trend is carried farther than its record is long."""
    terms = state.fields[0].preparation.terms
    own, fitted = clock_of(time), clock_of(state.time)
    if not (terms and terms.expansion.trends and time.name) or own is None or fitted is None:
        return False
    known = fitted.values[state.steps]
    far = np.abs(own.values - (known.min() + known.max()) / 2) > 1.5 * np.ptp(known)
    if far.any():
        warn(
            f"The times {own.show(far)} lie farther from the fitted record than it is long, so "
            f"the trend that the model removed is carried far beyond its data. {_REMEDY}"
        )
    return bool(far.any())


def warn_of_values(state: State, sums: Array, squares: Array, counts: Array) -> None:
    """Warn if anomalies lie far outside the fitted record's, on average or map by map.

    The arguments are sums over the samples at each fitted site. A mean of n maps is compared with
    the farthest mean of n fitted ones in a row, and is never doubted within the maps' own spread.
    """
    w, seen = state.weights, counts > 0
    variance = _variance(state)
    if not (total := w[seen] @ variance[seen]):
        return
    amplitudes = state.scores.values[state.time.order(state.steps)]
    amplitudes = amplitudes * np.sqrt(w @ state.patterns**2 / (w @ variance))
    left = max(1 - np.sum(np.mean(amplitudes**2, axis=0)), 0)
    run = int(np.clip(np.median(counts[seen]), 1, max(len(amplitudes) // 4, 1)))
    running = np.cumsum(np.vstack([np.zeros(amplitudes.shape[1]), amplitudes]), axis=0)
    usual_mean = np.sum(((running[run:] - running[:-run]) / run) ** 2, axis=1).max() + left / run
    usual_map = np.sum(amplitudes**2, axis=1).max() + left
    mean, square = (
        w[seen] @ (x[seen] / counts[seen]) ** p / total for x, p in ((sums, 2), (squares, 1))
    )
    # Few sites can be far out by chance, as a whole map cannot.
    room = 1 + _GROSS / seen.sum()
    if (
        mean > room * max(_FARTHER**2 * usual_mean, _FARTHER)
        or square > room * _FARTHER**2 * usual_map
    ):
        _warn(" and ".join(state.each_field()), square)


def _variance(state: State) -> Array:
    """The variance of the anomalies at each fitted site."""
    left = [
        own.residuals.noise * locate.fitted_noise_scale(own) for own in state.each_field().values()
    ]
    return np.asarray(np.sum(state.patterns**2, axis=1) + np.concatenate(left))


def _warn(name: str, square: float) -> None:
    warn(
        f"The data are evidently of another climate than the model's: the anomalies of "
        f"{name} are {np.sqrt(square):.3g} times as large as the "
        f"fitted ones. {_REMEDY} Otherwise, check the units."
    )


def checked(state: State, reading: Reading, anomalies: Any, sites: locate.Sites) -> Any:
    """One field's anomalies (sample, space...), with these warnings.

    Lazy ones are not computed for it, so each chunk gives only the grossest, when it is computed.
    """
    fitted = sites.rows >= 0
    # Anomalies of the response alone include what F does, which the modes do not measure.
    if warn_of_dates(state, reading.time) or state.b.size or not fitted.any():
        return anomalies
    if isinstance(anomalies, da.Array):
        variance = np.where(fitted, _variance(state)[sites.rows], 0).reshape(anomalies.shape[1:])
        task = partial(_check_chunk, reading.preparation.response.name)
        tiles = da.from_array(variance, anomalies.chunks[1:])
        return da.map_blocks(task, anomalies, tiles, dtype=anomalies.dtype)
    X = anomalies.reshape(len(anomalies), -1)
    seen = ~np.isnan(X)
    sums = (X.sum(axis=0, where=seen), np.sum(X**2, axis=0, where=seen), seen.sum(axis=0))
    rows, count = sites.rows[fitted], state.layout.cells.size
    warn_of_values(state, *(np.bincount(rows, x[fitted], count) for x in sums))
    return anomalies


def _check_chunk(name: str, anomalies: Array, variance: Array) -> Array:
    seen = ~np.isnan(anomalies) & (variance > 0)
    expected = np.sum(seen * variance)
    if expected and (square := np.sum(anomalies**2, where=seen) / expected) > _GROSS**2:
        _warn(name, square)
    return anomalies
