"""From one map to its scores, whatever gaps or censored values it has.

Each map is taken by itself, so its result does not depend on the maps around it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from scieof_xr._types import Array

_AT_ONCE = 2**22  # entries
_NEWTON_STEPS = 50  # a limit; the convex problem takes under ten
_NOISE_LEVELS = 8
_ROUNDING = 1e-12


def project(Y: Array, U: Array, w: Array, noise: float) -> Array:
    """The scores (map, mode) of anomalies Y (map, site); NaN for a map without a value.

    The modes U (site, mode) have scores of variance 1 and weights w, and `noise` is the weighted
    variance that they leave at one site. The scores are least squares on the observed values, as
    long as those hold at least half of every combination of modes. Less than that pins a
    combination down poorly, and it shrinks towards 0.
    """
    root = np.sqrt(w)
    size = np.linalg.norm(U * root[:, None], axis=0)
    size = np.where(size > 0, size, 1.0)
    Q, gaps = U * root[:, None] / size, np.isnan(Y)
    gram, products = Q.T @ Q, np.where(gaps, 0.0, Y) @ (Q * root[:, None])
    patterns: dict[bytes, list[int]] = {}
    for row, pattern in enumerate(np.packbits(gaps, axis=1)):
        patterns.setdefault(pattern.tobytes(), []).append(row)
    scores = np.full(products.shape, np.nan)
    for rows in patterns.values():
        absent = gaps[rows[0]]
        if absent[w > 0].all():
            continue
        seen = Q[~absent].T @ Q[~absent] if absent.mean() > 0.5 else gram - Q[absent].T @ Q[absent]
        if absent.any() and np.linalg.eigvalsh(seen)[0] < 0.5:
            scores[rows] = _shrunk(
                products[rows] / size[0], seen, size / size[0], noise / size[0] ** 2
            )
        else:
            scores[rows] = np.linalg.lstsq(seen, products[rows].T)[0].T / size
    return scores


def _shrunk(products: Array, seen: Array, size: Array, noise: float) -> Array:
    """Expected scores, given the `products` of maps with the observed part of orthonormal modes.

    With G = `seen`, the products are G a + e, where the amplitudes a have the variances size^2.
    What the modes leave is orthogonal to them over the whole map, so e has the covariance
    k G (1 - G). k is `noise` if that remainder is white, and at most the last mode's variance if it
    is smooth; each map's likelihood weighs the levels between. Writing 1 - 2G, down to 0, for
    1 - G joins the result to least squares.
    """
    shares, turn = np.linalg.eigh(seen)
    held = shares > _ROUNDING
    shares, turn = np.minimum(shares[held], 1), turn[:, held]
    white, maps = products @ turn / np.sqrt(shares), turn.T * np.sqrt(shares)[:, None] * size
    signal, noise = maps @ maps.T, max(noise, _ROUNDING * size.min() ** 2)
    estimates, deviances = [], []
    for k in np.geomspace(noise, max(noise, size.min() ** 2), _NOISE_LEVELS):
        covariance = signal + k * np.diag(1 - shares)
        squares = np.sum(white * np.linalg.solve(covariance, white.T).T, axis=1)
        deviances.append(squares + np.linalg.slogdet(covariance)[1])
        joined = signal + k * np.diag(np.maximum(1 - 2 * shares, 0))
        estimates.append(np.linalg.solve(joined, white.T).T @ maps)
    odds = np.exp((np.min(deviances, axis=0) - np.array(deviances)) / 2)
    return np.asarray(np.einsum("km,kms->ms", odds / odds.sum(axis=0), np.array(estimates)))


@dataclass(frozen=True, eq=False)
class _Tobit:
    """Maps (map, site) and modes (site, mode) over the standard deviation that the modes leave."""

    Y: Array
    sides: Array
    U: Array

    def at(self, scores: Array) -> tuple[Array, Array, Array]:
        """Each value's expected residual and its information, and each map's log posterior."""
        left, censored = np.nan_to_num(self.Y - scores @ self.U.T), self.sides != 0
        information, logs = (~np.isnan(self.Y)).astype(np.float64), -(left**2) / 2
        beyond = -self.sides[censored] * left[censored]
        logs[censored] = tail = log_ndtr(beyond)
        hazard = np.exp(-(beyond**2) / 2 - tail) / np.sqrt(2 * np.pi)
        left[censored] = self.sides[censored] * hazard
        information[censored] = np.clip(hazard * (hazard + beyond), 0, 1)
        return left, information, logs.sum(axis=1) - np.sum(scores**2, axis=1) / 2

    def likeliest(self) -> Array:
        """The scores at the posterior's mode, by Newton's steps that are halved until they gain."""
        scores = np.zeros((len(self.Y), self.U.shape[1]))
        left, information, height = self.at(scores)
        for _ in range(_NEWTON_STEPS):
            slope = left @ self.U - scores
            curvature = self.U.T * information[:, None] @ self.U + np.eye(self.U.shape[1])
            step = np.linalg.solve(curvature, slope[..., None])[..., 0]
            if np.sum(step * slope, axis=1).max() < _ROUNDING:
                return np.asarray(scores + step)
            for _ in range(_NEWTON_STEPS):
                left, information, reached = self.at(scores + step)
                if not (worse := reached < height - _ROUNDING * np.abs(height)).any():
                    break
                step[worse] /= 2
            scores, height = scores + step, reached
        return scores


def uncensored(Y: Array, sides: Array, U: Array, std: Array) -> Array:
    """Anomalies Y (map, site) with each censored one at its expected value (Tobin 1958).

    `sides` is -1 where the true value lies below Y, and 1 where above. A map is the modes U times
    standard normal scores, plus independent noise with each site's `std`.
    """
    result, sites = Y.copy(), np.flatnonzero(np.isfinite(U).all(axis=1) & (std > 0))
    sides = np.where(np.isnan(Y), 0, sides)
    maps, modes = np.flatnonzero(sides[:, sites].any(axis=1)), U[sites] / std[sites, None]
    for some in np.array_split(maps, 1 + maps.size * modes.size // _AT_ONCE):
        if some.size:
            cells = np.ix_(some, sites)
            tobit = _Tobit(Y[cells] / std[sites], sides[cells], modes)
            scores = tobit.likeliest()
            expected = (scores @ modes.T + tobit.at(scores)[0]) * std[sites]
            result[cells] = np.where(tobit.sides != 0, expected, Y[cells])
    return result
