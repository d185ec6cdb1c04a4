"""A field given its readings and a law: the mean, the variance and joint draws."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from scieof_xr._core.threads import cores, mapped
from scieof_xr._gp.conditioner import TOLERANCE, Conditioner, Solved, ratio, solve
from scieof_xr._gp.dense import DenseWeather, MapSolver
from scieof_xr._gp.graph import Graph
from scieof_xr._gp.precision import Precision, along_nodes
from scieof_xr._gp.prior import Prior, Readings
from scieof_xr._gp.sites import nodes_to_data
from scieof_xr._gp.term_maps import TermMaps
from scieof_xr._types import Array

_CENSORED_DRAWS = 8  # after as many again, in which the values leave their limits
_AT_ONCE = 2**18  # entries in one solve, so that small fields share its overhead
_VARIANCE_DRAWS = (16, 128)  # for large fields, which pool many gaps, and for small ones


@dataclass(frozen=True, eq=False)
class ErrorMoments:
    """What some draws tell of each entry (site, node), in the model's order and units.

    `variance` is that of the error at a free entry, and `together` the correlation of the errors
    at neighbouring sites. At a reading, `residuals` are its departure from what all the others
    predict, times the `precision` of that prediction. `diagonal` is that precision without gaps,
    and `exact` is False where a reading is censored.
    """

    variance: Array
    together: float
    residuals: Array
    precision: Array
    diagonal: Array
    exact: Array

    @property
    def depths(self) -> Array:
        """Each error's variance over that which a lone gap would have in its place."""
        return np.asarray(self.variance * self.diagonal)

    @property
    def squares(self) -> tuple[Array, Array]:
        """The squared residuals and their expected values, both weighted, at exact readings."""
        weights = self.exact / self.diagonal
        return self.residuals**2 * weights, self.precision * weights


def as_if_new(
    moments: ErrorMoments, prior: Prior, Q: Precision, mean: Array, fitted: Array | bool = True
) -> ErrorMoments:
    """With the residuals that the `fitted` maps would have, had the law not learned from them.

    A stormy map shapes a full covariance matrix most, and so looks calmer than it was.
    """
    if not isinstance(prior.weather, DenseWeather):
        return moments
    weather = (mean - along_nodes(along_nodes(mean, Q.basis), Q.basis.T))[:, 0]
    leverages = prior.weather.leverage * np.sum(weather * moments.residuals, axis=0)
    return replace(moments, residuals=moments.residuals / (1 - leverages.clip(0, 0.8) * fitted))


def _sums(found: Solved, carried: Array | float = 0.0) -> Array:
    """Sums over the draws (kind, row, node) of the squares that `moments_of` needs."""
    condition, errors = found.condition, found.errors
    left, felt = errors, condition.Q @ errors
    if isinstance(condition.rough_inverse, MapSolver):
        left = condition.rough_inverse.remainder(errors, found.forces)
    return np.array([np.sum(x**2, axis=1) for x in (left + carried, found.noise - felt, felt)])


def moments_of(found: Solved, readings: Readings, graph: Graph) -> ErrorMoments:
    """From a conditional mean and the draws that were solved with it."""
    sums, count = _sums(found), found.errors.shape[1]
    return _moments(found.condition, found.mean, sums, found.errors, count, readings, graph)


def _moments(
    condition: Conditioner,
    mean: Array,
    sums: Array,
    errors: Array,
    count: int,
    readings: Readings,
    graph: Graph,
) -> ErrorMoments:
    sites = slice(len(mean) - len(graph.index), None)
    squares, own, felt = sums[:, sites].astype(np.float64) / count
    free, solver = condition.free[sites, 0], condition.rough_inverse
    exact = np.asarray(readings.side is None or readings.side == 0)
    variance = _steadied(squares * (free | ~exact), count, graph.links)
    if isinstance(solver, MapSolver):
        variance += solver.variances() * np.maximum(solver.weights, 0)
    errors, near = errors[sites].astype(np.float64), graph.index[:, 0]
    sizes = np.sqrt(np.sum(errors**2, axis=1))
    together = float(
        np.clip(ratio(np.vdot(errors, errors[near]), np.vdot(sizes, sizes[near])), 0, 1)
    )
    read = ~np.isnan(readings.values)
    diagonal = condition.Q.diagonal()[sites].astype(np.float64)
    # Both parts of the diagonal are drawn, so their shares are exact where either is small.
    precision = np.where(free, own, diagonal * ratio(own, own + felt)) * read
    return ErrorMoments(
        variance, together, (condition.Q @ mean)[sites, 0] * read, precision, diagonal, exact
    )


def _steadied(squares: Array, count: int, links: csr_array) -> Array:
    """Mean squares (site, node) of `count` draws, with most of their sampling noise taken out.

    Gaps that are alike in depth share a factor, and so do those of one site. Each mean square is
    drawn towards their product as far as its noise, 2 / count, explains the scatter about it.
    """
    gaps, steadied = squares > 0, np.zeros(squares.shape)
    if not gaps.any():
        return steadied
    around = np.round(8 * (links @ gaps) / links.sum(axis=1)[:, None])
    since, until = nodes_to_data(gaps)
    depth = np.round(3 * np.log2(1 / (1 / since[gaps] + 1 / until[gaps])))
    kinds = (9 * (depth - depth.min()) + around[gaps]).astype(int)
    own, expected = squares[gaps], np.ones(kinds.size)
    for groups in (kinds, np.nonzero(gaps)[0]) * 2:
        expected *= (np.bincount(groups, own / expected) / np.bincount(groups).clip(1))[groups]
    noise = 2 / count * np.mean((own / expected) ** 2) / (1 + 2 / count)
    kept = max(0.0, 1 - float(ratio(noise, np.mean((own / expected - 1) ** 2), 1.0)))
    steadied[gaps] = expected + kept * (own - expected)
    return steadied


@dataclass(frozen=True, eq=False)
class Conditioned:
    """A `prior` given some `readings`, in the model's order and units.

    `mean` is a field (row, 1, node). Where readings are censored, `beyond` holds draws of their
    departures from it.
    """

    prior: Prior
    readings: Readings
    condition: Conditioner
    mean: Array
    beyond: Array | None

    @classmethod
    def of(
        cls, prior: Prior, readings: Readings, guess: Array, terms: TermMaps | None = None
    ) -> "Conditioned":
        """Solve for the mean from a `guess` (site, node). `terms` are as `Prior` takes them."""
        condition, rng = prior.conditioner(readings, terms), np.random.default_rng(0)
        given, censored = prior.rows(np.nan_to_num(readings.values), 0), readings.side is not None
        x = prior.rows(np.where(np.isnan(readings.values), guess, readings.values), 0)
        found = solve(condition, x, given, int(censored), rng)
        if readings.side is None:
            return cls(prior, readings, condition, found.mean, None)
        bounce, draws = prior.bouncer(condition, readings), [found.mean + found.errors]
        means: list[Array] = []
        for _ in range(2 * _CENSORED_DRAWS):
            drawn, passed = bounce.path(draws[-1], rng)
            draws, means = [*draws[-_CENSORED_DRAWS:], drawn], [*means[-_CENSORED_DRAWS:], passed]
        beyond, limited = np.hstack(draws[-_CENSORED_DRAWS:]), prior.rows(readings.side != 0, False)
        depths = np.mean(means[-_CENSORED_DRAWS:], axis=0).astype(beyond.dtype)
        x = np.where(limited, depths, found.mean)
        mean = solve(condition, x, given, 0, rng).mean
        # Departures from the mean of few draws are too small, and that mean has its own error.
        return cls(
            prior, readings, condition, mean, (beyond - mean) * limited * (1 + 1 / _CENSORED_DRAWS)
        )

    def residuals(self) -> Array:
        """As in `ErrorMoments`, at exact readings."""
        side = self.readings.side
        exact = ~np.isnan(self.readings.values) & (side is None or side == 0)
        return np.asarray((self.condition.Q @ self.mean)[self.prior.rank :, 0] * exact)

    def _batches(
        self, rng: np.random.Generator, count: int
    ) -> list[tuple[int, np.random.Generator]]:
        groups = np.array_split(
            np.arange(count), min(count, 1 + count * self.mean.size // _AT_ONCE)
        )
        return list(zip(map(len, groups), rng.spawn(len(groups)), strict=True))

    def _drawn(
        self, count: int, rng: np.random.Generator, tolerance: float = TOLERANCE
    ) -> tuple[Solved, Array | float]:
        """Errors for censored values at their mean, and what their own departures add."""
        found = solve(self.condition, self.mean[:, :0], self.mean[:, :0], count, rng, tolerance)
        if self.beyond is None:
            return found, 0.0
        return found, self.condition(self.beyond[:, rng.integers(_CENSORED_DRAWS, size=count)])

    def errors(self, rng: np.random.Generator, count: int, tolerance: float = TOLERANCE) -> Array:
        """Joint draws less the mean, (site, draw, node)."""

        def drawn(batch: tuple[int, np.random.Generator]) -> Array:
            found, carried = self._drawn(*batch, tolerance)
            return found.errors + carried

        return np.hstack(mapped(drawn, self._batches(rng, count)))[self.prior.rank :]

    def moments(self, count: int | None = None) -> ErrorMoments:
        """From that many draws, or from enough for the variance."""
        count = count or int(np.clip(_AT_ONCE // self.mean.size, *_VARIANCE_DRAWS))
        batches = self._batches(np.random.default_rng(0), count)

        def summed(number: int) -> tuple[Array, Array]:
            found, carried = self._drawn(*batches[number])
            return _sums(found, carried), found.errors + carried

        sums, errors = summed(0)
        for start in range(1, len(batches), cores()):  # a few at a time, as each is a large array
            for part, _ in mapped(summed, range(len(batches))[start : start + cores()]):
                sums += part
        graph = self.prior.graph
        return _moments(self.condition, self.mean, sums, errors, count, self.readings, graph)
