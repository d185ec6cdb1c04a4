"""From raw sea-surface temperature to modes, against NumPy and xeofs."""

import numpy as np
import pytest
import xarray as xr
import xeofs

import scieof_xr as sx
from tests.records import monthly_terms, numpy_eof, residuals, same_up_to_sign


@pytest.fixture(scope="module")
def sst(real_data):
    ds = xr.load_dataset(real_data / "grids" / "ersst_v3b_4deg_1960_2016.nc")
    return ds.sst.squeeze(drop=True).sortby("lat").sel(lat=slice(-50, 50), time=slice("1997", None))


def test_the_first_anomaly_mode_is_enso():
    ds = sx.sample_ersst()
    model = ds.scieof.eof("sst", 3, "area", remove=["seasonal", "trend"]).orient(ds.nino34)
    assert xr.corr(model.scores.sel(mode=1), ds.nino34) > 0.85
    model = ds.scieof.eof("sst", 3, "area", remove=["seasonal", "trend", "nino34"])
    assert abs(xr.corr(model.scores, ds.nino34, "time")).max() < 1e-9


def test_the_seasonal_cycle_reaches_new_sites():
    sst = sx.sample_ersst().sst.sortby("lat").sel(lat=slice(-20, 20), lon=slice(120, 280))[-120:]
    model = sst[..., ::2].scieof.fit(remove="seasonal")
    assert abs(model.predict(sst[..., 1::2]) - sst[..., 1::2]).mean() < 0.15


@pytest.mark.parametrize(("standardize", "chunks"), [(False, {"time": 60}), (True, None)])
def test_anomaly_modes_agree_with_numpy(sst, standardize, chunks):
    terms, sea = ["seasonal", "trend"], sst[0].notnull().values
    data = sst.chunk(chunks) if chunks else sst
    model = data.scieof.eof(n_modes=5, weights="area", remove=terms, standardize=standardize)
    left = residuals(sst.values[:, sea], monthly_terms(sst, terms))
    w = np.cos(np.radians(sst.lat.astype(float))).broadcast_like(sst[0]).values[sea]
    expected = numpy_eof(left, w / left.var(axis=0) ** standardize, 5)
    np.testing.assert_allclose(model.explained_variance_ratio, expected.shares, rtol=1e-7)
    same_up_to_sign(model.loadings.values[:, sea], expected.loadings)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("option", ["standardize", "members", "fields"])
def test_the_options_of_xeofs_agree(sst, option):
    sst = sst[:, ::2, ::2].astype(float)
    theirs = xeofs.single.EOF(n_modes=3, standardize=option == "standardize", solver="full")
    if option == "standardize":
        ours, theirs = sst.scieof.eof(n_modes=3, standardize=True), theirs.fit(sst, "time")
    elif option == "members":
        halves = [sst[:120], sst[120:].assign_coords(time=sst.time[:120])]
        runs = xr.concat(halves, "member").assign_coords(member=[1, 2])
        ours = runs.scieof.eof(n_modes=3, members="member")
        theirs = theirs.fit(runs, ("member", "time"))
    else:
        fields = {"a": sst[..., :20], "b": 100 * sst[..., 20:].rename(lon="longitude")}
        ours = xr.Dataset(fields).scieof.eof(["a", "b"], 3)
        theirs = theirs.fit([f / np.sqrt(f.var("time").sum()) for f in fields.values()], "time")
    np.testing.assert_allclose(ours.explained_variance_ratio, theirs.explained_variance_ratio())
    dims = ours.scores.dims[1:]
    np.testing.assert_allclose(abs(xr.corr(ours.scores, theirs.scores(), dims)), 1)
