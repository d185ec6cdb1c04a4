"""What the stored law gives users: the past from few sites, errors, checks, and honest bars."""

import cloudpickle
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from scipy.spatial.distance import cdist

import scieof_xr as sx
from scieof_xr._blocks import blocks
from scieof_xr._gp.check import Predicted, checked
from scieof_xr._gp.lattice import Lattice
from scieof_xr._gp.prior import Readings
from tests.fields import rms


def weather(n=30, T=160, memory=2.0, freq="D", seed=0):
    """Two rough modes, smooth weather and slight noise at scattered sites."""
    rng, t = np.random.default_rng(seed), np.arange(T)[:, None]
    x, y = np.random.default_rng(9).uniform(size=(2, n))
    modes = np.random.default_rng(8).normal(size=(n, 2))
    space = 0.2 * np.exp(-cdist(np.c_[x, y], np.c_[x, y])) + modes @ modes.T + 0.01 * np.eye(n)
    time = np.linalg.cholesky(np.exp(-cdist(t, t) / memory))
    values = time @ rng.normal(size=(T, n)) @ np.linalg.cholesky(space).T
    coords = {
        "time": xr.date_range("2001", periods=T, freq=freq),
        "x": ("site", x),
        "y": ("site", y),
    }
    return xr.DataArray(values, coords, ("time", "site"), "z", {"units": "K"})


def thinned(z, share, seed=1):
    return z.where(np.random.default_rng(seed).random(z.shape) < share)


def scores(result, truth):
    error = result["mean"] - truth
    return rms(error), float((abs(error) < 1.645 * result["std"]).sum() / error.count())


@pytest.fixture(scope="module")
def halves():
    z = weather()
    return z[:60], z[60:].scieof.fit(center="site")


def test_a_full_record_rebuilds_a_sparse_one_and_so_does_its_file(halves, tmp_path):
    past, model = halves
    few = past.where(past.site < 5)
    result = model.predict_distribution(few, observed=few)
    error, covered = scores(result, past.where(few.isnull()))
    assert error < 0.35 * rms(past)  # kriging cannot know the rough modes
    assert 0.8 < covered < 0.97
    model.save(tmp_path / "model.nc")
    xr.testing.assert_allclose(sx.load(tmp_path / "model.nc").fill(few), result["mean"])


def test_the_law_yields_to_a_long_record_that_disagrees(halves):
    past, model = halves
    other = past.copy(data=past.values[:, ::-1])
    holed = thinned(other, 0.85)
    assert rms((model.fill(holed) - other).where(holed.isnull())) < 0.3 * rms(other)


def test_errors_in_the_readings_are_taken_out(halves):
    past, model = halves
    error = xr.where(past.site < 15, 1.0, 0.0).drop_vars(["x", "y"])
    noisy = past + error * past.copy(data=np.random.default_rng(0).normal(size=past.shape))
    result = model.predict_distribution(past, observed=noisy, error=error)
    missed, covered = scores(result, past.where(error > 0))
    assert missed < 0.35
    assert 0.8 < covered < 0.97
    xr.testing.assert_allclose(result["mean"][:, 15:], past[:, 15:])
    lazy = model.sample(past, observed=noisy.chunk(time=20), n=30, error=error)
    assert 0.8 < rms(lazy.std("draw")[:, :15]) / rms(result["std"][:, :15]) < 1.2


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (-1.0, "error is -1"),
        ("1", "a number >= 0"),
        (xr.DataArray(np.full(30, -2.0), dims="site"), "error holds -2"),
        (xr.DataArray(np.full(30, np.nan), dims="site"), "error is nan"),
        (xr.DataArray(np.ones(7), dims="site"), "error"),
    ],
)
def test_bad_errors_are_refused(halves, error, message):
    past, model = halves
    with pytest.raises(sx.InputError, match=message):
        model.predict(past, observed=past, error=error)
    with pytest.raises(sx.InputError, match="Give those"):
        model.predict(past, error=1.0)


def test_wrong_readings_stand_out():
    z = thinned(weather(), 0.9)
    wrong = (np.random.default_rng(2).random(z.shape) < 0.004) & z.notnull()
    found = (z + 2 * wrong).scieof.fit().leave_one_out(z + 2 * wrong)
    assert (found["z"].isnull() == z.isnull()).all()
    assert (found["z"].where(wrong) > 4).sum() > 0.85 * wrong.sum()
    assert (abs(found["z"].where(~wrong)) > 4).mean() < 0.005
    np.testing.assert_allclose(found["mean"] + found["z"] * found["std"], z + 2 * wrong, atol=1e-9)


def test_a_map_without_a_time_gets_error_bars(halves):
    past, model = halves
    one = past.isel(time=5, drop=True).where(past.site % 2 == 0)
    result = model.predict_distribution(one, observed=one)
    xr.testing.assert_allclose(result["mean"], model.fill(one))
    assert (result["std"] > 0).all()


def test_error_bars_follow_the_hour():
    z = weather(memory=0.1, freq="6h", T=240)
    z = z * xr.where(z.time.dt.hour == 12, 1, 0.2)
    holed = thinned(z, 0.7)
    result = holed.rename("z").scieof.fit(remove="diurnal").predict_distribution(holed, holed)
    for hour in (0, 12):
        assert 0.8 < scores(result, z.where(holed.isnull() & (z.time.dt.hour == hour)))[1] < 0.97


def test_the_summary_gives_the_error_at_hidden_values():
    z = weather()
    holed = thinned(z, 0.7)
    model = holed.scieof.fit()
    words = str(model.summary()).split("Self-check")[1].split()
    error = float(words[words.index("error") + 2])
    assert 0.8 < error / rms((model.fill(holed) - z).where(holed.isnull())) < 1.35


def test_a_record_too_sparse_to_check_gets_a_warning():
    z = weather(n=12, T=20)
    with pytest.warns(sx.SCIEOFWarning, match="too few values"):
        z.where((z.site + z.time.dt.day) % 3 == 0).scieof.fit(n_modes=1)


def test_a_skewed_covariate_on_the_raw_scale_gets_a_warning_with_a_remedy_that_works():
    guide = np.exp(weather(n=12, T=40, seed=1) / 2).assign_attrs(units="K")
    ds = xr.Dataset(
        {"z": (guide * np.exp(weather(n=12, T=40) / 9)).assign_attrs(units="K"), "guide": guide}
    )
    with pytest.warns(sx.SCIEOFWarning, match="np.log of it"):
        ds.scieof.fit("z", covariates=["guide"], distribution="lognormal", n_modes=2)
    ds["guide"] = np.log(guide).drop_attrs(deep=False)
    model = ds.scieof.fit("z", covariates=["guide"], distribution="lognormal", n_modes=2)
    assert abs(model.coefficients.item() - 1) < 0.1


def test_slabs_overlap_so_that_no_seam_shows(monkeypatch):
    z = weather(n=8, T=128, memory=30)
    holed, model = z.where(abs(np.arange(128) - 63.5)[:, None] > 4), z.scieof.fit(n_modes=2)
    whole = model.fill(holed)
    monkeypatch.setattr(blocks, "_SLAB", 1)
    assert rms((model.fill(holed) - whole)[60:68]) < 0.25 * rms((whole - z)[60:68])


def test_a_record_of_several_slabs_is_fitted_as_one(monkeypatch):
    z = weather(n=12, T=260)
    holed = thinned(z + 0.02 * np.arange(260)[:, None] * z.x.values, 0.7)
    whole = holed.scieof.fit(remove="trend", n_modes=2)
    monkeypatch.setattr(blocks, "_SLAB", 1)
    parts = holed.chunk(time=50).scieof.fit(remove="trend", n_modes=2)
    assert rms(parts.anomalies(holed) - whole.anomalies(holed)) < 0.05
    assert rms(parts.fill(holed) - whole.fill(holed)) < 0.15


def test_no_task_changes_what_it_is_given(halves):
    (past, model), made = halves, []
    holed = thinned(past, 0.8).chunk(time=20)

    def keep(key, result, *_):
        made.append((result, len(cloudpickle.dumps(result))))

    with Callback(posttask=keep):
        model.sample(holed.assign_coords(x=holed.x + 0.01), holed, n=2).compute(scheduler="sync")
    assert all(len(cloudpickle.dumps(result)) <= size + 200 for result, size in made)


def test_constant_sites_are_predicted_as_constant_under_standardize():
    z = 285 + weather(T=40)
    z[:, :3] = 271.35
    np.testing.assert_allclose(z.scieof.fit(n_modes=2, standardize=True).predict(z)[:, :3], 271.35)


def test_a_reading_at_or_beyond_a_bound_is_as_unsure_as_its_error():
    z = (5 + 4 * weather(n=12, T=40)).clip(0, 10)
    model = z.scieof.fit(bounds=(0, 10), n_modes=2, center="site")
    vague = model.predict(z, observed=z.where(z > 0, -1), error=1e3)
    assert rms(vague - z.mean("time")) < 0.4 * rms(z - z.mean("time"))


def test_a_slight_error_leaves_a_lognormal_reading_as_it_is():
    z = np.exp(weather(n=12, T=40))
    model = z.scieof.fit(distribution="lognormal", n_modes=2)
    np.testing.assert_allclose(model.predict(z, observed=z, error=1e-6), z, rtol=1e-4)


def test_a_model_from_eof_predicts_other_times_where_it_has_observations(halves):
    past, model = halves[0], weather()[60:].scieof.eof(n_modes=2)
    few = past.where(past.site < 8)
    error, covered = scores(model.predict_distribution(few, few), past.where(few.isnull()))
    assert error < 0.35 * rms(past)
    assert 0.78 < covered < 0.98


def test_a_large_loss_to_the_rival_is_noticed_even_at_one_site():
    z, hidden = weather(n=8, T=60, memory=30), np.zeros((8, 60), bool)
    hidden[0, ::2] = True
    rest = Readings(np.where(hidden, np.nan, z.T), Lattice.of(np.arange(60.0)), np.ones((60, 1)))
    truth, points = z.values.T[hidden], np.column_stack([z.x, z.y])
    for miss, beaten in ((3.0, True), (0.01, False)):
        predicted = Predicted(hidden, truth, truth + miss, *np.ones((3, 30)))
        found = checked(rest, points, predicted, np.ones(8))
        assert found.beaten is beaten


def test_a_record_in_other_units_is_filled_by_its_own_law():
    z = weather(n=16, T=60)
    holed = thinned(z, 0.7)
    model = (holed + 273).scieof.fit(n_modes=2)
    assert rms((model.fill(holed) - z).where(holed.isnull())) < 0.35 * rms(z)
