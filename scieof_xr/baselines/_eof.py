"""Standard EOF: the SVD of the demeaned, covariate-adjusted data, interpolated afterwards.

At fitted sites and times the loadings and scores are the singular vectors themselves. Thin-plate
splines carry the loadings to new sites, and cubic B-splines carry the scores to new times.
Where the paper leaves a choice:

- One grand mean is removed. `_low_rank` describes the coefficients of F and the filling of gaps.
- R and H are linear terms of the two splines. On the sphere the thin-plate kernel takes the
  chord. Beyond 2,000 sites the spline has that many space-filling knots, fitted to all sites.
- Each mode has its own smoothing, of least leave-one-out error. A mode that the spline predicts
  no better than zero does is zero at new sites, or at new times.
- By default there is a B-spline for every step (up to 2,000), under a second- or third-difference
  penalty, and the ends continue linearly or quadratically to match.
- The rank, at most 200, is the lowest whose leave-one-out error, averaged over new sites and
  new times, is within half a percent of the least.
- The standard deviation is that of the leave-one-out errors (see `_spread`).
"""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from scieof_xr._errors import InputError
from scieof_xr._types import Array
from scieof_xr.baselines._low_rank import adjust, enough_modes, error_by_rank, leading_modes
from scieof_xr.baselines._sample import (
    Sample,
    match_sites,
    match_times,
    merge_twins,
    training_data,
    wanted_entries,
)
from scieof_xr.baselines._splines import Smoothed, smooth, spline_floats, thin_plate, time_splines
from scieof_xr.baselines._spread import Spread

NAME = "Standard EOF"
_MAX_MODES = 200
_TRIAL_MODES = 12  # enough to compare the candidates for b


@dataclass(frozen=True, eq=False)
class FittedEOF:
    """Standard EOF, fitted. `coefficients` holds b, one for each F in its own units."""

    sample: Sample
    mean: float
    coefficients: Array
    n_modes: int
    in_space: Smoothed
    in_time: Smoothed
    spread: Spread

    def loadings(self, target: Sample) -> Array:
        """The loadings at the target's sites, (n, n_modes), in the response's units."""
        index = match_sites(self.sample, target)
        return self._extend(self.in_space, index, target.points, target.R)

    def scores(self, target: Sample) -> Array:
        """The scores at the target's times, (T, n_modes), of mean square 1 over fitted times."""
        index = match_times(self.sample, target)
        return self._extend(self.in_time, index, target.times, target.H)

    def predict(self, target: Sample) -> tuple[Array, Array]:
        """The mean and standard deviation of a new observation, each (n, T); NaN where an F is."""
        wanted = wanted_entries(self.sample, target)
        mean = self.mean + self.loadings(target) @ self.scores(target).T
        mean += np.tensordot(self.coefficients, target.F, 1)
        std = self.spread.std(self.sample, target)
        return np.where(wanted, mean, np.nan), np.where(wanted, std, np.nan)

    def _extend(self, modes: Smoothed, index: Array, positions: Array, covariates: Array) -> Array:
        values, new = modes.values[index], index < 0
        values[new] = modes.at(positions[new], covariates[new])
        return values[:, : self.n_modes]


def work(n: int, T: int) -> float:
    """The floats that a fit to n sites and T times holds beyond its copies of the data."""
    return spline_floats(n) + spline_floats(T)


def fit_eof(
    sample: Sample,
    Z: Array,
    *,
    n_modes: int | None = None,
    n_splines: int | None = None,
    seed: int = 0,
) -> FittedEOF:
    """Fit Z = mean + b F + loadings @ scores.T, and a spline through each loading and score.

    Parameters
    ----------
    sample : Sample
        The n sites and T times, with their covariates.
    Z : (n, T) array
        The response, NaN where it is missing.
    n_modes : int, optional
        The rank. By default it is chosen by leave-one-out error.
    n_splines : int, optional
        The number of unpenalised B-splines in time. By default the splines are penalised.
    seed : int
        Picks the entries that validate the filling of gaps.

    Returns
    -------
    FittedEOF
        The modes, their splines and the error variances.
    """
    sample, Z = merge_twins(*training_data(sample, Z, NAME, work(*sample.shape)))
    _check_count("n_modes", n_modes, 1, min(Z.shape))
    _check_count("n_splines", n_splines, 4, Z.shape[1])
    over_space, over_time = [thin_plate(sample)], time_splines(sample, n_splines)

    def decompose(A: Array, rank: int) -> tuple[Smoothed, Smoothed, Array]:
        loadings, scores = leading_modes(A, rank)
        space, time = smooth(over_space, loadings), smooth(over_time, scores)
        return space, time, error_by_rank(A, loadings, (space.gain + time.gain) / 2)

    data = adjust(Z, sample.F, lambda A: decompose(A, n_modes or _TRIAL_MODES)[2][-1], seed)
    space, time, errors = decompose(data.anomalies, n_modes or _MAX_MODES)
    L = n_modes or enough_modes(errors)
    A = np.where(np.isnan(Z), np.nan, data.anomalies)
    U, V = space.values[:, :L], time.values[:, :L]
    U_out, V_out = U - space.residuals[:, :L], V - time.residuals[:, :L]
    spread = Spread.from_errors(
        A - U_out @ V.T, A - U @ V_out.T, A - U_out @ V_out.T, data.gap_variance
    )
    return FittedEOF(sample, data.mean, data.b, L, space, time, spread)


def _check_count(name: str, value: int | None, least: int, most: int) -> None:
    if value is not None and not (isinstance(value, Integral) and least <= value <= most):
        raise InputError(
            f"{name} is {value!r}, but must be an integer of at least {least}, and these data "
            f"support at most {most}. Change it, or leave it out to have it chosen."
        )
