"""Smoothing splines in space and in time, with the smoothing chosen by leave-one-out error.

Each spline is written as a regression on free columns (its polynomial part and the covariates)
and on rough columns whose coefficients carry a ridge penalty. One decomposition then gives the
exact leave-one-out error of every response at every penalty.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import cholesky, eigh, solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import factorial, xlogy

from scieof_xr._core.neighbours import usual_step
from scieof_xr._types import Array
from scieof_xr.baselines._design import Whitening
from scieof_xr.baselines._sample import Sample, extent

_MAX_KNOTS = 2000
_BLOCK = 2048

# From positions (points, or times as one column) to the polynomial part and the rough columns.
_Features = Callable[[Array], tuple[Array, Array]]


class Spline:
    """A family of smoothers over fixed positions and covariates, one for each penalty."""

    def __init__(
        self, features: _Features, positions: Array, covariates: Array, by_gram: bool = False
    ) -> None:
        polynomial, rough = features(positions)
        free = np.hstack([polynomial, covariates])
        self._features, self._design = features, Whitening(free)
        self._free = self._design(free)
        self._overlap = self._free.T @ rough
        size = float(np.linalg.norm(rough))
        rough -= self._free @ self._overlap
        self._U, self._s, self._V = _directions(rough, size, by_gram)
        self.penalties = _penalty_grid(self._s**2)
        self._shares = self._s[:, None] ** 2 / (self._s[:, None] ** 2 + self.penalties)
        leverage = (self._free**2).sum(axis=1)[:, None] + self._U**2 @ self._shares
        self._slack = 1 - leverage

    def best_fit(self, Y: Array) -> tuple[Array, Array]:
        """The best penalty (k,) for each column of Y (m, k), and its leave-one-out residuals.

        For a ridge regression, that residual is the ordinary one over 1 minus the row's leverage.
        """
        centred = Y - self._free @ (self._free.T @ Y)
        components = self._U.T @ centred
        chosen, best = np.full(Y.shape[1], np.inf), np.full(Y.shape, np.inf)
        for penalty, share, slack in zip(
            self.penalties, self._shares.T, self._slack.T, strict=True
        ):
            residual = centred - self._U @ (share[:, None] * components)
            # A row that alone determines a coefficient cannot be predicted from the others.
            left_out = np.divide(residual, slack[:, None], Y.copy(), where=slack[:, None] > 1e-9)
            better = (left_out**2).sum(axis=0) < (best**2).sum(axis=0)
            chosen[better], best[:, better] = penalty, left_out[:, better]
        return chosen, best

    def curves(self, Y: Array, penalties: Array) -> Callable[[Array, Array], Array]:
        """The fit to each column of Y, as a function of positions and covariates."""
        s, trend = self._s[:, None], self._free.T @ Y
        rough = self._V @ (s / (s**2 + penalties) * (self._U.T @ (Y - self._free @ trend)))
        free = trend - self._overlap @ rough
        features, design = self._features, self._design

        def evaluate(positions: Array, covariates: Array) -> Array:
            values = np.empty((len(positions), free.shape[1]))
            for start in range(0, len(positions), _BLOCK):
                rows = slice(start, start + _BLOCK)
                polynomial, columns = features(positions[rows])
                values[rows] = design(np.hstack([polynomial, covariates[rows]])) @ free
                values[rows] += columns @ rough
            return values

        return evaluate


@dataclass(frozen=True, eq=False)
class Smoothed:
    """Columns, each with the spline and penalty that predict it best."""

    values: Array
    residuals: Array  # leave-one-out
    parts: list[tuple[Array, Callable[[Array, Array], Array]]]

    def at(self, positions: Array, covariates: Array) -> Array:
        """The smooth curves anywhere, one column each."""
        curves = np.zeros((len(positions), self.values.shape[1]))
        for columns, evaluate in self.parts:
            curves[:, columns] = evaluate(positions, covariates)
        return curves

    @property
    def gain(self) -> Array:
        """The share of each column's sum of squares that the other rows predict."""
        total = np.maximum((self.values**2).sum(axis=0), np.finfo(float).tiny)
        return np.asarray(1 - (self.residuals**2).sum(axis=0) / total)


def smooth(splines: Sequence[Spline], Y: Array) -> Smoothed:
    """Smooth each column with the spline and the penalty of least leave-one-out error.

    Parameters
    ----------
    splines : sequence of Spline
        The candidates, over the same m positions.
    Y : (m, k) array
        The columns. One that no spline predicts better than zero does is smoothed to zero.

    Returns
    -------
    Smoothed
        The curves, and their leave-one-out residuals (m, k).
    """
    fits = [spline.best_fit(Y) for spline in splines]
    residuals = np.array([Y, *(residual for _, residual in fits)])
    winner = (residuals**2).sum(axis=1).argmin(axis=0)
    parts = []
    for number, (spline, (penalties, _)) in enumerate(zip(splines, fits, strict=True), start=1):
        if (columns := winner == number).any():
            parts.append((columns, spline.curves(Y[:, columns], penalties[columns])))
    return Smoothed(Y, residuals[winner, :, np.arange(Y.shape[1])].T, parts)


def spline_floats(rows: int) -> float:
    """About the most floats held at once in building the splines over so many sites or times."""
    return 8.0 * rows * min(rows, _MAX_KNOTS)


def thin_plate(sample: Sample) -> Spline:
    """The thin-plate spline over a sample's sites, with R as linear terms.

    Its kernel is r^3 on a line, r^2 log r on a plane or sphere, and -r in a volume. It is exact up
    to `_MAX_KNOTS` distinct sites.
    """
    origin, scale = sample.points.mean(axis=0), extent(sample.points)
    knots = _spread_out(sample.points, _MAX_KNOTS)
    dimension = 2 if sample.on_sphere else sample.points.shape[1]

    def kernel(points: Array) -> Array:
        r = cdist(points, knots) / scale
        return np.asarray(xlogy(r**2, r) if dimension == 2 else r**3 if dimension == 1 else -r)

    def linear(points: Array) -> Array:
        return np.asarray((points - origin) / scale)

    Q = Whitening(linear(knots))(linear(knots))

    def constrained(K: Array) -> Array:
        K -= (K @ Q) @ Q.T
        return K

    roughness = constrained(constrained(kernel(knots)).T) + Q @ Q.T
    roughness[np.diag_indices(len(knots))] += 1e-13 * np.trace(roughness)
    root = cholesky(roughness, lower=True, overwrite_a=True)

    def features(points: Array) -> tuple[Array, Array]:
        K = constrained(kernel(points))
        return linear(points), solve_triangular(root, K.T, lower=True, overwrite_b=True).T

    return Spline(features, sample.points, sample.R, by_gram=True)


def time_splines(sample: Sample, size: int | None = None) -> list[Spline]:
    """Cubic B-splines on even knots, with H as linear terms.

    Given a `size`, that many without a penalty. Otherwise a knot at about every step, up to
    `_MAX_KNOTS`, under a penalty on second differences and under one on third differences.
    """
    times = sample.times
    if size is not None:
        basis = _b_splines(times, size, tail_degree=1)
        return [Spline(lambda t: (basis(t), np.empty((len(t), 0))), times, sample.H)]
    steps = round(np.ptp(times) / usual_step(times))
    size = min(steps, 4 * times.size, _MAX_KNOTS) + 3
    return [Spline(_penalised(times, size, order), times, sample.H) for order in (2, 3)]


def _penalised(times: Array, size: int, order: int) -> _Features:
    basis = _b_splines(times, size, tail_degree=order - 1)

    def features(t: Array) -> tuple[Array, Array]:
        # Summing the basis from the right makes its coefficients' differences the parameters.
        columns = basis(t)
        for _ in range(order):
            columns = np.cumsum(columns[:, :0:-1], axis=1)[:, ::-1]
        return ((t - times[0]) / np.ptp(times))[:, None] ** np.arange(1, order), columns

    return features


def _b_splines(times: Array, size: int, tail_degree: int) -> Callable[[Array], Array]:
    """The basis, continued beyond the ends by a low degree because a cubic would run away."""
    spline = BSpline(np.arange(-3.0, size + 1), np.eye(size), 3)

    def basis(t: Array) -> Array:
        x = (t - times[0]) / np.ptp(times) * (size - 3)
        inside = np.clip(x, 0, size - 3)
        values: Array = spline(inside)
        out = x != inside
        for k in range(1, tail_degree + 1):
            values[out] += spline(inside[out], k) * (x - inside)[out, None] ** k / factorial(k)
        return values

    return basis


def _spread_out(points: Array, count: int) -> Array:
    """Up to `count` distinct points, each the farthest from those before it."""
    chosen, distance = [0], cdist(points[:1], points)[0]
    close = 1e-7 * distance.max()
    while len(chosen) < count and distance.max() > close:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, cdist(points[chosen[-1:]], points)[0])
    return points[chosen]


def _directions(X: Array, size: float, by_gram: bool) -> tuple[Array, Array, Array]:
    """The SVD of X, less what is rounding error in a matrix of norm `size`.

    The Gram matrix is several times quicker, but too ill-conditioned for third differences.
    """
    if by_gram:
        squares, V = eigh(X.T @ X, driver="evd", overwrite_a=True)
        keep = squares > max(1e-12 * squares[-1], 1e-18)
        s, V = np.sqrt(squares[keep]), V[:, keep]
        return X @ V / s, s, V
    U, s, Vt = np.linalg.svd(X, full_matrices=False)
    keep = s > 1e-13 * size
    return U[:, keep], s[keep], Vt[keep].T


def _penalty_grid(squares: Array) -> Array:
    """Half-decades from the free columns alone down to all but interpolation."""
    if not squares.size:
        return np.array([np.inf])
    top, bottom = np.log10(10 * squares.max()), np.log10(np.quantile(squares, 0.1) / 30)
    return np.append(np.inf, 10 ** np.arange(top, bottom, -0.5))
