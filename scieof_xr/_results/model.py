"""The result of a fit."""

import os
from dataclasses import dataclass

import numpy as np
import xarray as xr

from scieof_xr._plots import Plots
from scieof_xr._results import correlation, modes, parts, results, summary, transform
from scieof_xr._results.anomalies import Anomalies
from scieof_xr._results.export import Export
from scieof_xr._results.inference import Inference
from scieof_xr._results.plotting import plots_of
from scieof_xr._results.prediction import Prediction, as_gaussian
from scieof_xr._results.signs import Signs
from scieof_xr._state import State
from scieof_xr._storage import files


@dataclass(frozen=True, eq=False, repr=False)
class Model(Anomalies, Export, Inference, Prediction, Signs):
    """A fitted model, as `fit`, `eof` and `load` return it. It never changes.

    At the fitted sites and times, ``predict(ds)`` equals
    ``mean + (loadings * scores).sum("mode")`` plus each coefficient times its covariate, plus what
    ``remove`` took out. For an ensemble, scores and predictions have its dimension. For several
    fields, the loadings, the mean and every field that a method returns are Datasets.
    """

    __module__ = "scieof_xr"

    _state: State

    @property
    def loadings(self) -> xr.DataArray:
        """The spatial patterns, in the response's units; orthogonal under the weights."""
        return parts.by_field(self._state, lambda part: modes.loadings(part.state))

    @property
    def scores(self) -> xr.DataArray:
        """The time series: orthogonal, with mean square 1 over the fitted times."""
        side = self._state.scores
        values = results.spread_out(side.values, side.steps, side.time.values.size)
        return modes.labelled_scores(self._state, values, side.time.frame)

    @property
    def singular_values(self) -> xr.DataArray:
        """The singular values of the fitted, weighted low-rank matrix."""
        state = self._state
        values = np.sqrt(modes.squares(state))
        units = "1" if state.standardized or state.joined else state.response.units
        return results.by_mode(values, "singular_values", "singular values", units)

    @property
    def explained_variance_ratio(self) -> xr.DataArray:
        """Each mode's share of the centred, covariate-adjusted, weighted sum of squares."""
        values = modes.squares(self._state) / self._state.total
        return results.by_mode(values, "explained_variance_ratio", "share of the variance", "1")

    @property
    def north_error(self) -> xr.DataArray:
        """North's sampling error of `explained_variance_ratio`, allowing for autocorrelation.

        The rule was derived for unconstrained EOFs; for other modes it is a rough guide.
        """
        values = modes.north_error(self._state)
        return results.by_mode(values, "north_error", "sampling error of the variance share", "1")

    @property
    def coefficients(self) -> xr.DataArray:
        """The coefficient of each space-time covariate, in native units."""
        return results.coefficients(self._state, self._state.b)

    @property
    def mean(self) -> xr.DataArray:
        """The intercept, for the covariates as given: one number, or a map with center="site"."""
        return parts.by_field(self._state, lambda part: modes.mean(part.state))

    @property
    def plot(self) -> Plots:
        """Figures: call it, or its ``loadings``, ``scores``, ``scree`` or ``attribution``."""
        return plots_of(self, self._state)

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
        return parts.by_field(
            self._state, lambda part: modes.loadings_at(part.state, *part.data), target
        )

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
        first = next(iter(parts.field_states(self._state).values()))  # the fields share scores
        return parts.apply(first, lambda part: modes.scores_at(part.state, *part.data), target)

    def transform(self, data: xr.Dataset | xr.DataArray) -> xr.DataArray:
        """The weighted least-squares scores of fields on the fitted sites, at any times.

        The fields may have gaps. A model with space-time covariates needs them in `data` too.

        Parameters
        ----------
        data : Dataset or DataArray
            The raw response at every fitted site, with NaN for unknown values. It may be one map
            without a time, or have further dimensions such as member and lead. For ``remove``, a
            forecast needs a coordinate with the dates for which it is valid.

        Returns
        -------
        DataArray
            Over ``mode`` and the dimensions of `data` that are not spatial.

        Warns
        -----
        SCIEOFWarning
            If too few sites have data at some time. The scores there are NaN.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> sst = sx.sample_ersst().sst
        >>> model = sst.sel(time=slice("1990")).scieof.eof(n_modes=2, remove="seasonal")
        >>> dict(model.transform(sst.sel(time="2015")).sizes)
        {'mode': 2, 'time': 12}
        """
        return transform.transform(self._state, as_gaussian(self._state, data))

    def inverse_transform(self, scores: xr.DataArray) -> xr.DataArray:
        """The mean plus the modes that `scores` holds, as from ``scores.sel(mode=...)``.

        Parameters
        ----------
        scores : DataArray
            Its ``mode`` coordinate says which modes it holds. It has no spatial dimension.

        Returns
        -------
        DataArray
            Over the fitted layout and the other dimensions of `scores`, without the effects
            of the space-time covariates and without what ``remove`` took out.
        """
        return parts.by_field(
            self._state, lambda part: transform.inverse_transform(part.state, scores)
        )

    def correlation_maps(self, data: xr.Dataset | xr.DataArray) -> xr.DataArray:
        """Each score's correlation with the response at each site, over the fitted times.

        A DataArray may be another variable, on other sites. The terms of ``remove`` are first
        regressed out of it, and an ensemble's members are pooled.

        Parameters
        ----------
        data : Dataset or DataArray
            The field, at three or more of the fitted times. It may have gaps.

        Returns
        -------
        DataArray
            Over ``mode`` and the sites of `data`; NaN where a site is masked, is constant or
            has fewer than three values.
        """
        return parts.by_field(
            self._state,
            lambda part: correlation.correlation_maps(part.state, *part.data),
            as_gaussian(self._state, data, only_by_name=True),
        )

    def rotate(self, n_modes: int, method: str = "varimax", *, power: int = 4) -> "Model":
        """A model with its leading modes rotated; its predictions are the same.

        Parameters
        ----------
        n_modes : int
            How many of the unrotated modes to rotate. They are sorted by variance again.
        method : "varimax" or "promax"
            Promax is oblique, so its scores are correlated.
        power : int
            Promax's exponent.

        Returns
        -------
        Model
            A new model; this one stays as it is.
        """
        return Model(modes.rotate(self._state, n_modes, method, power))

    def summary(self) -> str:
        """What went into the fit, what was chosen and why, what was dropped, and any doubts.

        Returns
        -------
        str
            The text that is also the model's repr.
        """
        return summary.as_text(self._state)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write one netCDF file, atomically. An existing file stays unless `overwrite` is True.

        Parameters
        ----------
        path : str or path-like
            The file to write, in an existing folder. `load` reads it.
        overwrite : bool
            Whether to replace an existing file.

        Raises
        ------
        InputError
            If the file exists and may not be replaced, or its folder does not exist.
        OSError
            If writing fails, as on a full disk. Any old file stays whole.
        """
        files.save(self._state, path, overwrite)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return summary.as_html(self._state)


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model that `Model.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path-like
        The model file.

    Returns
    -------
    Model
        The model as it was saved.

    Raises
    ------
    InputError
        If the file is damaged, is not a model, or was written by a newer release.
    """
    return Model(files.load(path))


def residual_std(model: Model) -> float:
    """The scatter of the training data about the modes, as the summary reports it."""
    return float(model._state.residuals.noise**0.5)
