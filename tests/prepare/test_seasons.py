import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr._prepare.seasons import parse_season


def record(time, seed=0):
    rng = np.random.default_rng(seed)
    values = 280 + rng.normal(size=(len(time), 2)) @ rng.normal(size=(2, 12))
    values = (values + 0.1 * rng.normal(size=values.shape)).reshape(-1, 3, 4)
    coords = {"time": time, "lat": [10.0, 20, 30], "lon": [0.0, 10, 20, 30]}
    return xr.DataArray(values, coords, tuple(coords), "t", {"units": "K"})


def monthly(years=12, **calendar):
    return record(xr.date_range("2001", periods=12 * years, freq="MS", **calendar))


def winters_by_hand(data, weights=None):
    """The means of the whole winters, by the year of their January."""
    weights = xr.ones_like(data.time, float) if weights is None else weights
    winter = (data.time.dt.year + (data.time.dt.month == 12)).rename("year")
    weights = weights.where(data.time.dt.month.isin([12, 1, 2]), 0) * data.notnull()
    means = (data.fillna(0) * weights).groupby(winter).sum() / weights.groupby(winter).sum()
    return means.isel(year=slice(1, -1))


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize("freq", ["MS", "ME", "D", "6h"])
@pytest.mark.parametrize("lazy", [False, True])
def test_winter_means_are_those_by_hand(calendar, freq, lazy):
    time = xr.date_range("2001", "2005", freq=freq, calendar=calendar, inclusive="left")
    data = record(time)
    expected = winters_by_hand(data, data.time.dt.days_in_month if "M" in freq else None)
    given = data.chunk(time=len(time) // 5) if lazy else data
    found = given.scieof.anomalies(season="DJF")
    assert (found.chunks is not None) == lazy
    np.testing.assert_allclose(found, expected - expected.mean("year"), atol=1e-9)
    assert found.time.dt.year.values.tolist() == [2002, 2003, 2004]
    assert set(found.time.dt.month.values) == {1}
    assert set(found.time_start.dt.strftime("%m-%d").values) == {"12-01"}
    assert set(found.time_end.dt.strftime("%m-%d").values) == {"03-01"}


@pytest.mark.parametrize(
    ("name", "months"),
    [
        ("ndjfm", (11, 12, 1, 2, 3)),
        ("annual", tuple(range(1, 13))),
        ([1, 2, 12], (12, 1, 2)),
        ([7], (7,)),
        ([*range(10, 13), *range(1, 10)], (10, 11, 12, *range(1, 10))),
    ],
)
def test_the_names_of_seasons(name, months):
    assert parse_season(name).months == months


@pytest.mark.parametrize("name", ["winter", "J", "", [1, 3], [0, 1], [1, 1], [1.5], 13])
def test_what_is_no_season_is_refused(name):
    with pytest.raises(sx.InputError, match="season is"):
        monthly().scieof.eof(n_modes=1, season=name)


def test_a_mean_that_lacks_over_a_fifth_of_its_steps_is_a_gap():
    data = monthly()
    data[12, 0, :2] = data[13, 0, 0] = np.nan
    found = data.drop_isel(time=[36, 37, 60]).scieof.anomalies(None, "NDJFM")
    assert found[0, 0, 0].isnull()
    assert found[0, 0, 1].notnull()
    assert found[2].isnull().all()
    assert found[4].notnull().all()


def test_a_model_averages_all_that_it_is_given():
    data = monthly()
    index = data.mean(["lat", "lon"]).rename("index")
    means = winters_by_hand(data, data.time.dt.days_in_month)
    model = data.scieof.eof(n_modes=2, season="DJF", remove="seasonal")
    plain = means.scieof.eof(n_modes=2, time="year")
    np.testing.assert_allclose(model.scores, plain.scores, atol=1e-8)
    np.testing.assert_allclose(model.transform(data), plain.scores, atol=1e-8)
    np.testing.assert_allclose(model.transform(model.predict(data)), plain.scores, atol=1e-8)
    np.testing.assert_allclose(model.fill(data), means, atol=1e-8)
    assert "2 cut by the record's ends were dropped" in model.summary()

    inside = data.to_dataset().assign(index=index)
    one = inside.scieof.fit("t", covariates=["index"], n_modes=2, season="DJF")
    other = data.scieof.fit(covariates=[index], n_modes=2, season="DJF")
    np.testing.assert_allclose(one.predict(inside), other.predict(inside), atol=1e-6)


def test_single_months_are_not_taken_for_a_season_silently():
    data = monthly()
    model = data.scieof.eof(n_modes=2, season="DJF")
    with pytest.warns(sx.SCIEOFWarning, match="taken to be DJF means"):
        model.transform(data[::12])
    with pytest.raises(sx.InputError, match="neither DJF means"):
        model.transform(data[6::12])
    with pytest.raises(sx.InputError, match="neither DJF means"):
        model.transform(data.scieof.anomalies(season="NDJFM"))
    with pytest.raises(sx.InputError, match="No DJF season is whole"):
        model.transform(data[:12])


def test_fill_values_do_not_enter_a_mean():
    data = monthly()
    marked = data.copy().assign_attrs(_FillValue=-999.0)
    marked[12, 0, 0], data[12, 0, 0] = -999.0, np.nan
    np.testing.assert_allclose(*(d.scieof.anomalies(season="annual") for d in (marked, data)))


def test_months_that_are_stamped_at_their_end_go_by_their_bounds():
    data = monthly()
    edges = pd.date_range("2001", periods=len(data) + 1, freq="MS")
    late = data.assign_coords(time=("time", edges[1:], {"bounds": "time_bnds"})).to_dataset()
    late["time_bnds"] = ("time", "side"), np.column_stack([edges[:-1], edges[1:]])
    xr.testing.assert_allclose(*(d.scieof.eof(None, 2, season="JJA").scores for d in (late, data)))


def test_quarters_serve_only_the_seasons_that_they_make_up():
    data = monthly()
    quarters = data.resample(time="QS").mean()
    with pytest.raises(sx.InputError, match="do not begin and end with the season DJF"):
        quarters.scieof.anomalies(season="DJF")
    found = quarters.scieof.anomalies(season="JFM")
    np.testing.assert_allclose(found, quarters[::4] - quarters[::4].mean("time"), atol=1e-9)


def test_packed_integers_with_flags_have_seasonal_means():
    data = (10 * (monthly() - 275)).clip(0, 100).round()
    attrs = {"scale_factor": 0.01, "flag_values": np.array([251], "u1"), "flag_meanings": "pole"}
    packed = data.where(data.lat > 10, 251).astype("u1").assign_attrs(attrs)
    expected = data.where(data.lat > 10).scieof.anomalies(season="DJF") / 100
    np.testing.assert_allclose(packed.scieof.anomalies(season="DJF"), expected, atol=1e-6)


def test_a_series_over_whole_years_meets_the_seasons_of_those_years():
    data = monthly()
    winters = winters_by_hand(data, data.time.dt.days_in_month)
    series = winters.isel(lat=0, lon=0, drop=True).rename("corner")[::-1]
    left = data.scieof.anomalies(series, season="DJF")
    np.testing.assert_allclose(left[:, 0, 0], 0, atol=1e-9)
    assert left.std() > 0.01
    model = data.scieof.eof(n_modes=1, season="DJF")
    scores = [model.orient(sign * series).scores.values.ravel() for sign in (1, -1)]
    np.testing.assert_allclose(scores[0], -scores[1])
    assert np.corrcoef(scores[0], series[::-1])[0, 1] > 0


@pytest.mark.parametrize("base", [("402", "405"), tuple(np.array([402, 405])), (402.0, 405.0)])
def test_a_base_period_in_any_spelling_of_years(base):
    data = record(xr.date_range("0401", periods=72, freq="MS", calendar="noleap"))
    expected = data.values - np.tile(data.values[12:60].reshape(4, 12, 3, 4).mean(0), (6, 1, 1))
    np.testing.assert_allclose(data.scieof.anomalies(base=base), expected, atol=1e-9)


def test_an_own_climate_needs_each_month_twice():
    data = monthly()
    model = data.scieof.eof(n_modes=2, remove="seasonal")
    with pytest.raises(sx.InputError, match="at least 24"):
        model.transform(data[:14], climate="own")
    expected = (data.values[:12] - data.values[12:24]) / 2
    np.testing.assert_allclose(model.anomalies(data[:24], climate="own")[:12], expected, atol=1e-9)


def test_independent_errors_shrink_in_a_seasons_mean():
    data = monthly(24)
    model = data.scieof.fit(n_modes=2, season="MJJA", center="site")
    means = model.fill(data)
    xr.testing.assert_allclose(
        model.predict(means, observed=data, error=0.4),
        model.predict(means, observed=means, error=0.2),
    )
