"""Draws, quantiles and skewed fields."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist
from scipy.stats import norm

import scieof_xr as sx
from tests.fields import COVARIATES, rms, stations


def weather(n=60, T=90, seed=0):
    """A field of unit variance that is correlated in space and time."""
    rng, ds, t = np.random.default_rng(seed), stations(n, T, seed=seed), np.arange(T)[:, None]
    points = np.c_[ds.x, ds.y]
    space, time = (np.exp(-cdist(p, p) / reach) for p, reach in ((points, 1.0), (t, 2)))
    values = np.linalg.cholesky(time) @ rng.normal(size=(T, n)) @ np.linalg.cholesky(space).T
    return ds.z.copy(data=values)


@pytest.fixture(scope="module")
def gappy():
    """The truth, and it without a quarter of the sites, some steps, and an outage in the west."""
    z = weather()
    seen = z.where((z.x > 0) | (z.time.dt.month % 3 > 0))
    seen = seen.isel(site=z.site.values % 4 > 0).drop_isel(time=[10, 30, 31])
    return z, seen, seen.scieof.fit()


@pytest.mark.parametrize("observed", [False, True])
def test_draws_have_the_mean_and_the_spread_of_the_error_bars(gappy, observed):
    z, seen, model = gappy
    given = seen if observed else None
    draws, result = model.sample(z, given, n=200), model.predict_distribution(z, given)
    assert draws.dims == ("draw", "time", "site")
    assert draws.units == "K"
    free = seen.reindex_like(z).isnull() | (not observed)
    assert rms(((draws.mean("draw") - result["mean"]) / result["std"]).where(free)) < 0.1
    ratio = np.log(draws.std("draw").where(free) / result["std"])
    assert abs(ratio.mean()) < 0.05
    assert ratio.std() < 0.12
    assert not observed or ((draws == z) | free).all()


@pytest.mark.parametrize("where", ["outage", "new sites"])
def test_the_mean_over_an_area_gets_an_honest_interval(gappy, where):
    z, seen, model = gappy
    new = ~z.site.isin(seen.site)
    area = seen.isnull().reindex_like(z, fill_value=False) if where == "outage" else new
    errors = (model.sample(z, seen) - z).where(area).mean("site").dropna("time")
    assert 0.65 < rms(errors.mean("draw")) / rms(errors.std("draw")) < 1.45


@pytest.fixture(scope="module")
def errors(gappy):
    """Draws less their mean, at two close new sites and a far one."""
    z, seen, model = gappy
    target = xr.Dataset(coords={"x": [0.3, 0.301, -0.6], "y": [0.1], "time": z.time[40:60]})
    draws = model.sample(target, seen).squeeze("y")
    return draws - draws.mean("draw")


def test_draws_at_close_new_sites_and_steps_go_together(errors):
    assert xr.corr(errors.isel(x=0), errors.isel(x=1)) > 0.7
    assert abs(xr.corr(errors.isel(x=0), errors.isel(x=2))) < 0.15
    assert 0.4 < xr.corr(errors, errors.shift(time=1)) < 0.75  # the truth is 0.61


def test_a_seed_gives_the_same_draws_under_any_chunks_and_after_loading(gappy, tmp_path):
    z, seen, model = gappy
    draws = model.sample(z, seen, n=3, seed=5)
    model.save(tmp_path / "model.nc")
    lazy = sx.load(tmp_path / "model.nc").sample(z.chunk(time=7), seen.chunk(site=9), n=3, seed=5)
    assert lazy.chunks is not None
    xr.testing.assert_allclose(lazy, draws, atol=1e-6)
    assert rms(model.sample(z, seen, n=3, seed=6) - draws) > 0.2


def test_a_mask_limits_the_draws(gappy):
    z, seen, model = gappy
    assert (model.sample(z, seen, n=2, mask=z.x > 0).notnull() == (z.x > 0)).all()


def test_quantiles_of_a_normal_field(gappy):
    z, seen, model = gappy
    result = model.predict_distribution(z, seen, quantiles=[0.9, 0.05])
    levels = result["quantile"].copy(data=norm.ppf([0.9, 0.05]))
    np.testing.assert_allclose(result["quantiles"], levels * result["std"] + result["mean"], 1e-9)
    assert result["quantiles"].units == "K"


@pytest.mark.parametrize("quantiles", [[5, 95], [0.0, 0.5], [], "median", [np.nan]])
def test_bad_quantiles_are_refused(gappy, quantiles):
    with pytest.raises(sx.InputError, match="list of probabilities"):
        gappy[2].predict_distribution(gappy[0], quantiles=quantiles)


def test_draws_carry_covariates_removed_terms_and_members():
    ds = xr.concat([stations(30, 40), stations(30, 40)], "member", data_vars=["z", "truth"])
    ds["z"] = ds.z + xr.DataArray([-1.0, 1.0], dims="member") * ds.x
    holed = ds.assign(z=ds.z.where(np.random.default_rng(0).random(ds.z.shape) > 0.1))
    options = {"members": "member", "remove": "trend", "standardize": True}
    draws = holed.scieof.fit("z", covariates=COVARIATES, **options).sample(ds, holed, n=10)
    assert set(draws.dims) == {"draw", "member", "time", "site"}
    assert 0.05 < rms((draws - ds.z).where(holed.z.isnull())) < 0.4


def test_a_lognormal_field_is_the_exponential_of_a_normal_one(gappy):
    z, seen, normal = gappy
    model = np.exp(seen).scieof.fit(distribution="lognormal")
    logs = normal.predict_distribution(z, seen)
    result = model.predict_distribution(z, np.exp(seen), quantiles=[0.5])
    free, mean = seen.reindex_like(z).isnull(), np.exp(logs["mean"] + logs["std"] ** 2 / 2)
    assert rms((result["mean"] / mean - 1).where(free)) < 0.01
    assert rms(result["quantiles"][0] / np.exp(logs["mean"]) - 1) < 0.01
    assert rms((result["std"] / mean / np.expm1(logs["std"] ** 2) ** 0.5 - 1).where(free)) < 0.02
    filled = model.fill(np.exp(seen))
    assert rms(filled / result["mean"] - 1) < 1e-6


@pytest.fixture(scope="module")
def rain():
    z = (weather(80, 150) - 0.3).clip(0) ** 2
    z = z.assign_attrs(units="mm")
    seen = z.isel(site=z.site.values % 4 > 0)
    return z.isel(site=z.site.values % 4 == 0), seen, seen.scieof.fit(distribution="nonnegative")


def test_rain_is_never_negative_and_is_dry_as_often_as_it_should_be(rain):
    truth, seen, model = rain
    draws = model.sample(truth, seen, n=40)
    result = model.predict_distribution(truth, seen, quantiles=[0.95])
    assert draws.min() == 0 <= result["mean"].min()
    assert abs((draws > 0).mean() - (truth > 0).mean()) < 0.04
    assert 0.01 < (truth > result["quantiles"]).mean() < 0.07
    assert abs(draws.mean() / result["mean"].mean() - 1) < 0.05
    assert abs(result["mean"].mean() / truth.mean() - 1) < 0.2
    assert draws.units == result["mean"].units == "mm" != model.loadings.units


def test_a_model_of_rain_is_saved_whole_and_keeps_its_observations(rain, tmp_path):
    truth, seen, model = rain
    model.save(tmp_path / "rain.nc")
    loaded, holed = sx.load(tmp_path / "rain.nc"), seen.where(seen.time.dt.day % 5 != seen.site % 5)
    xr.testing.assert_identical(loaded.predict(truth), model.predict(truth))
    filled = loaded.fill(holed.chunk(time=40)).compute()
    xr.testing.assert_equal(filled.where(holed.notnull()), holed)
    assert filled.min() >= 0
    assert rms((filled - seen).where(holed.isnull())) < 0.6 * float(seen.std())


def test_a_gauge_that_is_always_dry_does_not_upset_the_others(rain):
    truth, seen, model = rain
    broken = seen.where(seen.site != 1, 0)
    found = broken.scieof.fit(distribution="nonnegative").predict(truth, broken)
    assert rms(found - truth) < 1.3 * rms(model.predict(truth, seen) - truth)


@pytest.mark.parametrize(
    ("distribution", "least", "message"),
    [("lognormal", 0, "Use 'nonnegative'"), ("nonnegative", -1, "clip"), ("gamma", 1, "lognormal")],
)
def test_values_that_a_distribution_cannot_have_are_refused(distribution, least, message):
    z = weather(20, 20)
    with pytest.raises(sx.InputError, match=message):
        (z - z.min() + least).scieof.fit(distribution=distribution)


def test_a_gauge_that_was_dry_before_an_outage_follows_its_neighbours():
    z = weather(40, 200)
    rain = (z.mean("site") * 4 + 0.1 * z).clip(0).transpose(*z.dims).rename("z")
    rain[:10] = 0
    holed = rain.where((z.site != 3) | (z.time < z.time[8]))
    assert rms((rain.scieof.fit().fill(holed) - rain)[8:, 3]) < 0.2 * rms(rain)


def test_a_summit_above_a_station_is_predicted_as_the_place_beside_it():
    ds = stations()
    model = ds.scieof.fit("z", covariates=COVARIATES)
    summit = ds.isel(site=[0]).assign(height=lambda d: d.height + 2).drop_vars(["z", "site"])
    here, beside = (
        model.predict_distribution(summit.assign_coords(x=summit.x + shift), ds)
        for shift in (0, 1e-4)
    )
    np.testing.assert_allclose(here.to_dataarray(), beside.to_dataarray(), atol=0.05)
    assert rms(here["mean"].values - (ds.truth[:, :1] + 2 * ds.V[0]).values) < 0.2


def test_new_stations_are_predicted_nearly_as_by_the_true_covariance():
    ratios = []
    for seed in range(3):
        z = weather(n=70, T=120, seed=seed)
        seen, new = z[:, :40], z[:, 40:]
        K = np.exp(-cdist(np.c_[z.x, z.y], np.c_[z.x, z.y]))
        best = seen.values @ np.linalg.solve(K[:40, :40], K[:40, 40:])
        ratios.append(rms(seen.scieof.fit().predict(new, seen) - new) / rms(best - new))
    assert np.mean(ratios) < 1.015


def standardised_errors(model, truth, observed):
    result = model.predict_distribution(truth, observed)
    return rms((result["mean"] - truth) / result["std"])


def of_modes(count):
    """Smooth modes whose scores have no memory, in slight noise."""
    rng, z = np.random.default_rng(0), stations(80, 120).z
    waves = np.cos(rng.normal(size=(count, 2)) @ [z.x, z.y] * 1.5 + rng.uniform(0, 6, (count, 1)))
    return z.copy(data=rng.normal(size=(120, count)) @ waves + 0.05 * rng.normal(size=z.shape))


def test_error_bars_hold_at_missing_steps_where_the_modes_are_the_whole_error():
    z = of_modes(3)
    seen = z.isel(time=np.arange(120) % 5 != 2)
    assert 0.8 < standardised_errors(seen.scieof.fit(), z[2::5], seen) < 1.25


def test_error_bars_hold_in_a_later_period_that_has_fewer_sites_than_modes():
    z = of_modes(6)
    model = z[:80].scieof.fit()
    assert 0.7 < standardised_errors(model, z[80:, 3:], z[80:, :3]) < 1.4


def test_error_bars_hold_between_the_steps():
    z = weather(T=160)
    z = z + 3 * weather(T=160, seed=1).values[:, np.random.default_rng(0).permutation(60)]
    assert 0.75 < standardised_errors(z[::2].scieof.fit(n_modes=2), z[1:-1:2], z[::2]) < 1.25
