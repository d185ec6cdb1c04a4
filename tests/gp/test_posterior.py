"""The estimator and the posterior, on fields whose covariance is known."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

from scieof_xr._gp.conditioner import Conditioner
from scieof_xr._gp.estimator import Estimator
from scieof_xr._gp.graph import Graph, coarse_to_fine
from scieof_xr._gp.posterior import infer
from scieof_xr._gp.start import _bridged, first_guess
from tests.fields import rms


def known(size=7, steps=60, reach=2.5, memory=0.8, nugget=0.02, seed=0):
    """A field (step, site), its points, and its covariances in time and in space."""
    points = np.mgrid[:size, :size].reshape(2, -1).T.astype(float)
    d = cdist(points, points) / reach
    time, space = toeplitz(memory ** np.arange(steps)), (1 + d) * np.exp(-d) + nugget * (d == 0)
    white = np.random.default_rng(seed).normal(size=(steps, size**2))
    return np.linalg.cholesky(time) @ white @ np.linalg.cholesky(space).T, points, time, space


def clouds(steps, size, widths, share=0.3):
    noise = gaussian_filter(np.random.default_rng(1).normal(size=(steps, size, size)), widths)
    return (noise > np.quantile(noise, 1 - share)).reshape(steps, -1)


def estimated(Z, points):
    order = coarse_to_fine(points)
    estimator = Estimator(Graph.of(points[order]), np.ones(len(points)))
    return estimator(Z.T[order].astype("f4"), np.empty((len(points), 0), "f4"), False), order


@pytest.mark.parametrize("steps", [10, 100, 500])
def test_the_estimated_law_is_close_to_the_true_one(steps):
    Z, points, time, space = known(steps=steps)
    Q, order = estimated(Z, points)
    fresh = np.stack([known(steps=steps, seed=seed)[0].T[order] for seed in range(1, 9)], axis=1)
    squares = np.vdot(fresh, Q @ fresh.astype("f4")) / fresh.size
    volume = (np.linalg.slogdet(time)[1] / steps + np.linalg.slogdet(space)[1] / len(space)) / 2
    divergence = (squares - 1) / 2 - np.log(Q.weights).mean() / 2 - volume
    assert 0.85 < squares < 1.2
    assert divergence < (0.15 if steps < 100 else 0.07)  # nats for each entry


def test_a_long_record_learns_a_coast_that_distances_do_not_show():
    (land, points, *_), sea = known(steps=300), known(steps=300, seed=1)[0]
    Z, gaps = np.where(points[:, 0] < 3, land, sea), clouds(300, 7, (0, 0, 0), 0.1)
    found, plain = (
        infer(np.where(gaps, np.nan, field), points).mean - field for field in (Z, land)
    )
    assert rms(found[gaps]) < 1.35 * rms(plain[gaps])


@pytest.mark.parametrize("widths", [(0, 0, 0), (0.7, 2, 2), (4, 1.5, 1.5)])
def test_the_mean_and_the_variance_are_nearly_those_of_the_true_covariance(widths):
    Z, points, time, space = known()
    gaps = clouds(60, 7, widths)
    Q, g = np.kron(np.linalg.inv(time), np.linalg.inv(space)), gaps.ravel()
    covariance = np.linalg.inv(Q[g][:, g])
    best = -covariance @ Q[g][:, ~g] @ Z[~gaps]
    found = infer(np.where(gaps, np.nan, 280 + 3 * Z), points)
    assert rms((found.mean[gaps] - 280) / 3 - Z[gaps]) < 1.2 * rms(best - Z[gaps])
    ratio = np.log(found.spread[0][gaps] / 9 / np.diag(covariance))
    assert abs(ratio.mean() - 0.1) < 0.25
    assert ratio.std() < 0.35
    assert not found.spread[0][~gaps].any()
    # Errors in a cloud go together, so their sum varies more than if they were independent.
    sums = (found.errors(np.random.default_rng(0), 60) / 3).sum(axis=2)
    steps = np.nonzero(gaps)[0]
    assert 0.7 < sums.var(axis=0).sum() / covariance[steps[:, None] == steps].sum() < 1.7


def test_the_variance_of_few_draws_is_steadied():
    Z, points, *_ = known(size=9, steps=200)
    gaps = clouds(200, 9, (0.7, 1, 1))
    found = infer(np.where(gaps, np.nan, Z), points)
    squares = np.mean(found.errors(np.random.default_rng(1), 100) ** 2, axis=0)
    ratio = found.spread[0][gaps] / squares[gaps]
    assert abs(np.log(ratio).mean()) < 0.05
    assert np.log(ratio).std() < 0.3  # 16 draws alone scatter by 0.39 about 100


def test_a_noisy_site_gets_a_wider_error_bar_and_no_other_does():
    Z, points, *_ = known(steps=200)
    Z[:, 24] += np.random.default_rng(1).normal(size=200)
    gaps = clouds(200, 7, (0, 0, 0), 0.2)
    variance = np.sum(infer(np.where(gaps, np.nan, Z), points).spread[0], axis=0) / gaps.sum(0)
    assert 0.5 < variance[24] < 1.5
    assert np.delete(variance, 24).max() < 0.1


def test_a_daily_cycle_is_carried_through_a_day_without_data():
    Z, points, *_ = known(steps=240)
    Z = 0.2 * Z + np.sin(np.arange(240)[:, None] * np.pi / 4) * (1 + 0.1 * points[:, 0])
    gaps = np.broadcast_to((np.arange(240) // 8 % 7 == 3)[:, None], Z.shape)
    assert rms((infer(np.where(gaps, np.nan, Z), points).mean - Z)[gaps]) < 0.35


def test_a_covariate_that_is_known_in_the_gaps_is_used():
    Z, points, *_ = known()
    F, gaps = np.random.default_rng(1).normal(size=(2, *Z.shape)), clouds(60, 7, (0.7, 2, 2))
    plain = infer(np.where(gaps, np.nan, Z), points).mean - Z
    Z = Z + 2 * F[0] - F[1]
    found = infer(np.where(gaps, np.nan, Z), points, covariates=list(F)).mean - Z
    assert rms(found[gaps]) < 1.2 * rms(plain[gaps])


def test_the_depth_under_zeros_is_recovered():
    Z, points, *_ = known(steps=200, memory=0.3, nugget=0.3)
    found, dry = infer(np.maximum(Z, 0), points, Z < 0), Z < 0
    assert (found.mean[dry] <= 0).all()
    assert abs(found.mean[dry].mean() / Z[dry].mean() - 1) < 0.25
    assert rms((found.mean - Z)[dry]) < 0.6 * rms(Z[dry])


def test_anomalies_leave_a_long_outage_as_uncertain_as_raw_values_do():
    Z, points, *_ = known(memory=0.95)
    gaps = (np.arange(60) >= 20)[:, None] & (points.max(axis=1) < 4)
    anomalies = Z - Z.mean(axis=0)
    raw, centred = (infer(np.where(gaps, np.nan, z), points).spread[0] for z in (Z, anomalies))
    assert 0.6 < centred.sum() / raw.sum() < 1.4


def test_modes_start_the_gaps_of_a_rough_field_but_not_of_a_smooth_one():
    Z, points, *_ = known(size=12, reach=6, nugget=0, steps=100)
    rng, gaps = np.random.default_rng(0), clouds(100, 12, (6, 2, 2))
    rough = rng.normal(size=(100, 2)) @ rng.normal(size=(2, 144)) + 0.01 * rng.normal(size=Z.shape)
    guess, rank = first_guess(np.where(gaps, np.nan, rough).T, points)
    assert rank == 2
    assert rms((guess.T - rough)[gaps]) < 0.015
    Z = Z + 5 * rng.normal(size=(100, 1))
    assert first_guess(np.where(gaps, np.nan, Z).T, points)[1] == 0
    assert first_guess(np.where(gaps, np.nan, Z).T, points[:, :0])[1] > 0


def test_the_first_guess_is_the_conditional_mean_of_a_persistent_series():
    Z, _, time, _ = known(size=8, steps=80, reach=0.1, memory=0.9)
    seen = ~clouds(80, 8, (2, 0, 0)).T
    guess = _bridged(Z.T * seen, seen)
    best = [
        time[:, s] @ np.linalg.solve(time[s][:, s], z[s]) for z, s in zip(Z.T, seen, strict=True)
    ]
    assert rms((guess - best)[~seen]) < 0.06


@pytest.mark.parametrize("widths", [(0, 99, 99), (0.5, 12, 12)], ids=["steps", "holes"])
def test_most_of_a_very_smooth_map_is_filled_better_than_by_lines_in_time(widths):
    rng, points = np.random.default_rng(0), np.mgrid[:26, :26].reshape(2, -1).T.astype(float)
    slow, fast = (
        gaussian_filter(rng.normal(size=(150, 26, 26)), w) for w in ((5, 5, 5), (1, 3, 3))
    )
    Z = (slow / slow.std() + 0.2 * fast / fast.std()).reshape(150, -1)
    gaps, steps = clouds(150, 26, widths), np.arange(150)
    gaps = gaps if widths[0] else np.broadcast_to(gaps[:, :1], gaps.shape)
    lines = [np.interp(steps, steps[~g], z[~g]) for z, g in zip(Z.T, gaps.T, strict=True)]
    found = infer(np.where(gaps, np.nan, Z), points).mean
    assert rms((found - Z)[gaps]) < 0.9 * rms((np.transpose(lines) - Z)[gaps])


def test_white_noise_is_not_carried_to_a_missing_step():
    Z, points, *_ = known(size=12, steps=40, memory=0, nugget=5)
    gaps = np.broadcast_to((np.arange(40) % 5 == 2)[:, None], Z.shape)
    assert rms(infer(np.where(gaps, np.nan, Z), points).mean[gaps]) < 0.19 * rms(Z)


@pytest.mark.parametrize("cores", [2, 7])
def test_the_posterior_does_not_depend_on_the_number_of_cores(monkeypatch, cores):
    Z, points, *_ = known(steps=200)
    Z = np.where(clouds(200, 7, (4, 1.5, 1.5)), np.nan, Z)
    alone = infer(Z, points)
    mean, variance = alone.mean, alone.spread[0]
    monkeypatch.setattr("scieof_xr._core.threads._PART", 64)
    monkeypatch.setattr("scieof_xr._core.threads.cores", lambda: cores)
    shared = infer(Z, points)
    np.testing.assert_allclose(shared.mean, mean, atol=1e-4)
    np.testing.assert_allclose(shared.spread[0], variance, rtol=1e-3)


def test_draws_are_solved_far_enough_for_the_mean_over_a_hole(monkeypatch):
    Z, points, *_ = known(size=24, steps=40, reach=8, memory=0.95, nugget=1e-4)
    found, solve = (
        infer(np.where(clouds(40, 24, (3, 4, 4), 0.4), np.nan, Z), points),
        Conditioner.__call__,
    )
    usual = found.errors(np.random.default_rng(0), 8).sum(axis=2)
    monkeypatch.setattr(Conditioner, "__call__", lambda own, x, rng, *_: solve(own, x, rng, 1e-4))
    exact = found.errors(np.random.default_rng(0), 8).sum(axis=2)
    assert 0.93 < rms(usual) / rms(exact) < 1.01
