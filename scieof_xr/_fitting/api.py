"""`fit` and `eof`: from labelled data to a model."""

import contextlib
from collections.abc import Mapping, Sequence
from types import EllipsisType
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from scieof_xr._bases.terms import Identity
from scieof_xr._chunks.run import Progress
from scieof_xr._core.threads import one_blas_thread
from scieof_xr._errors import InputError, warn
from scieof_xr._fitting import report
from scieof_xr._fitting.calibrate import calibrate
from scieof_xr._fitting.estimate import Estimate, estimate
from scieof_xr._fitting.extend import extend
from scieof_xr._fitting.inputs import (
    IncompleteError,
    Inputs,
    presumed,
    read,
    surveyed,
    with_response,
)
from scieof_xr._fitting.options import AtMost, BasisChoice, Options, checked_names
from scieof_xr._labels.values import check_fields
from scieof_xr._model.model import Model
from scieof_xr._state import State

Covariates: TypeAlias = (
    Sequence[str | xr.DataArray] | Mapping[str, xr.DataArray] | EllipsisType | None
)
Weights: TypeAlias = xr.DataArray | Literal["area"] | None
Rank: TypeAlias = int | Literal["auto", "ratio"]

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
    weights: Weights = None,
    mask: xr.DataArray | None = None,
    solver: Literal["exact", "paper"] = "exact",
    time: str | None = None,
    space: Sequence[str] | None = None,
    progress: Progress = "auto",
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
    n_modes : int, "auto" or "ratio"
        "auto" validates on held-out sites; "ratio" takes the largest ratio of successive singular
        values. Both look at up to 64 modes.
    spatial_basis : basis, "auto" or None
        `MRTS`, `RBF`, `Polynomial`, sums of them, `Identity`, or None for the covariates alone.
    temporal_basis : basis, "auto" or None
        `BSpline`, `Harmonics`, `Polynomial`, sums of them, `Identity`, or None.
    smoothing : "auto" or None
        "auto" chooses a roughness penalty for each mode; None is plain least squares.
    center : "grand", "site" or None
        Remove one mean, each site's time mean, or nothing, from the response and from F.
    weights : DataArray or "area", optional
        Site weights w >= 0. The fit minimises the sum of w times the squared error.
    mask : DataArray of bool, optional
        The sites to use.
    solver : "exact" or "paper"
        "exact" minimises the paper's objective; "paper" runs its steps literally, unsmoothed.
    time : str, optional
        The time dimension. By default it is inferred from CF attributes, then common names.
    space : sequence of str, optional
        The spatial coordinates, such as ``("x", "y")``. By default lat/lon wins over x/y.
    progress : bool or "auto"
        "auto" shows a bar on long work in a terminal or notebook.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the input cannot be used, or the fit could not be held in memory.
    """
    options = Options(n_modes, spatial_basis, temporal_basis, smoothing, center, solver, progress)
    axes = checked_names(time, space)
    data, name = with_response(data, var)
    inputs = read(data, name, covariates, weights, mask, axes, options.needs_positions)
    return _model(_estimate(inputs, options))


def eof(
    data: xr.Dataset | xr.DataArray,
    var: str | None = None,
    n_modes: Rank = _TEN,
    weights: Weights = None,
    mask: xr.DataArray | None = None,
    *,
    time: str | None = None,
    progress: Progress = "auto",
) -> Model:
    """Classical EOF analysis: `fit` with identity bases, about each site's time mean.

    It needs no spatial coordinates, and treats every dimension but time as space.

    Parameters
    ----------
    data : Dataset or DataArray
        In memory, in files or in dask. Scattered NaNs are gaps.
    var : str, optional
        The response. It may be left out where there is one candidate.
    n_modes : int, "auto" or "ratio"
        The default gives fewer than 10 where the data allow no more.
    weights : DataArray or "area", optional
        Site weights on the squared error: cos(latitude), not its square root.
    mask : DataArray of bool, optional
        The sites to use.
    time : str, optional
        The time dimension, if it cannot be inferred.
    progress : bool or "auto"
        "auto" shows a bar on long work in a terminal or notebook.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the input cannot be used, or the fit could not be held in memory.
    """
    return fit(
        data,
        var,
        n_modes=n_modes,
        spatial_basis=Identity(),
        temporal_basis=Identity(),
        smoothing=None,
        center="site",
        weights=weights,
        mask=mask,
        time=time,
        progress=progress,
    )


def _estimate(inputs: Inputs, options: Options) -> Estimate:
    """Presume that the first steps show where the data are; a survey would cost another pass."""
    with contextlib.suppress(IncompleteError):
        return estimate(presumed(inputs, options))
    try:
        return estimate(surveyed(inputs, options))
    except IncompleteError:
        raise InputError(
            f"The sums of squares of {' and '.join(inputs.names)} overflow. Rescale the values, "
            "or mask a huge fill value."
        ) from None


def _model(found: Estimate) -> Model:
    problem = found.decomposer.problem
    with one_blas_thread():
        loadings, scores, freedom = extend(found)
        residuals, doubts = calibrate(found, loadings, scores), report.doubts(found)
    state = State(
        response=problem.inputs.variable,
        long_name=problem.inputs.long_name,
        dims=problem.inputs.dims,
        loadings=loadings,
        scores=scores,
        fields=problem.inputs.fields,
        b=found.modes.solution.b,
        center=problem.options.center,
        total=found.total * float(loadings.weights[loadings.weights > 0].mean()),
        residuals=residuals,
        rotation=np.eye(scores.values.shape[1]),
        rotated="",
        report=report.report(found, freedom, residuals, doubts),
    )
    check_fields(problem.inputs.names, found.modes.projection.ends)
    for doubt in doubts:
        warn(doubt)
    return Model(state)
