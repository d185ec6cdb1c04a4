"""Figures with a panel or two for each mode: maps, scores, or both."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time
from scieof_xr._plots import canvas, maps, series

if TYPE_CHECKING:
    from scieof_xr._model.model import Model

# Inches: the scores' width, and the room that labels and a colour bar take round a map.
_SCORES, _BESIDE, _BELOW = 3.8, 1.6, 0.62
_NARROWEST = 2.0  # room for a title


def overview(
    model: Model, modes: list[int], space: Space, time: Time, projection: object
) -> Figure:
    """A row for each mode: its map, then its scores."""
    patterns, values, shares = model.loadings, model.scores, model.explained_variance_ratio
    panel = maps.plan(space, patterns, projection)
    width, height = max(panel.size[0], _NARROWEST), panel.size[1]
    figure = canvas.new_figure(
        width + _BESIDE + _SCORES + 0.6,
        len(modes) * _row_height(panel) + 0.2,
        "Modes of " + canvas.subject(model.scores),
    )
    grid = figure.add_gridspec(len(modes), 2, width_ratios=[width, _SCORES])
    axes: list[Axes] = []
    for row, mode in enumerate(modes):
        ax = maps.draw(figure, grid[row, 0], panel, patterns.sel(mode=mode))
        canvas.name_mode(ax, shares.sel(mode=mode))
        axes.append(figure.add_subplot(grid[row, 1], sharex=axes[0] if axes else None))
        series.draw_scores(axes[-1], time, values.sel(mode=mode).values.ravel())
        axes[-1].set_box_aspect(height / _SCORES)  # as tall as the map
    _label_time(axes, time)
    return figure


def loadings(model: Model, modes: list[int], space: Space, projection: object) -> Figure:
    """The maps in rows, as many to a row as their proportions allow."""
    patterns, shares = model.loadings, model.explained_variance_ratio
    panel = maps.plan(space, patterns, projection)
    most = 1 if panel.shape > 2.5 else 2 if panel.shape > 1.2 or len(modes) == 4 else 3
    columns = min(most, len(modes))
    rows = -(-len(modes) // columns)
    figure = canvas.new_figure(
        columns * (max(panel.size[0], _NARROWEST) + _BESIDE),
        rows * _row_height(panel),
        "Loadings of " + canvas.subject(model.scores),
    )
    grid = figure.add_gridspec(rows, columns)
    for place, mode in enumerate(modes):
        ax = maps.draw(figure, grid[place], panel, patterns.sel(mode=mode))
        canvas.name_mode(ax, shares.sel(mode=mode))
    return figure


def scores(model: Model, modes: list[int], time: Time) -> Figure:
    """The series above one another, on one time axis."""
    values, shares = model.scores, model.explained_variance_ratio
    figure = canvas.new_figure(
        7.5, 1.6 * len(modes) + 0.4, "Scores of " + canvas.subject(model.scores)
    )
    axes = list(figure.subplots(len(modes), sharex=True, squeeze=False)[:, 0])
    for ax, mode in zip(axes, modes, strict=True):
        series.draw_scores(ax, time, values.sel(mode=mode).values.ravel())
        canvas.name_mode(ax, shares.sel(mode=mode))
    _label_time(axes, time)
    return figure


def _row_height(panel: maps.Panel) -> float:
    return panel.size[1] + _BELOW + (0 if panel.view else 0.2)


def _label_time(axes: list[Axes], time: Time) -> None:
    axes[-1].set_xlabel(series.time_label(time), fontsize=canvas.MEDIUM, **canvas.LITERAL)
