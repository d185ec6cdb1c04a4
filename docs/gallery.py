"""Draw the pictures of the manual into docs/_static/gallery.

Run: python docs/gallery.py [NAME ...], where a name is a picture's, or that of one of the PAGES.
Those pages are run, so their pictures are what their own code draws.

Pictures of files that do not ship with the package need the folder SCIEOF_TEST_DATA, and are left
as they are without it.
"""

import contextlib
import io
import os
import re
import sys
import tempfile
from functools import cache
from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from PIL import Image

import scieof_xr as sx

DOCS = Path(__file__).resolve().parent
FOLDER = DOCS / "_static" / "gallery"
PAGES = [DOCS.parent / "README.md", DOCS / "tutorial.md", DOCS / "forecasts.md"]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
SKETCH = re.compile(r"^```py\n(.*?)^```", re.MULTILINE | re.DOTALL)
PICTURE = re.compile(r"gallery/(\w+)\.png")
LARGEST = 100_000  # bytes
ONE_COLUMN, TWO_COLUMNS = (3.5, None), (7, None)


def real(pattern):
    folder = os.environ.get("SCIEOF_TEST_DATA")
    found = sorted(Path(folder).glob(pattern)) if folder else []
    if not found:
        raise FileNotFoundError(f"{pattern} is not in SCIEOF_TEST_DATA")
    return xr.load_dataset(found[0])


@cache
def enso():
    ds = sx.sample_ersst()
    model = ds.scieof.eof("sst", n_modes=10, weights="area", remove=["seasonal", "trend"])
    return model.orient(ds.nino34)


@cache
def croatia():
    ds = real("stations/croatia_2008.nc")
    return ds.scieof.fit("temperature", covariates=["elevation", "sea_distance"], n_modes=3)


def regression():
    maps = enso().regression_maps(sx.sample_ersst().sst).sel(mode=1)
    return maps.slope.scieof.plot(stipple=maps.significant, levels=13, figsize=TWO_COLUMNS)


def own_axes():
    pacific = {"projection": ccrs.Robinson(central_longitude=200)}
    _, axes = plt.subplots(2, 2, figsize=(7, 4.3), subplot_kw=pacific, layout="constrained")
    return enso().plot.loadings(ax=axes, vmax=1)


def scree():
    return enso().plot.scree(figsize=ONE_COLUMN)


def stations():
    return croatia().plot.loadings(2, borders=True, figsize=ONE_COLUMN)


def attribution():
    return croatia().plot.attribution([2, 3], figsize=ONE_COLUMN)


def several_fields():
    ds = real("merra2/europe_198001_3h.nc")
    model = ds.scieof.eof(["T2M", "PS"], n_modes=2, remove="diurnal")
    return model.plot.loadings(1, levels=11, borders=True, figsize=TWO_COLUMNS)


def wind():
    model = real("merra2/europe_198001_3h.nc").scieof.eof(["U10M", "V10M"], n_modes=2)
    return model.plot.loadings(figsize=TWO_COLUMNS)


def overlays():
    ds = real("merra2/europe_198001_3h.nc")
    anomaly = ds[["T2M", "PS"]].isel(time=116) - ds[["T2M", "PS"]].mean("time")
    pressure = (anomaly.PS / 100).assign_attrs(units="hPa")
    warmth = anomaly.T2M.assign_attrs(long_name="Temperature anomaly", units="K")
    arrows = ds.U10M.isel(time=116), ds.V10M.isel(time=116)
    return warmth.scieof.plot(arrows=arrows, contours=pressure, levels=11, figsize=(4.2, None))


def panels():
    slp = real("grids/ncep_slp_nh_*.nc").slp
    model = slp.scieof.eof(n_modes=2, weights="area", remove=["seasonal", "trend"])
    maps = model.regression_maps(slp)
    polar = {"projection": ccrs.NorthPolarStereo()}
    _, axes = plt.subplots(1, 2, figsize=(5.5, 3.4), subplot_kw=polar, layout="constrained")
    levels = [-5, -4, -3, -2, -1, -0.5, 0.5, 1, 2, 3, 4, 5]
    return maps.slope.scieof.plot(ax=axes, stipple=maps.significant, levels=levels)


def profile():
    wind = real("grids/qbo_*.nc").u.sel(time=slice("1990", None))
    return wind.scieof.eof(n_modes=2).plot(1, figsize=(7, 2.8))


def ocean_grid():
    ice = real("grids/sic_*.nc").siconc.isel(time=[2, 8])
    return ice.where(ice.latitude > 50).scieof.plot(cmap="Blues_r", figsize=(5.5, None))


def rotated_pole():
    rain = real("grids/small_rotPole_*.nc").pr.isel(time=0) * 86400
    rain = rain.assign_attrs(long_name="Precipitation", units="mm/day")
    return rain.scieof.plot(levels=[0, 1, 2, 5, 10, 20], cmap="GnBu", figsize=ONE_COLUMN)


def cubed_sphere():
    a, b = np.meshgrid(*[np.tan(np.linspace(-np.pi / 4, np.pi / 4, 25)[1::2])] * 2)
    faces = [np.roll([a * 0 + side, a, b], axis, 0) for axis in range(3) for side in (-1, 1)]
    x, y, z = np.moveaxis(faces, 1, 0)
    lat, lon = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
    dims = ("face", "row", "column")
    coords = {"lat": (dims, np.degrees(lat)), "lon": (dims, np.degrees(lon))}
    wave = xr.DataArray(np.sin(2 * lat) * np.cos(lat) * np.cos(3 * lon), coords, dims, "wave")
    return wave.scieof.plot(ccrs.Orthographic(30, 35), figsize=ONE_COLUMN)


def nao():
    """The figure of the climate study, drawn by that page's own code."""
    files = {"slp.nc": "grids/ncep_slp_nh_*.nc", "rain.nc": "stations/us_divisions_rain_*.nc"}
    text, namespace = (DOCS / "climate-study.md").read_text("utf-8"), {}
    records = {name: real(pattern) for name, pattern in files.items()}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name, record in records.items():
            record.drop_encoding().to_netcdf(name)
        for block in SKETCH.findall(text):
            exec(block, namespace)
    return namespace["figure"]


def coupled():
    sst = sx.sample_ersst().sst.sel(lat=slice(-20, 20))
    oceans = {"Pacific SST": slice(150, 280), "Indian Ocean SST": slice(40, 110)}
    options = {"n_modes": 0.95, "weights": "area", "remove": ["seasonal", "trend"]}
    fields = (sst.sel(lon=lon).assign_attrs(long_name=name) for name, lon in oceans.items())
    pair = sx.mca(*(field.scieof.eof(**options) for field in fields), lag=3)
    return pair.plot(modes=1, figsize=TWO_COLUMNS)


def hovmoller():
    wind = real("grids/qbo_*.nc").u.sel(pressure=[70, 50, 40, 30, 20, 15, 10])
    model = wind.sel(time=slice("1980", None)).scieof.eof(n_modes=0.99, remove="seasonal")
    return model.hilbert().plot(modes=1, figsize=TWO_COLUMNS)


PICTURES = [regression, own_axes, scree, stations, attribution]
PICTURES += [nao, panels, overlays, wind, profile, coupled, hovmoller]
PICTURES += [several_fields, ocean_grid, rotated_pole, cubed_sphere]


def save(figure, file):
    """A palette of 256 colours makes the file a third of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=120)
    plt.close(figure)
    Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        file, optimize=True
    )
    if file.stat().st_size >= LARGEST:
        sys.exit(f"{file.name} has {file.stat().st_size} bytes. Make it smaller than {LARGEST}.")


def run(page):
    """Save the figures that a page's code draws, under the names of its pictures in turn."""
    text, namespace = page.read_text("utf-8"), {}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for block in BLOCK.findall(text):
            exec(block, namespace)
    for number, name in zip(plt.get_fignums(), PICTURE.findall(text), strict=True):
        save(plt.figure(number), FOLDER / f"{name}.png")


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for page in PAGES:
        if page.stem in sys.argv[1:] or not sys.argv[1:]:
            run(page)
    for draw in PICTURES:
        if draw.__name__ in sys.argv[1:] or not sys.argv[1:]:
            try:
                save(draw(), FOLDER / f"{draw.__name__}.png")
            except FileNotFoundError as error:
                print(f"Skipped {draw.__name__}: {error}")
