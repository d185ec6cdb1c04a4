import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import scieof_xr as sx
from tests.fields import COVARIATES, grid, rms, stations


@pytest.fixture(scope="module")
def weather():
    """A field of high rank, correlated in space and time, with sites and times held out."""
    rng, ds = np.random.default_rng(0), stations(n=300, T=120, noise=0.05)
    points, t = np.c_[ds.x, ds.y], np.arange(120.0)[:, None]
    space, time = (np.exp(-cdist(p, p) / reach) for p, reach in ((points, 0.3), (t, 6)))
    ds["z"] += np.linalg.cholesky(time) @ rng.normal(size=(120, 300)) @ np.linalg.cholesky(space).T
    sites, times = np.arange(300) % 5 != 0, np.arange(120) % 5 != 2
    train = ds.isel(site=sites, time=times)
    kinds = [np.ix_(times, ~sites), np.ix_(~times, sites), np.ix_(~times, ~sites)]
    best = [K[:, k] @ np.linalg.inv(K[k][:, k]) for K, k in ((time, times), (space, sites))]
    ideal = ds.truth + best[0] @ (train.z - train.truth).values @ best[1].T
    return ds, train, train.scieof.fit("z", covariates=COVARIATES), kinds, ideal


def test_kriged_residuals_come_close_to_the_true_covariances_predictor(weather):
    ds, train, model, kinds, ideal = weather
    alone, kriged, best = (
        (p - ds.z).values for p in (model.predict(ds), model.predict(ds, train), ideal)
    )
    for kind in kinds:
        assert rms(kriged[kind]) < rms(alone[kind])
        assert rms(kriged[kind]) < 1.12 * rms(best[kind])
    xr.testing.assert_allclose(model.predict(train, train), train.z, atol=1e-9, rtol=0)


@pytest.mark.parametrize("observed", [False, True])
def test_intervals_cover_each_kind_of_entry(weather, observed):
    ds, train, model, kinds, _ = weather
    result = model.predict_distribution(ds, train if observed else None)
    inside, std = (abs(result["mean"] - ds.z) < 1.645 * result["std"]).values, result["std"].values
    assert all(0.84 < inside[kind].mean() < 0.96 for kind in kinds)
    sites, times, both = (std[kind].mean() for kind in kinds)
    assert both > max(sites, times) >= min(sites, times) > result["std"].sel(site=1)[0]


def test_a_prediction_does_not_depend_on_the_rest_of_the_target(weather):
    ds, train, model, *_ = weather
    part = {"site": [5, 6, 0], "time": [52, 3]}
    whole = model.predict_distribution(ds, train).isel(part)
    xr.testing.assert_allclose(model.predict_distribution(ds.isel(part), train), whole, atol=1e-9)


def test_observations_of_a_new_period_are_used(weather):
    ds, train, *_ = weather
    model = train.isel(time=slice(50)).scieof.fit("z", covariates=COVARIATES)
    later, target = (
        train.isel(time=slice(60, None)),
        ds.isel(site=slice(0, None, 5), time=slice(80, None)),
    )
    assert rms(model.predict(target, later) - target.z) < 0.7
    with pytest.warns(sx.SCIEOFWarning, match="outside the training period"):
        assert rms(model.predict(target) - target.z) > 1


@pytest.mark.parametrize("observed", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"temporal_basis": sx.BSpline(12), "spatial_basis": sx.MRTS(30)}]
)
def test_the_spread_grows_with_distance_and_far_targets_warn(weather, observed, options):
    train = weather[1].assign(z=weather[1].z - 2 * weather[1].f)
    model, given = train.scieof.fit("z", **options), train if observed else None
    places = xr.Dataset(coords={"x": [0.9, 1.2, 1.6, 3, 9], "y": [0.0], "time": train.time[:1]})
    with pytest.warns(sx.SCIEOFWarning, match="outside the training region"):
        assert (np.diff(model.predict_distribution(places, given)["std"].values.ravel()) > 0).all()
    times = train.time.values[-1] + np.array([0, 5, 20, 100, 2000]).astype("timedelta64[D]")
    later = xr.Dataset(coords={"x": train.x[:1], "y": train.y[:1], "time": times})
    with pytest.warns(sx.SCIEOFWarning, match="outside the training period"):
        assert (np.diff(model.predict_distribution(later, given)["std"].values.ravel()) > 0).all()


def test_modes_at_new_labels_rebuild_the_prediction(weather):
    ds, _, model, *_ = weather
    b = model.coefficients.values
    rebuilt = (
        xr.dot(model.scores_at(ds), model.loadings_at(ds)) + model.mean + b[0] * ds.f + b[1] * ds.g
    )
    np.testing.assert_allclose(model.predict(ds), rebuilt, atol=1e-9)


def test_sites_that_the_fit_masked_never_inform_a_prediction(weather):
    ds = weather[0].isel(site=slice(80), time=slice(30))
    mask = ds.site % 4 > 0
    model = ds.scieof.fit("z", covariates=COVARIATES, mask=mask)
    xr.testing.assert_equal(
        model.predict(ds, ds), model.predict(ds, ds.assign(z=ds.z.where(mask, 0)))
    )


def test_the_european_month_with_the_papers_settings(real_data):
    ds = xr.open_dataset(real_data / "merra2" / "europe_198001_3h.nc", chunks={})
    rng, land = np.random.default_rng(0), (ds.FRLAND > 0.5).compute()
    sites, times = (
        land & (rng.random(land.shape) > 0.2),
        xr.DataArray(rng.random(240) > 0.2, dims="time"),
    )
    times[[0, -1]] = True
    hour = 2 * np.pi * ds.time.dt.hour / 24
    ds = ds.assign(cos=np.cos(hour), sin=np.sin(hour), sun=ds.SWGDN - ds.SWGDN.mean("time"))
    model = ds.isel(time=times.values).scieof.fit(
        "T2M",
        covariates=["PHIS", "FRLAND", "SGH", "cos", "sin", "AO", "NAO", "sun", "U10M", "V10M"],
        mask=sites,
        spatial_basis=sx.MRTS(800),
        temporal_basis=sx.BSpline(60),
        n_modes=64,
        smoothing=None,
    )
    assert 1.2 < rms((model.predict(ds, mask=land) - ds.T2M).where(~(sites & times))) < 1.5


def test_a_response_at_another_level_gets_a_warning():
    z = stations().z.assign_coords(level=850.0)
    model = z.scieof.fit(n_modes=2)
    for use in (model.transform, model.fill, lambda other: model.predict(z, observed=other)):
        use(z.assign_coords(level=np.float32(850)))
        with pytest.warns(sx.SCIEOFWarning, match=r"level=500.*fitted at 850"):
            use(z.assign_coords(level=500.0))


@pytest.mark.parametrize("fit", [sx.fit, sx.baselines.UniversalKriging().fit])
def test_longitude_as_a_covariate_is_read_in_the_convention_of_the_fit(fit):
    ds = grid()
    model = fit(ds, "z", covariates=["lon", "f"])
    target = ds.assign_coords(lon=ds.lon + 0.5)
    other = target.assign_coords(lon=target.lon % 360)
    np.testing.assert_allclose(model.predict(other), model.predict(target), atol=1e-6)


@pytest.mark.parametrize("name", ["z", "f"])
def test_an_undeclared_fill_value_is_noticed_after_the_fit(name):
    ds = stations()
    model = ds.scieof.fit("z", covariates=["f"], n_modes=2)
    ds[name][3, 4] = -9999.0
    with pytest.warns(sx.SCIEOFWarning, match=f"'{name}' holds -9999"):
        model.predict(ds, observed=ds if name == "z" else None)


def test_positions_in_other_units_are_doubted():
    ds = stations()
    model = ds.assign_coords(x=ds.x.assign_attrs(units="km")).scieof.fit("z", n_modes=2)
    with pytest.warns(sx.SCIEOFWarning, match="'x' is in 'mi'.*'km'"):
        model.predict(ds.assign_coords(x=(ds.x / 1.609).assign_attrs(units="mi")))


def test_the_fitted_maps_keep_their_smoothed_scores_and_other_maps_get_their_own():
    rng = np.random.default_rng(0)
    (x, y), t = rng.uniform(-1, 1, (2, 40)), np.arange(120)
    truth = 4 * np.outer(np.sin(t / 15), x * y) + 3 * np.outer(np.cos(t / 9), x - y)
    coords = {"time": t, "x": ("site", x), "y": ("site", y)}
    z = xr.DataArray(truth + rng.normal(size=truth.shape), coords, ("time", "site"), "z")
    train, target, truth = z[:, 10:], z[:, :10], truth[:, :10]
    model = train.scieof.fit(n_modes=2)
    same, other = (rms(sign * model.predict(target, sign * train) - truth) for sign in (1, -1))
    assert other < 0.45  # the fit's scores would miss by over 2
    assert same < 0.9 * other
