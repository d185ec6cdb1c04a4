"""Times that the record's own steps never show: between coarse ones, and in other seasons."""

import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from tests.fields import rms


def record(times, period, noise=0.3):
    """A cycle of that many days, and weather that is independent from step to step."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(size=(2, 30))
    days = np.asarray((times - times[0]) / np.timedelta64(1, "D"))[:, None]
    weather = rng.normal(size=(days.size, 2)) @ np.array([x, y])
    values = (3 + x) * np.cos(2 * np.pi * days / period) + weather
    values += noise * rng.normal(size=values.shape)
    coords = {"time": times, "x": ("site", x), "y": ("site", y)}
    return xr.DataArray(values, coords, ("time", "site"), "z")


def test_a_prediction_meets_the_observation_without_a_jump():
    z = record(xr.date_range("2001", periods=60, freq="D"), 20)
    later = z.assign_coords(time=z.time + np.timedelta64(1, "m"))
    assert rms(z.scieof.fit().predict(later, observed=z) - later) < 0.02


def test_twice_daily_data_keep_their_cycle():
    z = record(xr.date_range("2001", periods=80, freq="12h"), 1)
    held = np.arange(3, 78, 5)
    train = z.drop_isel(time=held)
    assert rms((train.scieof.fit().predict(z, observed=train) - z)[held]) < 1.2


@pytest.mark.parametrize(
    ("freq", "period", "field", "kept", "name"),
    [("MS", 365.25, "month", [12, 1, 2], "year"), ("3h", 1, "hour", [6, 9, 12], "day")],
)
def test_an_unseen_part_of_the_cycle_warns_and_stays_bounded(freq, period, field, kept, name):
    times = xr.date_range("1980", periods=360, freq=freq)
    z = record(times + np.random.default_rng(0).integers(300, size=360).astype("m8[s]"), period)
    train = z.isel(time=getattr(z.time.dt, field).isin(kept))
    model = train.scieof.fit()
    with pytest.warns(sx.SCIEOFWarning, match=f"time of {name} that the data never cover"):
        predicted = model.predict(z.sel(time=slice(train.time[0], train.time[-1])))
    assert abs(predicted).max() < 2 * abs(z).max()
    # Observations in that part of the cycle settle the doubt.
    xr.testing.assert_allclose(model.predict(z, observed=z), z)


@pytest.mark.parametrize("lost", [0, 0.1])
def test_observations_cost_nothing_at_new_times_when_the_weather_has_no_memory(lost):
    errors = []
    for seed in range(3):
        ds = sx.simulate("D", 100, 20, seed)
        train = ds.drop_isel(time=[2, 7, 11, 16])
        train["Z"] = train.Z.where(np.random.default_rng(0).random(train.Z.shape) >= lost)
        model, new = train.scieof.fit("Z", covariates=["f"]), ds.drop_sel(time=train.time)
        errors.append([rms(model.predict(new, given) - new.Y) for given in (None, train)])
    alone, observed = np.mean(errors, axis=0)
    assert observed < 1.06 * alone
