"""A field as the solver sees it: in double precision, near zero, and without gaps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic

import numpy as np

from scieof_xr._blocks.field import Block, BySite, ByTime, Field, Sums
from scieof_xr._blocks.layout import Whole
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Known:
    """A part of each array: `coefficients` (site, term, array) times `terms` (time, term)."""

    coefficients: Array
    terms: Array


@dataclass(frozen=True, eq=False)
class Departures(Generic[BySite, ByTime]):
    """What a pass's task sees of one block, and may overwrite.

    `X` is (array, time, site), less the origin and anything removed. Where it holds a guess,
    `doubt` (time, site) is the square of a drawn error, and elsewhere 0. `raw` are the values as
    stored, and `w` the sites' weights.
    """

    X: Array
    doubt: Array | None
    raw: list[Array]
    w: Array
    site: BySite
    time: ByTime


@dataclass(frozen=True, eq=False)
class _Sites(Generic[BySite]):
    w: Array
    origin: Array
    removed: Array | None
    own: BySite


@dataclass(frozen=True, eq=False)
class _Times(Generic[ByTime]):
    removed: Array | None
    own: ByTime


@dataclass(frozen=True, eq=False)
class Source:
    """A field less an `origin` and less what is `removed`.

    `origin` has a row for each site and a column for each array. Near the data's own level, it
    keeps sums of squares from cancelling. If its gaps have been `completed`, the field has one more
    array, the `Departures.doubt`.
    """

    field: Field
    weights: Array
    origin: Array
    removed: Known | None = None
    completed: bool = False

    @property
    def count(self) -> int:
        """The number of arrays: the response and each F."""
        return len(self.field.arrays) - self.completed

    def reduce(
        self,
        task: Callable[[Departures[BySite, ByTime]], Sums],
        by_site: BySite,
        by_time: ByTime,
        title: str,
        whole: Whole = None,
    ) -> dict[str, Any]:
        """Run `task` on every block, as `Field.reduce` does."""
        work = partial(_on_departures, task, self.completed)
        return self.field.reduce(work, *self._inputs(by_site, by_time), title, whole)

    def in_turn(self, task: Callable[[Departures[None, None]], Sums], whole: Whole) -> None:
        """Run `task` on one block after another, as `Field.in_turn` does."""
        work = partial(_on_departures, task, self.completed)
        self.field.in_turn(work, *self._inputs(None, None), whole)

    def _inputs(self, by_site: BySite, by_time: ByTime) -> tuple[_Sites[BySite], _Times[ByTime]]:
        maps, terms = (
            (self.removed.coefficients, self.removed.terms) if self.removed else (None, None)
        )
        return _Sites(self.weights, self.origin, maps, by_site), _Times(terms, by_time)

    def about(self, origin: Array) -> "Source":
        """The same with another origin."""
        return replace(self, origin=origin)


def _on_departures(
    task: Callable[[Departures[BySite, ByTime]], Sums],
    completed: bool,
    block: Block[_Sites[BySite], _Times[ByTime]],
) -> Sums:
    site, time, raw = block.site, block.time, block.values[: -1 if completed else None]
    X = np.empty((len(raw), *raw[0].shape))
    with np.errstate(invalid="ignore", over="ignore"):  # the caller checks the sums
        for k, values in enumerate(raw):
            X[k] = values
            X[k] -= np.ascontiguousarray(site.origin[:, k])
            if site.removed is not None and time.removed is not None:
                X[k] -= time.removed @ site.removed[:, :, k].T
        doubt = block.values[-1] if completed else None
        return task(Departures(X, doubt, raw, site.w, site.own, time.own))
