"""The figures of coupled modes, oscillations and skill, drawn from known arrays."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr._plots.coupled import FieldModes, plot_coupled
from scieof_xr._plots.oscillations import plot_oscillations
from scieof_xr._plots.skill import plot_skill
from tests.plots.pictures import flaws, layer

TIME = pd.date_range("1990", periods=96, freq="MS")
PERIOD = 24


def one(value):
    return xr.DataArray([value], {"mode": [1]})


def wave(phase, period=PERIOD, lags=None, **options):
    """The figure of cos(2 pi t / 24 - phase), which peaks later where the phase is larger."""
    loadings = np.exp(-1j * phase).expand_dims(mode=[1])
    scores = xr.DataArray(np.exp(2j * np.pi * np.arange(96) / PERIOD), {"time": TIME}) * one(1)
    if lags:
        turns = xr.DataArray(np.exp(2j * np.pi * np.arange(lags) / PERIOD), {"lag": range(lags)})
        loadings, scores = (loadings * turns).real, scores.real
    numbers = {"period": one(period), "explained_variance_ratio": one(0.5), "p_value": one(0.02)}
    return plot_oscillations(loadings, scores, **numbers, **options)


@pytest.fixture
def eastward(field):
    return (0 * field()[0] + field().lon / 20).drop_vars("time")


@pytest.mark.parametrize("figsize", [(3.5, None), (7, None)])
def test_coupled_modes_are_both_maps_over_both_series(field, figsize):
    grid = sx.eof(field(noise=0.1), n_modes=1)
    stations = field(noise=0.5).stack(site=["lat", "lon"]).reset_index("site")[:, ::7]
    stations = sx.eof(stations.rename("rain").assign_coords(time=TIME[:12]), n_modes=1)
    sides = [FieldModes(m.loadings, m.scores, one(0.25)) for m in (grid, stations)]
    figure = plot_coupled(*sides, correlation=one(0.6), p_value=one(0.004), lag=2, figsize=figsize)
    assert flaws(figure) == []
    left, right, chart = figure.axes
    assert chart.bbox.y1 < min(left.bbox.y0, right.bbox.y0)
    assert chart.get_title("left").endswith("0.60, p = 0.004")
    assert [t.get_text() for t in chart.get_legend().get_texts()] == ["tas", "rain, 2 months later"]
    for line, side in zip(chart.lines[::2], sides, strict=True):
        np.testing.assert_allclose(line.get_ydata(), side.scores.sel(mode=1))
    assert set(right.collections[0].get_array()) == set(stations.loadings.values[0])


def test_arrows_of_phase_turn_anticlockwise_with_the_time_of_the_peak(eastward):
    figure = wave(eastward, figsize=(7, None))
    arrows = layer(figure.axes[0], "arrows")
    np.testing.assert_allclose(np.arctan2(arrows.V, arrows.U), eastward.values.ravel(), atol=1e-9)
    assert figure.axes[0].get_legend().get_texts()[0].get_text().endswith("↑ 6 months later")
    assert "period 24 months" in figure.axes[1].get_title("left")
    assert flaws(figure) == []


@pytest.mark.parametrize("lags", [None, 30])
def test_a_cycle_is_a_row_of_maps_on_one_scale(eastward, lags):
    figure = wave(eastward, lags=lags, kind=None if lags else "cycle", figsize=(7, None))
    assert (len(figure.axes), flaws(figure)) == (6, [])
    for quarter, ax in enumerate(figure.axes[:4]):
        assert ax.get_title("left").endswith(f"{6 * quarter} months")
        shown = ax.collections[0].get_array()[::2, ::2]
        np.testing.assert_allclose(shown, np.cos(quarter * np.pi / 2 - eastward), atol=1e-9)


@pytest.mark.parametrize("lags", [None, 30])
def test_a_descending_wave_descends(lags):
    pressure = xr.DataArray([70, 50, 40, 30, 20, 15, 10], dims="p", attrs={"units": "hPa"})
    phase = np.log(pressure / 10).assign_coords(p=pressure)
    ax = wave(phase, lags=lags, levels=[0.98, 1.1]).axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lag (months)", "p (hPa)")
    assert (ax.get_yscale(), ax.get_ylim()) == ("log", (70, 10))
    crest = ax.collections[0].get_paths()[1].vertices
    months, levels = crest[abs(crest[:, 0] - 6) <= 6].T
    assert np.ptp(levels) > 55
    np.testing.assert_allclose(months, np.log(levels / 10) * PERIOD / (2 * np.pi), atol=0.9)


def test_a_mode_that_does_not_turn_is_one_signed_map(eastward):
    figure = wave(np.pi * (eastward > 1), period=np.inf, kind="cycle")
    assert figure.axes[0].collections[0].get_clim() == (-1, 1)
    assert figure.axes[1].get_title("left").startswith("Mode 1: no period")


def test_a_kind_that_does_not_suit_is_refused(eastward):
    for options, message in [
        ({"kind": "hovmoller"}, "one spatial dimension"),
        ({"kind": "amplitude", "lags": 5}, "are real"),
        ({"kind": "movie"}, "kind"),
        ({"modes": 2}, "labelled 1 to 1"),
    ]:
        with pytest.raises(sx.InputError, match=message):
            wave(eastward, **options)
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("rmse", "ending", "shaded"),
    [
        ([1, 2, 4.5, 3], "up to 2 months", [2.5]),
        ([1, 2, 3, 3], "at every lead", []),
        ([2, 2, 3, 3], "persistence and climatology", [0]),
    ],
)
def test_the_skill_marks_where_the_forecast_stops_beating_its_rivals(rmse, ending, shaded):
    columns = {"rmse": rmse, "rmse_persistence": [2, 3, 5, 5], "rmse_climatology": [4] * 4}
    columns |= {"correlation": [0.9, 0.7, 0.2, -0.1], "coverage": [0.9, 0.8, 0.85, 0.9]}
    skill = xr.Dataset({name: ("lead", v) for name, v in columns.items()}, {"lead": [1, 2, 3, 4]})
    time = xr.DataArray(TIME, {"time": TIME}, name="time")
    figure = plot_skill(skill, time=time, units="degC")
    errors, correlation, coverage = figure.axes
    assert errors.get_title("left").endswith(ending)
    assert [patch.get_x() for patch in errors.patches] == shaded
    assert [list(line.get_ydata()) for line in errors.lines] == list(columns.values())[:3]
    assert list(correlation.lines[0].get_ydata()) == columns["correlation"]
    assert list(coverage.lines[0].get_ydata()) == [90, 80, 85, 90]
    assert (errors.get_xlabel(), errors.get_ylabel()) == ("lead (months)", "RMSE (°C)")
    assert flaws(figure) == []
