import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.text import Text

import scieof_xr as sx


@pytest.fixture(scope="module")
def model(field):
    return sx.eof(field(noise=0.3), n_modes=6)


def ticks(ax):
    ax.figure.canvas.draw()
    return [label.get_text() for label in ax.get_xticklabels()]


def test_each_map_is_beside_its_scores(model):
    figure = model.plot([2, 5])
    figure.canvas.draw()
    assert isinstance(figure, Figure)
    assert plt.get_fignums() == [figure.number]
    for mode, left, right in zip((2, 5), figure.axes[::2], figure.axes[1::2], strict=True):
        share = float(model.explained_variance_ratio.sel(mode=mode))
        assert left.get_title("left") == f"Mode {mode}: {share:.1%} of variance"
        np.testing.assert_allclose(right.lines[0].get_ydata(), model.scores.sel(mode=mode))
        assert left.collections[0].colorbar.ax.get_tightbbox().x1 < right.get_tightbbox().x0
        assert left.get_tightbbox(figure.canvas.get_renderer()).x0 >= 0


@pytest.mark.parametrize(
    "modes", [2, np.int64(6), [3, 1], range(2, 4), slice(2, 3), slice(5, 99), slice(4, 1, -2)]
)
def test_modes_are_labels_as_in_sel(model, modes):
    titles = [ax.get_title("left") for ax in model.plot.scores(modes).axes]
    expected = np.ravel(model.scores.sel(mode=modes)["mode"])
    assert [title.split(":")[0] for title in titles] == [f"Mode {k}" for k in expected]


def test_the_default_is_the_first_four(model):
    assert len(model.plot.scores().axes) == len(model.plot.loadings().axes) == 4


@pytest.mark.parametrize("modes", [0, 7, -1, [], [1, True], "1", 1.5, range(3), slice(7, 9), {}])
def test_bad_modes_are_refused_and_leave_no_figure(model, modes):
    with pytest.raises(sx.InputError, match="labelled 1 to 6"):
        model.plot(modes)
    assert not plt.get_fignums()


def test_scree_has_norths_error_bars(model):
    line, _, (bars,) = model.plot.scree().axes[0].containers[0]
    np.testing.assert_allclose(line.get_ydata().astype(float), 100 * model.explained_variance_ratio)
    lengths = [np.ptp(segment[:, 1]) for segment in bars.get_segments()]
    np.testing.assert_allclose(lengths, 200 * model.north_error)


def test_attribution_and_names_that_look_like_formulas(field):
    data = field(noise=0.1).rename("$a_$").assign_attrs(units="$^$")
    covariates = {"$b_$": data.lat**2, "index": data.isel(lat=0, lon=0, drop=True)}
    bases = {"spatial_basis": sx.Polynomial(1), "temporal_basis": None}
    model = sx.fit(data, covariates=covariates, n_modes=1, center="site", **bases)
    figure = model.plot.attribution()
    ax = figure.axes[0]
    widths = [bar.get_width() for bar in ax.patches]
    np.testing.assert_allclose(widths, 100 * model.attribution["share"].sel(mode=1))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["$b_$", "index"]
    for shown in (figure, model.plot(), model.plot.scree()):
        shown.canvas.draw()
        texts = [text for text in shown.findobj(Text) if "$" in text.get_text()]
        assert texts
        assert not any(text.get_parse_math() for text in texts)


def test_attribution_needs_covariates(model):
    with pytest.raises(sx.InputError, match="no covariate"):
        model.plot.attribution()


@pytest.mark.parametrize(
    ("calendar", "start", "step", "tick"),
    [
        ("360_day", "2095-01-01", "MS", "2095-07"),
        ("360_day", "2095-02-20", "D", "2095-02-"),
        ("noleap", "0001-01-01", "100YS", "500"),
        ("standard", "0001-01-01", "YS", "5"),
        ("julian", "1900-02-29", "h", "06:00\n1900-02-29"),
    ],
)
def test_calendars(field, calendar, start, step, tick):
    time = xr.date_range(start, periods=12, freq=step, calendar=calendar, use_cftime=True)
    ax = sx.eof(field(time=time), n_modes=1).plot.scores().axes[0]
    assert any(label.startswith(tick) for label in ticks(ax))


def test_unsorted_winters_are_sorted_and_not_bridged(field):
    months = pd.date_range("2000-12", "2004-02", freq="MS")
    winters = months[months.month.isin([12, 1, 2])]
    data = field(time=winters).isel(time=np.random.default_rng(0).permutation(12))
    model = sx.eof(data, n_modes=1)
    ax = model.plot.scores().axes[0]
    x, y = ax.lines[0].get_data()
    assert (np.diff(x) >= 0).all()
    assert np.flatnonzero(np.isnan(y)).tolist() == [3, 7, 11]
    np.testing.assert_allclose(y[~np.isnan(y)], model.scores.sortby("time")[0])
    assert "2002" in ticks(ax)


def test_importing_the_package_leaves_matplotlib_alone():
    code = "import sys, scieof_xr._cli; assert not {'matplotlib', 'cartopy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_notebook_shows_each_figure_once(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib_inline")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    code = """
import sys, matplotlib, numpy as np, xarray as xr, scieof_xr as sx
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
shell = InteractiveShell.instance()
shell.enable_gui = lambda gui=None: None
shell.enable_matplotlib("inline")
data = xr.DataArray(np.random.default_rng(0).normal(size=(9, 4)), dims=("time", "site"))
shell.push({"m": sx.eof(data, n_modes=1), "plt": matplotlib.pyplot})
for cell in ("m.plot.scree()", "f = m.plot.scree()", "m.plot.scree(); plt.show()"):
    with capture_output() as captured:
        shell.display_trap.hook = sys.displayhook  # capture the value of the cell too
        shell.run_cell(cell).raise_error()
    assert sum("image/png" in output.data for output in captured.outputs) == 1, cell
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_many_winters_get_a_line_through_their_means(field):
    months = pd.date_range("1950-12", "2010-02", freq="MS")
    model = sx.eof(field(time=months[months.month.isin([12, 1, 2])]), n_modes=1)
    _, means, _ = model.plot.scores().axes[0].lines
    np.testing.assert_allclose(means.get_ydata(), model.scores.values.reshape(60, 3).mean(axis=1))


def test_a_rotated_mode_says_so(model):
    plot = model.rotate(2).plot
    titles = [ax.get_title("left").split(":")[0] for ax in plot.scores([2, 3]).axes]
    assert titles == ["Rotated mode 2", "Mode 3"]
    assert plot.scree().axes[0].get_xlabel() == "mode (1 to 2 rotated)"
