import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import linregress

import scieof_xr as sx
from scieof_xr._blocks import by_site
from tests.records import raw_record

BOTH = ["seasonal", "trend"]
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def z():
    return raw_record(240).z


@pytest.fixture(scope="module")
def index(z):
    noise = np.random.default_rng(0).normal(size=len(z))
    return (z.mean(["lat", "lon"]) + noise).rename("index").assign_attrs(units="hPa")


def slope_of(z, x):
    return xr.cov(z, x, "time") / xr.cov(x, x.where(z.notnull()), "time")


def anomalies(z, *more):
    """Less the monthly means, a line and any further series, by NumPy."""
    days = (z.time - z.time[0]) / np.timedelta64(1, "D")
    terms = np.column_stack([z.time.dt.month.values[:, None] == np.arange(1, 13), days, *more])
    values = z.values.reshape(len(z), -1)
    return z.copy(data=(values - terms @ np.linalg.lstsq(terms, values)[0]).reshape(z.shape))


def winters(z):
    days = z.time.dt.days_in_month
    means = (z * days).resample(time="QS-DEC").sum() / days.resample(time="QS-DEC").sum()
    return means.isel(time=means.time.dt.month == 12)[1:-1]


def gappy(z):
    return z.where(np.random.default_rng(1).random(z.shape) > 0.2)


@pytest.mark.parametrize("chunks", [None, {"time": 50, "lon": 3}])
def test_slopes_agree_with_xarray(z, index, chunks):
    for field in (z, gappy(z), z.transpose("lon", "time", "lat")[:, ::-1]):
        maps = (field.chunk(chunks) if chunks else field).scieof.regress(index).drop_vars("lag")
        xr.testing.assert_allclose(maps.slope, slope_of(field, index))
        xr.testing.assert_allclose(maps.correlation, xr.corr(field, index, "time"))
    assert maps.slope.units == "K / hPa"


def test_the_terms_leave_both(z, index):
    maps = z.scieof.regress(index, remove=BOTH)
    np.testing.assert_allclose(maps.slope, slope_of(anomalies(z), anomalies(index)))


def test_a_score_gives_its_regression_maps(z):
    model = z.scieof.eof(n_modes=2, remove=BOTH)
    found = z.scieof.regress(model.scores, lag=[0, 3], remove=BOTH)
    xr.testing.assert_allclose(found, model.regression_maps(z, lag=[0, 3]), atol=1e-4)


def test_booleans_give_the_composite(z, index):
    warm = index > index.median()
    maps = z.scieof.regress(warm[30:])
    expected = z[30:].where(warm).mean("time") - z[30:].where(~warm).mean("time")
    np.testing.assert_allclose(maps.slope, expected)
    assert maps.slope.units == "K"


def test_a_lag_reaches_beyond_the_fields_record_and_counts_months(z, index):
    field = z[60:].drop_isel(time=[5, 6])
    maps = field.scieof.regress(index, lag=[-2, 5])
    for lag in (-2, 5):
        np.testing.assert_allclose(maps.slope.sel(lag=lag), slope_of(field, index.shift(time=lag)))


def test_a_removed_series_leaves_each_side_at_its_own_time(z, index):
    other = (index**2).rename("other")
    maps = z.scieof.regress(index, lag=4, remove=[*BOTH, other])
    x, y = anomalies(index[:-4], other[:-4]), anomalies(z[4:], other[4:])
    np.testing.assert_allclose(maps.slope, slope_of(y, x.assign_coords(time=y.time)))


def test_seasons_agree_with_means_by_hand(z, index):
    maps = z.scieof.regress(index, season="DJF", remove="seasonal")
    np.testing.assert_allclose(maps.slope, slope_of(winters(z), winters(index)))
    means = index.scieof.anomalies(None, season="DJF")
    xr.testing.assert_allclose(z.scieof.regress(means), maps)
    summers = z.scieof.anomalies(None, season="JJA")
    later = z.scieof.regress(means, season="JJA")
    expected = slope_of(summers[1:], means.assign_coords(time=summers.time[1:].values))
    np.testing.assert_allclose(later.slope, expected)


def test_monthly_values_meet_by_month_in_any_calendar(z, index):
    run = z.assign_coords(time=z.time + pd.Timedelta("14D")).convert_calendar("noleap")
    np.testing.assert_allclose(run.scieof.regress(index).slope, slope_of(z, index))
    model = z.scieof.eof(n_modes=1)
    np.testing.assert_allclose(model.regression_maps(run).slope, model.loadings)


def test_a_daily_field_is_averaged_over_the_bounds_of_a_monthly_series():
    days = {"time": pd.date_range("2001", "2003-12-31")}
    field = xr.DataArray(np.random.default_rng(0).normal(size=(1095, 3)), days, ("time", "site"))
    means = field.resample(time="MS").mean()
    starts = means.indexes["time"]
    edges = {"time_start": ("time", starts), "time_end": ("time", starts.shift(1))}
    found = field.scieof.regress(means[:, 0].assign_coords(edges))
    np.testing.assert_allclose(found.slope, slope_of(means, means[:, 0]))


def test_datasets_and_members(z, index):
    ds = xr.Dataset({"u": z, "v": 2 * z, "index": index, "height": z[0].drop_vars("time")})
    maps = ds.scieof.regress("index")
    xr.testing.assert_allclose(maps.v_slope, 2 * z.scieof.regress(index).slope)
    assert set(ds.scieof.trend()) == {f"{k}_{v}" for k in "uv" for v in z.scieof.trend()}
    runs, own = (
        xr.concat([a, a * f], pd.Index(["a", "b"], name="run")) for a, f in [(z, 3), (index, -1)]
    )
    found = runs.scieof.regress(own[::-1]).slope
    np.testing.assert_allclose(found.sel(run="b"), -3 * maps.u_slope)


@pytest.mark.parametrize(("scale", "offset"), [(1e-20, 0), (1e12, 1e16)])
def test_results_are_the_same_in_any_units(z, index, scale, offset):
    field, series = gappy(z) * scale + offset, index * scale + offset
    for one, other in [
        (gappy(z).scieof.regress(index, remove=BOTH), field.scieof.regress(series, remove=BOTH)),
        (gappy(z).scieof.trend("seasonal"), field.scieof.trend("seasonal")),
    ]:
        xr.testing.assert_allclose(
            one[["correlation", "p_value"]], other[["correlation", "p_value"]]
        )


@pytest.mark.parametrize("chunks", [None, {"time": 50, "lon": 3}])
def test_trends_agree_with_scipy(z, chunks):
    field = gappy(z)[::-1]
    found = (field.chunk(chunks) if chunks else field).scieof.trend(level=0.1).compute()
    site = field[:, 1, 2].dropna("time")
    expected = linregress((site.time - site.time[0]) / pd.Timedelta(days=3652.425), site)
    assert found.slope[1, 2] == pytest.approx(expected.slope, rel=1e-4)
    assert found.correlation[1, 2] == pytest.approx(expected.rvalue)
    assert found.slope.units == "K / decade"
    xr.testing.assert_equal(found.p_value < 0.1, found.low * found.high > 0)
    xr.testing.assert_allclose(found.low + found.high, 2 * found.slope)


def test_a_trend_is_per_decade_in_any_calendar_and_else_per_unit():
    line = xr.DataArray(np.arange(240.0), dims="time", attrs={"units": "m"})
    dates = xr.date_range("0401", periods=240, freq="MS", calendar="360_day")
    assert line.assign_coords(time=dates).scieof.trend().slope == pytest.approx(120)
    assert line.assign_coords(time=dates).scieof.trend(season="JJA").slope == pytest.approx(120)
    years = xr.DataArray(np.arange(240) / 2, dims="time", attrs={"units": "yr"})
    found = line.assign_coords(time=years).scieof.trend().slope
    assert (found.item(), found.units) == (pytest.approx(2), "m / yr")


def test_the_removed_trend_is_the_trend(z):
    model = z.scieof.eof(n_modes=1, remove=BOTH)
    xr.testing.assert_allclose(model.sensitivity("trend"), z.scieof.trend("seasonal").slope)
    assert model.sensitivity("trend").units == "K / decade"
    with pytest.raises(sx.InputError, match="removed no trend"):
        z.scieof.eof(n_modes=1, remove="seasonal").sensitivity("trend")


@pytest.mark.parametrize("season", [None, "annual"])
def test_a_lazy_field_stays_lazy_and_is_read_once(z, index, season, monkeypatch):
    monkeypatch.setattr(by_site, "_HELD", 0)
    reads = []

    def read(chunk):
        reads.append(chunk.shape)
        return chunk

    lazy = z.copy(data=z.chunk(time=60).data.map_blocks(read, meta=z.values[:0]))
    for work in (
        lambda a: a.scieof.regress(index, lag=[0, 1], season=season),
        lambda a: a.scieof.trend("seasonal", season),
    ):
        found = work(lazy)
        assert not reads
        xr.testing.assert_allclose(dask.compute(found)[0], work(z))
        assert len(reads) == 4
        reads.clear()


def test_bad_input_is_refused(z, index):
    for on, options, match in [
        (index * 0 + 3, {}, "constant"),
        (index > 1e9, {}, "both true and false"),
        (index, {"remove": index}, "Nothing is left"),
        (index.values, {}, "no times"),
        (index.assign_coords(time=np.arange(240)), {}, "cannot be compared"),
        (z, {}, "a field and not a series"),
        (index[:2], {}, "meet at 2 times"),
        (index, {"lag": 239}, "shorter lag"),
        (index, {"season": "winter"}, "winter"),
        (index.where(index.time != index.time[3], np.inf), {}, "infinite"),
    ]:
        with pytest.raises(sx.InputError, match=match):
            z.scieof.regress(on, **options)
    with pytest.raises(sx.InputError, match="trend itself"):
        z.scieof.trend(remove=BOTH)
    with pytest.warns(sx.SCIEOFWarning, match="8 times are too few"):
        short = z[:8].scieof.trend()
    assert short.slope.notnull().all() & short.low.isnull().all() & ~short.significant.any()


def test_a_few_chosen_years_do_not_stipple_unrelated_skewed_rain():
    rng, time = np.random.default_rng(0), {"time": pd.date_range("1950", periods=60, freq="YS")}
    rain = xr.DataArray(rng.gamma(1, size=(60, 300)), time, ("time", "site"))
    chosen = xr.DataArray([rng.permutation(60) < 4 for _ in range(60)], time, ("trial", "time"))
    found = rain.scieof.regress(chosen)
    assert found.significant.any("site").mean() <= 0.08
    assert 0.02 < (found.p_value < 0.05).mean() < 0.06
    wetter = (rain + 4 * chosen[0]).scieof.regress(chosen[0])
    assert wetter.significant.mean() > 0.9
