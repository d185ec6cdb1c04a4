import numpy as np
import properscoring
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from scieof_xr._errors import InputError
from scieof_xr.metrics import crps, grassmann, rpmse

seeds = st.integers(0, 2**16)


def field(seed, dims=("site", "time"), shape=(6, 4)):
    values = np.random.default_rng(seed).normal(size=shape)
    return xr.DataArray(values, {d: np.arange(n) for d, n in zip(dims, shape, strict=True)}, dims)


def test_rpmse_skips_entries_without_truth():
    assert rpmse([0, 0, np.nan], [3, 4, np.nan]) == pytest.approx(np.sqrt(12.5))
    assert rpmse(np.ma.masked_equal([1, -99], -99), 3) == 2


@given(seeds)
def test_crps_matches_properscoring(seed):
    truth, mean, log_std = np.random.default_rng(seed).normal(size=(3, 5, 4))
    expected = properscoring.crps_gaussian(truth, mean, np.exp(log_std)).mean()
    assert crps(truth, mean, np.exp(log_std)) == pytest.approx(expected)


@pytest.mark.parametrize("std", [0.0, 1e-310])
def test_crps_of_a_point_forecast_is_the_absolute_error(std):
    assert crps([1.0, -3.0, 0.0], 0.0, std) == pytest.approx(4 / 3)


@given(seeds)
def test_labels_decide_the_match(seed):
    truth, mean, std = field(seed), field(seed + 1), abs(field(seed + 2)).isel(time=0, drop=True)
    order = np.random.default_rng(seed).permutation(6)
    shuffled = mean.isel(site=order).T
    assert rpmse(truth, shuffled) == pytest.approx(rpmse(truth.values, mean.values))
    expected = crps(truth.values, mean.values, std.values[:, None])
    assert crps(truth, shuffled.chunk(), std[::-1]) == pytest.approx(expected)


def test_stations_without_an_index_are_matched_by_their_coordinates():
    truth = field(0).assign_coords(lat=("site", np.arange(6.0))).drop_vars("site")
    assert rpmse(truth, truth[::-1]) == 0
    with pytest.raises(InputError, match="labels along 'site'"):
        rpmse(truth, truth.assign_coords(lat=truth.lat + 1))


@pytest.mark.parametrize(
    ("prediction", "message"),
    [
        (field(1)[:5], "labels along 'site'"),
        (field(1).assign_coords(time=[1, 2, 3, 4]), "labels along 'time'"),
        (field(1).assign_coords(time=[0, 1, 2, 2]), "labels along 'time'"),
        (field(1).drop_vars("site"), "labels along 'site'"),
        (field(1).expand_dims(level=2), "'level'"),
        (field(1).values, "Only one"),
        (field(1).where(field(1).site > 0), "NaN or infinite at 4 of the 24"),
        (field(1).to_dataset(name="mean"), "Dataset"),
    ],
)
def test_predictions_that_do_not_match_the_truth_are_refused(prediction, message):
    with pytest.raises(InputError, match=message):
        rpmse(field(0), prediction)


def test_unusable_arrays_are_refused():
    with pytest.raises(InputError, match="shape"):
        rpmse(np.zeros((3, 3)), np.zeros(3))
    with pytest.raises(InputError, match="NaN throughout"):
        rpmse([np.nan], [1.0])
    with pytest.raises(InputError, match="std is as low as -1"):
        crps([0.0], 0.0, -1.0)
    with pytest.raises(InputError, match="same rows"):
        grassmann(np.eye(3), np.eye(4))
    with pytest.raises(InputError, match="b is empty, zero"):
        grassmann(np.eye(3), np.zeros(3))


@given(seeds, st.floats(0, 1.5), st.floats(0, 1.5))
def test_grassmann_recovers_known_angles_whatever_the_basis(seed, first, second):
    rng = np.random.default_rng(seed)
    Q = np.linalg.qr(rng.normal(size=(9, 4)))[0]
    turned = Q[:, :2] * np.cos([first, second]) + Q[:, 2:] * np.sin([first, second])
    mixed = turned @ rng.normal(size=(2, 2)) * [1e-12, 1e9]
    assert grassmann(Q[:, :2], mixed) == pytest.approx(np.hypot(first, second), abs=1e-6)


def test_grassmann_takes_labelled_maps_with_masked_cells():
    a = field(0, ("mode", "lat", "lon"), (2, 3, 4))
    b = field(1, ("mode", "lat", "lon"), (3, 3, 4)).assign_coords(mode=[7, 8, 9])
    expected = grassmann(a[:, 1:].values.reshape(2, -1).T, b[:, 1:].values.reshape(3, -1).T)
    masked = b.where(b.lat > 0)
    assert grassmann(a.where(a.lat > 0), masked[:, ::-1].T) == pytest.approx(expected)
    assert grassmann(a, a.isel(mode=1)) == pytest.approx(0, abs=1e-12)
    with pytest.raises(InputError, match="b is NaN"):
        grassmann(a, masked)
    with pytest.raises(InputError, match="Apart from 'mode'"):
        grassmann(a, b.isel(lat=0))
