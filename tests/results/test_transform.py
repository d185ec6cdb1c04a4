import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr import InputError, SCIEOFWarning


@pytest.fixture(scope="module")
def field():
    coords = {
        "time": pd.date_range("2001", periods=14),
        "lat": [10.0, 30.0, 50.0, 70.0],
        "lon": [0.0, 10.0, 20.0],
    }
    values = 280 + np.random.default_rng(0).normal(size=(14, 4, 3))
    return xr.DataArray(values, coords, name="temp", attrs={"units": "K"})


@pytest.fixture(scope="module")
def model(field):
    return sx.eof(field, n_modes=3, weights="area")


def least_squares(model, anomaly):
    """One field's scores, from the sites that it has."""
    root = np.sqrt(np.cos(np.radians(anomaly.lat)))
    y, U = (anomaly * root).values.ravel(), (model.loadings * root).values.reshape(3, -1).T
    return np.linalg.lstsq(U[~np.isnan(y)], y[~np.isnan(y)])[0]


@pytest.mark.parametrize("fitted", [1, -1])
@pytest.mark.parametrize("given", [1, -1])
def test_the_training_data_give_the_scores(field, fitted, given):
    model = sx.eof(field[:, ::fitted], n_modes=3, weights="area", mask=field.lon > 0)
    for each in (model, model.rotate(3), model.rotate(2, "promax")):
        xr.testing.assert_allclose(each.transform(field[:, ::given]), each.scores, atol=1e-9)


@pytest.mark.parametrize("lazy", [False, True])
def test_new_times_with_gaps_keep_their_labels(field, model, lazy):
    times = xr.date_range("2090", periods=3, calendar="360_day", use_cftime=True)[::-1]
    new = (1.001 * field[:3]).assign_coords(time=times, member=("time", list("abc")))
    new[1, 2, :2] = np.nan
    scores = model.transform(new.chunk(time=2, lat=2) if lazy else new)
    xr.testing.assert_identical(scores.time, new.time)
    expected = [least_squares(model, step - model.mean) for step in new]
    np.testing.assert_allclose(scores.T, expected, atol=1e-8)


def test_one_step(field, model):
    for pick in (4, [4]):
        expected = model.scores.isel(time=pick)
        xr.testing.assert_allclose(model.transform(field.isel(time=pick)), expected, atol=1e-9)


def test_space_time_covariates_are_removed_first(field):
    sun = field.copy(data=np.random.default_rng(1).normal(size=field.shape))
    ds = xr.Dataset({"temp": field + 2 * sun, "sun": sun})
    model = sx.fit(ds, "temp", covariates=["sun"], n_modes=3, weights="area")
    anomaly = ds.temp - model.coefficients.item() * sun - model.mean
    scores = model.transform(ds.isel(lat=slice(None, None, -1)))
    np.testing.assert_allclose(scores.T, [least_squares(model, a) for a in anomaly], atol=1e-7)
    with pytest.raises(InputError, match="covariate 'sun' is not in the data"):
        model.transform(ds.temp)


def test_an_empty_step_has_no_scores(field, model):
    with pytest.warns(SCIEOFWarning, match="2001-01-03.*too few sites"):
        scores = model.transform(field.where(field.time != field.time[2]))
    assert scores.isnull().all("mode").values.tolist() == [i == 2 for i in range(14)]


def test_transform_needs_the_fitted_sites(field, model):
    for part in (field[:, 1:], field[:, 0], field[:, :1]):
        with pytest.raises(InputError, match=r"'temp' in the data.*'lat'"):
            model.transform(part)


def test_a_scalar_a_list_and_a_slice_of_modes_agree(model):
    expected = model.mean + model.scores.sel(mode=2) * model.loadings.sel(mode=2)
    for pick in (2, [2], slice(2, 2)):
        result = model.inverse_transform(model.scores.sel(mode=pick))
        assert (result.name, result.dims, result.units) == ("temp", ("time", "lat", "lon"), "K")
        np.testing.assert_allclose(result, expected.transpose(*result.dims))
    backwards = model.inverse_transform(model.scores.sel(mode=[3, 2, 1]))
    xr.testing.assert_allclose(backwards, model.inverse_transform(model.scores))


def test_all_the_modes_give_the_field_back(field):
    model = sx.eof(field, n_modes=12)
    xr.testing.assert_allclose(model.inverse_transform(model.transform(field)), field)


def test_scores_must_say_which_modes_they_are(model):
    scores = model.scores
    for wrong in (scores.values, scores.sel(mode=1, drop=True), scores[:2].drop_vars("mode")):
        with pytest.raises(InputError, match="'mode' coordinate"):
            model.inverse_transform(wrong)
    for wrong in (scores.assign_coords(mode=[0, 1, 2]), scores.sel(mode=[1, 1])):
        with pytest.raises(InputError, match="each of 1 to 3 at most once"):
            model.inverse_transform(wrong)


def test_correlation_maps_agree_with_xarray(field, model):
    other = (field[::-1] ** 2).rename("rain").assign_coords(lat=field.lat + 1)
    other[3, 1, 1] = np.nan
    for data in (field, other, other.chunk(time=5), other[2:9], field[:, 0, 0]):
        expected = xr.corr(model.scores, data, "time")
        xr.testing.assert_allclose(model.correlation_maps(data), expected, atol=1e-8)


def test_no_call_changes_the_model(field, model, tmp_path):
    def snapshot():
        results = (model.loadings, model.scores, model.mean, model.predict(field))
        return [result.copy(deep=True) for result in results]

    before = snapshot()
    results = [model.loadings, model.scores, model.mean, model.singular_values]
    results += [model.transform(field), model.inverse_transform(model.scores)]
    results += [model.predict(field, field), model.fill(field), model.correlation_maps(field)]
    results += [model.loadings_at(field), model.scores_at(field), model.rotate(2).loadings]
    for result in results:
        result.values[...] = 0
        for labelled in (result, *result.coords.values()):
            labelled.attrs["touched"] = True
    for now, then in zip(snapshot(), before, strict=True):
        xr.testing.assert_identical(now, then)
    assert field.min() > 270
    assert not field.lat.attrs
