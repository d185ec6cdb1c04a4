"""The model's methods that give the field itself: predictions, error bars, fills and draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, require_integer, shown
from scieof_xr._results import parts, predict, results
from scieof_xr._state import State
from scieof_xr._types import Array


class Prediction:
    """Part of `Model`."""

    _state: State

    def predict(
        self,
        target: xr.Dataset | xr.DataArray,
        observed: xr.Dataset | xr.DataArray | None = None,
        *,
        mask: xr.DataArray | None = None,
    ) -> xr.DataArray:
        """The expected field at any sites and times, in the response's own units.

        Parameters
        ----------
        target : Dataset or DataArray
            The coordinates and, by name, the covariates, in any layout. Where a covariate is
            missing the result is NaN.
        observed : Dataset or DataArray, optional
            The response and covariates, usually the training data. The prediction is conditioned
            on them, and an observed entry is returned as it is. Sites that the fit masked are not
            used. Without them, the prediction comes from the modes and covariates alone.
        mask : DataArray of bool, optional
            The target's sites to predict.

        Returns
        -------
        DataArray
            Lazy if `target` or `observed` is.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> sst = sx.sample_ersst().sst.sel(time="1997", lat=slice(-20, 20), lon=slice(180, 260))
        >>> buoy = sst.time.to_dataset(name="when").assign_coords(lat=1.0, lon=221.0)
        >>> sst.scieof.fit(center="site").predict(buoy, observed=sst).sizes["time"]
        12
        """

        def mean(part: parts.Part) -> xr.DataArray:
            return predict.predict(part.state, *part.data)[0]

        return parts.apply(self._state, mean, target, observed, mask)

    def predict_distribution(
        self,
        target: xr.Dataset | xr.DataArray,
        observed: xr.Dataset | xr.DataArray | None = None,
        *,
        mask: xr.DataArray | None = None,
        quantiles: Sequence[float] | None = None,
    ) -> xr.Dataset:
        """Like `predict`, with an error bar for each entry. For a sum or a mean, use `sample`.

        Parameters
        ----------
        target : Dataset or DataArray
            The coordinates and covariates, as in `predict`.
        observed : Dataset or DataArray, optional
            Data to condition on, as in `predict`.
        mask : DataArray of bool, optional
            The sites to predict, as in `predict`.
        quantiles : list of float, optional
            Probabilities between 0 and 1, such as ``[0.05, 0.95]`` for a 90% interval.

        Returns
        -------
        Dataset
            ``mean``, and ``std``: the standard deviation of a new observation about it. With
            `quantiles`, also ``quantiles`` over the dimension ``quantile``.
        """
        levels = np.empty(0) if quantiles is None else _probabilities(quantiles)

        def distribution(part: parts.Part) -> xr.Dataset:
            own, given, used = part.data
            mean, std, *each = predict.predict(part.state, own, given, used, levels)
            result = results.distribution(mean, std)
            if not each:
                return result
            _require_free("quantile", mean)
            stacked = xr.Variable.concat([one.variable for one in each], "quantile")
            stacked.attrs = mean.attrs | {"long_name": f"quantiles of {mean.long_name}"}
            stacked.encoding = mean.encoding
            return result.assign_coords(quantile=levels).assign(quantiles=stacked)

        return parts.apply(self._state, distribution, target, observed, mask)

    def sample(
        self,
        target: xr.Dataset | xr.DataArray,
        observed: xr.Dataset | xr.DataArray | None = None,
        n: int = 100,
        seed: int = 0,
        *,
        mask: xr.DataArray | None = None,
    ) -> xr.DataArray:
        """Joint draws of the field, from which an area mean or a total gets its error bar.

        Parameters
        ----------
        target : Dataset or DataArray
            The coordinates and covariates, as in `predict`.
        observed : Dataset or DataArray, optional
            Data to condition on, as in `predict`. Observed entries come back as they are.
        n : int
            The number of draws.
        seed : int
            The same seed gives the same draws, however the data are chunked.
        mask : DataArray of bool, optional
            The sites to draw, as in `predict`.

        Returns
        -------
        DataArray
            Over ``draw`` and the target's dimensions. Lazy if `target` or `observed` is.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> sst = sx.sample_ersst().sst.sel(time="1997", lat=slice(-20, 20), lon=slice(180, 248))
        >>> cloudy = sst.where((sst.lon < 220) | (sst.time.dt.month != 6))
        >>> draws = cloudy.scieof.fit(center="site").sample(cloudy, observed=cloudy, n=20)
        >>> spread = draws.mean(["lat", "lon"]).std("draw")
        >>> spread.time.dt.month[spread > 1e-9].values
        array([6])
        """
        require_integer(n, "n", 1)
        require_integer(seed, "seed", 0)

        def draws(part: parts.Part) -> xr.DataArray:
            own, given, used = part.data
            _require_free("draw", own)
            return predict.sample(part.state, own, given, used, int(n), (int(seed), part.number))

        return parts.apply(self._state, draws, target, observed, mask)

    def fill(self, data: xr.Dataset | xr.DataArray) -> xr.DataArray:
        """The response with its gaps filled and its observed values untouched.

        A gap gets its expected value, given the data around it in space and in time. Sites that the
        fit masked, or that have data neither in the fit nor here, stay NaN.

        Parameters
        ----------
        data : Dataset or DataArray
            The response, NaN in its gaps, and any space-time covariates by name.

        Returns
        -------
        DataArray
            On the labels of the response in `data`. Lazy if `data` is.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> sst = sx.sample_ersst().sst.sel(time="1997", lat=slice(-20, 20), lon=slice(180, 260))
        >>> cloudy = sst.where((sst.lon < 220) | (sst.time.dt.month != 6))
        >>> filled = cloudy.scieof.fit(center="site").fill(cloudy)
        >>> bool(abs(filled - sst).mean() < 0.05)
        True
        """
        return parts.apply(self._state, lambda part: predict.fill(part.state, *part.data), data)


def _probabilities(quantiles: object) -> Array:
    levels = np.atleast_1d(np.asarray(quantiles))
    if (
        levels.ndim > 1
        or levels.dtype.kind != "f"
        or not levels.size
        or not np.all(abs(levels - 0.5) < 0.5)
    ):
        raise InputError(
            f"quantiles is {shown(quantiles)}. Give a list of probabilities that are above 0 and "
            "below 1, such as [0.05, 0.95]."
        )
    return levels.astype(np.float64)


def _require_free(dim: str, data: object) -> None:
    if isinstance(data, xr.Dataset | xr.DataArray) and dim in (*data.dims, *data.coords):
        raise InputError(f"The target already has a {dim!r}, which the result needs. Rename it.")


def as_gaussian(state: State, data: Any, only_by_name: bool = False) -> Any:
    """Data whose response is in the terms of the modes, for a model with a `distribution`.

    With `only_by_name`, a DataArray of another name is another variable, and stays as it is.
    """
    if state.distribution is None or not isinstance(data, xr.Dataset | xr.DataArray):
        return data
    name, warp = state.response.name, state.distribution.warp
    if isinstance(data, xr.DataArray) and only_by_name and data.name != name:
        return data
    raw = predict.response_in(state, data)
    if warp.power is not None and (raw == 0).any():
        z = parts.apply(state, lambda part: predict.gaussian_field(part.state, *part.data), data)
    else:
        z = xr.apply_ufunc(
            warp.forward,
            raw,
            kwargs={"name": name},
            dask="parallelized",
            output_dtypes=[float],
            keep_attrs=True,
        )
    z = z.assign_attrs(units=state.response.units)
    return z if isinstance(data, xr.DataArray) else data.assign({name: z.variable})
