"""Generated files, laid out like the real ones, so that the notebooks run without a download."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

import scieof_xr as sx


def smooth_noise(rng, shape, widths):
    smooth = gaussian_filter(rng.normal(size=shape), widths, mode="wrap")
    return smooth / smooth.std()


def merra2(folder):
    """Write three days of the paper's three collections, and the constants. Only land is real."""
    ocean = sx.sample_ersst().sst[0, :, ::2].notnull().roll(lon=22, roll_coords=True)
    time = xr.date_range("2020-01-01T00:30", periods=3 * 24, freq="h")
    coords = {"time": time, "lat": ocean.lat.values, "lon": (ocean.lon.values + 180) % 360 - 180}
    rng, hours = np.random.default_rng(0), np.arange(time.size)[:, None, None]

    def noise(hours, cells):
        return smooth_noise(rng, (time.size, *ocean.shape), (hours, cells, cells))

    lat = np.radians(coords["lat"])[:, None]
    land = gaussian_filter(~ocean.values * (lat > -1.0) * 1.0, 0.5)
    height = land * 500 * noise(0, 2)[0] ** 2
    clouds = np.clip(0.5 + 0.2 * noise(5, 2), 0, 1)
    sun = np.maximum(-np.cos(np.radians(15 * hours + coords["lon"])) * np.cos(lat + 0.4), 0)
    fields = {"SWGDN": 1000 * sun * (1 - 0.7 * clouds), "CLDTOT": clouds}
    fields |= {name: 4 * noise(6, 2) for name in ("U10M", "V10M")}
    fields |= {"QV2M": 0.01 + 0.001 * noise(6, 2), "PBLH": 900 + 200 * noise(3, 1)}
    fields["PRECTOTCORR"] = 1e-5 * noise(3, 1) ** 2
    climate = 255 + 45 * np.cos(lat + 0.25) ** 2 - 0.0065 * height
    fields["T2M"] = climate + 0.008 * fields["SWGDN"] + 3 * noise(8, 3) + 0.3 * noise(1, 0.5)
    ds = xr.Dataset({k: (tuple(coords), v.astype("f4")) for k, v in fields.items()}, coords)
    groups = {"slv": ["T2M", "QV2M", "U10M", "V10M"], "flx": ["PBLH", "PRECTOTCORR"]}
    for group, names in (groups | {"rad": ["SWGDN", "CLDTOT"]}).items():
        for day, part in ds[names].resample(time="D"):
            stamp = str(day)[:10].replace("-", "")
            part.to_netcdf(folder / f"MERRA2_400.tavg1_2d_{group}_Nx.{stamp}.nc4")
    maps = {"FRLAND": land, "FROCEAN": 1 - land, "PHIS": 9.80665 * height}
    maps["SGH"] = land * 50 * noise(0, 1)[0] ** 2
    constants = xr.Dataset(
        {k: (("lat", "lon"), v) for k, v in maps.items()}, ds[["lat", "lon"]].coords
    )
    constants = constants.expand_dims(time=[np.datetime64("1992-01-01T03:00", "ns")])
    constants.to_netcdf(folder / "MERRA2_101.const_2d_asm_Nx.00000000.nc4")
    return folder


def stations(folder):
    """Write a wide table of three days at 36 stations, and a table of their positions."""
    rng, time = np.random.default_rng(0), pd.date_range("2015-01-01", periods=72, freq="h")
    rows, columns = np.unravel_index(rng.choice(400, 36, replace=False), (20, 20))
    logs = 4.3 - 0.04 * rows + 0.5 * smooth_noise(rng, (72, 20, 20), (4, 5, 5))[:, rows, columns]
    values = np.exp(logs + 0.1 * rng.normal(size=logs.shape)).round()
    ids = pd.Index([f"{k:06}" for k in range(1001, 1037)], name="sensor_id")
    table = pd.DataFrame(values, time.rename("datetime"), list(ids))
    table.where(rng.random(table.shape) > 0.1).to_csv(folder / "pm25_ground.txt")
    sites = pd.DataFrame({"latitude": 39.5 + rows / 19, "longitude": 116 + columns / 17}, ids)
    sites.to_csv(folder / "pm25_latlng.txt")
    return folder


def clouds(folder):
    """Write ten days of a small sea, with two fifths of it under clouds."""
    rng, shape = np.random.default_rng(0), (10, 40, 40)
    coords = {"time": xr.date_range("2017-05-14", periods=10)}
    coords |= {"lat": np.linspace(35.4, 36.6, 40), "lon": np.linspace(-4, -2.5, 40)}
    values = 18 + 0.1 * np.arange(10)[:, None, None] + 0.6 * smooth_noise(rng, shape, (2, 6, 6))
    values += 0.05 * rng.normal(size=shape)
    values[smooth_noise(rng, shape, (0, 5, 5)) > 0.25] = np.nan
    sst = xr.DataArray(values, coords, attrs={"units": "degree Celsius"})
    xr.Dataset({"SST": sst, "mask": xr.ones_like(sst[0].drop_vars("time"))}).to_netcdf(
        folder / "sst.nc"
    )
    return folder / "sst.nc"


def ocean(folder):
    """Write the package's sample of sea-surface temperature, dated 20 years earlier."""
    sst = sx.sample_ersst().sst
    time = xr.date_range("1960", periods=sst.sizes["time"], freq="MS")
    sst.assign_coords(time=time).drop_encoding().to_netcdf(folder / "sst.nc")
    return folder / "sst.nc"


def rain(folder):
    """Write monthly rain at 40 sites, which follows that ocean's El Niño in the south."""
    rng, index = np.random.default_rng(0), sx.sample_ersst().nino34.values
    lat, lon = rng.uniform(28, 48, 40), rng.uniform(-120, -75, 40)
    values = 3 + np.outer(index, 40 - lat) / 20 + 0.5 * rng.normal(size=(index.size, 40))
    coords = {"time": xr.date_range("1960", periods=index.size, freq="MS")}
    coords |= {"lat": ("division", lat), "lon": ("division", lon)}
    field = xr.DataArray(values, coords, ("time", "division"), "rain", {"units": "inches"})
    field.to_netcdf(folder / "rain.nc")
    return folder / "rain.nc"
