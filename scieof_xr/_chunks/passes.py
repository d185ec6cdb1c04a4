"""The passes that a fit makes: a census, the sums for the solver, and products for plain EOFs."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from scieof_xr._chunks.field import Block, Field, Sums
from scieof_xr._chunks.layout import Whole
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Guess:
    """What stands in for a missing response: `loadings @ scores.T + sum b_k F_k`."""

    loadings: Array
    scores: Array
    b: Array


@dataclass(frozen=True, eq=False)
class Source:
    """A field as the solver sees it: in double precision, less an `origin`, with gaps guessed.

    `origin` has a row for each site and a column for each array. Near the data's own level, it
    keeps sums of squares from cancelling.
    """

    field: Field
    weights: Array
    origin: Array
    guess: Guess | None = None

    def reduce(
        self, task: Any, site: dict[str, Any], time: dict[str, Any], title: str, whole: Whole = None
    ) -> dict[str, Any]:
        """Run `task(block, values, missing)` on every block."""
        guess = self.guess
        site = {**site, "w": self.weights, "origin": self.origin, "guess": guess and guess.loadings}
        time = {**time, "guess": guess and guess.scores}
        return self.field.reduce(
            partial(_shifted, task, guess.b if guess else None), site, time, title, whole
        )

    def about(self, origin: Array) -> "Source":
        """The same with another origin."""
        return replace(self, origin=origin)


def _shifted(task: Any, b: Array | None, block: Block) -> Any:
    X = np.empty((len(block.values), *block.values[0].shape))
    for k, values in enumerate(block.values):
        X[k] = values
        X[k] -= np.ascontiguousarray(block.site.origin[:, k])
    if b is None:
        with np.errstate(invalid="ignore", over="ignore"):  # the caller checks the sums
            return task(block, X, None)
    gaps = np.isnan(X)
    missing = gaps.any(axis=0)
    X[1:][gaps[1:]] = 0.0
    guess = block.time.guess @ block.site.guess.T + block.site.origin @ np.append(-1.0, b)
    np.copyto(X[0], guess + np.tensordot(b, X[1:], axes=1) if b.size else guess, where=missing)
    return task(block, X, missing)


def _census(block: Block) -> Sums:
    seen = np.logical_and.reduce([~np.isnan(values) for values in block.values])
    with np.errstate(invalid="ignore"):
        sums = [np.sum(values, axis=0, where=seen, dtype=np.float64) for values in block.values]
    return Sums(
        total={"infinite": np.array([np.isinf(values).sum() for values in block.values])},
        by_time={"per_time": seen.sum(axis=1)},
        by_site={"per_site": seen.sum(axis=0), "sums": np.column_stack(sums)},
    )


def census(field: Field) -> dict[str, Any]:
    """Count complete entries "per_site" and "per_time", their "sums", and "infinite" values."""
    return field.reduce(_census, {}, {}, "Finding gaps")


@dataclass(frozen=True, eq=False)
class Request:
    """What a pass collects beyond the sums and inner products.

    `bases` are in space and in time, where None is the identity. The sample lies at `rows` and
    `steps`. `stepwise` asks for the spatial projection of each sampled step, and `gram` for the
    Gram matrix over that side.
    """

    bases: tuple[Array | None, Array | None] | None
    rows: Array
    steps: Array
    stepwise: bool = False
    gram: Whole = None


def _projected(block: Block, X: Array, weighted: Array, stepwise: bool, sums: Sums) -> None:
    R, H = block.site.basis, block.time.basis
    if R is None and H is None:
        sums.by_time["C"] = X.transpose(1, 0, 2)
    elif R is None:
        sums.by_site["C"] = (H.T @ X).transpose(2, 0, 1)
    elif H is not None and not stepwise and H.shape[1] < len(H):
        C = (H.T @ weighted).reshape(-1, X.shape[2]) @ R
        sums.total["C"] = C.reshape(len(X), H.shape[1], -1).transpose(1, 0, 2)
    else:
        C = (weighted.reshape(-1, X.shape[2]) @ R).reshape(*X.shape[:2], -1)
        if H is None:
            sums.by_time["C"] = C.transpose(1, 0, 2)
            return
        sums.total["C"] = (H.T @ C).transpose(1, 0, 2)
        if stepwise:
            sums.by_time["C_sample"] = C[:, block.time.slot >= 0].transpose(1, 0, 2)


def _collect(
    project: bool, stepwise: bool, gram: Whole, block: Block, X: Array, missing: Array | None
) -> Sums:
    site, time = block.site, block.time
    sums = Sums(total={"sample": []}, by_site={"sums": (np.ones(X.shape[1]) @ X).T})
    ends = [[f.reduce(values, axis=None) for f in (np.fmin, np.fmax)] for values in block.values]
    sums.total["ends"] = [np.array(ends, dtype=np.float64)]
    steps, rows = np.flatnonzero(time.slot >= 0), np.flatnonzero(site.slot >= 0)
    if steps.size and rows.size:
        cells = np.ix_(steps, rows)
        seen = True if missing is None else ~missing[cells]
        places = np.ix_(time.slot[steps], site.slot[rows])
        sums.total["sample"] = [(places, X[:, cells[0], cells[1]], seen)]
    if gram:
        sums.total["gram"] = _square(gram, block, X, missing).total["product"]
        sums.total["G"] = np.trace(sums.total["gram"]).reshape(1, 1)
        return sums
    weighted = X if (site.w == 1).all() else X * site.w
    sums.total["G"] = weighted.reshape(len(X), -1) @ X.reshape(len(X), -1).T
    if project:
        _projected(block, X, weighted, stepwise, sums)
    return sums


def _slots(chosen: Array, size: int) -> Array:
    slots = np.full(size, -1, dtype=np.int32)
    slots[chosen] = np.arange(chosen.size)
    return slots


def collect(source: Source, request: Request) -> dict[str, Any]:
    """Everything that the solver needs, in one pass.

    "sums" (site, array) and the inner products "G"; "C" (temporal function, array, spatial
    function); the "sample" (array, row, step) and where it is "seen"; "C_sample" (step, array,
    spatial function); the "gram" matrix; and "ends", each block's (array, least and greatest).
    """
    (space, time), field = request.bases or (None, None), source.field
    result = source.reduce(
        partial(_collect, request.bases is not None, request.stepwise, request.gram),
        {"basis": space, "slot": _slots(request.rows, field.sites.size), "vectors": None},
        {"basis": time, "slot": _slots(request.steps, field.times.size), "vectors": None},
        "Projecting",
        request.gram,
    )
    if space is None and time is not None:
        result["C"] = result["C"].transpose(2, 1, 0)
    sample = np.empty((len(field.arrays), request.steps.size, request.rows.size))
    seen = np.empty(sample.shape[1:], dtype=bool)
    for (steps, rows), values, known in result["sample"]:
        sample[:, steps, rows], seen[steps, rows] = values, known
    return result | {"sample": sample.transpose(0, 2, 1), "seen": seen.T}


def _rooted(block: Block, X: Array) -> Array:
    return np.asarray(X[0] if (block.site.w == 1).all() else X[0] * np.sqrt(block.site.w))


def _square(whole: Whole, block: Block, X: Array, missing: Array | None) -> Sums:
    A = _rooted(block, X) if whole == "time" else _rooted(block, X).T
    given = block.time.vectors if whole == "time" else block.site.vectors
    return Sums(total={"product": A @ A.T if given is None else ((given.T @ A) @ A.T).T})


def gram_product(source: Source, whole: Whole, vectors: Array | None = None) -> Array:
    """The weighted Gram matrix over times or over sites, or its product with some vectors."""
    own, none = {"vectors": vectors}, {"vectors": None}
    site, time = (none, own) if whole == "time" else (own, none)
    task = partial(_square, whole)
    return np.asarray(source.reduce(task, site, time, "Multiplying", whole)["product"])


def _onto_scores(block: Block, X: Array, missing: Array | None) -> Sums:
    return Sums(by_site={"product": (block.time.vectors.T @ X[0]).T})


def _onto_loadings(block: Block, X: Array, missing: Array | None) -> Sums:
    return Sums(by_time={"product": _rooted(block, X) @ block.site.vectors})


def loadings_for(source: Source, V: Array) -> Array:
    """The unweighted projection of each site's series on the columns of V."""
    return np.asarray(source.reduce(_onto_scores, {}, {"vectors": V}, "Loadings")["product"])


def scores_for(source: Source, U: Array) -> Array:
    """The projection of each step's root-weighted map on the columns of U."""
    return np.asarray(source.reduce(_onto_loadings, {"vectors": U}, {}, "Scores")["product"])
