"""The prepared (step, site) matrix: weighted, without gaps, and read only when it is multiplied.

Every product is one pass over the blocks. The first pass also fits each site's mean and terms, and
takes them out of its own sums, so a method that needs one product reads the data once.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.sparse import csr_array

from scieof_xr._blocks.centring import Centring, ConstantError
from scieof_xr._blocks.field import Block, BySite, ByTime, Field, Sums
from scieof_xr._blocks.layout import Whole
from scieof_xr._core.orthonormal import Orthonormal
from scieof_xr._core.patches import PatchedMatrix
from scieof_xr._core.rank import NO_PLAN, Plan
from scieof_xr._types import Array

_Basis = TypeVar("_Basis")

_SMALL_GRAM = 800  # each task may hold one of this size: 5 MB
_WHOLE_BLOCK = 2**24  # entries
_SINGLE = np.finfo(np.float32)


class IncompleteError(Exception):
    """The data has gaps, or values where none were presumed."""


@dataclass(frozen=True, eq=False)
class Known:
    """A part of each array: `coefficients` (site, term, array) times `terms` (time, term)."""

    coefficients: Array
    terms: Array


@dataclass(frozen=True, eq=False)
class Guesses:
    """The response's `values` (site, step) at its few gaps, in the data's own units.

    `squares` is the weighted sum of squares by which the guesses are expected to miss.
    """

    values: csr_array
    squares: float = 0.0


@dataclass(frozen=True, eq=False)
class Departures(Generic[BySite, ByTime]):
    """What a pass's task sees of one block, and may overwrite.

    `X` is (array, time, site), less the origin and anything removed. In a completed field,
    `gap_variance` (time, site) is each guess's squared error, and 0 where there is no guess. `raw`
    are the values as stored, and `w` the sites' weights.
    """

    X: Array
    gap_variance: Array | None
    raw: list[Array]
    w: Array
    site: BySite
    time: ByTime


@dataclass(frozen=True, eq=False)
class Moments:
    """What the first pass learns of the response Z and each F, once they are centred.

    `centred` is the matrix for further passes: its origin holds the means. `G` (array, array) are
    the weighted inner products, and `anomalies` the sums of squares about each site's own fit.
    The unweighted `sample` is (array, row, step) of the `plan`, with guesses where it is not
    `seen`. `gap_squares` is the weighted sum of squares that guessed gaps lack.
    """

    centred: "Prepared"
    G: Array
    anomalies: Array
    plan: Plan
    sample: Array
    seen: Array
    gap_squares: float


@dataclass(frozen=True, eq=False)
class Gram:
    """The weighted Gram `matrix` of the centred response, over steps or over sites.

    `rounding` bounds what single precision did to its eigenvalues, and is 0 in double precision.
    """

    moments: Moments
    matrix: Array
    rounding: float


@dataclass(frozen=True, eq=False)
class Projection:
    """The centred arrays in orthonormal bases: `C` is (array, spatial, temporal function).

    Without a spatial basis it is not weighted. `at_sample` is (array, spatial function, sampled
    step), where there is a spatial basis.
    """

    moments: Moments
    C: Array
    at_sample: Array


@dataclass(frozen=True, eq=False)
class Prepared:
    """A field less an `origin` and less what is `removed`, with the sites' `weights`.

    `origin` is (site, array). Near the data's own level, it keeps sums of squares from cancelling.
    If its gaps have been `completed`, the field has one more array, `Departures.gap_variance`.
    A field with few gaps keeps them, and has `guesses` beside it. With `single`, blocks are
    multiplied in single precision, and their sums added in double.
    """

    field: Field
    weights: Array
    origin: Array
    removed: Known | None = None
    completed: bool = False
    guesses: Guesses | None = None
    single: bool = False

    @classmethod
    def of(cls, *arrays: Array, weights: Array | None = None) -> "Prepared":
        """Complete (step, site) arrays in memory: the response, then any F."""
        steps, sites = (np.arange(size) for size in arrays[0].shape)
        origin = np.column_stack([values[0] for values in arrays]).astype(np.float64)
        weights = np.ones(sites.size) if weights is None else weights
        return cls(Field(arrays, sites, steps, sites[:0]), weights, origin)

    @property
    def count(self) -> int:
        """The number of arrays: the response and each F."""
        return len(self.field.arrays) - self.completed

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of steps and of sites."""
        return self.field.times.size, self.field.sites.size

    @property
    def short_side(self) -> tuple[Whole, int]:
        """The smaller side and its size, unless lazy chunks would have to be shuffled for it."""
        sizes: dict[Whole, int] = dict(zip(("time", "space"), self.shape, strict=True))
        whole = min(sizes, key=lambda side: sizes[side])
        if (chunks := self.field.chunks) is not None:
            shape, largest = self.field.arrays[0].shape, [max(c) for c in chunks]
            blocks: dict[Whole, int] = {
                "time": shape[0] * math.prod(largest[1:]),
                "space": largest[0] * math.prod(shape[1:]),
            }
            if blocks[whole] > _WHOLE_BLOCK:
                whole = min(blocks, key=lambda side: blocks[side])
        return whole, sizes[whole]

    def about(self, origin: Array) -> "Prepared":
        """The same with another origin."""
        return replace(self, origin=origin)

    def suits_single(self, squares: float) -> bool:
        """Whether single precision has the range for the weights and for that sum of squares."""
        low, high = float(_SINGLE.tiny / _SINGLE.eps), float(_SINGLE.max)
        root = np.sqrt(self.weights[self.weights > 0])
        return bool(low * math.prod(self.shape) < squares < high and low < root.min())

    def reduce(
        self,
        task: Callable[[Departures[BySite, ByTime]], Sums],
        by_site: BySite,
        by_time: ByTime,
        title: str,
        whole: Whole = None,
        in_turn: bool = False,
    ) -> dict[str, Any]:
        """Run `task` on every block, as `Field.reduce` does."""
        maps, terms = None, None
        if self.removed is not None:
            maps, terms = self.removed.coefficients, self.removed.terms
        guesses = None if self.guesses is None else self.guesses.values
        return self.field.reduce(
            partial(_on_departures, task, self.completed, self.single),
            _SiteInputs(self.weights, self.origin, maps, guesses, by_site),
            _StepInputs(np.arange(self.shape[0]), terms, by_time),
            title,
            whole,
            in_turn,
        )

    def matmul(self, maps: Array, array: int = 0) -> Array:
        """X diag(w) `maps`, from (site, column) to (step, column), for one of the arrays."""
        weighted = maps * self.weights[:, None]
        found = self._raw().reduce(partial(_times_maps, array), weighted, None, "Scores")["product"]
        if self.removed is not None:
            found = found - self.removed.terms @ (
                self.removed.coefficients[..., array].T @ weighted
            )
        return np.asarray(found, np.float64)

    def rmatmul(self, series: Array, array: int = 0) -> Array:
        """X' `series`, from (step, column) to (site, column), unweighted, for one of the arrays."""
        if self.field.arrays[array].dtype == np.float64 and self.guesses is None:
            # No copy is needed: this loses no more than the rounding of the raw values did.
            raw = partial(_raw_times_series, array)
            sums = self.field.reduce(raw, self.origin[:, array], series, "Loadings")
        else:
            sums = self._raw().reduce(partial(_times_series, array), None, series, "Loadings")
        found: Array = sums["product"]
        if self.removed is not None:
            along = self.removed.terms.T @ series
            if np.abs(along).max() > 1e-12 * np.abs(series).max():  # scores have nothing there
                found -= self.removed.coefficients[..., array] @ along
        return found

    def gram_times(self, vectors: Array) -> Array:
        """The weighted Gram matrix over the short side, times (short side, column) vectors."""
        whole = self.short_side[0]
        site, time = (None, vectors) if whole == "time" else (vectors, None)
        found = self.reduce(partial(_gram_times, whole), site, time, "Multiplying", whole)
        return np.asarray(found["product"])

    def step_products(self) -> Array:
        """Each step's weighted inner products among the arrays, as (step, array, array)."""
        return np.asarray(self.reduce(_step_products, None, None, "Multiplying")["product"])

    def moments(self, centring: Centring, plan: Plan = NO_PLAN) -> Moments:
        """The first pass, with no product."""
        centring = self._pending(centring)
        found = self._first_pass(_inner_products, centring, plan)
        return self._centred(found, centring, plan)[0]

    def gram(self, centring: Centring, plan: Plan = NO_PLAN, single: bool = False) -> Gram:
        """The Gram matrix over the short side; in `single` precision if the data's range allows."""
        if single:
            origin = self.origin.astype(np.float32).astype(np.float64)
            if found := replace(self, origin=origin, single=True)._gram(centring, plan):
                return found
        found = self._gram(centring, plan)
        assert found is not None  # only single precision gives up
        return found

    def project(
        self,
        centring: Centring,
        space: Orthonormal | None,
        time: Array | None,
        plan: Plan = NO_PLAN,
        stepwise: bool = False,
    ) -> Projection:
        """Every array in a spatial basis and in a (step, function) one; None is the identity.

        With `stepwise`, `at_sample` has each step's own map, not what the temporal basis keeps.
        """
        centring = self._pending(centring)
        rows = None if space is None else space.rows
        found = self._first_pass(partial(_projected, stepwise), centring, plan, (rows, time))
        moments, shift = self._centred(found, centring, plan)
        A = centring.terms
        if space is None:
            C, level = found.pop("C").transpose(1, 0, 2), shift.transpose(0, 2, 1)
            C = np.ascontiguousarray(C.transpose(0, 2, 1) if time is None else C)
        else:
            C = _rotated(found.pop("C"), space)
            level = space.project((shift.reshape(-1, self.shape[1]) * self.weights).T)
            level = level.reshape(-1, *shift.shape[:2]).transpose(1, 0, 2)
        for k in range(self.count):
            C[k] -= level[k] @ (A.T if time is None else A.T @ time)
            C[k] *= moments.G[k, k] > 0
        if space is None:
            return Projection(moments, C, C[:, :0])
        if "at_sample" in found:
            at_sample = _rotated(found["at_sample"], space) - level @ A[plan.steps].T
        else:
            at_sample = C[:, :, plan.steps] if time is None else C @ time[plan.steps].T
        return Projection(moments, C, at_sample)

    def _raw(self) -> "Prepared":
        """Without `removed`, which a linear product can take out of its result more cheaply."""
        return replace(self, removed=None)

    def _pending(self, centring: Centring) -> Centring:
        """The centring less any terms that are `removed` already."""
        return centring if self.removed is None else Centring.of_means(self.shape[0])

    def _first_pass(
        self,
        product: Callable[["_FirstBlock", Array, Sums], None],
        centring: Centring,
        plan: Plan,
        bases: tuple[Array | PatchedMatrix | None, Array | None] = (None, None),
        whole: Whole = None,
        in_turn: bool = False,
    ) -> dict[str, Any]:
        steps, sites = self.shape
        found = self.reduce(
            partial(_collect, product),
            _Slots(bases[0], _slots(plan.rows, sites)),
            _Slots(bases[1], _slots(plan.steps, steps), centring.terms, centring.dual),
            "Projecting",
            whole,
            in_turn,
        )
        if found["strays"]:
            raise IncompleteError
        return found

    def _gram(self, centring: Centring, plan: Plan) -> Gram | None:
        whole, size = self.short_side
        centring = self._pending(centring)
        # A block with whole series is centred before its product. Otherwise the sum is, after it.
        before = whole == "time" and centring.center == "site" and self.removed is None
        task, in_turn = partial(_centred_square, whole, before), size > _SMALL_GRAM
        found = self._first_pass(task, centring, plan, whole=whole, in_turn=in_turn)
        matrix, trace = found["gram"], float(np.trace(found["gram"]))
        found["G"] = np.array([[trace]])
        if self.single:
            raw = trace + before * centring.explained(_fits(found), self.weights).item()
            if not (self.suits_single(trace) and trace > float(_SINGLE.eps) * raw):
                return None
        moments, shift = self._centred(found, centring, plan, before)
        if whole == "space" and centring.center == "site" and self.removed is None:
            rooted = shift[0] * np.sqrt(self.weights)
            matrix -= rooted.T @ (centring.terms.T @ centring.terms @ rooted)
        elif centring.center != "site":
            again = partial(_square, whole)
            matrix = moments.centred.reduce(again, None, None, "Multiplying", whole, in_turn)[
                "gram"
            ]
        return Gram(moments, matrix, self.single * float(_SINGLE.eps) * trace)

    def _centred(
        self, found: dict[str, Any], centring: Centring, plan: Plan, done: bool = False
    ) -> tuple[Moments, Array]:
        """The moments from a first pass's sums, and the (array, term, site) fit that they lose.

        Each site's own fit c leaves X'X - c'Nc, with N the terms' Gram matrix; `done` says that
        the sums are net of it already. Any other fit d leaves (c - d)'N(c - d) more.
        """
        if not np.isfinite(found["G"]).all():
            raise IncompleteError
        w, A, own = self.weights, centring.terms, _fits(found)
        explained = centring.explained(own, w)
        G = about_own = found["G"] if done else found["G"] - explained
        shift = centring.shift(own, self.origin, w) if self.removed is None else np.zeros(own.shape)
        if shift is not own:
            G = about_own + centring.explained(own - shift, w)
        rounding = 1e-13 * np.diag(about_own + explained) + 1e-26 * len(A) * (w @ self.origin**2)
        if not (varies := np.diag(G) > rounding)[0]:
            raise ConstantError
        removed = Known(shift[:, 1:].T, A[:, 1:]) if A.shape[1] > 1 else self.removed
        centred = replace(self, origin=self.origin + shift[:, 0].T, removed=removed)
        sample, seen = _assembled(found["sample"], self.count, plan)
        sample -= shift[:, :, plan.rows].transpose(0, 2, 1) @ A[plan.steps].T
        gap_squares = found["gap squares"] + (self.guesses.squares if self.guesses else 0.0)
        G = G * varies * varies[:, None]
        return Moments(centred, G, np.diag(about_own), plan, sample, seen, gap_squares), shift


@dataclass(frozen=True, eq=False)
class _SiteInputs(Generic[BySite]):
    w: Array
    origin: Array
    removed: Array | None
    guesses: csr_array | None
    own: BySite


@dataclass(frozen=True, eq=False)
class _StepInputs(Generic[ByTime]):
    steps: Array
    removed: Array | None
    own: ByTime


def _on_departures(
    task: Callable[[Departures[BySite, ByTime]], Sums],
    completed: bool,
    single: bool,
    block: Block[_SiteInputs[BySite], _StepInputs[ByTime]],
) -> Sums:
    site, time, raw = block.site, block.time, block.values[: -1 if completed else None]
    X = np.empty((len(raw), *raw[0].shape), np.float32 if single else np.float64)
    with np.errstate(invalid="ignore", over="ignore"):  # the caller checks the sums
        for k, values in enumerate(raw):
            origin = site.origin[:, k].astype(X.dtype)
            if values.dtype == X.dtype:
                np.subtract(values, origin, out=X[k])
            else:  # quicker than converting within the subtraction
                X[k] = values
                X[k] -= origin
        if site.guesses is not None:
            gaps = site.guesses[:, time.steps[0] : time.steps[-1] + 1].tocoo()
            X[0, gaps.col, gaps.row] = gaps.data - site.origin[gaps.row, 0]
        if site.removed is not None and time.removed is not None:
            for k in range(len(X)):
                _subtract(X[k], time.removed, site.removed[:, :, k].T)
        gap_variance = block.values[-1] if completed else None
        return task(Departures(X, gap_variance, raw, site.w, site.own, time.own))


def _subtract(X: Array, terms: Array, coefficients: Array) -> None:
    """Take (step, term) terms times (term, site) coefficients out of X, in its own precision."""
    terms, coefficients = terms.astype(X.dtype), coefficients.astype(X.dtype, copy=False)
    if (terms == 1).all():
        X -= coefficients.sum(axis=0)
        return
    rows = max(1, 2**17 // X.shape[1])  # so that the fit stays in the cache
    for start in range(0, len(X), rows):
        X[start : start + rows] -= terms[start : start + rows] @ coefficients


@dataclass(frozen=True, eq=False)
class _Slots(Generic[_Basis]):
    """Sites or steps: their rows of the basis and their `slot` in the sample, or -1.

    Steps also have their rows of a `Centring`.
    """

    basis: _Basis | None
    slot: Array
    terms: Any = None
    dual: Any = None


_FirstBlock = Departures[_Slots[Array | PatchedMatrix], _Slots[Array]]


def _slots(chosen: Array, size: int) -> Array:
    slots = np.full(size, -1, dtype=np.int32)
    slots[chosen] = np.arange(chosen.size)
    return slots


def _collect(product: Callable[[_FirstBlock, Array, Sums], None], block: _FirstBlock) -> Sums:
    """A block's share of each site's fit and of the sample, and whatever `product` adds."""
    X, site, time, variance = block.X, block.site, block.time, block.gap_variance
    fits = time.dual.T.astype(X.dtype) @ X
    if not np.isfinite(fits[:, 0]).all() and np.isnan(X).any():
        raise IncompleteError  # at once, to spare the rest of the pass
    sums = Sums(total={"sample": []}, by_site={"fits": fits.T})
    sums.total["gap squares"] = 0.0 if variance is None else float(np.sum(variance @ block.w))
    steps, rows = np.flatnonzero(time.slot >= 0), np.flatnonzero(site.slot >= 0)
    if steps.size and rows.size:
        cells = np.ix_(steps, rows)
        seen = ~np.isnan(block.raw[0][cells]) if variance is None else variance[cells] == 0
        places = np.ix_(time.slot[steps], site.slot[rows])
        sums.total["sample"] = [(places, X[:, cells[0], cells[1]], seen)]
    product(block, fits, sums)
    return sums


def _fits(found: dict[str, Any]) -> Array:
    """Each site's coefficients on the terms, as (array, term, site)."""
    return np.ascontiguousarray(found["fits"].T, np.float64)


def _assembled(pieces: list[Any], count: int, plan: Plan) -> tuple[Array, Array]:
    """The sample (array, row, step) from the blocks' pieces, and where it was seen."""
    sample = np.empty((count, plan.steps.size, plan.rows.size))
    seen = np.empty(sample.shape[1:], dtype=bool)
    for (steps, rows), values, known in pieces:
        sample[:, steps, rows], seen[steps, rows] = values, known
    return np.ascontiguousarray(sample.transpose(0, 2, 1)), seen.T


def _inner_products(block: _FirstBlock, fits: Array, sums: Sums) -> None:
    _weighted(block, sums)


def _weighted(block: _FirstBlock, sums: Sums) -> Array:
    """X times the weights. The inner products of the arrays go into the sums."""
    X = block.X
    weighted = X if (block.w == 1).all() else X * block.w
    sums.total["G"] = weighted.reshape(len(X), -1) @ X.reshape(len(X), -1).T
    return weighted


def _projected(stepwise: bool, block: _FirstBlock, fits: Array, sums: Sums) -> None:
    """C as (temporal function, array, raw spatial function); by site if only time has a basis."""
    X, R, H, weighted = block.X, block.site.basis, block.time.basis, _weighted(block, sums)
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
            sums.by_time["at_sample"] = C[:, block.time.slot >= 0].transpose(1, 0, 2)


def _rotated(C: Array, space: Orthonormal) -> Array:
    """From (time, array, raw function) to (array, orthonormal function, time)."""
    C = (C.reshape(-1, C.shape[2]) @ space.rotation).reshape(*C.shape[:2], space.size)
    return np.ascontiguousarray(C.transpose(1, 2, 0))


def _rooted(block: Departures[Any, Any], whole: Whole) -> Array:
    """The response times the root of the weights, in place, with the `whole` side first."""
    X: Array = block.X[0]
    if not (block.w == 1).all():
        X *= np.sqrt(block.w).astype(X.dtype)
    return X if whole == "time" else X.T


def _centred_square(
    whole: Whole, centre: bool, block: _FirstBlock, fits: Array, sums: Sums
) -> None:
    if centre:
        _subtract(block.X[0], block.time.terms, fits[0])
    sums.total |= _square(whole, block).total


def _square(whole: Whole, block: Departures[Any, Any]) -> Sums:
    A = _rooted(block, whole)
    return Sums(total={"gram": A @ A.T})


def _gram_times(whole: Whole, block: Departures[Any, Any]) -> Sums:
    A, vectors = _rooted(block, whole), block.time if whole == "time" else block.site
    return Sums(total={"product": ((vectors.T.astype(A.dtype) @ A) @ A.T).T})


def _step_products(block: Departures[None, None]) -> Sums:
    X = block.X.transpose(1, 0, 2)
    return Sums(by_time={"product": X * block.w @ X.transpose(0, 2, 1)})


def _times_maps(array: int, block: Departures[Array, None]) -> Sums:
    # In double precision: weights and maps may each be far out of the range of single.
    return Sums(by_time={"product": block.X[array] @ block.site})


def _times_series(array: int, block: Departures[None, Array]) -> Sums:
    X = block.X[array]
    return Sums(by_site={"product": (block.time.T.astype(X.dtype) @ X).T})


def _raw_times_series(array: int, block: Block[Array, Array]) -> Sums:
    product = block.time.T @ block.values[array]
    product -= np.outer(block.time.sum(axis=0), block.site)
    return Sums(by_site={"product": product.T})
