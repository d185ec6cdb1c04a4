import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import RBFInterpolator, make_lsq_spline
from scipy.linalg import subspace_angles
from scipy.special import spence

import scieof_xr as sx
from scieof_xr._bases.terms import Domain
from scieof_xr._bases.thin_plate import kernel, thin_plate
from scieof_xr._sphere import unit_vectors
from tests.fields import grid, rms, stations

UNSMOOTHED = {"n_modes": 1, "smoothing": None, "center": None}


@pytest.mark.parametrize("name", ["line1d", "planar2d", "space3d", "sphere"])
def test_mrts_matches_the_reference_values(real_data, name):
    def read(part):
        return np.loadtxt(
            real_data / "mrts" / f"{name}_{part}.csv", delimiter=",", skiprows=1, ndmin=2
        )

    sphere, points = name == "sphere", np.vstack([read("knots"), read("new_sites")])
    points = unit_vectors(*points.T) if sphere else points
    ours = thin_plate(points[:60], 12, sphere)[0](points)
    theirs = np.vstack([read("basis_at_knots"), read("basis_at_new_sites")])
    assert ours.shape == theirs.shape
    assert subspace_angles(ours, theirs).max() < (3e-3 if sphere else 1e-9)


def test_the_spherical_kernel_is_the_dilogarithm():
    angle = np.r_[0, 30, 180, np.random.default_rng(0).uniform(0, 180, 2000), 1e-4, 90]
    values = kernel(unit_vectors(0 * angle, angle), np.array([[1.0, 0, 0]]), True)[:, 0]
    np.testing.assert_allclose(values[:3], [1, 0.7444222097724638, -0.6449340668482264], atol=1e-12)
    exact = spence(np.sin(np.radians(angle) / 2) ** 2) + 1 - np.pi**2 / 6
    np.testing.assert_allclose(values, exact, atol=1e-12)


def test_a_full_mrts_is_the_thin_plate_interpolant():
    ds, new = stations(), stations(n=9, seed=1)
    model = ds.scieof.fit("z", spatial_basis=sx.MRTS(60), **UNSMOOTHED)
    expected = RBFInterpolator(np.c_[ds.x, ds.y], model.loadings[0])(np.c_[new.x, new.y])
    np.testing.assert_allclose(model.loadings_at(new)[0], expected, atol=1e-7)


@pytest.mark.parametrize("along", ["lat", "lon"])
@pytest.mark.parametrize("basis", ["auto", sx.MRTS(10), sx.RBF(9), sx.Polynomial(3)])
def test_sites_on_one_meridian_or_parallel_work(along, basis):
    ds = grid(21, 21).isel({"lon" if along == "lat" else "lat": [3]})
    z = ds.V[0] * np.sin(ds.lat / 20 + ds.lon / 20)
    model = z.isel({along: slice(None, None, 2)}).scieof.fit(spatial_basis=basis, center=None)
    assert rms(model.predict(z) - z) < 0.05 * rms(z)


def test_planar_rbf_is_a_grid_of_gaussians():
    points = np.array([[-1.0, 0], [1, 4], [0.3, 1]])
    values = sx.RBF(9)._bind(Domain(points))[0](points)
    expected = [
        np.exp(-((0.3 - x) ** 2) - ((1 - y) / 2) ** 2) for x in (-1, 0, 1) for y in (0, 2, 4)
    ]
    np.testing.assert_allclose(values[2], expected)


def test_b_splines_give_the_least_squares_spline():
    t = np.sort(np.random.default_rng(0).uniform(0, 9, 50))
    z = xr.DataArray(np.outer(np.sin(t), [1, 2, 3]), {"time": t, "x": [0.0, 1, 2]})
    model = z.scieof.fit(temporal_basis=sx.BSpline(7), **UNSMOOTHED)
    knots = np.r_[[t[0]] * 3, np.linspace(t[0], t[-1], 5), [t[-1]] * 3]
    new = np.linspace(1, 8, 11)
    predicted = model.predict(xr.Dataset(coords={"time": new, "x": [0.0]}))
    np.testing.assert_allclose(
        predicted[:, 0], make_lsq_spline(t, np.sin(t), knots)(new), atol=1e-9
    )


@pytest.mark.parametrize(
    ("calendar", "days"), [("360_day", 360), ("noleap", 365), ("standard", 365.2425)]
)
def test_the_year_is_the_calendars_own(calendar, days):
    time = xr.date_range("1950", periods=1500, freq="17D", calendar=calendar, use_cftime=True)
    wave = np.cos(4 * np.pi * 17 * np.arange(1500) / days + 1)
    z = xr.DataArray(np.outer(wave, [1, 2, 3]), {"time": time, "x": [0.0, 1, 2]})
    model = z[::2].scieof.fit(temporal_basis=sx.Harmonics("year", 2), **UNSMOOTHED)
    np.testing.assert_allclose(model.predict(z), z, atol=1e-8)


@pytest.mark.parametrize(
    "make",
    [
        lambda: sx.MRTS(0),
        lambda: sx.MRTS(2.5),
        lambda: sx.RBF(True),
        lambda: sx.BSpline(3),
        lambda: sx.Polynomial(-1),
        lambda: sx.Harmonics("fortnight"),
        lambda: sx.Harmonics("1D", order=0),
        lambda: sx.Identity() + sx.MRTS(3),
        lambda: stations().scieof.fit("z", temporal_basis=sx.MRTS(5)),
        lambda: stations().scieof.fit("z", temporal_basis=sx.Harmonics(12)),
    ],
)
def test_a_bad_basis_is_refused(make):
    with pytest.raises(sx.InputError, match=r"\. (Give|Use)"):
        make()
