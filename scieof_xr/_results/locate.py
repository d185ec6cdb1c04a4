"""The modes at the sites and times of other data."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from scieof_xr._core.neighbours import locate_times, nearest, spacing, usual_step
from scieof_xr._errors import InputError, warn
from scieof_xr._labels.align import find_sites
from scieof_xr._labels.dates import evenly
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time, on_one_scale
from scieof_xr._memory import require_memory
from scieof_xr._prepare.layout import Layout
from scieof_xr._prepare.preparation import SiteTable
from scieof_xr._prepare.targets import columns_of, points_of, require_positions, site_columns
from scieof_xr._sphere import chord_to_km
from scieof_xr._state import Loadings, State
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Sites:
    """Cells of other data: their index among the fit's cells and its fitted rows, or -1."""

    cells: Array
    rows: Array
    points: Array
    R: Array

    @property
    def placed(self) -> Array:
        """Which have a position, where the model has positions, and every covariate."""
        return np.asarray(np.isfinite(self.points).all(axis=1) & np.isfinite(self.R).all(axis=1))

    def take(self, index: Array) -> "Sites":
        """Some of them."""
        return Sites(self.cells[index], self.rows[index], self.points[index], self.R[index])


@dataclass(frozen=True, eq=False)
class ScoredSteps:
    """Times of other data, with their scores and error variances; NaN where there are none.

    `expected` is the part of the scores that the covariates and the basis give.
    """

    times: Array
    fitted: Array
    scores: Array
    variance: Array
    expected: Array


def match_cells(layout: Layout, space: Space) -> tuple[Array, Array]:
    """Each cell's index among the fit's cells, and whether the fit masked it."""
    cells = find_sites(layout.space, space)
    return cells, (cells >= 0) & layout.masked[cells]


def sites_of(
    state: State,
    data: xr.Dataset,
    axes: tuple[Space, Time | None],
    used: Array,
    subject: str | None,
) -> Sites:
    """Match the cells of other data with the fit's, and read their covariates."""
    space, side, layout = axes[0], state.loadings, state.layout
    cells, rows = match_cells(layout, space)[0], np.full(layout.space.frame.size + 1, -1)
    rows[layout.cells] = np.arange(layout.cells.size)
    if side.expansion and side.expansion.functions:
        require_positions(layout.space, space, (cells < 0) & used, subject or "the data")
    covariates = side.covariates if side.expansion else ()
    R = site_columns(data, covariates, layout.space, axes, used, subject)
    return Sites(cells, rows[cells], points_of(layout.space, space, cells), R)


def with_fitted_covariates(side: Loadings, sites: Sites) -> Sites:
    """The same sites, where a fitted one that lacks a covariate has the fit's value."""
    known = (sites.rows >= 0)[:, None] & np.isnan(sites.R)
    return replace(sites, R=np.where(known, side.R[sites.rows, : sites.R.shape[1]], sites.R))


def table_at(
    state: State, table: SiteTable, sites: Sites, used: Array, smooth: bool = False
) -> Array:
    """A table's maps at the used sites, (site, column); NaN where the model has none.

    A fitted site has its own, unless `smooth` asks for what a new site in its place would get.
    """
    size, expansion = (len(used), table.values.shape[1]), table.expansion
    require_memory(24.0 * size[0] * size[1], f"Loadings at {size[0]:,} sites", "Predict in parts.")
    values, fitted = np.full(size, np.nan), used & (sites.rows >= 0) & (not smooth)
    rows = sites.rows[fitted]
    values[fitted] = table.values[rows]
    if expansion is not None:
        others = used & ~fitted & (sites.placed | (not expansion.functions))
        values[others] = expansion(sites.points[others], sites.R[others])
        if state.loadings.covariates:
            values[fitted] += (sites.R[fitted] - state.loadings.R[rows]) @ expansion.slopes
    return values


def maps_at(state: State, sites: Sites, used: Array, smooth: bool = False) -> Array:
    """The loadings and then the climate, side by side, as `table_at` gives them."""
    table = state.loadings.table.beside(state.preparation.climate)
    return table_at(state, table, sites, used, smooth)


def fitted_noise_scale(state: State) -> Array:
    """Each fitted site's residual variance over the usual one: 1, unless it is standardised."""
    variance, weights = state.preparation.variance, state.preparation.weights
    if variance is None:
        return np.ones(weights.size)
    return np.asarray(variance / np.average(variance, weights=weights))


def noise_scale(state: State, sites: Sites) -> Array:
    """The same at any sites, where a new one is like the nearest fitted one."""
    if state.preparation.variance is None:
        return np.ones(len(sites.rows))
    rows, points = sites.rows.copy(), state.layout.points
    new = (rows < 0) & np.isfinite(sites.points).all(axis=1)
    if new.any() and points.shape[1] and np.isfinite(points).all():
        rows[new] = nearest(points, sites.points[new], 1)[1][:, 0]
    return np.where(rows >= 0, fitted_noise_scale(state)[rows], 1.0)


def refuse_new_sites(side: Loadings, sites: Sites, used: Array) -> None:
    """Raise if an identity basis is asked for sites that the fit never saw."""
    new = np.flatnonzero(used & (sites.cells < 0))
    if side.expansion is None and new.size:
        raise InputError(
            f"{new.size} of the target's {used.size} sites are not among the fitted ones, and an "
            "identity basis, as in eof, knows no others. Fit with spatial_basis='auto' or "
            "sx.MRTS(k) to predict at new sites."
        )


def steps_of(
    state: State, data: xr.Dataset, space: Space, time: Time, subject: str | None
) -> ScoredSteps:
    """The scores at the times of other data. Without a `subject`, any covariate may be missing."""
    side, times = state.scores, time.values
    found, comparable = np.full(times.size, -1), on_one_scale(time, state.time)
    if comparable:
        found = locate_times(times, state.time.values)
    rows = np.full(state.time.values.size + 1, -1)
    rows[state.steps] = np.arange(state.steps.size)
    rows = rows[found]
    fitted = rows >= 0
    scores = np.where(fitted[:, None], side.values[rows], np.nan)
    variance = np.where(np.isnan(scores), np.nan, 0.0)
    if side.expansion is None or not comparable:
        if subject and (found < 0).any():
            raise InputError(
                f"{subject} has times that are not among the fitted ones "
                f"({time.show(found < 0)}), and an identity basis, as in eof, knows no others. "
                "Fit with temporal_basis='auto' or sx.BSpline(k), or use transform()."
            )
        return ScoredSteps(times, fitted, scores, variance, np.zeros(scores.shape))
    H = columns_of(
        data, side.covariates, (space, time), time.frame, np.ones(times.size, bool), subject
    )
    if subject is None:
        H = np.where(np.isnan(H), np.where(fitted[:, None], side.H[rows], side.H.mean(axis=0)), H)
    scores[fitted] += (H[fitted] - side.H[rows[fitted]]) @ side.expansion.slopes
    dates, new = evenly(time, state.time)[:, None], ~fitted
    scores[new], variance[new] = _new_scores(state, times[new], dates[new], H[new])
    return ScoredSteps(times, fitted, scores, variance, side.expansion(dates, H))


def _new_scores(state: State, times: Array, dates: Array, H: Array) -> tuple[Array, Array]:
    """Scores and their variance at other `times`, whose `dates` are as the basis takes them."""
    side = state.scores
    assert side.expansion is not None
    scores, known = side.expansion(dates, H), fitted_times(state)
    if side.series is not None:
        own, variance = side.series.at(times)
        return scores + own @ side.mix, variance @ side.mix**2
    steps = time_distance(known, times)[:, None] / usual_step(known)
    variance = np.minimum(np.maximum(steps, 1) * (state.residuals.score_excess @ side.mix**2), 1)
    # Beyond the period nothing checks a trend, so its whole change counts as error.
    period = evenly(state.time, state.time)[state.steps]
    inside = np.clip(dates, period.min(), period.max())
    trends = replace(side.expansion, functions=side.expansion.trends)
    return scores, variance + (trends(dates, H) - trends(inside, H)) ** 2


def fitted_times(state: State) -> Array:
    """The fitted times, ascending."""
    return np.sort(state.time.values[state.steps])


def time_distance(known: Array, times: Array) -> Array:
    """From each time to the nearest known one."""
    return np.asarray(nearest(known[:, None], times[:, None], 1)[0][:, 0])


def site_distance(known: Array, sites: Sites, wanted: Array) -> Array:
    """From each wanted site to the nearest known point; 0 where either has no position."""
    distance, known = np.zeros(len(wanted)), known[np.isfinite(known).all(axis=1)]
    wanted = wanted & np.isfinite(sites.points).all(axis=1)
    if known.size and wanted.any():
        distance[wanted] = nearest(known, sites.points[wanted], 1)[0][:, 0]
    return distance


def warn_far_sites(layout: Layout, distance: Array) -> None:
    """Warn of sites farther from the data than a quarter of the fitted region's width."""
    if not distance.any():
        return
    points = layout.points
    points = points[np.isfinite(points).all(axis=1)]
    width = np.linalg.norm(points - points.mean(axis=0), axis=1).max() * 2
    far = distance > max(
        min(width, 2.0 if layout.space.on_sphere else width) / 4, 3 * spacing(points)
    )
    if far.any():
        most = distance.max()
        shown = f"{chord_to_km(most):,.0f} km" if layout.space.on_sphere else f"{most:.3g}"
        warn(
            f"{far.sum():,} of the target's sites are well outside the training region, up to "
            f"{shown} from the nearest data. Values there are extrapolated; leave them out with "
            "mask=, or check the coordinates."
        )


def warn_far_times(
    state: State, time: Time, steps: ScoredSteps, data: Array, empty: ArrayLike = ()
) -> None:
    """Warn of times over a tenth of the fitted period, kept to 3 to 60 steps, from the `data`.

    Also of the others, as `warn_unseen_phases` does. Those of the `data` may be `empty`.
    """
    known, new = fitted_times(state), ~steps.fitted & np.isfinite(steps.scores[:, 0])
    if not new.any():
        return
    step = usual_step(known)
    reach = np.clip(np.ptp(known) / 10, 3 * step, 60 * step)
    if (far := new & (time_distance(data, steps.times) > reach)).any():
        warn(
            f"The times {time.show(far)} are well outside the training period. Values there are "
            "extrapolated from covariates and cycles alone; give data near them as observed=."
        )
    warn_unseen_phases(state, time, steps.times, new & ~far, np.setdiff1d(data, empty))


def warn_unseen_phases(state: State, time: Time, times: Array, new: Array, data: Array) -> None:
    """Warn of any `new` times in a season, or at an hour, that the `data` never cover."""
    step = usual_step(fitted_times(state))
    for period in (period for period in state.time.cycles if period < np.ptp(data)):
        phases = np.ravel(np.unique(data % period) + np.array([[-period], [0], [period]]))
        apart = time_distance(phases, times % period) > 1.01 * max(period / 8, step)
        if (unseen := new & apart).any():
            warn(
                f"The times {time.show(unseen)} are at a time of "
                f"{'day' if period == 1 else 'year'} that the data never cover, so their values "
                "and error bars miss that part of the cycle. Leave them out, or give data from it."
            )
