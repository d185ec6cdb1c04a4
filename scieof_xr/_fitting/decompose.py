"""From a field to unsmoothed modes: one pass and the small-matrix solver, or plain EOFs."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from scieof_xr._blocks import passes
from scieof_xr._blocks.layout import Whole
from scieof_xr._blocks.passes import Collected
from scieof_xr._blocks.source import Known, Source
from scieof_xr._core.solver import RawBases, Solution, adjusted, solve_exact, solve_paper
from scieof_xr._core.spectrum import block_krylov, leading_vectors, leading_vectors_in_place
from scieof_xr._errors import InputError
from scieof_xr._fitting.inputs import IncompleteError, Problem
from scieof_xr._fitting.sampling import Plan
from scieof_xr._fitting.sides import Side
from scieof_xr._memory import require_memory
from scieof_xr._types import Array

_GRAM_UP_TO = 2500  # beyond this size, iterating costs less than the Gram matrix
_SMALL_GRAM = 800  # each task may hold one of this size: 5 MB
_WHOLE_BLOCK = 2**24  # entries


@dataclass(frozen=True, eq=False)
class Projection:
    """The centred sums of one pass, each with a leading axis over Z and the F_k.

    `C` is in the orthonormal bases; with an identity in space it is not yet weighted. `sample`
    (row, step) is unweighted, and `C_sample` is C at the sampled steps with no basis in time.
    `anomalies` are the sums of squares about each site's own mean. `gram` is there for
    plain EOFs whose smaller side is small.
    Everything is net of what is `removed`. `doubt` is the sum of squares that guessed gaps lack.
    """

    source: Source
    means: Array
    G: Array
    anomalies: Array
    C: Array | None
    sample: Array
    seen: Array
    C_sample: Array | None
    gram: Array | None
    removed: Known | None
    doubt: float

    @property
    def centred(self) -> Source:
        """The source less its means and what is removed, for further passes."""
        return replace(self.source, origin=self.means, removed=self.removed)


@dataclass(frozen=True, eq=False)
class Modes:
    """Z = mean + loadings scores' + sum b_k F_k, with orthonormal scores."""

    projection: Projection
    solution: Solution
    loadings: Array
    scores: Array
    doubts: list[str] = field(default_factory=list)

    @property
    def mean(self) -> Array:
        """The mean at each site, for F as it was given."""
        return np.asarray(self.projection.means @ np.append(1.0, -self.solution.b))


@dataclass(frozen=True, eq=False)
class Decomposer:
    """A problem with its bases, where None is an identity."""

    problem: Problem
    space: Side | None
    time: Side | None
    plan: Plan

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of independent functions in space and in time."""
        n, T = int((self.problem.source.weights > 0).sum()), self.problem.steps.size
        removed = self.problem.time_columns.shape[1] - 1
        return (
            self.space.basis.size if self.space else n,
            self.time.basis.size if self.time else T - removed,
        )

    @property
    def plain(self) -> bool:
        """Whether this is classical EOF analysis, for which C would be the whole field."""
        return self.space is None and self.time is None and len(self.problem.inputs.arrays) == 1

    @property
    def raw(self) -> RawBases | None:
        """The bases as given, for the paper's solver."""
        if self.problem.options.solver != "paper":
            return None
        return RawBases(*(side.raw if side else None for side in (self.space, self.time)))

    @cached_property
    def sampled_basis(self) -> Array:
        """The sampled rows of the weighted Q_R."""
        assert self.space is not None
        basis, rows = self.space.basis, self.plan.rows
        root = np.sqrt(self.problem.source.weights[rows, None])
        return np.asarray(basis.at(rows) * root)

    def temporal_basis(self) -> Array | None:
        """Q_H."""
        return None if self.time is None else self.time.basis.rows @ self.time.basis.rotation

    def project(self, source: Source) -> Projection:
        """Make the pass, and centre its sums."""
        H, K = self.temporal_basis(), source.count
        if self.space is None and not self.plain:
            require_memory(
                8.0 * (3 * K + 2) * source.weights.size * self.shape[1],
                "An identity basis in space, with these covariates and this basis in time,",
                "Use spatial_basis='auto', or a smaller temporal_basis.",
            )
        request = self._request(source, H)
        sums = passes.collect(source, request)
        if sums.strays or not np.isfinite(sums.G).all():
            raise IncompleteError
        A = request.terms
        shift, G = self._centre(source, A, sums)
        level, C, C_sample = shift.transpose(2, 0, 1), None, None  # (array, site, term)
        sample = np.ascontiguousarray(sums.sample - level[:, request.rows] @ A[request.steps].T)
        if self.space is not None:
            level = self.space.basis.project(
                shift.reshape(len(shift), -1) * source.weights[:, None]
            )
            level = level.reshape(-1, *shift.shape[1:]).transpose(2, 0, 1)
        if sums.C is not None:
            C = self._rotated(sums.C)
            for k in range(K):
                C[k] -= level[k] @ (A.T if H is None else A.T @ H)
                C[k] *= G[k, k] > 0
        if sums.C_sample is not None:
            C_sample = self._rotated(sums.C_sample) - level @ A[request.steps].T
        elif C is not None and self.space is not None:
            C_sample = C[:, :, request.steps] if H is None else C @ H[request.steps].T
        about_means = np.diag(sums.G) - source.weights @ sums.products[:, 0] ** 2 / len(A)
        return Projection(
            source=source,
            means=source.origin + shift[:, 0],
            G=G,
            anomalies=about_means if self.problem.terms is None else np.diag(G),
            C=C,
            sample=sample,
            seen=sums.seen,
            C_sample=C_sample,
            gram=None if sums.gram is None else _centred_gram(sums, source, request, shift[..., 0]),
            doubt=sums.doubt,
            removed=Known(shift[:, 1:], A[:, 1:]) if A.shape[1] > 1 else source.removed,
        )

    @property
    def stepwise(self) -> bool:
        """Whether smoothing or validation needs what a temporal basis leaves of each step."""
        partial = self.plan.steps.size < self.problem.steps.size
        return bool(self.space and self.time) and (self.problem.options.smooth or partial)

    def _request(self, source: Source, H: Array | None) -> passes.Request:
        rows, steps = self.plan.rows, self.plan.steps
        terms = self.problem.time_columns[:, : 1 if source.removed else None]
        if not self.plain:
            bases = (self.space.basis.rows if self.space else None, H)
            return passes.Request(terms, bases, rows, steps, self.stepwise)
        whole, size = _side_to_keep_whole(source)
        most = _SMALL_GRAM if source.field.chunks is None else _GRAM_UP_TO
        at_once = size <= most and self.problem.options.center == "site"
        return passes.Request(terms, None, rows, steps, gram=whole if at_once else None)

    def _rotated(self, C: Array) -> Array:
        """From (time, array, raw function) to (array, orthonormal function, time)."""
        if self.space is not None:
            shape = (*C.shape[:2], self.space.basis.size)
            C = (C.reshape(-1, C.shape[2]) @ self.space.basis.rotation).reshape(shape)
        return np.ascontiguousarray(C.transpose(1, 2, 0))

    def _centre(self, source: Source, A: Array, sums: Collected) -> tuple[Array, Array]:
        """Coefficients (site, term, array) on the terms A, and the inner products of what is left.

        With N = A'A and the products P = A'X at each site, coefficients c leave
        X'X - c'P - P'c + c'N c. They are relative to the source's origin.
        """
        w, center, N = source.weights, self.problem.options.center, A.T @ A
        shift = _times_terms(np.linalg.inv(N), sums.products)
        if source.removed is not None:  # fitted already, to each site's observed entries
            shift = np.zeros_like(shift)
        elif center is None:
            shift = -source.origin[:, None]
        elif center == "grand":
            shift = np.broadcast_to(np.tensordot(w, shift, 1) / w.sum(), shift.shape)
        half = sums.products - _times_terms(N / 2, shift)
        cross = np.tensordot(shift * w[:, None, None], half, ([0, 1], [0, 1]))
        G = sums.G - cross - cross.T
        varies = np.diag(G) > 1e-13 * np.diag(sums.G) + 1e-26 * len(A) * (w @ source.origin**2)
        if not varies[0] and self.problem.terms is not None:
            raise InputError(
                f"Nothing is left of {self.problem.inputs.name!r} once "
                f"{', '.join(self.problem.terms.labels)} is removed, so it has no modes. Check "
                "the variable, or remove less."
            )
        if not varies[0]:
            raise InputError(
                f"{self.problem.inputs.name!r} does not vary{' in time' * (center == 'site')}, so "
                "it has no modes. Check the variable and the mask."
            )
        return shift, G * varies * varies[:, None]

    def solve(
        self, projection: Projection, rank: int, soft: bool, start: Array | None = None
    ) -> Modes:
        """The modes of that rank. `soft` guards b against spare modes, and `start` is a first b."""
        if projection.C is None:
            return _plain_modes(projection, rank)
        C, raw = projection.C, None if soft else self.raw
        if self.space is None:
            C = C * np.sqrt(projection.source.weights)[:, None]
        if raw is None:
            solution = solve_exact(C, projection.G, rank, soft, start)
        else:
            solution = solve_paper(C, projection.G, rank, raw)
        if self.space is not None:
            loadings = self.space.basis.values(solution.U * solution.s)
        else:
            loadings = adjusted(projection.C, solution.b) @ solution.V
            w = projection.source.weights
            loadings[w > 0] = (solution.U * solution.s)[w > 0] / np.sqrt(w[w > 0, None])
        scores = solution.V if self.time is None else self.time.basis.values(solution.V)
        return Modes(projection, solution, loadings, scores)


def _side_to_keep_whole(source: Source) -> tuple[Whole, int]:
    """The smaller side, unless the chunks would have to be shuffled through memory for it."""
    n, T, chunks = source.weights.size, source.field.times.size, source.field.chunks
    sizes: dict[Whole, int] = {"time": T, "space": n}
    whole = min(sizes, key=lambda side: sizes[side])
    if chunks is not None:
        shape, largest = source.field.arrays[0].shape, [max(c) for c in chunks]
        blocks: dict[Whole, Any] = {
            "time": shape[0] * np.prod(largest[1:]),
            "space": largest[0] * np.prod(shape[1:]),
        }
        if blocks[whole] > _WHOLE_BLOCK:
            whole = min(blocks, key=lambda side: blocks[side])
    return whole, sizes[whole]


def _times_terms(matrix: Array, values: Array) -> Array:
    """A (term, term) matrix times each site's values in (site, term, array)."""
    return np.moveaxis(np.tensordot(matrix, values, (1, 1)), 0, 1)


def _centred_gram(sums: Collected, source: Source, request: passes.Request, c: Array) -> Array:
    """The Gram matrix of X - c A', from that of X. `c` is (site, term), by least squares."""
    assert sums.gram is not None
    gram, A = sums.gram, request.terms
    if source.removed is not None:
        return gram
    if request.gram == "time":
        Q = np.linalg.qr(A)[0]
        half = gram @ Q
        half -= Q @ (Q.T @ half) / 2
        return np.asarray(gram - np.hstack([half, Q]) @ np.hstack([Q, half]).T)
    c = c * np.sqrt(source.weights)[:, None]
    return np.asarray(gram - c @ (A.T @ A) @ c.T)


def spectrum(decomposer: Decomposer, projection: Projection) -> tuple[Projection, Array]:
    """Every mode's sum of squares, largest first."""
    if projection.C is not None:
        most = min(projection.C.shape[1:])
        b = decomposer.solve(projection, min(10, most), soft=True).solution.b
        C = adjusted(projection.C, b)
        C = C * np.sqrt(projection.source.weights)[:, None] if decomposer.space is None else C
        mix = np.append(1.0, -b)
        return projection, np.linalg.svd(C, compute_uv=False) ** 2 / (
            mix @ projection.G @ mix + projection.doubt
        )
    if projection.gram is None:
        whole = _side_to_keep_whole(projection.centred)[0]
        projection = replace(projection, gram=passes.gram_product(projection.centred, whole))
    assert projection.gram is not None
    squares = np.linalg.eigvalsh(projection.gram)[::-1]
    return projection, squares / (projection.G[0, 0] + projection.doubt)


def _plain_modes(projection: Projection, rank: int) -> Modes:
    source = projection.centred
    whole, size = _side_to_keep_whole(source)
    doubts = []
    if projection.gram is not None:
        V = leading_vectors(projection.gram, rank)
    elif size <= max(_GRAM_UP_TO, 8 * rank):
        require_memory(64.0 * size**2, f"Finding {rank:,} modes", "Ask for fewer modes.")
        square = passes.gram_triangle if source.field.chunks is None else passes.gram_product
        V = leading_vectors_in_place(lambda: square(source, whole), rank)
    else:
        require_memory(400.0 * size * rank, f"Finding {rank:,} modes", "Ask for fewer modes.")
        V, change = block_krylov(lambda V: passes.gram_product(source, whole, V), size, rank)
        if change > 1e-3:
            doubts.append(
                f"The last modes have not converged: their variance still moves by {change:.1%}. "
                "They are barely distinct from noise; ask for fewer."
            )
    if whole == "space":
        V = np.linalg.qr(passes.scores_for(source, V))[0]
    loadings = passes.loadings_for(source, V)
    if whole == "space" or size > _GRAM_UP_TO:  # otherwise they are orthogonal already
        turn = np.linalg.eigh((loadings.T * source.weights) @ loadings)[1][:, ::-1]
        loadings, V = loadings @ turn, V @ turn
    s = np.sqrt(np.einsum("sm,sm,s->m", loadings, loadings, source.weights))
    none = np.empty(0)
    solution = Solution(none, s, V, none, float(projection.G[0, 0]), none)
    return Modes(projection, solution, loadings, V, doubts)
