"""A field as the solver sees it: in double precision, near zero, and without gaps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic

import numpy as np

from scieof_xr._chunks.field import Block, BySite, ByTime, Field, Sums
from scieof_xr._chunks.layout import Whole
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Guess:
    """What stands in for a missing response: `loadings @ scores.T + sum b_k F_k`."""

    loadings: Array
    scores: Array
    b: Array


@dataclass(frozen=True, eq=False)
class Known:
    """A part of each array: `coefficients` (site, term, array) times `terms` (time, term)."""

    coefficients: Array
    terms: Array


@dataclass(frozen=True, eq=False)
class Departures(Generic[BySite, ByTime]):
    """What a pass's task sees of one block, and may overwrite.

    `X` is (array, time, site), less the origin and anything removed. `missing` (time, site) marks
    where it holds a guess. `raw` are the values as stored, and `w` the sites' weights.
    """

    X: Array
    missing: Array | None
    raw: list[Array]
    w: Array
    site: BySite
    time: ByTime


@dataclass(frozen=True, eq=False)
class _Sites(Generic[BySite]):
    w: Array
    origin: Array
    removed: Array | None
    guess: Array | None
    own: BySite


@dataclass(frozen=True, eq=False)
class _Times(Generic[ByTime]):
    removed: Array | None
    guess: Array | None
    own: ByTime


@dataclass(frozen=True, eq=False)
class Source:
    """A field less an `origin` and less what is `removed`, with its gaps guessed.

    `origin` has a row for each site and a column for each array. Near the data's own level, it
    keeps sums of squares from cancelling. The `guess` is of the arrays less what is removed.
    """

    field: Field
    weights: Array
    origin: Array
    guess: Guess | None = None
    removed: Known | None = None

    def reduce(
        self,
        task: Callable[[Departures[BySite, ByTime]], Sums],
        by_site: BySite,
        by_time: ByTime,
        title: str,
        whole: Whole = None,
    ) -> dict[str, Any]:
        """Run `task` on every block, as `Field.reduce` does."""
        work = partial(_on_departures, task, self.guess.b if self.guess else None)
        return self.field.reduce(work, *self._inputs(by_site, by_time), title, whole)

    def in_turn(self, task: Callable[[Departures[None, None]], Sums], whole: Whole) -> None:
        """Run `task` on one block after another, as `Field.in_turn` does."""
        work = partial(_on_departures, task, self.guess.b if self.guess else None)
        self.field.in_turn(work, *self._inputs(None, None), whole)

    def _inputs(self, by_site: BySite, by_time: ByTime) -> tuple[_Sites[BySite], _Times[ByTime]]:
        guess, removed = self.guess, self.removed
        sites = _Sites(
            self.weights,
            self.origin,
            removed.coefficients if removed else None,
            guess.loadings if guess else None,
            by_site,
        )
        times = _Times(removed.terms if removed else None, guess.scores if guess else None, by_time)
        return sites, times

    def about(self, origin: Array) -> "Source":
        """The same with another origin."""
        return replace(self, origin=origin)


def _on_departures(
    task: Callable[[Departures[BySite, ByTime]], Sums],
    b: Array | None,
    block: Block[_Sites[BySite], _Times[ByTime]],
) -> Sums:
    site, time, missing = block.site, block.time, None
    X = np.empty((len(block.values), *block.values[0].shape))
    with np.errstate(invalid="ignore", over="ignore"):  # the caller checks the sums
        for k, values in enumerate(block.values):
            X[k] = values
            X[k] -= np.ascontiguousarray(site.origin[:, k])
            if site.removed is not None and time.removed is not None:
                X[k] -= time.removed @ site.removed[:, :, k].T
        if b is not None and site.guess is not None and time.guess is not None:
            gaps = np.isnan(X)
            missing = gaps.any(axis=0)
            X[1:][gaps[1:]] = 0.0
            guess = time.guess @ site.guess.T + site.origin @ np.append(-1.0, b)
            guess = guess + np.tensordot(b, X[1:], axes=1) if b.size else guess
            np.copyto(X[0], guess, where=missing)
        return task(Departures(X, missing, block.values, site.w, site.own, time.own))
