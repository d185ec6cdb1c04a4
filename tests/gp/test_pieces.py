"""Kriging, warps, lattices and persistent noise, against plain formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist

from scieof_xr._gp import kriging
from scieof_xr._gp.graph import Graph, batches, coarse_to_fine
from scieof_xr._gp.lattice import Lattice
from scieof_xr._gp.residuals import SPANS, persistence, persistent_noise
from scieof_xr._prepare.links import Link, likeliest_power


@pytest.mark.parametrize("smoothness", [0.5, 1.5])
def test_kriging_weights_are_the_dense_ones(smoothness):
    x, rates = np.random.default_rng(0).normal(size=(23, 3)), np.array([0.5, 2.0, 0.1])
    d = cdist(x * rates**0.5, x * rates**0.5) * np.sqrt(2 * smoothness)
    K = np.exp(-d) * (1 + d * (smoothness > 1)) + 0.2 * np.eye(23)
    kernel = kriging.SpaceKernel(smoothness, rates, 0.2, 1.0, False)
    weights, variance = kernel.weights((x[3:, :2], x[3:, 2:]), (x[:3, :2], x[:3, 2:]))
    expected = np.linalg.solve(K[3:, 3:], K[3:, :3]).T
    np.testing.assert_allclose(weights.toarray(), expected, atol=1e-6)
    np.testing.assert_allclose(variance, np.diag(K[:3, :3] - expected @ K[3:, :3]), atol=1e-6)


@pytest.mark.parametrize("smoothness", [0.5, 1.5])
def test_the_gradient_of_the_held_out_error_is_its_slope(smoothness):
    rng = np.random.default_rng(0)
    x, series = rng.normal(size=(6, 9, 3)), rng.normal(size=(6, 9, 20))

    def loss(logs):
        kernel = kriging.SpaceKernel(smoothness, np.exp(logs[:3]), np.exp(logs[3]), 1.0, False)
        return kriging._loss(kernel, x, series @ series.transpose(0, 2, 1))

    logs = rng.normal(size=4) - 1
    slope = approx_fprime(logs, lambda at: loss(at)[0], 1e-4)
    np.testing.assert_allclose(loss(logs)[1], slope, atol=5e-4)


@given(st.integers(2, 90), st.integers(0, 99))
def test_each_site_leans_on_its_nearest_earlier_ones(count, seed):
    points = np.random.default_rng(seed).normal(size=(count, 2))
    order = coarse_to_fine(points)
    np.testing.assert_array_equal(np.sort(order), np.arange(count))
    graph, distance = Graph.of(points[order]), cdist(points[order], points[order])
    before = graph.index.copy()
    links = (graph.matrix(np.ones(before.shape)) ** 2).toarray()
    np.testing.assert_array_equal(graph.index, before)
    for run in batches(1, count):
        for site in range(run.start, run.stop):
            *earlier, own = np.flatnonzero(links[site])
            assert max(earlier) < run.start <= own == site
            nearest = np.sort(distance[site, : run.start])[:12]
            np.testing.assert_allclose(np.sort(distance[site, earlier]), nearest, rtol=0.01)


def test_missing_steps_become_nodes_and_a_long_break_is_shortened():
    times = np.r_[0:10, 12:20, 5000:5010].astype(float)
    lattice = Lattice.of(times)
    np.testing.assert_array_equal(lattice.nodes[:18], times[:18])
    assert lattice.times.size < 3 * times.size
    wanted = np.array([3, 3.5, 10, 11.05, 2000, 5001])
    np.testing.assert_array_equal(lattice.locate(wanted), [3, -1, 10, 11, -1, lattice.nodes[19]])
    months = np.cumsum([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31] * 3).astype(float)
    np.testing.assert_array_equal(Lattice.of(months).nodes, np.arange(36))


@pytest.mark.parametrize("power", [None, 1.0, 2.5])
@pytest.mark.parametrize(("mean", "std"), [(-1.0, 0.7), (0.3, 1.0), (3.0, 0.01)])
def test_the_moments_of_a_warped_normal_are_the_integrals(power, mean, std):
    link = Link("logarithm") if power is None else Link("power", power)
    z = mean + std * np.linspace(-9, 11, 200001)
    mass, y = stats.norm.pdf(z, mean, std), np.exp(z) if power is None else z.clip(0) ** power
    first = np.average(y, weights=mass)
    expected = [first, np.average((y - first) ** 2, weights=mass)]
    np.testing.assert_allclose(link.moments(np.array(mean), np.array(std**2)), expected, 1e-3)


@pytest.mark.parametrize("power", [1.0, 2.0, 3.0])
@pytest.mark.parametrize("mean", [-0.5, 2.0])
def test_the_power_is_recovered(power, mean):
    values = 7 * np.random.default_rng(0).normal(mean, size=20000).clip(0) ** power
    assert likeliest_power(values) == power


def test_persistent_noise_has_its_shares_and_any_part_can_be_drawn_alone():
    shares, steps = np.array([0.5, 0, 0.3, 0, 0, 0.2]), np.arange(400.0)
    clock = np.column_stack([steps, steps])
    noise = persistent_noise(np.tile(shares, (300, 1)), clock, (1,), 1)[0]
    assert abs(noise.std() - 1) < 0.03
    for lag in (1, 8, 40):
        expected = shares @ np.maximum(1 - lag / SPANS, 0)
        assert abs(np.mean(noise[lag:] * noise[:-lag]) - expected) < 0.04
    np.testing.assert_allclose(np.cumsum(persistence(noise, steps))[:4], [0.5, 0.5, 0.8, 0.8], 0.1)
    part = persistent_noise(np.tile(shares, (300, 1)), clock[37:90], (1,), 1)[0]
    np.testing.assert_array_equal(part, noise[37:90])


@pytest.mark.parametrize("real", [0.0, 0.5, 1.0])
def test_kriging_trusts_the_modes_as_far_as_held_out_sites_bear_them_out(real):
    rng = np.random.default_rng(0)
    points, none = rng.uniform(size=(60, 2)), np.empty((60, 0))
    modes = 0.3 * rng.normal(size=(60, 200))
    field = np.cos(3 * points[:, :1] + rng.uniform(0, 6, 200)) + 0.5 * rng.normal(size=modes.shape)
    left = field + (real - 1) * modes
    folds = [kriging.Fold(np.arange(k, 60, 10), modes, left) for k in range(10)]
    seen = np.ones(left.shape, bool)
    kernel, _, errors = kriging.tune_on_folds(points, none, folds, seen, np.empty(0), False)
    assert kernel.trust == pytest.approx(real, abs=0.06)
    assert 0.25 < np.mean(errors**2) < 0.31
    variance = kernel.level * kernel.weights((points, none), (points, none), leave_out=True)[1]
    assert variance.mean() == pytest.approx(np.mean(errors**2), rel=0.05)


def test_kriging_keeps_a_lapse_rate_where_it_doubts_the_rest_of_the_modes():
    rng = np.random.default_rng(0)
    points, height = rng.uniform(size=(60, 2)), rng.normal(size=(60, 1))
    false = 0.3 * rng.normal(size=(60, 200))
    modes = height * rng.normal(2, size=200) + false
    left = np.cos(3 * points[:, :1] + rng.uniform(0, 6, 200)) - false
    folds = [kriging.Fold(np.arange(k, 60, 10), modes, left) for k in range(10)]
    seen = np.ones(left.shape, bool)
    kernel, _, errors = kriging.tune_on_folds(points, height, folds, seen, np.ones(1), False)
    assert kernel.trust < 0.1
    assert np.mean(errors**2) < 0.03


def test_the_part_linear_in_covariates_is_a_ridge_regression_that_ignores_a_constant():
    R = np.column_stack([[0.0, 0, 200, 200], np.full(4, 7.0)])
    linear = kriging.linear_in(R, 5 + R[:, :1] / 100)
    # Four sites against a ridge of one keep four fifths of the slope.
    np.testing.assert_allclose(linear(np.array([[100.0, 7], [600, 9]])), [[6], [10]])
