"""The product-sum space-time covariance, and its likelihood on a subsample.

A subsample of scattered entries holds few close pairs, and those are what local kriging needs.
So the subsample is up to 36 small blocks of neighbouring sites and times, treated as independent.
Each block has its own unknown level, as each kriging neighbourhood does, which the restricted
likelihood removes. The sill and the drift's slopes are profiled out. The slopes need more data than
the covariance does, so both are finally estimated from up to 360 blocks.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from scieof_xr._types import Array
from scieof_xr.baselines._fields import local_distances, nearest
from scieof_xr.baselines._sample import Sample, extent

_BLOCK_SHAPES = ((12, 8), (32, 3), (4, 24))
_BLOCK_SIZE = 96
_COVARIANCE_BLOCKS = 36
_SLOPE_BLOCKS = 360


@dataclass(frozen=True)
class ProductSum:
    """sill * (r_s r_t + spatial r_s + temporal r_t + nugget at zero lag), r exponential.

    This is the paper's C_s + C_t + alpha C_s C_t with a nugget: C_s and C_t have the variances
    sill * spatial and sill * temporal, and alpha is 1 / (sill * spatial * temporal).
    """

    space_range: float
    time_range: float
    spatial: float
    temporal: float
    nugget: float
    sill: float = 1.0

    def correlations(self, distance: Array, lag: Array) -> tuple[Array, Array]:
        """r_s and r_t, in the shapes of `distance` and of `lag`."""
        return np.exp(distance / -self.space_range), np.exp(lag / -self.time_range)

    def combine(self, r_s: Array, r_t: Array) -> Array:
        """The covariance without its nugget, in units of the sill."""
        return np.asarray(r_s * (r_t + self.spatial) + self.temporal * r_t)

    def matrices(self, r_s: Array, r_t: Array, present: Array) -> Array:
        """Covariance matrices with the nugget, in which absent entries are rows of the identity."""
        C = self.combine(r_s, r_t)
        if not present.all():
            C *= present[:, :, None] & present[:, None, :]
        np.einsum("bii->bi", C)[:] += np.where(present, self.nugget, 1.0)
        return C


@dataclass(frozen=True, eq=False)
class _LagTable:
    distance: Array
    lag: Array
    present: Array
    columns: Array  # the response, then the drift's columns; zero where absent


def fit_product_sum(
    sample: Sample,
    observed: Array,
    columns: Callable[[Array, Array], Array],
    rng: np.random.Generator,
) -> tuple[ProductSum, Array]:
    """Maximise the restricted likelihood of the covariance on blocks of entries.

    Parameters
    ----------
    sample : Sample
        The n sites and T times.
    observed : (n, T) array of bool
        The entries that have data.
    columns : callable
        From m site and m time indices to (m, 1 + p): the response, then the drift's columns.
    rng : numpy.random.Generator
        Picks the blocks.

    Returns
    -------
    covariance : ProductSum
        The estimate.
    slopes : (p,) array
        The drift's slopes, by generalised least squares.
    """
    i, j = _subsample(sample, observed, rng)
    blocks = _gather(sample, columns, i[:_COVARIANCE_BLOCKS], j[:_COVARIANCE_BLOCKS])
    width, span, step = extent(sample.points), np.ptp(sample.times), np.diff(sample.times).min()
    result = minimize(
        lambda theta: _deviance(ProductSum(*np.exp(theta)), blocks)[:2],
        np.log([width / 4, max(span / 8, step), 0.5, 0.5, 0.1]),
        jac=True,
        method="L-BFGS-B",
        bounds=np.log(
            [(1e-4 * width, 10 * width), (step / 10, 10 * span), *[(1e-4, 1e3)] * 2, (1e-7, 1e3)]
        ),
        options={"maxfun": 60, "ftol": 1e-5, "gtol": 1e-4},
    )
    covariance = ProductSum(*np.exp(result.x))
    _, _, sill, slopes = _deviance(covariance, _gather(sample, columns, i, j))
    return replace(covariance, sill=sill), slopes


def _gather(
    sample: Sample, columns: Callable[[Array, Array], Array], i: Array, j: Array
) -> _LagTable:
    present = i >= 0
    values = columns(i[present], j[present])
    padded = np.zeros((*i.shape, values.shape[1]))
    padded[present] = values
    distance, _ = local_distances(sample.points[i], sample.points[i[:, 0]])
    lag = np.abs(sample.times[j][:, :, None] - sample.times[j][:, None, :])
    return _LagTable(distance, lag, present, padded)


def _subsample(sample: Sample, observed: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Site and time indices with a row for each block, padded with -1."""
    entries = np.argwhere(observed)
    if len(entries) <= 2 * _BLOCK_SIZE:
        index = entries[None]
    else:
        count = int(np.clip(len(entries) // _BLOCK_SIZE, len(_BLOCK_SHAPES), _SLOPE_BLOCKS))
        centres = rng.choice(entries, count, replace=False)
        sites = nearest(sample.points, sample.points[centres[:, 0]], 8 * _BLOCK_SIZE)
        times = nearest(sample.times[:, None], sample.times[centres[:, 1], None], _BLOCK_SIZE)
        index = np.full((count, _BLOCK_SIZE, 2), -1)
        for k in range(count):
            n_sites, n_times = _BLOCK_SHAPES[k % len(_BLOCK_SHAPES)]
            t = times[k, :n_times]
            s = sites[k][observed[np.ix_(sites[k], t)].any(axis=1)][:n_sites]
            i, j = np.nonzero(observed[np.ix_(s, t)])
            index[k, : i.size] = np.column_stack([s[i], t[j]])
        index = index[(index[:, 0] >= 0).all(axis=1)]
    return index[..., 0], index[..., 1]


def _deviance(model: ProductSum, blocks: _LagTable) -> tuple[float, Array, float, Array]:
    """The deviance per entry, its gradient in the log parameters, the sill and the slopes."""
    r_s, r_t = model.correlations(blocks.distance, blocks.lag)
    C = model.matrices(r_s, r_t, blocks.present)
    P = np.linalg.inv(C) * blocks.present[:, :, None]
    ones = P.sum(axis=2)
    total = ones.sum(axis=1)
    P -= ones[:, :, None] * (ones / total[:, None])[:, None, :]
    weighted = P @ blocks.columns
    inner = np.tensordot(blocks.columns, weighted, ((0, 1), (0, 1)))
    # A covariate that is constant within every block keeps its least-squares slope.
    ridge = 1e-9 * np.sum(blocks.columns[..., 1:] ** 2) + 1e-200
    slopes = np.linalg.solve(inner[1:, 1:] + ridge * np.eye(len(inner) - 1), inner[1:, 0])
    contrast, freedom = np.append(1.0, -slopes), max(blocks.present.sum() - len(C), 1)
    sill = max(contrast @ inner @ contrast / freedom, 1e-200)
    alpha = weighted @ contrast / np.sqrt(sill)
    P -= alpha[:, :, None] * alpha[:, None, :]
    on_s, on_t = P * r_s, P * r_t
    gradient = [
        np.vdot(on_s * (r_t + model.spatial), blocks.distance) / model.space_range,
        np.vdot(on_t * (r_s + model.temporal), blocks.lag) / model.time_range,
        model.spatial * on_s.sum(),
        model.temporal * on_t.sum(),
        model.nugget * np.einsum("bii->", P),
    ]
    volume = np.linalg.slogdet(C)[1].sum() + np.log(total).sum()
    return float(np.log(sill) + volume / freedom), np.array(gradient) / freedom, float(sill), slopes
