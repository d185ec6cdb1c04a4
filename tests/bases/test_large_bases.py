"""The shortcuts for a large thin-plate basis, against the dense matrices that they avoid."""

import numpy as np
import pytest
from scipy.linalg import subspace_angles

import scieof_xr as sx
from scieof_xr._bases import far_field, functions, thin_plate
from scieof_xr._core.orthonormal import orthonormalise
from scieof_xr._core.patches import staircase_product
from scieof_xr._fitting import sampling
from scieof_xr._sphere import unit_vectors
from tests.fields import grid, stations

RNG = np.random.default_rng(0)
ISLANDS = np.repeat(RNG.uniform([-80, -180], [80, 180], (30, 2)), 60, 0) + RNG.normal(
    size=(1800, 2)
)
LAYOUTS = {
    "plane": RNG.uniform(size=(1800, 2)) * [3, 1],
    "globe": unit_vectors(RNG.uniform(-90, 90, 1800), RNG.uniform(0, 360, 1800)),
    "county": unit_vectors(RNG.uniform(50, 52, 1800), RNG.uniform(179, 182, 1800)),
    "islands": unit_vectors(*ISLANDS.T),
    "equator": unit_vectors(np.zeros(1800), RNG.uniform(0, 200, 1800)),
}


@pytest.fixture
def small_counts_as_large(monkeypatch):
    monkeypatch.setattr(thin_plate, "_ALL_SITES_UP_TO", 0)
    monkeypatch.setattr(thin_plate, "knot_count", lambda size, n: size)
    monkeypatch.setattr(far_field, "_KNOTS_IN_PATCH", 10)
    monkeypatch.setattr(far_field, "_FEWEST_SITES", 50)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.usefixtures("small_counts_as_large")
def test_a_patched_kernel_acts_as_the_dense_one(layout):
    points, rng = LAYOUTS[layout], np.random.default_rng(1)
    spline = thin_plate.thin_plate(points, 200, layout != "plane")[0]
    own, w = rng.normal(size=(1800, 2)), np.maximum(rng.normal(1, 1, 1800), 0)
    B, dense = spline.patched(points, own), np.hstack([own, spline._raw(points)])
    assert np.mean([patch.near.size for patch in B.patches]) < 130
    left, right = rng.normal(size=(3, 1800)), rng.normal(size=(B.shape[1], 3))
    np.testing.assert_allclose(B.dense(), dense, atol=2e-8)
    np.testing.assert_allclose(B @ right, dense @ right, atol=1e-6)
    np.testing.assert_allclose(left @ B, left @ dense, atol=1e-6)
    np.testing.assert_allclose(B.transposed_times(left.T.copy()), dense.T @ left.T, atol=1e-6)
    for rows in (slice(100, 900), rng.permutation(1800)[:300]):
        np.testing.assert_allclose(B[rows].dense(), dense[rows], atol=2e-8)
    exact = (dense @ right).T * w @ (dense @ right)
    np.testing.assert_allclose(B.gram(w, right), exact, rtol=1e-6)


@pytest.mark.parametrize("layout", ["plane", "globe"])
@pytest.mark.usefixtures("small_counts_as_large")
def test_newtons_basis_has_the_same_functions_and_roughness(layout):
    points, spectra = LAYOUTS[layout][:400], []
    bases = [thin_plate.thin_plate(points, 90, layout == "globe", quick) for quick in (False, True)]
    assert set(bases[1][1]) == {0, 1}
    assert subspace_angles(*(spline(points) for spline, _ in bases)).max() < 1e-7
    for spline, roughness in bases:
        found = orthonormalise(spline(points), np.ones(400), np.diag(roughness), True).roughness
        spectra.append(found / found.max())
    np.testing.assert_allclose(*spectra, rtol=1e-6, atol=1e-12)


@pytest.mark.usefixtures("small_counts_as_large")
def test_knots_that_all_but_coincide_fall_back_on_eigenfunctions():
    points = np.vstack([LAYOUTS["plane"][:50], LAYOUTS["plane"][:5] + 1e-9])
    assert thin_plate.thin_plate(points, 55, False, True)[1].size == 50


def test_a_staircase_product_is_the_product():
    A, M = RNG.normal(size=(5, 600)), np.triu(RNG.normal(size=(600, 590)), -7)
    M[:, :256] = 0
    np.testing.assert_allclose(staircase_product(A, M), A @ M, atol=1e-12)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: grid(30, 36, 12), {"weights": "area"}),
        (lambda: grid(30, 36, 12).chunk(lat=11, lon=20), {"smoothing": None}),
        (lambda: stations(1080, 12), {"smoothing": None, "temporal_basis": sx.BSpline(6)}),
        (lambda: stations(1080, 12), {"solver": "paper"}),
    ],
)
@pytest.mark.usefixtures("small_counts_as_large")
def test_the_shortcuts_change_no_result(make, options, monkeypatch):
    ds, options = make(), {"spatial_basis": sx.MRTS(200), "n_modes": 2, **options}
    monkeypatch.setattr(sampling, "_HELD_OUT", 20)
    monkeypatch.setattr(functions, "_LARGE_BASIS", 0)
    quick = ds.scieof.fit("z", covariates=["height", "f"], **options)
    monkeypatch.setattr(functions, "_LARGE_BASIS", 10_000)
    monkeypatch.setattr(thin_plate, "_ALL_SITES_UP_TO", 10_000)
    direct = ds.scieof.fit("z", covariates=["height", "f"], **options)
    assert 0 < float(abs(direct.loadings - quick.loadings).max()) < 1e-5
    moved = ds.assign_coords({name: ds[name] * 0.99 for name in {"lat", "x"} & set(ds.coords)})
    np.testing.assert_allclose(quick.loadings_at(moved), direct.loadings_at(moved), atol=1e-5)
