"""The prepared matrix's products against NumPy, in either precision and in any blocks."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr._blocks import layout, prepared
from scieof_xr._blocks.centring import Centring
from scieof_xr._blocks.field import Field
from scieof_xr._blocks.prepared import Prepared
from scieof_xr._methods import eof


@pytest.mark.parametrize("shape", [(300, 700), (700, 300)])
@pytest.mark.parametrize("center", ["site", "grand", None])
@pytest.mark.parametrize("route", ["threads", "in turn", "dask"])
def test_products_are_those_of_the_centred_matrix(shape, center, route, monkeypatch):
    rng, (T, n) = np.random.default_rng(0), shape
    values, w = 5 + rng.normal(size=(T, n + 40)), rng.random(n)
    sites = np.r_[: n // 2, n // 2 + 40 : n + 40]
    terms = np.vander(np.linspace(0, 1, T), 3 if center == "site" else 1, increasing=True)
    X = values[:, sites]
    fit = terms @ np.linalg.lstsq(terms, X)[0]
    X = X - {"site": fit, "grand": np.mean(X @ w) / w.sum(), None: 0}[center]
    monkeypatch.setattr(layout, "_IN_MEMORY", 1)
    monkeypatch.setattr(prepared, "_SMALL_GRAM", 0 if route == "in turn" else 800)
    array = da.from_array(values, (170, 260)) if route == "dask" else values
    field = Field([array], sites, np.arange(T), sites[:0])
    gram = Prepared(field, w, values[:1, sites].T).gram(Centring(terms, center))
    rooted, centred = X * np.sqrt(w), gram.moments.centred
    maps, series = rng.normal(size=(n, 2)), rng.normal(size=(T, 2))
    square = rooted @ rooted.T if n > T else rooted.T @ rooted
    for found, expected in [
        (gram.matrix, square),
        (gram.moments.G, np.sum(rooted**2)),
        (centred.gram_times(square[:, :2]), square @ square[:, :2]),
        (centred.matmul(maps), X * w @ maps),
        (centred.rmatmul(series), X.T @ series),
        (centred.step_products().ravel(), X**2 @ w),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-11 * np.abs(expected).max())


def monthly(steps, sites, cycle):
    rng, months = np.random.default_rng(0), np.arange(steps)[:, None]
    values = rng.normal(size=(steps, 5)) / np.arange(1, 6) @ rng.normal(size=(5, sites))
    values += 280 + cycle * np.cos(np.pi * months / 6) * rng.random(sites)
    time = xr.date_range("2000", periods=steps, freq="MS")
    return xr.DataArray(values.astype("f4"), {"time": time}, ("time", "site"))


@pytest.fixture
def precisions(monkeypatch):
    """Whether the last pass of each fit was in single precision, which any size may use."""
    used, rmatmul = [], Prepared.rmatmul
    monkeypatch.setattr(eof, "_WORTH_SINGLE", 0)
    monkeypatch.setattr(Prepared, "rmatmul", lambda p, V: used.append(p.single) or rmatmul(p, V))
    return used


@pytest.mark.parametrize(
    ("shape", "cycle", "remove", "unit", "single"),
    [
        ((48, 900), 1, None, 1, True),
        ((900, 48), 1, "seasonal", 1, True),
        ((48, 900), 300, ["seasonal", "trend"], 1, True),
        ((48, 900), 300, None, 1, False),  # the modes lie far below the cycle
        ((900, 48), 300, "seasonal", 1, False),
        *[((48, 900), 1, "trend", 2.0**k, abs(k) < 50) for k in (-100, -65, -40, 40, 60, 100)],
    ],
)
def test_single_precision_is_used_where_it_does_not_show(
    precisions, shape, cycle, remove, unit, single
):
    z = monthly(*shape, cycle)
    options = {"n_modes": 4, "remove": remove, "weights": 1 + z.site / 900}
    found, exact = sx.eof(z * np.float32(unit), **options), sx.eof(z.astype("f8"), **options)
    assert precisions == [single, False]
    np.testing.assert_allclose(found.explained_variance_ratio, exact.explained_variance_ratio, 1e-5)
    np.testing.assert_allclose(found.scores, exact.scores, atol=1e-4)
    np.testing.assert_allclose(found.loadings / unit, exact.loadings, atol=1e-4)
    np.testing.assert_allclose(found.mean / unit, exact.mean, atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "cycle", "unit", "single"),
    [
        ((48, 90), 1, 1, True),
        ((90, 48), 1, 1, True),
        ((48, 90), 300, 1, False),
        ((48, 90), 1, 2.0**-100, False),
        ((48, 90), 1, 2.0**100, False),
    ],
)
def test_iteration_uses_it_likewise(precisions, monkeypatch, shape, cycle, unit, single):
    z = monthly(*shape, cycle)
    exact = sx.eof(z.astype("f8"), n_modes=4, remove="trend")
    monkeypatch.setattr(eof, "_GRAM_UP_TO", 0)
    found = sx.eof(z * np.float32(unit), n_modes=4, remove="trend")
    assert precisions == [False, single]
    np.testing.assert_allclose(found.explained_variance_ratio, exact.explained_variance_ratio, 1e-5)
    np.testing.assert_allclose(found.loadings / unit, exact.loadings, atol=1e-4)


def test_single_precision_finds_that_nothing_is_left(precisions):
    z = monthly(12, 50, 1)
    years = xr.concat([z] * 4, "time").assign_coords(time=monthly(48, 1, 0).time)
    with pytest.raises(sx.InputError, match="Nothing is left"):
        sx.eof(years, remove="seasonal")
