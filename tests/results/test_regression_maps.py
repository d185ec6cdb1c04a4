import dask
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter
from scipy.stats import false_discovery_control, linregress

import scieof_xr as sx
from tests.records import raw_record


@pytest.fixture(scope="module")
def ds():
    return raw_record()


@pytest.fixture(scope="module")
def model(ds):
    return ds.scieof.eof("z", n_modes=3, weights="area")


@pytest.mark.parametrize("remove", [None, ["seasonal", "trend"]])
def test_the_fitted_field_gives_the_loadings(ds, remove):
    model = ds.scieof.eof("z", n_modes=3, weights="area", remove=remove).rotate(2).flip(3)
    maps = model.regression_maps(ds)
    np.testing.assert_allclose(maps.slope, model.loadings, atol=1e-9)
    gappy = ds.z.where(np.random.default_rng(0).random(ds.z.shape) > 0.2)
    found = model.regression_maps(gappy).correlation
    np.testing.assert_allclose(found, model.correlation_maps(gappy), atol=1e-7)
    assert maps.slope.units == "K"
    assert maps.significant.dtype == bool
    first = maps.sel(mode=1)
    adjusted = false_discovery_control(first.p_value, axis=None)
    assert first.significant.values.ravel().tolist() == (adjusted <= 0.05).tolist()
    assert first.significant.any()


def test_another_grid_with_gaps_agrees_with_scipy(model, ds):
    values = np.random.default_rng(0).normal(size=(5, 72)) + model.scores.values[1]
    values[0, ::3], values[1, 2:], values[2], values[3, 8:] = np.nan, np.nan, 7.0, np.nan
    field = xr.DataArray(values, {"depth": [5, 9, 20, 40, 80], "time": ds.time})
    maps = model.regression_maps(field[:, ::-1]).sel(mode=2)
    for row in (0, 3, 4):
        seen = np.isfinite(values[row])
        expected = linregress(model.scores.values[1, seen], values[row, seen])
        assert maps.slope[row] == pytest.approx(expected.slope)
        assert maps.correlation[row] == pytest.approx(expected.rvalue)
    assert maps.p_value.isnull().values.tolist() == [False, True, True, True, False]
    assert maps.significant.values.tolist() == [True, False, False, False, True]


@pytest.mark.filterwarnings("error")
def test_stacked_cells_keep_their_index(model, ds):
    maps = model.regression_maps(ds.z.stack(cell=("lat", "lon")))
    xr.testing.assert_allclose(maps.unstack("cell"), model.regression_maps(ds.z))


def test_a_positive_lag_puts_the_field_later(ds):
    model = ds.isel(time=slice(60)).scieof.eof("z", n_modes=2, remove="seasonal")
    later = 3 * model.scores.sel(mode=1, drop=True).reindex_like(ds).shift(time=2)
    maps = model.regression_maps(later, lag=range(-3, 4)).sel(mode=1)
    assert maps.correlation.idxmax() == 2
    assert model.regression_maps(later, lag=2).slope[0] == pytest.approx(3)


def test_persistent_noise_keeps_the_level():
    rng = np.random.default_rng(0)
    z, noise = (
        xr.DataArray(lfilter([1], [1, -0.9], rng.normal(size=(n, 200))), dims=("site", "time"))
        for n in (10, 600)
    )
    maps = z.scieof.eof(n_modes=3).regression_maps(noise)
    assert 0.03 < (maps.p_value < 0.05).mean() < 0.07
    assert maps.significant.mean() < 0.005


@pytest.mark.parametrize("remove", [None, ["seasonal", "trend"]])
def test_a_site_that_starts_late_is_tested_on_its_own_record(ds, remove):
    model = ds.scieof.eof("z", n_modes=3, remove=remove)
    late = ds.z.where((np.arange(72) >= 36)[:, None, None] | (ds.lon == ds.lon[0]).values)
    found, alone = model.regression_maps(late), model.regression_maps(ds.z[36:])
    xr.testing.assert_allclose(found.slope[..., 1:], alone.slope[..., 1:])
    xr.testing.assert_allclose(found.p_value[..., 0], model.regression_maps(ds).p_value[..., 0])
    if remove is None:  # otherwise the scores lose the terms over different spans
        xr.testing.assert_allclose(found.p_value[..., 1:], alone.p_value[..., 1:])


def test_dask_stays_lazy_and_gives_the_same(model, ds):
    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        lazy = model.regression_maps(ds.chunk(time=20, lon=3), lag=[0, 1])
    assert lazy.significant.chunksizes["lon"] == (3, 3, 2)
    xr.testing.assert_allclose(lazy.compute(), model.regression_maps(ds, lag=[0, 1]))


def test_members_meet_by_label():
    runs = xr.concat([raw_record(36, seed) for seed in range(3)], "member")
    runs["member"] = list("abc")
    model = runs.scieof.eof("z", n_modes=2, members="member", remove="seasonal")
    maps = model.regression_maps(runs.z[::-1])
    np.testing.assert_allclose(maps.slope, model.loadings, atol=1e-9)
    assert maps.significant.mean() > 0.5
    with pytest.raises(sx.InputError, match="members"):
        model.regression_maps(runs.z.assign_coords(member=list("abd")))


def test_a_lag_counts_months_across_missing_steps(model, ds):
    found = model.regression_maps(ds.z.drop_isel(time=[5, 6]), lag=1).slope
    blanked = ds.z.where(~ds.time.isin(ds.time[5:7]))
    xr.testing.assert_allclose(found, model.regression_maps(blanked, lag=1).slope)


def test_a_removed_series_leaves_the_field_at_its_own_time(ds):
    model = ds.scieof.eof("z", n_modes=2, remove=["seasonal", "index"])
    raw, clean = (model.regression_maps(z, lag=[-3, 2]) for z in (ds.z, model.anomalies(ds)))
    xr.testing.assert_allclose(raw, clean)


def test_a_dataset_gives_the_maps_of_each_field(model, ds):
    coarse = ds.z[:, ::2].rename(lat="y")
    maps = model.regression_maps(xr.Dataset({"u": ds.z, "v": -coarse}))
    xr.testing.assert_allclose(maps.u_slope, model.regression_maps(ds).slope)
    np.testing.assert_allclose(maps.v_slope, -maps.u_slope[:, ::2])


def test_a_lognormal_field_gives_its_loadings_and_one_correlation(ds):
    z = np.exp((ds.z - ds.z.mean()) / 5).rename("z")
    model = z.scieof.fit(n_modes=2, distribution="lognormal")
    maps = model.regression_maps(z)
    np.testing.assert_allclose(maps.correlation, xr.corr(model.scores, np.log(z), "time"))
    np.testing.assert_allclose(maps.correlation, model.correlation_maps(z))
    np.testing.assert_allclose(model.regression_maps(model.anomalies(z)).slope, maps.slope)
    raw = model.regression_maps(z.rename("raw")).correlation
    np.testing.assert_allclose(raw, xr.corr(model.scores, z, "time"))


def test_fields_of_another_season():
    z = raw_record(240).z
    winter, monthly = z.scieof.eof(n_modes=1, season="DJF"), z.scieof.eof(n_modes=1)
    np.testing.assert_allclose(winter.regression_maps(z).slope, winter.loadings)
    summers, score = z.scieof.anomalies(None, season="JJA"), winter.scores[0].values
    maps = winter.regression_maps(summers, lag=[0, -1]).correlation[..., 0, 0, 0]
    expected = [np.corrcoef(score, y[:, 0, 0])[0, 1] for y in (summers[1:], summers[:-1])]
    np.testing.assert_allclose(maps, expected)
    means = monthly.scores.scieof.anomalies(None, season="JJA")
    found = monthly.regression_maps(summers).correlation
    np.testing.assert_allclose(found, xr.corr(means, summers, "time"))


def test_doubts_and_refusals(model, ds):
    with pytest.warns(sx.SCIEOFWarning, match="6 times are too few"):
        maps = model.regression_maps(ds.z[:6])
    assert maps.p_value.isnull().all() & ~maps.significant.any() & maps.slope.notnull().all()
    uneven = ds.z.assign_coords(time=np.cumsum(np.random.default_rng(0).uniform(1, 3, 72)))
    with pytest.warns(sx.SCIEOFWarning, match="uneven"):
        found = uneven.scieof.eof(n_modes=1).regression_maps(uneven, lag=1)
    even = uneven.drop_vars("time")
    xr.testing.assert_allclose(
        found.slope, even.scieof.eof(n_modes=1).regression_maps(even, 1).slope
    )
    for data, options, match in [
        (ds, {"lag": 1.5}, "whole number"),
        (ds, {"lag": 71}, "shorter lag"),
        (ds, {"level": 5}, "between 0 and 1"),
        (ds.z.assign_coords(time=ds.time + np.timedelta64(9000, "D")), {}, "meet 0"),
        (ds.z.values, {}, "DataArray or Dataset"),
    ]:
        with pytest.raises(sx.InputError, match=match):
            model.regression_maps(data, **options)
