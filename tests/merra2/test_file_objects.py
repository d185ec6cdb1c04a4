import io
import pickle

import netCDF4
import numpy as np
import pytest
import xarray as xr

from scieof_xr import InputError, merra2

pytest.importorskip("h5py")


@pytest.mark.filterwarnings("ignore:As of version 1.0:FutureWarning")
def test_the_objects_of_earthaccess_are_read_only_where_needed(earthdata):
    import earthaccess

    earthdata.filled = ["T2M", "SWGDN"]
    earthdata.archive = f"http://127.0.0.1:{earthdata.server_port}/data"
    earthaccess.login()
    query = {"version": "5.12.4", "temporal": ("2020-01-01", "2020-01-01")}
    granules = [*earthaccess.search_data(short_name="M2T1NXSLV", **query)]
    files = earthaccess.open(granules, open_kwargs={"block_size": 2**16})
    path = earthdata.whole(files[0].path.rsplit("/")[-1])
    ds = merra2.open(files, step="12h")
    assert ds.T2M.chunks == ((2,), (361,), (576,))
    assert earthdata.bytes_sent < 0.05 * path.stat().st_size
    asked = len(earthdata.sent)
    values = pickle.loads(pickle.dumps(ds.T2M)).values
    assert len(earthdata.sent) == asked, "Unpickling must not log in again."
    assert earthdata.bytes_sent < 0.2 * path.stat().st_size
    with xr.open_dataset(path) as whole:
        np.testing.assert_array_equal(values, whole.T2M[::12])
    earthdata.token = "a-newer-token"
    with pytest.raises(OSError, match=r"Cannot read MERRA2_400.*401.*open it again"):
        ds.T2M.compute()


def test_file_objects_give_what_their_paths_give(archive):
    paths = [*archive.days("slv rad", 1), archive.constants()]
    with netCDF4.Dataset(paths[0], "a") as file:
        file.createDimension("bounds", 2)
        packed = file.createVariable("PS", "i2", ("time", "lon", "lat"), fill_value=-32767)
        packed[1:] = np.arange(5)
        packed.setncatts({"scale_factor": 0.5, "add_offset": 1000.0, "units": "hPa"})
    with paths[0].open("rb") as first:
        mixed = [first, first, io.BytesIO(paths[1].read_bytes()), paths[2]]
        xr.testing.assert_identical(merra2.open(mixed).compute(), merra2.open(paths).compute())
        assert "T2M" in merra2.open(first)


def test_real_files_read_alike_as_objects(real_data):
    for pattern in ("rockies/*slv*01.nc4*", "france/*flx*30*", "us_east/*const*"):
        (path,) = (real_data / "merra2").glob(pattern)
        with path.open("rb") as file:
            xr.testing.assert_identical(merra2.open(file).compute(), merra2.open(path).compute())


@pytest.mark.parametrize(
    ("handle", "message"),
    [(io.StringIO("text"), "in text mode"), (io.BytesIO(b"<html>"), "not a whole netCDF-4 file")],
)
def test_an_unusable_object_is_explained(handle, message):
    with pytest.raises(InputError, match=message):
        merra2.open(handle)
