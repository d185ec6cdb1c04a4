"""The methods of `Model` that say which drivers and patterns are real."""

from collections.abc import Mapping, Sequence

import xarray as xr

from scieof_xr._results import attribution, regression_maps, sensitivity, uncertainty
from scieof_xr._results.prediction import as_gaussian
from scieof_xr._state import State


class Inference:
    """Attribution, sensitivity, regression maps and sampling error."""

    _state: State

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
    ) -> xr.Dataset:
        """`attribution` for any series and maps, without a refit.

        Parameters
        ----------
        covariates : DataArray, list of them, or mapping of name to DataArray
            Series that cover the fitted times, and maps that cover the fitted sites. A bare name
            is one of the model's coordinates, such as "lat". Text becomes indicators. Each is
            tested net of the others given here; the fit's own covariates play no part.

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
        return attribution.attribute(self._state, covariates)

    def sensitivity(self, name: str) -> xr.DataArray:
        """The change in the prediction per unit of a fitted covariate, all else fixed.

        Parameters
        ----------
        name : str
            A covariate of the fit, or a series that ``remove`` took out.

        Returns
        -------
        DataArray
            Over time for a covariate of R, such as the lapse rate for elevation. Over space for
            one of H or a removed series, and a number for one of F. A categorical covariate adds
            the dimension ``covariate``: each category's difference from the first.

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
        return sensitivity.sensitivity(self._state, name)

    def regression_maps(
        self, data: xr.Dataset | xr.DataArray, lag: int | Sequence[int] = 0, level: float = 0.05
    ) -> xr.Dataset:
        """Any field, on any grid, regressed on each score in turn.

        The field first loses its own fit on whatever ``remove`` took out of the response.

        Parameters
        ----------
        data : DataArray or Dataset
            The field, at some or all of the fitted times. It may have gaps. Of a Dataset, the
            response is taken, or else the only field.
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
            field's other dimensions, and is lazy if `data` is.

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
        return uncertainty.uncertainty(self._state, as_gaussian(self._state, data), level, seed)
