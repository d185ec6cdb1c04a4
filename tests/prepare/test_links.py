import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.ndimage import gaussian_filter

import scieof_xr as sx
from scieof_xr._prepare.links import bounded
from tests.fields import rms, stations


@pytest.mark.parametrize("ends", [(0, 1), (None, 0.5), (-0.2, None)])
@pytest.mark.parametrize(("mean", "std"), [(-1.0, 0.7), (0.3, 1.0), (0.4, 0.01), (9.0, 0.5)])
def test_the_moments_of_a_clipped_normal_are_the_integrals(ends, mean, std):
    z = mean + std * np.linspace(-9, 9, 200001)
    mass, y = stats.norm.pdf(z, mean, std), z.clip(*ends)
    first = np.average(y, weights=mass)
    expected = [first, np.average((y - first) ** 2, weights=mass)]
    found = bounded(ends).moments(np.array(mean), np.array(std**2))
    np.testing.assert_allclose(found, expected, 1e-5, 1e-10)


def test_a_bound_in_single_precision_is_censored():
    link, values = bounded((0.1, 0.7)), np.array([0.1, 0.4, 0.7, np.nan], np.float32)
    assert link.censoring(link.forward(values, "ice")).tolist() == [-1, 0, 1, 0]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": (0, 280)}, r"outside bounds=\(0.0, 280.0\).*clip"),
        ({"bounds": (300, 0)}, "low that is below"),
        ({"bounds": (np.nan, 1)}, "low that is below"),
        ({"bounds": 1}, r"Give \(low, high\)"),
        ({"bounds": (0, None), "distribution": "lognormal"}, "goes with distribution='normal'"),
    ],
)
def test_bounds_that_cannot_hold_are_refused(keywords, message):
    with pytest.raises(sx.InputError, match=message):
        sx.fit(stations(12, 10), "z", n_modes=1, **keywords)


def test_whole_numbers_give_the_model_of_the_same_floats():
    z = stations(12, 20).z
    tenths = (10 * (z - z.median()).clip(0)).astype("i2")
    whole, real = (sx.fit(d, n_modes=2, distribution="nonnegative") for d in (tenths, tenths * 1.0))
    np.testing.assert_allclose(whole.loadings, real.loadings)


def test_a_complete_bounded_record_gives_the_modes_of_the_field_behind_it():
    ds = stations(30, 60)
    z = ds.z - 2 * ds.f + 0.003 * ds.g
    top = float(z.quantile(0.8))
    whole, clipped, bounded = (
        sx.fit(d, n_modes=2, center="site", **keywords).singular_values[0]
        for d, keywords in (
            (z, {}),
            (z.clip(max=top), {}),
            (z.clip(max=top), {"bounds": (None, top)}),
        )
    )
    assert abs(bounded - whole) < 0.5 * abs(clipped - whole)


def test_bounds_fill_a_smooth_clipped_field_better_than_clipping_does():
    rng = np.random.default_rng(0)
    behind = gaussian_filter(rng.normal(size=(30, 12, 12)), (1, 2.5, 2.5))
    coords = {"time": np.arange(30), "y": np.arange(12.0), "x": np.arange(12.0)}
    truth = xr.DataArray(0.5 + 0.7 * behind / behind.std(), coords, name="ice").clip(0, 1)
    clouds = gaussian_filter(rng.normal(size=truth.shape), (0, 1.5, 1.5))
    data = truth.where(clouds < np.quantile(clouds, 0.65))
    bounded, plain = (sx.fit(data, n_modes=3, bounds=b).fill(data) for b in ((0, 1), None))
    assert 0 <= bounded.min() < bounded.max() <= 1
    assert rms(bounded - truth) < rms(plain.clip(0, 1) - truth)
