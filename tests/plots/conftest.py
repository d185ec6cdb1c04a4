import socket

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    def refuse(*args, **kwargs):
        pytest.fail("a plot tried to use the network")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr("cartopy.io.Downloader.path", refuse)
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def field():
    """Make a field of one smooth mode and a little noise, which depend on place and date only."""

    def make(lat=range(30, 60, 5), lon=range(0, 40, 5), time=None, noise=0.0):
        lat, lon = np.array(lat, dtype=float), np.array(lon, dtype=float)
        time = pd.date_range("2000", periods=12, freq="MS") if time is None else time
        pattern = 2 + np.cos(np.radians(lat))[:, None] * np.sin(np.radians(lon) + 1)
        values = np.sin(np.arange(len(time)))[:, None, None] * (pattern + lat[:, None] / 200)
        values += noise * np.random.default_rng(0).normal(size=values.shape)
        coords = {"time": time, "lat": lat, "lon": lon}
        return xr.DataArray(values, coords, name="tas", attrs={"units": "K"})

    return make
