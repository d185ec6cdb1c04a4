"""Colours that can be compared, and the bars that explain them."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import scieof_xr as sx
from scieof_xr._plots import colours, ticks, wording
from scieof_xr._plots.records import MapOptions
from tests.plots.pictures import flaws

LEVELS = [-5, -4, -3, -2, -1, -0.5, 0.5, 1, 2, 3, 4, 5]


def bars(figure):
    everything = [child for ax in figure.axes for child in (ax, *ax.child_axes)]
    return [ax for ax in everything if hasattr(ax, "_colorbar")]


@pytest.mark.parametrize("cmap", [None, "BrBG", ["red", "white", "blue"], ["k", "r"] * 6])
def test_colours_depend_on_the_levels_alone(cmap):
    probes, options = np.linspace(-7, 7, 57), MapOptions(cmap=cmap, levels=LEVELS)
    scales = [colours.choose_scale(np.array(v), options) for v in ([1.0], [-9.0], [-9.0, 9], [9.0])]
    assert [scale.extend for scale in scales] == ["neither", "min", "both", "max"]
    assert len({scale.cmap(scale.norm(probes)).tobytes() for scale in scales}) == 1


@pytest.mark.parametrize("cmap", [None, "BrBG", "GnBu"])
def test_values_beyond_the_levels_stand_out(cmap):
    scale = colours.choose_scale(np.zeros(1), MapOptions(cmap=cmap, levels=LEVELS))
    assert len(np.unique(scale.cmap(scale.norm([-6, -4.5, 4.5, 6])), axis=0)) == 4


@pytest.mark.parametrize("levels", [LEVELS, np.arange(-6, 7), np.arange(-4, 13), np.arange(1, 30)])
@pytest.mark.parametrize("most", [4, 5, 7, 11])
def test_ticks_are_every_so_many_levels(levels, most):
    levels = np.array(levels, dtype=float)
    chosen = ticks.even_subset(levels, most)
    assert 3 <= chosen.size <= most
    assert np.ptp(np.diff(np.searchsorted(levels, chosen))) == 0
    assert (0 in chosen) == (0 in levels)
    assert levels[0] != -levels[-1] or (chosen == -chosen[::-1]).all()


@pytest.mark.parametrize("layout", ["constrained", None])
def test_separate_calls_on_the_same_levels_share_a_bar(field, layout):
    figure, axes = plt.subplots(2, 2, figsize=(7, 5), layout=layout)
    for ax, factor in zip(axes.flat, (1, 9, -1, 1), strict=True):
        (factor * field()[1]).assign_attrs(units="K").scieof.plot(ax=ax, levels=LEVELS)
    assert len(bars(figure)) == 1
    assert {ax.collections[0].colorbar.extend for ax in axes.flat} == {"max"}
    assert flaws(figure) == []
    assert np.ptp([ax.bbox.width for ax in axes.flat]) < 1


def test_other_units_and_maps_far_apart_keep_their_own_bars(field):
    figure, axes = plt.subplots(1, 3, layout="constrained")
    for ax, units in zip(axes, ("K", "Pa", "K"), strict=True):
        field()[1].assign_attrs(units=units).scieof.plot(ax=ax, levels=LEVELS)
    assert len(bars(figure)) == 3


def test_modes_share_a_bar_if_they_share_a_scale_and_may_have_none(field):
    plot = sx.eof(field(noise=0.3), n_modes=2).plot
    for draw in (plot, plot.loadings):
        counts = [len(bars(draw(**o))) for o in ({}, {"vmax": 1}, {"colorbar": False})]
        assert counts == [2, 1, 0]
    assert not bars(field()[:2].scieof.plot(colorbar=False))


@pytest.mark.parametrize(
    ("units", "shown"),
    [
        ("degC", "°C"),
        ("degrees_Celsius per decade", "°C per decade"),
        ("mm/deg_C", "mm/°C"),
        ("degF", "°F"),
        ("degree_days", "degree_days"),
        ("m s-1", "m s-1"),
    ],
)
def test_degrees_get_their_symbol(units, shown):
    assert wording.typeset(units) == shown
