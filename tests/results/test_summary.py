"""What `summary()` tells a user about each option."""

import numpy as np
import pytest
import xarray as xr

from tests.fields import COVARIATES, stations


def said(model):
    assert max(map(len, model.summary().splitlines())) <= 100
    return " ".join(model.summary().split())


@pytest.fixture(scope="module")
def noise():
    rng = np.random.default_rng(0)
    coords = {"x": ("site", rng.random(30)), "y": ("site", rng.random(30))}
    coords["time"] = xr.date_range("2000", periods=40, freq="MS")
    values = rng.normal(size=(3, 40, 30))
    return xr.DataArray(values, coords, ("run", "time", "site"), "z", {"units": "mm"})


def test_a_classical_analysis_says_what_was_removed_and_nothing_of_bases(noise):
    model = noise[0].scieof.eof(n_modes=2, remove=["seasonal", "trend"], standardize=True)
    text, shares = said(model), model.explained_variance_ratio.values
    assert "at each site: seasonal (each calendar month's mean), trend (linear)" in text
    assert "each site is standardised" in text
    assert "classical EOF analysis" in text
    assert f"explain {shares.sum():.1%} of what was not removed; in turn, {shares[0]:.1%}" in text
    assert "basis" not in text


def test_members_and_several_fields_are_counted(noise):
    text = said(noise.scieof.eof(n_modes=2, members="run"))
    assert "3 members (run) of 40 times (time), pooled as 120 samples" in text
    both = xr.Dataset({"u": noise[0], "v": noise[1, :, :9].drop_vars(["x", "y"]).rename(site="k")})
    text = said(both.scieof.eof(["u", "v"], 2))
    assert "30 sites of u; 9 sites of v" in text
    assert "share their scores" in text


def test_a_distribution_is_explained_under_the_fields_own_units(noise):
    text = said(np.exp(noise[0]).assign_attrs(units="mm").scieof.fit(distribution="lognormal"))
    assert text.startswith("SCIEOF model of z [mm]")
    assert "the modes describe the logarithm of z" in text
    rain = (stations().z - stations().z.quantile(0.3, keep_attrs=False).item()).clip(0) ** 2
    text = said(rain.scieof.fit(n_modes=2, distribution="nonnegative"))
    assert "a Gaussian field, and z is its positive part" in text


def test_noise_is_called_noise_and_a_signal_is_not(noise):
    model = noise[0].scieof.fit()
    assert "nothing stands above the noise" in said(model)
    assert "nothing stands" not in said(stations().scieof.fit("z"))


def test_one_modes_degrees_of_freedom_are_one_number():
    words = said(stations().scieof.fit("z", n_modes=1)).split("degrees of freedom: ")[1].split()
    assert words[1:3] == ["in", "space"]
    assert 1 <= int(words[0]) <= 60


def test_attribution_is_given_with_its_p_value():
    model = stations().scieof.fit("z", covariates=COVARIATES, n_modes=2)
    table = model.attribution.sel(covariate="height")
    best = table.isel(mode=table.share.argmax("mode").item())
    share, p, chance = (best[name].item() for name in ("share", "p_value", "chance"))
    tie = f"{share:.0%} of mode {best.mode.item()} (p={p:.2g}; chance could give {chance:.0%})"
    assert f"height explains {tie}" in said(model)
