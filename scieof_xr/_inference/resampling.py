"""Running a fit's own method again on some blocks of time.

A refit's scores and b depend on few directions in space. So the record is first narrowed to those,
and the method runs on that small record. The loadings then come from the whole one.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scieof_xr._blocks.centring import Centring, ConstantError
from scieof_xr._blocks.prepared import Prepared
from scieof_xr._core.solver import adjusted
from scieof_xr._core.spectrum import truncated_svd
from scieof_xr._memory import require_memory
from scieof_xr._methods.eof import EOF
from scieof_xr._methods.modes import Modes
from scieof_xr._methods.scieof.method import SCIEOF
from scieof_xr._methods.scieof.sides import FreeSide, Side
from scieof_xr._types import Array

FEWEST_BLOCKS = 10
_MOST_BLOCKS = 20
_MEMORIES = 10  # in a block, before more and shorter blocks are worth their bias
_HALVINGS = 16  # each gives two refits
_SPARE = 20  # directions beyond twice the rank, into which a refitted mode may turn
_BATCH = 2**24  # entries of refitted loadings at a time


@dataclass(frozen=True, eq=False)
class FitSettings:
    """How a model was fitted, and its `b`. `time` gives the temporal side on some of the steps."""

    centring: Centring
    space: Side | FreeSide
    time: Callable[[Array], Side | FreeSide]
    rank: int
    soft: bool
    b: Array


@dataclass(frozen=True, eq=False)
class Refit:
    """A refit's b, its sum of squares `total` per step, and how to get its loadings.

    They are the projection of Z - sum b_k F_k on the (step, mode) `projector`, which is zero at the
    steps left out, less the constant map times `offset`.
    """

    b: Array
    total: float
    projector: Array
    offset: Array


def time_blocks(order: Array, scores: Array, variances: Array) -> Array:
    """Each step's block: an even number of equal runs, each long against the scores' memory.

    `order` lists the steps as they follow each other.
    """
    V = scores[order] - scores.mean(axis=0)
    squares = np.sum(V**2, axis=0)
    r = np.clip(np.sum(V[1:] * V[:-1], axis=0) / np.where(squares > 0, squares, np.inf), 0, 0.999)
    memory = np.average((1 + r) / (1 - r), weights=variances)  # steps, as for AR(1)
    count = 2 * int(np.clip(order.size / (_MEMORIES * memory), FEWEST_BLOCKS, _MOST_BLOCKS) / 2)
    return np.asarray(np.argsort(order) * count // order.size)


def halves(count: int, seed: int) -> Array:
    """Random halves of the blocks, each with its complement, as (half, block) booleans.

    An estimate on a half strays from that on the whole as far as that strays from the truth.
    """
    rng = np.random.default_rng(seed)
    chosen = np.array([rng.permutation(count) < count // 2 for _ in range(_HALVINGS)])
    return np.vstack([chosen, ~chosen])


@dataclass(frozen=True, eq=False)
class Narrowed:
    """A centred record on the few directions in space that its refits depend on.

    `whole` is the record on all the spatial functions, where `constant` is a map of ones. `values`
    (array, step, direction) is the narrow record; under one mean for the whole field, that map is
    the same in each direction. `outside` (step, array, array) are the inner products that it lacks.
    """

    settings: FitSettings
    whole: Prepared
    constant: Array
    values: Array
    outside: Array

    @classmethod
    def of(cls, prepared: Prepared, settings: FitSettings) -> "Narrowed":
        """Keep the leading modes, many spare ones, and the directions in which b moves them."""
        width, w = 2 * settings.rank + _SPARE, prepared.weights
        time = settings.time(np.arange(prepared.shape[0]))
        if settings.space.basis is None and time.basis is None and not settings.b.size:
            method = EOF(prepared, settings.centring)
            modes = method.modes(min(width, *method.shape))
            centred = whole = modes.moments.centred
            constant, maps = np.ones(w.size), modes.loadings
        else:
            size = prepared.count * prepared.shape[0] * settings.space.size
            require_memory(24.0 * size, "Resampling in this basis", "Fit fewer sites or functions.")
            basis = settings.space.basis
            projection = prepared.project(settings.centring, basis, None)
            centred, weights = projection.moments.centred, w if basis is None else None
            whole = Prepared.of(*projection.C.transpose(0, 2, 1), weights=weights)
            whole = whole.about(np.zeros(whole.origin.shape))
            constant = np.ones(w.size) if basis is None else basis.project(w[:, None])[:, 0]
            maps = _moving_maps(projection.C, whole.weights, time, settings, width)
        level = constant if settings.centring.center == "grand" else None
        directions = _directions(maps, whole.weights, level)
        values = np.array([whole.matmul(directions, k) for k in range(whole.count)])
        outside = centred.step_products() - np.einsum("jtd,ktd->tjk", values, values)
        return cls(settings, whole, constant, values, outside)

    def refit(self, steps: Array, start: Array) -> Refit:
        """The method on some of the steps, with a search for b from `start`."""
        centring, (length, terms) = (
            self.settings.centring.at(steps),
            self.settings.centring.terms.shape,
        )
        outside = self.outside[steps].sum(axis=0)
        if centring.center == "site":  # fitting the terms again takes more out of fewer steps
            outside *= (1 - terms / steps.size) / (1 - terms / length)
        projector = np.zeros((length, self.settings.rank))
        try:
            modes = self._modes(steps, centring, outside, start)
        except ConstantError:  # all the variance is in the other steps
            return Refit(start, np.inf, projector, projector[0])
        projector[steps, : modes.scores.shape[1]] = centring.residuals(modes.scores)
        projector /= np.sqrt(steps.size)
        level = modes.mean[0] * np.sqrt(modes.mean.size / (self.whole.weights @ self.constant**2))
        return Refit(modes.b, modes.squares / steps.size, projector, level * projector.sum(axis=0))

    def refits(self, blocks: Array, seed: int) -> list[Refit]:
        """The fit to all the `blocks`, then to all but each one, then to each of the `halves`."""
        count = int(blocks.max()) + 1
        whole = self.refit(np.arange(blocks.size), self.settings.b)
        chosen = np.vstack([~np.eye(count, dtype=bool), halves(count, seed)])
        return [whole, *(self.refit(np.flatnonzero(kept[blocks]), whole.b) for kept in chosen)]

    def loadings(self, found: Sequence[Refit]) -> Iterator[Array]:
        """Each refit's (spatial function, mode) loadings, for scores of mean square 1."""
        batch = max(1, _BATCH // (self.constant.size * self.settings.rank))
        for some in (found[at : at + batch] for at in range(0, len(found), batch)):
            stacked = self.whole.rmatmul(np.hstack([each.projector for each in some]))
            for k in range(self.settings.b.size):
                moved = np.hstack([each.b[k] * each.projector for each in some])
                stacked -= self.whole.rmatmul(moved, k + 1)
            for each, own in zip(some, np.hsplit(stacked, len(some)), strict=True):
                centred = self.settings.centring.center != "grand"
                yield own if centred else own - np.outer(self.constant, each.offset)

    def _modes(self, steps: Array, centring: Centring, outside: Array, start: Array) -> Modes:
        """The method's modes of the narrow record, with the sums of squares of the whole."""
        record, time = Prepared.of(*self.values[:, steps]), self.settings.time(steps)
        space = FreeSide(record.shape[1])
        rank = min(self.settings.rank, space.size, time.size)
        if isinstance(time, FreeSide) and not start.size:
            modes = EOF(record, centring).modes(rank)
            return replace(modes, moments=replace(modes.moments, G=modes.moments.G + outside))
        method = SCIEOF(record, centring, space, time)
        moments = replace(method.projection.moments, G=method.projection.moments.G + outside)
        projection = replace(method.projection, moments=moments)
        return method.solve(projection, rank, self.settings.soft, start)


def _moving_maps(
    C: Array, w: Array, time: Side | FreeSide, settings: FitSettings, width: int
) -> Array:
    """Leading modes of C (array, function, step), and how a change of b would move the first."""
    Z, H = adjusted(C, settings.b), time.matrix
    V = truncated_svd((Z if H is None else Z @ H) * np.sqrt(w)[:, None], width)[2]
    leading = Z @ (V := time.values(V))
    U, V = leading[:, : settings.rank] * w[:, None], V[:, : settings.rank]
    U = U / np.abs(U).max()
    moved = [part for F in C[1:] for part in (F @ V, Z @ (U.T @ F).T)]
    means = [] if settings.centring.center == "site" else [C.mean(axis=2).T]
    return np.hstack([leading, *moved, *means])


def _directions(maps: Array, w: Array, constant: Array | None) -> Array:
    """A basis of the (site, column) maps, orthonormal under w; any `constant` is equal in each."""
    root = np.sqrt(w)[:, None]
    maps = (maps if constant is None else np.column_stack([constant, maps])) * root
    lengths = np.linalg.norm(maps, axis=0)
    maps = maps[:, lengths > 0] / lengths[lengths > 0]
    for _ in range(2):  # the second round mends what squaring lost
        values, turn = np.linalg.eigh(maps.T @ maps)
        maps = maps @ (turn[:, values > 1e-12] / np.sqrt(values[values > 1e-12]))
    if constant is not None:  # a reflection takes its coordinates to those of ones
        along = (constant * root[:, 0]) @ maps
        mirror = along / np.linalg.norm(along) - 1 / np.sqrt(along.size)
        if mirror @ mirror > 1e-20:
            maps -= np.outer(maps @ mirror, 2 * mirror / (mirror @ mirror))
    return np.asarray(maps / np.where(root > 0, root, np.inf))
