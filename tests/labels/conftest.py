import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx


def _grid(lat=None, lon=None, steps=16):
    """Two modes, a covariate of each kind and noise. `site` and `step` number the entries."""
    rng = np.random.default_rng(0)
    lat = np.array([40.1, 42.1, 44.1, 46.1, 48.1]) if lat is None else np.asarray(lat, float)
    lon = np.array([-6.3, -3.3, -0.3, 2.7, 5.7, 8.7]) if lon is None else np.asarray(lon, float)
    shape, space = (lat.size, lon.size), ("lat", "lon")
    ds = xr.Dataset(
        {
            "height": (space, rng.uniform(0, 2, shape), {"units": "km"}),
            "index": ("time", rng.normal(size=steps)),
            "sun": (("time", *space), rng.normal(size=(steps, *shape))),
            "site": (space, np.arange(lat.size * lon.size).reshape(shape)),
            "step": ("time", np.arange(steps)),
        },
        {"time": pd.date_range("2001-01-01", periods=steps), "lat": lat, "lon": lon},
    )
    first = np.sin(ds.step / 2) * (np.sin(ds.lat / 4) + 2 * ds.height.drop_attrs())
    second = ds["index"] * np.cos(ds.lon / 4)
    noise = 0.1 * rng.normal(size=ds.sun.shape)
    ds["temp"] = (280 + first + second + 0.7 * ds.sun + noise).assign_attrs(units="K")
    return ds


def _listed(ds):
    """A grid's cells as a list of stations without labels."""
    return ds.stack(station=("lat", "lon")).reset_index("station")


def _fit(ds, var="temp", **keywords):
    defaults = {
        "covariates": ["height", "index", "sun"],
        "n_modes": 2,
        "spatial_basis": sx.MRTS(8),
        "temporal_basis": sx.BSpline(8),
        "smoothing": None,
    }
    return sx.fit(ds, var, **defaults | keywords)


def _same(result, expected, tolerance=1e-6):
    """Equal values under equal dimensions, with some that are not NaN."""
    assert set(result.dims) == set(expected.dims)
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(result.transpose(*expected.dims), expected, rtol=0, atol=tolerance)


@pytest.fixture(scope="session")
def make_grid():
    return _grid


@pytest.fixture
def grid():
    return _grid()


@pytest.fixture(scope="session")
def listed():
    return _listed


@pytest.fixture
def stations(grid):
    return _listed(grid).assign_coords(station=[f"S{i:02}" for i in range(30)])


@pytest.fixture(scope="session")
def fit():
    return _fit


@pytest.fixture(scope="session")
def plain():
    return _fit(_grid())


@pytest.fixture(scope="session")
def same():
    return _same
