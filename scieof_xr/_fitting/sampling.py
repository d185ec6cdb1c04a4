"""Choosing the bounded sample of sites and times on which a fit validates itself."""

import numpy as np

from scieof_xr._core.neighbours import canonical_order, nearest
from scieof_xr._core.rank import Plan
from scieof_xr._fitting.inputs import Problem
from scieof_xr._types import Array

_ENTRIES = 2**21  # in the sample: 16 MiB for each array
_ALL_SITES_UP_TO = 4096  # which leaves room for 512 steps
_HELD_OUT = 640  # sites: enough to know a validation error to a few per cent
_FOLDS = 5
_CLUSTER = 32  # sites kept around each group of held-out ones, as their neighbours
_SHORTEST_RUN = 32  # consecutive steps, from which persistence can be measured
_MOST_RUNS = 32  # with room for more steps, the runs grow longer
_MOST_STEPS = 4096
_FEWEST_SERIES = 128  # whole ones, whose mean spectrum is then known to a few per cent
_GOLDEN = (5**0.5 - 1) / 2


def site_order(problem: Problem, sites: Array) -> Array:
    """Some of the sites, in an order that does not depend on how the user stored them."""
    cells = problem.cells[sites]
    first = problem.responses.probe[0][:, cells]
    return np.asarray(sites[canonical_order(problem.responses.points(cells), first.sum(axis=0))])


def spread_runs(length: int, budget: int) -> Array:
    """Up to `budget` places in a record, as one run from each of many equal parts of it.

    Evenly spaced runs can all fall in one season. Multiples of the golden ratio, which fall in
    step with no cycle, therefore give each run its place within its part.
    """
    if length <= budget:
        return np.arange(length)
    run = max(_SHORTEST_RUN, budget // _MOST_RUNS)
    edges = np.linspace(0, length, budget // run + 1).astype(int)
    shares = np.arange(edges.size - 1) * _GOLDEN % 1
    starts = edges[:-1] + (shares * (np.diff(edges) - run + 1)).astype(int)
    return np.asarray((starts[:, None] + np.arange(run)).ravel())


def plan(problem: Problem) -> Plan:
    """All of a small record; of a large one, clusters of sites and runs of steps."""
    sites = site_order(problem, np.flatnonzero(problem.source.weights > 0))
    shuffled = np.random.default_rng(0).permutation(sites.size)
    if sites.size <= _ALL_SITES_UP_TO or not problem.options.needs_positions:
        rows = np.sort(shuffled[:_ALL_SITES_UP_TO])
        count = min(sites.size, _FOLDS if sites.size > _HELD_OUT else 2 * _FOLDS)
        folds = [shuffled[:_HELD_OUT][i::count] for i in range(count)]
    else:
        points = problem.responses.points(problem.cells[sites])
        around = nearest(points, points[shuffled[: _HELD_OUT // _FOLDS]], _CLUSTER)[1]
        rows = np.unique(around)
        folds = [np.setdiff1d(around[:, i], around[:, :i]) for i in range(_FOLDS)]
    order = np.argsort(problem.times, kind="stable")
    order = order[spread_runs(order.size, min(_MOST_STEPS, _ENTRIES // rows.size))]
    folds = [np.searchsorted(rows, fold) for fold in folds if fold.size]
    return Plan(sites[rows], np.unique(order), folds)


def whole_series(problem: Problem, wanted: Array) -> tuple[Plan, Array]:
    """Every step at the `wanted` sites and at random others, and the sites that each stands for."""
    sites = site_order(problem, np.flatnonzero(problem.source.weights > 0))
    others = sites[~np.isin(sites, wanted)]
    room = max(_ENTRIES // problem.steps.size, _FEWEST_SERIES)
    drawn = np.random.default_rng(0).permutation(others)[: min(room, _ALL_SITES_UP_TO)]
    rows = np.union1d(drawn, wanted)
    counts = np.where(np.isin(rows, wanted), 1.0, others.size / max(drawn.size, 1))
    return Plan(rows, np.arange(problem.steps.size), []), counts
