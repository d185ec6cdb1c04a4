"""A fraction for n_modes gives the fewest modes that explain that share of the variance."""

import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr._methods import eof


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


def test_a_record_too_large_for_its_gram_matrix_needs_as_many(monkeypatch):
    z = field(300, 200)
    expected = sx.eof(z, n_modes=0.97).singular_values
    monkeypatch.setattr(eof, "_GRAM_UP_TO", 4)
    np.testing.assert_allclose(sx.eof(z, n_modes=0.97).singular_values, expected, rtol=1e-4)


@pytest.mark.parametrize("share", [0.8, np.float32(0.96)])
def test_fit_counts_the_shares_that_it_reports_after_smoothing(share):
    z = field(40, 30)
    ds = xr.Dataset({"z": z + 0.3 * np.roll(z, 7, 1), "f": z.copy(data=np.roll(z, 7, 1))})
    options = {"covariates": ["f"], "center": "site", "temporal_basis": sx.Identity()}
    model = sx.fit(ds, "z", n_modes=share, **options)
    count = model.scores.sizes["mode"]
    assert model.explained_variance_ratio.sum() >= share
    assert sx.fit(ds, "z", n_modes=count - 1, **options).explained_variance_ratio.sum() < share
    assert "the fewest that explain" in str(model.summary())


def test_a_share_beyond_the_basis_gets_a_warning():
    options = {"spatial_basis": sx.Polynomial(2), "temporal_basis": sx.Identity(), "center": "site"}
    with pytest.warns(sx.SCIEOFWarning, match="out of reach: all 3 modes explain"):
        assert sx.fit(field(40, 30), n_modes=0.9, **options).scores.sizes["mode"] == 3


@pytest.mark.parametrize("share", [0.0, 1.0, 95.0, -0.5, np.nan])
def test_other_numbers_are_refused(share):
    with pytest.raises(sx.InputError, match="between 0 and 1"):
        sx.eof(field(9, 9), n_modes=share)
