"""Kriging a residual map from the nearest sites, with a kernel tuned on held-out sites."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array

from scieof_xr._core.neighbours import nearest, neighbours_of, without_own
from scieof_xr._core.regression import standardising
from scieof_xr._core.series import matern
from scieof_xr._core.threads import mapped
from scieof_xr._gp.graph import sparse_rows
from scieof_xr._gp.kernel import distances_within
from scieof_xr._types import Array

NEIGHBOURS = 24
_BATCH = 512
_FREEDOM = 2  # of Student's t prior on each log rate
_FEW = 20  # sites, which cannot settle every rate; the prior fades fast beyond them
_LEAST_NUGGET = -12.0  # as a logarithm
_SLIGHT = 1e-3  # of the deviance of one value
_LONGEST = 20.0  # range, in distances to a neighbour


@dataclass(frozen=True, eq=False)
class SpaceKernel:
    """The covariance `level` (Matern + `nugget`), over a distance that counts covariates too.

    The squared distance weights the squared differences along each axis, then in each covariate,
    by `rates`. On the sphere the two axes are east and north. The modes are the kriging's
    external drift: whole where `linear_in` the covariates, and the rest times `trust`.
    """

    smoothness: float
    rates: Array
    nugget: float
    level: float
    on_sphere: bool
    trust: float = 1.0

    def weights(
        self, known: tuple[Array, Array], wanted: tuple[Array, Array], leave_out: bool = False
    ) -> tuple[csr_array, Array]:
        """Kriging weights between (points, covariates), and the error variances over `level`."""
        index = neighbours_of(known[0], wanted[0], NEIGHBOURS + leave_out)
        if leave_out:
            index = without_own(index, np.arange(len(index)))
        weights, variance = np.empty(index.shape), np.empty(len(index))
        for at in (slice(start, start + _BATCH) for start in range(0, len(index), _BATCH)):
            x = offsets(known, (wanted[0][at], wanted[1][at]), index[at], self.on_sphere)
            weights[at], variance[at] = self.solve(x)[:2]
        return sparse_rows(weights, index, len(known[0])), variance

    def remoteness(self, variance: Array) -> Array:
        """From the variances of `weights`: 0 at a neighbour, and 1 where none tells anything."""
        return np.asarray(np.clip(variance - self.nugget, 0, 1))

    def solve(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """Weights, variances, the neighbours' covariance, and all scaled distances."""
        distance = distances_within(x * np.sqrt(self.rates))
        K = matern(distance, self.smoothness)
        A = K[:, 1:, 1:] + self.nugget * np.eye(K.shape[1] - 1)
        weights = np.linalg.solve(A, K[:, 1:, :1])[:, :, 0]
        explained = np.minimum(np.sum(weights * K[:, 0, 1:], axis=1), 1)
        return weights, 1 + self.nugget - explained, A, distance


def offsets(
    known: tuple[Array, Array], wanted: tuple[Array, Array], index: Array, on_sphere: bool
) -> Array:
    """Each wanted site, then its neighbours, along axes centred on it: (site, 1 + count, axis)."""
    apart = known[0][index] - wanted[0][:, None]
    if on_sphere:
        lon = np.arctan2(wanted[0][:, 1], wanted[0][:, 0])
        east = np.column_stack([-np.sin(lon), np.cos(lon), np.zeros(lon.size)])
        flat = apart @ np.stack([east, np.cross(wanted[0], east)], axis=2)
        # Keep the chord's length, so that the far side of the globe is not folded back.
        length = np.maximum(np.linalg.norm(flat, axis=2, keepdims=True), 1e-300)
        apart = flat / length * np.linalg.norm(apart, axis=2, keepdims=True)
    x = np.concatenate([apart, known[1][index] - wanted[1][:, None]], axis=2)
    return np.concatenate([np.zeros((len(x), 1, x.shape[2])), x], axis=1)


def linear_in(R: Array, values: Array) -> Callable[[Array], Array]:
    """The regression of values (site, column) on covariates, as a function of other sites' R.

    A ridge of one site's weight steadies covariates that are many or alike.
    """
    (middle, spread), level = standardising(R), values.mean(axis=0)
    X = (R - middle) / spread
    slopes = np.linalg.solve(X.T @ X + np.eye(spread.size), X.T @ (values - level))
    return lambda other: np.asarray(level + (other - middle) / spread @ slopes)


def _loss(kernel: SpaceKernel, x: Array, gram: Array) -> tuple[float, Array]:
    """The log of the squared error, and its gradient in the log rates and log nugget."""
    weights, _, A, distance = kernel.solve(x)
    contrast = np.column_stack([-np.ones(len(x)), weights])
    slope = gram @ contrast[:, :, None]
    errors = np.maximum(np.vecdot(contrast, slope[:, :, 0]), 0)
    total = errors.sum() + 1e-12 * gram[:, 0, 0].sum() + 1e-300
    adjoint = np.linalg.solve(A, 2 * slope[:, 1:] / total)[:, :, 0]
    if kernel.smoothness > 1:
        change = -1.5 * np.exp(-np.sqrt(3) * distance)
    else:
        change = -np.exp(-distance) / (2 * np.where(distance > 1e-6, distance, np.inf))
    change[:, 0] = 0
    change[:, 1:] *= -adjoint[:, :, None] * contrast[:, None]
    sums = change.sum(axis=1) + change.sum(axis=2)
    by_axis = np.sum(x * (sums[:, :, None] * x - 2 * change @ x), axis=(0, 1))
    by_nugget = -kernel.nugget * np.sum(adjoint * weights)
    return float(np.log(total)), np.append(by_axis * kernel.rates, by_nugget)


def tune(x: Array, gram: Array, spread: Array, on_sphere: bool) -> SpaceKernel:
    """The kernel with the least squared error at held-out sites.

    `x` are their `offsets`, `gram` the inner products over time of the residuals at the same
    places, and `spread` each covariate's standard deviation.
    """
    # The search stops by the loss's relative change, so the loss must not carry the field's units.
    axes, gram = x.shape[2] - spread.size, gram / (gram[:, 0, 0].sum() or 1.0)
    reach = np.linalg.norm(x[:, 1:5, :axes], axis=2).max(axis=1)
    unit = float(np.median(reach[reach > 0])) if reach.any() else 1.0
    scale = 1 / np.append(np.full(axes, unit), spread) ** 2
    start = np.array([-2.0] * axes + [-4.0] * spread.size + [-2.0])
    width = np.append(np.ones(scale.size), 3.0)  # nuggets differ by decades from field to field
    weight = min(1, _FEW / len(x)) / len(x)
    bounds = (
        [(-2 * np.log(_LONGEST), 5.0)] * axes
        + [(-14.0, 4.0)] * spread.size
        + [(_LEAST_NUGGET, 6.0)]
    )

    def kernel_at(logs: Array, smoothness: float) -> SpaceKernel:
        rates, nugget = scale * np.exp(logs[:-1]), float(np.exp(logs[-1]))
        return SpaceKernel(smoothness, rates, nugget, 1.0, on_sphere)

    def objective(logs: Array, smoothness: float) -> tuple[float, Array]:
        value, slope = _loss(kernel_at(logs, smoothness), x, gram)
        away = (logs - start) / width
        prior = (_FREEDOM + 1) * np.log1p(away**2 / _FREEDOM).sum()
        pull = 2 * (_FREEDOM + 1) * away / (_FREEDOM + away**2) / width
        return value + weight * prior, slope + weight * pull

    def best_for(smoothness: float) -> tuple[float, SpaceKernel]:
        options = {"maxiter": 20, "ftol": 1e-5}
        found = minimize(
            objective, start, (smoothness,), "L-BFGS-B", True, bounds=bounds, options=options
        )
        return found.fun, kernel_at(found.x, smoothness)

    return _with_less_nugget(
        min(mapped(best_for, (0.5, 1.5)), key=lambda found: found[0])[1], x, gram
    )


def _with_less_nugget(kernel: SpaceKernel, x: Array, gram: Array) -> SpaceKernel:
    """The kernel with as small a nugget as the errors' likelihood and their sum both prefer.

    The sum hardly depends on a small nugget, so the prior sets that. But only without one do the
    errors vanish at sites with a close neighbour.
    """

    def scores(kernel: SpaceKernel) -> tuple[float, float]:
        weights, variances = kernel.solve(x)[:2]
        contrast = np.column_stack([-np.ones(len(x)), weights])
        errors = np.maximum(np.einsum("si,sij,sj->s", contrast, gram, contrast), 0)
        deviance = np.log(np.mean(errors / variances) + 1e-300) + np.log(variances).mean()
        return float(errors.sum()), float(deviance)

    total, deviance = scores(kernel)
    while kernel.nugget > 3 * np.exp(_LEAST_NUGGET):
        found = scores(less := replace(kernel, nugget=kernel.nugget / 3))
        if found[0] > total or found[1] > deviance - _SLIGHT:
            break
        kernel, deviance = less, found[1]
    return kernel


class Fold(NamedTuple):
    """Held-out `sites`; and, as (site, time), `modes` fitted without them and what is `left`."""

    sites: Array
    modes: Array
    left: Array


def tune_on_folds(
    points: Array,
    R: Array,
    folds: list[Fold],
    seen: Array,
    spread: Array,
    on_sphere: bool,
) -> tuple[SpaceKernel, float, Array]:
    """The tuned kernel, a held-out site's mean distance from the rest, and its errors (site, time).

    Only a held-out site's `seen` entries count; its errors are NaN at the others.
    """
    count = min(NEIGHBOURS, len(points) - max(len(fold) for fold, *_ in folds))
    x, gram, distance, groups = [], [], [], []
    for fold, _, left in folds:
        rest = np.delete(np.arange(len(points)), fold)
        index = rest[neighbours_of(points[rest], points[fold], count)]
        x.append(offsets((points, R), (points[fold], R[fold]), index, on_sphere))
        groups.append(np.column_stack([fold, index]))
        series = left[groups[-1]] * seen[fold, None]
        gram.append(series @ series.transpose(0, 2, 1))
        distance.append(nearest(points[rest], points[fold], 1)[0])
    seen = seen[np.concatenate([fold.sites for fold in folds])]
    kernel = tune(np.concatenate(x), np.concatenate(gram), spread, on_sphere)
    weights, variances = zip(*(kernel.solve(near)[:2] for near in x), strict=True)

    def missed(fields: Iterable[Array]) -> Array:
        parts = zip(fields, groups, weights, strict=True)
        each = [f[g[:, 0]] - np.einsum("sn,snt->st", w, f[g[:, 1:]]) for f, g, w in parts]
        return np.where(seen, np.vstack(each), 0)

    errors = missed(fold.left for fold in folds)
    drift = missed(fold.modes - linear_in(R, fold.modes)(R) for fold in folds)
    trust = float(np.clip(1 + np.vdot(errors, drift) / (np.vdot(drift, drift) + 1e-300), 0, 1))
    errors += (1 - trust) * drift
    level = float(np.sum(errors**2) / (np.concatenate(variances) @ seen.sum(axis=1)))
    kernel = replace(kernel, level=level, trust=trust)
    return kernel, float(np.concatenate(distance).mean()), np.where(seen, errors, np.nan)
