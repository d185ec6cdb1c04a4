import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from scieof_xr._inference.cycles import with_cycles
from scieof_xr._inference.map_scales import scales_in_space
from scieof_xr._inference.scales import scales_in_time
from scieof_xr._inference.significance import significance
from scieof_xr._inference.site_tests import discoveries, flip_tail


def red(rng, r, *shape):
    return lfilter([1], [1, -r], rng.normal(size=shape), axis=0)


def first_p(scales, X, Y, w=None, omitted=0.0):
    w, lost = np.ones(len(X)) if w is None else w, np.full((X.shape[1], Y.shape[1]), omitted)
    return significance([scales], X, Y, w, np.arange(X.shape[1]), lost).p_value[0]


def inner(scales, x, u):
    return np.sum(scales.split(x).stacked() * scales.dual(u).stacked())


@given(st.integers(0, 999), st.sampled_from(["even", "uneven", "repeated"]))
def test_the_parts_in_time_add_up_to_the_inner_product(seed, kind):
    rng = np.random.default_rng(seed)
    times = {"even": np.arange(60.0), "uneven": rng.uniform(0, 60, 60)}.get(
        kind, np.arange(60) % 25
    )
    times = rng.permutation(times)
    x, u = np.sin(times)[:, None] + 0.1 * rng.normal(size=(2, 60, 1))
    u -= u.mean()
    scales = with_cycles(scales_in_time(times), x, [2 * np.pi])
    assert scales.waves.size
    assert inner(scales, x, u) == pytest.approx(np.sum(x * u))


@pytest.mark.parametrize("sites", [30, 400])
def test_the_parts_in_space_add_up_to_the_inner_product(sites):
    rng = np.random.default_rng(0)
    points, u = rng.uniform(size=(sites, 2)), rng.normal(size=(sites, 1))
    points[1], u = points[0], u - u.mean()
    x = 5 + np.sin(4 * points[:, :1])
    assert inner(next(scales_in_space(points, x)), x, u) == pytest.approx(np.sum(x * u))


def test_a_random_walk_on_uneven_steps_has_uncorrelated_coefficients():
    times = np.sort(np.random.default_rng(0).uniform(1, 50, 30))
    basis = scales_in_time(times).split(np.eye(30)).scales
    covariance = basis @ np.minimum.outer(times, times) @ basis.T
    np.testing.assert_allclose(covariance, np.diag(np.diag(covariance)), atol=1e-9)


def test_a_cycle_at_uneven_steps_takes_nothing_from_a_trend():
    times = np.sort(np.random.default_rng(0).choice(100, 40, replace=False)).astype(float)
    wave, trend, plain = np.sin(np.pi * times / 4)[:, None], times[:, None], scales_in_time(times)
    scales, expected = with_cycles(plain, wave, [8]), plain.split(trend).scales
    by_least_squares = np.linalg.norm(scales.waves.T @ trend)
    for parts in (scales.split(trend + 50 * wave), scales.dual(trend + 50 * wave)):
        assert np.linalg.norm(parts.scales - expected) < by_least_squares / 3


def test_a_cycle_is_found_without_a_calendar_and_noise_has_none():
    rng, times = np.random.default_rng(0), np.arange(300.0)
    wave = np.sin(2 * np.pi * times / 17.3 + 1)[:, None]
    waves = with_cycles(scales_in_time(times), wave + 0.2 * rng.normal(size=(300, 1)), []).waves
    assert np.sum((waves.T @ wave) ** 2) > 0.99 * np.sum(wave**2)
    assert not with_cycles(scales_in_time(times), red(rng, 0.9, 300, 1), [12]).waves.size


def test_the_p_value_is_that_of_all_sign_flips():
    rng, t = np.random.default_rng(3), np.arange(13)
    x, Y = rng.normal(size=(13, 1)), rng.normal(size=(13, 3))
    cosines = np.cos(np.pi * np.outer(t[1:], t + 0.5) / 13)
    terms = (cosines @ x) * (cosines @ Y)
    flipped = np.array(list(itertools.product([-1, 1], repeat=12))) @ terms
    exact = np.mean(abs(flipped) >= abs(terms.sum(axis=0)) - 1e-12, axis=0)
    np.testing.assert_allclose(first_p(scales_in_time(t), x, Y), exact, atol=0.03)


@pytest.mark.parametrize("kind", ["walk", "seasonal", "beside a driver"])
def test_unrelated_series_raise_about_one_false_alarm_in_twenty(kind):
    rng, t, found = np.random.default_rng(0), np.arange(120.0), []
    for _ in range(60):
        Y, X = red(rng, 0.95, 120, 8), red(rng, 1, 120, 1)
        if kind == "seasonal":
            X, Y = (
                np.sin(np.pi * t[:, None] / 6 + rng.uniform(0, 7, A.shape[1])) + 0.05 * A
                for A in (X, Y)
            )
        if kind == "beside a driver":
            driver = red(rng, 1, 120, 1)
            X, Y = np.hstack([X + driver, driver]), Y + driver
        found.append(first_p(with_cycles(scales_in_time(t), X[:, :1], [12]), X, Y))
    assert 0.02 < np.mean(np.array(found) <= 0.05) < 0.08


@pytest.mark.parametrize("cycle", [0.0, 0.3, 3.0])
def test_a_seasonal_series_beside_a_seasonal_driver_does_too(cycle):
    rng, t, found = np.random.default_rng(0), np.arange(120.0), []

    def seasonal(count):
        return np.sin(np.pi * t[:, None] / 6 + rng.uniform(0, 7, count))

    for _ in range(60):
        X, Y = seasonal(2) + 0.3 * rng.normal(size=(120, 2)), red(rng, 0.7, 120, 20)
        Y += cycle * seasonal(20) + X[:, 1:]
        found.append(first_p(with_cycles(scales_in_time(t), X[:, :1], [12]), X, Y))
    assert 0.02 < np.mean(np.array(found) <= 0.05) < 0.08


def test_a_slope_beneath_fine_ripples_counts_as_one_scale():
    rng = np.random.default_rng(0)
    points = rng.uniform(size=(100, 2))
    ripples = np.cos(points @ rng.normal(size=(2, 50)) / 0.05 + rng.uniform(0, 7, 50)).sum(axis=1)
    x = (60 * points[:, 0] + ripples)[:, None]
    power = next(scales_in_space(points, x)).split(x).scales[:, 0] ** 2
    assert power[:2].sum() > 0.85 * power.sum()


def test_unrelated_smooth_maps_do_too():
    rng = np.random.default_rng(0)
    points, w = rng.uniform(size=(80, 2)) ** [1, 2], rng.uniform(0.2, 1, 80)
    distance = np.linalg.norm(points[:, None] - points, axis=2) / 0.3
    root = np.linalg.cholesky((1 + distance) * np.exp(-distance) + 1e-9 * np.eye(80))
    X = root @ rng.normal(size=(80, 60))
    found = [
        first_p(scales, x[:, None], root @ rng.normal(size=(80, 40)), w)
        for x, scales in zip(X.T, scales_in_space(points, X), strict=True)
    ]
    assert 0.02 < np.mean(np.array(found) <= 0.05) < 0.08


def test_a_sine_beside_its_cosine_is_significant_only_where_there_is_a_cycle():
    rng, t = np.random.default_rng(0), np.arange(240.0)
    X, Y = np.column_stack([np.sin(np.pi * t / 4), np.cos(np.pi * t / 4)]), red(rng, 0.7, 240, 200)
    Y[:, 0] += X.sum(axis=1)
    p = first_p(with_cycles(scales_in_time(t), X[:, :1], [8]), X, Y)
    assert p[0] < 0.005
    assert 0.01 < np.mean(p[1:] <= 0.05) < 0.1


@pytest.mark.parametrize(
    ("flipped", "turned", "variance"),
    [
        ([1, 0.2, 0.1], [], 0.01),
        (1 / np.arange(1, 20), [], 0.0),
        ([0.1], [1, 0.3], 0.02),
        ([], [], 4),
    ],
)
def test_the_saddlepoint_tail_agrees_with_simulation(flipped, turned, variance):
    rng, size, chances = np.random.default_rng(0), 100_000, np.array([0.1, 0.05, 0.01])
    sums = rng.choice([-1, 1], (size, len(flipped))) @ flipped + variance**0.5 * rng.normal(
        size=size
    )
    sums += np.cos(rng.uniform(0, 2 * np.pi, (size, len(turned)))) @ turned
    cases = np.tile(flipped, (3, 1)), np.tile(turned, (3, 1)), np.full(3, variance)
    np.testing.assert_allclose(
        flip_tail(np.quantile(abs(sums), 1 - chances), *cases), chances, rtol=0.15
    )


def test_discoveries_follow_the_step_up_rule_and_ignore_gaps():
    p = np.array([0.02, 0.024, np.nan, 0.5, 0.04])  # the limits are 0.0125, 0.025, 0.0375, 0.05
    assert discoveries(p, 0.05).tolist() == [True, True, False, False, False]
