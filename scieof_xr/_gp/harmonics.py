"""The daily and yearly harmonics that a record shows beyond its terms.

A cycle has another map than the weather at nearby frequencies, and it returns after any gap. So the
law takes it as more terms, whether or not the user has removed it.
"""

import numpy as np

from scieof_xr._core.neighbours import nearest
from scieof_xr._gp.conditioner import ratio
from scieof_xr._gp.kernel import FLOOR
from scieof_xr._gp.prior import Readings
from scieof_xr._gp.sites import bridged
from scieof_xr._types import Array

_MOST = (12, 6)  # of a day and of a year: all that hours and months resolve
_AKAIKE = 2.0  # times the power of chance, above which a term predicts more than it costs
_TRIAL_SITES = 200
_BESIDE = (-3, -2, -1, 1, 2, 3)  # cycles in the whole record, by which the compared waves differ


def with_harmonics(terms: Array, times: Array, harmonics: Array) -> Array:
    """The `terms` (time, term), and then a wave for each row (frequency, phase) of `harmonics`."""
    turns = np.outer(times, harmonics[:, 0]) - harmonics[:, 1]
    return np.hstack([terms, 2**0.5 * np.cos(2 * np.pi * turns)])


def _beyond(basis: Array, times: Array, frequency: float) -> tuple[Array, Array]:
    """The cosine and sine of which an orthonormal `basis` leaves most, and the basis with them.

    Steps that are half a period apart leave no sine, and a single season little of either.
    """
    kept = []
    for phase in (times[0] * frequency % 1, times[0] * frequency % 1 + 0.25):
        wave = with_harmonics(basis[:, :0], times, np.array([[frequency, phase]]))
        wave -= basis @ (basis.T @ wave)
        if np.mean(wave**2) > 0.5:
            kept.append([frequency, phase])
            basis = np.hstack([basis, wave / np.linalg.norm(wave)])
    return np.reshape(kept, (-1, 2)), basis


def _candidates(
    terms: Array, times: Array, step: float, periods: tuple[float, ...]
) -> tuple[list[tuple[Array, Array]], Array]:
    """Each harmonic that the times resolve, with its part beyond the `terms` and the earlier ones.

    Those parts are orthonormal. Also returns a basis for them all and the terms.
    """
    series, sizes, _ = np.linalg.svd(terms, False)
    basis, found = series[:, sizes > 1e-6 * sizes[0]], []
    for period in (period for period in periods if 2 * period <= np.ptp(times) + 1.5 * step):
        for k in range(1, min(_MOST[period > 1], int(period / step / 2 + 0.1)) + 1):
            waves, basis = _beyond(basis, times, k / period)
            found += [(waves, basis[:, basis.shape[1] - len(waves) :])] * bool(waves.size)
    return found, basis


def _resolved(times: Array, step: float, periods: tuple[float, ...]) -> Array:
    """All the harmonics (wave, 2) that those times resolve."""
    found = _candidates(np.ones((times.size, 1)), times, step, periods)[0]
    return np.vstack([np.empty((0, 2)), *(waves for waves, _ in found)])


def _fitted(series: Array, times: Array, wanted: Array, harmonics: Array) -> Array:
    known, asked = (with_harmonics(np.ones((x.size, 1)), x, harmonics) for x in (times, wanted))
    return np.asarray(asked @ (np.linalg.pinv(known) @ series))


def climatology(
    series: Array, times: Array, wanted: Array, step: float, periods: tuple[float, ...]
) -> Array:
    """The least-squares mean and cycles of `series` (time, column), at the `wanted` times."""
    return _fitted(series, times, wanted, _resolved(times, step, periods))


def periodic_share(series: Array, times: Array, step: float, periods: tuple[float, ...]) -> float:
    """The cycles' share of the variance of `series` (time, column), beyond chance."""
    harmonics = _resolved(times, step, periods)
    left = np.sum((series - _fitted(series, times, times, harmonics)) ** 2)
    left /= max(times.size - 1 - len(harmonics), 1)
    return float(1 - ratio(left, np.sum(series.var(axis=0, ddof=1)), 1.0))


def periodic_part(
    terms: Array, times: Array, wanted: Array, step: float, periods: tuple[float, ...]
) -> Array:
    """What is a cycle among the `terms` (time, term), at the `wanted` times; else zeros."""
    harmonics = _resolved(times, step, periods)
    waves = with_harmonics(terms[:, :0], times, harmonics)
    among = np.mean((waves - terms @ np.linalg.lstsq(terms, waves)[0]) ** 2, axis=0) < 0.5
    cycles = _fitted(terms - terms.mean(axis=0), times, wanted, harmonics[among])
    return np.asarray(cycles * among.any())


def shown(anomalies: Array, points: Array, record: Readings, periods: tuple[float, ...]) -> Array:
    """The harmonics (wave, 2) that stand out in the `anomalies` (site, node) of a record.

    Each is compared with what all of them leave at the frequencies beside it: in the field, and in
    the differences between neighbours, from which the broadest weather is gone.
    """
    known, step = ~np.isnan(anomalies).all(axis=0), record.lattice.step
    times, some = record.lattice.times[known], slice(None, None, 1 + len(points) // _TRIAL_SITES)
    found, basis = _candidates(record.terms[known], times, step, periods)
    if not found:
        return np.empty((0, 2))
    near, chosen = nearest(points, points[some], 2)[1][:, -1], [np.empty((0, 2))]
    # Bridges keep slow weather from leaking through the edges of gaps into every frequency.
    x = np.array(
        [bridged(x)[:, known] for x in (anomalies[some], anomalies[some] - anomalies[near])]
    )
    left = x - x @ basis @ basis.T
    for waves, own in found:
        others = [
            _beyond(basis, times, waves[0, 0] + k / (np.ptp(times) + step))[1] for k in _BESIDE
        ]
        beside = np.hstack([other[:, basis.shape[1] :] for other in others])
        if beside.size:
            peak, usual = (np.mean(part**2, axis=(1, 2)) for part in (x @ own, left @ beside))
            chosen += [waves] * bool(np.any(peak > _AKAIKE * usual + FLOOR))
    return np.vstack(chosen)
