"""`fit` and `eof`: from labelled data to a model."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import EllipsisType
from typing import Literal, TypeAlias

import xarray as xr

from scieof_xr._bases.terms import Basis, Identity
from scieof_xr._blocks.prepared import IncompleteError
from scieof_xr._blocks.run import Progress
from scieof_xr._errors import InputError, require_choice
from scieof_xr._fitting.assemble import assemble
from scieof_xr._fitting.distribution import choose_link, linked
from scieof_xr._fitting.estimate import Estimate, estimate_eof, estimate_scieof
from scieof_xr._fitting.inputs import (
    Inputs,
    Problem,
    Responses,
    in_seasons,
    read,
    with_dates,
    with_response,
)
from scieof_xr._fitting.joined import checked_fields, for_field, join
from scieof_xr._fitting.options import AtMost, BasisChoice, Options, checked_names
from scieof_xr._fitting.standardize import prepared
from scieof_xr._fitting.survey import presumed, surveyed
from scieof_xr._prepare.removal import listed_terms
from scieof_xr._prepare.seasons import SeasonName, parse_season
from scieof_xr._results.model import Model

Covariates: TypeAlias = (
    Sequence[str | xr.DataArray] | Mapping[str, xr.DataArray] | EllipsisType | None
)
Weights: TypeAlias = xr.DataArray | Literal["area"] | None
Remove: TypeAlias = str | Basis | xr.DataArray | Sequence[str | Basis | xr.DataArray] | None
Rank: TypeAlias = int | float | Literal["auto", "ratio", "significant"]

_TEN = AtMost(10)


def fit(
    data: xr.Dataset | xr.DataArray,
    var: str | None = None,
    *,
    covariates: Covariates = None,
    n_modes: Rank = "auto",
    spatial_basis: BasisChoice = "auto",
    temporal_basis: BasisChoice = "auto",
    smoothing: Literal["auto"] | None = "auto",
    center: Literal["grand", "site"] | None = "grand",
    remove: Remove = None,
    standardize: bool = False,
    members: str | None = None,
    weights: Weights = None,
    mask: xr.DataArray | None = None,
    solver: Literal["exact", "paper"] = "exact",
    distribution: Literal["normal", "lognormal", "nonnegative"] = "normal",
    time: str | None = None,
    space: Sequence[str] | None = None,
    progress: Progress = "auto",
    season: SeasonName = None,
    bounds: tuple[float | None, float | None] | None = None,
) -> Model:
    """Fit covariate-informed EOFs: mean + loadings x scores + space-time covariates.

    Parameters
    ----------
    data : Dataset or DataArray
        In memory, in files or in dask. Scattered NaNs are gaps.
    var : str, optional
        The response. It may be left out where there is one candidate.
    covariates : list, mapping or ``...``, optional
        Names and named DataArrays, a mapping of name to DataArray, or ``...`` for every other
        numeric field. One over space shapes the loadings (R), one over time the scores (H), and
        one over both gets a coefficient (F). Text becomes indicators.
    n_modes : int, float, "auto", "ratio" or "significant"
        A fraction such as 0.95 gives the fewest modes that explain that share of the variance.
        "auto" validates on held-out sites; "ratio" takes the largest ratio of successive singular
        values; "significant" keeps those that stand above noise with the data's own persistence in
        time, and raises `InputError` if none does; noise that is merely smooth in space can pass
        that test. Each of the three looks at up to 64 modes.
    spatial_basis : basis, "auto" or None
        `MRTS`, `RBF`, `Polynomial`, sums of them, `Identity`, or None for the covariates alone.
    temporal_basis : basis, "auto" or None
        `BSpline`, `Harmonics`, `Polynomial`, sums of them, `Identity`, or None.
    smoothing : "auto" or None
        "auto" chooses a roughness penalty for each mode; None is plain least squares.
    center : "grand", "site" or None
        Remove one mean, each site's time mean, or nothing, from the response and from F.
    remove : str, basis, DataArray or a list of them, optional
        What to take out at each site before the modes are found: "seasonal", "diurnal", "trend",
        temporal bases, and series by name or as named DataArrays. They are fitted jointly with a
        constant, by least squares. "seasonal" is each calendar month's mean on monthly data, and
        three annual harmonics on finer data. "diurnal" is the mean at each time of day.
        The same is removed from each F, and `center` becomes "site".
    standardize : bool
        Weigh each site by 1 over the variance of its anomalies, for correlation EOFs. Loadings
        keep the field's units, and constant sites weigh 0.
    members : str, optional
        The name of an ensemble dimension. Members are pooled as further samples about one mean.
        They share the loadings, and scores and predictions gain that dimension.
    weights : DataArray or "area", optional
        Site weights w >= 0. The fit minimises the sum of w times the squared error.
    mask : DataArray of bool, optional
        The sites to use.
    solver : "exact" or "paper"
        "exact" minimises the paper's objective; "paper" runs its steps literally, unsmoothed.
    distribution : "normal", "lognormal" or "nonnegative"
        "lognormal" is for positive fields. "nonnegative" is for skewed ones that may be zero, such
        as rain: a Gaussian field, censored at zero and raised to a power that the data choose. The
        modes describe the Gaussian field, while predictions and draws are in the field's units.
    time : str, optional
        The time dimension. By default it is inferred from CF attributes, then common names.
    space : sequence of str, optional
        The spatial coordinates, such as ``("x", "y")``. By default lat/lon wins over x/y.
    progress : bool or "auto"
        "auto" shows a bar on long work in a terminal or notebook.
    season : str or list of int, optional
        "DJF", "NDJFM", "annual" or a list of months: the model is of one mean for each year, dated
        at the season's middle. Every method averages the raw data that it is given likewise.
    bounds : (float or None, float or None), optional
        The least and the most that the field can be, as for fractions, humidity or sea ice. A value
        at a bound is censored, and predictions and draws stay inside. It needs "normal".

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the input cannot be used, or the fit could not be held in memory.

    Examples
    --------
    >>> import scieof_xr as sx
    >>> ds = sx.sample_ersst().sel(lat=slice(-10, 10), lon=slice(160, 260))
    >>> model = ds.scieof.fit("sst", covariates=["nino34"], n_modes=3, remove="seasonal")
    >>> model.attribution.share.sel(covariate="nino34", mode=1).item() > 0.8
    True
    """
    options = Options(
        n_modes, spatial_basis, temporal_basis, smoothing, center, solver, progress, standardize
    )
    axes, months = checked_names(time, space, members), parse_season(season)
    options = replace(options, center="site") if listed_terms(remove) else options
    require_choice(distribution, "distribution", ("normal", "lognormal", "nonnegative"))
    data, name = with_response(data, var)
    data, axes = with_dates(data, axes, remove, months)
    data, notes = in_seasons(data, name, axes, months)
    terms = listed_terms(remove, months)
    inputs = read(data, name, covariates, weights, mask, axes, options.needs_positions, terms)
    link = choose_link(inputs, distribution, bounds)
    found = _estimate(
        estimate_scieof, Responses((linked(inputs, link),)), replace(options, link=link)
    )
    return Model(assemble(found, data, months, notes))


def eof(
    data: xr.Dataset | xr.DataArray,
    var: str | Sequence[str] | None = None,
    n_modes: Rank = _TEN,
    weights: Weights | Mapping[str, Weights] = None,
    mask: xr.DataArray | Mapping[str, xr.DataArray] | None = None,
    *,
    remove: Remove = None,
    standardize: bool = False,
    members: str | None = None,
    time: str | None = None,
    space: Sequence[str] | None = None,
    progress: Progress = "auto",
    season: SeasonName = None,
) -> Model:
    """Classical EOF analysis, about each site's time mean.

    It needs no spatial coordinates, and treats every dimension but time and members as space.

    Parameters
    ----------
    data : Dataset or DataArray
        In memory, in files or in dask. Scattered NaNs are gaps.
    var : str or list of str, optional
        The response. It may be left out where there is one candidate. Several fields share their
        scores; each keeps its grid and units, and is scaled to the same total weighted variance.
        The model's loadings, mean and fields are then Datasets.
    n_modes : int, float, "auto", "ratio" or "significant"
        The default gives fewer than 10 where the data allow no more. A fraction such as 0.95 gives
        the fewest modes that explain that share of the variance. The rules are those of `fit`.
    weights : DataArray, "area" or mapping, optional
        Site weights on the squared error: cos(latitude), not its square root. For several fields,
        a mapping or Dataset gives each its own.
    mask : DataArray of bool or mapping, optional
        The sites to use; for several fields, also by field.
    remove : str, basis, DataArray or a list of them, optional
        What to take out at each site before the modes are found: "seasonal", "diurnal", "trend",
        temporal bases, and series by name or as named DataArrays. They are fitted jointly with a
        constant, by least squares. "seasonal" is each calendar month's mean on monthly data, and
        three annual harmonics on finer data. "diurnal" is the mean at each time of day.
    standardize : bool
        Weigh each site by 1 over the variance of its anomalies, for correlation EOFs. Loadings
        keep the field's units, and constant sites weigh 0.
    members : str, optional
        The name of an ensemble dimension. Members are pooled as further samples about one mean.
        They share the loadings, and scores and predictions gain that dimension.
    time : str, optional
        The dimension of the samples, if it cannot be inferred. One that is named may have any
        labels: names, seasons, a stacked index, repeats.
    space : sequence of str, optional
        The spatial coordinates, such as ``("x", "y")``. By default lat/lon wins over x/y.
    progress : bool or "auto"
        "auto" shows a bar on long work in a terminal or notebook.
    season : str or list of int, optional
        "DJF", "NDJFM", "annual" or a list of months: the model is of one mean for each year, dated
        at the season's middle. Every method averages the raw data that it is given likewise.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the input cannot be used, or the fit could not be held in memory.

    Examples
    --------
    >>> import scieof_xr as sx
    >>> ds = sx.sample_ersst()
    >>> model = ds.scieof.eof("sst", 2, weights="area", remove=["seasonal", "trend"])
    >>> model.loadings.dims
    ('mode', 'lat', 'lon')
    """
    options = Options(n_modes, Identity(), Identity(), None, "site", "exact", progress, standardize)
    axes = replace(checked_names(time, space, members), any_labels=True)
    terms = listed_terms(remove, months := parse_season(season))
    names = checked_fields(var) if isinstance(data, xr.Dataset) else None
    data, name = with_response(data, var)
    data, axes = with_dates(data, axes, remove, months)
    data, notes = in_seasons(data, names[0] if names else name, axes, months)

    def field(name: object, weights: object, mask: object) -> Inputs:
        return read(data, name, None, weights, mask, axes, False, terms)

    if names is None:
        found = _estimate(estimate_eof, Responses((field(name, weights, mask),)), options)
        return Model(assemble(found, data, months, notes))
    fields = [
        field(n, for_field(weights, n, names, "weights"), for_field(mask, n, names, "mask"))
        for n in names
    ]
    return Model(assemble(_estimate(estimate_eof, join(fields), options), data, months, notes))


def _estimate(
    method: Callable[[Problem], Estimate], responses: Responses, options: Options
) -> Estimate:
    """Presume that the first steps show where the data are; a survey would cost another pass."""
    with contextlib.suppress(IncompleteError):
        if not options.censoring:  # completing the zeros would hide any gaps
            problem = presumed(responses, options)
            try:
                return method(prepared(problem))
            except InputError:
                if not problem.source.field.watched.size:  # else sites may yet start later
                    raise
    try:
        return method(prepared(surveyed(responses, options)))
    except IncompleteError:
        raise InputError(
            f"The sums of squares of {' and '.join(responses.names)} overflow. Rescale the values, "
            "or mask a huge fill value."
        ) from None
