"""Charts of the modes' statistics: the scree plot and the attribution."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from scieof_xr._errors import InputError
from scieof_xr._plots import canvas
from scieof_xr._plots.canvas import LITERAL, MEDIUM, SMALL

if TYPE_CHECKING:
    from scieof_xr._model.model import Model

_SIDES = {
    "space": (canvas.ACCENT, "over space: share of the loadings"),
    "time": (canvas.INK, "over time: share of the scores"),
}


def scree(model: Model, modes: list[int]) -> Figure:
    """The shares of the variance, in per cent, with North's error bars."""
    modes = sorted(set(modes))
    shares, errors = (
        100 * array.sel(mode=modes).values
        for array in (model.explained_variance_ratio, model.north_error)
    )
    figure = canvas.new_figure(5.5, 3.3, "Variance of " + canvas.subject(model.scores))
    ax = figure.add_subplot()
    ax.errorbar(
        modes,
        shares,
        errors,
        fmt="o-",
        color=canvas.INK,
        ecolor=canvas.ACCENT,
        linewidth=1,
        markersize=4 if len(modes) < 30 else 2.5,
        capsize=3 if len(modes) < 30 else 1.5,
        label="± North's sampling error",
    )
    ax.set_xlim(modes[0] - 0.6, modes[-1] + 0.6)
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(12, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    ax.set_xlabel("mode", fontsize=MEDIUM)
    ax.set_ylabel("share of variance (%)", fontsize=MEDIUM, **LITERAL)
    ax.legend(frameon=False, fontsize=SMALL)
    canvas.tidy(ax)
    return figure


def attribution(model: Model, modes: list[int]) -> Figure:
    """A panel for each mode, with a bar for each covariate."""
    table, shares = model.attribution, model.explained_variance_ratio
    names = [str(name) for name in table["covariate"].values]
    if not names:
        raise InputError(
            "The model has no covariate over space alone or over time alone, so there is nothing "
            "to attribute its modes to. Fit with covariates=[...]; those over both space and time "
            "are in model.coefficients."
        )
    columns = min(len(modes), 3 if len(modes) == 3 else 2)
    rows = -(-len(modes) // columns)
    figure = canvas.new_figure(
        3.4 * columns + 0.9 + 0.07 * max(map(len, names)),
        rows * (0.28 * len(names) + 0.9) + 0.4,
        "What explains the modes of " + canvas.subject(model.scores),
    )
    for place, mode in enumerate(modes):
        ax = figure.add_subplot(rows, columns, place + 1)
        _bars(ax, table.sel(mode=mode))
        ax.set_yticks(range(len(names)), names, **LITERAL)
        ax.tick_params(labelleft=place % columns == 0)
        if place + columns >= len(modes):
            ax.set_xlabel("share explained (%), labelled with the effect", size=MEDIUM, **LITERAL)
        canvas.name_mode(ax, shares.sel(mode=mode))
    present = [style for side, style in _SIDES.items() if side in table["side"].values]
    figure.legend(
        handles=[Patch(color=color, label=label) for color, label in present],
        loc="outside lower center",
        ncols=2,
        frameon=False,
        fontsize=SMALL,
    )
    return figure


def _bars(ax: Axes, table: xr.Dataset) -> None:
    percent = 100 * np.nan_to_num(table["share"].values)
    ax.barh(range(percent.size), percent, 0.7, color=[_SIDES[s][0] for s in table["side"].values])
    effects = zip(percent, table["effect"].values, table["effect_units"].values, strict=True)
    for row, (share, effect, units) in enumerate(effects):
        inside = share > 55
        ax.annotate(
            f"{effect:+.3g}" + ("" if units == "1" else f" {units.removeprefix('1 ')}"),
            (share, row),
            (-4 if inside else 4, 0),
            textcoords="offset points",
            ha="right" if inside else "left",
            va="center",
            color="white" if inside else "0.2",
            fontsize=SMALL,
            **LITERAL,
        )
    ax.set_xlim(0, 100)
    ax.set_ylim(percent.size - 0.4, -0.6)
    canvas.tidy(ax)
