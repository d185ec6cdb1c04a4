"""Learning a field's law from its observed values.

It starts from the kernel that makes them likeliest, and goes on by expectation-maximisation. Each
round conditions the field and its terms on the readings, and estimates the law from the result and
its uncertainty. What is learned stays tied to the kernel.
"""

from dataclasses import replace

import numpy as np

from scieof_xr._gp import kernel
from scieof_xr._gp.conditioner import ROUGH, Solved, ratio, solve
from scieof_xr._gp.dense import DenseWeather, MapSolver, scaled_kernel, shrunk_covariance, unlinked
from scieof_xr._gp.graph import Graph
from scieof_xr._gp.lattice import Cosines
from scieof_xr._gp.low_rank import SMOOTH, STANDS_OUT, by_modes, strong_modes
from scieof_xr._gp.precision import along_nodes
from scieof_xr._gp.prior import Prior, Readings
from scieof_xr._gp.sites import bridged, noisy_sites, observed_mean
from scieof_xr._gp.sparse import Regressions, SparseWeather, regress
from scieof_xr._types import Array

_FOLDS = 4
_FEWEST_MAPS = 12  # fewer may be one spell of weather, whose patterns held-out maps would confirm
_LIKE_KERNEL = 1  # observation: the weight of the kernel's variance in a site's own


def rough_terms(values: Array, terms: Array) -> Array:
    """First coefficients (site, term) of values (site, node).

    A site's own least squares would take the weather that it saw for its climate. So each map's
    mean is fitted with the sites' terms, and a ridge of one cycle steadies all but the level.
    """
    seen, count = ~np.isnan(values), terms.shape[1]
    level, ridge = (
        observed_mean(values, seen, 1),
        np.diag(np.append(kernel.FLOOR, [count] * (count - 1))),
    )
    for _ in range(4):
        shared = observed_mean(values - level, seen, 0)
        level = observed_mean(values - shared, seen, 1)
    pairs = (terms[:, :, None] * terms[:, None]).reshape(len(terms), -1)
    grams = (seen @ pairs).reshape(-1, count, count) + ridge
    own = np.linalg.solve(grams, (np.where(seen, values - level - shared, 0) @ terms)[..., None])
    known = seen.any(axis=0)
    common = np.linalg.solve(terms[known].T @ terms[known] + ridge / count, shared[0] @ terms)
    coefficients = own[..., 0] + common
    coefficients[:, :1] += level
    return np.asarray(coefficients)


def rough_slopes(values: Array, covariates: Array) -> Array:
    """The least squares of values (site, node) on covariates, net of sites' and nodes' means."""
    seen, net = ~np.isnan(values), []
    for field in (*covariates, values):
        field = field - observed_mean(field, seen, 1)
        net.append((field - observed_mean(field, seen, 0))[seen])
    # A covariate that is all means has nothing left, and its slope is for the model to find.
    gram, ridge = np.inner(net[:-1], net), 1e-3 * seen.sum() * np.eye(len(covariates))
    return np.asarray(np.linalg.solve(gram[:, :-1] + ridge, gram[:, -1]))


class Estimator:
    """The rounds for one record, whose sites are in order and whose anomalies are of size 1.

    `readings` are net of the `effects` of the `covariates` (covariate, site, node), and `x` (site,
    node) is their latest completion. Known `modes` (site, mode) join the kernel.
    """

    def __init__(
        self, readings: Readings, points: Array, covariates: Array, modes: Array, dense: bool
    ) -> None:
        self._points, self._covariates, self._modes = points, covariates, modes
        self._rng, self._cosines = np.random.default_rng(0), Cosines(readings.lattice.lengths)
        self.slopes = rough_slopes(readings.values, covariates) if len(covariates) else np.empty(0)
        self.readings = readings = replace(readings, values=readings.values - self.effects)
        self.graph, seen = Graph.of(points), ~np.isnan(readings.values)
        self._blocks = kernel.Blocks.of(seen, points, readings.lattice.segments, modes)
        with_data = np.asarray(seen.any(axis=1))[:, None]
        self._map_blocks = kernel.Blocks.of(with_data, points, np.zeros(1), modes[:, :0])
        self._parts = kernel.among(points, modes) if dense else None
        self._inverse = np.linalg.pinv(readings.terms, 1e-6)
        series, sizes, _ = np.linalg.svd(readings.terms, False)
        self._series = series[:, sizes > 1e-6 * sizes[0]]
        waves = self._cosines.forward(self._series.T)
        self._shares = np.maximum(1 - np.sum(waves**2, axis=0), 0)  # that the terms leave
        self.x, coefficients = readings.values, readings.values @ self._inverse.T
        if not seen.all():
            coefficients = rough_terms(readings.values, readings.terms)
            fixed = coefficients @ readings.terms.T
            self.x = np.where(seen, readings.values, fixed + bridged(readings.values - fixed))
        self._weights: Array | None = None
        self._left: Array | None = None
        self._rank = 0
        self._noisy = noisy_sites(readings.values - coefficients @ readings.terms.T, points)
        self.prior = self._from_kernel(coefficients)

    @property
    def effects(self) -> Array | float:
        """Of the covariates, (site, node)."""
        return np.tensordot(self.slopes, self._covariates, 1) if self.slopes.size else 0.0

    def reveal(self, readings: Readings) -> None:
        """Go on with more readings of the same record."""
        self.readings = replace(readings, values=readings.values - self.effects)
        self.x = np.where(np.isnan(readings.values) | self._censored, self.x, self.readings.values)
        self.x = self._within_limits(self.x)

    @property
    def _censored(self) -> Array:
        return np.asarray(self.readings.side is not None and self.readings.side != 0)

    def _within_limits(self, x: Array) -> Array:
        side, limit = self.readings.side, self.readings.values
        return x if side is None else np.where(side * (x - limit) < 0, limit, x)

    def _from_kernel(self, coefficients: Array) -> Prior:
        """The law of the kernels that make these terms, and what they leave, likeliest."""
        readings = self.readings
        values = np.where(self._censored, self.x, readings.values)
        values = values - coefficients @ readings.terms.T
        self._weights = self._blocks.likeliest(values, self._weights, error=readings.error)
        # The terms took their share of the weather with them (Patterson and Thompson 1971).
        self._weights *= self._shares.size / max(self._shares.sum(), 1)
        weather: DenseWeather | SparseWeather
        if self._parts is None:
            weather = SparseWeather.of_kernel(self.graph, self._weights, self._modes)
        else:
            weather = DenseWeather.of_kernel(self._parts, self._weights)
        return Prior(self._points, *self._term_kernels(coefficients, self._weights), weather)

    def _term_kernels(self, coefficients: Array, weather: Array) -> tuple[Array, Array]:
        """The turn of the terms, and each one's kernel beyond what the `weather` gives its map."""
        turn = np.eye(coefficients.shape[1])
        turn[1:, 1:] = np.linalg.eigh(coefficients[:, 1:].T @ coefficients[:, 1:])[1]
        spectra = kernel.spectra_in_time(len(self._shares))[: weather.shape[1]]
        chance = self._cosines.forward(turn.T @ self._inverse) ** 2 @ (weather @ spectra).T
        pairs = zip((coefficients @ turn).T, chance[:, : len(self._map_blocks.space)], strict=True)
        maps = [self._map_blocks.likeliest(one[:, None], None, own[:, None]) for one, own in pairs]
        return turn, np.array(maps)[:, :, 0]

    def expect(self, draws: int, tolerance: float = ROUGH, slopes: bool = False) -> Solved:
        """The field given the readings under the present law. Censored ones are drawn.

        With `slopes`, the covariates' are estimated again, by generalised least squares.
        """
        prior, readings = self.prior, self.readings
        condition = prior.conditioner(readings, graph=self.graph)
        x, given = prior.rows(self.x, 0), prior.rows(np.nan_to_num(readings.values), 0)
        if prior.rank:
            assert isinstance(prior.weather, SparseWeather)
            anomalies = self._anomalies(self.x[:, None])[:, 0]
            x[: prior.rank, 0] = np.linalg.lstsq(prior.weather.loadings, anomalies, rcond=1e-3)[0]
        if slopes := slopes and bool(len(self._covariates)):
            F = [prior.rows(f, 0) for f in self._covariates]
            x, given = np.hstack([x, *F]), np.hstack([given, *F])
        found = solve(condition, x, given, draws, self._rng, tolerance)
        if slopes:  # completed fields x and y have the product x'Qy that their readings would have
            products = np.tensordot(found.mean[:, 1:], condition.Q @ found.mean, ([0, 2], [0, 2]))
            change = np.linalg.lstsq(products[:, 1:], products[:, 0], rcond=1e-5)[0]
            found = replace(found, mean=(np.append(1, -change) @ found.mean)[:, None])
            effects = np.tensordot(change, self._covariates, 1)
            self.slopes = self.slopes + change
            self.readings = readings = replace(readings, values=readings.values - effects)
        if readings.side is not None:
            mean = found.mean.astype(found.errors.dtype)
            drawn = prior.bouncer(condition, readings)(mean + found.errors[:, :1], self._rng)
            x = np.where(prior.rows(self._censored, False), drawn, mean)
            given = prior.rows(np.nan_to_num(readings.values), 0)
            found = replace(found, mean=solve(condition, x, given, 0, self._rng, tolerance).mean)
        self.x = found.mean[prior.rank :, 0]
        return found

    def refit_kernel(self) -> None:
        """A round that estimates the kernels again, about the terms that they imply."""
        self.expect(int(self.readings.side is not None), slopes=True)
        self.prior = self._from_kernel(self.coefficients)

    @property
    def coefficients(self) -> Array:
        """The least squares (site, term) of the completed field."""
        return np.asarray(self.x @ self._inverse.T)

    def try_modes(self, truth: Array) -> bool:
        """Go on from a few modes if they fill the hidden values better, and say whether they do.

        `truth` (site, node) has those values, and is NaN elsewhere.
        """
        fixed = self.coefficients @ self.readings.terms.T
        seen = ~np.isnan(self.readings.values)
        x, self._rank = by_modes(self.x - fixed, seen, truth - self.effects - fixed)
        if self._rank:
            self.x = x + fixed
            self.learn(None)
        return bool(self._rank)

    def learn(self, found: Solved | None) -> None:
        """Estimate the weather from the latest field, which is complete if nothing was `found`."""
        if self._shares.sum() < (_FOLDS if self._rank else _FEWEST_MAPS):
            return
        seen = np.maximum(np.mean(~np.isnan(self.readings.values), axis=1), 1e-3)
        assert self._weights is not None
        x = self.x if found is None else self.x + found.errors[self.prior.rank :, 0]
        x, weights = self._anomalies(x[:, None])[:, 0], self._weights
        modes = self._strong_modes(x)
        if modes[0].size:  # the kernel is then for what they leave
            weights = self._left = self._blocks.likeliest(x - modes[0] @ modes[1], self._left)
            turn, maps = self._term_kernels(self.coefficients, weights)
            self.prior = replace(self.prior, turn=turn, maps=maps)
        weather: DenseWeather | SparseWeather
        if self._parts is not None:
            weather = self._dense(found, weights, modes)
        else:
            if found is not None and self._modes.size:
                scores = (found.mean + found.errors[:, :1])[: self.prior.rank]
                modes = self._modes, self._anomalies(scores)[:, 0]
                weights = self._weights
            own = weights[: len(weights) - bool(self._modes.size)].sum(axis=1)
            weather = Regressions(self.graph, seen, own).weather(
                x, modes, self._shares, self._cosines
            )
        self.prior = replace(self.prior, weather=weather)

    def _strong_modes(self, x: Array) -> tuple[Array, Array]:
        """The modes that stand out in x, unless the kernel expects them or they leave x smooth.

        Each site's loadings have an error of their own, which would make such a field rougher.
        """
        U, V = strong_modes(x, self._rank)
        if self._rank or not U.size:
            return U, V
        left = x - U @ V
        fine = left[len(x) // 2 :]
        apart = fine - left[self.graph.index[len(x) // 2 :, 0]]
        rough = np.vdot(apart, apart) > SMOOTH * np.vdot(fine, fine)
        return (U, V) if rough and self._surprise(U, V, left) > STANDS_OUT else (U[:, :0], V[:0])

    def _surprise(self, U: Array, V: Array, left: Array) -> float:
        """The most variance that a mode has, over what the kernel expects of its pattern.

        That is U'K^-1 U, less the part that is chance: the same form of half the difference between
        the loadings in the two halves of the record, which comes from what the modes have `left`.
        """
        assert self._weights is not None
        own = self._weights[: len(self._weights) - bool(self._modes.size)].sum(axis=1)
        contrasts, variances = regress(self.graph.covariance(own))
        root = self.graph.matrix(contrasts / np.sqrt(variances)[:, None])
        sides = np.sign(np.linspace(-1, 1, V.shape[1]))
        chance = left @ (V * sides).T / V.shape[1]
        return float(np.sum((root @ U) ** 2 - (root @ chance) ** 2, axis=0).max())

    def _anomalies(self, fields: Array) -> Array:
        return fields - along_nodes(along_nodes(fields, self._inverse.T), self.readings.terms.T)

    def _dense(
        self, found: Solved | None, weights: Array, modes: tuple[Array, Array]
    ) -> DenseWeather:
        """The covariance of the mean and of its errors, drawn towards the kernel."""
        assert self._parts is not None
        assert self._weights is not None
        # An empty map only repeats the last estimate, so it does not count.
        seen = ~np.isnan(self.readings.values)
        known = np.asarray(seen.any(axis=0), np.float64)
        ends = np.cumsum(known) - known / 2
        folds = (ends * _FOLDS // known.sum() == np.arange(_FOLDS)[:, None]) * known / known.mean()
        gain = self._whitening()
        whole, sums = self._anomalies(self.x[:, None]), np.zeros((_FOLDS, *self._parts.shape[:2]))
        if found is not None:
            whole = np.hstack([whole, self._anomalies(found.errors) / found.errors.shape[1] ** 0.5])
        whole = self._cosines.inverse(self._cosines.forward(whole) * gain)
        parts = whole.copy()
        if found is not None:
            solver, size = found.condition.rough_inverse, gain.mean()
            assert isinstance(solver, MapSolver)
            forces = found.forces * size / found.errors.shape[1] ** 0.5
            parts[:, 1:] = solver.remainder(parts[:, 1:], forces)
            shares = solver.weights - 2 * np.vecdot(self.readings.terms, self._inverse.T)
            sums += [solver.summed(np.maximum(shares, 0) * size**2 * fold) for fold in folds]
        parts, spent = unlinked(parts, self._series, known)
        for total, fold in zip(sums, folds, strict=True):
            x = (parts[:, :, fold > 0] * np.sqrt(fold[fold > 0])).reshape(len(parts), -1)
            total += x @ x.T
        count, bins = self._shares.sum(), self._cosines.frequencies
        in_time = kernel.spectra_in_time(bins.size)[
            : weights.shape[1], (bins * bins.size).astype(int)
        ]
        K, S = self._parts @ weights @ np.mean(in_time * gain**2, axis=1), sums.sum(axis=0) / count
        scores = self._cosines.forward(modes[1]) * gain
        left = np.maximum(np.diag(S) - np.sum((modes[0] @ scores) ** 2, axis=1) / count, 0)
        K = scaled_kernel(K, S, (count * left + _LIKE_KERNEL * np.diag(K)) / (count + _LIKE_KERNEL))
        covariance, kept = shrunk_covariance(
            sums, ratio(folds @ ~spent, np.sum(folds @ ~spent)) * count, K
        )
        prior = (self._parts, self._weights, weights, len(modes[1]))
        weather = DenseWeather.learned(
            covariance, whole, self._shares, self._cosines, seen.mean(), prior, self._noisy, gain
        )
        return replace(weather, leverage=kept / count)

    def _whitening(self) -> Array:
        """The gain at each frequency that makes the present law's usual component white.

        Slow weather then weighs no more than its few independent spells should.
        """
        variances = self.prior.weather.spectra.at(self._cosines)
        shape = np.mean(variances / variances.mean(axis=1, keepdims=True), axis=0)
        return np.asarray(shape**-0.5)
