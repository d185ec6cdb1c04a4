"""`remove` and `standardize`, against least squares and an SVD in plain NumPy."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import scieof_xr as sx
from tests.records import monthly_terms, numpy_eof, raw_record, residuals, same_up_to_sign


@pytest.fixture(scope="module")
def ds():
    return raw_record()


@given(
    terms=st.sets(st.sampled_from(["seasonal", "trend", "index"])),
    standardize=st.booleans(),
    area=st.booleans(),
    masked=st.booleans(),
    chunks=st.sampled_from([None, {"time": 7}, {"lat": 2}]),
    steps=st.sampled_from([36, 120]),  # fewer and more than the sites
    members=st.sampled_from([0, 2]),
    seed=st.integers(0, 99),
)
def test_any_combination_of_options_agrees_with_numpy(
    terms, standardize, area, masked, chunks, steps, members, seed
):
    ds = raw_record(steps, seed)
    if members:
        ds = xr.concat([ds, raw_record(steps, seed + 1)], "member")
    mask = (ds.lat + ds.lon > 25) | (not masked)
    model = (ds.chunk(chunks) if chunks else ds).scieof.eof(
        "z",
        3,
        "area" if area else None,
        mask,
        remove=sorted(terms),
        standardize=standardize,
        members="member" if members else None,
    )
    used = mask.values.ravel()
    Z = ds.z.values.reshape(-1, used.size)[:, used]
    w = np.repeat(np.cos(np.radians(ds.lat.values)) ** area, ds.lon.size)[used]
    left = residuals(Z, monthly_terms(ds, terms))
    expected = numpy_eof(left, w / left.var(axis=0) ** standardize, 3)
    np.testing.assert_allclose(model.explained_variance_ratio, expected.shares, rtol=1e-8)
    np.testing.assert_allclose(model.singular_values, expected.singular_values, rtol=1e-8)
    same_up_to_sign(model.scores.values.reshape(3, -1), expected.scores)
    same_up_to_sign(model.loadings.values.reshape(3, -1)[:, used], expected.loadings)
    anomalies = model.anomalies(ds)
    np.testing.assert_allclose(anomalies.values.reshape(len(Z), -1)[:, used], left, atol=1e-8)
    xr.testing.assert_allclose(model.transform(ds), model.scores, atol=1e-7)
    modes = xr.dot(model.loadings, model.scores, dim="mode")
    xr.testing.assert_allclose(model.predict(ds), ds.z - anomalies + modes)


def test_fit_removes_the_terms_from_each_f_too(ds):
    rng = np.random.default_rng(1)
    f = ds.z.copy(data=rng.normal(size=ds.z.shape)) + 3 * np.cos(ds.time.dt.month) * ds.lat / 40
    ds = ds.assign(f=f, z=ds.z + 2 * f)
    A = monthly_terms(ds, ["seasonal", "trend"])
    net = ds[["z", "f"]].map(lambda v: v.copy(data=residuals(v.values, A)))
    options = {"covariates": ["f"], "n_modes": 2, "spatial_basis": sx.MRTS(20)}
    model = ds.scieof.fit("z", remove=["seasonal", "trend"], **options)
    by_hand = net.scieof.fit("z", center="site", **options)
    np.testing.assert_allclose(model.coefficients, by_hand.coefficients, rtol=1e-6)
    np.testing.assert_allclose(model.loadings, by_hand.loadings, atol=1e-3)
    np.testing.assert_allclose(model.anomalies(ds), net.z, atol=1e-8)
    modes = xr.dot(model.scores, model.loadings, dim="mode")
    identity = ds.z - net.z + modes + model.coefficients.item() * net.f
    np.testing.assert_allclose(model.predict(ds), identity, atol=1e-7)


def test_raw_fields_are_predicted_at_new_sites_and_later_times():
    ds = raw_record(120, noise=0.01)
    train = ds.isel(time=slice(96), lon=[0, 1, 2, 4, 5, 7])
    model = train.scieof.fit("z", remove=["seasonal", "trend", "index"], n_modes=2)
    between = ds.isel(time=slice(96), lon=[3, 6])
    assert abs(model.predict(between) - between.z).mean() < 0.1
    assert abs(model.predict(between, observed=train) - between.z).mean() < 0.1
    A, Z = monthly_terms(ds, ["seasonal", "trend", "index"]), ds.z.values.reshape(120, -1)
    expected = (Z - A @ np.linalg.lstsq(A[:96], Z[:96])[0]).reshape(ds.z.shape)
    error = abs(model.anomalies(ds) - expected)
    assert error.sel(lon=train.lon).max() < 1e-8
    assert error.mean() < 0.05


@pytest.mark.parametrize("standardize", [False, True])
def test_with_gaps_the_terms_come_close_to_those_of_the_whole_record(ds, standardize):
    holed = ds.z.where(np.random.default_rng(0).random(ds.z.shape) > 0.1)
    model = holed.scieof.eof(n_modes=2, remove=["seasonal", "trend"], standardize=standardize)
    A = monthly_terms(ds, ["seasonal", "trend"])
    for whole, series, found in zip(
        *(z[:, 0].T.values for z in (ds.z, holed, model.anomalies(holed))), strict=True
    ):
        seen = ~np.isnan(series)
        best, own = residuals(whole, A)[seen], residuals(series[seen], A[seen])
        assert np.linalg.norm(found[seen] - best) < 0.6 * np.linalg.norm(own - best)
    error = (model.fill(holed) - ds.z).where(holed.isnull())
    assert abs(error).mean() < 0.3 * abs(model.anomalies(ds)).mean()


def test_a_site_that_lacks_a_month_borrows_it_from_its_neighbours(ds):
    gap = (ds.time.dt.month == 7) & (ds.lat == ds.lat[2]) & (ds.lon == ds.lon[3])
    model = ds.z.where(~gap).scieof.eof(n_modes=2, remove="seasonal")
    whole = ds.z.scieof.eof(n_modes=2, remove="seasonal")
    assert abs(model.anomalies(ds) - whole.anomalies(ds)).max() < 0.5  # the cycle's size is 8


def daily(times, year):
    days = np.array([(t - times[0]).total_seconds() / 86400 for t in times])
    waves = [f(2 * np.pi * k * days / year) for k in (1, 2, 3) for f in (np.cos, np.sin)]
    A, rng = np.column_stack([np.ones(days.size), *waves]), np.random.default_rng(0)
    values = A @ rng.normal(0, 5, (7, 6)) + rng.normal(size=(days.size, 6))
    return xr.DataArray(values, {"time": times}, ("time", "site"), "z"), A


@pytest.mark.parametrize(
    ("calendar", "year", "keep"),
    [
        ("standard", 365.2425, lambda t: t.month > 0),
        ("standard", 365.2425, lambda t: (t.month != 2) | (t.day != 29)),
        ("standard", 365.2425, lambda t: np.isin(t.month, [12, 1, 2])),
        ("standard", 365.2425, lambda t: np.random.default_rng(0).random(t.size) < 0.2),
        ("noleap", 365, lambda t: t.month > 0),
        ("360_day", 360, lambda t: t.month > 0),
    ],
)
def test_daily_data_lose_three_annual_harmonics(calendar, year, keep):
    times = xr.date_range("1999", periods=1100, calendar=calendar)
    z, A = daily(times[keep(times)], year)
    found = z.scieof.eof(n_modes=1, remove="seasonal").anomalies(z)
    np.testing.assert_allclose(found, residuals(z.values, A), atol=1e-6)


@pytest.mark.parametrize("calendar", ["standard", "360_day", "julian"])
@pytest.mark.parametrize("stamp", ["MS", "ME"])
def test_monthly_data_lose_each_months_mean(ds, calendar, stamp):
    z = ds.z.assign_coords(time=xr.date_range("1900", periods=72, freq=stamp, calendar=calendar))
    expected = z.groupby("time.month") - z.groupby("time.month").mean()
    found = z.scieof.eof(n_modes=1, remove="seasonal").anomalies(z)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("step", ["1h", "3h", "12h"])
def test_the_diurnal_cycle_is_each_hours_mean(ds, step):
    z = ds.z.assign_coords(time=pd.date_range("2020-01-01 00:30", periods=72, freq=step))
    expected = z.groupby("time.hour") - z.groupby("time.hour").mean()
    found = z.scieof.eof(n_modes=1, remove="diurnal").anomalies(z)
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("monthly", [True, False])
def test_winters_say_nothing_of_july(ds, monthly):
    z = ds.z if monthly else daily(pd.date_range("1999", periods=1100), 365.2425)[0]
    winter = z.time.dt.season == "DJF"
    model = z[winter].scieof.eof(n_modes=1, remove="seasonal")
    with pytest.warns(sx.SCIEOFWarning, match="never saw"):
        found = model.anomalies(z)
    assert found[winter].notnull().all()
    assert found[z.time.dt.month == 7].isnull().all()


def test_a_series_given_as_an_array_is_remembered_at_the_fitted_times(ds):
    model = ds.z[:60].scieof.eof(n_modes=2, remove=[ds["index"], sx.Polynomial(2)])
    assert abs(xr.corr(model.scores, ds["index"], "time")).max() < 1e-9
    xr.testing.assert_allclose(model.transform(ds.z[5:9]), model.scores[:, 5:9])
    with pytest.raises(sx.InputError, match=r"removes the series \['index'\]"):
        model.transform(ds.z)
    assert model.transform(ds).notnull().all()


def test_correlation_maps_are_of_the_anomalies(ds):
    model = ds.scieof.eof("z", 2, remove=["seasonal", "trend"])
    expected = xr.corr(model.scores, model.anomalies(ds), "time")
    np.testing.assert_allclose(model.correlation_maps(ds), expected, atol=1e-9)


def test_constant_sites_weigh_nothing_when_standardised(ds):
    z = ds.z.where(ds.lat > ds.lat[0], 271.35 + np.cos(ds.time.dt.month)).astype("f4")
    model = z.scieof.eof(n_modes=2, remove="seasonal", standardize=True)
    without = z[:, 1:].scieof.eof(n_modes=2, remove="seasonal", standardize=True)
    xr.testing.assert_allclose(model.scores, without.scores)
    assert "8 constant sites" in model.summary()


def test_anomalies_stay_lazy_and_survive_save_and_rotation(ds, tmp_path):
    model = ds.scieof.fit("z", remove=["seasonal", "index"], standardize=True, n_modes=2)
    model.rotate(2).save(tmp_path / "model.nc")
    again, target = sx.load(tmp_path / "model.nc"), ds.assign_coords(lon=ds.lon + 1)
    lazy = again.anomalies(target.chunk(time=10, lat=3))
    assert lazy.chunks == target.z.chunk(time=10, lat=3).chunks
    xr.testing.assert_allclose(lazy, model.anomalies(target))
    xr.testing.assert_allclose(again.predict(target), model.predict(target))
    assert "each calendar month's mean" in " ".join(again.summary().split())


@pytest.mark.parametrize(
    ("change", "remove", "message"),
    [
        (lambda d: d.isel(time=slice(18)), "seasonal", "too short to remove 'seasonal'"),
        (
            lambda d: d.assign_coords(time=pd.date_range("2000", periods=72)),
            "seasonal",
            "a whole year",
        ),
        (lambda d: d.isel(time=slice(2)), "trend", "too short"),
        (lambda d: d.isel(time=slice(None, None, 12)), "seasonal", "every step is in month 1"),
        (lambda d: d.assign_coords(time=np.arange(72)), "seasonal", "needs dates"),
        (None, "diurnal", "several times of day"),
        (None, ["trend", "trend"], "twice"),
        (None, ["trend", sx.Polynomial(1)], "repeats"),
        (None, ["seasonal", sx.Harmonics("year", 2)], "repeats"),
        (
            lambda d: d.assign(twice=2 * d["index"] + 1),
            ["index", "twice"],
            "'twice' in remove repeats",
        ),
        (lambda d: d.assign(flat=0 * d["index"]), "flat", "constant"),
        (lambda d: d.assign(index=d["index"][:60]), "index", "does not cover the record"),
        (None, "seasonl", "none of 'seasonal'"),
        (None, "lat", "does not vary"),
        (None, "z", "varies over space"),
        (None, sx.MRTS(5), "spatial basis"),
        (None, 3, "remove holds 3"),
    ],
)
def test_bad_terms_are_refused(ds, change, remove, message):
    with pytest.raises(sx.InputError, match=message):
        (change(ds) if change else ds).scieof.eof("z", 1, remove=remove)
