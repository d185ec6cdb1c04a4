"""eof guesses a few gaps from its own modes, and leaves harder ones to the Gaussian model."""

import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr._fitting import completion


class GaussianModelError(Exception):
    pass


@pytest.fixture(autouse=True)
def _no_gaussian_model(monkeypatch):
    def refuse(*_):
        raise GaussianModelError

    monkeypatch.setattr(completion, "completed", refuse)


def field(steps=120, sites=600, noise=0.3, cycle=0.0):
    rng, months = np.random.default_rng(0), np.arange(steps)[:, None]
    values = rng.normal(size=(steps, 4)) / np.arange(1, 5) @ rng.normal(size=(4, sites))
    values += 280 + noise * rng.normal(size=values.shape)
    values += cycle * np.cos(np.pi * months / 6) * rng.random(sites)
    time = xr.date_range("1900", periods=steps, freq="MS")
    return xr.DataArray(values, {"time": time}, ("time", "site"))


def with_gaps(z, share):
    return z.where(np.random.default_rng(1).random(z.shape) > share)


@pytest.mark.parametrize(
    ("z", "options"),
    [
        (field(), {}),
        (field(noise=1.0), {"standardize": True}),
        (field(noise=1e-3), {}),
        (field(1200, 60), {}),
        (field(240, cycle=50), {"remove": ["seasonal", "trend"]}),
    ],
)
def test_the_modes_are_those_of_the_complete_field(z, options):
    found, exact = (sx.eof(each, n_modes=3, **options) for each in (with_gaps(z, 0.01), z))
    np.testing.assert_allclose(found.explained_variance_ratio, exact.explained_variance_ratio, 0.01)
    assert found.explained_variance_ratio[0] / exact.explained_variance_ratio[0] == pytest.approx(
        1, abs=2e-3
    )
    assert (abs(xr.corr(found.loadings, exact.loadings, "site")) > 0.998).all()
    assert abs(found.mean - exact.mean).max() < 0.06


def test_a_field_of_low_rank_is_recovered():
    z = field(noise=0)
    found, exact = (sx.eof(each, n_modes=4) for each in (with_gaps(z, 0.04), z))
    np.testing.assert_allclose(found.loadings, exact.loadings, atol=2e-3)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_units_order_and_chunks_do_not_matter(unit):
    z = with_gaps(field(), 0.01)
    expected = sx.eof(z, n_modes="auto")
    found = sx.eof((z * unit)[::-1, ::-1].chunk(time=50), n_modes="auto")
    assert expected.scores.sizes["mode"] == 4
    np.testing.assert_allclose(found.loadings[:, ::-1] / unit, expected.loadings, atol=1e-8)


@pytest.mark.parametrize(
    "gaps",
    [np.s_[::7], np.s_[10:, 5], np.s_[5, 10:], np.s_[::12, 5]],
    ids=["many", "a short site", "a sparse step", "a month that a site always lacks"],
)
def test_gaps_that_the_modes_cannot_fill_go_to_the_gaussian_model(gaps):
    z = field()
    if gaps == np.s_[::7]:
        z = with_gaps(z, 0.1)
    else:
        z[gaps] = np.nan
    with pytest.raises(GaussianModelError):
        sx.eof(z, n_modes=3, remove="seasonal")
