"""The parts of a forecaster, against dense or sampled answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_lyapunov

from scieof_xr._core.timeline import Timeline
from scieof_xr._methods.forecast.anchors import SiteGeometry, build_stencil, spread_sites
from scieof_xr._methods.forecast.blend import blend_weights
from scieof_xr._methods.forecast.cycles import settled
from scieof_xr._methods.forecast.dynamics import fit_dynamics, run_dynamics
from scieof_xr._methods.forecast.marginals import gaussian
from scieof_xr._methods.forecast.modes import ScorePatterns, Tracker
from scieof_xr._methods.forecast.steps import PhasedSteps, held_out
from scieof_xr._prepare.links import Link
from tests.series import unbroken


def plain_steps(timeline):
    return PhasedSteps(timeline, np.empty((timeline.size, 0)), np.empty(0))


def conditional_mean(covariance, values):
    seen = ~np.isnan(values)
    return covariance[:, seen] @ np.linalg.solve(covariance[np.ix_(seen, seen)], values[seen])


@given(st.integers(0, 1000), st.integers(1, 3), st.integers(1, 4))
def test_no_held_out_start_or_target_is_trained_on_in_any_member(seed, members, lead):
    there = np.random.default_rng(seed).random((members, 90)) > 0.1
    line = Timeline(*np.nonzero(there))
    splits = held_out(plain_steps(line), 2, lead)
    for split in splits:
        dates = line.node[split.starts, None] + np.arange(lead + 1)
        reached = dates[there[line.segment[split.starts, None], dates % 90] & (dates < 90)]
        assert not np.isin(line.node[split.training], reached).any()
    starts = np.concatenate([split.starts for split in splits])
    assert np.unique(starts).size == starts.size > line.size / 2


@given(st.integers(0, 1000))
def test_gaps_in_a_red_series_get_their_conditional_mean(seed):
    rng, step = np.random.default_rng(seed), np.arange(12)
    values = np.where((rng.random(12) > 0.5) | (step == 3), rng.normal(size=12), np.nan)
    covariance = 0.7 ** np.abs(step - step[:, None])
    patterns = ScorePatterns(np.empty((1, 0)), np.ones(1), np.array([0.7]))
    filtered, smoothed = (
        patterns.fill(values[None], np.empty((12, 0)), step - 1, smooth)[0][0]
        for smooth in (False, True)
    )
    np.testing.assert_allclose(smoothed, conditional_mean(covariance, values), atol=1e-12)
    for last in range(3, 12):
        known = np.where(step <= last, values, np.nan)
        assert filtered[last] == pytest.approx(conditional_mean(covariance, known)[last])


def test_blank_maps_get_the_conditional_mean_of_their_scores():
    A, innovation = np.array([[0.6, -0.5], [0.3, 0.8]]), np.array([1.0, 0.5])
    still = solve_discrete_lyapunov(A, np.diag(innovation))
    lagged = [np.linalg.matrix_power(A, k) @ still for k in range(6)]
    blocks = [[lagged[i - j] if i >= j else lagged[j - i].T for j in range(6)] for i in range(6)]
    values = np.random.default_rng(0).normal(size=(6, 2))
    values[[2, 3, 5]] = np.nan
    tracker = Tracker(np.ones(2), np.eye(2), still.diagonal(), A, innovation, 1e-9)
    found = tracker.track(values.T, np.arange(6) - 1, smooth=True)[0]
    np.testing.assert_allclose(found.ravel(), conditional_mean(np.block(blocks), values.ravel()))


def test_an_unstable_autoregression_stays_in_bounds():
    state, every = 1.1 ** np.arange(60)[:, None] * np.ones(2), np.ones(60, bool)
    state += np.random.default_rng(0).normal(size=(60, 2))
    dynamics = fit_dynamics(state, 2, plain_steps(unbroken(60)), every, 1, 200)
    found = run_dynamics(dynamics, state[None, -1:], np.empty((1, 0)), np.empty(0))
    assert np.abs(found).max() < 2 * state.max()


def test_a_season_that_only_the_held_out_block_has_is_not_fitted_again():
    step = np.arange(24)
    design = np.hstack([step[:, None] % 12 == np.arange(12)]).astype(float)
    np.testing.assert_array_equal(settled(design, step >= 3), np.eye(12))
    np.testing.assert_allclose(
        settled(design[:12], step[:12] >= 3), np.diag(step[:12] >= 3), atol=1e-12
    )


def test_stencils_give_the_slopes_of_a_plane_from_few_anchors():
    points = np.random.default_rng(0).uniform(size=(600, 3)) * [1, 1, 0]
    geometry = SiteGeometry(points, np.zeros(600, bool), np.zeros(600, int))
    anchors, stands = spread_sites(geometry, 200)
    assert (anchors.size, stands.sum()) == (200, 600)
    stencil = build_stencil(geometry, anchors)
    planes = stencil.operator @ (points[anchors[stencil.used]] @ [2, -1, 0] + 7)
    _, east, north = planes.reshape(-1, 3).T
    np.testing.assert_allclose(east / north, -2, rtol=0.15)
    assert (east > 0).all()


@pytest.mark.parametrize(
    "link",
    [
        Link("power", 1.0),
        Link("power", 3.0),
        Link("bounds", low=0.0, high=4.0),
        Link("bounds", high=4.0),
    ],
)
def test_a_censored_distribution_has_the_forecast_as_its_mean(link):
    mean = np.array([[0.1, 0.5, 2.0, 3.0, 3.9]])
    centre, std = gaussian(link, mean, np.full((1, 5), 0.3), np.full((1, 5), 0.5), np.ones(1))
    found, variance = link.moments(centre, std**2)
    np.testing.assert_allclose(found, mean, rtol=1e-3)
    assert variance[0, 1] == pytest.approx(0.3, rel=1e-2)  # where the forecast is the climate


@pytest.mark.parametrize(
    ("slopes", "weight"), [([0.4, 0.5, 0.5, 0.5, 0.6], 0.5), ([-0.5, 0.1, 0.7, 0.9, 1.3], 0.0)]
)
def test_the_blend_leaves_persistence_only_if_the_blocks_agree(slopes, weight):
    """The truth is a candidate times each block's slope, plus noise. The mean slope is 0.5."""
    rows = np.zeros((5, 10, 2))
    rows[:, 0, 0], rows[:, -1, 0], rows[:, -1, 1] = 1, slopes, 1
    found = blend_weights((rows @ rows.transpose(0, 2, 1))[:, None])
    assert found[-1, 0, 0] == pytest.approx(weight, abs=0.01)
    if not weight:
        np.testing.assert_array_equal(found[:, 0], [[0, 0, 0, 0, 0, 1, 0, 0, 1]] * 6)
