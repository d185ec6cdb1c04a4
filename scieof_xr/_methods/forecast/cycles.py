"""The cycles of the year and the day, in the mean and in the variance of the errors."""

import numpy as np

from scieof_xr._methods.forecast.regression import mean_square, regress
from scieof_xr._methods.forecast.steps import Holdout, PhasedSteps
from scieof_xr._types import Array

KNOTS = 12  # of a variance's profile over a cycle
_ORDERS = (1, 2, 3, 6)


def design_of(terms: Array, angles: Array, orders: Array) -> Array:
    """(step, column): a constant, the `terms`, and `orders` harmonics of each cycle's angles."""
    waves = [angles[:, [k]] * np.arange(1, order + 1) for k, order in enumerate(orders)]
    columns = [f(wave) for wave in waves for f in (np.cos, np.sin)]
    return np.hstack([np.ones((len(terms), 1)), terms, *columns])


def harmonic_orders(
    weighted: Array, terms: Array, steps: PhasedSteps, cycles: Array, splits: list[Holdout]
) -> Array:
    """How many harmonics of those `cycles` the `terms` have left in series (series, step).

    More are taken where they lower the held-out error by over its standard error among the blocks.
    """

    def errors(orders: Array) -> Array:
        design, found = design_of(terms, steps.angles, orders), []
        for split in splits:
            climate = regress(weighted[:, split.training], design[split.training])
            left = weighted[:, split.starts] - climate @ design[split.starts].T
            found.append(mean_square(left).sum())
        return np.array(found)

    orders = np.zeros(steps.turns.size, int)
    best = errors(orders)
    for cycle in cycles:
        for order in np.unique(np.minimum(_ORDERS, round(2 * np.pi / steps.turns[cycle]) // 2)):
            trial = np.where(np.arange(orders.size) == cycle, order, orders)
            gain = best - errors(trial)
            if gain.mean() > gain.std(ddof=1) / np.sqrt(gain.size) + 1e-9 * best.mean():  # rounding
                orders, best = trial, best - gain
    return orders


def settled(design: Array, training: Array) -> Array:
    """A projector (column, column) onto the coefficients that the `training` steps can fit again.

    Where they hold under a quarter of the record's information, as on a season that occurs only in
    the held-out block, a new fit would err far more than a forecast's climate ever does.
    """
    values, vectors = np.linalg.eigh(design.T @ design)
    real = values > 1e-10 * values[-1]
    white = vectors[:, real] / np.sqrt(values[real])
    part = design[training] @ white
    shares, turn = np.linalg.eigh(part.T @ part)
    if shares[0] >= 1 / 4:
        return np.eye(design.shape[1])
    basis = np.linalg.qr(white @ turn[:, shares >= 1 / 4])[0]
    return np.asarray(basis @ basis.T)


def unseen_phases(known: Array, angles: Array, turn: float) -> Array:
    """Which `angles` are over a step's `turn`, and a knot's reach, from all the `known` ones."""
    known = np.unique(known % (2 * np.pi))
    known = np.concatenate([known[-1:] - 2 * np.pi, known, known[:1] + 2 * np.pi])
    angles = angles % (2 * np.pi)
    after = np.searchsorted(known, angles).clip(1, known.size - 1)
    apart = np.minimum(known[after] - angles, angles - known[after - 1])
    return np.asarray(apart > 1.01 * max(turn, np.pi / KNOTS))  # 1.01 for rounding


def knot_weights(angles: Array) -> Array:
    """Weights (..., knot) that interpolate linearly between even knots around a cycle."""
    distance = (angles[..., None] * KNOTS / (2 * np.pi) - np.arange(KNOTS)) % KNOTS
    return np.asarray(np.maximum(1 - np.minimum(distance, KNOTS - distance), 0))
