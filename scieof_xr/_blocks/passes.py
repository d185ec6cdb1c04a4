"""The passes that a fit makes: a census, the sums for the solver, and products for plain EOFs."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, TypeAlias, TypeVar

import numpy as np
from scipy.linalg.blas import dsyrk

from scieof_xr._blocks.field import Block, Field, Sums
from scieof_xr._blocks.layout import Whole
from scieof_xr._blocks.source import Departures, Source
from scieof_xr._core.patches import PatchedMatrix
from scieof_xr._core.regression import NormalEquations
from scieof_xr._types import Array

_Basis = TypeVar("_Basis")


@dataclass(frozen=True, eq=False)
class Census:
    """The entries at which every array has a value, counted `per_site` and `per_time`.

    `sums` (site, array) add those entries up, and `infinite` counts each array's infinities.
    """

    per_site: Array
    per_time: Array
    sums: Array
    infinite: Array


def _census(block: Block[None, None]) -> Sums:
    seen = np.logical_and.reduce([~np.isnan(values) for values in block.values])
    with np.errstate(invalid="ignore"):
        sums = [np.sum(values, axis=0, where=seen, dtype=np.float64) for values in block.values]
    return Sums(
        total={"infinite": np.array([np.isinf(values).sum() for values in block.values])},
        by_time={"per_time": seen.sum(axis=1)},
        by_site={"per_site": seen.sum(axis=0), "sums": np.column_stack(sums)},
    )


def census(field: Field) -> Census:
    """Find where the data are."""
    found = field.reduce(_census, None, None, "Finding gaps")
    return Census(found["per_site"], found["per_time"], found["sums"], found["infinite"])


def _normal_equations(gappy: bool, block: Departures[None, Array]) -> Sums:
    X, A, sums = block.X, block.time, Sums()
    if gappy:
        gaps = np.isnan(X).any(axis=0)
        X[:, gaps] = 0.0
        pairs = (A[:, :, None] * A[:, None]).reshape(len(A), -1)
        sums.by_site["gram"] = ((~gaps).T @ pairs).reshape(-1, A.shape[1], A.shape[1])
    sums.by_site["products"] = (A.T @ X).T
    sums.by_site["squares"] = np.einsum("ts,ts->s", X[0], X[0])
    return sums


def normal_equations(source: Source, terms: Array, gappy: bool) -> NormalEquations | None:
    """Those of each site's observed entries on the `terms` (time, term); None with strays."""
    found = source.reduce(partial(_normal_equations, gappy), None, terms, "Regressing each site")
    gram = found["gram"] if gappy else (terms.T @ terms)[None]
    return None if found["strays"] else NormalEquations(gram, found["products"], found["squares"])


@dataclass(frozen=True, eq=False)
class Request:
    """What a pass collects beyond the inner products.

    Each site's series is multiplied with the `terms` (time, term). `bases` are in space and in
    time, where None is the identity. The sample lies at `rows` and `steps`. `stepwise` asks for
    the spatial projection of each sampled step, and `gram` for the Gram matrix over that axis.
    """

    terms: Array
    bases: tuple[Array | PatchedMatrix | None, Array | None] | None
    rows: Array
    steps: Array
    stepwise: bool = False
    gram: Whole = None


@dataclass(frozen=True, eq=False)
class Collected:
    """The sums of one pass, about the source's origin.

    `products` (site, term, array) are with the terms, and `G` (array, array) are the weighted inner
    products. `C` is (temporal function, array, spatial function), and `C_sample` is (step, array,
    spatial function). The `sample` is (array, row, step), with guesses where it is not `seen`.
    `doubt` is the weighted sum of squares that the guesses lack.
    """

    products: Array
    G: Array
    C: Array | None
    C_sample: Array | None
    sample: Array
    seen: Array
    gram: Array | None
    strays: bool
    doubt: float


@dataclass(frozen=True, eq=False)
class _Axis(Generic[_Basis]):
    """Sites or steps: their rows of the basis and of the terms, and their `slot` in the sample."""

    basis: _Basis | None
    slot: Array
    terms: Array


_Projecting: TypeAlias = Departures[_Axis[Array | PatchedMatrix], _Axis[Array]]


def _projected(block: _Projecting, weighted: Array, stepwise: bool, sums: Sums) -> None:
    X, R, H = block.X, block.site.basis, block.time.basis
    if R is None:
        if H is None:
            sums.by_time["C"] = X.transpose(1, 0, 2)
        else:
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


def _collect(project: bool, stepwise: bool, gram: Whole, block: _Projecting) -> Sums:
    X, site, time = block.X, block.site, block.time
    sums = Sums(total={"sample": []}, by_site={"products": (time.terms.T @ X).T})
    sums.total["doubt"] = 0.0 if block.doubt is None else float(np.sum(block.doubt @ block.w))
    steps, rows = np.flatnonzero(time.slot >= 0), np.flatnonzero(site.slot >= 0)
    if steps.size and rows.size:
        cells = np.ix_(steps, rows)
        seen = True if block.doubt is None else block.doubt[cells] == 0
        places = np.ix_(time.slot[steps], site.slot[rows])
        sums.total["sample"] = [(places, X[:, cells[0], cells[1]], seen)]
    if gram:
        A = _rooted(X, block.w) if gram == "time" else _rooted(X, block.w).T
        sums.total["gram"] = A @ A.T
        sums.total["G"] = np.trace(sums.total["gram"]).reshape(1, 1)
        return sums
    weighted = X if (block.w == 1).all() else X * block.w
    sums.total["G"] = weighted.reshape(len(X), -1) @ X.reshape(len(X), -1).T
    if project:
        _projected(block, weighted, stepwise, sums)
    return sums


def _slots(chosen: Array, size: int) -> Array:
    slots = np.full(size, -1, dtype=np.int32)
    slots[chosen] = np.arange(chosen.size)
    return slots


def collect(source: Source, request: Request) -> Collected:
    """Everything that the solver needs, in one pass."""
    (space, time), field = request.bases or (None, None), source.field
    found = source.reduce(
        partial(_collect, request.bases is not None, request.stepwise, request.gram),
        _Axis(space, _slots(request.rows, field.sites.size), np.empty((field.sites.size, 0))),
        _Axis(time, _slots(request.steps, field.times.size), request.terms),
        "Projecting",
        request.gram,
    )
    sample = np.empty((source.count, request.steps.size, request.rows.size))
    seen = np.empty(sample.shape[1:], dtype=bool)
    for (steps, rows), values, known in found["sample"]:
        sample[:, steps, rows], seen[steps, rows] = values, known
    return Collected(
        products=found["products"],
        G=found["G"],
        C=found["C"].transpose(2, 1, 0) if space is None and time is not None else found.get("C"),
        C_sample=found.get("C_sample"),
        sample=sample.transpose(0, 2, 1),
        seen=seen.T,
        gram=found.get("gram"),
        strays=bool(found["strays"]),
        doubt=found["doubt"],
    )


def _rooted(X: Array, w: Array) -> Array:
    """The response times the root of the weights, in place."""
    if not (w == 1).all():
        X[0] *= np.sqrt(w)
    return np.asarray(X[0])


def _square(whole: Whole, block: Departures[Array | None, Array | None]) -> Sums:
    A = _rooted(block.X, block.w) if whole == "time" else _rooted(block.X, block.w).T
    given = block.time if whole == "time" else block.site
    return Sums(total={"product": A @ A.T if given is None else ((given.T @ A) @ A.T).T})


def gram_product(source: Source, whole: Whole, vectors: Array | None = None) -> Array:
    """The weighted Gram matrix over times or over sites, or its product with some vectors."""
    site, time = (None, vectors) if whole == "time" else (vectors, None)
    task = partial(_square, whole)
    return np.asarray(source.reduce(task, site, time, "Multiplying", whole)["product"])


def gram_triangle(source: Source, whole: Whole) -> Array:
    """The lower triangle of that Gram matrix, for arrays that are not lazy.

    Blocks add to one matrix in turn, so that a large one is held once and not once for each task.
    """
    size = source.field.times.size if whole == "time" else source.field.sites.size
    gram = np.zeros((size, size), order="F")

    def add(block: Departures[None, None]) -> Sums:
        X = _rooted(block.X, block.w)
        dsyrk(1.0, X.T, 1.0, gram, trans=whole == "time", lower=True, overwrite_c=True)
        return Sums()

    source.in_turn(add, whole)
    return gram


def _onto_loadings(block: Departures[Array, None]) -> Sums:
    return Sums(by_time={"product": block.X[0] @ (block.site * np.sqrt(block.w)[:, None])})


def _onto_scores(block: Block[Array, Array]) -> Sums:
    V, origin = block.time, block.site
    with np.errstate(invalid="ignore", over="ignore"):  # unused cells may hold anything
        product = V.T @ block.values[0].astype(np.float64, copy=False)
        product -= np.outer(V.sum(axis=0), origin)
    return Sums(by_site={"product": product.T})


def loadings_for(source: Source, V: Array) -> Array:
    """The unweighted projection of each site's series on the columns of V."""
    # A projection is linear, so what is to be subtracted can be subtracted from the result. That
    # loses no more than the rounding of the raw values did.
    field, origin = source.field, source.origin[:, 0]
    rows: Array | slice = slice(None)
    cells = np.arange(math.prod(field.arrays[0].shape[1:]))
    if field.chunks is None and cells.size > field.sites.size > cells.size / 2:
        # Picking the sites out of each block costs more than multiplying the others too.
        field, rows = replace(field, sites=cells, watched=cells[:0]), field.sites
        origin = np.bincount(source.field.sites, origin, cells.size)
    product = field.reduce(_onto_scores, origin, V, "Loadings")["product"][rows]
    if source.removed is not None:
        product -= source.removed.coefficients[:, :, 0] @ (source.removed.terms.T @ V)
    return np.asarray(product)


def scores_for(source: Source, U: Array) -> Array:
    """The projection of each step's root-weighted map on the columns of U."""
    return np.asarray(source.reduce(_onto_loadings, U, None, "Scores")["product"])
