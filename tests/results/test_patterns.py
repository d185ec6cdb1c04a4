import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from tests.records import raw_record


def fitted(z, **options):
    return z.scieof.eof(n_modes=2, weights="area", remove="seasonal", **options)


def by_hand(one, other):
    weights = np.cos(np.radians(one.lat)).broadcast_like(one[0])
    return xr.corr(one, other.rename(mode="other_mode"), ["lat", "lon"], weights=weights)


def test_pattern_correlations_agree_with_xarray():
    one, other = fitted(raw_record().z), fitted(raw_record(seed=1).z[:, ::-1]).rotate(2)
    expected = by_hand(one.loadings, other.loadings.sortby("lat"))
    xr.testing.assert_allclose(one.pattern_correlation(other), expected, atol=1e-4)


def test_another_grid_is_interpolated_and_missing_sites_are_named():
    z = raw_record().z
    one, other = fitted(z[:, 1:-1]), fitted(raw_record(seed=1).z.interp(lat=[20, 33, 47, 60]))
    expected = by_hand(one.loadings, other.loadings.interp(lat=one.loadings.lat))
    xr.testing.assert_allclose(one.pattern_correlation(other), expected, atol=1e-4)
    with pytest.warns(sx.SCIEOFWarning, match="no loadings at 4 of"):
        one.pattern_correlation(fitted(z, mask=z.lon > z.lon[0]))
    with pytest.raises(sx.InputError, match="Give a model"):
        one.pattern_correlation(other.loadings)


def test_several_fields_are_pooled_in_any_units_and_each_has_its_own_trend():
    z = raw_record().z
    ds = xr.Dataset({"z": z, "p": raw_record(seed=1).z[:, ::2].rename(lat="y")})
    one, other = (
        d.scieof.eof(["z", "p"], 2, remove="trend") for d in (ds, ds.assign(p=1e6 * ds.p))
    )
    xr.testing.assert_allclose(one.pattern_correlation(other), one.pattern_correlation(one))
    np.testing.assert_allclose(np.diag(one.pattern_correlation(other)), 1)
    xr.testing.assert_allclose(one.sensitivity("trend").p, ds.p.scieof.trend().slope)


@pytest.mark.parametrize(
    ("spreads", "count", "text"),
    [
        (
            [9, 4, 4, 1],
            4,
            "modes 1 and 4 are distinct from their neighbours; modes 2 and 3 may mix",
        ),
        ([4, 4, 4, 0.1], 3, "rule modes 1 to 3 may mix"),
        ([9, 3, 3, 3], 2, "mode 1 is distinct from its neighbours; fit one more mode to see"),
    ],
)
def test_the_summary_says_which_modes_are_distinct(spreads, count, text):
    scores = np.linalg.qr(np.random.default_rng(0).normal(size=(400, 4)))[0]
    z = xr.DataArray(np.pad(scores * spreads, [(0, 0), (0, 2)]), dims=("time", "site"))
    assert text in " ".join(z.scieof.eof(n_modes=count).summary().split())
