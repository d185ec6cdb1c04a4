"""`Model`: the public methods of a fit, and their documentation. Each hands its work on."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import xarray as xr

from scieof_xr._errors import InputError, require_integer, shown
from scieof_xr._plots import Plots
from scieof_xr._results import (
    anomalies,
    attribution,
    export,
    labelling,
    modes,
    oscillations,
    parts,
    patterns,
    predict,
    regression_maps,
    sensitivity,
    signs,
    summary,
    transform,
    uncertainty,
)
from scieof_xr._results.anomalies import Climate
from scieof_xr._results.forecaster import Forecaster, forecaster_of
from scieof_xr._results.oscillations import Oscillations
from scieof_xr._results.plotting import plots_of
from scieof_xr._state import State
from scieof_xr._storage import files


@dataclass(frozen=True, eq=False, repr=False)
class Model:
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
        return modes.scores(self._state)

    @property
    def singular_values(self) -> xr.DataArray:
        """The singular values of the fitted, weighted low-rank matrix."""
        return modes.singular_values(self._state)

    @property
    def explained_variance_ratio(self) -> xr.DataArray:
        """Each mode's share of the centred, covariate-adjusted, weighted sum of squares."""
        values = modes.squares(self._state) / self._state.total
        return labelling.by_mode(values, "explained_variance_ratio", "share of the variance", "1")

    @property
    def north_error(self) -> xr.DataArray:
        """North's sampling error of `explained_variance_ratio`, allowing for autocorrelation.

        The rule was derived for unconstrained EOFs; for other modes it is a rough guide.
        """
        values = modes.north_error(self._state)
        return labelling.by_mode(values, "north_error", "sampling error of the variance share", "1")

    @property
    def coefficients(self) -> xr.DataArray:
        """The coefficient of each space-time covariate, in native units."""
        return modes.coefficients(self._state, self._state.b)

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
        first = next(iter(self._state.each_field().values()))  # the fields share scores
        return parts.apply(first, lambda part: modes.scores_at(part.state, *part.data), target)

    def anomalies(
        self, data: xr.Dataset | xr.DataArray, climate: Climate = "model"
    ) -> xr.DataArray:
        """The response less its mean and what ``remove`` took out.

        By default these are the fit's, so a later period keeps the fit's baseline. With a
        ``distribution`` or ``bounds`` they are the Gaussian field's anomalies, and a value at a
        limit gets the depth that the modes expect of it, given the rest of its map.

        Parameters
        ----------
        data : Dataset or DataArray
            The raw response, at any times and with any further dimensions. A model from `fit`
            takes new sites too. A removed series is looked up by name; where it is absent, the
            fitted times have the fit's values.
        climate : "model" or "own"
            "own" takes the mean and the removed terms from the data themselves: for a model run
            with its own bias and dates, or for anomalies. The fit's members are pooled, and each
            value of any other dimension gets its own.

        Returns
        -------
        DataArray
            On the labels of `data`, and lazy if it is. A Dataset for a model of several fields.

        Warns
        -----
        SCIEOFWarning
            If the data are evidently of another climate than the model's.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> ds = sx.sample_ersst()
        >>> model = ds.scieof.eof("sst", n_modes=1, remove="seasonal")
        >>> january = model.anomalies(ds).sel(time=ds.time.dt.month == 1)
        >>> bool(abs(january.mean("time")).max() < 1e-4)
        True
        """
        return parts.by_field(self._state, partial(anomalies.anomalies, climate), data)

    def transform(
        self, data: xr.Dataset | xr.DataArray, climate: Climate = "model"
    ) -> xr.DataArray:
        """The weighted least-squares scores of fields on the fitted sites, at any times.

        The fields may have gaps. Where a map's values hold less than half of some combination of
        the modes, its scores shrink towards 0 as far as they are uncertain. A model with space-time
        covariates needs them in `data` too.

        Parameters
        ----------
        data : Dataset or DataArray
            The raw response at every fitted site, with NaN for unknown values. It may be one map
            without a time, or have further dimensions such as member and lead. For ``remove``, a
            forecast needs a coordinate with the dates for which it is valid.
        climate : "model" or "own"
            "own" takes the mean and the removed terms from the data themselves: for a model run
            with its own bias and dates, or for anomalies. The fit's members are pooled, and each
            value of any other dimension gets its own.

        Returns
        -------
        DataArray
            Over ``mode`` and the dimensions of `data` that are not spatial.

        Warns
        -----
        SCIEOFWarning
            If a map has no values, which makes its scores NaN, or if the data are evidently of
            another climate than the model's.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> sst = sx.sample_ersst().sst
        >>> model = sst.sel(time=slice("1990")).scieof.eof(n_modes=2, remove="seasonal")
        >>> dict(model.transform(sst.sel(time="2015")).sizes)
        {'mode': 2, 'time': 12}
        """
        return transform.transform(self._state, data, climate)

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

    def predict(
        self,
        target: xr.Dataset | xr.DataArray,
        observed: xr.Dataset | xr.DataArray | None = None,
        *,
        mask: xr.DataArray | None = None,
        error: float | xr.DataArray | None = None,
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
        error : float or DataArray, optional
            The standard deviation of a further, independent error in `observed`, in its units. The
            result is then the field without that error, at the observed entries too.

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

        return parts.apply(self._state, mean, target, observed, mask, error, observed=1)

    def predict_distribution(
        self,
        target: xr.Dataset | xr.DataArray,
        observed: xr.Dataset | xr.DataArray | None = None,
        *,
        mask: xr.DataArray | None = None,
        error: float | xr.DataArray | None = None,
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
        error : float or DataArray, optional
            The standard deviation of the errors in `observed`, as in `predict`.
        quantiles : list of float, optional
            Probabilities between 0 and 1, such as ``[0.05, 0.95]`` for a 90% interval.

        Returns
        -------
        Dataset
            ``mean``, and ``std``: the standard deviation of a new observation about it. With
            `quantiles`, also ``quantiles`` over the dimension ``quantile``.
        """
        task = partial(predict.distribution, predict.probabilities(quantiles))
        return parts.apply(self._state, task, target, observed, mask, error, observed=1)

    def sample(
        self,
        target: xr.Dataset | xr.DataArray,
        observed: xr.Dataset | xr.DataArray | None = None,
        n: int = 100,
        seed: int = 0,
        *,
        mask: xr.DataArray | None = None,
        error: float | xr.DataArray | None = None,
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
        error : float or DataArray, optional
            The standard deviation of the errors in `observed`, as in `predict`.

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
            own, given, used, unsure = part.data
            labelling.require_free("draw", own)
            return predict.sample(
                part.state, own, given, used, unsure, int(n), (int(seed), part.number)
            )

        return parts.apply(self._state, draws, target, observed, mask, error, observed=1)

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
        return parts.apply(
            self._state, lambda part: predict.fill(part.state, *part.data), data, observed=0
        )

    def leave_one_out(self, data: xr.Dataset | xr.DataArray) -> xr.Dataset:
        """Each observed value as all the others predict it, to find wrong readings.

        Parameters
        ----------
        data : Dataset or DataArray
            The response, NaN in its gaps, and any space-time covariates by name.

        Returns
        -------
        Dataset
            ``mean`` and ``std`` of each value, given the other sites and the same site's other
            steps, and ``z``: its departure in standard deviations. Under a `distribution` or
            `bounds`, ``z`` is that of the Gaussian field. Gaps are NaN. Lazy if `data` is.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> sst = sx.sample_ersst().sst.sel(time="1997", lat=slice(-20, 20), lon=slice(180, 260))
        >>> sst = sst.copy(deep=True)
        >>> sst[6, 3, 4] += 2
        >>> z = sst.scieof.fit(center="site").leave_one_out(sst)["z"]
        >>> bool(z[6, 3, 4] == z.max())
        True
        """

        def left_out(part: parts.Part) -> xr.Dataset:
            return predict.leave_one_out(part.state, *part.data)

        return parts.apply(self._state, left_out, data, observed=0)

    @property
    def attribution(self) -> xr.Dataset:
        """What each covariate of R and H explains of each mode, and whether that could be chance.

        The loadings or scores are regressed on the covariates alone, without the basis. ``effect``
        is the slope. The ``share`` values add up to the R-squared, in space and in time
        separately. ``chance`` is the share that 1 in 20 unrelated covariates of the same
        smoothness would reach, and ``p_value`` tests each covariate net of the others.

        The last two are NaN, with a warning, where the record is too short for a test. They are
        also NaN where a basis of None confines the modes to the covariates. The table is worked
        out when it is asked for, and is the same each time.

        Returns
        -------
        Dataset
            ``effect``, ``share``, ``p_value`` and ``chance``, over ``mode`` and ``covariate``.
        """
        return attribution.attribution(self._state)

    def attribute(
        self,
        covariates: xr.DataArray | Sequence[xr.DataArray | str] | Mapping[str, xr.DataArray],
        lag: int | Sequence[int] = 0,
    ) -> xr.Dataset:
        """`attribution` for any series and maps, without a refit.

        Give raw series: each is averaged over the model's season, and loses its own fit on
        whatever ``remove`` took out of the response.

        Parameters
        ----------
        covariates : DataArray, list of them, or mapping of name to DataArray
            Series over some or all of the fitted times, and maps that cover the fitted sites. A
            bare name is one of the model's coordinates, such as "lat". Text becomes indicators.
            Each is tested net of the others given here; the fit's own covariates play no part.
        lag : int or list of int
            How many steps the series come before the scores. A list adds the dimension ``lag``.

        Returns
        -------
        Dataset
            ``effect``, ``share``, ``p_value`` and ``chance``, over ``mode`` and ``covariate``.

        Warns
        -----
        SCIEOFWarning
            If covariates are nearly collinear, if missing values leave out some times or sites,
            or if too few remain for a test.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> ds = sx.sample_ersst()
        >>> model = ds.scieof.eof("sst", n_modes=2, weights="area", remove=["seasonal", "trend"])
        >>> model.attribute(ds.nino34).p_value.sel(mode=1).item() < 0.01
        True
        """
        return attribution.attribute(self._state, covariates, lag)

    def sensitivity(self, name: str) -> xr.DataArray:
        """The change in the prediction per unit of a fitted covariate, all else fixed.

        Parameters
        ----------
        name : str
            A covariate of the fit, a series that ``remove`` took out, or "trend" for the trend that
            it took out: per decade, and of a curved one its mean over the record.

        Returns
        -------
        DataArray
            Over time for a covariate of R, such as the lapse rate for elevation. Over space for
            one of H or a removed series, and a number for one of F. A categorical covariate adds
            the dimension ``covariate``: each category's difference from the first. A model of
            several fields gives a Dataset, with each on its own grid.

        Raises
        ------
        InputError
            If the fit has no such covariate, or an identity basis keeps it out of predictions.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> ds = sx.sample_sst().isel(longitude=slice(None, None, 32))
        >>> model = ds.scieof.fit("sst", covariates=["soi"], n_modes=3, remove="seasonal")
        >>> model.sensitivity("soi").dims
        ('latitude', 'longitude')
        """
        return parts.by_field(self._state, lambda part: sensitivity.sensitivity(part.state, name))

    def regression_maps(
        self, data: xr.Dataset | xr.DataArray, lag: int | Sequence[int] = 0, level: float = 0.05
    ) -> xr.Dataset:
        """Any field, on any grid, regressed on each score in turn.

        The field first loses its own fit on whatever ``remove`` took out of the response. If
        it has the response's name, it also goes through the model's ``distribution``, so that its
        slopes are in the units of the loadings.

        Parameters
        ----------
        data : DataArray or Dataset
            The field, at some or all of the fitted times. It may have gaps. A raw field is averaged
            over the model's season; means over another season go with the model's that overlaps
            them, or else with the one before. Of a Dataset, the model's own fields are taken, or
            else all that it has.
        lag : int or list of int
            How many of the field's steps it follows the score by. A list adds the dimension
            ``lag``.
        level : float
            The false discovery rate: the expected share of a map's ``significant`` sites that
            are false alarms.

        Returns
        -------
        Dataset
            ``slope`` in the field's units per unit score, ``correlation``, a two-sided ``p_value``
            that allows for persistence, and ``significant``. Each is over ``mode`` and the
            field's other dimensions, and is lazy if `data` is. With several fields, each has its
            name as a prefix, as in ``u_slope``.

        Raises
        ------
        InputError
            If the field has fewer than 3 of the fitted times.

        Warns
        -----
        SCIEOFWarning
            If it has too few for a test, which makes ``p_value`` NaN, or if some of its times lie
            between the fitted ones.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> sst = sx.sample_sst().sst
        >>> model = sst.scieof.eof(n_modes=2)
        >>> bool(abs(model.regression_maps(sst).slope - model.loadings).max() < 1e-6)
        True
        """
        return regression_maps.regression_maps(self._state, data, lag, level)

    def uncertainty(
        self, data: xr.Dataset | xr.DataArray, level: float = 0.95, seed: int = 0
    ) -> xr.Dataset:
        """How much b, the shares of variance and the patterns would differ in another such record.

        The modes are refitted to blocks of time, at the same rank, and matched to the model's own.

        Parameters
        ----------
        data : Dataset or DataArray
            The response and the space-time covariates that the model was fitted to.
        level : float
            The probability that an interval covers the true value.
        seed : int
            Chooses the random halves of the record behind ``loadings_std`` and ``stability``.

        Returns
        -------
        Dataset
            ``coefficients_low``, ``coefficients_high``, ``explained_variance_ratio_low``,
            ``explained_variance_ratio_high``, ``loadings_std``, and ``stability``: each pattern's
            median congruence with itself under resampling, from 0 to 1. With several fields, each
            has its own ``<name>_loadings_std``.

        Raises
        ------
        InputError
            If the data are clearly not those of the fit.

        Warns
        -----
        SCIEOFWarning
            If the record is too short to resample. The results are then NaN.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> sst = sx.sample_ersst().sst
        >>> model = sst.scieof.eof(n_modes=2, weights="area", remove=["seasonal", "trend"])
        >>> model.uncertainty(sst).stability.sel(mode=1).item() > 0.95
        True
        """
        return uncertainty.uncertainty(self._state, data, level, seed)

    def correlation_maps(self, data: xr.Dataset | xr.DataArray) -> xr.DataArray:
        """Each score's correlation with the response at each site, over the fitted times.

        This is the ``correlation`` of `regression_maps`, computed and without masked sites. A
        DataArray may be another variable, on other sites. An ensemble's members are pooled.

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
            lambda part: regression_maps.correlation_maps(part.state, *part.data),
            data,
        )

    def pattern_correlation(self, other: "Model") -> xr.DataArray:
        """The correlation in space of each loading with each of another model's.

        It is centred, and has this model's weights. The other's loadings are interpolated to this
        model's sites if they lie on another grid. Several fields are paired by name, and pooled.

        Parameters
        ----------
        other : Model
            Such as the modes of a model run, where these are of observations.

        Returns
        -------
        DataArray
            Over ``mode`` and ``other_mode``. A mode's sign is arbitrary, and so is a correlation's.

        Raises
        ------
        InputError
            If the two share fewer than 3 sites.

        Warns
        -----
        SCIEOFWarning
            If the other model lacks some of this one's sites, which are then left out.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> sst = sx.sample_ersst().sst
        >>> early = sst[:300].scieof.eof(n_modes=2, remove="seasonal")
        >>> late = sst[300:].scieof.eof(n_modes=2, remove="seasonal")
        >>> bool(abs(early.pattern_correlation(late)[0, 0]) > 0.8)
        True
        """
        if not isinstance(other, Model):
            raise InputError(
                f"other is {shown(other)}. Give a model, as eof() or fit() returns it."
            )
        return patterns.pattern_correlation(self._state, other._state)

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

    def hilbert(self, n_modes: int = 3) -> Oscillations:
        """Hilbert EOFs: complex modes, each a travelling or standing wave of any bandwidth.

        Missing steps are bridged, and the record's ends continued, by an autoregression. Members
        and seasons are transformed apart.

        Parameters
        ----------
        n_modes : int
            How many to find. They see only this model's modes, so keep most of the variance.

        Returns
        -------
        Oscillations
            With complex loadings and scores.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> sst = sx.sample_ersst().sst.sel(lat=slice(-20, 20), lon=slice(120, 290))
        >>> model = sst.scieof.eof(n_modes=0.95, remove=["seasonal", "trend"])
        >>> bool(36 < model.hilbert().period.sel(mode=1) < 72)
        True
        """
        return oscillations.hilbert_eofs(self._state, n_modes)

    def extended(self, window: int, n_modes: int = 4) -> Oscillations:
        """Extended EOFs, or multichannel SSA: the EOFs of windows of consecutive maps.

        A wave is a pair of modes. No window crosses the end of a member or of a season, and missing
        steps within one are bridged by an autoregression.

        Parameters
        ----------
        window : int
            The number of maps in a window. Take about one period of the slowest wave that you seek.
        n_modes : int
            How many to find. They see only this model's modes, so keep most of the variance.

        Returns
        -------
        Oscillations
            Its loadings have the dimension ``lag``, from 0 to ``window - 1``.
        """
        return oscillations.extended_eofs(self._state, window, n_modes)

    def pop(self, n_modes: int = 3, rank: Literal["auto"] | int = "auto") -> Oscillations:
        """Principal oscillation patterns: the damped waves of a linear step from map to map.

        The step is fitted to the pairs of maps that are truly one step apart.

        Parameters
        ----------
        n_modes : int
            The most to return, by the variance that they explain. A conjugate pair counts once.
        rank : "auto" or int
            How many of this model's leading modes to use. With "auto", held-out blocks choose.

        Returns
        -------
        Oscillations
            With complex loadings and scores, and a ``damping_time``.
        """
        return oscillations.pops(self._state, n_modes, rank)

    def flip(self, modes: int | Iterable[int] | xr.DataArray) -> "Model":
        """A model with the signs of some modes reversed; its predictions are the same.

        Loadings and scores change sign together, and so does every result that follows them.

        Parameters
        ----------
        modes : int or list of int
            The modes to reverse, counted from 1 as in the ``mode`` coordinate.

        Returns
        -------
        Model
            A new model; this one stays as it is.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> model = sx.sample_sst().scieof.eof("sst", n_modes=2)
        >>> (model.flip(1).scores / model.scores).mean("time").values
        array([-1.,  1.])
        """
        return Model(signs.flipped(self._state, modes))

    def orient(self, reference: xr.DataArray | xr.Dataset | None = None) -> "Model":
        """A model whose modes each correlate positively with a series or a map.

        Parameters
        ----------
        reference : DataArray or Dataset, optional
            A series is compared with the scores, and a map with the loadings under the fit's
            weights, at the labels that both have. With a ``mode`` dimension, as in another
            model's loadings, each mode follows its own counterpart. In a model of several fields,
            a map's name says which field it is for, and a Dataset may hold one for each. Without
            a reference, a mode whose scores never change sign, such as the mean climate, gets
            positive scores.

        Returns
        -------
        Model
            A new model with the same predictions; this one stays as it is.

        Raises
        ------
        InputError
            If the reference is constant, or shares fewer than three times or sites with the model.

        Examples
        --------
        >>> from typing import Literal

        import xarray as xr
        >>> import xarray as xr
        >>> import scieof_xr as sx
        >>> ds = sx.sample_ersst()
        >>> model = ds.scieof.eof("sst", 2, "area", remove=["seasonal", "trend"]).orient(ds.nino34)
        >>> round(float(xr.corr(model.scores.sel(mode=1), ds.nino34)), 2)
        0.94
        """
        return Model(signs.oriented(self._state, reference))

    def forecaster(
        self,
        data: xr.Dataset | xr.DataArray,
        lead: int = 12,
        drivers: Iterable[str | xr.DataArray] | Mapping[str, str | xr.DataArray] | None = None,
    ) -> Forecaster:
        """Learn how the field moves on, and how well that can be forecast.

        The forecast blends autoregressions of the scores, which may vary with the season or the
        hour, with each site's regression on its own and its neighbours' past. Held-out blocks,
        for which everything is fitted again, choose the blend and give the error bars.

        Parameters
        ----------
        data : Dataset or DataArray
            The raw record that the model was fitted to. A lazy one is streamed.
        lead : int
            The longest lead, in steps.
        drivers : list of str or DataArray, or a mapping of name to DataArray, optional
            Series that are forecast with the scores, such as an index. The default is the model's
            temporal covariates, and ``[]`` is none.

        Returns
        -------
        Forecaster
            With ``predict``, ``predict_distribution``, ``sample`` and ``skill``.

        Raises
        ------
        InputError
            If the record is too short for the lead, its steps are uneven, or a driver ends early.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> sst = sx.sample_ersst().sst.sel(lat=slice(-10, 10), lon=slice(160, 280))
        >>> model = sst.scieof.eof(n_modes=8, remove="seasonal")
        >>> model.forecaster(sst, lead=6).predict(sst).dims
        ('lead', 'lat', 'lon')
        """
        return forecaster_of(self._state, data, lead, drivers)

    def summary(self) -> str:
        """What went into the fit, what was chosen and why, what was dropped, and any doubts.

        Returns
        -------
        str
            The text that is also the model's repr.
        """
        return summary.as_text(summary.title_of(self._state), summary.lines_of(self._state))

    def to_dataset(self) -> xr.Dataset:
        """The labelled results as one CF Dataset, which CDO and ncview open once it is written.

        The grid mapping and the bounds of cells and steps come along. Unlike the file of `save`,
        it cannot be turned back into a model.

        Returns
        -------
        Dataset
            ``loadings``, ``scores`` (time first), ``mean``, ``explained_variance_ratio``,
            ``north_error`` and ``singular_values``. Covariates add ``coefficients`` and the
            variables of `attribution`, as ``attribution_effect`` and so on. Several fields give
            ``loadings_<field>`` and ``mean_<field>``.

        Notes
        -----
        CF wants an axis to be numeric and in order. Times and positions that are out of order are
        therefore sorted. Other such labels, like the names of stations, keep their order and move
        to the coordinate ``<dimension>_label``.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> results = sx.sample_sst().scieof.eof("sst", n_modes=2).to_dataset()
        >>> results.scores.dims
        ('time', 'mode')
        """
        return export.to_dataset(self, self._state)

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
        return summary.as_html(summary.title_of(self._state), summary.lines_of(self._state))


def residual_std(model: Model) -> float:
    """The scatter of the training data about the modes, as the summary reports it."""
    return float(model._state.residuals.noise**0.5)
