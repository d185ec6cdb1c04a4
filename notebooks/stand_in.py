"""Generated files laid out like MERRA-2's, so that its notebook runs without an Earthdata login.

Only the land mask is real: it comes from the ORCA2 grid in iris-sample-data.
"""

from pathlib import Path

import iris_sample_data
import numpy as np
import xarray as xr
from scipy.interpolate import NearestNDInterpolator
from scipy.ndimage import gaussian_filter

LAT, LON = np.arange(-88.0, 90, 4), np.arange(-180.0, 180, 5)
TIME = xr.date_range("2020-01-01T00:30", periods=6 * 24, freq="h")


def land():
    ocean = xr.load_dataset(Path(iris_sample_data.path) / "orca2_votemper.nc", decode_times=False)
    points = ocean.nav_lat.values.ravel(), (ocean.nav_lon.values.ravel() + 180) % 360 - 180
    dry = NearestNDInterpolator(points, ocean.votemper.isnull().values.ravel())
    return dry(LAT[:, None], LON) * (LAT[:, None] > -60)


def write(folder):
    """Write six days of the paper's three collections, and the constants."""
    rng, hours = np.random.default_rng(0), np.arange(TIME.size)[:, None, None]

    def noise(hours, cells):
        white = rng.normal(size=(TIME.size, LAT.size, LON.size))
        smooth = gaussian_filter(white, (hours, cells, cells), mode="wrap")
        return smooth / smooth.std()

    frland, lat = gaussian_filter(land() * 1.0, 0.5), np.radians(LAT)[:, None]
    height = frland * 500 * noise(0, 2)[0] ** 2
    clouds = np.clip(0.5 + 0.2 * noise(5, 2), 0, 1)
    sun = np.maximum(-np.cos(np.radians(15 * hours + LON)) * np.cos(lat + 0.4), 0)
    fields = {"SWGDN": 1000 * sun * (1 - 0.7 * clouds), "CLDTOT": clouds}
    fields |= {name: 4 * noise(6, 2) for name in ("U10M", "V10M")}
    fields |= {"QV2M": 0.01 + 0.001 * noise(6, 2), "PBLH": 900 + 200 * noise(3, 1)}
    fields["PRECTOTCORR"] = 1e-5 * noise(3, 1) ** 2
    climate = 255 + 45 * np.cos(lat + 0.25) ** 2 - 0.0065 * height
    fields["T2M"] = climate + 0.008 * fields["SWGDN"] + 3 * noise(8, 3) + 0.3 * noise(1, 0.5)
    coords = {"time": TIME, "lat": LAT, "lon": LON}
    ds = xr.Dataset({k: (tuple(coords), v.astype("f4")) for k, v in fields.items()}, coords)
    ds.T2M.attrs = {"long_name": "generated temperature", "units": "K"}
    groups = {"slv": ["T2M", "QV2M", "U10M", "V10M"], "flx": ["PBLH", "PRECTOTCORR"]}
    for group, names in (groups | {"rad": ["SWGDN", "CLDTOT"]}).items():
        for day, part in ds[names].resample(time="D"):
            stamp = str(day)[:10].replace("-", "")
            part.to_netcdf(Path(folder) / f"MERRA2_400.tavg1_2d_{group}_Nx.{stamp}.nc4")
    maps = {"FRLAND": frland, "FROCEAN": 1 - frland, "PHIS": 9.80665 * height}
    maps["SGH"] = frland * 50 * noise(0, 1)[0] ** 2
    constants = xr.Dataset(
        {k: (("lat", "lon"), v) for k, v in maps.items()}, {"lat": LAT, "lon": LON}
    )
    constants = constants.expand_dims(time=[np.datetime64("1992-01-01T03:00", "ns")])
    constants.to_netcdf(Path(folder) / "MERRA2_101.const_2d_asm_Nx.00000000.nc4")
