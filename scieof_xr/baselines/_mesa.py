"""MESA Air (Lindström et al., 2014), as the paper describes it.

    Z(s, t) = b F(s, t) + sum over j of beta_j(s) m_j(t) + nu(s, t)

m_0 is 1, and the other m_j are smoothed temporal singular vectors. Each coefficient field beta_j
is a land-use regression on R plus an exponential process, whose sill and range come from
restricted maximum likelihood with the nugget fixed at 5% of the field's variance. The residual
nu is independent between times and exponential in space, with a nugget of its own.
Where the paper leaves a choice:

- `_low_rank` describes the coefficients of F and the filling of gaps.
- The singular vectors are those of the anomalies from each site's mean. Each is smoothed by the
  penalised cubic spline of least leave-one-out error, and the same error picks their number, at
  most 64.
- At fitted sites beta_j is the site's mean or loading; the 5% nugget is part of the field.
- Kriging uses the 40 nearest sites, about the drift of generalised least squares (`_fields`).
- The standard deviation is that of the leave-one-out errors (see `_spread`). The model's own
  would carry the fixed nugget, and be far too wide for smooth fields.

One departure makes it stronger. The paper gives H fixed effects, the same at every site; here H
enters the smoothing of each m_j, so its effect may vary in space. For the paper's version, pass
those covariates in F.
"""

from dataclasses import dataclass, replace

import numpy as np

from scieof_xr._types import Array
from scieof_xr.baselines._design import Whitening
from scieof_xr.baselines._fields import KrigedField, compact_blocks, fit_fields, krige
from scieof_xr.baselines._low_rank import adjust, enough_modes, error_by_rank, leading_modes
from scieof_xr.baselines._sample import (
    Sample,
    extent,
    match_sites,
    match_times,
    merge_twins,
    training_data,
    wanted_entries,
)
from scieof_xr.baselines._splines import Smoothed, smooth, spline_floats, time_splines
from scieof_xr.baselines._spread import Spread

NAME = "MESA Air"
_MAX_TRENDS = 64
_FIELD_BLOCKS = 40
_RESIDUAL_BLOCKS = 24
_VALIDATION_SITES = 500


@dataclass(frozen=True, eq=False)
class _Surfaces:
    """The coefficient fields and the residual process, with their values at the fitted sites."""

    points: Array
    design: Whitening
    R: Array
    beta: Array
    fields: list[KrigedField]
    nu: Array
    nu_field: KrigedField

    def beta_at(self, points: Array, R: Array, own: Array | None = None) -> Array:
        """The kriged coefficients (m, 1 + trends) at m points, each without its `own` site."""
        drift = np.column_stack([field.drift for field in self.fields])
        departures = (self.beta - self.design(self.R) @ drift).T[:, :, None]
        kriged = krige(self.fields, list(departures), self.points, points, own)
        return np.asarray(self.design(R) @ drift + np.hstack(kriged))

    def nu_at(self, points: Array, times: Array, own: Array | None = None) -> Array:
        """The kriged residuals (m, times) at m points, each without its `own` site."""
        return krige([self.nu_field], [self.nu[:, times]], self.points, points, own)[0]


@dataclass(frozen=True, eq=False)
class FittedMESA:
    """MESA Air, fitted. `coefficients` holds b, one for each F in its own units."""

    sample: Sample
    coefficients: Array
    trends: Smoothed
    surfaces: _Surfaces
    spread: Spread

    def predict(self, target: Sample) -> tuple[Array, Array]:
        """The mean and standard deviation of a new observation, each (n, T); NaN where an F is."""
        wanted = wanted_entries(self.sample, target)
        sites, times = match_sites(self.sample, target), match_times(self.sample, target)
        beta, new = self.surfaces.beta[sites], (sites < 0) & wanted.any(axis=1)
        beta[new] = self.surfaces.beta_at(target.points[new], target.R[new])
        mean = beta @ _with_constant(self.trends.at(target.times, target.H)).T
        mean += np.tensordot(self.coefficients, target.F, 1)
        known = times >= 0
        rows = wanted[:, known].any(axis=1)
        mean[np.ix_(rows, known)] += self.surfaces.nu_at(target.points[rows], times[known])
        std = self.spread.std(self.sample, target)
        return np.where(wanted, mean, np.nan), np.where(wanted, std, np.nan)


def work(T: int) -> float:
    """The floats that a fit to T times holds beyond its copies of the data."""
    return spline_floats(T)


def fit_mesa(sample: Sample, Z: Array, *, nugget: float | None = 0.05, seed: int = 0) -> FittedMESA:
    """Fit the trends m_j, the coefficient fields beta_j and the residual process nu.

    Parameters
    ----------
    sample : Sample
        The n sites and T times, with their covariates.
    Z : (n, T) array
        The response, NaN where it is missing.
    nugget : float or None
        Each coefficient field's nugget as a share of its variance. None estimates it.
    seed : int
        Picks the blocks for the likelihood, and the sites and entries that validate.

    Returns
    -------
    FittedMESA
        The trends, the fields and the error variances.
    """
    sample, Z = merge_twins(*training_data(sample, Z, NAME, work(sample.shape[1])))
    splines, rng = time_splines(sample), np.random.default_rng(seed)

    def decompose(A: Array) -> tuple[Array, Array, Array]:
        A = A - A.mean(axis=1, keepdims=True)
        loadings, scores = leading_modes(A, min(_MAX_TRENDS, min(A.shape) - 1))
        return loadings, scores, error_by_rank(A, loadings, smooth(splines, scores).gain)

    data = adjust(Z, sample.F, lambda A: decompose(A)[2][-1], seed)
    loadings, scores, errors = decompose(data.anomalies)
    count = enough_modes(errors)
    trends = smooth(splines, scores[:, :count])
    A = data.anomalies + data.mean
    beta = np.column_stack([A.mean(axis=1), loadings[:, :count]])
    m = _with_constant(trends.at(sample.times, sample.H))
    nu = A - beta @ m.T
    surfaces = _fit_surfaces(sample, beta, nu, ~np.isnan(Z), nugget, rng)

    A[np.isnan(Z)] = np.nan
    own = rng.permutation(len(A))[:_VALIDATION_SITES]
    beta_out = surfaces.beta_at(sample.points[own], sample.R[own], own)
    nu_out = surfaces.nu_at(sample.points[own], np.arange(A.shape[1]), own)
    m_out = _with_constant(trends.values - trends.residuals)
    spread = Spread.from_errors(
        A[own] - beta_out @ m.T - nu_out,
        A - beta @ m_out.T,
        A[own] - beta_out @ m_out.T,
        data.gap_variance,
    )
    return FittedMESA(sample, data.b, trends, surfaces, spread)


def _with_constant(trends: Array) -> Array:
    return np.column_stack([np.ones(len(trends)), trends])


def _fit_surfaces(
    sample: Sample,
    beta: Array,
    nu: Array,
    observed: Array,
    nugget: float | None,
    rng: np.random.Generator,
) -> _Surfaces:
    """The covariances in space of the trends' coefficients and of the residuals.

    `beta` is (site, trend), and the residuals `nu` and the mask `observed` are (site, time). Each
    likelihood is summed over a random sample of compact blocks of sites.
    """
    points, design, scale = sample.points, Whitening(sample.R), extent(sample.points)
    blocks, X = compact_blocks(points), design(sample.R)
    chosen = [blocks[k] for k in rng.permutation(len(blocks))[:_FIELD_BLOCKS]]
    # The likelihood's sums of squares would cancel if they held a large mean.
    trend = X.T @ beta
    fields = fit_fields(
        [(points[b], X[b], beta[b] - X[b] @ trend) for b in chosen],
        scale,
        None if nugget is None else nugget * beta.var(axis=0, ddof=1),
    )
    fields = [replace(f, drift=f.drift + t) for f, t in zip(fields, trend.T, strict=True)]
    # Filled gaps are smoother than data, so only observed residuals inform their covariance.
    pairs = np.argwhere([observed[b].any(axis=0) for b in blocks])
    slices = [
        (blocks[k][observed[blocks[k], t]], t) for k, t in rng.permutation(pairs)[:_RESIDUAL_BLOCKS]
    ]
    (nu_field,) = fit_fields([(points[b], X[b, :0], nu[b, t, None]) for b, t in slices], scale)
    return _Surfaces(points, design, sample.R, beta, fields, nu, nu_field)
