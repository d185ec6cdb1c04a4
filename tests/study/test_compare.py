import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr import _memory
from scieof_xr._fitting.survey import survey
from scieof_xr._study import holdout
from scieof_xr._study.methods import METHODS, distribution, fit_method, paper_keywords

pytestmark = pytest.mark.filterwarnings("ignore:.*(not identified|well outside|differs from)")


@pytest.fixture(scope="module")
def ds():
    return sx.simulate("D", 40, 15)


def split_of(data, var, covariates=()):
    """The split that `compare` makes by default."""
    problem = survey(data, var, covariates, None, (None, None), False)[1]
    return holdout.split(data, problem, covariates, 0.2, np.random.default_rng(0))


def held_entries(held):
    return xr.DataArray(held.held_sites[:, None] | held.held_times, dims=("site", "time"))


def test_every_method_is_scored(ds, capsys):
    result = sx.compare(ds.assign(Z=ds.Z.assign_attrs(units="K")), "Z", ["f"], progress=True)
    assert list(result.method) == list(METHODS)
    assert (result.to_array() > 0).all()
    assert (result.crps < result.rpmse).all()
    assert result.rpmse.sel({"method": "scieof"}) < ds.Z.std() / 4
    assert (result.held_out_sites, result.held_out_times, result.rpmse.units) == (8, 3, "K")
    assert "7/7" in capsys.readouterr().err


def test_scores_are_those_of_a_plain_fit_however_the_test_set_is_cut(ds, monkeypatch):
    ds = ds.copy(deep=True)
    ds["Z"][::7, ::4] = ds["f"][1::5, 2::3] = np.nan
    held = split_of(ds, "Z", ["f"])
    train = ds.isel(site=~held.held_sites, time=~held.held_times)
    predicted = sx.fit(train, "Z", covariates=["f"]).predict_distribution(ds, observed=train)
    truth = ds.Z.where(held_entries(held) & ds.f.notnull())
    monkeypatch.setattr(holdout, "_PART", 200)
    result = sx.compare(ds.chunk(time=4), "Z", {"g": ds.f}, "scieof_observed").squeeze()
    assert result.rpmse == pytest.approx(sx.metrics.rpmse(truth, predicted["mean"]), rel=1e-4)
    assert result.crps == pytest.approx(sx.metrics.crps(truth, *predicted.values()), rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_poison_in_the_test_set_reaches_no_prediction(ds, method):
    poisoned = ds.assign(Z=ds.Z.where(~held_entries(split_of(ds, "Z", ["f"])), ds.Z + 7))
    predictions, truths = [], []
    for data in (ds, poisoned):
        held = split_of(data, "Z", ["f"])
        fitted = fit_method(method, held.training, 0)
        parts = list(held.parts())
        predictions.append([distribution(method, fitted, held.training, p.target) for p in parts])
        truths.append(np.concatenate([part.truth().ravel() for part in parts]))
    np.testing.assert_allclose(truths[1], truths[0] + 7)
    for clean, other in zip(*predictions, strict=True):
        xr.testing.assert_identical(clean, other)


def test_only_sites_and_times_with_data_count_and_the_ends_stay(ds):
    ds = ds.assign(Z=ds.Z.where((ds.site >= 10) & (ds.time > 5))).isel(time=slice(None, None, -1))
    held = split_of(ds, "Z")
    assert (held.held_sites.sum(), held.held_times.sum()) == (6, 2)
    assert set(held.training.data.time.values) >= {6, 15}


def test_sites_at_one_position_go_together(ds):
    twice = xr.concat([ds[["Z"]], ds[["Z"]]], "site").drop_vars("site")
    first, second = split_of(twice, "Z").held_sites.reshape(2, -1)
    np.testing.assert_array_equal(first, second)


def test_a_rare_category_stays_in_training(ds):
    lone = np.flatnonzero(split_of(ds, "Z").held_sites)[0]
    ds = ds.assign(cover=xr.where(ds.site == lone, "ice", "grass"))
    result = sx.compare(ds, "Z", ["cover", "x"], ["eof", "scieof"])
    assert result.held_out_sites == 7
    assert result.rpmse.notnull().all()


@pytest.mark.parametrize("layout", ["grid", "curvilinear", "unlabelled time"])
def test_layouts(layout):
    rng = np.random.default_rng(1)
    time = xr.date_range("2000-01-01", periods=12, calendar="noleap", use_cftime=True)
    ds = xr.Dataset(coords={"time": time, "lat": np.arange(40.0, 47), "lon": np.arange(6.0)})
    wave = xr.DataArray(np.sin(np.arange(12) / 2), dims="time")
    ds["tas"] = wave * (ds.lat - 43) + np.cos(ds.lon / 2) + rng.normal(0, 0.05, (12, 7, 6))
    if layout == "curvilinear":
        lat, lon = (a.values for a in xr.broadcast(ds.lat + ds.lon / 9, ds.lon))
        ds = ds.drop_vars(["lat", "lon"]).rename(lat="j", lon="i").chunk(j=3)
        ds = ds.assign_coords(lat=(("j", "i"), lat), lon=(("j", "i"), lon))
    if layout == "unlabelled time":
        ds = ds.drop_vars("time")
    methods = ["mesa", "paper_rbf", "scieof_observed"]
    result = sx.compare(ds.tas, methods=methods, mask=ds.lon > 0, center="site")
    assert result.sites == 35
    assert (result.rpmse < ds.tas.std() / 2).all()


def test_a_method_without_room_loses_no_other(ds, monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 10**8)
    with pytest.warns(sx.SCIEOFWarning, match="kriging could not be run.* GiB of memory"):
        result = sx.compare(ds, "Z", methods=["kriging", "eof"])
    assert result.sel({"method": "kriging"}).to_array().isnull().all()
    assert result.rpmse.sel({"method": "eof"}) == sx.compare(ds, "Z", methods=["eof"]).rpmse


def test_a_doubt_is_told_once_with_its_methods(ds):
    with pytest.warns(sx.SCIEOFWarning, match="^scieof, paper_rbf: .*constant") as caught:
        sx.compare(ds, "Z", {"one": ds.x * 0 + 1}, ["scieof", "paper_rbf"])
    assert sum("constant" in str(item.message) for item in caught) == 1


@pytest.mark.parametrize(
    ("n", "mrts", "splines"), [(2000, 200, 17), (4870, 800, 60), (20_000, 2500, 60), (50, 35, 17)]
)
def test_the_papers_sizes(n, mrts, splines):
    keywords = paper_keywords("paper_mrts", n, n * 4 // 5, 192, True)
    assert (keywords["spatial_basis"].k, keywords["temporal_basis"].k) == (mrts, splines)
    assert paper_keywords("paper_rbf", 5000, 4000, 192, True)["spatial_basis"] == sx.RBF(121)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": ["uk"]}, "'uk'. Give one of 'eof'"),
        ({"methods": []}, "each method once"),
        ({"methods": ["eof", "eof"]}, "each method once"),
        ({"holdout": 20}, "between 0 and 1"),
        ({"holdout": 0.9}, "Lower holdout"),
        ({"seed": None}, "seed"),
        ({"center": "mean"}, "center"),
        ({"covariates": ["g"]}, "'g' is not in"),
        ({"covariates": {"x": xr.DataArray(np.arange(40.0), dims="site")}}, "name of a coordinate"),
    ],
)
def test_bad_arguments(ds, arguments, message):
    with pytest.raises(sx.InputError, match=message):
        sx.compare(ds, "Z", **arguments)


def test_covariates_from_an_iterator_reach_the_methods():
    ds = sx.simulate("A", 40, 12)
    listed, once = (sx.compare(ds, "Z", c, methods=["eof"]) for c in (["r"], iter(["r"])))
    assert once["rpmse"].item() == listed["rpmse"].item()
