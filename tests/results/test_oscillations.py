import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
import xeofs
from numpy.testing import assert_allclose
from scipy.signal import hilbert, lfilter

import scieof_xr as sx
from scieof_xr._methods import extended
from tests.series import monthly, red, wave

METHODS = {"hilbert": {}, "extended": {"window": 12}, "pop": {}}
FIELD, PERIOD = wave(), 17.3
ANOMALIES = FIELD - FIELD.mean("time")


def whole(field, **options):
    return field.scieof.eof(n_modes=8, **options)


def moving(model, method, **options):
    return getattr(model, method)(**METHODS[method] | options)


@pytest.fixture(scope="module")
def model():
    return whole(FIELD)


def test_hilbert_eofs_are_those_of_the_analytic_signal():
    t = np.arange(200)[:, None]
    rng = np.random.default_rng(0)
    maps = rng.normal(size=(2, 8)) + 1j * rng.normal(size=(2, 8))
    values = (np.exp(2j * np.pi * t / [20, 8]) * [2, 1] @ maps).real  # whole turns suit the FFT
    found = monthly(values).scieof.eof(n_modes=4).hilbert(2)
    U, s, Vt = np.linalg.svd(hilbert(values, axis=0), full_matrices=False)
    assert_allclose(found.explained_variance_ratio, s[:2] ** 2 / np.sum(s**2), atol=1e-3)
    product = (found.scores * found.loadings)[0]
    assert_allclose(product, np.outer(U[:, 0] * s[0], Vt[0]), rtol=0.02)
    assert_allclose(found.period, [20, 8], rtol=1e-3)


def test_the_ends_of_the_transform_beat_those_of_xeofs(model):
    x, t = np.arange(8), np.arange(160)[:, None]
    truth = (1 + 0.1 * x) * np.exp(2j * np.pi * (t / PERIOD - x / 8))
    ours, theirs = model.hilbert(1), xeofs.single.HilbertEOF(n_modes=1).fit(FIELD, "time")
    fields = [(ours.scores * ours.loadings)[0], (theirs.scores() * theirs.components().conj())[0]]
    ends = np.r_[:16, -16:0]
    errors = [np.linalg.norm((F.values - truth).imag[ends]) for F in fields]
    assert errors[0] < 0.5 * errors[1]


@pytest.mark.parametrize("dense", [1500, 0])
def test_extended_eofs_are_those_of_the_windows(model, dense, monkeypatch):
    monkeypatch.setattr(extended, "_DENSE", dense)
    found = model.extended(5, n_modes=3)
    windows = np.hstack([FIELD.values[lag : 156 + lag] for lag in range(5)])
    _, s, Vt = np.linalg.svd(windows - windows.mean(axis=0), full_matrices=False)
    assert_allclose(found.explained_variance_ratio, s[:3] ** 2 / np.sum(s**2), rtol=1e-5)
    assert found.loadings.dims == ("mode", "lag", "x")
    patterns = found.loadings.values.reshape(3, -1)
    assert_allclose(abs(patterns @ Vt[:3].T), np.diag(s[:3] / np.sqrt(156)), rtol=0.01, atol=0.01)
    assert found.scores.notnull().sum("time").values.tolist() == [156] * 3
    theirs = xeofs.single.ExtendedEOF(3, tau=1, embedding=5).fit(FIELD, "time")
    assert_allclose(found.explained_variance_ratio, theirs.explained_variance_ratio(), rtol=1e-4)


def test_pops_are_the_eigenmodes_of_the_true_pairs():
    kept = np.flatnonzero(np.random.default_rng(0).random(160) > 0.2)
    found = whole(FIELD[kept]).pop(8, rank=8)
    X, first = FIELD.values - FIELD.values[kept].mean(axis=0), kept[np.isin(kept + 1, kept)]
    values = np.linalg.eigvals(np.linalg.lstsq(X[first], X[first + 1])[0])
    ours = np.exp(-1 / found.damping_time + 2j * np.pi / found.period)
    assert_allclose(np.sort_complex(ours), np.sort_complex(values[values.imag >= 0]), atol=1e-9)
    assert (np.diff(found.explained_variance_ratio) <= 0).all()
    assert found.explained_variance_ratio[0] < 1


def test_pops_agree_with_xeofs_on_a_complete_record(model):
    theirs = xeofs.single.POP(n_modes=8, use_pca=False).fit(FIELD, "time")
    assert_allclose(
        model.pop(1, rank=8).period,
        theirs.periods().where(theirs.damping_times() == theirs.damping_times().max()).max(),
    )


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("hilbert", {"n_modes": 8}),
        ("extended", {"window": 3, "n_modes": 24}),
        ("pop", {"n_modes": 8, "rank": 8}),
    ],
)
def test_all_modes_rebuild_every_step(method, options):
    field = FIELD.drop_isel(time=[3, 40, 41, 90])
    rebuilt = moving(whole(field), method, **options).reconstruct()
    xr.testing.assert_allclose(rebuilt, field - field.mean("time"), atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_wave_is_found_with_a_fifth_of_its_steps_missing(method):
    field = FIELD.where(xr.DataArray(np.random.default_rng(1).random(160) > 0.2, dims="time"))
    found = moving(whole(field.dropna("time")), method)
    assert_allclose(found.period[0], PERIOD, rtol=0.03)
    assert found.p_value[0] < 0.01 < found.p_value[2]
    assert_allclose((abs(found.scores) ** 2).mean("time"), 1)
    signal = wave(noise=0) - 5
    assert abs(found.reconstruct([1, 2] if method == "extended" else 1) - signal).mean() < 0.12
    xr.testing.assert_allclose(found.transform(field.dropna("time")), found.scores)
    if method != "extended":  # the scores' phase grows, so a site that peaks later has a lower one
        steps = np.angle(found.loadings[0, 1:].values / found.loadings[0, :-1].values)
        assert_allclose(steps, -np.pi / 4, atol=0.15)
        xr.testing.assert_allclose(
            (found.scores * found.loadings).real.sum("mode"), found.reconstruct()
        )


@pytest.mark.parametrize("method", METHODS)
def test_units_rotation_and_the_order_of_steps_do_not_matter(model, method):
    expected, order = moving(model, method), np.random.default_rng(0).permutation(160)
    for scale in (1e-30, 1e30):
        found = moving(whole(FIELD[order] * scale).rotate(3), method)
        xr.testing.assert_allclose(found.scores.sortby("time"), expected.scores, atol=1e-6)
        assert_allclose(found.loadings / scale, expected.loadings, atol=1e-6)
        assert_allclose(found.period, expected.period)
    assert_allclose(found.p_value, expected.p_value)


@pytest.mark.parametrize("method", METHODS)
def test_nothing_crosses_the_end_of_a_member_or_of_a_season(method):
    parts = [wave(45, seed=k, phase=2.0 * k) for k in range(4)]
    runs = xr.concat(parts, "run").assign_coords(run=list("abcd"))
    days = [xr.date_range(f"{2000 + k}-12-01", periods=45) for k in range(4)]
    winters = xr.concat([p.assign_coords(time=t) for p, t in zip(parts, days, strict=True)], "time")
    found = moving(whole(runs, members="run"), method, n_modes=2)
    assert_allclose(found.period[0], PERIOD, rtol=0.03)
    for other in (whole(runs[::-1], members="run"), whole(winters)):
        same = moving(other, method, n_modes=2)
        assert_allclose(
            same.explained_variance_ratio[0], found.explained_variance_ratio[0], rtol=0.01
        )
        assert_allclose(same.period[0], found.period[0], rtol=0.01)
    xr.testing.assert_allclose(found.transform(runs.sel(run=["c"])), found.scores.sel(run=["c"]))


@pytest.mark.parametrize("method", METHODS)
def test_several_fields_are_saved_exported_and_drawn(method, tmp_path):
    ds = xr.Dataset({"u": FIELD, "v": 100 * FIELD[:, :4].rename(x="y")})
    found = moving(ds.scieof.eof(["u", "v"], n_modes=5), method)
    assert_allclose(found.loadings.v, 100 * found.loadings.u[..., :4], atol=1e-6)
    found.save(tmp_path / "waves.nc")
    loaded = sx.load(tmp_path / "waves.nc")
    assert loaded.summary() == found.summary()
    assert "period 17." in found.summary()
    xr.testing.assert_identical(loaded.reconstruct(1), found.reconstruct(1))
    xr.testing.assert_identical(loaded.transform(ds), found.transform(ds))
    found.to_dataset().to_netcdf(tmp_path / "results.nc")
    saved = xr.load_dataset(tmp_path / "results.nc")
    real = method == "extended"
    maps = saved.loadings_v if real else saved.loadings_v_real + 1j * saved.loadings_v_imag
    assert_allclose(maps, found.loadings.v)
    assert ("damping_time" in saved) == hasattr(found, "damping_time") == (method == "pop")
    figure = found.plot(modes=1)
    assert any("17." in ax.get_title("left") for ax in figure.axes)
    plt.close(figure)


def test_a_fit_about_one_mean_and_a_pure_wave():
    level = 3 * FIELD.x
    fitted = (FIELD + level).rename("z").scieof.fit(n_modes=3)
    assert_allclose(fitted.hilbert(1).reconstruct(), ANOMALIES, atol=0.8)
    pure = wave(noise=0).scieof.eof(n_modes=2)
    for method in METHODS:
        assert_allclose(moving(pure, method).period[0], PERIOD, rtol=0.005)
        assert moving(pure, method).p_value[0] < 0.01


def test_a_mode_that_only_decays_has_no_period():
    found = monthly(red(np.random.default_rng(0), 600, 1, 0.8) * [1, 2]).scieof.eof(n_modes=1).pop()
    assert (found.period.item(), found.p_value.item()) == (np.inf, 1)
    assert_allclose(found.damping_time, -1 / np.log(0.8), rtol=0.25)
    assert "does not turn" in found.summary()


def test_the_summary_says_when_pops_cancel(model):
    driver = red(np.random.default_rng(0), 2000, 2, 0.8)
    driven = lfilter([0, 0.3], [1, -0.7], driver[:, 0]) + 0.01 * driver[:, 1]
    found = monthly(np.column_stack([0.2 * driver[:, 0], driven])).scieof.eof(n_modes=2).pop(rank=2)
    assert found.reconstruct(1).var() > 2 * found.reconstruct().var()
    assert found.explained_variance_ratio.max() <= 1
    assert "partly cancel" in found.summary()
    assert "partly cancel" not in model.pop().summary()


def test_short_records_and_small_models_get_a_warning():
    with pytest.warns(sx.SCIEOFWarning, match="p-values are NaN"):
        assert whole(FIELD[:30]).hilbert().p_value.isnull().all()
    with pytest.warns(sx.SCIEOFWarning, match="10 steps lie in stretches shorter"):
        found = whole(FIELD.drop_isel(time=range(10, 60))).extended(20)
    assert found.reconstruct().isnull().any("x").sum() == 10
    with pytest.warns(sx.SCIEOFWarning, match="keeps only"):
        wave(noise=5).scieof.eof(n_modes=2).pop()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.extended(161), "longest stretch of the data has 160"),
        (lambda m: m.extended(160), "only once"),
        (lambda m: m.extended(1), "at least 2"),
        (lambda m: m.hilbert(9), "at most 8"),
        (lambda m: m.pop(rank=9), "from 1 to 8"),
        (lambda m: m.pop().reconstruct(4), "modes"),
        (lambda m: m.hilbert().transform(FIELD[::2]), "one map each month"),
        (lambda m: m.hilbert().transform(FIELD[0]), "one map each month"),
        (lambda m: m.extended(12).transform(FIELD[:5]), "window is 12"),
        (lambda m: whole(FIELD.sel(time=FIELD.time.dt.month != 7)).extended(12), "has 11 steps"),
        (lambda m: whole(FIELD.sel(time=FIELD.time.dt.season == "DJF")).hilbert(), "has 3 steps"),
        (lambda m: whole(FIELD.rename(x="lag")).extended(3), "'lag' already"),
        (lambda m: whole(FIELD.assign_coords(time=np.arange(160) ** 1.5)).pop(), "too uneven"),
        (
            lambda m: whole(
                FIELD.assign_coords(time=[f"n{k}" for k in range(160)]), time="time"
            ).hilbert(),
            "not times",
        ),
    ],
)
def test_bad_input(model, call, message):
    with pytest.raises(sx.InputError, match=message):
        call(model)


@pytest.mark.parametrize("method", METHODS)
def test_the_qbo_descends_every_28_months(real_data, method):
    u = xr.load_dataset(real_data / "grids" / "qbo_1953_2024.nc").u
    u = u.sel(pressure=[70, 50, 40, 30, 20, 15, 10], time=slice("1956", None))
    u = u[np.random.default_rng(0).random(u.time.size) > 0.2]
    found = moving(u.scieof.eof(n_modes=0.99, remove="seasonal"), method)
    assert 27 < found.period[0] < 29
    assert found.p_value[0] < 0.01
    rebuilt = found.reconstruct([1, 2] if method == "extended" else 1).resample(time="MS").mean()
    assert xr.corr(rebuilt.sel(pressure=10).shift(time=7), rebuilt.sel(pressure=40)) > 0.5
