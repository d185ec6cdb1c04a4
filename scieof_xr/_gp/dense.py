"""The weather of a few hundred sites: a full covariance matrix, and exact algebra for each map."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import isotonic_regression

from scieof_xr._gp import kernel
from scieof_xr._gp.lattice import Cosines
from scieof_xr._gp.multilevel import Levels
from scieof_xr._gp.precision import Matrix, Precision, along_nodes, by_rows
from scieof_xr._gp.spectra import Spectra, estimate_spectra
from scieof_xr._types import Array

_UNEVEN = 1e-4
_BATCHED = 16  # rows, up to which NumPy's loop over matrices beats Cholesky's method


@dataclass(frozen=True, eq=False)
class DenseWeather:
    """Independent components with the `patterns` (component, site), each with its spectrum.

    `leverage` is the weight that one fitted map has in the covariance.
    """

    patterns: Array
    spectra: Spectra
    leverage: float = 0.0

    @classmethod
    def of_kernel(cls, parts: Array, weights: Array) -> "DenseWeather":
        """From correlations in space (site, site, part) with a kernel's weights."""
        variances, patterns, groups = _components(
            parts @ weights.sum(axis=1), np.zeros(len(parts), bool)
        )
        shared = _expected_spectra(patterns, groups, parts, weights, 256)
        spectra = Spectra(groups, shared, np.ones((len(parts), 1)))
        return cls(patterns, spectra.with_variances(variances))

    @classmethod
    def learned(
        cls,
        covariance: Array,
        fields: Array,
        shares: Array,
        cosines: Cosines,
        seen: float,
        prior: tuple[Array, Array, Array, int],
        noisy: Array,
        gain: Array,
    ) -> "DenseWeather":
        """With that covariance, and the spectra of `fields` (site, part, node) whose squares add.

        The spectra are drawn towards those of a `prior` kernel: its parts, its weights for the
        field and for what the modes that stand out leave of it, and the number of those. The
        covariance and the fields have been filtered in time, with a `gain` at each frequency.
        """
        variances, patterns, groups = _components(covariance, noisy)
        power = np.sum(cosines.forward(by_rows(patterns, fields)) ** 2, axis=1)
        power += kernel.FLOOR * variances[:, None] * shares
        power *= shares.sum() / power.sum(axis=1, keepdims=True)
        (parts, whole, left, rank), count = prior, int(cosines.lengths.max())
        expected = _expected_spectra(patterns, groups, parts, left, count)
        if rank:
            own = _expected_spectra(patterns[:rank], groups[:rank], parts, whole, count)
            expected[: len(own)] = own
        expected[len(expected) - noisy.sum() :] = 1
        bins = (np.arange(expected.shape[1]) + 0.5) / expected.shape[1]
        squared = np.interp(bins, cosines.frequencies, gain**2)
        known = np.full(len(power), seen)
        spectra = estimate_spectra(power, shares, cosines, groups, known, expected * squared)
        spectra = spectra.with_variances(variances)
        return cls(patterns, replace(spectra, shared=spectra.shared / squared))

    def innovations(self, cosines: Cosines) -> tuple[list[slice], list[Matrix], Array]:
        """The bands, the factors and the variances (row, frequency), as `Precision` has them."""
        return [slice(0, cosines.frequencies.size)], [self.patterns], self.spectra.at(cosines)


def _components(covariance: Array, noisy: Array) -> tuple[Array, Array, Array]:
    """Independent combinations of the sites: their variances, patterns and groups.

    They are the principal components of all but the `noisy` sites, grouped by octave. Then each of
    those has its own, as its noise is quicker than any weather: the site less its regression.
    """
    order, count = np.argsort(noisy, kind="stable"), np.count_nonzero(~noisy)
    # A symmetric grid has equal variances, whose patterns rounding would choose without this.
    waves = np.cos(np.arange(len(noisy)))
    covariance = covariance[np.ix_(order, order)] * np.outer(*[1 + _UNEVEN * waves] * 2)
    values, vectors = np.linalg.eigh(covariance[:count, :count])
    variances, patterns = np.ones(len(noisy)), np.zeros(covariance.shape)
    if noisy.any():
        root = root_of(covariance)
        variances, patterns = np.diag(root) ** -2.0, root / np.diag(root)[:, None]
    variances[:count] = np.maximum(values[::-1], kernel.FLOOR * values.mean())
    patterns[:count, :count] = (vectors * np.where(waves[:count] @ vectors < 0, -1, 1)).T[::-1]
    octaves = np.log2(1 + np.arange(count)).astype(int)
    groups = np.append(octaves, octaves[-1] + 1 + np.arange(len(noisy) - count))
    return variances, patterns[:, np.argsort(order)], groups


def _expected_spectra(
    patterns: Array, groups: Array, parts: Array, weights: Array, bins: int
) -> Array:
    """The mean shape (group, bin) of the spectra that a kernel gives each group's components."""
    shares = np.array([np.vecdot(patterns @ part, patterns) for part in (parts @ weights).T]).T
    shares = np.maximum(shares, kernel.FLOOR * weights.sum(axis=0))
    shares = np.add.reduceat(shares / shares.sum(axis=1, keepdims=True), np.unique(groups, True)[1])
    return np.asarray(shares @ kernel.spectra_in_time(bins)[: weights.shape[1]])


def root_of(covariance: Array) -> Array:
    """The matrix R for which R'R is the inverse of a covariance."""
    lower = np.linalg.cholesky(covariance + kernel.FLOOR * np.diag(np.diag(covariance)))
    return np.asarray(solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False))


def scaled_kernel(K: Array, S: Array, variances: Array) -> Array:
    """The kernel K with each site's own variance, as far as that makes the covariance S likelier.

    Sample variances are rough by chance, which a smooth field does not forgive.
    """

    def deviance(prior: Array) -> float:
        root = root_of(prior)
        return float(
            np.log(np.vdot(root @ S, root) + kernel.FLOOR) - 2 * np.log(np.diag(root)).mean()
        )

    scales = ((variances / np.diag(K)) ** power for power in (0, 0.25, 0.5))
    return np.asarray(min((K * np.outer(scale, scale) for scale in scales), key=deviance))


def unlinked(x: Array, series: Array, known: Array) -> tuple[Array, Array]:
    """Residuals (..., node) from orthonormal `series`, turned so that they are independent again.

    Least squares makes the years of a month add up to 0, so that some would confirm the others'
    patterns. As many `known` nodes as series are spent, and become 0 (Theil 1965). The second
    result marks those.
    """
    usable, spent = np.flatnonzero(known), np.zeros(len(series), bool)
    spent[usable[qr(series[usable].T, mode="r", pivoting=True)[1][: series.shape[1]]]] = True
    left, sizes, right = np.linalg.svd(series[spent], False)
    x = x - along_nodes(along_nodes(x[..., spent], left / (1 + sizes) @ right), series.T)
    return x * ~spent, spent


def shrunk_covariance(sums: Array, counts: Array, prior: Array) -> tuple[Array, float]:
    """The covariance of maps whose products are `sums` (fold, site, site), from `counts` maps each.

    In the metric of the `prior`, each principal component gets the variance that its like have in
    held-out maps (Abadir, Distaso and Zikes 2014). So patterns that recur are kept, and the others
    go back to the prior. Also returns the share of the sample's covariance that is kept.
    """
    lower = np.linalg.cholesky(prior + kernel.FLOOR * np.diag(np.diag(prior)))
    root = solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False)
    white, held = root @ sums @ root.T, np.zeros(len(prior))
    total = white.sum(axis=0)
    for fold in white:
        values, vectors = np.linalg.eigh(total - fold)
        squares, unseen = (
            np.sum(fold @ vectors * vectors, axis=0),
            values < kernel.FLOOR * values[-1],
        )
        held += np.where(unseen, squares @ unseen / max(unseen.sum(), 1), squares)
    values, vectors = np.linalg.eigh(total / counts.sum())
    variances = isotonic_regression(held / counts.sum()).x
    unseen = values < kernel.FLOOR * values[-1]  # directions that no map has, and so no order
    variances[unseen] = variances @ unseen / max(unseen.sum(), 1)
    variances = np.maximum(variances, kernel.FLOOR * max(variances[-1], 1))
    kept = np.linalg.lstsq(
        np.column_stack([values, np.ones(values.size)]) / variances[:, None], np.ones(values.size)
    )[0][0]
    patterns = lower @ vectors
    return (patterns * variances) @ patterns.T, float(np.clip(kept, 0, 1))


def _inverted(blocks: Array, sizes: Array) -> Array:
    """The inverses of positive definite matrices, which are identities beyond their `sizes`."""
    if blocks.shape[1] <= _BATCHED:
        return np.linalg.inv(blocks)
    for block, size in zip(blocks, sizes, strict=True):
        root = dtrtri(dpotrf(block[:size, :size].T, lower=True)[0], lower=True, overwrite_c=True)[0]
        block[:size, :size] = root.T @ root
    return blocks


class _MapInverses:
    """For each map, the inverse of a precision matrix plus `trust`, on the map's `free` sites.

    Where most sites are free, it comes from the covariance of the others (Woodbury's identity), so
    no matrix that is inverted has more rows than half the sites, unless readings have errors.
    """

    def __init__(self, patterns: Array, cost: Array, free: Array, trust: Array) -> None:
        n, read = len(patterns), ~free | (trust > 0)
        inverse = np.linalg.inv(patterns)
        self.precision, self.covariance = (
            (patterns.T * cost) @ patterns,
            (inverse / cost) @ inverse.T,
        )
        self._free, by_covariance = free, read.sum(axis=1) < free.sum(axis=1)
        used = np.where(by_covariance[:, None], read, free)
        noise = np.divide(1, trust, out=np.zeros(trust.shape), where=free & (trust > 0))
        sizes, self._wide = used.sum(axis=1), np.flatnonzero(by_covariance)
        kinds = np.where(sizes, 2 * np.ceil(4 * np.log2(np.maximum(sizes, 8))) + by_covariance, 0)
        self._groups: list[tuple[bool, Array, Array, Array]] = []
        for kind in np.unique(kinds[kinds > 0]):  # maps of like sizes are padded to one
            maps, wide = np.flatnonzero(kinds == kind), bool(kind % 2)
            index = np.sort(np.where(used[maps], np.arange(n), n))[:, : sizes[maps].max()]
            added = np.pad((noise if wide else trust)[maps], ((0, 0), (0, 1)), constant_values=1)
            added = np.take_along_axis(added, index, axis=1)
            keys = np.hstack([index, added])
            first, which = np.unique(keys.view(f"V{keys[0].nbytes}")[:, 0], True, True)[1:]
            blocks = np.pad(self.covariance if wide else self.precision, (0, 1))
            blocks = blocks[index[first, :, None], index[first, None]]
            blocks[:, *np.diag_indices(index.shape[1])] += added[first]
            self._groups.append((wide, maps, index, _inverted(blocks, sizes[maps][first])[which]))

    def __call__(self, r: Array) -> Array:
        """The inverses times r (map, draw, site), which is 0 where it is not free."""
        n, r = r.shape[2], np.pad(r * self._free[:, None], ((0, 0), (0, 0), (0, 1)))
        result, wide = np.zeros(r.shape), self._wide
        if wide.size:
            prior = (r[wide, :, :n].reshape(-1, n) @ self.covariance).reshape(wide.size, -1, n)
            r[wide, :, :n] = prior
        for _, maps, index, inverses in self._groups:
            result[maps[:, None], :, index] = inverses @ r[maps[:, None], :, index]
        if wide.size:
            known = result[wide, :, :n].reshape(-1, n) @ self.covariance
            result[wide, :, :n] = prior - known.reshape(prior.shape)
        return np.asarray(result[:, :, :n] * self._free[:, None])

    def summed(self, weights: Array) -> Array:
        """The sum of the inverses with those `weights` (map,), as (site, site)."""
        n, C = len(self.precision), self.covariance
        sums = np.zeros((2, (n + 1) ** 2))
        for wide, maps, index, inverses in self._groups:
            used = weights[maps] != 0
            cells = index[used, :, None] * (n + 1) + index[used, None]
            values = inverses[used] * weights[maps[used], None, None]
            sums[int(wide)] += np.bincount(cells.ravel(), values.ravel(), (n + 1) ** 2)
        direct, known = sums.reshape(2, n + 1, n + 1)[:, :n, :n]
        return np.asarray(direct + weights[self._wide].sum() * C - C @ known @ C)

    def diagonals(self) -> Array:
        """The inverses' diagonals, (map, site)."""
        n, C = len(self.precision), np.pad(self.covariance, (0, 1))
        result = np.zeros((len(self._free), n + 1))
        result[self._wide] = np.diag(C)
        for wide, maps, index, inverses in self._groups:
            if not wide:
                result[maps[:, None], index] = np.diagonal(inverses, 0, 1, 2)
                continue
            for one, sites, inverse in zip(maps, index, inverses, strict=True):
                result[one] -= np.sum(inverse @ C[sites] * C[sites], axis=0)
        return np.asarray(np.maximum(result[:, :n], 0) * self._free)


class MapSolver:
    """The preconditioner for a dense law: exact in space, for each spline in time.

    The terms' unknown maps enter by Woodbury's identity, as if every map had the mean gaps.
    `excess` holds the covariance that each has beyond the weather's.
    """

    def __init__(self, Q: Precision, levels: Levels, excess: list[Array]) -> None:
        inside, trust = (
            [x[:, 0].T for x in levels.split(x)] for x in (levels.inside, levels.trust)
        )
        costs, (patterns,) = (levels.cost / levels.share).T, Q.factors
        self._Q, self._levels = Q, levels
        self._maps = [
            _MapInverses(patterns, *own) for own in zip(costs, inside, trust, strict=True)
        ]
        finest, nodes = self._maps[0], len(Q.basis)
        P, identity = finest.precision, np.eye(len(patterns))
        self.weights = 2 - np.mean(Q.diagonal() / np.diag(P)[:, None], axis=0)
        known = P - P @ finest.summed(np.full(nodes, 1 / nodes)) @ P
        self._terms = [P @ np.linalg.solve(identity + K @ known, K) @ P for K in excess]
        self._terms = [(M + M.T) / 2 for M in self._terms]

    def _solved(self, level: int, r: Array) -> Array:
        return self._maps[level](r.T).T

    def __call__(self, residual: Array) -> Array:
        """The correction for a residual that is 0 outside the free entries."""
        stacked, basis = self._levels.coarsened(residual), self._Q.basis
        parts = self._levels.split(stacked)
        if self._terms:
            maps = along_nodes(self._solved(0, residual), basis)
            for j, matrix in enumerate(self._terms):
                maps[..., j] = matrix @ maps[..., j]
            parts[0] += along_nodes(maps, basis.T)
        for level, part in enumerate(parts):
            part[:] = self._solved(level, part)
        return self._levels.summed(stacked)

    def remainder(self, errors: Array, forces: Array) -> Array:
        """Draws of the errors, with the part that has a known covariance taken out.

        Given all other maps, a map's errors have a covariance G that is known. What is left of the
        draws has the rest (Rao and Blackwell), so few draws do. G counts with the `weights`, which
        are not 1 where a map's own precision differs from the usual one.
        """
        return np.asarray(errors - self._solved(0, forces))

    def summed(self, weights: Array) -> Array:
        """The sum of each map's G with those weights."""
        return self._maps[0].summed(weights)

    def variances(self) -> Array:
        """The diagonal of each map's G, (site, node)."""
        return self._maps[0].diagonals().T
