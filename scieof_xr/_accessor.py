"""The `.scieof` accessor."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeAlias

import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._fitting import api
from scieof_xr._fitting.api import Remove
from scieof_xr._plots import plot_field
from scieof_xr._plots.records import AxesLike, Colours, Levels, MapOptions, Size
from scieof_xr._prepare import fields
from scieof_xr._prepare.seasons import SeasonName
from scieof_xr._results.model import Model

if TYPE_CHECKING:
    from cartopy.crs import Projection
    from matplotlib.figure import Figure

_P = ParamSpec("_P")
Period: TypeAlias = tuple[Any, Any] | slice | None


def _method(
    function: Callable[Concatenate[xr.Dataset | xr.DataArray, _P], Model],
) -> Callable[Concatenate[Accessor, _P], Model]:
    @functools.wraps(function)
    def method(self: Accessor, /, *args: _P.args, **kwargs: _P.kwargs) -> Model:
        return function(self._data, *args, **kwargs)

    return method


class Accessor:
    """`fit` and `eof` on this Dataset or DataArray, and `plot` for a DataArray."""

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data

    fit = _method(api.fit)
    eof = _method(api.eof)

    def anomalies(
        self, remove: Remove = "seasonal", season: SeasonName = None, base: Period = None
    ) -> xr.DataArray | xr.Dataset:
        """The field less its mean, its cycle and any other terms, at each site.

        Parameters
        ----------
        remove : str, basis, DataArray or a list of them, optional
            The terms, as for `eof`. None takes out the mean alone.
        season : str or list of int, optional
            "DJF", "NDJFM", "annual" or a list of months, for one mean in each year.
        base : pair of times, optional
            The first and last time, such as ``("1991", "2020")``, of the period that the mean and
            the terms are fitted on. By default it is the whole record.

        Returns
        -------
        DataArray or Dataset
            Lazy if the data are. A value is NaN where its site's base period leaves its climate
            open, as in a month that is always missing. A Dataset keeps its constants and any
            removed series as they are.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> winters = sx.sample_ersst().sst.scieof.anomalies(season="DJF", base=("1981", "2010"))
        >>> int(winters.sel(lat=0, lon=240).idxmax().dt.year)
        1998
        """
        return fields.anomalies(self._data, remove, season, base)

    def plot(
        self,
        projection: Projection | None = None,
        ax: AxesLike = None,
        stipple: xr.DataArray | None = None,
        *,
        figsize: Size = None,
        cmap: Colours = None,
        levels: Levels = None,
        vmin: float | None = None,
        vmax: float | None = None,
        borders: bool = False,
        colorbar: bool = True,
        arrows: tuple[xr.DataArray, xr.DataArray] | None = None,
        contours: xr.DataArray | None = None,
    ) -> Figure:
        """Draw this DataArray as a map, on any grid, mesh or set of stations.

        A field with both signs gets a diverging colour scale about zero, and any other a
        sequential one. One further dimension gives panels. They share a scale, unless they are
        modes.

        Parameters
        ----------
        projection : cartopy.crs.Projection, optional
            For sites with latitude and longitude. By default one is chosen to fit them.
        ax : Axes, or a list or array of them, optional
            Your own Axes, one for each panel. A cartopy Axes keeps its projection, and a plain
            one shows longitude and latitude.
        stipple : DataArray of bool, optional
            The cells to mark with dots, such as ``significant``. It is matched by label.
        figsize : (float, float), optional
            A new figure's width and height in inches. A height of None is chosen to fit.
        cmap : str, Colormap or list of colours, optional
            The colour map.
        levels : int or sequence of float, optional
            Draw filled contours, with about so many levels or with these.
        vmin, vmax : float, optional
            The ends of the colour scale. `vmax` alone keeps a diverging scale symmetric.
        borders : bool
            Whether to draw the borders of countries.
        colorbar : bool
            Whether to draw a colour bar. Neighbouring maps on the same scale share one.
        arrows : (DataArray, DataArray), optional
            The eastward and northward components of a vector, on any grid, to draw with a key.
        contours : DataArray, optional
            Another field, on any grid, to draw as lines with a key. Negative ones are dashed.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, or the one that holds `ax`.

        Raises
        ------
        InputError
            If there is more than one further dimension, or an overlay does not match the map.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> spread = sx.sample_ersst().sst.std("time", keep_attrs=True)
        >>> figure = spread.scieof.plot(stipple=spread > 2, figsize=(7, None))
        >>> float(figure.get_figwidth())
        7.0
        """
        if isinstance(self._data, xr.Dataset):
            raise InputError(
                f"A map shows one variable, and this Dataset has {list(self._data.data_vars)}. "
                "Choose one, as in ds[name].scieof.plot()."
            )
        options = MapOptions(projection, cmap, levels, vmin, vmax, borders, colorbar)
        return plot_field(self._data, stipple, options, ax, figsize, arrows, contours)


xr.register_dataset_accessor("scieof")(Accessor)
xr.register_dataarray_accessor("scieof")(Accessor)
