"""Learning a forecaster from a record, in two passes over it.

The first reads the anchors. The system is fitted to them once for each held-out block and once for
the whole record, and a few judging sites choose the blend. The second goes through all the sites,
tile by tile: each fits its own regressions as often, and gets its error bars from its hindcasts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from scieof_xr._blocks.field import Block, Field, Sums, cut
from scieof_xr._blocks.spool import kept
from scieof_xr._core.threads import one_blas_thread
from scieof_xr._methods.forecast import blend
from scieof_xr._methods.forecast.anchors import (
    Geometry,
    Stencil,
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
from scieof_xr._methods.forecast.law import Law, Sites, tiles
from scieof_xr._methods.forecast.local import history_filters
from scieof_xr._methods.forecast.marginals import Linked
from scieof_xr._methods.forecast.regression import mean_square, ratio, regress, some_of
from scieof_xr._methods.forecast.skill import skill_sums
from scieof_xr._methods.forecast.steps import Split, Steps
from scieof_xr._methods.forecast.system import Baseline, Horizon, Record, Tile, Training, targets
from scieof_xr._types import Array

# These bound the memory and the time, whatever the record's size.
_ANCHOR_ENTRIES, _ANCHORS = 2**21, (512, 4096)
_JUDGES = 256
_POOLED_PAIRS = 2**16
_HINDCASTS = 800  # starts in a block
_ERROR_STARTS = 256
_MOST_MODES = 64


@dataclass(frozen=True, eq=False)
class Problem:
    """A record to learn from, whose samples `order` brings into the order of the `steps`.

    `terms` (step, term) and `drivers` (driver, step) are in that order already. The modes, of
    which there are `rank`, use the sites' `weights`, and the table of skill their `areas`.
    There is one of the `links` for each group of the `geometry`.
    """

    field: Field
    order: Array
    steps: Steps
    terms: Array
    drivers: Array
    geometry: Geometry
    weights: Array
    areas: Array
    links: Sequence[Linked]
    rank: int


@dataclass(frozen=True, eq=False)
class _Block:
    """A held-out block: the system fitted without it, its starts, and its share of the blend."""

    system: Training
    starts: Array
    weights: Array
    scores: Array

    def hindcasts(self, tile: Tile) -> tuple[Hindcasts, Array]:
        """Those of a tile, and the climate's coefficients (site, column)."""
        local, maps = self.system.local(tile)
        candidates = blend.Candidates.at(self.starts, self.system, tile, local, maps)
        future = self.system.record.steps.future(self.starts, len(self.weights))
        return Hindcasts(
            truth=targets(maps.anomalies, future),
            forecast=candidates.blended(self.weights, self.scores),
            persisted=candidates.persisted(),
            unknown=self.system.unknown_variance(maps, local.baseline.patterns, self.starts),
        ), local.baseline.climate


def _joined(parts: Sequence[Any], axis: int) -> Any:
    """Arrays, or dataclasses of them, end to end."""
    if not is_dataclass(parts[0]):
        return np.concatenate(parts, axis)
    names = [one.name for one in fields(parts[0])]
    joined = {name: _joined([getattr(part, name) for part in parts], axis) for name in names}
    return replace(parts[0], **joined)  # type: ignore[type-var]


def _origin(values: Array, design: Array, prior: Array) -> Array:
    """A first climate (site, column), which a gappy site shrinks towards the `prior`'s shape."""
    left = values - prior @ design.T
    level = ratio(np.nansum(left, axis=1), (~np.isnan(left)).sum(axis=1))
    origin = prior + regress(left - level[:, None], design)
    origin[:, 0] += level
    return np.asarray(origin)


def _copied(block: Block[None, None]) -> Sums:
    return Sums(by_site={"values": block.values[0].T.astype(np.float64)})


def _read(field: Field, sites: Array, order: Array) -> Array:
    """Some ascending sites' values (site, step), with the steps in that order."""
    some = replace(field, sites=field.sites[sites])
    return np.asarray(some.reduce(_copied, None, None, "Reading", "time")["values"].take(order, 1))


@dataclass(frozen=True, eq=False)
class _Inputs:
    """What the second pass knows of each site. The `donor` is an anchor, or -1."""

    number: Array
    group: Array
    area: Array
    donor: Array
    stencil: Stencil


@dataclass(frozen=True, eq=False)
class _Climates:
    """The `design`, the anchors' `origins` on it with a last row of zeros, and typical variances."""

    design: Array
    origins: Array
    typical: Array

    def tile(self, values: Array, inputs: _Inputs) -> tuple[Tile, Array]:
        """Sites' values (site, step) less their first climate, and that."""
        gappy = np.isnan(values).any(axis=1)
        origin = _origin(values, self.design, self.origins[np.where(gappy, inputs.donor, -1)])
        return Tile(values - origin @ self.design.T, inputs.stencil), origin


@dataclass(frozen=True, eq=False)
class _Pass:
    """All that the second pass shares among the sites."""

    order: Array
    links: Sequence[Linked]
    climates: _Climates
    blocks: list[_Block]
    whole: Training
    targets: Targets
    reliability: Array
    error_starts: Array
    error_modes: ErrorModes

    def __call__(self, block: Block[_Inputs, None]) -> Sums:
        values, found, sums = block.values[0], [], []
        for rows in tiles(values.shape[1], len(values), self.whole.horizon):
            own = np.ascontiguousarray(values[self.order, rows].T, np.float64)
            sites, skill = self._tile(own, cut(block.site, rows))
            found.append(sites)
            sums.append(skill)
        return Sums(total={"sums": sum(sums), "sites": [(block.site.number, _joined(found, 0))]})

    def _tile(self, values: Array, inputs: _Inputs) -> tuple[Sites, Array]:
        tile, origin = self.climates.tile(values, inputs)
        casts, climates = zip(*(block.hindcasts(tile) for block in self.blocks), strict=True)
        errors = Errors(_joined(casts, -1), self.climates.typical[inputs.group])
        spread = errors.spread(self.targets.knots, self.reliability)
        variance = spread.variance(errors.hindcasts.unknown, self.targets.knots)
        standardised = errors.standardised(variance, self.error_starts)
        texture = self.error_modes.texture(standardised, inputs.number)
        local = self.whole.local(tile)[0]
        local = replace(local, baseline=_moved(local.baseline, origin))
        sums = np.zeros((len(self.links), self.whole.horizon.lead, 7))
        numbers = np.concatenate([np.full(b.starts.size, k) for k, b in enumerate(self.blocks)])
        for group in np.unique(inputs.group):
            link = self.links[group]
            level = np.zeros(()) if link.kind == "identity" else self._levels(origin, climates)
            own = np.flatnonzero(inputs.group == group)
            sums[group] = np.tensordot(inputs.area[own], skill_sums(errors, variance, level, numbers, link)[own], 1)
        return Sites(local, spread, texture), sums

    def _levels(self, origin: Array, climates: Sequence[Array]) -> Array:
        """The climate (site, lead, start) at each hindcast's target, as its block fitted it."""
        steps, lead = self.whole.record.steps, self.whole.horizon.lead
        levels = [
            ((origin + climate) @ self.climates.design.T)[:, steps.future(block.starts, lead)]
            for block, climate in zip(self.blocks, climates, strict=True)
        ]
        return np.concatenate(levels, axis=2)


def _moved(baseline: Baseline, origin: Array) -> Baseline:
    return replace(baseline, climate=baseline.climate + origin)


def _blocks(
    systems: list[Training], splits: list[Split], judges: list[tuple[Tile, Array]]
) -> tuple[list[_Block], Array]:
    """The held-out blocks with their blends, and the blend for the whole record."""
    starts = [split.starts[some_of(split.starts.size, _HINDCASTS)] for split in splits]
    scores = [system.score_forecasts(own) for system, own in zip(systems, starts, strict=True)]

    def products(system: Training, starts: Array, scores: Array, tile: Tile, weights: Array) -> Array:
        local, maps = system.local(tile)
        each = blend.Candidates.at(starts, system, tile, local, maps).each(scores)
        future = system.record.steps.future(starts, system.horizon.lead)
        return blend.products(each, targets(maps.anomalies, future), weights)

    held = list(zip(systems, starts, scores, strict=True))
    grams = np.array([sum(products(*one, *judge) for judge in judges) for one in held])
    weights = blend.blend_weights(grams)
    return [
        _Block(system, own, mix, blend.blended_scores(mix, found))
        for (system, own, found), mix in zip(held, weights[:-1], strict=True)
    ], weights[-1]


def _targets(steps: Steps, starts: Array, lead: int) -> Targets:
    nodes = steps.timeline.node[starts] + np.arange(1, lead + 1)[:, None]
    odd = np.multiply.outer(steps.turns / (2 * np.pi), nodes + 0.5) // 1 % 2 == 1
    return Targets(target_knots(steps.angles[starts], steps.turns, lead), odd)


def learn(problem: Problem, splits: list[Split], depth: int, lead: int) -> Law:
    """The forecaster for leads 1 to `lead`, given `steps.held_out` for that `depth` of history."""
    geometry, count = problem.geometry, len(problem.steps)
    field = kept(problem.field) or problem.field
    anchors, stands = spread_sites(geometry, int(np.clip(_ANCHOR_ENTRIES // count, *_ANCHORS)))
    judges, votes = spread_sites(geometry, _JUDGES)
    votes, read = votes * problem.weights[judges], np.union1d(anchors, judges)
    values = _read(field, read, problem.order)
    anchor_values, judge_values = (values[np.searchsorted(read, own)] for own in (anchors, judges))
    del values

    # A cycle shapes the climate if the record goes round it once, and the dynamics if twice.
    rounds = np.ptp(problem.steps.timeline.node) * problem.steps.turns / (2 * np.pi)
    dynamic = np.flatnonzero(rounds + problem.steps.turns / (2 * np.pi) > 1.99)
    steps = replace(problem.steps, angles=problem.steps.angles[:, dynamic], turns=problem.steps.turns[dynamic])
    horizon = Horizon(lead, depth, history_filters(depth, steps.turns))
    plain = design_of(problem.terms, problem.steps.angles, np.zeros(rounds.size, int))
    left = judge_values - _origin(judge_values, plain, np.zeros((judges.size, plain.shape[1]))) @ plain.T
    orders = harmonic_orders(left * np.sqrt(votes)[:, None], problem.terms, problem.steps, splits)
    design = design_of(problem.terms, problem.steps.angles, orders)

    donor = donors(geometry, anchors, (~np.isnan(anchor_values)).sum(axis=1))
    inputs = _Inputs(np.arange(donor.size), geometry.group, problem.areas, donor, build_stencil(geometry, anchors))
    origins = np.zeros((anchors.size + 1, design.shape[1]))
    origins[:-1] = _origin(anchor_values, design, origins[:-1])
    climates = _Climates(design, origins, np.empty(0))
    anchor_tile, anchor_origin = climates.tile(anchor_values, cut(inputs, anchors))
    variances = mean_square(anchor_tile.values)
    typical = [np.median(variances[geometry.group[anchors] == k]) for k in range(len(problem.links))]
    climates = replace(climates, typical=np.array(typical))
    driver_origin = _origin(problem.drivers, design, np.zeros((len(problem.drivers), design.shape[1])))
    record = Record(steps, design, anchor_tile.values, problem.drivers - driver_origin @ design.T)

    masks = [*(split.training for split in splits), np.ones(count, bool)]
    rank = max(1, min(problem.rank, _MOST_MODES, anchors.size, min(map(np.sum, masks)) // 2))
    judge_tile = climates.tile(judge_values, cut(inputs, judges))[0]
    parts = tiles(judges.size, count, horizon)
    with one_blas_thread():
        systems = [Training(record, horizon, mask, np.sqrt(stands * problem.weights[anchors]), rank) for mask in masks]
        for system in systems:
            system.pool(judge_tile, votes, some_of(system.starts.size, _POOLED_PAIRS // judges.size))
        whole = systems.pop()
        blocks, weights = _blocks(systems, splits, [(cut(judge_tile, rows), votes[rows]) for rows in parts])
        starts = np.concatenate([block.starts for block in blocks])
        aims, error_starts = _targets(steps, starts, lead), some_of(starts.size, _ERROR_STARTS)
        agreement, standardised = np.zeros((2, dynamic.size)), []
        for rows in parts:
            casts = _joined([block.hindcasts(cut(judge_tile, rows))[0] for block in blocks], -1)
            errors = Errors(casts, climates.typical[geometry.group[judges[rows]]])
            own = errors.agreement(aims, votes[rows])
            agreement += own
            spread = errors.spread(aims.knots, reliability(own, starts.size))
            standardised.append(errors.standardised(spread.variance(casts.unknown, aims.knots), error_starts))
        error_modes = fit_error_modes(np.concatenate(standardised), np.sqrt(problem.areas[judges] * votes / problem.weights[judges]))
    work = _Pass(problem.order, problem.links, climates, blocks, whole, aims, reliability(agreement, starts.size), error_starts, error_modes)
    found = field.reduce(work, inputs, None, "Hindcasting", whole="time")
    numbers, sites = zip(*found["sites"], strict=True)
    sites = cut(_joined(sites, 0), np.argsort(np.concatenate(numbers)))
    shared = replace(
        whole.shared,
        anchors=_moved(whole.shared.anchors, anchor_origin),
        drivers=_moved(whole.shared.drivers, driver_origin),
    )
    return Law(horizon, orders, dynamic, problem.steps.turns, anchors, inputs.stencil, shared, weights, sites, error_modes, found["sums"])
