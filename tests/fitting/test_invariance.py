from functools import cache

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import scieof_xr as sx
from tests.fields import COVARIATES, grid, stations

OPTIONS = [
    {},
    {"spatial_basis": sx.MRTS(15), "temporal_basis": sx.BSpline(7), "center": "site"},
    {"spatial_basis": sx.RBF(10), "n_modes": 2, "smoothing": None},
]
cases = st.integers(0, len(OPTIONS) - 1)
few = settings(max_examples=8)


def fit(ds, case):
    return ds.scieof.fit("z", covariates=COVARIATES, **OPTIONS[case])


@cache
def reference(make, case):
    return fit(make(), case)


def assert_same(a, b, tolerance=1e-6):
    for name in ("loadings", "scores", "explained_variance_ratio"):
        ours, theirs = getattr(a, name), getattr(b, name)
        xr.testing.assert_allclose(
            ours.reindex_like(theirs).transpose(*theirs.dims), theirs, atol=tolerance
        )


@few
@given(cases, st.integers(1, 30), st.integers(3, 9), st.integers(4, 12))
def test_chunks_do_not_matter(case, time, lat, lon):
    assert_same(fit(grid().chunk(time=time, lat=lat, lon=lon), case), reference(grid, case))


@few
@given(cases, st.permutations(["time", "lat", "lon"]), st.booleans())
def test_dimension_order_and_direction_do_not_matter(case, dims, flip):
    ds = grid().transpose(*dims, ...).isel(lat=slice(None, None, -1 if flip else 1))
    model = fit(ds, case)
    assert model.loadings.dims == ("mode", *(dim for dim in dims if dim != "time"))
    assert_same(model, reference(grid, case))


@few
@given(cases, st.integers(0, 1000))
def test_site_and_time_order_do_not_matter(case, seed):
    rng, ds = np.random.default_rng(seed), stations()
    shuffled = ds.isel(site=rng.permutation(60), time=rng.permutation(40))
    model, plain = fit(shuffled, case), reference(stations, case)
    assert_same(model, plain)
    target = stations(n=7, seed=1).assign_coords(time=ds.time + np.timedelta64(1, "D"))
    target = target.assign_coords(x=0.8 * target.x, y=0.8 * target.y)
    expected = plain.predict_distribution(target, ds)
    xr.testing.assert_allclose(model.predict_distribution(target, shuffled), expected, atol=1e-4)


@few
@given(cases, st.sampled_from(COVARIATES), st.sampled_from([-1e-5, 0.3, 1e4]), st.floats(-1e3, 1e3))
def test_a_covariates_units_and_offset_do_not_matter(case, name, scale, offset):
    ds, plain = stations(), reference(stations, case)
    changed = ds.assign({name: (ds[name] + offset) * scale})
    model = fit(changed, case)
    assert_same(model, plain)
    xr.testing.assert_allclose(model.predict(changed), plain.predict(ds), atol=1e-6, rtol=0)
    factors = [scale if name == k else 1 for k in "fg"]
    np.testing.assert_allclose(model.coefficients * factors, plain.coefficients, rtol=1e-6)


@pytest.mark.parametrize("gaps", [False, True])
def test_the_input_is_left_unchanged_and_two_runs_agree(gaps):
    ds = grid()
    ds["z"] = ds.z.where(ds.f < (1.5 if gaps else 99))
    before = ds.copy(deep=True)
    first, second = fit(ds, 0), fit(ds, 0)
    first.predict_distribution(ds, ds), first.fill(ds), first.transform(ds), ds.scieof.eof("z")
    xr.testing.assert_identical(ds, before)
    xr.testing.assert_identical(first.loadings, second.loadings)
