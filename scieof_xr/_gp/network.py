"""The observed sites at any times: their gaps and missing steps from the model, then the rest.

Maps are (time, site), and hold the response less the effects of its space-time covariates.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from scieof_xr._core.neighbours import locate_times
from scieof_xr._core.projection import project
from scieof_xr._core.series import choose_kernels, interpolate
from scieof_xr._gp.lattice import Lattice
from scieof_xr._gp.posterior import Posterior, infer
from scieof_xr._gp.residuals import Residuals, persistence, persistent_noise
from scieof_xr._gp.start import constant_values, strong_count, too_smooth_for_modes
from scieof_xr._types import Array

_SHORT = 24  # steps, too few to show a record's own modes
_LEADING = 4  # modes that may differ so much in persistence as to need their own series
_FEW_SPARSE = 0.02  # of the steps, whose guessed scores then spoil little
_SERIES = 100  # sites that choose the kernel between steps
_PATTERNS = 48  # maps whose combinations are the errors between steps


@dataclass(frozen=True, eq=False)
class Steps:
    """Times with the model's `scores` (time, mode) and their error `variance`; NaN if it has none.

    `expected` is the part of the scores that covariates and cycles give. `fixed` holds a constant
    and the removed terms. `drift` is variance for being far from all data, and `clock` is as
    `persistent_noise` takes it.
    """

    times: Array
    fitted: Array
    scores: Array
    variance: Array
    expected: Array
    fixed: Array
    drift: Array
    clock: Array


@dataclass(frozen=True, eq=False)
class Network:
    """The observed sites that have data in a slab; `columns` are their places among all.

    `U` are their loadings and `fixed` their maps for `Steps.fixed`, 0 where the model has none.
    `smooth()` gives both, side by side, as new sites would get them. Only the `placed` sites serve
    as neighbours. `precision` is each one's weight in the scores. `variances` are the modes', and
    `linear(R)` is the part of their loadings that is linear in the covariates.
    """

    columns: Array
    points: Array
    R: Array
    U: Array
    fixed: Array
    smooth: Callable[[], Array]
    placed: Array
    precision: Array
    variances: Array
    linear: Callable[[Array], Array]
    residuals: Residuals

    @cached_property
    def smooth_maps(self) -> Array:
        """`smooth()` at the placed sites."""
        return self.smooth()[self.placed]

    def doubted(self, maps: Array, R: Array) -> Array:
        """The part of new sites' maps that kriging from neighbours does better without."""
        assert self.residuals.space_kernel is not None
        part, count = np.zeros(maps.shape), self.U.shape[1]
        part[:, :count] = maps[:, :count] - self.linear(R)
        return (1 - self.residuals.space_kernel.trust) * part

    @cached_property
    def doubted_maps(self) -> Array:
        """That part of `smooth_maps`."""
        return self.doubted(self.smooth_maps, self.R[self.placed])

    @cached_property
    def score_covariance(self) -> Array:
        """Of the scores that one map gives, when nothing else is known of them."""
        return np.linalg.inv((self.U.T * self.precision) @ self.U + np.eye(self.U.shape[1]))

    @cached_property
    def left_out(self) -> tuple[csr_array, Array]:
        """Kriging weights and variances for each placed site from the others."""
        assert self.residuals.space_kernel is not None
        known = (self.points[self.placed], self.R[self.placed])
        return self.residuals.space_kernel.weights(known, known, leave_out=True)

    def shift(self, maps: Array) -> Array:
        """The scores (..., mode) of departures (..., site) from the modes."""
        flat = maps.reshape(-1, maps.shape[-1])
        return project(flat, self.U, self.precision, 1.0).reshape(*maps.shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class Maps:
    """A record at the wanted times: the network's `values` and the `scores` that they imply.

    `observed` are its readings, NaN elsewhere. The error of the values has a part along the modes,
    with `score_variance`, and a rest with `variance`, whose correlation between neighbours is
    `shared`. `errors` are draws of that rest. `roughness` is as in `Record`.
    """

    network: Network
    values: Array
    scores: Array
    observed: Array
    score_variance: Array
    variance: Array | None = None
    shared: Array | None = None
    roughness: Array | None = None
    errors: Array | None = None


@dataclass(frozen=True, eq=False)
class Record:
    """A slab's steps that have data: Y, its `readings` as they were given, and Y's posterior.

    The posterior is of Y less its `baseline`. `censored` marks where Y is only an upper bound, and
    `history` counts the steps that the model was fitted on.
    """

    network: Network
    steps: Steps
    Y: Array
    readings: Array
    censored: Array | None
    history: int

    @cached_property
    def lattice(self) -> Lattice:
        """The nodes of the steps."""
        return Lattice.of(self.steps.times)

    @cached_property
    def leading(self) -> int:
        """How many modes keep the model's own scores, if the maps were full enough to give them.

        Otherwise the scores would bring back the fit's guess at the gaps as if it were data.
        """
        sparse = np.isnan(self.Y).mean(axis=1) > 0.5
        if not self.steps.fitted.all() or sparse.mean() > _FEW_SPARSE:
            return 0
        network, most = self.network, min(self.Y.shape) // 4
        count = strong_count(network.variances, most)
        left = np.sum(network.variances[count:-1]) / self.Y.shape[1] + network.residuals.noise
        if not self.complete and (
            not count or too_smooth_for_modes(self.Y.T, network.points, left)
        ):
            return 0
        return max(count, min(_LEADING, most, network.U.shape[1]))

    def baseline(self, steps: Steps) -> Array:
        """The fixed part, the leading modes, and what covariates and cycles say of the others."""
        scores = np.hstack([steps.scores[:, : self.leading], steps.expected[:, self.leading :]])
        return np.asarray(
            np.nan_to_num(scores) @ self.network.U.T + steps.fixed @ self.network.fixed.T
        )

    @cached_property
    def constant(self) -> Array:
        """The value of each site that never changes, and NaN for the others."""
        if self.censored is not None:
            return np.full(self.Y.shape[1], np.nan)
        return constant_values(self.Y.T, self.network.points)

    @cached_property
    def posterior(self) -> Posterior:
        """The law of the departures from the baseline, at every node."""
        lattice, short = self.lattice, len(self.Y) < min(_SHORT, self.history / 2)
        return infer(
            lattice.spread(self.Y - self.baseline(self.steps), np.nan),
            self.network.points,
            censored=None if self.censored is None else lattice.spread(self.censored, False),
            loadings=self.network.U[:, self.leading :] if short else None,
            ignored=np.isfinite(self.constant),
        )

    @cached_property
    def complete(self) -> bool:
        """Whether the steps need no model, so that only other times would."""
        return not (np.isnan(self.Y).any() or (self.censored is not None and self.censored.any()))

    @cached_property
    def departures(self) -> Array:
        """From the baseline, at the record's own steps."""
        if self.complete:
            return np.where(np.isnan(self.constant), self.Y - self.baseline(self.steps), 0)
        return np.asarray(self.posterior.mean[self.lattice.nodes])

    @cached_property
    def _between(self) -> tuple[Array, Array, Array]:
        """For times off the lattice: a kernel, each site's variance under it, and unit patterns.

        The variance is matched to the changes from step to step, which interpolation depends on.
        """
        times, E = self.steps.times, self.departures - self.departures.mean(axis=0)
        some = E[:, :: 1 + E.shape[1] // _SERIES]
        some = some / (np.sqrt(np.mean(some**2, axis=0)) + 1e-150)
        kernel = choose_kernels(times, some, np.empty((times.size, 0)), 0.0, pooled=True)
        if times.size < 4:  # nothing tells how the field changes, so all the modes may
            variance = np.sum(self.network.U**2, axis=1) + self.network.residuals.noise
            patterns = np.vstack([self.network.U.T, np.full(E.shape[1], 1e-150)])
            kernel[0, 4] = 1.0
            return kernel, variance / 2, patterns / np.linalg.norm(patterns, axis=0)
        guess, error = interpolate(times[::2], E[::2], kernel, times[1::2])
        misses = (E[1::2] - guess) / np.sqrt(error)
        patterns = misses[:: 1 + len(misses) // _PATTERNS] + 1e-150
        return kernel, np.mean(misses**2, axis=0), patterns / np.linalg.norm(patterns, axis=0)

    @cached_property
    def roughness(self) -> Array | None:
        """At each placed site, the kriging kernel's level as this slab shows it."""
        if self.network.residuals.space_kernel is None or self.network.placed.size < 2:
            return None
        network, (weights, variance) = self.network, self.network.left_out
        maps = self.at(self.steps)
        drift = network.smooth_maps - network.doubted_maps
        E = maps.values[:, network.placed].T - drift @ np.hstack([maps.scores, self.steps.fixed]).T
        squares, near = np.mean((E - weights @ E) ** 2, axis=1), abs(weights)
        return np.asarray((squares + 2 * (near @ squares)) / (variance + 2 * (near @ variance)))

    def _gather(self, on_nodes: Array, wanted: Array) -> Array:
        """Values (..., node, site) at the wanted times that are nodes, and 0 at the others."""
        nodes = self.lattice.locate(wanted)
        return np.asarray(on_nodes[..., nodes, :] * (nodes >= 0)[:, None])

    def _needs_model(self, wanted: Array) -> bool:
        nodes = self.lattice.locate(wanted)
        return not (self.complete and np.isin(nodes[nodes >= 0], self.lattice.nodes).all())

    def _shift(self, values: Array, steps: Steps) -> Array:
        """How far the scores of some maps are from the model's."""
        modes = np.nan_to_num(steps.scores) @ self.network.U.T + steps.fixed @ self.network.fixed.T
        return self.network.shift(values - modes)

    @cached_property
    def _news(self) -> Array:
        """For each mode, the share of that shift at fitted steps that is more than noise.

        The fit has smoothed the noise out of its scores, and its own maps would put it back.
        """
        values = self.departures + self.baseline(self.steps)
        shift = self._shift(np.where(np.isnan(self.constant), values, self.constant), self.steps)
        noise, fitted = np.diag(self.network.score_covariance), self.steps.fitted
        return np.asarray(np.clip(1 - noise * fitted.sum() / (fitted @ shift**2 + 1e-300), 0, 1))

    def at(self, steps: Steps) -> Maps:
        """The expected maps at any times."""
        network, own = self.network, locate_times(steps.times, self.steps.times)
        values, off = self.departures[own], self.lattice.locate(steps.times) < 0
        if self._needs_model(steps.times):
            values = self._gather(self.posterior.mean, steps.times)
        if off.any():
            level = self.departures.mean(axis=0)
            changes = self.departures - level
            values[off] = (
                level
                + interpolate(self.steps.times, changes, self._between[0], steps.times[off])[0]
            )
        values = np.where(np.isnan(self.constant), values + self.baseline(steps), self.constant)
        shift = self._shift(values, steps)
        shift[steps.fitted] *= self._news
        scores = np.nan_to_num(steps.scores) + shift
        observed = np.where((own >= 0)[:, None], self.readings[own], np.nan)
        leading = np.arange(scores.shape[1]) < self.leading
        return Maps(network, values, scores, observed, np.nan_to_num(steps.variance) * leading)

    def _unexplained(self, wanted: Array) -> Array:
        """The kernel's error variance at the times that are off the lattice, else 0: (time, 1)."""
        error, off = np.zeros((wanted.size, 1)), self.lattice.locate(wanted) < 0
        if off.any():
            times = self.steps.times
            error[off] = interpolate(times, times[:, None], self._between[0], wanted[off])[1]
        return error

    def with_variance(self, maps: Maps, steps: Steps) -> Maps:
        """The maps at those steps with their variances."""
        error = self._unexplained(steps.times)
        variance, shared = np.zeros(maps.values.shape), np.ones(error.shape)
        if self._needs_model(steps.times):
            variance = self._gather(self.posterior.spread[0], steps.times)
            shared[error == 0] = self.posterior.spread[1]
        if error.any():
            variance += error * self._between[1]
        return replace(maps, variance=variance, shared=shared)

    def posterior_errors(self, rng: np.random.Generator, count: int) -> Array | None:
        """Draws of the errors at the nodes, unless every node is known."""
        known = self.complete and self.lattice.nodes.size == self.lattice.times.size
        return None if known else self.posterior.errors(rng, count)

    def with_errors(
        self, maps: Maps, steps: Steps, drawn: Array | None, seed: tuple[int, ...], count: int
    ) -> Maps:
        """The maps with draws of their errors, given those `drawn` by `posterior_errors`."""
        errors = np.zeros((count, *maps.values.shape), np.float32)
        if drawn is not None:
            errors += self._gather(drawn, steps.times)
        if (error := self._unexplained(steps.times)).any():
            _, variance, patterns = self._between
            some = self.departures[:, :: 1 + variance.size // _SERIES]
            shares = np.tile(persistence(some, self.steps.times), (len(patterns), 1))
            errors += (
                persistent_noise(shares, steps.clock, seed, count)
                @ patterns
                * np.sqrt(error * variance)
            )
        return replace(maps, errors=errors)
