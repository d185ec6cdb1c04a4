"""Refitting the modes on some blocks of time, from sums that one pass over the data collects.

Array 0 is the response less the fitted b times each F, and the others are the F_k. So a refit's b
is its change from the fitted one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth

from scieof_xr._core.solver import adjusted, solve_exact
from scieof_xr._core.spectrum import truncated_svd
from scieof_xr._types import Array

FEWEST_BLOCKS = 10
_MOST_BLOCKS = 20
_MEMORIES = 10  # in a block, before more and shorter blocks are worth their bias
_HALVINGS = 16  # each gives two refits
_SPARE = 20  # directions beyond twice the rank, into which a refitted mode may turn
_BATCH = 2**23  # entries of refitted loadings at a time


@dataclass(frozen=True, eq=False)
class BlockSums:
    """What a refit needs of the data.

    `C` is (array, spatial function, step). The functions are orthonormal once multiplied by the
    root of `weights`, and `constant` holds a map of ones. `G` is each block's weighted inner
    products, (block, array, array). `by_site` is each block's products with the columns of the
    (step, term) `terms`, as (block, site, array, term), and `site_weights` go with it.
    """

    C: Array
    weights: Array
    constant: Array
    G: Array
    by_site: Array
    site_weights: Array
    terms: Array
    blocks: Array


@dataclass(frozen=True, eq=False)
class Estimator:
    """How the model was fitted. `H` is (step, function), or None where each step has a score."""

    rank: int
    center: str | None
    soft: bool
    H: Array | None


@dataclass(frozen=True, eq=False)
class Refit:
    """The change in b, the sum of squares `total` per step, and how to get the loadings.

    They are (C[0] - sum b_k C[k]) `projector` - `constant` x `offset`. The projector is
    (step, mode), and zero at the steps left out.
    """

    b: Array
    total: float
    projector: Array
    offset: Array


def time_blocks(times: Array, scores: Array, variances: Array) -> Array:
    """Each step's block: an even number of equal runs, each long against the scores' memory."""
    order = np.argsort(times, kind="stable")
    V = scores[order] - scores.mean(axis=0)
    r = np.clip(np.sum(V[1:] * V[:-1], axis=0) / (np.sum(V**2, axis=0) + 1e-300), 0, 0.999)
    memory = np.average((1 + r) / (1 - r), weights=variances + 1e-300)  # steps, as for AR(1)
    count = 2 * int(np.clip(times.size / (_MEMORIES * memory), FEWEST_BLOCKS, _MOST_BLOCKS) / 2)
    return np.asarray(np.argsort(order) * count // times.size)


def halves(count: int, seed: int) -> Array:
    """Random halves of the blocks, each with its complement, as (half, block) booleans.

    An estimate on a half strays from that on the whole as far as that strays from the truth.
    """
    rng = np.random.default_rng(seed)
    chosen = np.array([rng.permutation(count) < count // 2 for _ in range(_HALVINGS)])
    return np.vstack([chosen, ~chosen])


def _without_terms(values: Array, terms: Array) -> Array:
    """(..., step) values less their least-squares fit on the (step, term) terms."""
    basis = orth(terms, rcond=1e-6)
    return np.asarray(values - values @ basis @ basis.T)


def narrowed(sums: BlockSums, how: Estimator, scores: Array, seed: int) -> BlockSums:
    """The sums on the few spatial directions that a refit's scores and b depend on.

    Those are the leading modes and many spare ones, found by subspace iteration from the fitted
    `scores`, and the directions in which a change of b moves them.
    """
    count, size, steps = sums.C.shape
    width, root = 2 * how.rank + _SPARE, np.sqrt(sums.weights)[:, None]
    if width + 2 * (count - 1) * how.rank >= min(size, count * steps):
        few = size <= count * steps
        basis = np.eye(size) if few else np.linalg.qr(np.hstack(list(sums.C)) * root)[0]
    else:
        V = np.hstack([scores, np.random.default_rng(seed).normal(size=(steps, width - how.rank))])
        inside = None if how.H is None else orth(how.H)
        for _ in range(3):
            V = _without_terms(V.T, sums.terms).T if how.center == "site" else V
            basis = np.linalg.qr(
                sums.C[0] @ (V if inside is None else inside @ (inside.T @ V)) * root
            )[0]
            V = np.linalg.qr(((basis * root).T @ sums.C[0]).T)[0]
        U = sums.C[0] @ scores * root**2
        moved = [part for F in sums.C[1:] for part in (F @ scores, sums.C[0] @ (U.T @ F).T)]
        means = [*sums.C.mean(axis=2)[:, :, None], sums.constant[:, None]]
        basis = np.linalg.qr(np.hstack([basis, *(part * root for part in moved + means)]))[0]
    onto = (basis * root).T
    return replace(sums, C=onto @ sums.C, weights=np.ones(len(onto)), constant=onto @ sums.constant)


def refit(sums: BlockSums, how: Estimator, kept: Array, b: Array, solve: bool) -> Refit:
    """The fit to the `kept` blocks of narrowed sums. It finds b from that start, or keeps it."""
    steps, w = kept[sums.blocks], sums.site_weights
    C, G, terms = sums.C[:, :, steps], sums.G[kept].sum(axis=0), sums.terms[steps]
    products, means = np.tensordot(kept.astype(float), sums.by_site, axes=1), np.zeros(len(C))
    if how.center == "site":
        C, fitted = _without_terms(C, terms), products @ np.linalg.pinv(terms.T @ terms, 1e-12)
        G -= np.tensordot(fitted * w[:, None, None], products, axes=((0, 2), (0, 2)))
    elif how.center == "grand":
        means = w @ products[:, :, 0] / (w.sum() * steps.sum())
        C = C - means[:, None, None] * sums.constant[:, None]
        G -= np.outer(means, means) * w.sum() * steps.sum()
    H = None if how.H is None else orth(how.H[steps], rcond=1e-6)
    if H is not None and how.center == "site":
        H = orth(_without_terms(H.T, terms).T, rcond=1e-6)
    C = C if H is None else C @ H
    if solve and b.size:
        solution = solve_exact(C, G, min(how.rank, *C.shape[1:]), how.soft, b)
        b, V = solution.b, solution.V
    else:
        V = truncated_svd(adjusted(C, b), how.rank)[2]
    V = V if H is None else H @ V
    V = _without_terms(V.T, terms).T if how.center == "site" else V
    projector, mix = np.zeros((steps.size, how.rank)), np.append(1.0, -b)
    projector[steps, : V.shape[1]] = V / np.sqrt(steps.sum())
    total = float(mix @ G @ mix / steps.sum())
    return Refit(b, total, projector, mix @ means * projector.sum(axis=0))


def refits(sums: BlockSums, how: Estimator, scores: Array, seed: int) -> list[Refit]:
    """The fit to all the blocks, then to all but each one, then to each of the `halves`."""
    small, count = narrowed(sums, how, scores, seed), len(sums.G)
    whole = refit(small, how, np.ones(count, dtype=bool), np.zeros(len(sums.C) - 1), True)
    left_out = [refit(small, how, kept, whole.b, True) for kept in ~np.eye(count, dtype=bool)]
    # The blocks' pulls on b add up, so a half needs no search of its own.
    pulls = np.array([each.b for each in left_out])
    pulls = (pulls - pulls.mean(axis=0)) * (count - 1) / (count / 2)
    halved = [
        refit(small, how, kept, whole.b + ~kept @ pulls, False) for kept in halves(count, seed)
    ]
    return [whole, *left_out, *halved]


def loadings_of(sums: BlockSums, found: Sequence[Refit]) -> Iterator[Array]:
    """Each refit's (spatial function, mode) loadings, for scores of mean square 1."""
    batch = max(1, _BATCH // (sums.C.shape[1] * found[0].offset.size))
    for some in (found[at : at + batch] for at in range(0, len(found), batch)):
        stacked = sums.C[0] @ np.hstack([each.projector for each in some])
        for k, F in enumerate(sums.C[1:]):
            stacked -= F @ np.hstack([each.b[k] * each.projector for each in some])
        for each, own in zip(some, np.hsplit(stacked, len(some)), strict=True):
            yield own - np.outer(sums.constant, each.offset)
