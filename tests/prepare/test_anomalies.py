import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from tests.fields import rms
from tests.prepare.test_seasons import monthly

RAW = {"remove": ["seasonal", "trend"]}


def cyclic(years=12, seed=0):
    data = monthly(years)
    rng = np.random.default_rng(seed)
    wave = 6 * np.cos(np.pi * data.time.dt.month / 6) * (1 + data.lat / 30)
    return data.copy(data=(data + wave + 0.01 * np.arange(len(data))[:, None, None]).values), rng


@pytest.mark.parametrize("chunks", [None, {"time": 17, "lat": 2}])
@pytest.mark.parametrize("base", [None, ("2003", "2008")])
def test_anomalies_with_gaps_are_those_of_groupby(chunks, base):
    data, rng = cyclic()
    data = data.where(rng.random(data.shape) > 0.3).expand_dims(level=[1, 2], axis=1).copy()
    data[:, :, 0, 0] = np.nan
    data[24:96:12, :, 1, 1] = np.nan  # no January in the base period
    months = data.sel(time=slice(*base or [None])).groupby("time.month").mean()
    expected = (data.groupby("time.month") - months).drop_vars("month")
    found = (data.chunk(chunks) if chunks else data).scieof.anomalies(base=base)
    assert (found.chunks is None) == (chunks is None)
    xr.testing.assert_allclose(found, expected, atol=1e-8)


def test_a_dataset_loses_a_trend_and_a_series_and_keeps_its_constants():
    data, rng = cyclic()
    ds = xr.Dataset({"a": data, "b": 2 * data[:, 0], "height": data[0].drop_vars("time")})
    ds["index"] = "time", rng.normal(size=len(data))
    found = ds.scieof.anomalies(["trend", "index"])
    days = (data.time - data.time[0]).dt.days
    X = np.column_stack([np.ones(len(data)), days, ds["index"]])
    np.testing.assert_allclose(found.b, ds.b - X @ np.linalg.lstsq(X, ds.b.values)[0], atol=1e-8)
    xr.testing.assert_equal(found[["height", "index"]], ds[["height", "index"]])
    np.testing.assert_allclose(
        data.scieof.anomalies(**RAW), data.scieof.eof(n_modes=1, **RAW).anomalies(data), atol=1e-8
    )


def test_a_base_period_must_lie_in_the_record():
    data = monthly()
    with pytest.warns(sx.SCIEOFWarning, match="covers only"):
        data.scieof.anomalies(base=("1991", "2010"))
    data.scieof.anomalies(base=(2001, 2012))
    for base in (("1961", "1990"), "2001", ("soon", "later")):
        with pytest.raises(sx.InputError, match="base is"):
            data.scieof.anomalies(base=base)


@pytest.fixture(scope="module")
def fitted():
    data = cyclic()[0]
    return data, data.scieof.eof(n_modes=2, **RAW)


def test_a_run_of_another_climate_gets_a_warning_or_its_own_climate(fitted):
    data, model = fitted
    dates = xr.date_range("0401", periods=len(data), freq="MS", calendar="360_day")
    for other in (data + 4, model.anomalies(data), data.assign_coords(time=dates)):
        for method in (model.transform, model.anomalies):
            with pytest.warns(sx.SCIEOFWarning, match="climate='own'"):
                method(other)
        assert rms(model.transform(other, climate="own").values - model.scores.values) < 1e-3
    with pytest.warns(sx.SCIEOFWarning, match="climate='own'"):
        model.anomalies(data.chunk(time=12) - 273).compute()


def test_each_run_along_a_further_dimension_has_its_own_climate(fitted):
    data, model = fitted
    runs = xr.concat([data, data + 5], "run").transpose("time", ...)
    for given in (runs, runs.chunk(time=50)):
        assert rms(model.transform(given, climate="own") - model.scores) < 1e-8
        assert rms(model.anomalies(given, climate="own") - model.anomalies(data)) < 1e-8
    with pytest.raises(sx.InputError, match="no anomalies"):
        model.transform(data[:12], climate="own")
    with pytest.raises(sx.InputError, match="climate is 'mine'"):
        model.transform(data, climate="mine")


@pytest.mark.parametrize("count", [3, 8, 15, 40])
@pytest.mark.parametrize("layout", ["scattered", "patch"])
def test_a_map_with_few_values_is_rebuilt_better_than_by_its_climate(count, layout):
    sst = sx.sample_ersst().sst.sortby("lat").sel(lat=slice(-24, 24), lon=slice(140, 280))
    model = sst[:300].scieof.eof(n_modes=15, remove="seasonal")
    later, sea = sst[300:], np.flatnonzero(sst[0].notnull())
    rng = np.random.default_rng(count)
    cells = rng.choice(sea, count, replace=False) if layout == "scattered" else sea[200:][:count]
    seen = np.isin(np.arange(sst[0].size), cells).reshape(sst[0].shape)
    anomalies = model.anomalies(later)
    rebuilt = xr.dot(model.transform(later.where(seen)), model.loadings)
    assert rms(rebuilt - anomalies) < rms(anomalies)


def test_the_cycle_at_new_sites_does_not_depend_on_the_order_of_the_steps():
    data = cyclic(6)[0]
    target = data.assign_coords(lon=data.lon + 3)
    one, other = (sx.fit(d, n_modes=2, **RAW).predict(target) for d in (data, data[::-1]))
    assert rms(one - other) < 1e-6
