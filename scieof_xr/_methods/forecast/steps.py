"""Which steps of a record follow which, and how the record is cut into blocks to hold out."""

from dataclasses import dataclass

import numpy as np

from scieof_xr._core.timeline import Timeline
from scieof_xr._types import Array

FOLDS = 5
LAGS = 3  # a level, a tendency and its change
_FEWEST_PAIRS = 8


@dataclass(frozen=True, eq=False)
class PhasedSteps:
    """A record's samples, which stand in the order of their `timeline`.

    `angles` (sample, cycle) are the phases of the year or the day in radians, which advance by
    `turns` (cycle,) in a step.
    """

    timeline: Timeline
    angles: Array
    turns: Array

    def __len__(self) -> int:
        return self.timeline.size

    @property
    def before(self) -> Array:
        """The sample one step before each, or -1."""
        return self.timeline.later(-1)

    def shifted(self, rows: Array, lags: Array, among: Array | None = None) -> Array:
        """The sample that many steps after each of the `rows`, as (lag, row), or else -1.

        Only samples where `among` is true are found.
        """
        line = self.timeline
        found = line.find(line.segment[rows], line.node[rows] + lags[:, None])
        return found if among is None else np.where(among[found], found, -1)

    def past(self, rows: Array, window: int, among: Array | None = None) -> Array:
        """The rows and the samples before them, as (lag, row). An absent one repeats the next."""
        found = self.shifted(rows, -np.arange(window), among)
        for lag in range(1, window):
            found[lag] = np.where(found[lag] < 0, found[lag - 1], found[lag])
        return found

    def future(self, rows: Array, lead: int, among: Array | None = None) -> Array:
        """The samples 1 to `lead` steps after the rows, as (lead, row), or else -1."""
        return self.shifted(rows, np.arange(1, lead + 1), among)

    def starts(self, depth: int, among: Array) -> Array:
        """The samples that end `depth` consecutive ones, all `among` those."""
        rows = np.flatnonzero(among)
        return np.asarray(rows[(self.shifted(rows, -np.arange(depth), among) >= 0).all(axis=0)])


@dataclass(frozen=True, eq=False)
class Holdout:
    """Held-out `starts`, and a mask of the `training` samples: neither those nor their targets."""

    starts: Array
    training: Array


def history_depth(steps: PhasedSteps, lead: int) -> int:
    """The most lags, up to `LAGS`, whose need of history costs at most half the longest pairs."""
    every = np.ones(len(steps), bool)
    pairs = [_pairs(steps, depth, lead, every) for depth in range(1, LAGS + 1)]
    return max(1, sum(2 * count >= pairs[0] > 0 for count in pairs))


def _pairs(steps: PhasedSteps, depth: int, lead: int, among: Array) -> int:
    """The number of starts with a target, at the lead that has the fewest."""
    return int((steps.future(steps.starts(depth, among), lead, among) >= 0).sum(axis=1).min())


def held_out(steps: PhasedSteps, depth: int, lead: int) -> list[Holdout] | None:
    """Consecutive blocks of starts; None if one leaves too few pairs to learn from.

    Members are held out at the same dates, since they may share a forced signal. Members too
    short for that are held out whole.
    """
    starts = steps.starts(depth, np.ones(len(steps), bool))
    starts = starts[(steps.future(starts, lead) >= 0).any(axis=0)]
    for rank in (steps.timeline.node, np.arange(len(steps))):
        splits = []
        for block in np.array_split(np.unique(rank[starts]), FOLDS):
            own = starts[np.isin(rank[starts], block)]
            targets = steps.future(own, lead)
            training = ~np.isin(rank, rank[np.append(own, targets[targets >= 0])])
            if own.size and _pairs(steps, depth, lead, training) >= _FEWEST_PAIRS:
                splits.append(Holdout(own, training))
        if len(splits) == FOLDS:
            return splits
    return None


def longest_lead(steps: PhasedSteps, lead: int) -> int:
    """The longest lead below `lead` that the record allows, by bisection; 0 if there is none."""
    low, high = 0, min(lead, len(steps))
    while high - low > 1:
        middle = (low + high) // 2
        allowed = held_out(steps, history_depth(steps, middle), middle) is not None
        low, high = (middle, high) if allowed else (low, middle)
    return low
