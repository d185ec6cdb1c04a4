"""The automatic rank, on fields whose modes are unevenly spread over time."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import scieof_xr as sx
from scieof_xr._core import rank as ranks
from scieof_xr._fitting import sampling
from tests.fields import rms


def two_modes(activity, sites=80, noise=0.1, seed=0):
    """A steady mode, and one whose size at each step is `activity`."""
    rng, steps = np.random.default_rng(seed), len(activity)
    x, y = rng.uniform(-1, 1, (2, sites))
    scores = np.c_[rng.normal(size=steps), activity * rng.choice([-1, 1], steps)]
    values = scores @ [x, y] + noise * rng.normal(size=(steps, sites))
    coords = {"time": np.arange(steps), "x": ("site", x), "y": ("site", y)}
    return xr.DataArray(values, coords, ("time", "site"), "z")


def automatic(z):
    return z.scieof.eof(n_modes="auto").scores.sizes["mode"]


@pytest.mark.parametrize("period", [2, 4, 8, 12, 100, 400])
@pytest.mark.parametrize("seed", range(3))
def test_a_mode_at_one_phase_of_any_cycle_counts_once(period, seed):
    assert automatic(two_modes(8.0 * (np.arange(400) % period == seed % 2), seed=seed)) == 2


@pytest.mark.parametrize(("sites", "steps"), [(1500, 80), (100, 400)])
def test_a_noisy_hour_is_not_a_mode(sites, steps):
    noise = np.where(np.arange(steps) % 4, 0.1, 0.4)[:, None]
    assert automatic(two_modes(np.ones(steps), sites, noise)) == 2


@pytest.mark.parametrize("method", ["fit", "eof"])
@pytest.mark.parametrize("size", [3, 100])
def test_an_event_between_the_sampled_runs_is_kept(monkeypatch, method, size):
    monkeypatch.setattr(sampling, "_MOST_STEPS", 64)
    unsampled = np.delete(np.arange(600), sampling.spread_runs(600, 64))
    z = two_modes(size * np.isin(np.arange(600), unsampled[200:215]), sites=50)
    model = getattr(z.scieof, method)(n_modes="auto")
    assert model.scores.sizes["mode"] <= 3
    assert rms(model.predict(z) - z) < 0.105


@pytest.mark.parametrize("month", [0, 5, 10])
def test_a_mode_of_one_month_a_year_is_kept_by_a_fit_that_samples_the_steps(monkeypatch, month):
    monkeypatch.setattr(sampling, "_MOST_STEPS", 128)
    z = two_modes(10.0 * (np.arange(1440) // 30 % 12 == month), sites=40)
    model = z.scieof.fit(temporal_basis=sx.Identity(), center="site")
    assert model.scores.sizes["mode"] == 2
    assert rms(model.predict(z) - z) < 0.105


@pytest.mark.parametrize("method", ["fit", "eof"])
def test_a_gap_does_not_change_the_rank_of_a_mode_at_one_hour(method):
    z = two_modes(5.0 * (np.arange(120) % 4 == 1), sites=40)
    z[61, 3] = np.nan
    options = {"center": "site"} if method == "fit" else {}
    assert getattr(z.scieof, method)(n_modes="auto", **options).scores.sizes["mode"] == 2


@pytest.mark.parametrize("years", [3, 6, 8, 15, 16, 32, 48])
def test_the_sampled_runs_meet_every_season(years):
    steps = sampling.spread_runs(365 * years, 512)
    assert np.bincount(steps % 365 * 4 // 365, minlength=4).min() >= 32


@given(st.integers(1, 50_000), st.integers(512, 4096))
def test_the_sample_is_distinct_steps_in_long_runs(length, budget):
    steps = sampling.spread_runs(length, budget)
    assert min(length, 0.9 * budget) <= steps.size <= budget
    assert 0 <= steps[0] <= steps[-1] < length
    assert (np.diff(steps) > 0).all()
    assert min(map(len, np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1))) >= min(length, 32)


@pytest.mark.parametrize("gaps", [1, 60])
@pytest.mark.parametrize("n_modes", [{}, {"n_modes": "auto"}])
def test_a_few_gaps_do_not_cut_the_rank_of_a_small_network(gaps, n_modes):
    rng = np.random.default_rng(3)
    values = rng.normal(size=(300, 5)) @ rng.normal(size=(5, 11))
    values += 0.05 * rng.normal(size=values.shape)
    values.flat[rng.choice(values.size, gaps, replace=False)] = np.nan
    z = xr.DataArray(values, {"time": np.arange(300)}, ("time", "site"), "z")
    assert z.scieof.eof(**n_modes).explained_variance_ratio.sum() > 0.99


def test_the_rank_that_gaps_allow_falls_gradually():
    allowed = [ranks.identifiable_rank((40, 60), 2400 - gaps, gaps) for gaps in range(2400)]
    assert allowed[0] == 40
    assert allowed[1200] == 4  # 384 parameters for 1,200 entries
    assert set(np.diff(allowed)) == {0, -1}


def test_step_errors_equal_regressions_that_leave_each_step_out():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(9, 30))
    Z -= Z.mean(axis=1, keepdims=True)
    sample = ranks.Subsample(Z, np.ones(Z.shape, bool), [np.array([0])])
    X = np.c_[np.ones(30), np.linalg.svd(Z[1:])[2][:3].T]
    expected = np.zeros(4)
    for k, t in np.ndindex(4, 30):
        beta = np.linalg.lstsq(np.delete(X, t, 0)[:, : k + 1], np.delete(Z[0], t))[0]
        expected[k] += (Z[0, t] - X[t, : k + 1] @ beta) ** 2
    np.testing.assert_allclose(ranks.step_errors(sample, 3)[0], expected)
