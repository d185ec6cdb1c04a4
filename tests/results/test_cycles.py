"""The law's own cycles, the climate of another period, and error bars that follow a gap's depth."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from scipy.stats import norm

import scieof_xr as sx
from scieof_xr._blocks import blocks
from scieof_xr._gp.check import Predicted, checked
from scieof_xr._gp.hiding import hidden_values
from scieof_xr._gp.lattice import Lattice
from scieof_xr._gp.prior import Readings
from tests.fields import rms


def weather(n=36, T=96, freq="MS", seed=0):
    """Smooth maps of unit variance with some noise, independent from step to step."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(size=(2, n))
    space = 0.9 * np.exp(-cdist(np.c_[x, y], np.c_[x, y])) + 0.1 * np.eye(n)
    coords = {"time": xr.date_range("2001", periods=T, freq=freq)}
    coords |= {"x": ("site", x), "y": ("site", y)}
    values = rng.normal(size=(T, n)) @ np.linalg.cholesky(space).T
    return xr.DataArray(values, coords, ("time", "site"), "z")


def with_cycle(z):
    return (z + (4 + 3 * z.x) * np.cos(np.pi * z.time.dt.month / 6 + 2 * z.y)).rename("z")


def thinned(z, share, seed=1):
    return z.where(np.random.default_rng(seed).random(z.shape) < share)


def missed(model, holed, truth):
    return rms((model.fill(holed) - truth).where(holed.isnull()))


@pytest.fixture(params=["dense", "sparse"])
def either(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr("scieof_xr._gp.law._DENSE_SITES", 0)


def test_a_cycle_that_was_not_removed_costs_the_fills_little(either, tmp_path):
    plain = weather()
    seen = thinned(plain, 0.25).notnull()
    z, best = with_cycle(plain), plain.where(seen)
    model = z.where(seen).scieof.fit(n_modes=2)
    assert missed(model, z.where(seen), z) < 1.12 * missed(best.scieof.fit(n_modes=2), best, plain)
    model.save(tmp_path / "model.nc")
    again = sx.load(tmp_path / "model.nc").fill(z.where(seen))
    xr.testing.assert_allclose(again, model.fill(z.where(seen)))


@pytest.mark.parametrize("slabs", [False, True])
def test_the_cycle_keeps_its_phase_in_another_period(slabs, monkeypatch):
    plain = weather(n=16, T=213)
    z = with_cycle(plain)
    if slabs:
        monkeypatch.setattr(blocks, "_SLAB", 1)
    model, few = thinned(z[53:], 0.9).scieof.fit(center="site", n_modes=2), z[:53].where(z.site < 2)
    assert missed(model, few, z[:53]) < 1.1 * missed(
        plain[53:].scieof.fit(n_modes=2), plain[:53].where(z.site < 2), plain[:53]
    )


def test_noise_in_a_short_climatology_is_not_carried_to_other_years(either):
    """Least squares on three years would add a third to the variance of the errors."""
    z = weather(T=132)
    few, recent = thinned(z[:96], 0.1), z[96:]
    errors = [
        missed(recent.scieof.fit(remove=remove, center="site", n_modes=2), few, z[:96])
        for remove in ("seasonal", None)
    ]
    assert errors[0] < 1.08 * errors[1]


def test_a_period_with_other_levels_is_filled_by_its_own(either):
    z = weather(T=160, freq="D")
    levels = xr.DataArray(np.random.default_rng(5).normal(size=(2, 36)), dims=("period", "site"))
    model = (z[80:] + 3 * levels[0]).rename("z").scieof.fit(center="site", n_modes=2)
    same, other = z[:80] + 3 * levels[0], z[:80] + 3 * levels[0] + levels[1]
    errors = [missed(model, thinned(past, 0.2).rename("z"), past) for past in (same, other)]
    assert errors[1] < 1.3 * errors[0]  # the old levels would double it


def test_the_night_stays_dark():
    z = weather(n=16, T=80, freq="6h")
    z = ((300 + 50 * z) * z.time.dt.hour.isin([6, 12])).rename("z")
    holed = thinned(z, 0.7)
    result = holed.scieof.fit(n_modes=2).predict_distribution(holed, holed)
    assert abs(result["mean"].where(z == 0)).max() < 1e-9
    assert rms((result["mean"] - z).where(holed.isnull() & (z > 0))) < 35


def test_hidden_patches_are_as_wide_as_the_gaps():
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(24, 24, 200)), (3, 3, 6))
    seen = (noise < np.quantile(noise, 0.75)).reshape(-1, 200)
    points = np.indices((24, 24)).reshape(2, -1).T - 11.5
    hidden, distance = hidden_values(seen, points), cdist(points, points)

    def reach(wanted, known):
        pairs = zip(wanted.T, known.T, strict=True)
        return np.concatenate([distance[np.ix_(a, b)].min(axis=1) for a, b in pairs]).mean()

    assert not (hidden & ~seen).any()
    assert 0.75 < reach(hidden, seen & ~hidden) / reach(~seen, seen) < 1.3


def test_sites_that_report_every_third_step_are_imitated_by_full_ones():
    seen = (np.arange(90) % 3 == 0) | (np.arange(100) < 30)[:, None]
    points = np.random.default_rng(0).normal(size=(100, 2))
    left = seen & ~hidden_values(seen, points)
    assert np.sum(~left[:30, np.arange(90) % 3 > 0].any(axis=1)) >= 3


@pytest.mark.parametrize(("level", "slope"), [(1, 0), (1.4, 0), (0.8, 0.15)])
def test_the_check_recovers_a_widening_that_grows_with_the_depth(level, slope):
    rng, hidden = np.random.default_rng(0), np.indices((100, 200)).sum(axis=0) % 2 == 0
    depths, wanted = np.exp(rng.uniform(0, 4, hidden.sum())), np.exp(rng.uniform(2, 4, 500))
    values = rng.normal(size=hidden.shape)
    rest = Readings(
        np.where(hidden, np.nan, values), Lattice.of(np.arange(200.0)), np.ones((200, 1))
    )
    std, truth = np.sqrt(depths), values[hidden]
    mean = truth + level * depths**slope * std * rng.normal(size=std.size)
    predicted = Predicted(hidden, truth, mean, std, depths, wanted)
    found = checked(rest, rng.normal(size=(100, 2)), predicted, np.ones(100))
    true = level * wanted**slope
    np.testing.assert_allclose(np.sqrt(found.factors(wanted)), true, rtol=0.05)
    assert found.coverage == pytest.approx(np.mean(2 * norm.cdf(1.645 / true) - 1), abs=0.03)
    assert found.error == pytest.approx(rms(true * np.sqrt(wanted)), rel=0.1)


def test_a_model_of_gappy_data_gives_error_bars_in_another_period():
    z = weather(n=16, T=200, freq="D")
    model, later = thinned(z[:120], 0.8).scieof.fit(n_modes=2), thinned(z[120:], 0.6)
    result = model.predict_distribution(later, observed=later)
    assert 0.85 < rms(((result["mean"] - z[120:]) / result["std"]).where(later.isnull())) < 1.15
    assert 0.85 < rms(model.leave_one_out(later)["z"]) < 1.15


def test_a_shift_that_a_few_sites_share_reaches_the_others(either):
    z = weather(n=20, T=160)
    model, warm = z[:100].scieof.fit(center="site", n_modes=2), z[100:] + 3
    assert abs((model.fill(warm.where(z.site < 3)) - warm).mean()) < 0.25


def test_missing_days_keep_the_sharp_peak_of_sunlight():
    z = weather(n=12, T=24 * 10, freq="h")
    clear = 500 * (np.cos(np.pi * (z.time.dt.hour - 12) / 12) - 0.7).clip(0)
    z = (clear * (1 + 0.2 * z)).rename("z").transpose(*z.dims)
    holed = z.where(~z.time.dt.day.isin([4, 8]))
    result = holed.scieof.fit(n_modes=2).predict_distribution(holed, holed).where(holed.isnull())
    assert rms(result["mean"] - z) < 1.15 * rms((clear - z).where(holed.isnull()))
    std = result["std"].groupby("time.hour").mean(...)
    assert std[12] > 3 * std[0]


@pytest.mark.parametrize("lazy", [False, True])
def test_empty_steps_do_not_count_as_covering_a_season(lazy):
    z = with_cycle(weather(n=12, T=60))
    summers = z.where(z.time.dt.month.isin([6, 7, 8]))
    model, summers = summers.scieof.fit(n_modes=2), summers.chunk(time=20) if lazy else summers
    for call in (lambda: model.fill(summers), lambda: model.predict(z, summers)):
        with pytest.warns(sx.SCIEOFWarning, match="time of year that the data never cover"):
            call()


def test_one_stuck_site_does_not_still_the_hours_that_only_it_reports():
    z = weather(n=8, T=120, freq="6h")
    model, later = z[:80].scieof.fit(n_modes=2), z[80:]
    stuck = later.where(later.time.dt.hour != 6).where(z.site > 0, 2.0)
    assert model.fill(stuck)[1::4, 1:].std() > 0.05


def test_missing_months_are_bridged_as_well_with_their_cycle_removed_as_without():
    z = weather(n=12, T=144)
    z = z.copy(data=lfilter([1], [1, -0.95], z, axis=0))
    gaps = xr.DataArray(np.random.default_rng(0).random(144) < 0.25, dims="time")
    holed = z.where(~gaps)
    lines = rms((holed.interpolate_na("time") - z).where(gaps))
    assert missed(holed.scieof.fit(remove="seasonal", n_modes=2), holed, z) < 1.05 * lines


def test_a_field_without_noise_is_solved_to_the_end():
    """Its precision matrix is so stiff that a solver that stops early doubles the error."""
    noise = np.random.default_rng(2).normal(size=(1800, 12, 13))
    values = gaussian_filter(noise, 2)[:, 4:8, 4:9].reshape(1800, -1)
    points, time = np.indices((4, 5)).reshape(2, -1).T, np.arange(1800)
    coords = {"time": time, "y": ("site", points[:, 0]), "x": ("site", points[:, 1])}
    z, east = xr.DataArray(values, coords, ("time", "site"), "z"), points[:, 1] > 2
    holed = z.where(~((z.x > 2) & (z.time // 72 % 5 == 0)))
    K = np.exp(-cdist(points, points, "sqeuclidean") / 16)
    kriged = values[:, ~east] @ np.linalg.solve(K[np.ix_(~east, ~east)], K[np.ix_(~east, east)])
    assert missed(holed.scieof.fit(n_modes=2), holed, z) < 1.3 * rms(kriged - values[:, east])
