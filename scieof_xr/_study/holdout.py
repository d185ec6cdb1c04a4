"""The paper's hold-out scheme: the test set is every entry at a held-out site or time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._blocks.field import gather
from scieof_xr._errors import InputError
from scieof_xr._fitting.inputs import Problem
from scieof_xr._labels import covariates as cov
from scieof_xr._labels.covariates import Covariate
from scieof_xr._labels.values import flat, time_by_space
from scieof_xr._types import Array

_FEWEST = 4  # training sites or times: a cubic spline has four coefficients
_PART = 2**24  # entries that are predicted at once


@dataclass(frozen=True, eq=False)
class Training:
    """All that a method may see. The response is NaN outside `mask`, and held-out times are gone.

    `sites` and `times` count those to fit, and `all_sites` those before the split.
    """

    data: xr.Dataset
    var: str
    covariates: list[str]
    mask: xr.DataArray
    time: str
    space: tuple[str, ...]
    on_sphere: bool
    sites: int
    times: int
    all_sites: int

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords that every method's ``fit`` takes."""
        axes = {"time": self.time, "space": self.space}
        return {"covariates": self.covariates, "mask": self.mask, **axes, "progress": False}


@dataclass(frozen=True, eq=False)
class Rectangle:
    """A rectangle of the test set. Its `target` has the coordinates and the covariates alone."""

    problem: Problem
    cells: Array
    steps: Array
    target: xr.Dataset

    @property
    def mask(self) -> xr.DataArray:
        """The target's sites to predict."""
        return _mask(self.problem, self.cells)

    def truth(self) -> Array:
        """The response as (site, time); NaN where it or a space-time covariate is missing."""
        values = gather(self.problem.inputs.arrays, self.cells, self.steps)
        return np.where(np.isnan(values).any(axis=0), np.nan, values[0])

    def pick(self, prediction: xr.Dataset) -> Array:
        """A prediction's mean and standard deviation at the same entries."""
        space, time = self.problem.inputs.space, self.problem.inputs.time
        frame = time.frame[self.steps]
        layers = [time_by_space(prediction[name], space.frame, frame) for name in ("mean", "std")]
        return gather(layers, self.cells, np.arange(self.steps.size))


@dataclass(frozen=True, eq=False)
class Split:
    """A problem's response and covariates on one set of labels, and what is held out of them."""

    problem: Problem
    data: xr.Dataset
    covariates: list[str]
    held_sites: Array  # a boolean for each of the problem's sites
    held_times: Array

    @property
    def training(self) -> Training:
        """The data without anything that is held out."""
        problem, inputs = self.problem, self.problem.inputs
        cells, steps = problem.cells[~self.held_sites], problem.steps[~self.held_times]
        data, mask = self.data.isel({inputs.time.dim: steps}), _mask(problem, cells)
        response = data[inputs.name]
        data[inputs.name] = response.where(mask.variable).assign_attrs(response.attrs).variable
        labels = (inputs.time.name, inputs.space.names, inputs.space.on_sphere)
        counts = (cells.size, steps.size, problem.cells.size)
        return Training(data, inputs.name, self.covariates, mask, *labels, *counts)

    def parts(self) -> Iterator[Rectangle]:
        """The test set in pieces of bounded size: the held-out sites, then the others."""
        problem, inputs = self.problem, self.problem.inputs
        target = self.data.drop_vars(inputs.name)
        length = max(1, _PART // inputs.space.frame.size)
        for cells, steps in (
            (problem.cells[self.held_sites], problem.steps),
            (problem.cells[~self.held_sites], problem.steps[self.held_times]),
        ):
            for start in range(0, steps.size, length):
                some = steps[start : start + length]
                yield Rectangle(problem, cells, some, target.isel({inputs.time.dim: some}))


def split(
    data: xr.Dataset,
    problem: Problem,
    covariates: object,
    share: float,
    rng: np.random.Generator,
    ends: bool = False,
) -> Split:
    """Hold out a share of the sites and of the times.

    Parameters
    ----------
    data : Dataset
        The user's data.
    problem : Problem
        Their survey, which says where and when there are values.
    covariates : list, mapping or ``...``
        As the user gave them.
    share : float
        The share of the sites to hold out, and of the times.
    rng : numpy.random.Generator
        Picks them.
    ends : bool
        Whether the first and last times may be held out too.

    Returns
    -------
    Split
        It gives the training data and the parts of the test set.
    """
    # Sites at one position go together, or a pole row or a cyclic column would give itself away.
    points = problem.inputs.space.points(problem.cells)
    places, place = np.unique(points, axis=0, return_inverse=True)
    place, times = place.ravel(), problem.times
    chosen = _draw(np.arange(len(places)), len(places), share, rng, "sites")
    order = np.argsort(times)
    steps = _draw(order if ends else order[1:-1], times.size, share, rng, "times")
    each = np.arange(times.size)
    held_sites = _seen_categories(np.isin(place, chosen), place, problem.spatial, problem.R)
    held_times = _seen_categories(np.isin(each, steps), each, problem.temporal, problem.H)
    return Split(problem, *_gathered(data, problem, covariates), held_sites, held_times)


def _draw(among: Array, total: int, share: float, rng: np.random.Generator, what: str) -> Array:
    count = max(1, round(share * total))
    if total - count < _FEWEST:
        raise InputError(
            f"Holding out {count} of the {total} {what} that have data leaves fewer than "
            f"{_FEWEST} to fit. Lower holdout, or give more {what}."
        )
    return rng.permutation(among)[:count]


def _seen_categories(
    held: Array, group: Array, covariates: tuple[Covariate, ...], columns: Array
) -> Array:
    """Give back a group of each category that training would lack, as none could predict it."""
    indicators = [c.categories is not None for c in covariates for _ in c.columns]
    for members in columns[:, np.flatnonzero(indicators)].T == 1:
        if held[members].all():
            held = held & (group != group[members][0])
    if not held.any():
        names = [c.name for c in covariates if c.categories is not None]
        raise InputError(
            f"Nothing can be held out without losing a category of {names}. Merge the rare "
            "categories, or leave those covariates out."
        )
    return held


def _gathered(
    data: xr.Dataset, problem: Problem, covariates: object
) -> tuple[xr.Dataset, list[str]]:
    """The response and the covariates, however they were given, as variables of one Dataset."""
    inputs = problem.inputs
    space, time = inputs.space, inputs.time
    given = cov.collect(data, covariates, inputs.response, space)[0]
    arrays = {f.name: cov.prepared(given[f.name], f.name, space, time) for f in inputs.fields}
    arrays |= inputs.spatial | inputs.temporal
    result = xr.Dataset(coords=space.frame.coords).assign_coords(time.frame.coords)
    if time.kind == "position":  # without labels, the steps would lose their places
        result = result.assign_coords({time.name: time.values})
    for name, array in {inputs.name: inputs.response, **arrays}.items():
        if name not in (*result.indexes, *space.names, time.name):
            result = result.drop_vars(name, errors="ignore")
            result[name] = array.variable.to_base_variable()
            continue
        frame = time.frame if name in inputs.temporal else space.frame
        if not np.array_equal(flat(array, frame), flat(result[name], frame)):
            raise InputError(
                f"The covariate {name!r} has the name of a coordinate, but other values. "
                "Give it a name of its own."
            )
    return result, list(given)


def _mask(problem: Problem, cells: Array) -> xr.DataArray:
    frame = problem.inputs.space.frame
    return frame.copy(data=np.isin(np.arange(frame.size), cells).reshape(frame.shape))
