"""The forecasting system, fitted to some steps of a record and then run on any.

`Shared` is what the anchors decide for all sites, and `Local` what a site fits for itself. Each
held-out block has its own of both, and the final forecaster has those of the whole record.
"""

from dataclasses import dataclass, replace

import numpy as np

from scieof_xr._blocks.field import cut
from scieof_xr._methods.forecast.anchors import PlaneStencil
from scieof_xr._methods.forecast.cycles import settled
from scieof_xr._methods.forecast.dynamics import (
    Autoregression,
    fit_dynamics,
    ranks_of,
    run_dynamics,
)
from scieof_xr._methods.forecast.local import LeadPairs, LeadRegressions, Pooled, predictors
from scieof_xr._methods.forecast.modes import ScorePatterns, Tracker, fit_patterns, fit_tracker
from scieof_xr._methods.forecast.regression import mean_square, persistence, ratio, regress
from scieof_xr._methods.forecast.steps import PhasedSteps
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Horizon:
    """Forecasts reach `lead` steps ahead, need `depth` steps of history, and read `filters`."""

    lead: int
    depth: int
    filters: Array

    @property
    def window(self) -> int:
        """The most steps of history that a forecast uses."""
        return int(self.filters.shape[1])


@dataclass(frozen=True, eq=False)
class AnchorRecord:
    """The `design` (step, column) of the climate, and `anchors` and `drivers` as (series, step)."""

    steps: PhasedSteps
    design: Array
    anchors: Array
    drivers: Array


@dataclass(frozen=True, eq=False)
class SiteTile:
    """Some sites' `values` (site, step), and their `stencil`."""

    values: Array
    stencil: PlaneStencil


@dataclass(frozen=True, eq=False)
class SeriesFit:
    """Series' coefficients (series, column) on the design, and the `patterns` of what is left."""

    climate: Array
    patterns: ScorePatterns


@dataclass(frozen=True, eq=False)
class Shared:
    """The modes and their dynamics. The drivers join the scores after `driver_scale`."""

    tracker: Tracker
    anchors: SeriesFit
    drivers: SeriesFit
    driver_scale: Array
    dynamics: tuple[Autoregression, ...]
    pooled: Pooled


@dataclass(frozen=True, eq=False)
class Local:
    """What each site has fitted."""

    baseline: SeriesFit
    regressions: LeadRegressions


@dataclass(frozen=True, eq=False)
class FilledMaps:
    """A tile's `anomalies` (site, step), those `filled`, and the rest's `unknown` share."""

    anomalies: Array
    filled: Array
    unknown: Array


class SystemRun:
    """The shared system on a record: its scores at every step, from nothing later than the step.

    Where each run of steps ends at the only start in it, `smooth` lets gaps learn from all of it.
    """

    def __init__(
        self, shared: Shared, record: AnchorRecord, horizon: Horizon, smooth: bool = False
    ) -> None:
        self.shared, self.record, self.horizon, self.smooth = shared, record, horizon, smooth
        self.before = record.steps.before
        anomalies = record.anchors - shared.anchors.climate @ record.design.T
        self.scores, self.score_errors = shared.tracker.track(anomalies, self.before, smooth)

    def maps(self, values: Array, baseline: SeriesFit) -> FilledMaps:
        """Series (series, step) less their climate."""
        anomalies = values - baseline.climate @ self.record.design.T
        scores = self.scores[:, : baseline.patterns.values.shape[1]]
        return FilledMaps(
            anomalies, *baseline.patterns.fill(anomalies, scores, self.before, self.smooth)
        )

    def rest(self, values: Array, baseline: SeriesFit, steps: Array) -> Array:
        """What the climate and the modes leave of series (series, step) at some steps."""
        fitted = baseline.climate @ self.record.design[steps].T
        fitted += baseline.patterns.values @ self.scores[steps].T
        return np.asarray(values.take(steps, axis=1) - fitted)

    def state(self) -> Array:
        """The scores and the drivers, as (step, series)."""
        drivers = self.maps(self.record.drivers, self.shared.drivers).filled
        return np.hstack([self.scores, drivers.T * self.shared.driver_scale])

    def score_forecasts(self, starts: Array) -> Array:
        """(kind, lead, start, mode)."""
        steps = self.record.steps
        history = self.state()[steps.past(starts, self.horizon.depth)]
        found = run_dynamics(self.shared.dynamics, history, steps.angles[starts], steps.turns)
        return found[..., : self.scores.shape[1]]

    def whole_predictors(self, tile: SiteTile, maps: FilledMaps, past: Array) -> Array:
        """(site, predictor, start) of the anomalies. `past` is as `PhasedSteps.past` gives it."""
        near = tile.stencil.used
        around = self.maps(self.record.anchors[near], cut(self.shared.anchors, near)).filled
        operator, angles = tile.stencil.operator, self.record.steps.angles[past[0]]
        return predictors(maps.filled, around, operator, self.horizon.filters, past, angles)

    def modal_predictors(self, tile: SiteTile, patterns: ScorePatterns, past: Array) -> Array:
        """The same of the modes' part alone, each mode as far as the dynamics forecast it."""
        rank = self.scores.shape[1]
        steps, past_among = np.unique(past, return_inverse=True)
        scores = self.scores[steps] * (np.arange(rank) < np.c_[ranks_of(rank)]).mean(axis=0)
        around = self.shared.anchors.patterns.values[tile.stencil.used] @ scores.T
        operator, angles = tile.stencil.operator, self.record.steps.angles[past[0]]
        own = patterns.values @ scores.T
        return predictors(own, around, operator, self.horizon.filters, past_among, angles)

    def unknown_variance(self, maps: FilledMaps, patterns: ScorePatterns, starts: Array) -> Array:
        """The variance (site, start) of the error in each start's value: 0 unless it is a gap."""
        variance = patterns.rest[:, None] * maps.unknown[:, starts]
        variance += patterns.values**2 @ self.score_errors[starts].T
        return np.where(np.isnan(maps.anomalies[:, starts]), variance, 0)


class TrainedRun(SystemRun):
    """A run whose system is fitted to the steps where `training` is true."""

    def __init__(
        self, record: AnchorRecord, horizon: Horizon, training: Array, root: Array, rank: int
    ) -> None:
        """Fit the anchors' climate, the modes and their dynamics. `pool` completes the system."""
        self.training, self.training_before = (
            training,
            record.steps.timeline.take(training).later(-1),
        )
        self.settled = settled(record.design, training)
        design, before = record.design[training] @ self.settled, self.training_before
        climate = regress(record.anchors[:, training], design)
        anomalies = record.anchors[:, training] - climate @ design.T
        tracker = fit_tracker(anomalies, root, before, rank)
        driver_climate = regress(record.drivers[:, training], design)
        drivers = record.drivers[:, training] - driver_climate @ design.T
        alone = ScorePatterns(drivers[:, :0], mean_square(drivers), persistence(drivers, before))
        scale = np.sqrt(ratio(tracker.variance[:1], mean_square(record.drivers)))
        unpooled = Pooled(np.empty(0), np.empty((0, 0)), np.empty((0, 0)))
        shared = Shared(
            tracker,
            SeriesFit(climate, alone),
            SeriesFit(driver_climate, alone),
            scale,
            (),
            unpooled,
        )
        super().__init__(shared, record, horizon)
        patterns = fit_patterns(anomalies, self.scores[training], before, tracker)
        steps, depth = record.steps, horizon.depth
        dynamics = fit_dynamics(self.state(), rank, steps, training, depth, horizon.lead)
        self.shared = replace(shared, anchors=SeriesFit(climate, patterns), dynamics=dynamics)
        self.starts = steps.starts(depth, training)

    def _baseline(self, tile: SiteTile) -> SeriesFit:
        values, design = (
            tile.values.compress(self.training, axis=1),
            self.record.design[self.training] @ self.settled,
        )
        climate, scores = regress(values, design), self.scores[self.training]
        anomalies = values - climate @ design.T
        return SeriesFit(
            climate, fit_patterns(anomalies, scores, self.training_before, self.shared.tracker)
        )

    def _pairs(self, tile: SiteTile, maps: FilledMaps, starts: Array) -> LeadPairs:
        steps, horizon = self.record.steps, self.horizon
        X = self.whole_predictors(tile, maps, steps.past(starts, horizon.window, self.training))
        return LeadPairs(
            X, targets(maps.anomalies, steps.future(starts, horizon.lead, self.training))
        )

    def pool(self, tile: SiteTile, weights: Array, starts: Array) -> None:
        """Fit the pooled regression to these sites, at those of the training starts."""
        pairs = self._pairs(tile, self.maps(tile.values, self._baseline(tile)), self.starts[starts])
        self.shared = replace(self.shared, pooled=pairs.pool(weights))

    def local(self, tile: SiteTile) -> tuple[Local, FilledMaps]:
        """What these sites fit for themselves, and their maps under it."""
        baseline = self._baseline(tile)
        maps = self.maps(tile.values, baseline)
        pairs = self._pairs(tile, maps, self.starts)
        return Local(baseline, pairs.regressions(self.shared.pooled)), maps


def targets(anomalies: Array, future: Array) -> Array:
    """Anomalies (site, step) at the `future` (lead, start) steps; NaN where that is -1."""
    return np.pad(anomalies, ((0, 0), (0, 1)), constant_values=np.nan).take(future, axis=1)
