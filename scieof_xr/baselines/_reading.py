"""From labelled data to the arrays that the baselines take."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._chunks.field import Field
from scieof_xr._chunks.run import Progress
from scieof_xr._errors import InputError, warn
from scieof_xr._fitting.inputs import Problem, read, surveyed
from scieof_xr._fitting.options import Options, checked_names
from scieof_xr._labels import covariates as cov
from scieof_xr._labels.align import find_sites
from scieof_xr._labels.covariates import Covariate
from scieof_xr._labels.space import Space, space_like
from scieof_xr._labels.time import Time, time_like
from scieof_xr._labels.values import as_dataset, infinite, time_by_space
from scieof_xr._labels.weights import site_mask
from scieof_xr._memory import require_memory
from scieof_xr._types import Array
from scieof_xr.baselines._sample import Sample

_SUBJECT = "the target"


def survey(
    data: object,
    var: object,
    covariates: object,
    mask: object,
    axes: tuple[object, object],
    progress: Progress,
) -> tuple[xr.Dataset, Problem]:
    """The data as a Dataset, and its sites and times that have values, found chunk by chunk."""
    options = Options("auto", "auto", "auto", "auto", "grand", "exact", progress)
    names = checked_names(*axes)
    if isinstance(data, xr.DataArray):
        if var is not None and (not isinstance(var, str) or data.name not in (None, var)):
            raise InputError(f"The DataArray {data.name!r} is itself the response. Leave var out.")
        var = var or ("field" if data.name is None else str(data.name))
    dataset = as_dataset(data, var, "data")
    problem = surveyed(read(dataset, var, covariates, None, mask, names, True), options)
    for doubt in problem.doubts:
        warn(doubt)
    return dataset, problem


def gather(arrays: Sequence[Any], cells: Array, steps: Array, progress: Progress = False) -> Array:
    """Arrays of shape (time, space...) at ascending cells and steps, as (array, site, time)."""
    if not (arrays and cells.size and steps.size):
        return np.empty((len(arrays), cells.size, steps.size))
    field = Field(arrays, cells, steps, cells[:0], progress).loaded()
    assert field is not None  # no cell is watched
    return np.array([values.T for values in field.arrays], dtype=np.float64)


def load(problem: Problem) -> tuple[Sample, Array]:
    """The training sample and its response, in memory."""
    inputs, cells = problem.inputs, problem.cells
    values = gather(inputs.arrays, cells, problem.steps, problem.options.progress)
    points, on_sphere = inputs.space.points(cells), inputs.space.on_sphere
    return Sample(points, problem.times, problem.R, problem.H, values[1:], on_sphere), values[0]


@dataclass(frozen=True, eq=False)
class Rows:
    """Those of a frame's sites or times that can be predicted: where they are, with covariates."""

    frame: xr.DataArray
    index: Array
    positions: Array
    covariates: Array


@dataclass(frozen=True, eq=False)
class Reader:
    """What a fit remembers of its labels, in order to read targets. It holds no field."""

    response: Covariate
    long_name: str
    dims: tuple[str, ...]
    space: Space
    time: Time
    spatial: tuple[Covariate, ...]
    temporal: tuple[Covariate, ...]
    fields: tuple[Covariate, ...]

    @classmethod
    def of(cls, problem: Problem) -> "Reader":
        """The reader for targets like this training data."""
        inputs, attrs = problem.inputs, problem.inputs.response.attrs
        return cls(
            Covariate(inputs.name, str(attrs.get("units", ""))),
            str(attrs.get("long_name", "")) or inputs.name,
            tuple(map(str, inputs.response.dims)),
            inputs.space,
            inputs.time,
            problem.spatial,
            problem.temporal,
            inputs.fields,
        )

    def dataset(self, target: object) -> xr.Dataset:
        """A target as a Dataset. A DataArray is the covariate of its name, or else the response."""
        name = getattr(target, "name", None)
        known = any(name == c.name for c in (*self.spatial, *self.temporal, *self.fields))
        return as_dataset(target, name if known else self.response.name, "target")

    def sites(self, data: xr.Dataset, axes: tuple[Space, Time | None], mask: object) -> Rows:
        """The target's unmasked sites that have a position and every spatial covariate."""
        space = axes[0]
        cells, used = find_sites(self.space, space), site_mask(mask, *axes)
        new = cells < 0
        if not space.names and (new & used).any():
            raise InputError(
                f"The target has no coordinates like {list(self.space.names)}, and its labels are "
                "not those of the fitted sites. Assign those coordinates to it."
            )
        # Known cells keep the fit's positions, so that a rounded copy changes nothing.
        points = self.space.points(cells)
        points[new] = space.points(new) if space.names else np.nan
        return _rows(data, self.spatial, axes, space.frame, points, used)

    def times(self, data: xr.Dataset, space: Space, time: Time) -> Rows:
        """The target's times that have every temporal covariate."""
        used = np.ones(time.values.size, dtype=bool)
        return _rows(data, self.temporal, (space, time), time.frame, time.values[:, None], used)

    def axes(self, data: xr.Dataset) -> tuple[Space, Time]:
        """The target's sites and times."""
        time = time_like(data, self.time, _SUBJECT)
        space = space_like(data, self.space, time.dim, _SUBJECT)
        if not time.values.size or not space.frame.size:
            raise InputError(
                "The target has no sites or no times. Check the selection that made it."
            )
        return space, time

    def sites_alone(self, data: xr.Dataset) -> Rows:
        """The sites of a target that need not have a time axis."""
        time = time_like(data, self.time, _SUBJECT, False) if self.time.dim in data.dims else None
        space = space_like(data, self.space, time.dim if time else None, _SUBJECT)
        return self.sites(data, (space, time), None)

    def target(self, data: xr.Dataset, mask: object) -> tuple[Sample, Rows, Rows]:
        """The sample to predict, and where its sites and times belong."""
        space, time = self.axes(data)
        sites, times = self.sites(data, (space, time), mask), self.times(data, space, time)
        named = [
            (covariate.name, time_by_space(array, space.frame, time.frame))
            for covariate in self.fields
            for array in cov.as_fields(
                covariate, cov.lookup(data, covariate, space, time, _SUBJECT)
            )
        ]
        per_step = 3 * space.frame.size + (8 + 2 * len(named)) * sites.index.size
        require_memory(
            8.0 * per_step * time.values.size,
            f"A prediction at {space.frame.size:,} sites and {time.values.size:,} times",
            "The baselines work in memory: predict in parts.",
        )
        F = gather([array for _, array in named], sites.index, times.index)
        for (name, _), values in zip(named, F, strict=True):
            if np.isinf(values).any():
                raise infinite(name)
        R, H, on_sphere = sites.covariates, times.covariates, self.space.on_sphere
        return Sample(sites.positions, times.positions[:, 0], R, H, F, on_sphere), sites, times


def _rows(
    data: xr.Dataset,
    covariates: tuple[Covariate, ...],
    axes: tuple[Space, Time | None],
    frame: xr.DataArray,
    positions: Array,
    used: Array,
) -> Rows:
    arrays = {
        c.name: cov.only_over(cov.lookup(data, c, *axes, _SUBJECT), frame, c.name)
        for c in covariates
    }
    columns = cov.columns(covariates, arrays, frame, used)
    index = np.flatnonzero(used & np.isfinite(np.hstack([positions, columns])).all(axis=1))
    return Rows(frame, index, positions[index], columns[index])
