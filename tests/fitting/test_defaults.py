import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import RBFInterpolator

import scieof_xr as sx
from tests.fields import COVARIATES, rms, stations


@pytest.mark.parametrize("T", [50, 15_000])
def test_white_scores_are_not_blurred(T):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-1, 1, (2, 50))
    V = rng.normal(size=(T, 2))
    z = V @ [3 * x, y] + 0.2 * rng.normal(size=(T, 50))
    coords = {"x": ("site", x), "y": ("site", y), "time": xr.date_range("1980", periods=T)}
    scores = xr.DataArray(z, coords, ("time", "site")).scieof.fit().scores.values.T
    fitted = scores[:, :2] @ np.linalg.lstsq(scores[:, :2], V)[0]
    assert min(np.corrcoef(fitted[:, i], V[:, i])[0, 1] for i in range(2)) > 0.99


def test_smoothing_beats_plain_least_squares_on_a_small_noisy_sample():
    ds = stations(n=80, noise=1.5)
    options = {"spatial_basis": sx.MRTS(50), "temporal_basis": sx.BSpline(25), "n_modes": 3}
    train = ds.isel(site=slice(60))
    smoothed, plain = (
        rms(
            train.scieof.fit("z", covariates=COVARIATES, smoothing=s, **options).predict(ds)
            - ds.truth
        )
        for s in ("auto", None)
    )
    assert smoothed < 0.7 * plain


def test_a_strong_smooth_mode_is_carried_to_the_edges():
    ds = stations(n=260)
    ds["z"] = ds.z - ds.truth + 100 * ds.V[0] * np.cos(2 * (ds.x + 0.5) ** 2 + 2 * ds.y**2)
    train, test = ds.isel(site=slice(200)), ds.isel(site=slice(200, None))
    spline = RBFInterpolator(np.c_[train.x, train.y], train.z.T)(np.c_[test.x, test.y])
    assert rms(train.scieof.fit("z").predict(test) - test.z) < 0.3 * rms(spline.T - test.z)


@pytest.mark.parametrize(("n", "T"), [(5, 4), (5, 40), (40, 4), (2, 2), (3, 3), (100, 60)])
@pytest.mark.parametrize("center", ["grand", "site"])
def test_tiny_inputs_and_pure_noise_give_a_modest_model(n, T, center):
    ds = stations(n, T)
    ds["z"] = ds.f
    model = ds.scieof.fit("z", center=center)
    target = ds.assign_coords(
        x=0.9 * ds.x + 0.1 * ds.x.mean(), time=ds.time + np.timedelta64(1, "D")
    )
    for observed in (None, ds):
        result = model.predict_distribution(target, observed)
        assert rms(result["mean"]) < (1.5 if n * T < 1000 else 0.3)
        assert 0.1 < result["std"].min() <= result["std"].max() < 5
    if n == 100:
        assert len(model.scores) == 1


def test_summary_says_what_was_chosen():
    ds = stations()
    text = " ".join(ds.scieof.fit("z", covariates=COVARIATES, mask=ds.site > 3).summary().split())
    for part in (
        "56 sites in the plane (x, y); 40 times (time); 4 sites masked",
        "Space (R) covariates: height; basis: MRTS(56), chosen automatically",
        "Time (H) covariates: index",
        "Both (F) f, g",
        "cross-validation over 56 held-out sites",
        "converged",
    ):
        assert part in text


@pytest.mark.parametrize("seed", range(12))
def test_a_function_for_each_site_leaves_no_room_for_a_smooth_covariate(seed):
    """Rounding must not turn the covariate into one more function than there are sites."""
    ds = sx.simulate("A", 400, 12, seed)
    model = ds.scieof.fit("Z", covariates=["r"], n_modes=3)
    assert "(400 independent" in " ".join(model.summary().split())
    assert sx.metrics.rpmse(ds.Y, model.predict(ds)) < 1


@pytest.mark.parametrize("apart", [1e-3, 1e-5, 3e-6, 1e-7])
def test_stations_that_all_but_coincide_are_smoothed_like_any_others(apart):
    ds = stations(60, noise=0.3)
    ds["z"] = ds.z - ds.truth + xr.dot(ds.V, ds.U)
    first = ds.isel(site=slice(45))
    twins = first.assign_coords(site=first.site + 60, x=first.x + apart * first.height)
    twins["z"] = xr.dot(twins.V, twins.U) + 0.3 * np.random.default_rng(1).normal(size=(40, 45))
    model = xr.concat([first, twins], "site", "minimal").scieof.fit("z", covariates=["height"])
    assert model.loadings.sizes["mode"] >= 2
    assert rms((model.predict(ds) - xr.dot(ds.V, ds.U))[:, 45:]) < 0.15
