"""A series of one season meets a field of another alike, whichever way it is given."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx

YEARS = 30


def months(yearly, first):
    """Monthly values that change only in the month `first` of each year, counted from 1."""
    values = np.repeat(yearly, 12, axis=0)[13 - first :][: 12 * YEARS]
    time = pd.date_range("1980", periods=12 * YEARS, freq="MS")
    return xr.DataArray(values, {"time": time}, ("time", "site")[: values.ndim])


# The field is twice the series only where both seasons lie in one year that starts in `first`.
@pytest.mark.parametrize(
    ("of_series", "of_field", "first"),
    [
        ("SON", "DJF", 9),
        ("MAM", "DJF", 3),
        ("DJF", "JJA", 12),
        ("JJAS", "JJA", 6),
        ("JJA", "JJAS", 6),
        ("annual", "MAM", 1),
        ("OND", "annual", 1),
    ],
)
def test_a_series_comes_first_unless_the_seasons_overlap(of_series, of_field, first):
    yearly = np.random.default_rng(0).normal(size=YEARS + 2)
    index = months(yearly, first).rename("index").scieof.anomalies(season=of_series)
    field = months(yearly[:, None] * [2.0, 2.0], first).rename("field")
    np.testing.assert_allclose(field.scieof.regress(index, season=of_field).slope, 2)

    inner = field[14:-14]  # so that the series covers every season
    model = inner.scieof.eof(n_modes=1, season=of_field)
    np.testing.assert_allclose(model.attribute(index).share, 1)
    np.testing.assert_allclose(model.orient(-index).loadings, -model.loadings)
    noisy = inner + np.random.default_rng(1).normal(0, 1e-3, inner.shape)
    removed = noisy.scieof.eof(n_modes=1, season=of_field, remove=[index])
    np.testing.assert_allclose(removed.sensitivity("index"), 2, rtol=1e-3)


def test_the_summary_of_coupled_seasons_says_which_go_together():
    field = months(np.random.default_rng(0).normal(size=(YEARS + 2, 2)), 1)
    left, right = (field.scieof.eof(n_modes=2, season=own) for own in ("JJAS", "JJA"))
    assert "right field's season of 1981-07" in " ".join(sx.mca(left, right).summary().split())


def test_a_monthly_relation_refuses_days():
    time = pd.date_range("1980", "1983-12-31")
    values = np.random.default_rng(0).normal(size=(time.size, 2))
    days = xr.DataArray(values, {"time": time}, ("time", "site"))
    monthly = days.resample(time="MS").mean()
    model = monthly.scieof.eof(n_modes=2)
    pair = sx.mca(model, model, lag=1)
    with pytest.raises(sx.InputError, match="each month, but the data have one each day"):
        pair.predict(days)
    assert pair.predict(monthly).shape == monthly.shape
