"""The figure itself, and the text that all figures share."""

import textwrap
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

# Users' names and units are text: a "$" in one must not start a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
INK, ACCENT = "#24476b", "#c8553d"
SMALL, MEDIUM = 8, 9


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then every open figure; this one counts only once."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, object]:
        if "inline" in matplotlib.get_backend():
            plt.close(self)
        return {}  # IPython goes on to its usual formatters for figures


def new_figure(width: float, height: float, title: str) -> Figure:
    """A figure that pyplot knows, so that ``plt.show()`` shows it. Sizes are in inches."""
    title = textwrap.fill(title, int(10 * width))
    size = (width, height + 0.15 + 0.2 * len(title.splitlines()))
    # Wide pads, since maps of fixed proportions can push their labels past the estimate.
    engine = ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.05)
    figure = plt.figure(figsize=size, layout=engine, FigureClass=_ShownOnce)
    figure.suptitle(title, fontsize=11, **LITERAL)
    return figure


def name_mode(ax: Axes, share: xr.DataArray) -> None:
    """Title a panel with a mode's label and its share of the variance."""
    percent = 100 * float(share)
    shown = f"{percent:.1f}" if percent >= 0.1 else "<0.1"
    title = f"Mode {int(share['mode'])}: {shown}% of variance"
    # A fixed height, since matplotlib cannot place a title above cartopy's grid labels.
    ax.set_title(title, loc="left", y=1.0, fontsize=10, **LITERAL)


def with_units(name: object, units: object) -> str:
    """An axis label. A pure number has no units to show."""
    return str(name) if str(units) in ("", "1") else f"{name} ({units})"


def axis_label(coordinate: xr.DataArray) -> str:
    """A coordinate's name and units."""
    return with_units(coordinate.name, coordinate.attrs.get("units", ""))


def tidy(ax: Axes) -> None:
    """The look of a chart: small tick labels and an open frame."""
    ax.tick_params(labelsize=SMALL)
    ax.spines[["top", "right"]].set_visible(False)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize(SMALL)


def subject(scores: xr.DataArray) -> str:
    """The response's long name, for a title."""
    return str(scores.attrs["long_name"]).removeprefix("scores of ")
