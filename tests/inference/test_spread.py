import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scieof_xr._inference.cycles import scales_of_series
from scieof_xr._inference.scales import scales_in_time
from scieof_xr._inference.site_fits import Regressors, fit_sites
from scieof_xr._inference.site_tests import RelationTest
from scieof_xr._inference.spread import periodic_spread
from tests.inference.test_significance import first_p, inner, red


def winters(times, period=12):
    return np.where(times % period < period / 4, 4.0, 1.0)[:, None]


@pytest.mark.parametrize("units", [1e-20, 1.0, 1e20])
def test_the_spread_follows_the_hour_and_the_season_at_once(units):
    rng = np.random.default_rng(0)
    times = rng.permutation(8 * 365 * 5)[:10_000] / 8
    truth = np.exp(0.5 * np.cos(2 * np.pi * times) + 0.7 * np.sin(2 * np.pi * times / 365))
    found = periodic_spread(times, units * truth * rng.normal(size=times.size), (1, 365))
    np.testing.assert_allclose(found, truth / np.sqrt(np.mean(truth**2)), rtol=0.15)


def test_one_year_of_a_random_walk_has_no_seasons_in_its_variance():
    walk = red(np.random.default_rng(0), 1, 365)
    assert np.ptp(periodic_spread(np.arange(365.0), walk - walk.mean(), [365])) < 0.3


@given(st.integers(0, 999), st.sampled_from(["even", "uneven", "members"]))
def test_dividing_by_the_spread_keeps_the_inner_product(seed, kind):
    rng = np.random.default_rng(seed)
    times = {"even": np.arange(150), "members": np.arange(150) % 60}.get(kind)
    times = rng.permutation(240)[:150] if times is None else times
    x, u = winters(times) * rng.normal(size=(2, 150, 1)) + 9 * np.sin(times * np.pi / 6)[:, None]
    u -= u.mean()
    scales = scales_of_series(scales_in_time(times * 1.0), x[:, 0], [12])
    assert scales.spread is not None
    plain = type(scales)(**vars(scales) | {"gain": 1.0})
    assert inner(plain, x + 7, u) == pytest.approx(np.sum(x * u))


@pytest.mark.parametrize(
    ("steps", "period", "memory", "summer"),
    [(240, 12, 0.0, 1), (120, 12, 0.9, 1), (365, 365, 0.5, 1), (240, 12, 0.0, 0)],
)
def test_both_tests_keep_their_level_when_winters_vary_more(steps, period, memory, summer):
    rng, t, found = np.random.default_rng(0), np.arange(float(steps)), []
    spread = np.where(winters(t, period) > 1, 4, summer)
    for _ in range(25):
        x, Y = np.split(spread * red(rng, memory, steps, 41), [1], axis=1)
        regressors = Regressors.of(x, x[:, :0], t, (period,))
        mapped = RelationTest(regressors).p_values(fit_sites(Y, regressors))[:, 0]
        drawn = first_p(scales_of_series(scales_in_time(t), x[:, 0], [period]), x, Y)
        np.testing.assert_allclose(mapped[drawn < 0.1], drawn[drawn < 0.1], atol=0.03)
        found.append(mapped)
    assert 0.025 < np.mean(np.array(found) <= 0.05) < 0.075


def test_a_white_series_keeps_the_level_against_sites_of_a_few_broad_scales():
    rng, t = np.random.default_rng(0), np.arange(200.0)
    x, Y = rng.normal(size=(200, 20)), red(rng, 1, 200, 200)
    regressors = Regressors.of(x, x[:, :0], t)
    mapped = RelationTest(regressors).p_values(fit_sites(Y, regressors))
    drawn = np.transpose([first_p(scales_in_time(t), x[:, [k]], Y) for k in range(20)])
    assert np.mean(mapped <= 0.05) == pytest.approx(np.mean(drawn <= 0.05), rel=0.15)
