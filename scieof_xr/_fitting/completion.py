"""Completing a record with the Gaussian model, so that the fit sees no gap or censored zero."""

from dataclasses import dataclass, replace

import numpy as np

from scieof_xr._blocks.blocks import Feed, Slab, build, computed, slabs_of
from scieof_xr._blocks.field import Block, Field
from scieof_xr._blocks.layout import split
from scieof_xr._blocks.prepared import Known, Prepared
from scieof_xr._blocks.spool import kept
from scieof_xr._core.neighbours import canonical_order, locate_times
from scieof_xr._fitting.inputs import Problem
from scieof_xr._fitting.joined import field_of_site
from scieof_xr._gp.lattice import Lattice
from scieof_xr._gp.posterior import infer
from scieof_xr._gp.start import constant_values
from scieof_xr._types import Array

_STEPS = 512  # in a block of the result, as in the passes that read it


@dataclass(frozen=True, eq=False)
class _Completer:
    """Completes slabs whose columns are the fitted sites in some `order`.

    `times` has a value for each step of the user's data, and `rows` its place among the fitted.
    Each of the `groups` is one field's columns and points. The model sees each array less its
    `levels` (site, array) and what is `removed`.
    """

    times: Array
    rows: Array
    order: Array
    groups: list[tuple[Array, Array]]
    levels: Array
    removed: Known | None
    censoring: bool

    def digest(self, slab: Slab) -> tuple[Array, Array]:
        """The times, and (array, time, site) with a last layer: each guess's squared error."""
        times, raw = self.times[slab.steps], np.array(slab.values)
        known = self.levels[self.order].T[:, None]
        if self.removed is not None:
            terms = self.removed.terms[self.rows[slab.steps]]
            known = known + terms @ self.removed.coefficients[self.order].T
        X, lattice = raw - known, Lattice.of(times)
        X[0, np.isnan(X).any(axis=0)] = np.nan  # without its F, a response says nothing
        gaps, squares = np.isnan(X[0]), np.zeros(X.shape[1:])
        for sites, points in self.groups:
            Z, *F = (lattice.spread(values[:, sites], np.nan) for values in X)
            F = [_completed(f, points, lattice) for f in F]
            censored = lattice.spread((raw[0] == 0)[:, sites] & ~gaps[:, sites], False)
            constant = np.full(sites.size, np.nan)
            if not self.censoring:
                constant = constant_values(np.where(gaps, np.nan, raw[0])[:, sites].T, points)
            found = infer(Z, points, censored & self.censoring, None, F, np.isfinite(constant))
            error = found.errors(np.random.default_rng(0), 1)[0]
            # Under zeros the modes get a draw: the mean would be too smooth to measure errors on.
            Z = found.mean + error * censored
            X[:, :, sites] = np.array([Z, *F])[:, lattice.nodes]
            X[0][:, sites] += np.nan_to_num(
                constant - np.broadcast_to(known[0], gaps.shape)[:, sites]
            )
            squares[:, sites] = error[lattice.nodes] ** 2
        result = np.concatenate([X + known, [np.where(gaps, squares + 1e-30, 0)]], dtype=raw.dtype)
        return times, result[:, :, np.argsort(self.order)]

    def serve(self, completed: tuple[Array, Array], wanted: Array) -> Array:
        """The layers at some of the times."""
        return np.asarray(completed[1][:, locate_times(wanted, completed[0])])


def _completed(F: Array, points: Array, lattice: Lattice) -> Array:
    """A covariate at every node. Where it lacks only whole nodes, any values will do there."""
    if np.isnan(F[lattice.nodes]).any():
        return infer(F, points).mean
    return np.asarray(F[lattice.nodes[np.searchsorted(lattice.nodes, np.arange(len(F)))]])


def _served(group: int, block: Block[None, Array], layers: Array) -> Array:
    return layers


def _groups(problem: Problem) -> tuple[Array, list[tuple[Array, Array]]]:
    """An order of the sites that ignores how they were stored, and each field's places in it."""
    fields = problem.inputs.joined or (problem.inputs,)
    which = field_of_site(problem) * bool(problem.inputs.joined)
    orders, groups, first_cell = [np.empty(0, int)], [], 0
    for k, field in enumerate(fields):
        sites = np.flatnonzero(which == k)
        points = field.space.points(problem.cells[sites] - first_cell)
        order = canonical_order(points, problem.site_means[sites].astype(np.float32))
        groups.append((sum(map(len, orders)) + np.arange(sites.size), points[order]))
        orders.append(sites[order])
        first_cell += field.space.frame.size
    return np.concatenate(orders), groups


def completed(problem: Problem) -> Prepared:
    """The problem's source with its gaps at their conditional means, from one pass over it."""
    source, (order, groups) = problem.source, _groups(problem)
    field, times, n = source.field, problem.times, problem.cells.size
    censoring = problem.options.censoring
    slabs, served = slabs_of(times, n, times)
    # A site may have no data in one slab of several, and then only the whole record has its level.
    levels = np.column_stack([problem.site_means, source.origin[:, 1:]])
    levels = levels * (len(slabs) > 1 or source.removed is not None)
    rows = np.zeros(field.arrays[0].shape[0], int)
    rows[field.times] = np.arange(times.size)
    work = _Completer(times[rows], rows, order, groups, levels, source.removed, censoring)
    slabs, every = [field.times[slab] for slab in slabs], np.ones(n, bool)
    feed = Feed(field.arrays, field.sites[order], every, slabs, served, work.digest, work.serve)
    dtype = np.result_type(*(array.dtype for array in field.arrays), np.float32)
    chunks = ((len(field.arrays) + 1,), split(times.size, _STEPS), (n,))
    layers = build(_served, chunks, dtype, [], None, times, feed)
    arrays = list(computed(layers) if field.chunks is None else layers)
    whole = Field(arrays, np.arange(n), np.arange(times.size), np.empty(0, int), field.progress)
    whole = kept(whole) or whole
    # The terms were fitted to the zeros, not to what lies under them, so the pass fits them again.
    return replace(
        source, field=whole, completed=True, removed=None if censoring else source.removed
    )
