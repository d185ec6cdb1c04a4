"""A field given its observed entries: the mean, the variance and joint draws, from one model.

The model is estimated by stochastic expectation-maximisation (as in Guinness 2019): complete the
field by a conditional draw, estimate the model from it, and repeat.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scieof_xr._core.projection import project
from scieof_xr._core.threads import mapped
from scieof_xr._gp import start
from scieof_xr._gp.conditioner import TOLERANCE, Conditioner, wander
from scieof_xr._gp.estimator import Estimator
from scieof_xr._gp.graph import Graph, coarse_to_fine
from scieof_xr._gp.precision import Precision
from scieof_xr._types import Array

_ROUNDS = 4  # further ones change the errors by under 1%
_FEW_GAPS = 0.05  # below this share of the entries, the first guess hardly matters
_LARGE = 2**20  # entries; so many give a steady estimate from fewer and rougher rounds
_CENSORED_DRAWS = 8  # also the extra rounds, as the depth under zero is learnt slowly
_AT_ONCE = 2**18  # entries in one solve, so that small fields share its overhead
_VARIANCE_DRAWS = (16, 128)  # for large fields, which pool many gaps, and for small ones


@dataclass(frozen=True, eq=False)
class _Solved:
    """The estimated law, on rows in its own order. `under` holds draws' departures if censored."""

    condition: Conditioner
    under: Array | None
    graph: Graph
    sites: Array
    scale: Array

    def errors(self, rng: np.random.Generator, count: int) -> Array:
        """Draws less the mean, (site, draw, node)."""
        rows, _, nodes = self.condition.gaps.shape
        x = np.zeros((rows, count, nodes), np.float32)
        groups = np.array_split(np.arange(count), min(count, 1 + x.size // _AT_ONCE))

        def draw(task: tuple[Array, np.random.Generator]) -> None:
            some, own = task
            if self.under is not None:
                x[:, some] = self.under[:, own.integers(_CENSORED_DRAWS, size=some.size)]
            x[:, some] = self.condition(x[:, some], own)

        mapped(draw, zip(groups, rng.spawn(len(groups)), strict=True))
        return x[rows - self.sites.size :] * self.scale[:, None].astype(np.float32)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The conditional law of a field (node, site)."""

    mean: Array
    _solved: _Solved | None = None

    def errors(self, rng: np.random.Generator, count: int) -> Array:
        """Joint draws less the mean, (draw, node, site)."""
        errors = np.zeros((count, *self.mean.shape), np.float32)
        if self._solved is not None:
            errors[:, :, self._solved.sites] = self._solved.errors(rng, count).transpose(1, 2, 0)
        return errors

    @cached_property
    def spread(self) -> tuple[Array, float]:
        """Each entry's variance, and the correlation of the errors at neighbouring sites."""
        variance, solved = np.zeros(self.mean.shape), self._solved
        if solved is None:
            return variance, 0.0
        count = int(np.clip(_AT_ONCE // variance.size, *_VARIANCE_DRAWS))
        errors = solved.errors(np.random.default_rng(0), count)
        squares, near = np.mean(errors**2, axis=1), solved.graph.index[:, 0]
        together = (
            np.vdot(errors, errors[near]) / count / (np.sqrt(squares * squares[near]).sum() + 1e-30)
        )
        variance[:, solved.sites] = _steadied(squares, count, solved.graph).T
        return variance, float(np.clip(together, 0, 1))


def _steadied(squares: Array, count: int, graph: Graph) -> Array:
    """Mean squares (site, node) of `count` draws, with most of their sampling noise taken out.

    Gaps that are alike in depth share a factor, and so do those of one site. Each mean square is
    drawn towards their product as far as its noise, 2 / count, explains the scatter about it.
    """
    gaps, links = squares > 0, graph.matrix(np.ones(graph.index.shape))
    links = links + links.T
    around = np.round(8 * (links @ gaps) / links.sum(axis=1)[:, None])
    since, until = start.nodes_to_data(gaps)
    depth = np.round(3 * np.log2(1 / (1 / since[gaps] + 1 / until[gaps])))
    kinds = np.unique(9 * depth + around[gaps], return_inverse=True)[1]
    own, expected = squares[gaps].astype(np.float64), np.ones(kinds.size)
    for groups in (kinds, np.nonzero(gaps)[0]) * 2:
        expected *= (np.bincount(groups, own / expected) / np.bincount(groups).clip(1))[groups]
    noise = 2 / count * np.mean((own / expected) ** 2) / (1 + 2 / count)
    kept = max(0.0, 1 - noise / (np.mean((own / expected - 1) ** 2) + 1e-30))
    steadied = np.zeros(squares.shape)
    steadied[gaps] = expected + kept * (own - expected)
    return steadied


def infer(
    Y: Array,
    points: Array,
    censored: Array | None = None,
    loadings: Array | None = None,
    covariates: Sequence[Array] = (),
    ignored: Array | None = None,
) -> Posterior:
    """Estimate the model from a field with gaps, and condition on it.

    Parameters
    ----------
    Y : (node, site) array
        NaN in the gaps. A site without any value must have the level of its neighbours.
    points : (site, axis) array
        It may have no columns, or NaN rows; sites are then placed by their correlations.
    censored : (node, site) array of bool, optional
        Where Y is only an upper bound.
    loadings : (site, mode) array, optional
        Known modes with unit scores, for a record too short to show its own.
    covariates : list of complete (node, site) arrays
        Their coefficients are estimated by generalised least squares.
    ignored : (site,) array of bool, optional
        Sites that need no model. Their mean is 0.
    """
    censored = np.zeros(Y.shape, bool) if censored is None else censored
    unknown, mean = np.isnan(Y) | censored, Y.astype(np.float64)
    ignored = np.zeros(Y.shape[1], bool) if ignored is None else ignored
    sites, mean[:, ignored] = np.flatnonzero(~ignored), 0
    if not unknown[:, sites].any():
        return Posterior(mean)
    F = [_unit((f - f.mean(axis=0)).T[sites]) for f in covariates]
    effects = start.rough_effects(mean.T[sites], F)
    guess, rank = start.first_guess(mean.T[sites] - effects, points[sites])
    points, centre, scale = _frame(guess, points[sites])
    order = coarse_to_fine(points) if sites.size > 1 else np.arange(1)
    # A noisy site comes last, so that no other is regressed on it.
    order = order[np.argsort(start.noisy_sites(mean.T[sites], points)[order], kind="stable")]
    sites, graph = sites[order], Graph.of(points[order])
    centre, scale = centre[order, None], scale[order, None]
    chain = _Chain(
        x=((guess[order] - centre) / scale).astype(np.float32),
        gaps=np.isnan(Y.T[sites]),
        censored=censored.T[sites],
        F=[_unit(f[order] / scale) for f in F],
        rank=rank if loadings is None else loadings.shape[1],
        known=None if loadings is None else (loadings[sites] / scale).astype(np.float32),
    )
    x, condition, under = chain.run(graph)
    x = centre + scale * x + effects[order]
    mean[:, sites] = np.where(unknown[:, sites], x.T, Y[:, sites])
    return Posterior(mean, _Solved(condition, under, graph, sites, scale))


def _frame(guess: Array, points: Array) -> tuple[Array, Array, Array]:
    """The positions, centres and scales under which the model sees the sites of (site, node)."""
    spread, centre = guess.std(axis=1), np.full(len(guess), guess.mean())
    scale = np.full(len(guess), np.sqrt(np.mean(spread**2)) or guess.std() or 1.0)
    # Levels of one column share a position, so it says little about who resembles whom.
    placed = points.shape[1] and np.isfinite(points).all()
    if placed and 2 * len(np.unique(points, axis=0)) > len(points):
        return points, centre, scale
    scale = np.maximum(spread, 0.1 * np.median(spread)) if np.median(spread) else scale
    return start.places_by_likeness(guess), guess.mean(axis=1), scale


def _unit(values: Array) -> Array:
    return np.asarray(values / (values.std() or 1.0), np.float32)


@dataclass(frozen=True, eq=False)
class _Chain:
    """A first guess x (site, node) to complete, with `rank` modes whose loadings may be `known`."""

    x: Array
    gaps: Array
    censored: Array
    F: list[Array]
    rank: int
    known: Array | None

    def _with_modes(self, x: Array) -> tuple[Array, Array]:
        """The loadings, and the sites x under their scores in the conditioner's shape."""
        if self.known is None:
            U, V = start.leading_modes(x, self.rank)
        else:
            U, V = self.known, project(x.T, self.known, np.ones(len(x)), 1e-3).T
        return U, np.vstack([V, x], dtype=np.float32)[:, None]

    def run(self, graph: Graph) -> tuple[Array, Conditioner, Array | None]:
        """The conditional mean, the last law, and draws of any censored entries less their mean."""
        rng, bounded, rank = np.random.default_rng(0), bool(self.censored.any()), self.rank
        estimator = Estimator(graph, np.maximum(1 - self.gaps.mean(axis=1), 1e-3))
        large = self.x.size > _LARGE
        rounds = _ROUNDS - int(large or self.gaps.mean() < _FEW_GAPS) + _CENSORED_DRAWS * bounded
        rough = TOLERANCE * (5 if large else 2)
        x, gaps, F = _rows(self.x, rank, 0), _rows(self.gaps, rank, True), self.F
        censored, F = _rows(self.censored, rank, False), [_rows(f, rank, 0) for f in F]
        ceiling, effects = np.where(censored, x, np.inf), np.zeros_like(x)
        for done in range(rounds):
            U, x = self._with_modes(x[rank:, 0])
            # A narrow band would learn the errors of the first guess, and then keep them.
            Q = estimator(x[:, 0], U, pooled=self.known is not None, banded=done > 1)
            if done == 1:  # estimated from a conditional mean, which has no weather of its own
                Q = replace(Q, weights=Q.weights * np.float32(1 - self.gaps.mean()))
            if F:
                change = _effects(Q, x, F)
                x, effects = x - change, effects + change
            # Draws from a model of the crude first guess would be slow to lose its roughness.
            condition, last = Conditioner(Q, gaps), done == rounds - 1
            drawn = done > 0 and not last
            x = condition(x, rng if drawn else None, TOLERANCE if last else rough)
            if bounded and drawn:
                x = wander(Q, x, gaps | censored, ceiling - effects, rng)
        under = None
        if bounded:
            x, under = _under_zeros(condition, x, censored, ceiling - effects, rng)
        return (x + effects)[rank:, 0], condition, under


def _under_zeros(
    condition: Conditioner, x: Array, censored: Array, ceiling: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The mean given that the `censored` entries are under the `ceiling`, and their departures."""
    draws = [condition(x, rng)]
    for _ in range(_CENSORED_DRAWS):
        draws.append(wander(condition.Q, draws[-1], condition.gaps | censored, ceiling, rng))
    under = np.concatenate(draws[1:], axis=1)
    x = condition(under.mean(axis=1, keepdims=True))
    # Departures from the mean of few draws are too small, and that mean has its own error.
    return x, (under - x) * censored * np.float32(1 + 1 / _CENSORED_DRAWS)


def _rows(values: Array, rank: int, fill: float) -> Array:
    """Values (site, node) in the conditioner's shape, under `rank` rows for the scores."""
    return np.pad(values, ((rank, 0), (0, 0)), constant_values=fill)[:, None]


def _effects(Q: Precision, x: Array, F: list[Array]) -> Array:
    """The generalised least-squares fit of the field x by the fields F."""
    products = np.array(
        [[np.vdot(weighted, f) for f in (*F, x)] for weighted in map(Q.__matmul__, F)]
    )
    slopes = np.linalg.lstsq(products[:, :-1], products[:, -1], rcond=1e-5)[0]
    return np.asarray(sum(slope * f for slope, f in zip(slopes, F, strict=True)))
