"""A fitted baseline, with the user's labels on its results."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from scieof_xr._model import results
from scieof_xr._model.modes import per_unit
from scieof_xr._types import Array
from scieof_xr.baselines._eof import FittedEOF
from scieof_xr.baselines._kriging import FittedKriging
from scieof_xr.baselines._mesa import FittedMESA
from scieof_xr.baselines._reading import Reader, Rows


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """A fitted baseline. It holds what it needs of the training data, and never changes."""

    _name: str
    _reader: Reader
    _fit: FittedEOF | FittedMESA | FittedKriging

    @property
    def coefficients(self) -> xr.DataArray:
        """The coefficient of each space-time covariate, in native units."""
        fields, own = self._reader.fields, self._reader.response.units
        names = np.array([name for field in fields for name in field.free_columns], dtype=str)
        units = ", ".join(per_unit(own, field) for field in fields for _ in field.free_columns)
        attrs = results.attrs("coefficients of the space-time covariates", units)
        b = self._fit.coefficients.copy()
        return xr.DataArray(b, {"covariate": names}, "covariate", "coefficients", attrs)

    def predict(
        self, target: xr.Dataset | xr.DataArray, *, mask: xr.DataArray | None = None
    ) -> xr.DataArray:
        """The field at any sites and times.

        Parameters
        ----------
        target : Dataset
            The coordinates and, by name, the covariates, in any layout. Where a covariate is
            missing the result is NaN.
        mask : DataArray of bool, optional
            The target's sites to predict.

        Returns
        -------
        DataArray
            In memory, even if `target` is lazy.
        """
        return self.predict_distribution(target, mask=mask)["mean"].rename(
            self._reader.response.name
        )

    def predict_distribution(
        self, target: xr.Dataset | xr.DataArray, *, mask: xr.DataArray | None = None
    ) -> xr.Dataset:
        """Like `predict`, with error bars.

        Returns
        -------
        Dataset
            ``mean``, and ``std``: the standard deviation of a new observation about it.
        """
        reader = self._reader
        data = reader.dataset(target)
        sample, sites, times = reader.target(data, mask)
        layers = np.full((2, times.frame.size, sites.frame.size), np.nan)
        if min(sample.shape):
            layers[:, times.index[:, None], sites.index] = np.array(self._fit.predict(sample)).mT
        dims = (*times.frame.dims, *sites.frame.dims)
        layers = layers.reshape((2, *times.frame.shape, *sites.frame.shape))
        long_names = {"mean": reader.long_name, "std": f"standard deviation of {reader.long_name}"}
        result = xr.Dataset(
            {
                name: (dims, layer, results.attrs(long_name, reader.response.units))
                for (name, long_name), layer in zip(long_names.items(), layers, strict=True)
            }
        )
        result = result.assign_coords(sites.frame.coords).assign_coords(times.frame.coords)
        fields = sorted(data.data_vars.values(), key=lambda f: f.name != reader.response.name)
        orders = (*(field.dims for field in fields), reader.dims, dims)
        order = next(order for order in orders if set(dims) <= set(order))
        return result.transpose(*(dim for dim in order if dim in dims))

    def __repr__(self) -> str:
        reader, (n, T) = self._reader, self._fit.sample.shape
        names = [c.name for c in (*reader.spatial, *reader.temporal, *reader.fields)]
        return (
            f"{self._name} of {reader.response.name}, fitted to {n:,} sites and {T:,} times; "
            f"covariates: {', '.join(names) or 'none'}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class FittedModes(Fitted):
    """Standard EOF, fitted: a baseline that also has loadings and scores."""

    _fit: FittedEOF
    _sites: Rows
    _times: Rows

    @property
    def loadings(self) -> xr.DataArray:
        """The spatial patterns at the fitted sites, in the response's units."""
        return self._loadings(self._sites)

    @property
    def scores(self) -> xr.DataArray:
        """The time series: orthogonal, with mean square 1 over the fitted times."""
        return self._scores(self._times)

    def loadings_at(self, target: xr.Dataset | xr.DataArray) -> xr.DataArray:
        """The loadings at a target's sites, from its coordinates and spatial covariates."""
        return self._loadings(self._reader.sites_alone(self._reader.dataset(target)))

    def scores_at(self, target: xr.Dataset | xr.DataArray) -> xr.DataArray:
        """The scores at a target's times, from its time axis and temporal covariates."""
        data = self._reader.dataset(target)
        return self._scores(self._reader.times(data, *self._reader.axes(data)))

    def _loadings(self, sites: Rows) -> xr.DataArray:
        empty = self._fit.sample.take(sites.index[:0], sites.index[:0])
        F = np.empty((0, sites.index.size, 0))
        values = self._fit.loadings(replace(empty, points=sites.positions, R=sites.covariates, F=F))
        return self._labelled(values, sites, "loadings", self._reader.response.units)

    def _scores(self, times: Rows) -> xr.DataArray:
        empty = self._fit.sample.take(times.index[:0], times.index[:0])
        F = np.empty((0, 0, times.index.size))
        at = replace(empty, times=times.positions[:, 0], H=times.covariates, F=F)
        return self._labelled(self._fit.scores(at), times, "scores", "1")

    def _labelled(self, values: Array, rows: Rows, name: str, units: str) -> xr.DataArray:
        # As in a Model, each mode's loading of largest magnitude is positive.
        U = self._fit.in_space.values[:, : self._fit.n_modes]
        signs = np.where(U.max(axis=0) >= -U.min(axis=0), 1.0, -1.0)
        values = results.spread_out(values * signs, rows.index, rows.frame.size)
        long_name = f"{name} of {self._reader.long_name}"
        return results.on_frame(values, rows.frame, name, long_name, units)
