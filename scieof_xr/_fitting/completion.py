"""Completing a record with the Gaussian model, so that the fit sees no gap or censored value."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from scieof_xr._blocks.blocks import Feed, Slab, build, computed, slabs_of
from scieof_xr._blocks.field import Block, Field
from scieof_xr._blocks.layout import split
from scieof_xr._blocks.prepared import Moments, Prepared
from scieof_xr._blocks.spool import kept
from scieof_xr._core.deferred import Deferred
from scieof_xr._core.threads import one_blas_thread
from scieof_xr._fitting.inputs import Problem
from scieof_xr._fitting.sampling import spread_runs
from scieof_xr._gp.conditioner import ROUGH
from scieof_xr._gp.filling import Stretch
from scieof_xr._gp.lattice import Lattice, spacing_of
from scieof_xr._gp.law import Law, Posterior, law_of_complete, longest_slab
from scieof_xr._prepare.links import Link
from scieof_xr._types import Array

_STEPS = 512  # in a block of the result, as in the passes that read it
_SPARSE = 0.5  # of the entries; with fewer, the fit rests more on the law than on the values


@dataclass(frozen=True, eq=False)
class _Setting:
    """What the Gaussian model needs of a problem, but for its values. Rows are the fitted steps.

    Each of the `fields` is a slice of the sites, with their points. Steps that are not `ordered`
    are independent samples.
    """

    times: Array
    segments: Array
    ordered: bool
    terms: Array
    periods: tuple[float, ...]
    link: Link
    fields: list[tuple[slice, Array]]

    @classmethod
    def of(cls, problem: Problem) -> "_Setting":
        time = problem.inputs.time
        fields = [(rows, inputs.space.points(cells)) for inputs, rows, cells in problem.by_field]
        segments, ordered = time.segments[problem.steps], time.kind != "label"
        terms, link = problem.time_columns, problem.options.link
        return cls(problem.times, segments, ordered, terms, tuple(time.cycles), link, fields)

    def stretches(self, values: Array, rows: Array) -> Iterator[tuple[Array, Stretch]]:
        """Each field's share of `values` (array, step, site), and the order of its steps."""
        for sites, points in self.fields:
            own = values[:, :, sites]
            order = np.lexsort((self.times[rows], self.segments[rows]))
            times, segments = self.times[rows[order]], self.segments[rows[order]]
            if not self.ordered:  # then their values give an order that no shuffle changes
                order = np.argsort(np.nansum(own[0], axis=1, dtype=np.float64), kind="stable")
                segments = np.arange(order.size)
            side = self.link.censoring(own[0, order]) if self.link.censors else None
            terms = self.terms[rows[order]]
            yield order, Stretch(own[:, order], times, segments, points, terms, side, self.periods)

    def slabs(self) -> tuple[list[Array], Array]:
        """The runs of rows that are completed at once, and the run that serves each row."""
        sizes = [len(points) for _, points in self.fields]
        places = np.argsort(np.lexsort((self.times, self.segments))).astype(np.float64)
        return slabs_of(places, sum(sizes), places, min(map(longest_slab, sizes)))

    def with_terms(self, law: Law | None, coefficients: Array | None) -> Law | None:
        """The law with the whole record's least squares, less what its harmonics carry of those."""
        if law is None or coefficients is None:
            return law
        count = self.terms.shape[1]
        waves, sizes = law.terms(self.terms, self.times)[:, count:], law.coefficients[..., count:]
        carried = sizes @ np.linalg.lstsq(self.terms, waves, rcond=1e-6)[0].T
        return replace(law, coefficients=np.concatenate([coefficients - carried, sizes], axis=2))


def _layers(stretch: Stretch, found: Posterior, lattice: Lattice, F: list[Array]) -> Array:
    """The completed arrays (array, step, site), and last a drawn error's square in each gap."""
    error, gaps = (
        found.errors(np.random.default_rng(0), 1, ROUGH)[0],
        np.isnan(stretch.values).any(axis=0),
    )
    field, error = found.mean[lattice.nodes], error[lattice.nodes]
    if stretch.side is not None:  # the mean beyond a limit is too smooth to measure errors on
        field = field + error * (stretch.side != 0)
    return np.array([field, *(f.T[lattice.nodes] for f in F), error**2 * gaps])


@dataclass(frozen=True, eq=False)
class _Completer:
    """Completes the slabs of a long record under `laws` that were learned from its `fitted` steps.

    `rows` has the place among the fitted steps of each step of the user's data.
    """

    record: _Setting
    rows: Array
    laws: tuple[Law | None, ...]
    fitted: Array
    dtype: "np.dtype[np.floating]"

    def digest(self, slab: Slab) -> tuple[Array, Array]:
        """The slab's rows, and its layers (array, step, site)."""
        rows, values, parts = self.rows[slab.steps], np.array(slab.values), []
        for (order, stretch), law in zip(
            self.record.stretches(values, rows), self.laws, strict=True
        ):
            usable = law is not None and law.holds_constants(stretch.values[0].T)
            found = (
                stretch.inferred(law, self.fitted[rows[order]])
                if law and usable
                else stretch.learned()
            )
            parts.append(_layers(stretch, *found)[:, np.argsort(order)])
        return rows, _stored(parts, values, self.dtype)

    def serve(self, completed: tuple[Array, Array], wanted: Array) -> Array:
        """The layers at some of the rows."""
        rows, layers = completed
        order = np.argsort(rows)
        return np.asarray(layers[:, order[np.searchsorted(rows[order], wanted)]])


def _stored(parts: list[Array], values: Array, dtype: "np.dtype[np.floating]") -> Array:
    """The fields' layers side by side. The last is positive in every gap, which marks it as one."""
    layers = np.concatenate(parts, axis=2, dtype=dtype)
    layers[-1] = np.maximum(layers[-1], np.isnan(values).any(axis=0) * np.finfo(dtype).tiny)
    return layers


def _served(group: int, block: Block[None, Array], layers: Array) -> Array:
    return layers


def _read(field: Field, rows: Array) -> Array:
    """Some fitted steps of every array, (array, step, site)."""
    taken = (a[field.times[rows]].reshape(rows.size, -1)[:, field.sites] for a in field.arrays)
    return np.array([np.asarray(values) for values in taken])


def completed(problem: Problem) -> tuple[Problem, Prepared]:
    """The problem with each field's law, and its matrix with the gaps at their conditional means.

    A long record learns its laws from runs of steps that fill one slab.
    """
    field, record, n = problem.source.field, _Setting.of(problem), problem.cells.size
    order, (slabs, served) = np.lexsort((record.times, record.segments)), record.slabs()
    rows = np.sort(order[spread_runs(order.size, max(map(len, slabs)))])
    values = _read(field, rows)
    solved = [(o, stretch, stretch.learned()) for o, stretch in record.stretches(values, rows)]
    laws = tuple(found.law for _, _, (found, _, _) in solved)
    dtype = np.result_type(values, np.float32)
    if not 1e-12 < np.fmax.reduce(np.abs(values[0]), axis=None) < 1e12:  # or squares would not fit
        dtype = np.dtype(np.float64)
    if len(slabs) == 1:
        parts = [_layers(stretch, *found)[:, np.argsort(o)] for o, stretch, found in solved]
        arrays = list(_stored(parts, values, dtype))
    else:
        del solved, values
        every, fitted = np.arange(order.size), np.isin(np.arange(order.size), rows)
        place = np.zeros(field.arrays[0].shape[0], int)
        place[field.times] = every
        # The sampled steps tell the terms only as well as they cover the least covered of them.
        cover = np.linalg.eigvalsh(record.terms[rows].T @ record.terms[rows])[0] / rows.size
        unsure = tuple(law and replace(law, counts=law.counts * max(cover, 0)) for law in laws)
        work = _Completer(record, place, unsure, fitted, dtype)
        slabs = [field.times[slab] for slab in slabs]
        feed = Feed(
            field.arrays, field.sites, np.ones(n, bool), slabs, served, work.digest, work.serve
        )
        chunks = ((len(field.arrays) + 1,), split(order.size, _STEPS), (n,))
        layers = build(_served, chunks, dtype, [], None, every, feed)
        arrays = list(computed(layers) if field.chunks is None else layers)
        laws = tuple(
            law and replace(law, counts=law.counts * order.size / rows.size) for law in laws
        )
    whole = Field(arrays, np.arange(n), np.arange(order.size), np.empty(0, int), field.progress)
    prepared = replace(problem.source, field=kept(whole) or whole, completed=True)
    return replace(problem, laws=laws, doubts=problem.doubts + _doubts(problem, laws)), prepared


def final_laws(problem: Problem, moments: Moments) -> list[Law | Deferred[Law | None] | None]:
    """Each field's law. One that saw only a part of the record gets the terms of the whole.

    A complete record will learn it from the fit's sample, if that holds every site.
    """
    centred, (rows, steps) = moments.centred, (moments.plan.rows, moments.plan.steps)
    coefficients = centred.origin[:, None]  # (site, term, array)
    if centred.removed is not None:
        coefficients = np.concatenate([coefficients, centred.removed.coefficients], axis=1)
    coefficients, record = coefficients.transpose(2, 0, 1), _Setting.of(problem)
    partial_view = len(record.slabs()[0]) > 1 if problem.laws else steps.size < problem.steps.size
    known = partial_view and problem.options.center == "site"
    terms = [coefficients[:, sites] if known else None for sites, _ in record.fields]
    if problem.laws:
        return [record.with_terms(law, own) for law, own in zip(problem.laws, terms, strict=True)]
    if rows.size < problem.cells.size or not moments.seen.all():
        return [None] * len(terms)
    sample = moments.sample[:, np.argsort(rows)].mT + record.terms[steps] @ coefficients.mT
    step, share = spacing_of(np.diff(np.unique(record.times))), steps.size / problem.steps.size
    return [
        Deferred(partial(_of_sample, record, stretch, step, share, own))
        for (_, stretch), own in zip(record.stretches(sample, steps), terms, strict=True)
    ]


def _of_sample(
    record: _Setting, stretch: Stretch, step: float, share: float, terms: Array | None
) -> Law | None:
    """The law of complete steps, which are that `share` of a record with these `terms`.

    Each jump starts a segment, so that nothing must be filled.
    """
    jumps = (np.diff(stretch.times) > 1.5 * step) | (np.diff(stretch.segments) != 0)
    readings, F = replace(stretch, segments=np.append(0, np.cumsum(jumps))).on_nodes(step)
    with one_blas_thread():
        law = law_of_complete(readings, stretch.points, stretch.periods, F)
    return record.with_terms(law and replace(law, counts=law.counts / share), terms)


def _doubts(problem: Problem, laws: tuple[Law | None, ...]) -> list[str]:
    doubts = []
    for inputs, law in zip(problem.responses.each, laws, strict=True):
        if law is not None and law.check is None and problem.seen_share < _SPARSE:
            doubts.append(
                f"{inputs.name!r} has too few values ({law.counts.sum():,.0f}) to hide some and "
                "check the fills, so their error bars are untested. Fit a longer record or more "
                "sites, and give this one as observed=."
            )
        if law is not None and law.check is not None and law.check.beaten:
            doubts.append(
                f"At hidden values of {inputs.name!r}, {law.check.rival} did better than the "
                f"model: an error of {law.check.rival_error:.3g} against {law.check.error:.3g}. "
                "Check the positions, look for outliers with leave_one_out, or try a distribution."
            )
    return doubts


def check_lines(problem: Problem) -> list[tuple[str, str]]:
    """The summary's line on each field's self-check."""
    lines = []
    for inputs, law in zip(problem.responses.each, problem.laws, strict=False):
        if law is None or problem.seen_share == 1:
            continue
        if (check := law.check) is None:
            lines.append(("Self-check", f"none: too few values of {inputs.name} could be hidden"))
            continue
        units = problem.options.link.labels(inputs.variable.units, "")[0]
        error = f"{check.error:.3g} {units}".strip()
        text = (
            f"at {check.count:,} hidden values of {inputs.name}, an RMS error of {error} "
            f"({check.rival}: {check.rival_error:.3g}); 90% intervals covered "
            f"{check.coverage:.0%}, so they are scaled by {check.widening:.2f}"
        )
        lines.append(("Self-check", text))
    return lines
