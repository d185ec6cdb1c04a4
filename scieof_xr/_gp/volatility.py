"""Factors on the error variance that follow the hour, the season and the step.

They lie outside the Gaussian field, and leave its mean alone. Each is a ratio of two sums over
observed values: their squared residuals, given all the others, and what the law expects of those.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from scieof_xr._gp.conditioner import ratio
from scieof_xr._gp.lattice import Lattice
from scieof_xr._types import Array

_MOST_PHASES = (24, 12)  # of a day, and of a year


@dataclass(frozen=True, eq=False)
class Cycle:
    """The `factors` (site, phase) in equal parts of a `period`, the first centred on `origin`."""

    period: float
    origin: float
    factors: Array

    def at(self, times: Array) -> Array:
        """The factors (site, time)."""
        count = self.factors.shape[1]
        phases = np.round((times - self.origin) / self.period * count).astype(int) % count
        return np.asarray(self.factors[:, phases])


def _pooled(found: Array, expected: Array) -> Array:
    """Ratios of sums (half, group), drawn towards their mean as far as the two halves disagree.

    What the halves share is the variance between the groups, and the rest is chance, which falls
    with the expected sum. Their quotient is the weight of the mean (Buhlmann 1967).
    """
    usual = float(ratio(found.sum(), expected.sum(), 1.0)) or 1.0
    excess, both = found / usual - expected, expected[0] * expected[1]
    between = ratio(np.sum(excess[0] * excess[1]), both.sum())
    apart = ratio(excess[0], expected[0]) - ratio(excess[1], expected[1])
    weights = ratio(both, expected.sum(axis=0))
    chance = np.sum(weights * apart**2) / max(np.count_nonzero(weights), 1)
    if between <= 0:
        return np.ones(found.shape[1:])
    weight = max(float(chance / between), float(expected.mean()) * 1e-3)
    return np.asarray((found.sum(axis=0) / usual + weight) / (expected.sum(axis=0) + weight))


def resolved(lattice: Lattice, periods: tuple[float, ...]) -> tuple[float, ...]:
    """The periods that are two steps long at least, and that the record passes through again."""
    return tuple(p for p in periods if 1.5 * lattice.step <= p <= np.ptp(lattice.times))


def cycles_of(
    found: Array, expected: Array, lattice: Lattice, periods: tuple[float, ...], links: csr_array
) -> tuple[Cycle, ...]:
    """The factors of each of the `resolved` periods, from squares (site, node).

    All sites share one factor for each phase, and a site and those that it has `links` to another.
    """
    cycles, times = [], lattice.times
    for period in periods:
        count = min(round(period / lattice.step), _MOST_PHASES[period > 1])
        turn, phase = np.divmod(np.round((times - times[0]) / period * count).astype(int), count)
        half = np.unique(turn, return_inverse=True)[1] % 2
        cells = csr_array(
            (np.ones(times.size), (np.arange(times.size), half * count + phase)),
            (times.size, 2 * count),
        )
        own, usual = (
            (x @ cells).reshape(-1, 2, count).transpose(1, 0, 2) for x in (found, expected)
        )
        shared = _pooled(own.sum(axis=1), usual.sum(axis=1))
        own, usual = (np.array([links @ part for part in x]) for x in (own / shared, usual))
        usual *= ratio(own.sum(axis=(0, 2)), usual.sum(axis=(0, 2)), 1.0)[:, None]
        factors = shared * _pooled(own, usual)
        cycles.append(Cycle(period, float(times[0]), factors.astype(np.float32)))
        found = found / cycles[-1].at(times)
    return tuple(cycles)


def by_step(found: Array, expected: Array) -> Array:
    """The factor of each node, from squares (site, node); every second site makes a half.

    Transposed squares give the factor of each site.
    """
    return _pooled(*(np.array([x[k::2].sum(axis=0) for k in (0, 1)]) for x in (found, expected)))
