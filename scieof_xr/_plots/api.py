"""What users call: `model.plot` and `da.scieof.plot`. Matplotlib is imported when they do."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import xarray as xr

from scieof_xr._plots.records import (
    AxesLike,
    Colours,
    Decomposition,
    Levels,
    MapOptions,
    Selection,
    Size,
    chosen_modes,
)

if TYPE_CHECKING:
    from cartopy.crs import Projection
    from matplotlib.figure import Figure

_LEADING = 4


@dataclass(frozen=True, eq=False, repr=False)
class Plots:
    """The figures of a model, as ``model.plot``. Each method returns a matplotlib Figure."""

    _result: Decomposition

    def __call__(
        self,
        modes: Selection = None,
        *,
        projection: Projection | None = None,
        figsize: Size = None,
        cmap: Colours = None,
        levels: Levels = None,
        vmax: float | None = None,
        borders: bool = False,
        colorbar: bool = True,
    ) -> Figure:
        """Each mode's map beside its scores. On a narrow page, the scores go under the map.

        Parameters
        ----------
        modes : int, list, range or slice, optional
            Mode labels, counting from 1, as ``.sel(mode=...)`` takes them: ``2`` is the second
            mode, and ``slice(1, 3)`` includes the third. By default, the first four.
        projection : cartopy.crs.Projection, optional
            For sites with latitude and longitude. By default one is chosen to fit them.
        figsize : (float, float), optional
            A new figure's width and height in inches. A height of None is chosen to fit.
        cmap : str, Colormap or list of colours, optional
            The colour map. The default runs from blue through white to red.
        levels : int or sequence of float, optional
            Draw filled contours, with about so many levels or with these.
        vmax : float, optional
            The colour scale runs from ``-vmax`` to ``vmax``. By default each map has its own.
        borders : bool
            Whether to draw the borders of countries.
        colorbar : bool
            Whether to draw colour bars. Maps on the same scale share one.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure.

        Raises
        ------
        InputError
            If there is no such mode, or the loadings have more dimensions than a map can show.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> model = sx.sample_ersst().sst.sel(time="1997").scieof.eof(n_modes=2)
        >>> figure = model.plot(1, figsize=(7, None))
        >>> figure.get_suptitle()
        'Modes of sea-surface temperature'
        """
        from scieof_xr._plots import canvas, figures, loadings

        options = MapOptions(projection, cmap, levels, None, vmax, borders, colorbar)
        size, labels = canvas.checked_size(figsize), self._labels(modes, _LEADING)
        rows = loadings.of_model(self._result, labels, options, None)
        return figures.overview(self._result, labels, rows, options, size)

    def loadings(
        self,
        modes: Selection = None,
        *,
        projection: Projection | None = None,
        ax: AxesLike = None,
        figsize: Size = None,
        cmap: Colours = None,
        levels: Levels = None,
        vmax: float | None = None,
        borders: bool = False,
        colorbar: bool = True,
    ) -> Figure:
        """Each mode's map, on a colour scale that is centred on zero.

        The two components of a vector, such as the wind, make one map with arrows.

        Parameters
        ----------
        modes : int, list, range or slice, optional
            Mode labels, counting from 1. By default the first four, or as many as `ax` holds.
        projection : cartopy.crs.Projection, optional
            For sites with latitude and longitude. By default one is chosen to fit them.
        ax : Axes, or a list or array of them, optional
            Your own Axes, one for each map; with several fields, those of one mode come first.
            A cartopy Axes keeps its projection, and a plain one shows longitude and latitude.
        figsize : (float, float), optional
            A new figure's width and height in inches. A height of None is chosen to fit.
        cmap : str, Colormap or list of colours, optional
            The colour map. The default runs from blue through white to red.
        levels : int or sequence of float, optional
            Draw filled contours, with about so many levels or with these.
        vmax : float, optional
            The colour scale runs from ``-vmax`` to ``vmax``. By default each map has its own.
        borders : bool
            Whether to draw the borders of countries.
        colorbar : bool
            Whether to draw colour bars. Maps on the same scale share one.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, or the one that holds `ax`.
        """
        from scieof_xr._plots import canvas, figures, loadings

        options = MapOptions(projection, cmap, levels, None, vmax, borders, colorbar)
        size, axes = canvas.checked_size(figsize, ax), canvas.listed_axes(ax)
        count = _LEADING
        if axes:
            count = max(1, len(axes) // len(loadings.of_model(self._result, [1], options, None)[0]))
        rows = loadings.of_model(self._result, self._labels(modes, count), options, axes)
        panels = [panel for row in rows for panel in row]
        title = "Loadings of " + self._result.subject
        return figures.draw_maps(panels, title, options, axes, size, group=len(rows[0]))

    def scores(
        self, modes: Selection = None, *, ax: AxesLike = None, figsize: Size = None
    ) -> Figure:
        """Each mode's time series, with breaks where the record has gaps.

        Members of an ensemble are thin lines under their mean. Named samples are bars.

        Parameters
        ----------
        modes : int, list, range or slice, optional
            Mode labels, counting from 1. By default the first four, or as many as `ax` holds.
        ax : Axes, or a list or array of them, optional
            Your own Axes, one for each mode.
        figsize : (float, float), optional
            A new figure's width and height in inches. A height of None is chosen to fit.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, or the one that holds `ax`.
        """
        from scieof_xr._plots import canvas, figures

        size, axes = canvas.checked_size(figsize, ax), canvas.listed_axes(ax)
        labels = self._labels(modes, len(axes) if axes else _LEADING)
        return figures.scores(self._result, labels, axes, size)

    def scree(
        self, modes: Selection = None, *, ax: AxesLike = None, figsize: Size = None
    ) -> Figure:
        """Each mode's share of the variance, with a bar of one `north_error` either side.

        Parameters
        ----------
        modes : int, list, range or slice, optional
            Mode labels, counting from 1. By default, all.
        ax : Axes, optional
            Your own Axes.
        figsize : (float, float), optional
            A new figure's width and height in inches. A height of None is chosen to fit.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, or the one that holds `ax`.
        """
        from scieof_xr._plots import canvas, charts

        size, axes = canvas.checked_size(figsize, ax), canvas.listed_axes(ax)
        return charts.scree(self._result, self._labels(modes, None), axes, size)

    def attribution(
        self, modes: Selection = None, *, ax: AxesLike = None, figsize: Size = None
    ) -> Figure:
        """The share of each mode that each R and H covariate explains.

        Each bar is labelled with its effect and p-value, and is pale if that is above 0.05. A
        diamond marks the share that 1 in 20 unrelated covariates would reach.

        Parameters
        ----------
        modes : int, list, range or slice, optional
            Mode labels, counting from 1. By default the first four, or as many as `ax` holds.
        ax : Axes, or a list or array of them, optional
            Your own Axes, one for each mode.
        figsize : (float, float), optional
            A new figure's width and height in inches. A height of None is chosen to fit.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, or the one that holds `ax`.

        Raises
        ------
        InputError
            If the model has no covariate over space alone or over time alone.
        """
        from scieof_xr._plots import canvas, charts

        size, axes = canvas.checked_size(figsize, ax), canvas.listed_axes(ax)
        labels = self._labels(modes, len(axes) if axes else _LEADING)
        return charts.attribution(self._result, labels, axes, size)

    def __repr__(self) -> str:
        return "Figures: call .plot(), or .plot.loadings(), .scores(), .scree() or .attribution()."

    def _labels(self, modes: Selection, default: int | None) -> list[int]:
        return chosen_modes(modes, self._result.shares.size, default)


def plot_field(
    data: xr.DataArray,
    stipple: object,
    options: MapOptions,
    ax: AxesLike,
    figsize: Size,
    arrows: object = None,
    contours: object = None,
) -> Figure:
    """Any field as a map, or as a panel for each step along one further dimension."""
    from scieof_xr._plots import canvas, fields, figures

    size, axes = canvas.checked_size(figsize, ax), canvas.listed_axes(ax)
    geographic = options.is_geographic(axes)
    panels, title = fields.field_panels(data, options, geographic, stipple, arrows, contours)
    return figures.draw_maps(panels, title, options, axes, size)
