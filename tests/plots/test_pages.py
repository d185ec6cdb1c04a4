"""Figures in the user's own Axes, and at a journal's widths."""

import pickle

import cartopy.crs as ccrs
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from tests import fields
from tests.plots.pictures import dots, flaws, layer


@pytest.fixture(scope="module")
def model():
    return sx.fit(fields.grid(), "z", covariates=fields.COVARIATES, n_modes=4)


@pytest.fixture(scope="module")
def pair(field):
    """Two fields on grids of their own."""
    wind = field(range(-10, 11, 5), range(100, 180, 10), noise=0.2).rename(
        lat="latitude", lon="longitude"
    )
    data = xr.Dataset({"tas": field(noise=0.2), "wind": wind.assign_attrs(units="m s-1")})
    return sx.eof(data, ["tas", "wind"], n_modes=2)


def test_the_users_axes_are_filled_and_all_else_is_left_alone(model):
    figure, axes = plt.subplots(2, 2, subplot_kw={"projection": ccrs.Mercator()})
    other, settings = axes[1, 1], dict(matplotlib.rcParams)
    before = other.get_position().bounds, other.get_xlim(), len(other.get_children())
    axes[0, 1].set_title("mine")
    assert model.plot.loadings(ax=axes.flat[:3], vmax=3, cmap="PuOr") is figure
    assert [ax.get_title()[:6] for ax in axes.flat] == ["Mode 1", "mine", "Mode 3", ""]
    assert {ax.collections[0].get_clim() for ax in axes.flat[:3]} == {(-3, 3)}
    assert before == (other.get_position().bounds, other.get_xlim(), len(other.get_children()))
    assert (plt.get_fignums(), plt.gca(), figure.get_suptitle()) == ([figure.number], other, "")
    assert dict(matplotlib.rcParams) == settings
    assert flaws(figure) == []


@pytest.mark.parametrize("west", [-40, 160, 300])
def test_a_plain_axes_counts_in_the_datas_degrees(field, west):
    data = field(lon=range(west, west + 45, 5))[1]
    ax = plt.figure().subfigures(1, 2)[1].subplots()
    assert data.scieof.plot(ax=ax, stipple=(data.lon == west) & (data.lat == 40)) is plt.gcf()
    assert ax.get_xlim() == pytest.approx((west - 2.5, west + 42.5))
    assert layer(ax, "stipple").get_offsets().tolist() == [[west, 40]]
    assert layer(ax, "coasts").get_segments()


def test_an_extent_that_the_user_set_stays(model):
    ax = plt.axes(projection=ccrs.PlateCarree())
    ax.set_extent((0, 20, 30, 50))
    limits = ax.viewLim.bounds
    model.plot.loadings(ax=ax, levels=7)
    assert ax.viewLim.bounds == limits


def test_every_kind_of_plot_shares_one_page(model):
    figure, axes = plt.subplots(2, 2, figsize=(7, 4.5), layout="constrained")
    plot = model.plot
    for draw, ax in zip(
        (plot.loadings, plot.scores, plot.scree, plot.attribution), axes.flat, strict=True
    ):
        assert draw(ax=ax) is figure
        assert ax.has_data()
    assert (len(figure.axes), figure.legends, flaws(figure)) == (4, [], [])


def test_axes_that_do_not_suit_are_refused_untouched(model):
    figure = plt.figure()
    plain, globe = figure.add_subplot(121), figure.add_subplot(122, projection=ccrs.Robinson())
    for call, message in [
        (lambda: model.plot.loadings([1, 2], ax=plain), "1 Axes, but there are 2"),
        (lambda: model.plot.loadings(ax=plain, figsize=(3, 3)), "one of the two"),
        (lambda: model.plot.loadings(ax=[globe, plain], projection=ccrs.Robinson()), "has none"),
        (lambda: model.plot.loadings(ax=globe, projection=ccrs.Mollweide()), "has another"),
        (lambda: model.plot.scores(ax=[plain, plain]), "repeats"),
        (lambda: model.plot.scree(ax=globe), "plain Axes"),
    ]:
        with pytest.raises(sx.InputError, match=message):
            call()
    assert not plain.has_data()
    assert not globe.has_data()


@pytest.mark.parametrize("figsize", [(3.5, None), (7, 3.5)])
def test_all_text_is_legible_at_a_journals_widths(model, pair, figsize):
    plot = model.plot
    for draw in (plot, pair.plot, plot.loadings, plot.scores, plot.scree, plot.attribution):
        figure = draw([1, 2], figsize=figsize)
        assert figure.get_figwidth() == figsize[0]
        assert figsize[1] in (None, figure.get_figheight())
        assert flaws(figure) == []


def test_many_maps_in_one_column_fit_on_a_page(field):
    three = xr.Dataset({name: k * field(noise=0.2) for k, name in enumerate("uvw", 1)})
    figure = sx.eof(three, list("uvw"), n_modes=2).plot.loadings(figsize=(3.5, None))
    assert figure.get_figheight() < 9.1
    assert flaws(figure) == []


def test_coasts_get_a_halo_only_on_dark_colours(field):
    data = field()[1]
    dark, pale = (
        layer(data.scieof.plot(ax=plt.figure().subplots(), cmap=[colour]).axes[0], "coasts")
        for colour in ("navy", "wheat")
    )
    assert (len(dark.get_path_effects()), pale.get_path_effects() or None) == (1, None)


def test_titles_name_the_field_in_words(field):
    data = field()[1].drop_vars("time").assign_attrs(long_name="2-meter_air_temperature")
    assert data.scieof.plot().axes[0].get_title("left") == "2-meter air temperature"
    stacked = xr.Dataset({"u": data, "v": data}).to_stacked_array("cell", [], name="wind")
    assert stacked.scieof.plot().get_suptitle() == "wind"


def test_the_check_of_legibility_notices_flaws(model):
    figure = model.plot.scores([1, 2], figsize=(3.5, 2))
    figure.text(0.95, 0.5, "a long remark")
    figure.text(0.5, 0.95, "a second title")
    assert {flaw.split()[0] for flaw in flaws(figure)} >= {"cut", "'Scores"}


def test_a_common_factor_does_not_cover_the_title(field):
    data = (1e-7 * field()).rename(lat="y", lon="x")
    data = data.assign_coords(x=5e5 + 1e3 * data.x, y=4e6 + 1e3 * data.y.assign_attrs(units="m"))
    for shown in (data, data.isel(x=0)):
        figure = sx.eof(shown, n_modes=1).plot.loadings()
        assert flaws(figure) == []
        assert "(1e" in figure.axes[0].get_ylabel()


def test_ticks_of_a_curved_projection_are_at_their_degrees(field):
    ax = field()[1].scieof.plot(ccrs.LambertConformal(10, 45)).axes[0]
    ax.figure.canvas.draw()
    labels = [label.get_text() for label in ax.get_yticklabels()]
    edge = np.full(len(labels), ax.get_xlim()[0])
    lat = ccrs.PlateCarree().transform_points(ax.projection, edge, np.array(ax.get_yticks()))[:, 1]
    assert len(labels) > 2
    assert [float(label.removesuffix("°N")) for label in labels] == pytest.approx(lat, abs=0.01)


def test_a_figure_can_be_pickled(model):
    assert pickle.loads(pickle.dumps(model.plot(1))).axes[0].collections[0].colorbar


def test_the_attribution_shows_p_values_and_chance(model):
    table, ax = model.attribution.sel(mode=1), model.plot.attribution(1).axes[0]
    np.testing.assert_allclose(ax.lines[0].get_xdata(), 100 * table["chance"])
    for p, note, bar in zip(table["p_value"].values, ax.texts, ax.patches, strict=True):
        assert note.get_text().endswith("p < 0.001" if p < 0.001 else f"p = {p:.2g}")
        assert (bar.get_facecolor()[3] < 1) == (p > 0.05)


def test_each_field_has_its_own_map_and_units(pair):
    axes = pair.plot.loadings().axes
    assert [ax.get_title("left").split(", ")[1] for ax in axes] == ["tas", "wind"] * 2
    for ax, name, units in zip(axes[2:], ("tas", "wind"), ("K", "m s-1"), strict=True):
        mesh = ax.collections[0]
        assert mesh.norm.vmax == pytest.approx(float(abs(pair.loadings[name].sel(mode=2)).max()))
        assert mesh.colorbar.ax.get_ylabel() == f"loading ({units})"


@pytest.mark.parametrize("by", ["variable", "level"])
def test_stacked_fields_get_a_panel_each(field, by):
    u, v = field(), -2 * field()
    if by == "variable":
        data = xr.Dataset({"u": u, "v": v}).to_stacked_array("cell", ["time"])
    else:
        data = xr.concat([u, v], pd.Index([850, 500], name=by)).stack(cell=[by, "lat", "lon"])
    first, second = sx.eof(data, n_modes=1).plot.loadings().axes
    assert second.get_title("left").endswith("v" if by == "variable" else "level = 500")
    np.testing.assert_allclose(
        second.collections[0].get_array(), -2 * first.collections[0].get_array()
    )


@pytest.mark.parametrize("stacked", [False, True])
def test_members_are_lines_under_their_mean(field, stacked):
    data = xr.concat([field(), 3 * field(noise=0.1)], pd.Index(["a", "b"], name="member"))
    if stacked:
        model = sx.eof(data.stack(sample=["member", "time"]), n_modes=1, time="sample")
    else:
        model = sx.eof(data, n_modes=1, members="member")
    scores = model.scores.sel(mode=1).unstack().transpose("member", "time")
    lines = [line.get_ydata() for line in model.plot().axes[1].lines[:3]]
    np.testing.assert_allclose(lines, [*scores, scores.mean("member")], atol=1e-12)


def test_named_samples_are_bars_with_all_their_names(field):
    names = [f"model {letter}" for letter in "LKJIHGFEDCBA"]
    model = sx.eof(field(time=names).rename(time="source"), n_modes=1, time="source")
    figure = model.plot.scores(figsize=(3.5, None))
    ax = figure.axes[0]
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], model.scores[0])
    assert [label.get_text() for label in ax.get_xticklabels()] == names
    assert flaws(figure) == []


def test_repeated_labels_keep_their_order(field):
    data = xr.concat([field(noise=0.1)] * 6, "time")
    model = sx.eof(data, n_modes=1, time="time")
    np.testing.assert_allclose(model.plot.scores().axes[0].lines[0].get_ydata(), model.scores[0])


def test_a_regression_is_stippled_where_it_is_significant(model):
    data = fields.grid()
    maps = model.regression_maps(data.z.where(data.lat > 40, data.g / 100)).sel(mode=1)
    ax = maps.slope.scieof.plot(stipple=maps.significant).axes[0]
    assert 0 < len(dots(ax)[0]) == maps.significant.sum() < maps.significant.size


def test_a_raw_file_becomes_a_stippled_map_of_another_field(real_data):
    ds = xr.load_dataset(real_data / "grids" / "era5_sa_20230101_to_20230131.nc")
    model = ds.scieof.eof("t2m", n_modes=2, weights="area", remove=["diurnal", "trend"])
    wind = model.orient(ds.tcwv.mean(["latitude", "longitude"])).regression_maps(ds.u10).sel(mode=1)
    figure = wind.slope.scieof.plot(stipple=wind.p_value < wind.p_value.median())
    assert len(dots(figure.axes[0])[0]) == 24
    assert flaws(figure) == []
