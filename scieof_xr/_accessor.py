"""The `.scieof` accessor."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeAlias

import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._fitting import api
from scieof_xr._fitting.api import Remove
from scieof_xr._labels.interpolation import at_sites
from scieof_xr._plots import plot_field
from scieof_xr._plots.records import AxesLike, Colours, Levels, MapOptions, Size
from scieof_xr._prepare import fields
from scieof_xr._prepare.seasons import SeasonName
from scieof_xr._results import regress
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

    def regress(
        self,
        on: xr.DataArray | str,
        lag: int | Sequence[int] = 0,
        remove: Remove = None,
        season: SeasonName = None,
        level: float = 0.05,
    ) -> xr.Dataset:
        """The field regressed on a series at each site, with a test that allows for persistence.

        Every dimension but time counts as sites. Each site uses the times at which it and the
        series both have a value. The test also allows for a variance that follows the season or the
        hour.

        Parameters
        ----------
        on : DataArray or str
            The series, or its name in the data. Booleans give the composite: the mean where it is
            true less the mean where it is false. A further dimension, such as ``mode``, is kept. If
            the field has it too, as with an ensemble's members, each is regressed on its own
            series.
        lag : int or list of int
            How many steps the field follows the series by. A list adds the dimension ``lag``.
        remove : str, basis, DataArray or a list of them, optional
            Terms in time, as for `fit`. They leave both the field and the series, each at its own
            time.
        season : str or list of int, optional
            Such as "DJF": both become one mean for each year. A series of seasonal means brings its
            own season.
        level : float
            The false discovery rate: the expected share of a map's ``significant`` sites that are
            false alarms.

        Returns
        -------
        Dataset
            ``slope`` in the field's units per unit of the series, ``correlation``, a two-sided
            ``p_value`` and ``significant``; lazy if the field is. With several fields, each has its
            name as a prefix, as in ``u_slope``.

        Raises
        ------
        InputError
            If the two share fewer than 3 times, or the series is constant over them.

        Warns
        -----
        SCIEOFWarning
            If they share too few for a test, which makes ``p_value`` NaN.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> ds = sx.sample_ersst()
        >>> maps = ds.sst.scieof.regress(ds.nino34, remove=["seasonal", "trend"])
        >>> bool(maps.significant.sel(lat=0, lon=220, method="nearest"))
        True
        """
        return regress.regress(self._data, on, lag, remove, season, level)

    def trend(
        self, remove: Remove = None, season: SeasonName = None, level: float = 0.05
    ) -> xr.Dataset:
        """The linear trend at each site, with an interval and a test that allow for persistence.

        Every dimension but time counts as sites, and each site uses the times at which it has a
        value.

        Parameters
        ----------
        remove : str, basis, DataArray or a list of them, optional
            Terms in time that are fitted along with the line, as for `fit`. Give "seasonal" for raw
            monthly or daily values: a cycle that is left in tilts the line, and widens the
            interval.
        season : str or list of int, optional
            Such as "DJF" or "annual": the trend of one mean for each year.
        level : float
            The interval covers the true slope with the probability 1 - `level`. It is also the
            false discovery rate of ``significant``.

        Returns
        -------
        Dataset
            ``slope`` per decade, or per unit of a time that is not dates; ``low`` and ``high``;
            ``correlation`` with time, a two-sided ``p_value`` and ``significant``. It is lazy if
            the field is. With several fields, each has its name as a prefix, as in ``u_slope``.

        Raises
        ------
        InputError
            If there are fewer than 3 times, or `remove` takes out the trend itself.

        Warns
        -----
        SCIEOFWarning
            If there are too few for a test, which makes ``p_value``, ``low`` and ``high`` NaN.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> sst = sx.sample_ersst().sst.sel(lon=slice(50, 100))
        >>> found = sst.mean(["lat", "lon"]).scieof.trend(season="annual")
        >>> bool(0 < found.low < found.slope < found.high)
        True
        """
        return regress.trend(self._data, remove, season, level)

    def at(self, sites: xr.Dataset | xr.DataArray) -> xr.Dataset | xr.DataArray:
        """Interpolate a gridded field to the positions of another object.

        The interpolation is bilinear, on regular and curvilinear grids, in either convention for
        longitudes and across the seam of a global grid. Empty cells are left out, so a site on a
        coast takes its value from the cells around it that have one. A map of classes gives each
        site the nearest cell's. The result is lazy if the field is.

        Parameters
        ----------
        sites : Dataset or DataArray
            Stations or another grid, with latitude and longitude, or with the field's x and y.
            Only their positions and labels are used.

        Returns
        -------
        DataArray or Dataset
            The field, with the sites' dimensions in place of the grid's. Time stays as it is.
            Sites beyond the outermost cells' centres are NaN, with a warning.

        Raises
        ------
        InputError
            If the field is not on a grid, or all the sites lie off it.

        Examples
        --------
        >>> import xarray as xr
        >>> import scieof_xr as sx
        >>> buoys = xr.Dataset(coords={"lat": ("buoy", [0, 5]), "lon": ("buoy", [-140, 165])})
        >>> sx.sample_ersst().sst.scieof.at(buoys).dims
        ('time', 'buoy')
        """
        return at_sites(self._data, sites)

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
