"""Small granules laid out like NASA's, whose values follow from their labels."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

VARIABLES = {
    "tavg1_2d_slv_Nx": ("T2M", "QV2M", "U10M", "V10M"),
    "tavg1_2d_flx_Nx": ("PBLH", "PRECTOTCORR"),
    "tavg1_2d_rad_Nx": ("SWGDN", "CLDTOT"),
    "inst1_2d_asm_Nx": ("T2M",),
}
SHORT_NAMES = {
    "tavg1_2d_slv_Nx": "M2T1NXSLV",
    "tavg1_2d_flx_Nx": "M2T1NXFLX",
    "tavg1_2d_rad_Nx": "M2T1NXRAD",
    "inst1_2d_asm_Nx": "M2I1NXASM",
    "const_2d_asm_Nx": "M2C0NXASM",
}
LAT = np.arange(-1, 1.1, 0.5)
LON = np.array([-1.25, -0.625, -5.9e-13, 0.625, 1.25, 1.875])
FILL = np.float32(1e15)


class Archive:
    """Writes granules into a folder."""

    def __init__(self, folder):
        self.folder = folder

    @staticmethod
    def truth(name, time, lat, lon):
        """A variable's values: different for every name, hour and cell."""
        hours = (np.asarray(time) - np.datetime64("2020-01-01")) / np.timedelta64(1, "h")
        t, y, x = np.meshgrid(hours, lat, (np.asarray(lon) + 180) % 360 - 180, indexing="ij")
        seed = sum(map(ord, name))
        return (seed + 3 * y + x / 7 + (2 + y) * np.sin(seed + t / 5)).astype(np.float32)

    def day(self, group, day, *, variables=None, lat=LAT, lon=LON, hours=24, name=None, **options):
        """One day of "slv", "flx", "rad" or "asm", which is instantaneous."""
        collection = next(key for key in VARIABLES if group in key)
        first = np.datetime64(f"{day}T00:{'00' if group == 'asm' else '30'}")
        time = first + np.arange(hours) * np.timedelta64(1, "h")
        fields = {v: self.truth(v, time, lat, lon) for v in variables or VARIABLES[collection]}
        name = name or f"MERRA2_400.{collection}.{day.replace('-', '')}.nc4"
        return self._write(name, collection, first, lat, lon, fields, **options)

    def days(self, groups, *days, **options):
        return [self.day(g, f"2020-01-{d:02}", **options) for g in groups.split() for d in days]

    def constants(self, *, lat=None, lon=None, name="MERRA2_101.const_2d_asm_Nx.00000000.nc4"):
        """Ocean west of -1 and east of 2, a lake at (0, 0.625) and a half-land cell at (1, 0)."""
        lat = np.arange(-6, 6.1, 0.5) if lat is None else lat
        lon = np.arange(-5, 5.1, 0.625) if lon is None else lon
        y, x = np.meshgrid(lat, lon, indexing="ij")
        ocean = 1.0 * ((x < -1) | (x > 2))
        lake = 1.0 * ((y == 0) & (x == 0.625)) + 0.5 * ((y == 1) & (abs(x) < 0.1))
        fields = {"FROCEAN": ocean, "FRLAKE": lake, "FRLAND": 1 - ocean - lake, "FRLANDICE": 0 * x}
        fields |= {"PHIS": 9.80665 * (500 + 10 * y + x), "SGH": 20 + y}
        fields = {key: value[None] for key, value in fields.items()}
        return self._write(name, "const_2d_asm_Nx", "1992-01-01T03:00", lat, lon, fields)

    def _write(self, name, collection, first, lat, lon, fields, labelled=True, format="NETCDF4"):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        minutes = 60 * np.arange(len(next(iter(fields.values()))), dtype=np.int32)
        with netCDF4.Dataset(path, "w", format=format) as file:
            if labelled:
                file.ShortName = SHORT_NAMES[collection]
            for dim, labels in {"time": minutes, "lat": lat, "lon": lon}.items():
                file.createDimension(dim, len(labels))
                file.createVariable(dim, labels.dtype, dim)[:] = labels
            file["time"].units = f"minutes since {str(first).replace('T', ' ')}:00"
            for key, values in fields.items():
                variable = file.createVariable(key, "f4", ("time", "lat", "lon"), fill_value=FILL)
                variable.units = "K" if key == "T2M" else "1"
                variable[:] = values
        return path

    def check(self, ds, *names):
        for name in names:
            expected = self.truth(name, ds.time, ds.lat, ds.lon)
            np.testing.assert_allclose(ds[name].transpose("time", "lat", "lon"), expected, 1e-6)


@pytest.fixture
def earthdata(monkeypatch, tmp_path_factory):
    """The real earthaccess, logged in by a token, with a stand-in for all of NASA's hosts."""
    pytest.importorskip("earthaccess")
    from tests.merra2.earthdata import serve

    with serve(monkeypatch, tmp_path_factory.getbasetemp() / "earthdata") as server:
        yield server


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path)


@pytest.fixture(scope="session")
def complete(tmp_path_factory):
    """Three days of the paper's collections, and constants that reach beyond them. Read only."""
    archive = Archive(tmp_path_factory.mktemp("complete"))
    archive.days("slv flx rad", 1, 2, 3)
    archive.constants()
    return archive


@pytest.fixture(scope="session")
def haversine_to_ocean():
    """Kilometres from each cell of `region` to the nearest ocean cell, by brute force."""

    def distance(region, frocean):
        y, x = (np.radians(c.values) for c in xr.broadcast(frocean.lat, frocean.lon))
        ocean = frocean.transpose("lat", "lon").values > 0.5
        y, x = y[ocean], x[ocean]
        lat = np.radians(region.lat.values)[:, None, None]
        lon = np.radians(region.lon.values)[None, :, None]
        h = np.sin((y - lat) / 2) ** 2 + np.cos(lat) * np.cos(y) * np.sin((x - lon) / 2) ** 2
        return 2 * 6371 * np.arcsin(np.sqrt(h.min(axis=-1)))

    return distance
