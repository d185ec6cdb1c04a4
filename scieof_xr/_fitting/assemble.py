"""From solved modes to the state of a model."""

from dataclasses import replace

import numpy as np
import xarray as xr

from scieof_xr._core.smoothing import reorthogonalise
from scieof_xr._core.threads import one_blas_thread
from scieof_xr._errors import warn
from scieof_xr._fitting import report
from scieof_xr._fitting.completion import final_laws
from scieof_xr._fitting.estimate import Estimate
from scieof_xr._fitting.inputs import Problem
from scieof_xr._fitting.joined import common_scale
from scieof_xr._fitting.sampling import site_order
from scieof_xr._labels.cell_bounds import cell_bounds
from scieof_xr._prepare.layout import Layout
from scieof_xr._prepare.preparation import Preparation, SiteTable
from scieof_xr._prepare.seasons import Season
from scieof_xr._state import FittedField, Loadings, Scores, State
from scieof_xr._types import Array


def assemble(
    found: Estimate, data: xr.Dataset, season: Season | None, lines: list[tuple[str, str]]
) -> State:
    """Measure what the modes leave, and give each field its share of both.

    The summary starts with these `lines`.
    """
    problem = found.problem
    with one_blas_thread():
        loadings, scores = _sides(found)
        residuals, doubts = found.residuals(loadings.values, scores.values), report.doubts(found)
        climate, own_climate = _climates(found)
        if problem.options.center != "site" and (constant := _constant(problem)).size:
            climate = replace(climate, values=climate.values.copy())
            climate.values[constant, 0] = problem.site_means[constant]
        laws = final_laws(problem, found.modes.moments)
    fields: list[FittedField] = []
    w = problem.weights
    scales = problem.field_weights or (1.0,)
    for (inputs, rows, cells), scale in zip(problem.by_field, scales, strict=True):
        layout = Layout(
            dims=inputs.dims,
            space=inputs.space,
            cells=cells,
            masked=~inputs.mask,
            time=inputs.time,
            steps=problem.steps,
            bounds=cell_bounds(data, [inputs.space.frame], inputs.time),
        )
        preparation = Preparation(
            response=inputs.variable,
            long_name=inputs.long_name,
            season=season,
            layout=layout,
            link=problem.options.link,
            center=problem.options.center,
            terms=problem.terms,
            climate=replace(climate, values=climate.values[rows]),
            own_climate=own_climate,
            weights=w[rows] / scale,
            variance=None if problem.variance is None else problem.variance[rows],
            scale=scale,
            standard_name=str(inputs.response.attrs.get("standard_name", "")),
            law=laws[len(fields)],
        )
        own = replace(loadings, values=loadings.values[rows], R=loadings.R[rows])
        noise = residuals.noise * _noise_ratio(problem, loadings, rows)
        fields.append(FittedField(preparation, own, replace(residuals, noise=noise)))
    for doubt in doubts:
        warn(doubt)
    return State(
        fields=tuple(fields),
        scores=scores,
        regressors=problem.inputs.fields,
        b=found.modes.b,
        total=found.modes.total * float(w[w > 0].mean()),
        rotation=np.eye(scores.values.shape[1]),
        rotated=None,
        report=(*lines, *report.report(found, residuals, doubts)),
        listed=problem.responses.several,
    )


def _noise_ratio(problem: Problem, loadings: Loadings, rows: slice) -> float:
    """What the modes leave at a mean site of one field, over the same for all the fields."""
    count, w = len(problem.responses.each), problem.weights
    if count < 2:
        return 1.0
    explained: Array = w * np.sum(loadings.values**2, axis=1)
    # Each field's weighted variance is 1.
    own, whole = max(1 - explained[rows].sum(), 1e-14), max(count - explained.sum(), count * 1e-14)
    return float(own / w[rows].sum() / (whole / w.sum()))


def _sides(found: Estimate) -> tuple[Loadings, Scores]:
    """The loadings and scores as a model keeps them: orthogonal, signed, and scaled."""
    problem = found.problem
    T = problem.steps.size
    sets = found.in_space.space.design.functions if found.in_space else ()
    space, time = found.loadings, found.scores
    U, V = space.values, time.values
    A = B = np.eye(U.shape[1])
    if found.smoothed:
        A, B = reorthogonalise(U, V, problem.source.weights)
        U = U @ A
    U = np.array(U, order="F")  # a mode at a time, as results have it
    signs = _signs(problem, U)
    U *= signs / np.sqrt(T)
    U[_constant(problem)] = 0
    A, B = A * signs / np.sqrt(T), B * signs * np.sqrt(T)
    loadings = Loadings(
        covariates=problem.spatial,
        R=problem.R,
        values=U,
        expansion=space.expansion(A),
        basis_sizes=tuple(functions.weights.shape[1] for functions in sets),
        smoothed=found.smoothed,
        omitted=None if space.omitted is None else space.omitted @ A**2,
    )
    scores = Scores(
        problem.temporal,
        problem.H,
        V @ B,
        time.expansion(B),
        time.series,
        B,
        None if time.omitted is None else time.omitted @ B**2,
    )
    return loadings, scores


def _constant(problem: Problem) -> Array:
    """The sites that `standardize` gave no weight as they never change, and so no basis reaches."""
    return (
        np.flatnonzero(problem.variance == 0) if problem.variance is not None else np.empty(0, int)
    )


def _signs(problem: Problem, loadings: Array) -> Array:
    """Make each mode's largest loading positive; between equals, the sites' positions decide."""
    if problem.responses.several:  # so that the fields' units do not decide
        loadings = loadings * common_scale(problem)[:, None]
    high, low = np.array([(column.max(), column.min()) for column in loadings.T]).T
    signs = np.where(high >= -low, 1.0, -1.0)
    for mode in np.flatnonzero(np.abs(high + low) < 1e-9 * high):
        tied = np.flatnonzero(np.abs(loadings[:, mode]) > (1 - 2e-9) * high[mode])
        signs[mode] = np.sign(loadings[site_order(problem, tied)[0], mode])
    return signs


def _climates(found: Estimate) -> tuple[SiteTable, SiteTable | None]:
    """The mean and the terms of the response less b F; with F, also of the response alone."""
    centred, b = found.modes.moments.centred, found.modes.b
    maps = centred.origin[:, None]
    if centred.removed is not None:
        maps = np.concatenate([maps, centred.removed.coefficients], axis=1)
    own = _table(found, maps[:, :, 0]) if b.size else None
    return _table(found, maps @ np.append(1.0, -b)), own


def _table(found: Estimate, maps: Array) -> SiteTable:
    return SiteTable(maps, found.in_space.expansion_of(maps) if found.in_space else None)
