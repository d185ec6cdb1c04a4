"""Learning a forecaster from a record, in two passes over it.

The first reads the anchors. The system is fitted to them once for each held-out block and once for
the whole record, and a few judging sites choose the blend. The second goes through all the sites,
tile by tile: each fits its own regressions as often, and gets its error bars from its hindcasts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from scieof_xr._blocks.field import Block, Field, Sums, cut
from scieof_xr._blocks.spool import kept
from scieof_xr._core.threads import one_blas_thread
from scieof_xr._methods.forecast import blend
from scieof_xr._methods.forecast.anchors import (
    PlaneStencil,
    SiteGeometry,
    build_stencil,
    donors,
    spread_sites,
)
from scieof_xr._methods.forecast.cycles import design_of, harmonic_orders
from scieof_xr._methods.forecast.errors import (
    ErrorModes,
    Errors,
    Hindcasts,
    Targets,
    fit_error_modes,
    reliability,
    target_knots,
)
from scieof_xr._methods.forecast.law import ForecastLaw, SiteLaws, tiles
from scieof_xr._methods.forecast.local import history_filters
from scieof_xr._methods.forecast.marginals import Linked
from scieof_xr._methods.forecast.modes import with_noise_of
from scieof_xr._methods.forecast.regression import mean_square, ratio, regress, some_of
from scieof_xr._methods.forecast.skill import WIDENINGS, interval_scores, skill_sums
from scieof_xr._methods.forecast.steps import Holdout, PhasedSteps
from scieof_xr._methods.forecast.system import (
    AnchorRecord,
    Horizon,
    SeriesFit,
    Shared,
    SiteTile,
    TrainedRun,
    targets,
)
from scieof_xr._types import Array

# These bound the memory and the time, whatever the record's size.
_ANCHOR_ENTRIES, _ANCHORS = 2**21, (512, 4096)
_JUDGES = 256
_POOLED_PAIRS = 2**16
_HINDCASTS = 800  # starts in a block
_ERROR_STARTS = 256
_MOST_MODES = 64


@dataclass(frozen=True, eq=False)
class Lesson:
    """A record to learn from, whose samples `order` brings into the order of the `steps`.

    `terms` (step, term) and `drivers` (driver, step) are in that order already. The modes, of
    which there are `rank`, use the sites' `weights`, and the table of skill their `areas`.
    `fields` numbers each site's field. `convert` checks a block of the record's values, and brings
    it onto the scale that is forecast under that `link`.
    """

    field: Field
    convert: Callable[[Array], Array]
    order: Array
    steps: PhasedSteps
    terms: Array
    drivers: Array
    geometry: SiteGeometry
    weights: Array
    areas: Array
    fields: Array
    link: Linked
    rank: int


@dataclass(frozen=True, eq=False)
class _HeldBlock:
    """A held-out block: the system fitted without it, its starts, and its share of the blend."""

    system: TrainedRun
    starts: Array
    weights: Array
    scores: Array

    def hindcasts(self, tile: SiteTile) -> tuple[Hindcasts, Array]:
        """Those of a tile, and the climate's coefficients (site, column)."""
        local, maps = self.system.local(tile)
        candidates = blend.Candidates.at(self.starts, self.system, tile, local, maps)
        future = self.system.record.steps.future(self.starts, len(self.weights))
        rest = self.system.rest(tile.values, local.baseline, self.starts)
        patterns = replace(local.baseline.patterns, rest=mean_square(rest))
        return Hindcasts(
            truth=targets(maps.anomalies, future),
            forecast=candidates.blended(self.weights, self.scores),
            persisted=candidates.persisted(),
            unknown=self.system.unknown_variance(maps, patterns, self.starts),
            rest=rest,
        ), local.baseline.climate


def _joined(parts: Sequence[Any], axis: int, order: Array | slice = slice(None)) -> Any:
    """Arrays, or dataclasses of them, end to end, with their rows in that order."""
    first: Any = parts[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(parts, axis)[order]
    names = [one.name for one in fields(first)]
    return type(first)(*(_joined([getattr(p, name) for p in parts], axis, order) for name in names))


def _origin(values: Array, design: Array, prior: Array | None = None) -> Array:
    """A first climate (site, column), which a gappy site shrinks towards the `prior`'s shape."""
    prior = np.zeros((len(values), design.shape[1])) if prior is None else prior
    left = values - prior @ design.T
    level = ratio(np.nansum(left, axis=1), (~np.isnan(left)).sum(axis=1))
    origin = prior + regress(left - level[:, None], design)
    origin[:, 0] += level
    return np.asarray(origin)


def _copied(block: Block[None, None]) -> Sums:
    return Sums(by_site={"values": block.values[0].T})


def _read(field: Field, sites: Array, order: Array) -> Array:
    """Some ascending sites' values (site, step), with the steps in that order."""
    some = replace(field, sites=field.sites[sites])
    return np.asarray(some.reduce(_copied, None, None, "Reading", "time")["values"].take(order, 1))


@dataclass(frozen=True, eq=False)
class _SiteFacts:
    """What the second pass knows of each site. The `donor` is an anchor, or -1."""

    number: Array
    field: Array
    group: Array
    area: Array
    donor: Array
    stencil: PlaneStencil


@dataclass(frozen=True, eq=False)
class _Climates:
    """The anchors' `origins` on the `design`, then zeros; and each group's `typical` variance."""

    design: Array
    origins: Array
    typical: Array

    def tile(self, values: Array, inputs: _SiteFacts) -> tuple[SiteTile, Array]:
        """Sites' values (site, step) less their first climate, and that."""
        gappy = np.isnan(values).any(axis=1)
        origin = _origin(values, self.design, self.origins[np.where(gappy, inputs.donor, -1)])
        return SiteTile(values - origin @ self.design.T, inputs.stencil), origin


@dataclass(frozen=True, eq=False)
class _ErrorLaw:
    """What the judges settle about all sites' errors. The `modes` are at some of the `starts`."""

    knots: Array
    reliability: Array
    widening: Array
    starts: Array
    modes: ErrorModes


@dataclass(frozen=True, eq=False)
class _Pass:
    """All that the second pass shares among the sites."""

    order: Array
    convert: Callable[[Array], Array]
    link: Linked
    fields: int
    climates: _Climates
    blocks: list[_HeldBlock]
    whole: TrainedRun
    error_law: _ErrorLaw

    def __call__(self, block: Block[_SiteFacts, None]) -> Sums:
        values, found, sums = block.values[0], [], []
        for rows in tiles(values.shape[1], len(values), self.whole.horizon):
            own = np.ascontiguousarray(self.convert(values[self.order, rows]).T)
            sites, skill = self._tile(own, cut(block.site, rows))
            found.append(sites)
            sums.append(skill)
        return Sums(total={"sums": sum(sums), "sites": [(block.site.number, _joined(found, 0))]})

    def _tile(self, values: Array, inputs: _SiteFacts) -> tuple[SiteLaws, Array]:
        tile, origin = self.climates.tile(values, inputs)
        casts, climates = zip(*(block.hindcasts(tile) for block in self.blocks), strict=True)
        errors = Errors(_joined(casts, -1), self.climates.typical[inputs.group])
        law = self.error_law
        spread = errors.spread(law.knots, law.reliability)
        variance = spread.variance(errors.hindcasts.unknown, law.knots)
        standardised = errors.standardised(variance, law.starts)
        texture = law.modes.texture(standardised, inputs.number)
        local = self.whole.local(tile)[0]
        origin_or_gap = np.where(np.isnan(values).all(axis=1, keepdims=True), np.nan, origin)
        baseline = _final(local.baseline, origin_or_gap, errors.hindcasts.rest, self.blocks)
        local = replace(local, baseline=baseline)
        numbers = np.concatenate([np.full(b.starts.size, k) for k, b in enumerate(self.blocks)])
        level = (
            np.zeros(()) if self.link.kind == "identity" else _levels(self.blocks, origin, climates)
        )
        shares = inputs.area * (inputs.field == np.arange(self.fields)[:, None])
        sums = np.tensordot(
            shares, skill_sums(errors, variance, level, numbers, self.link, law.widening), 1
        )
        return SiteLaws(local, spread, texture), sums


def _levels(blocks: list[_HeldBlock], origin: Array, climates: Sequence[Array]) -> Array:
    """The climate (site, lead, start) at each hindcast's target, as its block fitted it."""
    record, lead = blocks[0].system.record, blocks[0].system.horizon.lead
    levels = [
        ((origin + climate) @ record.design.T).take(record.steps.future(block.starts, lead), 1)
        for block, climate in zip(blocks, climates, strict=True)
    ]
    return np.concatenate(levels, axis=2)


def _final(baseline: SeriesFit, origin: Array, rest: Array, blocks: list[_HeldBlock]) -> SeriesFit:
    """With the whole climate, and the held-out `rest`: modes leave more of maps that are new."""
    starts = np.concatenate([block.starts for block in blocks])
    before = blocks[0].system.record.steps.timeline.take(starts).later(-1)
    return SeriesFit(baseline.climate + origin, baseline.patterns.leaving(rest, before))


def _final_shared(
    shared: Shared, blocks: list[_HeldBlock], anchor_origin: Array, driver_origin: Array
) -> Shared:
    """The same for the anchors, the tracker and the drivers."""
    anchors = blocks[0].system.record.anchors
    rest = np.hstack([b.system.rest(anchors, b.system.shared.anchors, b.starts) for b in blocks])
    return replace(
        shared,
        tracker=with_noise_of(shared.tracker, rest[:, some_of(rest.shape[1], _ERROR_STARTS)]),
        anchors=_final(shared.anchors, anchor_origin, rest, blocks),
        drivers=replace(shared.drivers, climate=shared.drivers.climate + driver_origin),
    )


def _blocks(
    systems: list[TrainedRun], splits: list[Holdout], judges: list[tuple[SiteTile, Array]]
) -> tuple[list[_HeldBlock], Array]:
    """The held-out blocks with their blends, and the blend for the whole record."""
    starts = [split.starts[some_of(split.starts.size, _HINDCASTS)] for split in splits]
    scores = [system.score_forecasts(own) for system, own in zip(systems, starts, strict=True)]

    def products(
        system: TrainedRun, starts: Array, scores: Array, tile: SiteTile, weights: Array
    ) -> Array:
        local, maps = system.local(tile)
        each = blend.Candidates.at(starts, system, tile, local, maps).each(scores)
        future = system.record.steps.future(starts, system.horizon.lead)
        return blend.products(each, targets(maps.anomalies, future), weights)

    held = list(zip(systems, starts, scores, strict=True))
    grams = np.array([sum(products(*one, *judge) for judge in judges) for one in held])
    weights = blend.blend_weights(grams)
    return [
        _HeldBlock(system, own, mix, blend.blended_scores(mix, found))
        for (system, own, found), mix in zip(held, weights[:-1], strict=True)
    ], weights[-1]


def _targets(steps: PhasedSteps, starts: Array, lead: int) -> Targets:
    nodes = steps.timeline.node[starts] + np.arange(1, lead + 1)[:, None]
    odd = np.multiply.outer(steps.turns / (2 * np.pi), nodes + 0.5) // 1 % 2 == 1
    return Targets(target_knots(steps.angles[starts], steps.turns, lead), odd)


def _rounds(steps: PhasedSteps) -> Array:
    """How many times the record goes round each cycle, give or take a leap day."""
    return np.asarray((np.ptp(steps.timeline.node) + 1) * steps.turns / (2 * np.pi) + 0.01)


@dataclass(frozen=True, eq=False)
class _ReadSites:
    """Some `sites`, the number that each `stands` for, and their `values` (site, step)."""

    sites: Array
    stands: Array
    values: Array


def _samples(lesson: Lesson, field: Field) -> list[_ReadSites]:
    """The anchors and the judges, from one pass."""
    anchors = int(np.clip(_ANCHOR_ENTRIES // len(lesson.steps), *_ANCHORS))
    chosen = [spread_sites(lesson.geometry, count) for count in (anchors, _JUDGES)]
    read = np.union1d(chosen[0][0], chosen[1][0])
    values = lesson.convert(_read(field, read, lesson.order))
    return [_ReadSites(own, stands, values[np.searchsorted(read, own)]) for own, stands in chosen]


def _orders(lesson: Lesson, judges: _ReadSites, splits: list[Holdout]) -> Array:
    """The harmonics that the model left of each cycle that the record goes round."""
    steps, cycles = lesson.steps, np.flatnonzero(_rounds(lesson.steps) >= 1)
    design = design_of(lesson.terms, steps.angles, np.zeros(0, int))
    left = judges.values - _origin(judges.values, design) @ design.T
    left *= np.sqrt(judges.stands * lesson.weights[judges.sites])[:, None]
    return harmonic_orders(left, lesson.terms, steps, cycles, splits)


def _driver_anomalies(drivers: Array, design: Array) -> tuple[Array, Array]:
    """The drivers less their first climate, and that. One that is all climate leaves zeros."""
    origin = _origin(drivers, design)
    left = drivers - origin @ design.T
    varies = mean_square(left) > np.finfo(np.float32).eps ** 2 * mean_square(drivers)
    return left * varies[:, None], origin


def _first_climates(
    lesson: Lesson, anchors: _ReadSites, design: Array
) -> tuple[_Climates, _SiteFacts]:
    geometry, origins = lesson.geometry, _origin(anchors.values, design)
    donor = donors(geometry, anchors.sites, (~np.isnan(anchors.values)).sum(axis=1))
    stencil = build_stencil(geometry, anchors.sites)
    inputs = _SiteFacts(
        np.arange(donor.size), lesson.fields, geometry.group, lesson.areas, donor, stencil
    )
    variances, group = mean_square(anchors.values - origins @ design.T), inputs.group[anchors.sites]
    typical = [np.median(variances[group == k]) for k in range(group.max() + 1)]
    return _Climates(design, np.pad(origins, ((0, 1), (0, 0))), np.array(typical)), inputs


def _error_law(
    blocks: list[_HeldBlock],
    judges: SiteTile,
    origin: Array,
    typical: Array,
    votes: Array,
    link: Linked,
) -> _ErrorLaw:
    """From the judges' hindcasts. Each judge has its `origin`, `typical` variance and `votes`."""
    steps, horizon = blocks[0].system.record.steps, blocks[0].system.horizon
    starts = np.concatenate([block.starts for block in blocks])
    aims, some = _targets(steps, starts, horizon.lead), some_of(starts.size, _ERROR_STARTS)
    agreement, losses, standardised = np.zeros((2, len(aims.odd))), np.zeros((1, horizon.lead)), []
    for rows in tiles(votes.size, len(steps), horizon):
        casts, climates = zip(
            *(block.hindcasts(cut(judges, rows)) for block in blocks), strict=True
        )
        errors = Errors(_joined(casts, -1), typical[rows])
        own = errors.agreement(aims, votes[rows])
        spread = errors.spread(aims.knots, reliability(own, starts.size))
        variance = spread.variance(errors.hindcasts.unknown, aims.knots)
        standardised.append(errors.standardised(variance, some))
        agreement += own
        if link.censors:
            level = _levels(blocks, origin[rows], climates)
            losses = losses + interval_scores(errors, variance, level, some, link)
    widening = WIDENINGS[losses.argmin(axis=0)] if link.censors else np.ones(horizon.lead)
    modes = fit_error_modes(np.concatenate(standardised))
    return _ErrorLaw(aims.knots, reliability(agreement, starts.size), widening, some, modes)


def learn(lesson: Lesson, splits: list[Holdout], depth: int, lead: int) -> ForecastLaw:
    """The forecaster for leads 1 to `lead`, given `steps.held_out` for that `depth` of history."""
    field, steps = kept(lesson.field) or lesson.field, lesson.steps
    anchors, judges = _samples(lesson, field)
    orders = _orders(lesson, judges, splits)
    design = design_of(lesson.terms, steps.angles, orders)
    climates, inputs = _first_climates(lesson, anchors, design)
    anchor_tile, anchor_origin = climates.tile(anchors.values, cut(inputs, anchors.sites))
    drivers, driver_origin = _driver_anomalies(lesson.drivers, design)
    # One round cannot tell a season's dynamics from what happened in it.
    dynamic = np.flatnonzero(_rounds(steps) >= 2)
    steps = replace(steps, angles=steps.angles[:, dynamic], turns=steps.turns[dynamic])
    record = AnchorRecord(steps, design, anchor_tile.values, drivers)
    horizon = Horizon(lead, depth, history_filters(depth, steps.turns))

    masks = [*(split.training for split in splits), np.ones(len(steps), bool)]
    rank = min(lesson.rank, _MOST_MODES, anchors.sites.size, *(m.sum() // 2 for m in masks))
    root = np.sqrt(anchors.stands * lesson.weights[anchors.sites])
    votes = judges.stands * lesson.weights[judges.sites]
    judge_tile, judge_origin = climates.tile(judges.values, cut(inputs, judges.sites))
    with one_blas_thread():
        systems = [TrainedRun(record, horizon, mask, root, int(rank)) for mask in masks]
        for system in systems:
            system.pool(judge_tile, votes, some_of(system.starts.size, _POOLED_PAIRS // votes.size))
        whole, parts = systems.pop(), tiles(votes.size, len(steps), horizon)
        blocks, weights = _blocks(systems, splits, [(cut(judge_tile, r), votes[r]) for r in parts])
        typical = climates.typical[inputs.group[judges.sites]]
        error_law = _error_law(blocks, judge_tile, judge_origin, typical, votes, lesson.link)

    work = _Pass(
        lesson.order,
        lesson.convert,
        lesson.link,
        lesson.fields.max() + 1,
        climates,
        blocks,
        whole,
        error_law,
    )
    found = field.reduce(work, inputs, None, "Hindcasting", whole="time")
    numbers, sites = zip(*found.pop("sites"), strict=True)
    return ForecastLaw(
        horizon=horizon,
        orders=orders,
        dynamic=dynamic,
        turns=lesson.steps.turns,
        anchors=anchors.sites,
        stencil=inputs.stencil,
        shared=_final_shared(whole.shared, blocks, anchor_origin, driver_origin),
        weights=weights,
        sites=_joined(sites, 0, np.argsort(np.concatenate(numbers))),
        error_modes=error_law.modes,
        widening=error_law.widening,
        sums=found["sums"],
    )
