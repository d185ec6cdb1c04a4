"""A fitted baseline, with the user's labels on its results."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from scieof_xr._prepare import targets
from scieof_xr._results import labelling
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
        """The coefficient of each space-time covariate.

        Returns
        -------
        DataArray
            Over ``covariate``, in the response's units per unit of each covariate.
        """
        reader = self._reader
        return labelling.coefficients(
            reader.response.units, reader.regressors, self._fit.coefficients
        )

    def predict(
        self, target: xr.Dataset | xr.DataArray, *, mask: xr.DataArray | None = None
    ) -> xr.DataArray:
        """The field at any sites and times.

        Parameters
        ----------
        target : Dataset or DataArray
            The coordinates and, by name, the covariates, in any layout. Where a covariate is
            missing the result is NaN.
        mask : DataArray of bool, optional
            The target's sites to predict.

        Returns
        -------
        DataArray
            In memory, even if `target` is lazy.
        """
        return self._layers(target, mask)[0]

    def predict_distribution(
        self, target: xr.Dataset | xr.DataArray, *, mask: xr.DataArray | None = None
    ) -> xr.Dataset:
        """Like `predict`, with error bars.

        Parameters
        ----------
        target : Dataset or DataArray
            The coordinates and covariates, as in `predict`.
        mask : DataArray of bool, optional
            The sites to predict, as in `predict`.

        Returns
        -------
        Dataset
            ``mean``, and ``std``: the standard deviation of a new observation about it.
        """
        mean, std = self._layers(target, mask)
        return labelling.distribution(mean, std)

    def _layers(self, target: object, mask: object) -> list[xr.DataArray]:
        """The mean and the standard deviation."""
        reader = self._reader
        data = targets.as_target(reader, target)
        sample, sites, times = reader.target(data, mask)
        layers = np.full((2, times.frame.size, sites.frame.size), np.nan)
        if min(sample.shape):
            layers[:, times.index[:, None], sites.index] = np.array(self._fit.predict(sample)).mT
        return [labelling.field_on(reader, x, data, sites.frame, times.frame) for x in layers]

    def __repr__(self) -> str:
        reader, (n, T) = self._reader, self._fit.sample.shape
        names = [c.name for c in reader.covariates]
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
        """The spatial patterns at the fitted sites.

        Returns
        -------
        DataArray
            Over ``mode`` and the sites, in the response's units.
        """
        return self._loadings(self._sites)

    @property
    def scores(self) -> xr.DataArray:
        """The time series of the modes.

        Returns
        -------
        DataArray
            Over ``mode`` and time. They are orthogonal, with mean square 1 over the fitted times.
        """
        return self._scores(self._times)

    def loadings_at(self, target: xr.Dataset | xr.DataArray) -> xr.DataArray:
        """The loadings at a target's sites, from its coordinates and spatial covariates.

        Parameters
        ----------
        target : Dataset or DataArray
            The spatial coordinates and, by name, the covariates of R. It needs no time axis.

        Returns
        -------
        DataArray
            Over ``mode`` and the target's sites, in the response's units.
        """
        reader, data = self._reader, targets.as_target(self._reader, target)
        axes = targets.spatial_axes_of(data, reader.space, reader.time)
        return self._loadings(reader.sites(data, axes, None))

    def scores_at(self, target: xr.Dataset | xr.DataArray) -> xr.DataArray:
        """The scores at a target's times, from its time axis and temporal covariates.

        Parameters
        ----------
        target : Dataset or DataArray
            The time coordinate and, by name, the covariates of H.

        Returns
        -------
        DataArray
            Over ``mode`` and the target's times.
        """
        reader, data = self._reader, targets.as_target(self._reader, target)
        return self._scores(reader.times(data, *targets.axes_of(data, reader.space, reader.time)))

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
        values = labelling.spread_out(values, rows.index, rows.frame.size)
        long_name = f"{name} of {self._reader.long_name}"
        return labelling.on_frame(values, rows.frame, name, long_name, units)
