"""Each site's direct regression, at each lead, on its own recent past and on its neighbours.

The neighbours' slopes carry advection. A site's coefficients are shrunk towards pooled ones, which
all sites share once each predictor is in units of its own spread.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from scieof_xr._methods.forecast.regression import ratio
from scieof_xr._types import Array

_POOLED_WEIGHT = 0.3  # the least shrinkage; the blend can add to it
_LONGEST_CYCLE = 24  # steps: a day of hours
_WINDOW = 12
_FAINT = 1e-10  # a predictor with this share of the values' variance may be rounding
_QUIET = 0.1  # so that no site enlarges a predictor over three times as much as is typical


def history_filters(depth: int, turns: Array) -> Array:
    """What is taken from a site's latest values, as (predictor, lag).

    They are the value, its differences, and its departure from the mean over a window. Where a
    cycle has few steps it is the window, and its latest amplitude is taken too.
    """
    periods = np.round(2 * np.pi / np.abs(turns))
    periods = periods[(periods > depth) & (periods <= _LONGEST_CYCLE)]
    window = int(periods.min()) if periods.size else _WINDOW
    unit, angle = np.eye(window), 2 * np.pi * np.arange(window) / window
    rows = [np.diff(unit, order, axis=0)[0] for order in range(depth)]
    rows.append(unit[0] - 1 / window)
    if periods.size:
        rows += [np.cos(angle), np.sin(angle)]
    return np.array(rows)


def predictors(
    own: Array, around: Array, operator: csr_array, filters: Array, past: Array, angles: Array
) -> Array:
    """(site, predictor, start), from the sites' `own` values and the anchors' `around` them.

    Both are (site, step) without gaps. `past` (lag, start) holds the starts and the steps before.
    The first predictor is the value at the start.
    """
    sites, starts = len(own), past.shape[1]
    waves = np.vstack([np.cos(angles.T), np.sin(angles.T)])
    planes = operator.shape[0] // sites
    ends = np.cumsum([len(filters), len(waves), planes, planes // 2])
    X = np.empty((sites, ends[-1], starts))
    filtered, cyclic, now, change = np.split(X, ends[:-1], axis=1)
    np.matmul(filters, own.take(past, axis=1), out=filtered)
    np.multiply(X[:, :1], waves, out=cyclic)
    if planes:
        steps, where = np.unique(past[:2], return_inverse=True)
        found = (operator @ around.take(steps, axis=1)).reshape(sites, planes, -1)
        found[:, ::3] -= own.take(steps, axis=1)[:, None]
        now[:] = found.take(where[0], axis=2)
        np.subtract(now[:, :3], found[:, :3].take(where[1], axis=2), out=change)
    return X


@dataclass(frozen=True, eq=False)
class Pooled:
    """The standardised predictors' mean products, and the `coefficients` (lead, predictor).

    `typical` is each raw predictor's variance over that of the value.
    """

    typical: Array
    gram: Array
    coefficients: Array


@dataclass(frozen=True, eq=False)
class LeadRegressions:
    """Each site's `own` coefficients (site, lead, predictor), and its `damped` persistence.

    The former are for predictors times `units` (site, predictor), as the pooled ones are.
    """

    own: Array
    damped: Array
    units: Array

    def mixed(self, pooled: Pooled, weights: Array) -> Array:
        """The own, pooled and damped coefficients of raw predictors, with `weights` (lead, 3)."""
        result = weights[:, :1] * self.own + weights[:, 1:2] * pooled.coefficients
        result *= self.units[:, None]
        result[..., 0] += weights[:, 2] * self.damped
        return np.asarray(result)


class LeadPairs:
    """Predictors X (site, predictor, start) and their targets Y (site, lead, start).

    Both are overwritten. Each site's regression is of Y over its `spread` on X times `units` over
    the same, so that sites can be pooled.
    """

    def __init__(self, X: Array, Y: Array) -> None:
        self.X, self.Y, self.absent = X, Y, np.isnan(Y)
        self.active = np.asarray(~self.absent.all(axis=1))
        if not self.active.all():
            X *= self.active[:, None]
        np.copyto(Y, 0, where=self.absent)
        self.counts, self.gram = self.active.sum(axis=1), X @ X.transpose(0, 2, 1)
        self.squares = ratio(np.einsum("spp->sp", self.gram), self.counts[:, None])
        # A site that first stirs at the record's end has targets far larger than its predictors.
        stirring = ratio(np.einsum("sln,sln->s", Y, Y), self.counts * Y.shape[1])
        self.spread = np.sqrt(np.maximum(self.squares[:, 0], stirring))

    def _units(self, typical: Array) -> Array:
        """Factors (site, predictor) that make each predictor as large as the site's value.

        One that was far smaller here than is `typical`, as under ice, may not stay so.
        """
        return np.sqrt(
            ratio(self.squares[:, :1], self.squares + _QUIET * typical * self.squares[:, :1])
        )

    def pool(self, weights: Array) -> Pooled:
        """One regression for all sites, each counting as its weight times its variance."""
        typical = np.maximum(ratio(weights @ self.squares, weights @ self.squares[:, :1]), _FAINT)
        units = self._units(typical)
        root = np.sqrt(ratio(weights, np.array(weights * self.spread**2 @ self.counts)))
        X = (self.X * (units * root[:, None])[..., None]).transpose(0, 2, 1)
        gram = np.einsum("sp,spq,sq->pq", units * root[:, None] ** 2, self.gram, units)
        gram += np.eye(len(gram)) / max(self.counts.sum(), 1)
        coefficients = []
        for lead, products in enumerate(np.tensordot(root, self.Y @ X, 1)):
            unpaired = X[self.absent[:, lead] & self.active]
            coefficients.append(np.linalg.solve(gram - unpaired.T @ unpaired, products))
        return Pooled(typical, gram, np.array(coefficients))

    def regressions(self, pooled: Pooled) -> LeadRegressions:
        """Each site's own. An absent target counts as one that the pooled regression predicts."""
        X, now, units = self.X, self.X[:, 0, :, None], self._units(pooled.typical)
        left = (pooled.coefficients * units[:, None]) @ X
        np.subtract(self.Y, left, out=left)
        np.copyto(left, 0, where=self.absent)
        scaled = ratio(units, self.spread[:, None])[..., None]
        cross = ratio(scaled * (X @ left.transpose(0, 2, 1)), self.spread[:, None, None])
        prior = (_POOLED_WEIGHT * self.counts + X.shape[1])[:, None, None] * pooled.gram
        change = np.linalg.solve(scaled * self.gram * scaled.transpose(0, 2, 1) + prior, cross)
        own = pooled.coefficients + change.transpose(0, 2, 1)
        damped = ratio(self.Y @ now, np.logical_not(self.absent, out=left) @ now**2)[..., 0]
        return LeadRegressions(own.astype(np.float32), np.clip(damped, -1, 1), units)
