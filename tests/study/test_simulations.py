import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy import cos, exp, pi, sin
from numpy.polynomial import Chebyshev
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from scieof_xr._errors import InputError
from scieof_xr._study.simulations import simulate


def paper_formulas(name, ds):
    """The modes' sum, the covariate's effect, the covariance of nu and the noise variance."""
    x, y, t, T = ds.x, ds.y, ds.time, ds.time.size
    s = np.column_stack([x, y])
    if name == "A":
        r = x + y**2 / 2
        modes = sin(pi * r) * 10 * sin(2 * pi * t / T)
        modes += (r**2 - (1 / 3 + 1 / 20)) * 5 * cos(4 * pi * t / T)
        np.testing.assert_allclose(ds.r, r)
        return modes, 3 * r, exp(-cdist(s, s) / 0.5), 1
    if name == "B":
        w1, w2 = (t.copy(data=Chebyshev.basis(k)(2 * t.values / T - 1)) for k in (5, 3))
        modes = (3 * x * y - 3 / 4 * (x - y)) * ds.h
        modes += (x**2 - y**2) * 5 * w1 + (x**3 - 3 * x * y**2) * 3 * w2
        return modes, 0, 0.25 * exp(-cdist(s, s)), 1
    if name == "C":
        modes = cos(pi / 2 * ((x + 0.5) ** 2 + (y + 0.5) ** 2)) * (t / 2 - 5) ** 2
        modes += sin(pi / 2 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)) * 5 * sin(pi * t / 10)
        np.testing.assert_allclose(ds.f, exp(y) * t**x)
        return modes, 0.3 * ds.f, exp(-0.5 * cdist(s, s)), 0.25
    modes = exp(-2 * ((x + 0.5) ** 2 + (y + 0.5) ** 2)) * 10 * sin(2 * pi * t / T)
    modes += exp(-2 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)) * 5 * cos(4 * pi * t / T)
    modes += exp(-2 * ((x + 0.5) ** 2 + (y - 0.5) ** 2)) * 3 * sin(6 * pi * t / T)
    f = 5 * sin(pi * x * t / T) * cos(pi * y) + 3 * (x**2 - y**2) * cos(2 * pi * t / T)
    np.testing.assert_allclose(ds.f, f, atol=1e-12)
    psi = np.column_stack([np.sign(x) * abs(x) ** 2.5, np.sign(y) * abs(y) ** 0.4])
    return modes, 5 * f, 0.49 * exp(-cdist(psi, psi) / 0.1), 1


@pytest.mark.parametrize("name", "ABCD")
def test_draws_follow_the_paper(name):
    ds = simulate(name, n=60, T=4000, seed=1)
    modes, effect, covariance, noise = paper_formulas(name, ds)
    np.testing.assert_allclose(ds.true_loadings.values.T @ ds.true_scores.values, modes, atol=1e-7)
    nu = (ds.Y - modes - effect).values
    white = solve_triangular(np.linalg.cholesky(covariance), nu, lower=True)
    np.testing.assert_allclose(white @ white.T / 4000, np.eye(60), atol=0.1)
    assert white.var() == pytest.approx(1, abs=0.015)
    assert abs((white[:, 1:] * white[:, :-1]).mean()) < 0.01
    assert float((ds.Z - ds.Y).var()) == pytest.approx(noise, rel=0.015)


@pytest.mark.parametrize(
    ("name", "covariate", "dims", "b"),
    [
        ("A", "r", ("site",), None),
        ("B", "h", ("time",), None),
        ("C", "f", ("site", "time"), 0.3),
        ("D", "f", ("site", "time"), 5),
    ],
)
def test_layout(name, covariate, dims, b):
    ds = simulate(name, 30, 12)
    assert (ds.attrs["covariates"], ds[covariate].dims, ds.attrs.get("b")) == (covariate, dims, b)
    assert list(ds.time) == list(range(1, 13))
    assert 0.5 < max(abs(ds.x).max(), abs(ds.y).max()) <= 1


@given(st.integers(9, 60), st.integers(0, 2**16))
def test_the_step_index_has_three_to_five_long_segments(T, seed):
    h = simulate("B", 2, T, seed).h.values
    lengths = np.diff(np.flatnonzero(np.diff(h, prepend=0, append=0)))
    assert set(h) == {-5, 5}
    assert 3 <= lengths.size <= 5
    assert lengths.min() >= 3


def test_the_seed_decides_the_draw():
    xr.testing.assert_identical(simulate("B", 20, 10, 3), simulate("b", 20, 10, 3))
    assert not simulate("B", 20, 10, 3).Z.equals(simulate("B", 20, 10, 4).Z)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("E",), "A, B, C, D"),
        (("A", 0), "n is 0"),
        (("A", 10, 2.5), "T is 2.5"),
        (("B", 10, 8), "T >= 9"),
        (("A", 10**7), "GiB"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(*arguments)
