"""The law of the maps of a record's terms: their own kernels, plus their share of the weather."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array, eye_array
from scipy.sparse.linalg import spsolve_triangular

from scieof_xr._gp import kernel
from scieof_xr._gp.conditioner import ratio
from scieof_xr._gp.dense import root_of
from scieof_xr._gp.graph import Graph
from scieof_xr._gp.precision import Matrix, Precision
from scieof_xr._gp.sparse import regress
from scieof_xr._types import Array

_BESIDE = 8  # slow waves, which show how far the weather alone moves a term
_CLEAR = 2.0  # standard deviations


@dataclass(frozen=True, eq=False)
class TermMaps:
    """The maps of a field's projections on an orthonormal `basis` (node, term), the constant first.

    Beyond the weather's share, each has a kernel with the `weights` (term, part), and independent
    errors with the variances `errors` (term, site).
    """

    basis: Array
    weights: Array
    errors: Array

    @classmethod
    def unknown(cls, terms: Array, maps: Array, sites: int) -> "TermMaps":
        """For `terms` (node, term) whose coefficients have the kernels `maps` (term, part)."""
        basis, mix = _basis(terms, np.sqrt(maps.sum(axis=1)))
        return cls(basis, mix**2 @ maps, np.zeros((len(mix), sites)))

    @classmethod
    def estimated(
        cls,
        terms: Array,
        maps: Array,
        weather: Precision,
        points: Array,
        counts: Array,
        change: Array,
    ) -> "TermMaps":
        """For departures from coefficients that rest on `counts` other values at each site.

        The terms may have changed since, as `change` gives it. One is left out if it has not, and
        if its error is under the weather's share at every site.
        """
        apart = kernel.in_space(np.arange(2.0), np.eye(2)[0], kernel.extent_of(points))
        between = 2 * maps @ (apart[0] - apart[1])  # the variance of a step between sites
        basis, mix = _basis(terms, np.sqrt(between))
        waves = weather.cosines.forward(basis.T)
        noise = waves**2 @ (1 / weather.by_frequency()[-len(points) :].T)
        pairs = zip(mix, noise, strict=True)
        errors = np.array(
            [row**2 @ (1 / (1 / between[:, None] + counts / own)) for row, own in pairs]
        )
        weights = mix**2 @ maps * change[np.minimum(np.arange(len(mix)), 1), None]
        weights[0, -1] += change[2]
        kept = (errors > noise).any(axis=1) | weights.any(axis=1)
        return cls(basis[:, kept], weights[kept], errors[kept])

    def _shares(self, weather: Precision) -> Array:
        """The variance (term, row) of the weather's innovations in each map."""
        return np.asarray(weather.cosines.forward(self.basis.T) ** 2 @ (1 / weather.weights.T))

    def dense(self, weather: Precision, points: Array) -> tuple[list[Matrix], list[Array]]:
        """Each map's root as `Precision` has it, and its covariance beyond the weather's."""
        if not len(self.weights):
            return [], []
        parts, V = kernel.among(points), np.linalg.inv(weather.factors[0]).T
        excess = [parts @ w + np.diag(e) for w, e in zip(self.weights, self.errors, strict=True)]
        pairs = zip(excess, self._shares(weather), strict=True)
        return [root_of(K + (V.T * own) @ V) for K, own in pairs], excess

    def sparse(self, weather: Precision, graph: Graph) -> tuple[list[Matrix], Array]:
        """Each map's root, and the share (term, row) of its innovations that is not weather."""
        rank, shares = len(weather.weights) - len(graph.index), self._shares(weather)
        loudest = np.argmax(weather.cosines.forward(self.basis.T) ** 2, axis=1)
        bands = np.searchsorted([band.stop for band in weather.bands], loudest, side="right")
        roots: list[Matrix] = []
        for j, (factor, spread) in enumerate(self._regressions(graph)):
            own = np.pad(spread, (rank, 0))
            total = shares[j] + own + np.pad(self.errors[j], (rank, 0))
            # The sum of two fields is regressed like the one that has more of each innovation.
            usual, factor = weather.factors[bands[j]], block_diag([eye_array(rank), factor], "csr")
            factor = usual + diags_array(own / total) @ (factor - usual)
            roots.append((diags_array(total**-0.5) @ factor).astype(np.float32))
            shares[j] = 1 - shares[j] / total
        return roots, shares

    def _regressions(self, graph: Graph) -> list[tuple[csr_array, Array]]:
        """Each kernel's contrasts and their variances. All but the first share the contrasts."""
        n, found = len(graph.index), []
        for own in np.split(self.weights, [1]):
            if not own.any():
                found += [(eye_array(n, format="csr"), np.zeros(n))] * len(own)
                continue
            contrasts, spread = regress(graph.covariance(own.sum(axis=0)))
            some, factor = np.arange(n)[:: 1 + n // 100], graph.matrix(contrasts)
            c = contrasts[some] * graph.real[some]
            shares = own @ np.einsum("si,sijp,sj->ps", c, graph.parts(some), c) / spread[some]
            found += [(factor, share * spread) for share in shares.mean(axis=1)]
        return found

    def chance(self, x: Array, weather: Precision, points: Array, graph: Graph | None) -> Array:
        """The part of the terms of a field x (site, node) that was weather, as such a field.

        The next period will not repeat it. The level is left whole. A dense law needs no `graph`.
        """
        maps, n = (x @ self.basis).T, len(x)
        if graph is None:
            each = zip(maps, *self.dense(weather, points), strict=True)
            lasting = [K @ (root.T @ (root @ one)) for one, root, K in each]
        else:
            roots, shares = self.sparse(weather, graph)
            roots = [csr_array(root[-n:, -n:], dtype=np.float64) for root in roots]
            each = zip(maps, roots, shares[:, -n:], strict=True)
            lasting = [_solved(root, share * (root @ one)) for one, root, share in each]
        return np.asarray((maps - lasting)[1:].T @ self.basis.T[1:])

    def change(self, residuals: Array, graph: Graph) -> Array:
        """The shares of their kernels by which the level, and the other terms, have changed.

        A third value is the variance of a change that all sites' levels share.
        The `residuals` (site, node) of the readings are the slope of their likelihood. This is one
        step of Fisher's scoring from no change (Rao 1971), less what chance would explain.
        """
        nodes = residuals.shape[1]
        if (count := min(_BESIDE, nodes // 3)) < 2:
            return np.zeros(3)
        waves = np.cos(np.pi * np.outer(np.arange(nodes) + 0.5, np.arange(count + 1)) / nodes)
        waves[:, 1:] *= 2**0.5
        grams = np.zeros((3, count + 1, count + 1))
        for j, (factor, spread) in enumerate(self._regressions(graph)):
            pulls = residuals @ (self.basis[:, j, None] * waves)
            pulls = _solved(csr_array(factor.T), pulls, lower=False) * np.sqrt(spread)[:, None]
            grams[min(j, 1)] += pulls.T @ pulls
        shared = residuals.sum(axis=0) * self.basis[:, 0] @ waves
        grams[2] = np.outer(shared, shared)
        beside = grams[:, 1:, 1:]
        excess = grams[:, 0, 0] - np.trace(beside, 0, 1, 2) / count
        information = np.mean(beside[:, *np.triu_indices(count, 1)] ** 2, axis=1)
        clear = excess > _CLEAR * np.sqrt(2 * information * (1 + 1 / count))
        return np.asarray(np.minimum(ratio(excess, information) * clear, [1, 1, np.inf]))


def _solved(factor: csr_array, values: Array, lower: bool = True) -> Array:
    factor.indices, factor.indptr = (x.astype(np.int32) for x in (factor.indices, factor.indptr))
    return np.asarray(spsolve_triangular(factor, values, lower=lower))


def _basis(terms: Array, sizes: Array) -> tuple[Array, Array]:
    """An orthonormal basis (node, column) for terms of those sizes, and their coefficients in it.

    The constant comes first, and the others in the order of their importance.
    """
    level = np.full((len(terms), 1), len(terms) ** -0.5)
    left, values, _ = np.linalg.svd((terms - terms.mean(axis=0))[:, 1:] * sizes[1:], False)
    basis = np.hstack([level, left[:, values > 1e-6 * sizes[1:].max(initial=0)]])
    basis *= np.where(np.cos(np.arange(len(basis))) @ basis < 0, -1, 1)  # whatever LAPACK's signs
    return basis, basis.T @ terms
