"""A fraction for n_modes gives the fewest modes that explain that share of the variance."""

import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx


def field(steps, sites):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(steps, 30)) / np.arange(1, 31) @ rng.normal(size=(30, sites))
    values += 280 + 0.1 * rng.normal(size=values.shape)
    return xr.DataArray(values, {"time": np.arange(steps), "x": np.arange(sites)}, name="z")


@pytest.mark.parametrize("shape", [(40, 90), (90, 40)])
@pytest.mark.parametrize("share", [0.1, 0.9, 0.999])
def test_eof_keeps_as_many_modes_as_numpy_needs(shape, share):
    z = field(*shape)
    squares = np.linalg.svd(z - z.mean("time"), compute_uv=False) ** 2
    needed = 1 + np.sum(np.cumsum(squares) < share * squares.sum())
    assert sx.eof(z, n_modes=share).scores.sizes["mode"] == needed
