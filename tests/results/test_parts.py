"""Ensembles, several fields, and samples that are not one series of dates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from tests.records import monthly_terms, numpy_eof, raw_record, residuals, same_up_to_sign


@pytest.fixture(scope="module")
def ensemble():
    members = pd.Index(["a", "b", "c"], name="member")
    return xr.concat([raw_record(36, seed) for seed in range(3)], members)


@pytest.fixture(scope="module")
def pooled(ensemble):
    return ensemble.scieof.fit("z", members="member", remove=["seasonal", "index"], n_modes=2)


@pytest.fixture(scope="module")
def two():
    """Temperature on a grid, and pressure at stations, in units of very different size."""
    ds, other = raw_record(), raw_record(noise=0.5).z[:, ::2, ::3]
    stations = other.stack(station=["lat", "lon"]).drop_vars(["station", "lat", "lon"])
    return ds.assign(p=(-300 * stations).assign_attrs(units="Pa"))


def test_members_are_predicted_each_from_its_own_scores(ensemble, pooled):
    assert pooled.scores.dims == ("mode", "member", "time")
    predicted = pooled.predict(ensemble)
    assert predicted.dims == ensemble.z.dims
    assert abs(predicted - ensemble.z).mean() < 0.15
    shuffled = ensemble.sel(member=["c", "a"]).transpose("time", "lat", "member", "lon")
    xr.testing.assert_allclose(
        pooled.predict(shuffled), predicted.sel(member=["c", "a"]).transpose(*shuffled.z.dims)
    )
    xr.testing.assert_allclose(pooled.predict(ensemble.sel(member="b")), predicted.sel(member="b"))
    xr.testing.assert_allclose(pooled.scores_at(ensemble), pooled.scores)
    with pytest.raises(sx.InputError, match="members x"):
        pooled.predict(ensemble.assign_coords(member=["x", "b", "c"]))


def test_members_are_filled_and_conditioned_on_their_own_values(ensemble, pooled, tmp_path):
    pooled.save(tmp_path / "model.nc")
    model = sx.load(tmp_path / "model.nc")
    holed = ensemble.assign(
        z=ensemble.z.where(np.random.default_rng(0).random(ensemble.z.shape) > 0.1)
    )
    assert abs(model.fill(holed) - ensemble.z).max() < 0.7
    given = model.predict_distribution(ensemble, observed=holed.sel(member=["c", "b", "a"]))
    xr.testing.assert_allclose(given["mean"].where(holed.z.notnull()), holed.z)
    assert given["std"].dims == ensemble.z.dims


def test_an_ensemble_with_gaps_is_fitted(ensemble):
    holed = ensemble.z.where(np.random.default_rng(0).random(ensemble.z.shape) > 0.05)
    options = {"n_modes": 2, "members": "member", "remove": "seasonal"}
    found, whole = (z.scieof.eof(**options).scores for z in (holed, ensemble.z))
    assert abs(xr.corr(found, whole, ["member", "time"])).min() > 0.98


def test_correlations_pool_the_members(ensemble, pooled):
    expected = xr.corr(pooled.scores, pooled.anomalies(ensemble), ["member", "time"])
    np.testing.assert_allclose(pooled.correlation_maps(ensemble), expected, atol=1e-3)


@pytest.mark.parametrize("chunks", [None, {"time": 20, "lon": 3}])
@pytest.mark.parametrize("standardize", [False, True])
def test_several_fields_agree_with_numpy(two, chunks, standardize):
    data = two.chunk(chunks) if chunks else two
    options = {"remove": "seasonal", "standardize": standardize, "weights": {"z": "area"}}
    model = data.scieof.eof(["z", "p"], 3, **options)
    A = monthly_terms(two, ["seasonal"])
    left = [residuals(two[name].values.reshape(72, -1), A) for name in "zp"]
    w = [np.repeat(np.cos(np.radians(two.lat.values)), 8), np.ones(9)]
    w = [own / x.var(axis=0) ** standardize for own, x in zip(w, left, strict=True)]
    w = [own / (own @ x.var(axis=0)) for own, x in zip(w, left, strict=True)]
    expected = numpy_eof(np.hstack(left), np.concatenate(w), 3)
    np.testing.assert_allclose(model.explained_variance_ratio, expected.shares)
    loadings = np.hstack([model.loadings[name].values.reshape(3, -1) for name in "zp"])
    same_up_to_sign(loadings, expected.loadings)
    assert [model.loadings[name].units for name in "zp"] == ["K", "Pa"]
    xr.testing.assert_allclose(model.mean, two[["z", "p"]].mean("time"))
    xr.testing.assert_allclose(model.transform(data), model.scores, atol=1e-8)
    removed = two[["z", "p"]] - model.anomalies(data) - model.mean
    found, rebuilt = model.predict(data), model.inverse_transform(model.scores) + removed
    xr.testing.assert_allclose(found, rebuilt)


def test_several_fields_do_not_depend_on_their_units(two, tmp_path):
    model = two.scieof.eof(["z", "p"], 3).rotate(3)
    model.save(tmp_path / "model.nc")
    other = two.assign(p=two.p / 1e6).scieof.eof(["z", "p"], 3).rotate(3)
    again = sx.load(tmp_path / "model.nc")
    xr.testing.assert_allclose(again.scores, other.scores)
    xr.testing.assert_allclose(again.loadings.p, 1e6 * other.loadings.p)


def test_several_fields_with_gaps_are_filled_in_their_own_units(two):
    holed = two.assign(p=two.p.where(np.random.default_rng(0).random(two.p.shape) > 0.1))
    model = holed.scieof.eof(["z", "p"], 4, remove="seasonal")
    filled = model.fill(holed)
    xr.testing.assert_equal(filled.z, two.z)
    error = abs(filled.p - two.p).where(holed.p.isnull()).mean()
    assert error < 0.6 * abs(model.anomalies(two).p).mean()
    xr.testing.assert_equal(model.fill(holed.p), filled.p)
    spread = model.predict_distribution(two)
    assert 0.05 < spread.z_std.mean() < 0.3
    assert 75 < spread.p_std.mean() < 300


def test_fields_whose_times_differ_are_refused(two):
    with pytest.raises(sx.InputError, match="times differ: 'p' has no data at 2005"):
        two.assign(p=two.p[:60]).scieof.eof(["z", "p"])
    with pytest.raises(sx.InputError, match="differ from those of 'p'"):
        two.assign(p=two.p[:60].rename(time="month")).scieof.eof(["z", "p"])
    with pytest.raises(sx.InputError, match="only eof"):
        two.scieof.fit(["z", "p"])


@pytest.mark.parametrize(
    "labels", [[f"run {k}" for k in range(36)], ["DJF", "MAM", "JJA"] * 12, [1, 2] * 18]
)
def test_any_labels_serve_as_samples(labels, tmp_path):
    dated = raw_record(36).z
    z = dated.rename(time="case").assign_coords(case=labels)
    z.scieof.eof(n_modes=2, time="case").save(tmp_path / "model.nc")
    model, expected = sx.load(tmp_path / "model.nc"), dated.scieof.eof(n_modes=2)
    assert model.scores.case.values.tolist() == labels
    np.testing.assert_allclose(model.scores, expected.scores)
    np.testing.assert_allclose(model.predict(z), expected.predict(dated))
    np.testing.assert_allclose(model.transform(z[::-2]), model.scores[:, ::-2], atol=1e-9)
    if len(set(labels)) == 36:
        np.testing.assert_allclose(model.predict(z[::-2]), expected.predict(dated[::-2]))
    else:
        with pytest.raises(sx.InputError, match="not among the fitted"):
            model.predict(z[::-2])
    with pytest.raises(sx.InputError, match="needs each sample's time"):
        z.scieof.eof(time="case", remove="trend")


def test_a_stacked_index_keeps_its_dates_for_remove(ensemble):
    options = {"n_modes": 2, "remove": ["seasonal", "trend"]}
    stacked = ensemble.z.stack(sample=["member", "time"])
    model = stacked.scieof.eof(time="sample", **options)
    expected = ensemble.z.scieof.eof(members="member", **options)
    np.testing.assert_allclose(model.scores.unstack(), expected.scores, atol=1e-9)
    np.testing.assert_allclose(model.transform(stacked), model.scores, atol=1e-9)
    np.testing.assert_allclose(model.transform(ensemble.z), expected.scores, atol=1e-9)


def test_transform_takes_one_map():
    z = raw_record().z
    model = z.scieof.eof(n_modes=2)
    xr.testing.assert_allclose(
        model.transform(z[:5].mean("time")), model.scores[:, :5].mean("time")
    )
    with pytest.warns(sx.SCIEOFWarning, match="no time, so only the mean"):
        found = z.scieof.eof(n_modes=2, remove="seasonal").transform(z.mean("time"))
    np.testing.assert_allclose(found, 0, atol=1e-9)


def test_a_forecast_is_projected_at_the_times_for_which_it_is_valid():
    z = raw_record().z
    model = z.scieof.eof(n_modes=2, remove=["seasonal", "trend"])
    steps = xr.DataArray(np.arange(10)[:, None] + np.arange(3), dims=["start", "lead"])
    forecast = z.isel(time=steps).rename(time="valid_time", start="time")
    forecast = forecast.assign_coords(time=z.time[:10], lead=[0, 1, 2]).expand_dims(member=2)
    for data in (forecast, forecast.chunk(time=4, member=1)):
        found = model.transform(data)
        assert found.dims == ("mode", "member", "time", "lead")
        np.testing.assert_allclose(found[:, 1], model.scores.isel(time=steps), atol=1e-9)
        np.testing.assert_allclose(
            model.anomalies(data)[1], model.anomalies(z).isel(time=steps), atol=1e-9
        )
    with pytest.raises(sx.InputError, match="valid"):
        model.transform(forecast.drop_vars("valid_time"))


@pytest.mark.parametrize(
    ("members", "message"),
    [("run", "not a dimension"), ("time", "time axis"), (["a"], "one dimension")],
)
def test_bad_members_are_refused(ensemble, members, message):
    with pytest.raises(sx.InputError, match=message):
        ensemble.scieof.eof("z", members=members)


@pytest.mark.filterwarnings("error::FutureWarning")
def test_members_on_stacked_cells_keep_their_index():
    ds = xr.concat([raw_record(12), raw_record(12, 1)], "member").stack(cell=["lat", "lon"])
    result = ds.scieof.eof("z", 2, members="member").predict_distribution(ds)
    assert result["std"].dims == ds.z.dims
    assert result.indexes["cell"].equals(ds.indexes["cell"])


@pytest.mark.parametrize("dim", ["cell", "lon", "profile"])
def test_places_can_be_the_samples(dim, tmp_path):
    z = raw_record(12).z
    z = z if dim == "lon" else z.stack(cell=["lat", "lon"])
    if dim == "profile":
        z = z.reset_index("cell").rename(cell=dim, time="depth").assign_coords(depth=range(12))
    model = z.scieof.eof(n_modes=2, time=dim)
    Z = z.transpose(dim, ...).values.reshape(z.sizes[dim], -1)
    expected = numpy_eof(Z - Z.mean(axis=0), 1, 2)
    np.testing.assert_allclose(model.explained_variance_ratio, expected.shares, atol=1e-12)
    same_up_to_sign(model.scores.values, expected.scores)
    np.testing.assert_array_equal(model.scores.lon, z.lon)
    xr.testing.assert_allclose(model.transform(z), model.scores, atol=1e-6)
    assert model.predict(z).dims == z.dims
    model.to_dataset().to_netcdf(tmp_path / "results.nc")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda z: sx.eof(z, members="time"), "members='time' is the time axis"),
        (lambda z: sx.eof(z, time=("lat", "time")), "name that with members="),
        (lambda z: sx.eof([z, z]), "Put the fields in one Dataset"),
    ],
)
def test_mixed_up_dimensions_and_the_forms_of_xeofs_get_a_remedy(call, message):
    with pytest.raises(sx.InputError, match=message):
        call(raw_record(12).z)
