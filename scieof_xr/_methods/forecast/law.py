"""What a forecaster has learned, and the forecasts that follow from it."""

from dataclasses import dataclass

import numpy as np

from scieof_xr._blocks.field import cut
from scieof_xr._blocks.layout import split, windows
from scieof_xr._core.timeline import Timeline
from scieof_xr._methods.forecast.anchors import PlaneStencil
from scieof_xr._methods.forecast.blend import Candidates, blended_scores
from scieof_xr._methods.forecast.cycles import design_of
from scieof_xr._methods.forecast.errors import ErrorModes, ErrorVariance, Texture, target_knots
from scieof_xr._methods.forecast.regression import ratio
from scieof_xr._methods.forecast.steps import PhasedSteps
from scieof_xr._methods.forecast.system import (
    AnchorRecord,
    Horizon,
    Local,
    Shared,
    SiteTile,
    SystemRun,
)
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class SiteLaws:
    """All that is learned for each site. Every array has a row for each."""

    local: Local
    spread: ErrorVariance
    texture: Texture


@dataclass(frozen=True, eq=False)
class Starts:
    """Forecasts to make, each with the window of steps that ends at its start.

    `steps` (start, window) says which of those lie within the record. `terms` is (start, window +
    lead, term) and `angles` (start, window + lead, cycle). `drivers` is (start, window, driver).
    """

    steps: Array
    terms: Array
    angles: Array
    drivers: Array


@dataclass(frozen=True, eq=False)
class ForecastLaw:
    """A fitted forecaster.

    The climate has `orders` harmonics of the cycles, and those that are `dynamic` also enter the
    dynamics and the error bars. They advance by `turns` in a step. `weights` (lead, candidate) are
    the blend's, and `sums` (field, lead, 7) are the weighted `skill_sums`.
    `widening` is as in `marginals.gaussian`.
    """

    horizon: Horizon
    orders: Array
    dynamic: Array
    turns: Array
    anchors: Array
    stencil: PlaneStencil
    shared: Shared
    weights: Array
    sites: SiteLaws
    error_modes: ErrorModes
    widening: Array
    sums: Array

    def _design(self, starts: Starts) -> Array:
        """The climate's regressors (start, window + lead, column)."""
        design = design_of(
            np.vstack(list(starts.terms)), np.vstack(list(starts.angles)), self.orders
        )
        return design.reshape(len(starts.steps), -1, design.shape[1])

    def departures(self, values: Array, starts: Starts) -> Array:
        """Each site's latest anomaly (start, site) in its usual sizes; NaN if it has none."""
        design, climate = self._design(starts), self.sites.local.baseline.climate
        latest = np.full(values[:, 0].shape, np.nan)
        for step in reversed(range(values.shape[1])):
            if not (lacking := np.isnan(latest)).any():
                break
            latest = np.where(lacking, values[:, step] - design[:, step] @ climate.T, latest)
        return ratio(np.abs(latest), np.sqrt(self.sites.spread.climate), np.nan)

    def forecast(self, values: Array, starts: Starts) -> tuple[Array, Array, Array]:
        """The mean, its error's variance and the climate, as (start, lead, site).

        `values` is (start, window, site), with NaN for gaps. Each start is a segment of its own, so
        that it meets nothing but its window.
        """
        (count, window), design = starts.steps.shape, self._design(starts)
        angles, turns = starts.angles[:, :window, self.dynamic], self.turns[self.dynamic]
        steps = PhasedSteps(Timeline(*np.nonzero(starts.steps)), angles[starts.steps], turns)
        values, last = values[starts.steps].T, np.flatnonzero(steps.timeline.node == window - 1)
        known = design[:, :window][starts.steps]
        record = AnchorRecord(steps, known, values[self.anchors], starts.drivers[starts.steps].T)
        run = SystemRun(self.shared, record, self.horizon, smooth=True)
        scores = blended_scores(self.weights, run.score_forecasts(last))
        knots = target_knots(angles[:, -1], turns, self.horizon.lead)
        mean, variance, climate = np.empty((3, count, self.horizon.lead, len(values)))
        for rows in tiles(len(values), max(len(steps), count * self.horizon.lead), self.horizon):
            tile, own = SiteTile(values[rows], cut(self.stencil, rows)), cut(self.sites, rows)
            baseline = own.local.baseline
            maps = run.maps(tile.values, baseline)
            anomalies = Candidates.at(last, run, tile, own.local, maps).blended(
                self.weights, scores
            )
            unknown = run.unknown_variance(maps, baseline.patterns, last)
            climate[..., rows] = design[:, window:] @ baseline.climate.T
            mean[..., rows] = climate[..., rows] + anomalies.T
            variance[..., rows] = own.spread.variance(unknown, knots).T
        return mean, variance, climate


_TILE = 2**19  # entries in the largest array of a tile


def tiles(sites: int, steps: int, horizon: Horizon) -> list[slice]:
    """Runs of sites that are worked on at once."""
    return windows(split(sites, _TILE // (steps * max(horizon.lead, horizon.window))))
