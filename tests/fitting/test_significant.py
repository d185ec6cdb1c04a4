"""n_modes="significant", on noise of many kinds with and without planted modes."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import scieof_xr as sx
from scieof_xr._fitting import sampling
from scieof_xr._inference.red_noise import Noise

EVEN = np.arange(160.0)
CLUSTERED = np.cumsum(np.where(EVEN < 80, 1, 6) * np.random.default_rng(0).uniform(0.2, 1.8, 160))


def red(rng, count, rho, times=EVEN):
    series = rng.normal(size=(times.size, count))
    for t, step in enumerate(np.diff(times), 1):
        series[t] = rho**step * series[t - 1] + np.sqrt(1 - rho ** (2 * step)) * series[t]
    return series


NOISES = {
    "white": lambda rng, n: red(rng, n, 0.0),
    "red": lambda rng, n: red(rng, n, 0.9),
    "red and white": lambda rng, n: 0.5 * red(rng, n, 0.97) + 0.8 * red(rng, n, 0.0),
    "oscillating": lambda rng, n: lfilter([0.5], [1, -1.2, 0.7], red(rng, n, 0.0), axis=0),
    "unlike sites": lambda rng, n: red(rng, n, rng.uniform(0, 0.95, n)) * rng.lognormal(-1, 0.6, n),
}


def field(noise, rng, planted=False, times=EVEN):
    x, y = rng.uniform(-1, 1, (2, noise.shape[1]))
    values = 10 + noise + planted * red(rng, 3, 0.5, times) @ [3 * x, 2 * y, 3 * x * y]
    coords = {"time": times, "x": ("site", x), "y": ("site", y)}
    return xr.DataArray(values, coords, ("time", "site"), "z")


def count(z, method="eof", **options):
    try:
        return getattr(z.scieof, method)(n_modes="significant", **options).scores.sizes["mode"]
    except sx.InputError as error:
        if "is significant: the strongest holds" not in str(error):
            raise
        return 0


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("sites", [60, 900])
@pytest.mark.parametrize("planted", [False, True])
def test_planted_modes_are_found_and_noise_has_none(kind, sites, planted):
    rng = np.random.default_rng(sites)
    assert count(field(NOISES[kind](rng, sites), rng, planted)) == 3 * planted


@pytest.mark.parametrize("planted", [False, True])
@pytest.mark.parametrize(
    "case", ["uneven", "shuffled", "gaps", "weights", "dask", "fit", "sampled"]
)
def test_the_count_holds_for_every_kind_of_input(case, planted, monkeypatch):
    rng, times = np.random.default_rng(1), CLUSTERED if case == "uneven" else EVEN
    z = field(red(rng, 500 if case == "uneven" else 150, 0.85, times), rng, planted, times)
    options = {"weights": np.maximum(z.x + 0.7, 0)} if case == "weights" else {}
    if case == "shuffled":
        z = z.isel(time=rng.permutation(times.size))
    if case == "gaps":
        z = z.where(rng.random(z.shape) > 0.15)
    if case == "dask":
        z = z.chunk(time=50, site=70)
    if case == "sampled":
        monkeypatch.setattr(sampling, "_ALL_SITES_UP_TO", 40)
    assert count(z, "fit" if case == "fit" else "eof", **options) == 3 * planted


def test_one_loud_site_is_not_a_mode_even_outside_the_sample(monkeypatch):
    monkeypatch.setattr(sampling, "_ALL_SITES_UP_TO", 30)
    rng = np.random.default_rng(0)
    assert count(field(red(rng, 400, 0.5) * np.where(np.arange(400) == 7, 30, 1), rng)) == 0


def test_a_travelling_wave_and_a_trend_are_not_taken_for_persistence():
    rng = np.random.default_rng(0)
    z = field(red(rng, 200, 0.7), rng)
    assert count(z + 2 * np.cos(2 * np.pi * z.time / 12 - 3 * z.x)) == 2
    assert count(z + z.y * z.time / 20) == 1


def test_a_dominant_mode_does_not_hide_weak_ones():
    rng = np.random.default_rng(0)
    z = field(red(rng, 200, 0.7), rng, planted=True)
    assert count(z + 300 * np.cos(z.time / 2) * np.cos(4 * z.x)) == 4


def test_the_summary_and_the_refusals_say_why():
    rng = np.random.default_rng(0)
    z = field(red(rng, 50, 0.5), rng, planted=True)
    text = " ".join(z.scieof.eof(n_modes="significant").summary().split())
    assert "3: those that stand above noise" in text
    with pytest.raises(sx.InputError, match=r"at least 9 steps.*has 8"):
        z[:8].scieof.eof(n_modes="significant")


def test_the_edge_is_that_of_marchenko_and_pastur_and_of_simulated_noise():
    white = Noise(np.full((1, 1), 4.0), np.zeros(100, int), np.ones(100), np.array([400.0]))
    assert white.below(60 * 1.002)
    assert not white.below(60 * 0.998)
    rng = np.random.default_rng(0)
    band, shape = np.arange(300) // 100, np.linspace(2, 1, 300)
    noise = Noise(rng.uniform(0.2, 2, (400, 3)) * [1, 3, 0.5], band, shape, np.ones(400))
    top = np.linalg.norm(np.sqrt(noise.power[:, band] * shape) * rng.normal(size=(400, 300)), 2)
    assert noise.below(1.04 * top)
    assert not noise.below(0.98 * top)


def test_el_nino_is_significant_and_the_count_does_not_follow_the_grid():
    sst = sx.sample_ersst().sst.rename("z")
    z = sst.groupby("time.month") - sst.groupby("time.month").mean()
    fine, coarse = count(z, weights="area"), count(z[:, ::2, ::2], weights="area")
    assert 3 <= fine <= 20
    assert abs(fine - coarse) <= 3


@pytest.mark.parametrize("planted", [False, True])
@pytest.mark.parametrize("case", ["remove", "standardize", "members", "fields"])
def test_the_count_holds_for_anomalies_ensembles_and_several_fields(case, planted):
    rng = np.random.default_rng(2)
    z = field(red(rng, 300, 0.8), rng, planted)
    z["time"] = xr.date_range("1990", periods=160, freq="MS")
    if case == "remove":
        z += 9 * z.x * np.cos(z.time.dt.month * np.pi / 6) + z.y * z.time.dt.year
        found = count(z, remove=["seasonal", "trend"])
    elif case == "standardize":
        found = count(z * rng.lognormal(0, 2, 300), standardize=True)
    elif case == "members":
        runs = [z[at : at + 40].assign_coords(time=z.time[:40]) for at in range(0, 160, 40)]
        found = count(xr.concat(runs, "run"), members="run")
    else:
        other = 100 * z[:, 200:].drop_vars(["x", "y"]).rename(site="cell")
        found = count(xr.Dataset({"z": z[:, :200], "w": other}), var=["z", "w"])
    assert found == 3 * planted
