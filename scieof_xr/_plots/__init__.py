"""Figures of labelled results. Matplotlib and cartopy are imported when one is drawn."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, is_integer
from scieof_xr._plots.records import AxesLike, Colours, Decomposition, Levels, MapOptions, Size

if TYPE_CHECKING:
    from cartopy.crs import Projection
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Modes: TypeAlias = int | Iterable[int] | slice | None

_LEADING = 4


@dataclass(frozen=True, eq=False, repr=False)
class Plots:
    """The figures of a model, as ``model.plot``. Each method returns a matplotlib Figure."""

    _result: Decomposition

    def __call__(
        self,
        modes: Modes = None,
        *,
        projection: Projection | None = None,
        figsize: Size = None,
        cmap: Colours = None,
        levels: Levels = None,
        vmax: float | None = None,
        borders: bool = False,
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
        from scieof_xr._plots import canvas, fields, figures

        options = MapOptions(projection, cmap, levels, vmax=vmax, borders=borders)
        size, labels = canvas.checked_size(figsize), self._labels(modes, _LEADING)
        rows = fields.loading_panels(self._result, labels, options, _is_geographic(options, None))
        return figures.overview(self._result, labels, rows, options, size)

    def loadings(
        self,
        modes: Modes = None,
        *,
        projection: Projection | None = None,
        ax: AxesLike = None,
        figsize: Size = None,
        cmap: Colours = None,
        levels: Levels = None,
        vmax: float | None = None,
        borders: bool = False,
    ) -> Figure:
        """Each mode's map, on a colour scale that is centred on zero.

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

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, or the one that holds `ax`.
        """
        from scieof_xr._plots import canvas, fields, figures

        options = MapOptions(projection, cmap, levels, vmax=vmax, borders=borders)
        size, axes = canvas.checked_size(figsize, ax), canvas.listed_axes(ax)
        count = max(1, len(axes) // fields.count_fields(self._result)) if axes else _LEADING
        labels = self._labels(modes, count)
        rows = fields.loading_panels(self._result, labels, options, _is_geographic(options, axes))
        panels, title = (
            [panel for row in rows for panel in row],
            "Loadings of " + self._result.subject,
        )
        return figures.draw_maps(panels, title, options, axes, size, group=len(rows[0]))

    def scores(self, modes: Modes = None, *, ax: AxesLike = None, figsize: Size = None) -> Figure:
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

    def scree(self, modes: Modes = None, *, ax: AxesLike = None, figsize: Size = None) -> Figure:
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
        self, modes: Modes = None, *, ax: AxesLike = None, figsize: Size = None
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

    def _labels(self, modes: Modes, default: int | None) -> list[int]:
        known = list(range(1, self._result.shares.size + 1))
        if modes is None:
            return known[:default]
        chosen = _selected(modes, known)
        if not chosen or not all(is_integer(label) and label in known for label in chosen):
            raise InputError(
                f"modes is {modes!r}, but the model's modes are labelled 1 to {len(known)}. "
                "Give one of those integers, or a list, range or slice of them."
            )
        return [known.index(label) + 1 for label in chosen]


def _selected(modes: Modes, known: list[int]) -> list[int]:
    """What `modes` lists, unchecked. A slice includes its end, as a slice of labels does."""
    if isinstance(modes, slice):
        parts = (modes.start, modes.stop, modes.step)
        if modes.step == 0 or not all(part is None or is_integer(part) for part in parts):
            return []
        step = modes.step or 1
        low, high = parts[:2] if step > 0 else parts[1::-1]
        inside = [k for k in known if (low is None or k >= low) and (high is None or k <= high)]
        return inside[::step]
    plain = isinstance(modes, Iterable) and not hasattr(modes, "ndim")
    items = modes if isinstance(modes, Iterable) and plain else np.ravel(np.asarray(modes))
    return list(items)


def plot_field(
    data: xr.DataArray, stipple: object, options: MapOptions, ax: AxesLike, figsize: Size
) -> Figure:
    """Any field as a map, or as a panel for each step along one further dimension."""
    from scieof_xr._plots import canvas, fields, figures

    size, axes = canvas.checked_size(figsize, ax), canvas.listed_axes(ax)
    panels, title = fields.field_panels(data, stipple, options, _is_geographic(options, axes))
    return figures.draw_maps(panels, title, options, axes, size)


def _is_geographic(options: MapOptions, axes: list[Axes] | None) -> bool:
    """Whether the user asks for something that needs latitude and longitude."""
    projected = any(hasattr(ax, "projection") for ax in axes or ())
    return projected or options.projection is not None or options.borders is True
