import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
import xeofs
from numpy.testing import assert_allclose
from scipy.linalg import fractional_matrix_power

import scieof_xr as sx
from tests.series import coupled_fields, monthly, red

METHODS = ["mca", "cca", "rda"]
STATISTICS = ["correlation", "validated_correlation", "squared_covariance_fraction", "p_value"]
A, B = coupled_fields()


def whole(field, **options):
    return field.scieof.eof(n_modes=field.shape[-1], **options)


@pytest.fixture(scope="module")
def models():
    return whole(A), whole(B)


def same(found, expected, scale=1.0):
    for name in STATISTICS:
        assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-7)
    for ours, theirs in ((found.left, expected.left), (found.right, expected.right)):
        xr.testing.assert_allclose(ours.scores.sortby("time"), theirs.scores, atol=1e-6)
    assert_allclose(found.left.loadings / scale, expected.left.loadings, atol=1e-6)


@pytest.mark.parametrize(
    ("method", "powers"), [("mca", (0, 0)), ("cca", (-0.5, -0.5)), ("rda", (-0.5, 0))]
)
def test_with_all_modes_it_is_the_svd_of_the_weighted_fields(method, powers):
    w = 1 + A.x
    found = getattr(sx, method)(whole(A, weights=w), whole(B), n_modes=2, lag=1, rank=(6, 5))
    raw = [F - F.mean(axis=0) for F in (A.values[:-1], B.values[1:])]
    X, Y = raw[0] * np.sqrt(w.values), raw[1]
    white = [F @ fractional_matrix_power(F.T @ F, p) for F, p in zip((X, Y), powers, strict=True)]
    U, s, Vt = np.linalg.svd(white[0].T @ white[1])
    series = [S / S.std(axis=0) for S in (white[0] @ U[:, :2], white[1] @ Vt[:2].T)]
    signs = np.sign(np.sum(series[0] * found.left.scores.values.T, axis=0))
    for side, S, F, weighted in zip((found.left, found.right), series, raw, (X, Y), strict=True):
        assert_allclose(side.scores.T, S * signs, atol=1e-7)
        assert_allclose(side.loadings, (S * signs).T @ F / len(F), atol=1e-7)
        shares = np.sum((S.T @ weighted) ** 2, axis=1) / len(F) / np.sum(weighted**2)
        assert_allclose(side.explained_variance_ratio, shares)
    assert_allclose(found.correlation, np.mean(series[0] * series[1], axis=0))
    if method == "mca":
        assert_allclose(found.squared_covariance_fraction, s[:2] ** 2 / np.sum(s**2))


@pytest.mark.parametrize("method", METHODS)
def test_it_agrees_with_xeofs(models, method):
    pytest.importorskip("statsmodels")  # which xeofs asks for
    theirs = getattr(xeofs.cross, method.upper())(n_modes=2, use_pca=False).fit(A, B, "time")
    ours = getattr(sx, method)(*models, n_modes=2, rank=(6, 5))
    for side, scores in zip((ours.left, ours.right), theirs.scores(), strict=True):
        assert_allclose(abs(xr.corr(side.scores, scores, "time")), 1)
    assert_allclose(
        ours.squared_covariance_fraction, theirs.squared_covariance_fraction(), atol=1e-6
    )


@pytest.mark.parametrize("method", METHODS)
def test_units_rotation_and_the_order_of_steps_do_not_matter(models, method):
    couple = getattr(sx, method)
    expected, order = couple(*models, lag=1), np.random.default_rng(0).permutation(120)
    same(couple(whole(A * 1e30), whole(B * 1e-30), lag=1), expected, 1e30)
    same(couple(whole(A[order]).rotate(3, "promax"), whole(B[::-1]).flip(1), lag=1), expected)


@pytest.mark.parametrize("method", METHODS)
def test_it_finds_the_two_shared_modes_and_no_third(models, method):
    found = getattr(sx, method)(*models)
    assert (found.p_value <= 0.05).values.tolist() == [True, True, False]
    assert (found.validated_correlation > 0.7).values.tolist() == [True, True, False]
    xr.testing.assert_allclose(found.right.transform(B), found.right.scores)


def test_a_lag_counts_true_steps_across_gaps_and_stamps():
    a, b = coupled_fields(lag=3, noise=0.05)
    b = b.assign_coords(time=xr.date_range("1980", periods=120, freq="ME"))
    a[5, 2] = np.nan
    found = sx.cca(a.drop_isel(time=range(20, 40, 2)).scieof.eof(n_modes=2), whole(b), lag=3)
    assert found.correlation.min() > 0.99
    assert found.left.scores.time.size == found.right.scores.time.size == 107
    assert found.right.scores.time[0] == np.datetime64("1980-04-30")
    predicted = found.predict(a)
    assert predicted.time[-1] == np.datetime64("1990-03-31")
    assert abs(predicted - b).max() < 0.4
    assert found.predict(a.isel(time=7)).time == b.time[10]
    assert "3 months later" in " ".join(found.summary().split())


def test_a_tie_that_persistence_carries_over_a_lag_is_found_and_predicted():
    a, b = coupled_fields(360, noise=0.2)  # they share series whose lag-one correlation is 0.6
    found = sx.mca(whole(a), whole(b), n_modes=1, lag=1)
    assert found.p_value < 0.01
    errors = found.predict(a) - b
    assert_allclose(1 - errors.var("time").sum() / b.var("time").sum(), 0.6**2, atol=0.05)


def test_unrelated_fields_correlate_only_as_fitted_and_predict_the_climate():
    rng = np.random.default_rng(1)
    a, b = (monthly(red(rng, 120, 20, 0.8), name) for name in "ab")
    found = sx.cca(whole(a), whole(b), n_modes=1, rank=20)
    assert found.correlation > 0.9
    assert abs(found.validated_correlation) < 0.3
    assert found.p_value > 0.05
    assert abs(found.predict(a) - b.mean("time")).mean() < 0.1


def test_predict_adds_the_right_terms_at_the_later_time_and_stays_lazy():
    a, b = coupled_fields(lag=2, noise=0.05)
    b = b + 20 * np.cos(np.pi * b.time.dt.month / 6) + 0.1 * np.arange(120)[:, None]
    terms = {"remove": ["seasonal", "trend"]}
    found = sx.rda(whole(a, **terms), whole(b.rename("b"), **terms), lag=2)
    predicted = found.predict(a.expand_dims(run=2).chunk(time=50))
    assert predicted.chunks
    with pytest.warns(sx.SCIEOFWarning, match="another climate"):
        found.predict((a + 50).chunk()).compute()
    xr.testing.assert_allclose(found.predict(a + 50, climate="own"), predicted[0])
    assert (predicted.name, predicted.dims) == ("b", ("run", "time", "y"))
    assert np.sqrt(((predicted - b) ** 2).mean()) < 0.15 * a.std("time").mean()


def test_a_season_predicts_the_next_one():
    a, b = coupled_fields(360, lag=3, noise=0.05)
    found = sx.cca(whole(a, season="SON"), whole(b, season="DJF"), n_modes=2)
    assert found.correlation.min() > 0.99
    assert found.right.scores.time.dt.year[0] == 1981
    predicted = found.predict(a.sel(time="1990"))
    assert_allclose(predicted[0], b.sel(time=slice("1990-12", "1991-02")).mean("time"), atol=0.2)
    assert predicted.time.dt.strftime("%Y-%m").item() == "1991-01"


def test_members_pair_by_label_and_no_lag_joins_them():
    runs = [coupled_fields(60, lag=1, noise=0.05)[k] for k in (0, 1)]
    a, b = (xr.concat([F, F.mean() - 0.5 * F], xr.Variable("run", [7, 9])) for F in runs)
    found = sx.cca(whole(a, members="run"), whole(b[::-1], members="run"), n_modes=1, lag=1)
    assert found.correlation > 0.999
    assert dict(found.right.scores.sizes) == {"mode": 1, "run": 2, "time": 59}
    one_sided = sx.mca(whole(runs[0]), whole(b, members="run"), n_modes=1, lag=1)
    assert one_sided.left.scores.dims == ("mode", "time")
    plt.close(one_sided.plot())


def test_several_fields_and_a_fit_with_a_distribution():
    both = xr.Dataset({"a": A[:, :3], "c": A[:, 3:].rename(x="w") * 100}).scieof.eof(
        ["a", "c"], n_modes=6
    )
    skewed = np.exp((B - 10) / 4).rename("b")
    fitted = skewed.scieof.fit(n_modes=3, center="site", distribution="lognormal")
    found = sx.mca(both, fitted, n_modes=2)
    assert set(found.left.loadings) == {"a", "c"}
    assert set(sx.mca(fitted, both).predict(skewed)) == {"a", "c"}
    predicted = found.predict(xr.Dataset({"a": A[:, :3], "c": A[:, 3:].rename(x="w") * 100}))
    assert predicted.min() > 0
    assert xr.corr(predicted, skewed) > 0.9


def test_a_skewed_field_is_predicted_by_its_expected_value():
    logs = red(np.random.default_rng(5), 120, 5, 0)
    skewed = np.exp(monthly(logs, "b", dim="y"))
    right = skewed.scieof.fit(
        n_modes=4,
        center="site",
        distribution="lognormal",
        spatial_basis=sx.Identity(),
        temporal_basis=sx.Identity(),
    )
    expected = np.exp(logs.mean(axis=0) + logs.var(axis=0) / 2)  # the median is 40% lower
    assert_allclose(sx.mca(whole(A), right).predict(A).mean(), expected.mean(), rtol=0.05)


def test_samples_that_are_not_times_couple_by_label_without_a_lag():
    names = [f"run {k}" for k in range(120)]
    a, b = (F.assign_coords(time=names).rename(time="case") for F in (A, B))
    left, right = whole(a, time="case"), whole(b[::-1], time="case")
    found = sx.mca(left, right)
    assert_allclose(found.correlation, sx.mca(whole(A), whole(B)).correlation)
    assert found.p_value[0] < 0.05
    assert xr.corr(found.predict(a), b) > 0.9
    with pytest.raises(sx.InputError, match="not times"):
        sx.mca(left, right, lag=1)


def test_it_is_saved_exported_and_drawn(tmp_path):
    found = sx.cca(whole(A), whole(B.rename(y="x")), lag=2)
    found.save(tmp_path / "pair.nc")
    loaded = sx.load(tmp_path / "pair.nc")
    same(loaded, found)
    assert loaded.summary() == found.summary()
    xr.testing.assert_identical(loaded.predict(A), found.predict(A))
    found.to_dataset().to_netcdf(tmp_path / "results.nc")
    ds = xr.load_dataset(tmp_path / "results.nc")
    assert ds.scores_right.dims == ("time_right", "mode")
    assert_allclose(ds.scores_right, found.right.scores.T)
    assert_allclose(ds.loadings_right.sel(x_right=2), found.right.loadings.sel(x=2))
    assert_allclose(ds.p_value, found.p_value)
    figure = found.plot(modes=1)
    assert any(f"{found.correlation[0]:.2f}" in ax.get_title("left") for ax in figure.axes)
    plt.close(figure)


@pytest.mark.parametrize(("steps", "reason"), [(slice(40), "too few"), ("uneven", "uneven")])
def test_without_a_test_the_p_value_is_nan_with_the_reason(steps, reason):
    days = np.cumsum(np.random.default_rng(0).integers(5, 40, 120)).astype("m8[D]")
    uneven = {"time": np.datetime64("2000", "ns") + days}
    a, b = (F.assign_coords(uneven) if steps == "uneven" else F[steps] for F in (A, B))
    found = sx.mca(whole(a), whole(b))
    with pytest.warns(sx.SCIEOFWarning, match=reason):
        assert found.p_value.isnull().all()
    assert reason in " ".join(found.summary().split())
    assert found.validated_correlation[0] > 0.8


def test_doubtful_models_and_ranks_get_a_warning():
    noise = monthly(np.random.default_rng(0).normal(size=(30, 20)))
    with pytest.warns(sx.SCIEOFWarning, match="keeps only"):
        assert "Warning" in sx.mca(noise.scieof.eof(n_modes=2), whole(B)).summary()
    with pytest.warns(sx.SCIEOFWarning, match="correlate perfectly"):
        sx.cca(whole(noise), whole(noise[::-1].assign_coords(time=noise.time)), rank=20)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"left": A}, "takes two models"),
        ({"lag": 115}, "5 steps in common"),
        ({"lag": 1.5}, "whole number"),
        ({"n_modes": 6}, "at most 5"),
        ({"n_modes": 0}, "at least 1"),
        ({"rank": 6}, "has 5 modes"),
        ({"rank": (2, 0)}, "positive integer"),
        ({"rank": "all"}, "positive integer"),
    ],
)
def test_bad_input(models, change, message):
    with pytest.raises(sx.InputError, match=message):
        sx.cca(**{"left": models[0], "right": models[1]} | change)
