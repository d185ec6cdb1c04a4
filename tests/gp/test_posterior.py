"""The estimator and the posterior, on fields whose covariance is known."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

from scieof_xr._gp.conditioner import Conditioner
from scieof_xr._gp.filling import complete
from scieof_xr._gp.lattice import Lattice
from scieof_xr._gp.law import law_of_complete, learn
from scieof_xr._gp.posterior import Conditioned
from scieof_xr._gp.prior import Readings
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


@pytest.fixture(params=["dense", "sparse"])
def either(request, monkeypatch):
    """Runs a test with a full covariance matrix, and with regressions on neighbours."""
    if request.param == "sparse":
        monkeypatch.setattr("scieof_xr._gp.law._DENSE_SITES", 0)


def readings(Z, side=None, error=None):
    return Readings(
        Z.T, Lattice.of(np.arange(len(Z), dtype=float)), np.ones((len(Z), 1)), side, error
    )


def infer(Z, points, side=None, covariates=(), error=None):
    return learn(readings(Z, side, error), points, (), [f.T for f in covariates])


def variance_of(found):
    return found.with_moments().variance()


@pytest.mark.parametrize("steps", [10, 100, 500])
def test_the_estimated_law_is_close_to_the_true_one(steps, either):
    Z, points, time, space = known(steps=steps)
    law = law_of_complete(readings(Z), points, (), [])
    Q, scale = law.prior.conditioner(readings(Z)).Q, law.scale[0]
    fresh = np.stack([known(steps=steps, seed=seed)[0].T[law.sites] for seed in range(1, 9)], 1)
    fresh = np.pad((fresh - law.centre[0]) / scale, ((law.prior.rank, 0), (0, 0), (0, 0)))
    squares = np.vdot(fresh, Q @ fresh.astype("f4")) / fresh.size
    volume = (np.linalg.slogdet(time)[1] / steps + np.linalg.slogdet(space)[1] / len(space)) / 2
    divergence = (squares - 1) / 2 - np.log(Q.weights / scale**2).mean() / 2 - volume
    assert 0.85 < squares < 1.2
    assert divergence < (0.15 if steps < 100 else 0.07)  # nats for each entry


def test_a_long_record_learns_a_coast_that_distances_do_not_show(either):
    (land, points, *_), sea = known(steps=300), known(steps=300, seed=1)[0]
    Z, gaps = np.where(points[:, 0] < 3, land, sea), clouds(300, 7, (0, 0, 0), 0.1)
    found, plain = (
        infer(np.where(gaps, np.nan, field), points).mean - field for field in (Z, land)
    )
    assert rms(found[gaps]) < 1.35 * rms(plain[gaps])


@pytest.mark.parametrize("widths", [(0, 0, 0), (0.7, 2, 2), (4, 1.5, 1.5)])
def test_the_mean_and_the_variance_are_nearly_those_of_the_true_covariance(widths, either):
    Z, points, time, space = known()
    gaps = clouds(60, 7, widths)
    Q, g = np.kron(np.linalg.inv(time), np.linalg.inv(space)), gaps.ravel()
    covariance = np.linalg.inv(Q[g][:, g])
    best = -covariance @ Q[g][:, ~g] @ Z[~gaps]
    found = infer(np.where(gaps, np.nan, 280 + 3 * Z), points)
    assert rms((found.mean[gaps] - 280) / 3 - Z[gaps]) < 1.2 * rms(best - Z[gaps])
    ratio = np.log(variance_of(found)[gaps] / 9 / np.diag(covariance))
    assert abs(ratio.mean() - 0.1) < 0.25
    assert ratio.std() < 0.35
    assert not variance_of(found)[~gaps].any()
    # Errors in a cloud go together, so their sum varies more than if they were independent.
    sums = (found.with_moments().errors(np.random.default_rng(0), 60) / 3).sum(axis=2)
    steps = np.nonzero(gaps)[0]
    assert 0.7 < sums.var(axis=0).sum() / covariance[steps[:, None] == steps].sum() < 1.7


def test_the_variance_of_few_draws_is_steadied(either):
    Z, points, *_ = known(size=9, steps=200)
    gaps = clouds(200, 9, (0.7, 1, 1))
    found = infer(np.where(gaps, np.nan, Z), points).with_moments()
    squares = np.mean(found.errors(np.random.default_rng(1), 100) ** 2, axis=0)
    ratio = found.variance()[gaps] / squares[gaps]
    assert abs(np.log(ratio).mean()) < 0.05
    assert np.log(ratio).std() < 0.3  # 16 draws alone scatter by 0.39 about 100


def test_a_noisy_site_gets_a_wider_error_bar_and_no_other_does(either):
    Z, points, *_ = known(steps=200)
    Z[:, 24] += np.random.default_rng(1).normal(size=200)
    gaps = clouds(200, 7, (0, 0, 0), 0.2)
    variance = np.sum(variance_of(infer(np.where(gaps, np.nan, Z), points)), axis=0) / gaps.sum(0)
    assert 0.5 < variance[24] < 1.5
    assert np.delete(variance, 24).max() < 0.1


def test_a_daily_cycle_is_carried_through_a_day_without_data(either):
    Z, points, *_ = known(steps=240)
    Z = 0.2 * Z + np.sin(np.arange(240)[:, None] * np.pi / 4) * (1 + 0.1 * points[:, 0])
    gaps = np.broadcast_to((np.arange(240) // 8 % 7 == 3)[:, None], Z.shape)
    assert rms((infer(np.where(gaps, np.nan, Z), points).mean - Z)[gaps]) < 0.35


def test_a_covariate_that_is_known_in_the_gaps_is_used(either):
    Z, points, *_ = known()
    F, gaps = np.random.default_rng(1).normal(size=(2, *Z.shape)), clouds(60, 7, (0.7, 2, 2))
    plain = infer(np.where(gaps, np.nan, Z), points).mean - Z
    Z = Z + 2 * F[0] - F[1]
    found = infer(np.where(gaps, np.nan, Z), points, covariates=list(F)).mean - Z
    assert rms(found[gaps]) < 1.2 * rms(plain[gaps])


@pytest.mark.parametrize("side", [-1, 1])
def test_the_depth_beyond_a_limit_is_recovered(side):
    Z, points, *_ = known(steps=200, memory=0.3, nugget=0.3)
    beyond = side * Z > 0
    found = infer(np.where(beyond, 0, Z), points, side * beyond.T)
    assert (side * found.mean[beyond] >= 0).all()
    assert abs(found.mean[beyond].mean() / Z[beyond].mean() - 1) < 0.25
    assert rms((found.mean - Z)[beyond]) < 0.6 * rms(Z[beyond])


def test_anomalies_leave_a_long_outage_as_uncertain_as_raw_values_do():
    Z, points, *_ = known(memory=0.95)
    gaps = (np.arange(60) >= 20)[:, None] & (points.max(axis=1) < 4)
    anomalies = Z - Z.mean(axis=0)
    raw, centred = (variance_of(infer(np.where(gaps, np.nan, z), points)) for z in (Z, anomalies))
    assert 0.6 < centred.sum() / raw.sum() < 1.4


def test_rough_modes_in_slight_noise_are_filled_to_the_noise(either):
    rng, gaps = np.random.default_rng(0), clouds(100, 12, (6, 2, 2))
    points = np.mgrid[:12, :12].reshape(2, -1).T.astype(float)
    Z = rng.normal(size=(100, 2)) @ rng.normal(size=(2, 144)) + 0.01 * rng.normal(size=gaps.shape)
    assert rms((infer(np.where(gaps, np.nan, Z), points).mean - Z)[gaps]) < 0.015


def test_a_tenth_of_the_values_fill_nearly_as_by_the_true_covariance(either):
    Z, points, time, space = known(steps=120)
    seen = np.random.default_rng(2).random(Z.shape) < 0.1
    (t, s), found = np.nonzero(seen), infer(np.where(seen, Z, np.nan), points)
    weights = np.linalg.solve(time[t][:, t] * space[s][:, s], Z[seen])
    best = (time[:, t] * weights) @ space[s]
    assert rms((found.mean - Z)[~seen]) < 1.15 * rms((best - Z)[~seen])
    assert (
        0.8 < np.mean(abs(found.mean - Z)[~seen] < 1.645 * variance_of(found)[~seen] ** 0.5) < 0.97
    )


def test_a_short_record_takes_its_trend_from_its_neighbours(either):
    Z, points, *_ = known(steps=150, nugget=0.1)
    t = np.linspace(-1, 1, 150)
    Z = Z + np.outer(t, 3 + 0.2 * points[:, 0]) + np.random.default_rng(0).normal(size=49)
    gaps = (t > -0.75)[:, None] & (np.arange(49) % 6 == 3)
    filled = complete(np.where(gaps, np.nan, Z), np.arange(150.0), points, t[:, None])
    assert rms((filled - Z)[gaps]) < 0.6  # each site's own line misses by over 5


def test_segments_know_nothing_of_each_other(either):
    Z, points, *_ = known(steps=120, memory=0.95)
    times, segments, Z = np.tile(np.arange(12.0), 10), np.arange(120) // 12, Z.copy()
    Z = Z.reshape(10, 12, -1)[[3, 7, 0, 9, 5, 1, 8, 4, 6, 2]].reshape(120, -1)
    holed = np.where((times == 11)[:, None] & (segments % 2 == 0)[:, None], np.nan, Z)
    apart = complete(holed, times, points, segments=segments)
    assert rms(apart - Z) < 0.6 * rms(complete(holed, np.arange(120.0), points) - Z)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_units_and_the_order_of_the_sites_change_nothing(unit, either):
    Z, points, *_ = known()
    Z, order = (
        np.where(clouds(60, 7, (1, 1, 1)), np.nan, Z),
        np.random.default_rng(0).permutation(49),
    )
    plain, other = infer(Z, points), infer(unit * Z[:, order], points[order])
    np.testing.assert_allclose(other.mean / unit, plain.mean[:, order], atol=2e-3)
    np.testing.assert_allclose(variance_of(other) / unit**2, variance_of(plain)[:, order], 0.02)


def test_readings_with_errors_are_smoothed_nearly_as_by_the_true_covariance(either):
    Z, points, time, space = known()
    noisy = Z + 0.5 * np.random.default_rng(1).normal(size=Z.shape)
    (a, A), (b, B) = np.linalg.eigh(time), np.linalg.eigh(space)
    best = A @ (A.T @ noisy @ B * (1 - 0.25 / (np.outer(a, b) + 0.25))) @ B.T
    found = infer(noisy, points, error=np.full(Z.T.shape, 0.5))
    assert rms(found.mean - Z) < 1.15 * rms(best - Z)
    assert 0.75 < rms((found.mean - Z) / variance_of(found) ** 0.5) < 1.3


def test_a_value_left_out_is_predicted_as_if_it_were_a_gap(either):
    Z, points, *_ = known(nugget=0.2)
    found = infer(np.where(clouds(60, 7, (0, 0, 0), 0.15), np.nan, Z), points)
    moments, solved = found.conditioned.moments(400), found.conditioned
    for site, node in np.argwhere(moments.precision > 0)[::400]:
        values = solved.readings.values.copy()
        values[site, node] = np.nan
        without = Conditioned.of(solved.prior, readings(values.T), np.zeros((49, 1)), None)
        change = (solved.mean - without.mean)[solved.prior.rank + site, 0, node]
        expected = moments.residuals[site, node] / moments.precision[site, node]
        assert abs(change - expected) < 0.15 * moments.precision[site, node] ** -0.5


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
    monkeypatch.setattr("scieof_xr._gp.law._DENSE_SITES", 0)
    Z = np.where(clouds(200, 7, (4, 1.5, 1.5)), np.nan, Z)
    alone = infer(Z, points)
    mean, variance = alone.mean, variance_of(alone)
    monkeypatch.setattr("scieof_xr._core.threads._PART", 64)
    monkeypatch.setattr("scieof_xr._core.threads.cores", lambda: cores)
    shared = infer(Z, points)
    np.testing.assert_allclose(shared.mean, mean, atol=1e-4)
    np.testing.assert_allclose(variance_of(shared), variance, rtol=1e-3)


def test_draws_are_solved_far_enough_for_the_mean_over_a_hole(monkeypatch):
    Z, points, *_ = known(size=24, steps=40, reach=8, memory=0.95, nugget=1e-4)
    found, solve = (
        infer(np.where(clouds(40, 24, (3, 4, 4), 0.4), np.nan, Z), points),
        Conditioner.__call__,
    )
    usual = found.errors(np.random.default_rng(0), 8).sum(axis=2)
    monkeypatch.setattr(
        Conditioner, "__call__", lambda own, x, force, _: solve(own, x, force, 1e-4)
    )
    exact = found.errors(np.random.default_rng(0), 8).sum(axis=2)
    assert 0.93 < rms(usual) / rms(exact) < 1.01
