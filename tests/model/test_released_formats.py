"""Files that a release wrote, from generated data. They are never rewritten.

Each `*_results.nc` holds the data, and what the model gave before it was saved. Between them, the
two models have every part of the format.
"""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx

FOLDER = Path(__file__).with_name("format_1")


@pytest.fixture(params=["defaults", "bases"])
def released(request):
    results = xr.load_dataset(FOLDER / f"{request.param}_results.nc")
    return sx.load(FOLDER / f"{request.param}.nc"), results


def test_it_opens_whole(released):
    model, results = released
    for name in ("singular_values", "explained_variance_ratio", "coefficients", "north_error"):
        xr.testing.assert_allclose(getattr(model, name), results[name], rtol=1e-9)
    for name in ("loadings", "scores", "mean"):
        values = getattr(model, name)
        xr.testing.assert_allclose(values, results[name].reindex_like(values), rtol=1e-9)
    np.testing.assert_allclose(model.attribution.share, results.share, atol=1e-9)
    assert model.loadings.units == "K"
    assert "held-out sites" in model.summary()


def test_it_predicts_at_new_places_and_times(released):
    model, results = released
    assert model.scores.time.size < results.time.size
    xr.testing.assert_allclose(model.predict(results), results.predicted, rtol=1e-9)


def test_it_kriges_with_error_bars(released):
    model, results = released
    result = model.predict_distribution(results, results.assign(z=results.z.where(results.fitted)))
    truth = results.z.where(~results.fitted)
    before = sx.metrics.crps(truth, results.kriged, results.kriged_std)
    # Kriging may improve, so it is held to its skill and not to its digits.
    assert sx.metrics.crps(truth, result["mean"], result["std"]) < 1.1 * before
