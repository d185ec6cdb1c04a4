"""Several fields that share their scores: their keywords, their times, and their common scale."""

import numpy as np
import xarray as xr

from scieof_xr._blocks.field import Field
from scieof_xr._blocks.passes import census
from scieof_xr._errors import InputError
from scieof_xr._fitting.inputs import Inputs, Problem, Responses
from scieof_xr._types import Array


def checked_fields(var: object) -> list[str] | None:
    """The names in `var` if it is a list of them, and otherwise None."""
    if not isinstance(var, list | tuple):
        return None
    if not var or not all(isinstance(name, str) for name in var) or len(set(var)) < len(var):
        raise InputError(f"var is {var!r:.80}. Give the names of one or more different variables.")
    return list(var)


def for_field(value: object, name: str, names: list[str], keyword: str) -> object:
    """One field's weights or mask, from a value for all or a mapping by field."""
    if not isinstance(value, xr.Dataset | dict):
        return value
    if unknown := [key for key in value if key not in names]:
        raise InputError(f"{keyword} has {unknown}, but the fields are {names}. Use their names.")
    return value.get(name) if name in value else None


def join(fields: list[Inputs]) -> Responses:
    """The fields together, if they lie on one time axis."""
    first = fields[0]
    for other in fields[1:]:
        same = first.time.kind == other.time.kind and first.time.dim == other.time.dim
        if not same:
            raise InputError(
                f"The times of {first.name!r} ({first.time.name}: {first.time.show(slice(None))}) "
                f"differ from those of {other.name!r} ({other.time.name}: "
                f"{other.time.show(slice(None))}). Put both on one time dimension."
            )
    return Responses(tuple(fields), several=True)


def field_of_site(problem: Problem) -> Array:
    """The index of the field that each fitted site belongs to."""
    counts = [cells.size for _, _, cells in problem.by_field]
    return np.repeat(np.arange(len(counts)), counts)


def require_same_times(problem: Problem) -> None:
    """Raise if a step has data in some fields and none in another, as after an outer join."""
    for inputs in (
        problem.responses.each if problem.responses.several and problem.seen_share < 1 else ()
    ):
        cells, steps = np.flatnonzero(inputs.mask), problem.steps
        field = Field(inputs.arrays, cells, steps, cells[:0], problem.options.progress)
        empty = steps[census(field).per_time == 0] if cells.size else steps
        if empty.size:
            raise InputError(
                f"The fields' times differ: {inputs.name!r} has no data at "
                f"{inputs.time.show(empty)}, where others have. Select the times that they share, "
                f"as with .dropna({inputs.time.dim!r}, how='all', subset=[{inputs.name!r}])."
            )


def field_weights(problem: Problem, variance: Array) -> Array:
    """For each field, 1 over the weighted sum of its sites' variances."""
    fields = problem.responses.each
    totals = np.bincount(field_of_site(problem), problem.weights * variance, len(fields))
    if not totals.all():
        raise InputError(
            f"{fields[int(np.argmin(totals))].name!r} varies at no site that has weight, so "
            "it cannot be scaled like the other fields. Check it and its mask, or leave it out."
        )
    return np.asarray(1 / totals)


def common_scale(problem: Problem) -> Array:
    """At each fitted site, a factor that takes its field's units out of the loadings."""
    which = field_of_site(problem)
    if problem.variance is None:
        return np.asarray(np.sqrt(problem.field_weights)[which])
    # Standardised fields have weights without units, so their variances must serve.
    return np.asarray(np.sqrt(np.bincount(which) / np.bincount(which, problem.variance))[which])
