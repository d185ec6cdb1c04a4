import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from tests.fields import COVARIATES, stations
from tests.records import monthly_terms, raw_record, residuals


@pytest.fixture(scope="module")
def ds():
    ds = stations()
    return ds.assign(idle=("time", np.random.default_rng(9).normal(size=40).cumsum()))


@pytest.fixture(scope="module")
def model(ds):
    return ds.scieof.fit("z", covariates=[*COVARIATES, "idle"], n_modes=2)


@pytest.fixture(scope="module")
def plain(ds):
    return (ds.z - 2 * ds.f + 0.003 * ds.g).scieof.eof(n_modes=2)


def test_true_drivers_are_significant_and_the_summary_says_so(model):
    first = model.attribution.sel(mode=1)
    assert (first.p_value.sel(covariate=["height", "index"]) < 0.01).all()
    assert first.p_value.sel(covariate="idle") > 0.05
    assert f"{first.share.sel(covariate='height').item():.0%} of mode 1" in repr(model)


def test_attribute_repeats_the_fits_own_table_after_loading(model, ds, tmp_path):
    model.save(tmp_path / "model.nc")
    again = sx.load(tmp_path / "model.nc").attribute([ds.height[::-1], ds["index"][::-1], ds.idle])
    xr.testing.assert_identical(again, model.attribution)


def test_a_share_beats_chance_just_when_it_is_significant(plain, ds):
    rng, rotated = np.random.default_rng(0), plain.rotate(2, "promax").flip(1)
    for weight in np.linspace(0, 0.6, 8):
        x = weight * rotated.scores[0] + ds.idle.copy(data=rng.normal(size=40))
        table = rotated.attribute(x).squeeze()
        np.testing.assert_allclose(table.share, xr.corr(rotated.scores, x, "time") ** 2)
        assert ((table.share > table.chance) == (table.p_value <= 0.05)).all()


def test_signs_and_units_do_not_move_the_p_values(plain, ds):
    table = plain.attribute([ds.height, ds.idle, ds["index"]])
    again = plain.flip(2).attribute([5 - 1000 * ds.height, -ds.idle, ds["index"]])
    xr.testing.assert_allclose(again[["p_value", "chance"]], table[["p_value", "chance"]])


def test_a_bystander_is_significant_alone_but_not_beside_the_driver(plain, ds):
    driver = ds.V[0].rename("driver")
    bystander = (driver + 0.7 * np.random.default_rng(1).normal(size=40)).rename("bystander")
    assert plain.attribute(bystander).p_value[0, 0] < 0.01
    p = plain.attribute([bystander, driver]).p_value[0]
    assert p[0] > 0.05 > 0.01 > p[1]


def test_the_summary_quotes_no_chance_beside_a_smaller_share_that_is_significant(ds):
    faint = ds.idle.copy(data=np.random.default_rng(2).normal(size=40))
    scores = ds["index"] + 0.03 * faint
    data = ds.assign(z=scores * ds.U[0], faint=faint)
    model = data.scieof.fit("z", covariates=["index", "faint"], n_modes=1, center="site")
    own = model.attribution.sel(covariate="faint", mode=1)
    assert own.share < own.chance
    assert "(p=0.0005, net of the others)" in " ".join(model.summary().split())


def test_a_small_basis_does_not_flatter_a_fitted_covariate():
    rng, found = np.random.default_rng(0), []
    for _ in range(25):
        z = xr.DataArray(rng.normal(size=(100, 2)) @ rng.normal(size=(2, 5)), dims=("time", "site"))
        ds = xr.Dataset({"z": z, "idle": ("time", rng.normal(size=100))}, {"time": np.arange(100)})
        bases = {"spatial_basis": sx.Identity(), "temporal_basis": sx.BSpline(6)}
        model = ds.scieof.fit("z", covariates=["idle"], n_modes=2, **bases)
        found.append(model.attribution.p_value.values)
    assert np.mean(np.array(found) <= 0.05) < 0.15


def test_categories_coordinates_and_missing_values(plain, ds):
    table = plain.attribute({"half": xr.where(ds.height > 0, "high", "low"), "y": "y"})
    assert table.covariate.values.tolist() == ["half=high", "half=low", "y"]
    assert table.p_value[0, 0] == table.p_value[0, 1] < 0.05
    with pytest.warns(sx.SCIEOFWarning, match=r"\['index'\] are missing at 5 of the 40"):
        table = plain.attribute(index := ds["index"].where(np.arange(40) >= 5))
    np.testing.assert_allclose(table.share[:, 0], xr.corr(plain.scores, index, "time") ** 2)


def test_no_test_is_made_where_none_holds(ds):
    with pytest.warns(sx.SCIEOFWarning, match="8 times are too few"):
        table = ds.z[:8].scieof.eof(n_modes=2).attribute(ds["index"])
    assert table.p_value.isnull().all() & table.chance.isnull().all() & table.share.notnull().all()
    with pytest.warns(sx.SCIEOFWarning, match="no positions"):
        table = ds.z.drop_vars(["x", "y"]).scieof.eof().attribute(ds.height.drop_vars(["x", "y"]))
    assert table.p_value.isnull().all()
    confined = ds.scieof.fit("z", covariates=["index"], temporal_basis=None, n_modes=1)
    assert confined.attribution.p_value.isnull().all()
    assert "no test" in confined.summary()


def test_only_nearly_collinear_covariates_are_named(ds, plain):
    twin = (ds.height + 0.1 * ds.y).rename("twin")
    with pytest.warns(sx.SCIEOFWarning, match=r"\['height', 'twin'\] are nearly collinear"):
        ds.scieof.fit("z", covariates=["height", "x", twin], n_modes=1)
    with pytest.warns(sx.SCIEOFWarning, match="nearly collinear"):
        plain.attribute([ds.height, twin])
    rare = xr.where(ds.site == 0, "isle", xr.where(ds.x > 0, "east", "west")).rename("rare")
    plain.attribute([ds.height, (ds.height + ds.y).rename("cousin"), rare])  # warnings are errors


def test_what_cannot_be_attributed_is_refused(plain, ds):
    for bad, match in [
        (ds.f, "both space and time"),
        ([], "no covariates"),
        (ds["index"].assign_coords(time=ds.time + 1000 * (ds.time[1] - ds.time[0])), "not line up"),
        (ds["index"] * np.nan, "fewer than 2"),
        ("height", "not in"),
    ]:
        with pytest.raises(sx.InputError, match=match):
            plain.attribute(bad)


def test_members_and_several_fields():
    runs = xr.concat([raw_record(36, seed) for seed in range(3)], "member")
    runs["member"] = list("abc")
    model = runs.scieof.eof("z", n_modes=3, members="member", remove="seasonal")
    assert model.attribute(runs["index"]).p_value.min() < 0.002
    ds = raw_record().assign(w=lambda ds: 2 * ds.z.isel(lat=0, drop=True))
    model = ds.scieof.eof(["z", "w"], n_modes=3, remove=["seasonal", "trend"])
    assert model.attribute(ds["index"]).p_value.min() < 0.002
    with pytest.raises(sx.InputError, match="several fields"):
        model.attribute(ds.lat)


@pytest.mark.parametrize("name", ["height", "index", "f"])
def test_sensitivity_is_the_change_in_the_prediction(model, ds, name):
    change = model.predict(ds.assign({name: ds[name] + 1})) - model.predict(ds)
    found = model.rotate(2).sensitivity(name)
    assert found.dims == {"height": ("time",), "index": ("site",), "f": ()}[name]
    np.testing.assert_allclose(change - found, 0, atol=1e-8)


def test_sensitivity_through_removed_terms_and_categories():
    ds = raw_record()
    ds["height"] = (("lat", "lon"), np.random.default_rng(0).normal(size=(6, 8)), {"units": "km"})
    ds["kind"] = xr.where(ds.lon + ds.lat > 45, "sea", "land")
    ds["z"] = ds.z + ds.height * (np.cos(np.pi * ds.time.dt.month / 6) - 6)
    ds.z.attrs["units"] = "K"
    model = ds.scieof.fit(
        "z", covariates=["height", "kind"], remove=["seasonal", "index"], n_modes=3
    )
    for name in ("height", "index"):
        change = model.predict(ds.assign({name: ds[name] + 1})) - model.predict(ds)
        np.testing.assert_allclose(change - model.sensitivity(name), 0, atol=1e-8)
    assert model.sensitivity("height").units == "K / km"
    assert model.sensitivity("height").mean() == pytest.approx(-6, abs=0.1)
    sea, land = (model.predict(ds.assign(kind=xr.full_like(ds.kind, k))) for k in ("sea", "land"))
    found = model.sensitivity("kind").sel(covariate="kind=sea")
    np.testing.assert_allclose(sea - land - found, 0, atol=1e-8)
    with pytest.raises(sx.InputError, match=r"covariates are \['height', 'kind', 'index'\]"):
        model.sensitivity("depth")


@pytest.fixture(scope="module")
def raw():
    ds = raw_record(120)
    return ds.assign(driver=ds.z[:, 3, 4].reset_coords(drop=True))


def test_a_driver_loses_what_the_field_lost(raw):
    model = raw.scieof.eof("z", 2, remove=["seasonal", "trend"])
    clean = residuals(raw.driver.values, monthly_terms(raw, ["seasonal", "trend"]))
    table = model.attribute(raw.driver)
    np.testing.assert_allclose(table.share[:, 0], np.corrcoef(clean, model.scores)[0, 1:] ** 2)
    xr.testing.assert_allclose(table, model.attribute(raw.driver.copy(data=clean)))
    with pytest.warns(sx.SCIEOFWarning) as caught:
        assert not model.attribute(raw.time.dt.month).share.any()
    assert "Nothing is left of ['month']" in str(caught[0].message)


@pytest.mark.parametrize("remove", [None, "seasonal", ["seasonal", "index"]])
def test_a_lag_puts_the_driver_earlier_and_it_loses_its_own_terms(raw, remove):
    model, names = raw.scieof.eof("z", 1, remove=remove), np.ravel(remove or []).tolist()
    driver = raw.driver.shift(time=-3).fillna(0) + 5 * raw["index"]
    table, terms = model.attribute(driver.rename("x"), lag=[0, 3]), monthly_terms(raw, names)
    x, y = (
        residuals(driver.values[:-3], terms[:-3]),
        residuals(model.scores.values[0, 3:], terms[3:]),
    )
    assert table.effect.sel(lag=3).item() == pytest.approx(x @ y / (x @ x))
    xr.testing.assert_allclose(table.sel(lag=0, drop=True), model.attribute(driver.rename("x")))


def test_a_series_may_cover_part_of_the_record(raw):
    model = raw.scieof.eof("z", 1)
    with pytest.warns(sx.SCIEOFWarning, match="missing at 24 of the 120"):
        share = model.attribute(raw.driver[24:]).share
    assert share.item() == pytest.approx(xr.corr(model.scores[0], raw.driver[24:]) ** 2)
    with pytest.raises(sx.InputError, match="are maps"):
        model.attribute("lat", lag=1)
