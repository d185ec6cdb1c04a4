import numpy as np
import pandas as pd
import pytest
import xarray as xr


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    time = pd.date_range("2000", periods=20)
    data = xr.Dataset(coords={"time": time, "lat": np.arange(40.0, 46), "lon": np.arange(7.0)})
    data["height"] = ("lat", "lon"), rng.uniform(size=(6, 7))
    data["index"] = "time", rng.normal(size=20)
    data["tas"] = (data["index"] * (data.height + data.lon / 5)).assign_attrs(units="K")
    data["tas"] += 0.05 * rng.normal(size=data.tas.shape)
    data.to_netcdf("all.nc")
    return data
