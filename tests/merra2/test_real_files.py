import numpy as np
import pytest
import xarray as xr

from scieof_xr import InputError, SCIEOFWarning, merra2

pytestmark = pytest.mark.filterwarnings("ignore:These covariates are left out")


@pytest.fixture
def folder(real_data):
    return real_data / "merra2"


@pytest.fixture
def constants(folder):
    return folder / "MERRA2_101.const_2d_asm_Nx.00000000.nc4"


@pytest.mark.parametrize(
    ("region", "weather"), [("france", {"WIND", "QV2M"}), ("rockies", {"WIND", "QV2M", "SWGDN"})]
)
def test_regions_with_the_global_constants(folder, constants, haversine_to_ocean, region, weather):
    data = merra2.prepare(merra2.open([folder / region, constants]))
    assert {name for name in data if data[name].ndim == 3} == {"T2M", *weather}
    days = [xr.load_dataset(path).T2M for path in sorted((folder / region).glob("*slv*"))]
    world = xr.load_dataset(constants).squeeze()
    land = world.FRLAND.sel(lat=data.lat, lon=data.lon, method="nearest").values > 0.5
    np.testing.assert_array_equal(data.T2M, np.where(land, np.concatenate(days), np.nan))
    some = data.coast_distance[::6, ::6]
    np.testing.assert_allclose(some, haversine_to_ocean(some, world.FROCEAN), atol=1e-3)


def test_europe_agrees_with_the_merged_month(folder, constants, real_data):
    with pytest.warns(SCIEOFWarning, match="overlap is kept: lat 35 to 75"):
        ds = merra2.open([folder / "europe", constants], step="3h")
    indices = {
        "AO": real_data / "indices/norm.daily.ao.EXCERPT_198001.ascii",
        "NAO": real_data / "indices/norm.daily.nao.index.b500101.current.ascii",
    }
    days = merra2.prepare(ds, indices)
    with (
        xr.open_dataset(folder / "europe_198001_3h.nc") as merged,
        pytest.warns(SCIEOFWarning, match="coast_distance is approximate"),
    ):
        month = merra2.prepare(merged)
    assert list(month) == list(days)
    assert month.T2M.count() == 240 * 4870
    for name in ("T2M", "elevation", "log_sgh", "AO", "NAO"):
        np.testing.assert_allclose(days[name], month.isel(time=slice(16))[name], atol=0.01)


def test_the_global_constants_give_the_papers_cell_counts(constants):
    land = merra2.open(constants).FRLAND
    assert [(land > 0.5).sum(), (land > 0.1).sum()] == [46_223, 51_924]


def test_us_east_is_refused_as_a_whole_and_opens_in_parts(folder):
    with pytest.raises(InputError, match=r"do not line up in time.*M2I1NXASM \(instantaneous\)"):
        merra2.open(folder / "us_east")
    assert {"PBLH", "SWGDN"} <= set(merra2.open(folder / "us_east/*tavg*"))
    ds = merra2.open([folder / "us_east/*inst*", folder / "us_east/*const*"])
    with pytest.warns(SCIEOFWarning, match="the constants are regional"):
        assert merra2.prepare(ds).T2M.count() == 24 * (ds.FRLAND > 0.5).sum()
