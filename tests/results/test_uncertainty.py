from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.stats import t as student

import scieof_xr as sx
from scieof_xr._blocks.centring import Centring
from scieof_xr._blocks.prepared import Prepared
from scieof_xr._inference import completing, resampling
from scieof_xr._methods.scieof.sides import FreeSide
from tests.fields import COVARIATES, stations
from tests.records import raw_record


def two_modes(sizes, steps=400, sites=40, noise=0.3):
    rng, x = np.random.default_rng(0), (np.arange(sites) + 0.5) / sites
    patterns = np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(1, len(sizes) + 1), x))
    values = rng.normal(size=(steps, len(sizes))) * sizes @ patterns
    values += noise * rng.normal(size=values.shape)
    return xr.DataArray(values, {"time": np.arange(steps), "x": x}, name="z")


@pytest.mark.parametrize(
    "options",
    [
        {"center": "grand", "spatial_basis": sx.MRTS(8), "temporal_basis": sx.Identity()},
        {"center": None, "spatial_basis": sx.Polynomial(2), "temporal_basis": sx.Polynomial(3)},
        {"remove": "trend", "spatial_basis": sx.Identity(), "temporal_basis": sx.Identity()},
    ],
)
def test_the_interval_for_b_is_the_jackknife_of_real_fits(options):
    ds = stations(n=30, noise=0.5)
    options = {"covariates": ["f", "g"], "n_modes": 2, "smoothing": None, **options}
    options["weights"] = 1.5 + ds.x
    found = ds.scieof.fit("z", **options).uncertainty(ds, level=0.9)
    without = [ds.drop_isel(time=range(at, at + 4)) for at in range(0, 40, 4)]
    b = np.array([part.scieof.fit("z", **options).coefficients for part in without])
    reach = student.ppf(0.95, 9) * 3 * b.std(axis=0)
    np.testing.assert_allclose(
        found.coefficients_high - found.coefficients_low, 2 * reach, rtol=0.02
    )


def test_errors_agree_with_the_theory_of_principal_components():
    z = two_modes([3.0])
    model = z.scieof.eof(n_modes=1)
    found = model.uncertainty(z)
    expected = np.sqrt((model.loadings**2 / 2 + 0.3**2) / 400)
    assert (found.loadings_std / expected).mean() == pytest.approx(1, abs=0.3)
    low, high = found.explained_variance_ratio_low, found.explained_variance_ratio_high
    assert low < (9 + 0.09 / 40) / 9.09 < high < low + 0.005


def test_equal_modes_are_unstable_until_a_rotation_pins_them_down():
    rng, halves = np.random.default_rng(0), np.repeat(np.eye(2), 10, axis=1)
    scores = np.linalg.qr(rng.normal(size=(200, 2)))[0] * 200**0.5
    z = xr.DataArray(scores @ halves + 0.1 * rng.normal(size=(200, 20)), dims=("time", "site"))
    model = z.scieof.eof(n_modes=3)
    assert (model.uncertainty(z).stability < [0.97, 0.97, 0.8]).all()
    assert (model.rotate(2).flip(1).uncertainty(z).stability[:2] > 0.995).all()


def test_gaps_widen_the_interval_as_their_share_says():
    ds = stations(n=40, T=200, noise=0.5)
    gappy = ds.assign(z=ds.z.where(seen := np.random.default_rng(0).random((200, 40)) > 0.4))
    gappy["f"] = gappy.f.where(seen)
    options = {"covariates": ["f", "g"], "n_modes": 2, "spatial_basis": sx.Identity()}
    found = gappy.scieof.fit("z", temporal_basis=sx.Identity(), center="site", **options)
    found = found.uncertainty(gappy)
    error = (found.coefficients_high - found.coefficients_low) / 4.2
    np.testing.assert_allclose(error, 0.5 / np.sqrt(seen.sum()) / np.array([1, 100]), rtol=0.4)


def test_a_seed_repeats_after_loading_and_each_chunk_is_read_once(tmp_path):
    ds, reads = stations(), []
    model = ds.scieof.fit("z", covariates=COVARIATES, n_modes=2, mask=ds.site != 4)
    model.save(tmp_path / "model.nc")
    found = model.uncertainty(ds, seed=1)
    assert found.loadings_std.isnull().equals(model.loadings.isnull())
    assert not found.loadings_std.equals(model.uncertainty(ds, seed=2).loadings_std)
    lazy = ds.isel(site=slice(None, None, -1)).chunk(time=15, site=30)
    counted = lazy.z.data.map_blocks(lambda block: reads.append(1) or block, meta=np.empty((0, 0)))
    again = sx.load(tmp_path / "model.nc").uncertainty(
        lazy.assign(z=lazy.z.copy(data=counted)), seed=1
    )
    xr.testing.assert_allclose(again, found)
    assert len(reads) == 6


@pytest.mark.parametrize("center", ["site", "grand", None])
def test_a_refit_on_the_narrowed_record_is_the_fit_to_those_steps(center):
    z = 5 + two_modes([3.0, 2.0], steps=80, sites=300)
    w, steps = np.linspace(0.5, 1.5, 300), np.r_[:20, 40:60]
    settings = resampling.FitSettings(
        Centring(np.ones((80, 1)), center),
        FreeSide(300),
        lambda steps: FreeSide(steps.size),
        2,
        False,
        np.empty(0),
    )
    narrowed = resampling.Narrowed.of(Prepared.of(z.values, weights=w), settings)
    refit = narrowed.refit(steps, settings.b)
    X = z.values[steps]
    X = X - {"site": X.mean(axis=0), "grand": np.mean(X @ w) / 300, None: 0}[center]
    expected = X.T @ np.linalg.svd(X * np.sqrt(w))[0][:, :2] / np.sqrt(40)
    assert narrowed.values.shape[2] < 30
    np.testing.assert_allclose(abs(next(narrowed.loadings([refit]))), abs(expected), atol=2e-3)
    assert refit.total == pytest.approx(np.sum(X**2 * w) / 40, rel=1e-3)


def test_a_record_that_is_completed_in_runs_gives_much_the_same(monkeypatch):
    z = two_modes([3.0, 2.0], steps=160, sites=30)
    z = z.where(np.random.default_rng(1).random(z.shape) > 0.2)
    model = z.scieof.eof(n_modes=2)
    expected = model.uncertainty(z)
    monkeypatch.setattr(completing, "_RUN", 0)
    found = model.uncertainty(z).drop_dims("covariate")
    error = ((found - expected) ** 2).mean() / (expected**2).mean()
    assert error.loadings_std > 0
    assert (error.to_array() < 0.15**2).all()


@pytest.mark.parametrize("name", ["defaults", "bases"])
def test_models_of_the_first_release(name):
    folder = Path(__file__).parents[1] / "model" / "format_1"
    model, data = sx.load(folder / f"{name}.nc"), xr.load_dataset(folder / f"{name}_results.nc")
    found = model.uncertainty(data.assign(z=data.z.where(data.fitted)))
    assert ((found.coefficients_low < model.coefficients) & (found.stability[0] > 0.9)).all()


def test_members_standardizing_and_several_fields():
    runs = xr.concat([raw_record(36, seed) for seed in range(3)], "member")
    runs["member"] = list("abc")
    model = runs.scieof.eof("z", n_modes=2, members="member", remove="seasonal", standardize=True)
    xr.testing.assert_allclose(model.uncertainty(runs.z[::-1]), model.uncertainty(runs))
    ds = raw_record().assign(w=lambda ds: 100 * ds.z)
    both = ds.scieof.eof(["z", "w"], n_modes=2).uncertainty(ds)
    alone = ds.scieof.eof("z", n_modes=2).uncertainty(ds)
    np.testing.assert_allclose(both.w_loadings_std, 100 * alone.loadings_std, rtol=1e-3)


def test_short_records_and_other_data():
    z = two_modes([3.0], steps=40)
    with pytest.warns(sx.SCIEOFWarning, match="12 times are too few"):
        found = z[:12].scieof.eof(n_modes=1).uncertainty(z)
    assert all(values.isnull().all() for values in found.values())
    model = z.scieof.eof(n_modes=1)
    for data, options, match in [
        (z * 2, {}, "times the fit's variance"),
        (z.where(z.x > 0.1), {}, "no values at 4"),
        (z[5:], {}, "does not line up"),
        (z, {"level": 95}, "between 0 and 1"),
        (z, {"seed": -1}, "seed"),
    ]:
        with pytest.raises(sx.InputError, match=match):
            model.uncertainty(data, **options)
