"""From solved modes to the state of a model."""

from dataclasses import replace

import numpy as np
import xarray as xr

from scieof_xr._core.threads import one_blas_thread
from scieof_xr._errors import warn
from scieof_xr._fitting import report
from scieof_xr._fitting.estimate import Estimate
from scieof_xr._fitting.extend import extend
from scieof_xr._fitting.fixed import climates
from scieof_xr._fitting.inputs import Problem
from scieof_xr._labels.cell_bounds import cell_bounds
from scieof_xr._prepare.layout import Layout
from scieof_xr._prepare.preparation import Preparation
from scieof_xr._prepare.seasons import Season
from scieof_xr._state import FittedField, Loadings, State
from scieof_xr._types import Array


def assemble(
    found: Estimate, data: xr.Dataset, season: Season | None, lines: list[tuple[str, str]]
) -> State:
    """Smooth the modes, measure what they leave, and give each field its share of both.

    The summary starts with these `lines`.
    """
    problem = found.problem
    with one_blas_thread():
        loadings, scores = extend(found)
        residuals, doubts = found.residuals(loadings.values, scores.values), report.doubts(found)
        climate, own_climate = climates(found)
    fields, start, w = [], 0, problem.weights
    scales = problem.field_weights or (1.0,)
    for inputs, scale in zip(problem.inputs.joined or [problem.inputs], scales, strict=True):
        rows = slice(*np.searchsorted(problem.cells, [start, start + inputs.space.frame.size]))
        layout = Layout(
            dims=inputs.dims,
            space=inputs.space,
            cells=problem.cells[rows] - start,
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
        )
        own = replace(loadings, values=loadings.values[rows], R=loadings.R[rows])
        noise = residuals.noise * _noise_ratio(problem, loadings, rows)
        fields.append(FittedField(preparation, own, replace(residuals, noise=noise)))
        start += inputs.space.frame.size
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
    )


def _noise_ratio(problem: Problem, loadings: Loadings, rows: slice) -> float:
    """What the modes leave at a mean site of one field, over the same for all the fields."""
    count, w = len(problem.inputs.joined), problem.weights
    if count < 2:
        return 1.0
    explained: Array = w * np.sum(loadings.values**2, axis=1)
    # Each field's weighted variance is 1.
    own, whole = max(1 - explained[rows].sum(), 1e-14), max(count - explained.sum(), count * 1e-14)
    return float(own / w[rows].sum() / (whole / w.sum()))
