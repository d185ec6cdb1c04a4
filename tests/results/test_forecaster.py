"""Forecasts against processes whose best forecast is known, and against their promises."""

import functools

import dask
import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr._methods.forecast import learning
from tests.fields import rms

pytestmark = pytest.mark.filterwarnings("ignore:The model of .* keeps only")
FITTED, LEAD = 240, 3
TURN = 0.9 * np.array([[np.cos(0.8), -np.sin(0.8)], [np.sin(0.8), np.cos(0.8)]])


def labelled(values, freq="MS", **dates):
    time = xr.date_range("1970-01-01", periods=len(values), freq=freq, **dates)
    lat, lon = (4.0 * np.arange(size) for size in values.shape[1:])
    return xr.DataArray(values, {"time": time, "lat": lat, "lon": lon}, name="z")


def red(memory, shape, seed=0):
    values = np.random.default_rng(seed).normal(size=shape)
    for step in range(1, len(values)):
        values[step] += memory * values[step - 1]
    return values


@functools.cache
def wave(seed=0, steps=480):
    """A damped, turning pair of modes under noise, and its best forecasts (start, lead, ...)."""
    rng, (y, x) = np.random.default_rng(seed), np.mgrid[:4, :5]
    maps, scores = np.array([np.cos(x + y / 3), np.sin(x + y / 3)]), rng.normal(size=(steps, 2))
    for step in range(1, steps):
        scores[step] += TURN @ scores[step - 1]
    ahead = np.stack([scores @ np.linalg.matrix_power(TURN, k).T for k in (1, 2, 3)], axis=1)
    values = 10 + np.tensordot(scores, maps, 1) + 0.2 * rng.normal(size=(steps, 4, 5))
    return labelled(values).assign_attrs(units="K"), 10 + np.tensordot(ahead, maps, 1)


def learned(z, lead=LEAD, steps=FITTED, n_modes=2, **options):
    record = z.isel(time=slice(steps))
    return record.scieof.eof(n_modes=n_modes, **options).forecaster(record, lead)


@pytest.fixture(scope="module")
def forecaster():
    return learned(wave()[0], remove="seasonal")


def verified(forecaster, observed, truth=None, steps=FITTED):
    """Forecasts from every start after the fitted record, with the `truth` beside them."""
    init = observed.time.values[steps : -forecaster.skill.sizes["lead"]]
    found = forecaster.predict_distribution(observed, init, [0.05, 0.95])
    truth = (observed if truth is None else truth).sel(time=found.valid_time).drop_vars("time")
    low, high = found.quantiles.transpose("quantile", ...)
    inside = ((low <= truth) & (truth <= high)).where(truth.notnull())
    return found.assign(truth=truth, error=found["mean"] - truth, inside=inside)


def test_a_turning_wave_is_forecast_almost_as_well_as_by_its_own_law(forecaster):
    z, best = wave()
    found = verified(forecaster, z)
    for lead in range(LEAD):
        own = found.isel(lead=lead)
        assert rms(own.error) < 1.09 * rms(own.truth - best[FITTED:-LEAD, lead])
        assert 0.86 < own.inside.mean() < 0.94
        assert forecaster.skill.rmse[lead] == pytest.approx(rms(own.error), rel=0.1)
    assert "beats damped persistence at every lead" in forecaster.summary()


def test_the_rivals_in_the_table_have_their_known_errors():
    skill = learned(labelled(red(0.8, (400, 4, 5))), steps=400).skill
    spread, kept = 1 / np.sqrt(1 - 0.64), 0.8**skill.lead
    np.testing.assert_allclose(skill.rmse_climatology, spread, rtol=0.05)
    np.testing.assert_allclose(skill.rmse_persistence, spread * np.sqrt(1 - kept**2), rtol=0.04)
    np.testing.assert_allclose(skill.correlation, kept, atol=0.04)
    np.testing.assert_allclose(skill.coverage, 0.9, atol=0.015)


def test_white_noise_is_forecast_as_climatology_and_the_summary_says_so():
    z = labelled(red(0, (300, 4, 5)))
    with pytest.warns(sx.SCIEOFWarning, match="keeps only"):
        forecaster = learned(z, steps=100)
    found = verified(forecaster, z, steps=100)
    assert rms(found.error) < 1.005 * rms(found.truth - z[:100].mean("time"))
    assert "does not beat climatology even at 1 month" in " ".join(forecaster.summary().split())


def test_neighbours_carry_what_the_wind_blows():
    """The field moves a cell east in a step, which one mode and a site's own past cannot see."""
    noise = np.random.default_rng(0).normal(size=(8, 500))
    smooth = sum(np.roll(noise, (i, j), (0, 1)) for i in range(5) for j in range(5))
    z = labelled(np.array([smooth[:, 400 - step : 412 - step] for step in range(300)]), "D")
    found = verified(learned(z, 1, 200, n_modes=1), z, steps=200).isel(lon=slice(2, None))
    assert rms(found.error) < 0.75 * rms(z.diff("time")[200:])


def test_dynamics_and_error_bars_follow_the_season():
    rng, month = np.random.default_rng(0), np.arange(720) % 12
    growth, size = 0.8 * np.cos(month * np.pi / 6), 1 + 0.6 * np.sin(month * np.pi / 6)
    values = size[:, None, None] * rng.normal(size=(720, 2, 3))
    for step in range(1, 720):
        values[step] += growth[step - 1] * values[step - 1]
    z = labelled(values)
    found = verified(learned(z, 1, 480), z, steps=480)
    assert rms(found.error) < 1.04 * rms(size)
    spread = found["std"].isel(lead=0).groupby("valid_time.month").mean(...)
    np.testing.assert_allclose(spread, size[:12], atol=0.15)


def test_a_cycle_that_the_model_left_in_is_forecast():
    z = labelled(red(0, (300, 3, 3)) + 20 * np.sin(np.arange(300) * np.pi / 6)[:, None, None])
    forecaster = learned(z)
    assert rms(verified(forecaster, z).error) < 1.05
    assert "gains a cycle with the season" in forecaster.summary()


@pytest.mark.parametrize("gaps", [False, True])
def test_nothing_after_a_start_reaches_its_forecast(forecaster, gaps):
    z = wave()[0]
    z = z.where(np.random.default_rng(0).random(z.shape) > 0.4) if gaps else z
    start = z.time.values[300]
    changed = z.where(z.time <= start, -50 * z.fillna(3))
    for method in (forecaster.predict_distribution, functools.partial(forecaster.sample, n=2)):
        alone = method(z.sel(time=slice(start)))
        with pytest.warns(sx.SCIEOFWarning, match="standard deviations from the climate"):
            among = method(changed, z.time.values[298:304]).sel(init=start)
        xr.testing.assert_allclose(among, alone, rtol=1e-12)


def test_gaps_in_the_last_map_are_bridged_and_widen_the_error_bars(forecaster):
    z = wave()[0]
    whole = verified(forecaster, z)
    holed = verified(forecaster, z.where(np.random.default_rng(0).random(z.shape) > 0.5), z)
    assert rms(holed.error) < 1.05 * rms(whole.error)
    assert 0.85 < holed.inside.mean() < 0.95
    blank = forecaster.predict_distribution(z.where(z.time < z.time[-1]))
    earlier = forecaster.predict_distribution(z[:-1]).sel(lead=2)
    assert rms(blank["std"].sel(lead=1)) == pytest.approx(rms(earlier["std"]), rel=0.15)
    assert rms(blank["std"].sel(lead=1)) > 1.15 * rms(whole["std"].sel(lead=1))


def test_a_record_with_gaps_and_missing_steps_teaches_the_same_wave():
    (z, best), rng = wave(), np.random.default_rng(0)
    record = z[:FITTED].where(rng.random((FITTED, 4, 5)) > 0.3)[rng.random(FITTED) > 0.15]
    found = verified(learned(record), z)
    assert rms(found.error) < 1.1 * rms(found.truth - best[FITTED:-LEAD])
    assert 0.85 < found.inside.mean() < 0.95


def test_members_are_further_samples_and_no_lag_crosses_their_ends():
    z, best = wave()
    pieces = z.values[:FITTED].reshape(30, 8, 4, 5)[np.random.default_rng(0).permutation(30)]
    runs = z[:8].expand_dims(run=30).copy(data=pieces)
    forecaster = learned(runs, members="run")
    found = verified(forecaster, z)
    assert rms(found.error) < 1.1 * rms(found.truth - best[FITTED:-LEAD])
    each = forecaster.predict(runs)
    assert each.dims == ("run", "lead", "lat", "lon")
    xr.testing.assert_allclose(each[7], forecaster.predict(runs[7]))


def test_draws_have_the_error_bars_and_the_errors_of_a_mean(forecaster):
    z = wave()[0]
    found = verified(forecaster, z)
    draws = forecaster.sample(z, n=2000)
    np.testing.assert_allclose(draws.std("draw"), forecaster.predict_distribution(z)["std"], 0.08)
    corner = {"lat": slice(4), "lon": slice(4)}
    many = forecaster.sample(z, found.init[:12].values, n=200).sel(corner)
    spread = rms(many.mean(["lead", "lat", "lon"]).std("draw"))
    assert spread == pytest.approx(rms(found.error.sel(corner).mean(["lead", "lat", "lon"])), 0.15)
    xr.testing.assert_allclose(forecaster.sample(z.chunk(time=7), n=3), draws[:3])
    assert not np.allclose(forecaster.sample(z, n=3, seed=1), draws[:3])


@pytest.fixture(scope="module")
def driven():
    """A field that follows an index one step later, and its forecaster."""
    index = red(0, (300,), seed=1)
    z = labelled(np.roll(index, 1)[:, None, None] + 0.3 * red(0, (300, 2, 3)))
    ds = xr.Dataset({"z": z, "index": ("time", 1e-20 * index)})
    record = ds.isel(time=slice(FITTED))
    model = record.scieof.fit("z", n_modes=1, covariates=["index"])
    return ds, model, model.forecaster(record, 2)


def test_temporal_covariates_drive_the_forecast(driven):
    ds, model, forecaster = driven
    assert forecaster.skill.rmse[0] < 0.35 < 0.9 < model.forecaster(ds.z, 1, []).skill.rmse[0]
    changed = ds.assign(index=ds["index"].where(ds.time <= ds.time[280], 7.0))
    found = forecaster.predict(changed, ds.time.values[[280]])[0]
    xr.testing.assert_allclose(found, forecaster.predict(ds.isel(time=slice(281))))
    assert rms(found[0] - ds.z[281]) < 0.6


def test_drivers_that_cannot_serve_are_refused(driven):
    ds, model, forecaster = driven
    with pytest.raises(sx.InputError, match="'index' ends early"):
        forecaster.predict(ds.assign(index=ds["index"][:-1]))
    with pytest.raises(sx.InputError, match="'index' is not in"):
        forecaster.predict(ds.z)
    yearly = ds["index"].resample(time="YS").mean()
    for drivers, message in [
        (None, r"drivers=\[\]"),
        ([ds["index"][:200]], "ends early"),
        ([ds["index"][20:]], "starts late"),
        ({"other": ds.z}, "varies over space"),
        ([yearly], "would know of the time after it"),
        ([3], "drivers holds 3"),
    ]:
        with pytest.raises(sx.InputError, match=message):
            model.forecaster(ds.z, 2, drivers)


@pytest.mark.parametrize(
    ("raw", "options"),
    [
        (np.exp, {"distribution": "lognormal"}),
        (lambda z: z.clip(0) ** 2, {"distribution": "nonnegative"}),
        (lambda z: z.clip(-0.5, 1), {"bounds": (-0.5, 1)}),
    ],
)
def test_skewed_and_bounded_fields_stay_in_range(raw, options):
    z = raw((wave()[0] - 10) / 2)
    forecaster = z[:FITTED].scieof.fit(n_modes=2, center="site", **options).forecaster(z, 1)
    found, draws = verified(forecaster, z), forecaster.sample(z, n=4000)
    low, high = options.get("bounds", (0, np.inf))
    for values in (found["mean"], found.quantiles, draws):
        assert low <= values.min() <= values.max() <= high
    # An interval that ends at a bound holds all the values there, so the true law's covers more.
    best = (wave()[1][FITTED:-1, :1] - 10) / 2
    reach = 1.645 * rms((wave()[0].values[FITTED + 1 :, None] - 10) / 2 - best)
    ideal = (raw(best - reach) <= found.truth) & (found.truth <= raw(best + reach))
    assert found.inside.mean().item() == pytest.approx(ideal.mean().item(), abs=0.03)
    assert rms(found.error) < 0.85 * z.std()
    share = (forecaster.skill.rmse / forecaster.skill.rmse_climatology).item()
    assert share == pytest.approx(rms(found.error) / rms(found.truth - z.mean("time")), rel=0.15)
    assert rms(draws.mean("draw") - forecaster.predict(z)) < 0.06 * rms(draws.std("draw"))


def test_several_fields_inform_each_other():
    z = wave()[0]
    ds = z.to_dataset()
    ds["p"] = ("time", "buoy"), 1e5 * (z[:, 0, :2].shift(time=1).fillna(10).values)
    record = ds.isel(time=slice(FITTED))
    forecaster = record.scieof.eof(["z", "p"], n_modes=4).forecaster(record, 1)
    skill = forecaster.skill.sel(field="p", lead=1)
    assert skill.rmse < 0.4 * skill.rmse_persistence
    assert forecaster.sample(ds, n=2).p.dims == ("draw", "lead", "buoy")
    assert list(forecaster.predict_distribution(ds)) == ["z_mean", "z_std", "p_mean", "p_std"]
    assert "p: beats" in forecaster.summary()
    assert len(forecaster.plot().axes) == 6
    assert forecaster.to_dataset().rmse.size == 2
    plt.close("all")


def test_forecasts_are_labelled_as_climpred_expects(forecaster):
    z = wave()[0]
    found = forecaster.predict(z, slice("2001-11", "2001-12"))
    assert found.dims == ("init", "lead", "lat", "lon")
    assert (found.name, found.units, found.lead.units) == ("z", "K", "months")
    np.testing.assert_array_equal(found.valid_time[1], pd.date_range("2002", "2002-03", freq="MS"))
    xr.testing.assert_identical(forecaster.predict(z[::-1], ["2001-11", "2001-12"]), found)
    assert forecaster.predict(z).init == z.time[-1]


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        (xr.date_range("2000", periods=60, freq="ME"), np.datetime64("2005-02-28")),
        (xr.date_range("2000", periods=60, freq="6h"), np.datetime64("2000-01-16T06")),
        (xr.date_range("2000", periods=60, calendar="360_day"), "2000-03-02 00:00:00"),
        (10 + 5 * np.arange(60), 315),
    ],
)
def test_valid_times_follow_the_calendar(dates, expected):
    z = wave()[0][:60, :2, :2].assign_coords(time=dates)
    found = learned(z, 2).predict(z).valid_time.values[-1]
    assert (str(found) if isinstance(expected, str) else found) == expected


def test_seasons_are_forecast_from_raw_months():
    z = wave()[0][:, :2, :2]
    found = learned(z, 1, 480, season="DJF").predict(z)
    assert (found.init.dt.year, found.valid_time.dt.year, found.lead.units) == (2009, 2010, "years")


def test_starts_inside_the_record_are_flattered(forecaster):
    z = wave()[0]
    forecaster.predict(z[:FITTED])
    with pytest.warns(sx.SCIEOFWarning, match="flattered"):
        forecaster.predict(z[: FITTED - 1])


def test_a_lead_that_is_too_long_names_one_that_works():
    z = wave()[0][:40, :2, :2]
    model = z.scieof.eof(n_modes=2)
    with pytest.raises(sx.InputError, match=r"too short for lead=12.*lead=\d+ or less") as error:
        model.forecaster(z)
    most = int(str(error.value).split("lead=")[-1].split()[0])
    assert np.isfinite(model.forecaster(z, most).skill.to_array()).all()
    with pytest.raises(sx.InputError, match="too short"):
        model.forecaster(z, most + 1)


def test_bad_input_is_refused(forecaster):
    z = wave()[0]
    uneven = z[:50].assign_coords(time=np.cumsum(np.random.default_rng(0).uniform(1, 9, 50)))
    for call, message in [
        (lambda: learned(uneven), "too uneven"),
        (lambda: learned(z, 0), "at least 1"),
        (lambda: forecaster.predict(z[-2:]), "too little history"),
        (lambda: forecaster.predict(z[-1]), "too little history"),
        (lambda: forecaster.predict(z[::3]), "fitted ones"),
        (lambda: forecaster.predict(z.drop_vars("time")), "times"),
        (lambda: forecaster.predict(z, ["2050-01"]), "not among the times"),
        (lambda: forecaster.predict(z, []), "empty"),
        (lambda: forecaster.predict(z.where(z.time < z.time[-1], np.inf)), "infinit"),
        (lambda: forecaster.predict(z.expand_dims(lead=2)), "already has a 'lead'"),
        (lambda: forecaster.sample(z, n=0), "at least 1"),
    ]:
        with pytest.raises(sx.InputError, match=message):
            call()


def test_a_forecaster_survives_a_file(driven, tmp_path):
    ds, _, forecaster = driven
    forecaster.save(tmp_path / "forecaster.nc")
    loaded = sx.load(tmp_path / "forecaster.nc")
    assert isinstance(loaded, sx.Forecaster)
    assert loaded.summary() == forecaster.summary()
    xr.testing.assert_identical(loaded.sample(ds, n=3), forecaster.sample(ds, n=3))
    loaded.to_dataset().to_netcdf(tmp_path / "skill.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "skill.nc"), forecaster.skill)


def test_a_constant_site_is_forecast_as_it_stands_and_spoils_no_other(forecaster):
    z = wave()[0].copy()
    z[:, :2, :2] = -1.8
    z[FITTED - 1, 0, 0] = -1.7  # ice that gives way once
    found = verified(learned(z, remove="seasonal"), z)
    assert abs(found.error[:, :, :2, :2]).max() < 0.02
    assert rms(found.error[..., 2:]) < 1.03 * rms(verified(forecaster, wave()[0]).error[..., 2:])


def test_a_field_larger_than_its_anchors_is_forecast_as_well(forecaster, monkeypatch):
    monkeypatch.setattr(learning, "_ANCHORS", (8, 8))
    monkeypatch.setattr(learning, "_JUDGES", 6)
    z = wave()[0]
    lazy = learned(z.chunk(time=50, lon=2), remove="seasonal")
    assert rms(verified(lazy, z).error) < 1.03 * rms(verified(forecaster, z).error)


def test_forecasts_from_a_lazy_record_read_only_their_history(forecaster):
    z, read = wave()[0], []

    def spy(block, block_id):
        read.append(block_id[0])
        return block

    lazy = z.copy(data=da.map_blocks(spy, z.chunk(time=20).data, meta=np.empty((0, 0, 0))))
    found = forecaster.predict(lazy, z.time.values[[305]])
    assert read == []
    with dask.config.set(scheduler="synchronous"):
        xr.testing.assert_allclose(found.compute(), forecaster.predict(z, z.time.values[[305]]))
    assert sorted(read) == [14, 15]


def test_a_driver_from_later_in_the_year_cannot_reach_a_winter():
    """Next summer's index would be paired with this winter."""
    z, index = (
        wave()[0][:, :2, :2],
        labelled(red(0, (480, 1, 1)))[:, 0, 0].drop_vars(["lat", "lon"]),
    )
    index = index.rename("index")
    model = z.scieof.eof(n_modes=2, season="DJF")
    for season in ("JJA", "annual"):
        with pytest.raises(sx.InputError, match="reaches beyond that step"):
            model.forecaster(z, 1, [index.scieof.anomalies(None, season=season)])
    for yearly in (index.resample(time="YS").mean(), index.groupby("time.year").mean()):
        with pytest.warns(sx.SCIEOFWarning, match="one value a year and no bounds"):
            model.forecaster(z, 1, [yearly])
    for known in (index.shift(time=6), index.scieof.anomalies(None, season="DJF")):
        model.forecaster(z, 1, [known])


def test_a_driver_whose_weeks_straddle_the_months_is_refused():
    z = wave()[0][:60, :2, :2]
    z = z.assign_coords(time_start=z.time, time_end=("time", z.indexes["time"].shift(1)))
    model = z.scieof.eof(n_modes=2)
    daily = labelled(red(0, (1900, 1, 1)), "D")[:, 0, 0].drop_vars(["lat", "lon"]).rename("index")
    model.forecaster(z, 1, [daily])
    with pytest.raises(sx.InputError, match="reaches beyond that step"):
        model.forecaster(z, 1, [daily[::7]])


def test_drivers_may_be_any_iterable(driven):
    ds, model, forecaster = driven
    for drivers in ({"index"}, ds[["index"]].keys(), iter(["index"])):
        xr.testing.assert_equal(model.forecaster(ds, 2, drivers).skill, forecaster.skill)


def test_starts_may_be_a_mask_or_any_iterable(forecaster):
    z = wave()[0]
    mask = (z.time.dt.year > 2007) & (z.time.dt.month == 6)
    expected = forecaster.predict(z, ["2008-06", "2009-06"])
    for init in (mask, mask.values, mask[300:], {"2009-06", "2008-06"}, iter(z.time[mask].values)):
        xr.testing.assert_identical(forecaster.predict(z, init), expected)
    xr.testing.assert_identical(forecaster.predict(z[::-1], mask), expected)
    with pytest.raises(sx.InputError, match="180 booleans"):
        forecaster.predict(z, mask.values[300:])


def test_steps_without_labels_keep_their_numbers():
    bare = wave()[0][:100, :2, :2].drop_vars("time")
    numbered = bare.assign_coords(time=np.arange(100))
    found, expected = (learned(one, 2, 80).predict(one, [90, 95]) for one in (bare, numbered))
    np.testing.assert_array_equal(found.valid_time, [[91, 92], [96, 97]])
    xr.testing.assert_allclose(found, expected)
    with pytest.warns(sx.SCIEOFWarning, match="flattered"):
        learned(bare, 2).predict(bare, 50)
    with pytest.raises(sx.InputError, match="has no labels"):
        learned(bare, 2, remove="trend")
    with pytest.raises(sx.InputError, match="needs the times"):
        learned(numbered, 2, remove="trend").predict(bare[-20:])


def test_starts_are_read_in_the_time_zone_of_the_data():
    z = labelled(wave()[0].values[:120, :2, :2], "h", tz="Asia/Tokyo")
    forecaster = learned(z, 1, 96)
    for init in ("1970-01-05 12:00", z.indexes["time"][108]):
        found = forecaster.predict(z, init)
        xr.testing.assert_identical(found, forecaster.predict(z[:109]))
        assert found.valid_time == np.datetime64("1970-01-05T04")


def test_anomalies_or_other_units_in_place_of_the_raw_field_are_noticed():
    z = wave()[0][:, :2, :2] + 280
    forecaster = learned(z)
    for wrong in (z - z.mean("time"), (z - 273.15).where(z.time < z.time[-1]).chunk()):
        with pytest.warns(sx.SCIEOFWarning, match="raw and not as anomalies"):
            forecaster.predict(wrong).compute()
    forecaster.predict(z + 100 * (z.lat + z.lon == 0))  # one wild site is no other climate


def test_a_record_of_winters_does_not_vouch_for_the_summer():
    z = labelled(red(0.5, (1600, 2, 2)), "D")
    forecaster = learned(z[z.time.dt.season == "DJF"], steps=300)
    forecaster.predict(z, "1974-01-15")
    with pytest.warns(sx.SCIEOFWarning, match="a season that the record lacks"):
        forecaster.predict(z, "1974-05-01")
