"""From labelled data to the arrays that the baselines take."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from scieof_xr._blocks.field import gather
from scieof_xr._fitting.inputs import Problem
from scieof_xr._labels.align import find_sites
from scieof_xr._labels.covariates import Covariate, free_columns
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time
from scieof_xr._labels.values import check_fields
from scieof_xr._labels.weights import site_mask
from scieof_xr._memory import require_memory
from scieof_xr._prepare import targets
from scieof_xr._prepare.targets import TARGET
from scieof_xr._types import Array
from scieof_xr.baselines._sample import Sample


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
    regressors: tuple[Covariate, ...]

    @classmethod
    def of(cls, problem: Problem) -> "Reader":
        """The reader for targets like this training data."""
        inputs = problem.inputs
        return cls(
            inputs.variable,
            inputs.long_name,
            inputs.dims,
            inputs.space,
            inputs.time,
            problem.spatial,
            problem.temporal,
            inputs.fields,
        )

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """Those of R, H and F."""
        return (*self.spatial, *self.temporal, *self.regressors)

    def averaged(self, target: xr.Dataset) -> xr.Dataset:
        """The target as it is, since a baseline has no season."""
        return target

    def sites(self, data: xr.Dataset, axes: tuple[Space, Time | None], mask: object) -> Rows:
        """The target's unmasked sites that have a position and every spatial covariate."""
        space = axes[0]
        cells, used = find_sites(self.space, space), site_mask(mask, *axes)
        targets.require_positions(self.space, space, (cells < 0) & used, TARGET)
        points = targets.points_of(self.space, space, cells)
        R = targets.site_columns(data, self.spatial, self.space, axes, used, TARGET)
        return _rows(space.frame, points, R, used)

    def times(self, data: xr.Dataset, space: Space, time: Time) -> Rows:
        """The target's times that have every temporal covariate."""
        used = np.ones(time.values.size, dtype=bool)
        H = targets.columns_of(data, self.temporal, (space, time), time.frame, used, TARGET)
        return _rows(time.frame, time.values[:, None], H, used)

    def target(self, data: xr.Dataset, mask: object) -> tuple[Sample, Rows, Rows]:
        """The sample to predict, and where its sites and times belong."""
        space, time = targets.axes_of(data, self.space, self.time)
        sites, times = self.sites(data, (space, time), mask), self.times(data, space, time)
        arrays = targets.fields_of(self.regressors, data, space, time, TARGET)
        per_step = 3 * space.frame.size + (8 + 2 * len(arrays)) * sites.index.size
        require_memory(
            8.0 * per_step * time.values.size,
            f"A prediction at {space.frame.size:,} sites and {time.values.size:,} times",
            "The baselines work in memory: predict in parts.",
        )
        F = gather(arrays, sites.index, times.index)
        check_fields(free_columns(self.regressors), F)
        R, H, on_sphere = sites.covariates, times.covariates, self.space.on_sphere
        return Sample(sites.positions, times.positions[:, 0], R, H, F, on_sphere), sites, times


def _rows(frame: xr.DataArray, positions: Array, columns: Array, used: Array) -> Rows:
    index = np.flatnonzero(used & np.isfinite(np.hstack([positions, columns])).all(axis=1))
    return Rows(frame, index, positions[index], columns[index])
