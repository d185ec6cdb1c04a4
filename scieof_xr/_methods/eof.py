"""Classical EOFs: the leading eigenvectors of the Gram matrix over the shorter side."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scieof_xr._blocks.centring import Centring
from scieof_xr._blocks.prepared import Gram, Moments, Prepared
from scieof_xr._core.rank import NO_PLAN, Plan, step_errors
from scieof_xr._core.spectrum import block_krylov, leading_eigenpairs
from scieof_xr._memory import require_memory
from scieof_xr._methods.modes import Modes
from scieof_xr._types import Array

_GRAM_UP_TO = 2500  # beyond this size, iterating costs less than the Gram matrix
_WORTH_SINGLE = 2**30  # multiplications in the Gram matrix: fewer take under 20 ms in any case
# Single precision will do while its bound on the error of an eigenvalue is under this share of the
# weakest mode's. Rounding errors average out, so the modes move by a tenth of that share or less.
_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class EOF:
    """The method, on a matrix with one array. `plan` names the sample that its first pass takes."""

    prepared: Prepared
    centring: Centring
    plan: Plan = NO_PLAN

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of sites that count, and of steps less the removed terms."""
        steps, terms = self.centring.terms.shape
        return int(np.count_nonzero(self.prepared.weights)), steps - terms + 1

    def modes(self, rank: int, start: Modes | None = None) -> Modes:
        """The leading modes; the first of the candidates that it may `start` from."""
        if start is not None and not start.warnings:
            return _leading(start, rank)
        whole, size = self.prepared.short_side
        warnings: tuple[str, ...] = ()
        exact = size <= max(_GRAM_UP_TO, 8 * rank)
        if size > _GRAM_UP_TO:
            n_bytes = 64.0 * size**2 if exact else 400.0 * size * rank
            require_memory(n_bytes, f"Finding {rank:,} modes", "Ask for fewer modes.")
        if exact:
            moments, vectors = self._from_gram(rank)
        else:
            moments, vectors, change = self._from_products(rank)
            warnings = _unconverged(change)
        centred, w = moments.centred, self.prepared.weights
        if whole == "space":
            root = np.sqrt(np.where(w > 0, w, np.inf))[:, None]
            vectors = np.linalg.qr(self._centred(centred, centred.matmul(vectors / root)))[0]
        elif centred.single:
            vectors = self._centred(centred, vectors)
        loadings = centred.rmatmul(vectors)
        if whole == "space" or not exact:  # otherwise they are orthogonal already
            turn = np.linalg.eigh((loadings.T * w) @ loadings)[1][:, ::-1]
            loadings, vectors = (turn.T @ loadings.T).T, vectors @ turn
        s = np.sqrt([(column * w) @ column for column in loadings.T])
        return Modes(loadings, vectors, s, np.empty(0), moments, self.shape, warnings)

    def candidates(self, rank: int) -> Modes:
        """The same as `modes`, since later modes do not change the first."""
        return self.modes(rank)

    def shares(self, enough: float) -> Array:
        """The leading modes' shares of the variance: all, or until they add up to `enough`."""
        size, count = self.prepared.short_side[1], 16
        while size > max(_GRAM_UP_TO, 8 * count):
            found = self.modes(count)
            if (shares := found.singular_values**2 / found.total).sum() >= enough:
                return np.asarray(shares)
            count *= 4
        require_memory(64.0 * size**2, "Finding so many modes", "Ask for a smaller share.")
        moments, squares = self._gram.moments, np.linalg.eigvalsh(self._gram.matrix)[::-1]
        return np.asarray(squares / (moments.G[0, 0] + moments.gap_squares))

    def ratio_values(self, modes: Modes) -> Array:
        """The singular values."""
        return modes.singular_values

    def validation_errors(self, modes: Modes) -> Array:
        """Each held-out site's squared error at every rank from 0 up, as (site, rank)."""
        return step_errors(modes.sample, modes.singular_values.size)

    def sampled(self, modes: Modes, plan: Plan) -> Modes:
        """The same modes with another sample of the data."""
        return replace(modes, moments=self.prepared.moments(self.centring, plan))

    @cached_property
    def _moments(self) -> Moments:
        return self.prepared.moments(self.centring, self.plan)

    @property
    def _may_be_single(self) -> bool:
        """Whether the data are large, in single precision, and at hand for a second try."""
        field, (steps, sites) = self.prepared.field, self.prepared.shape
        single = field.chunks is None and field.arrays[0].dtype == np.float32
        large = steps * sites * min(steps, sites) >= _WORTH_SINGLE
        return single and large and self.centring.center == "site"

    @cached_property
    def _gram(self) -> Gram:
        return self.prepared.gram(self.centring, self.plan, self._may_be_single)

    @cached_property
    def _double_gram(self) -> Gram:
        return self.prepared.gram(self.centring, self.plan)

    def _from_gram(self, rank: int) -> tuple[Moments, Array]:
        gram = self._gram
        values, vectors = leading_eigenpairs(gram.matrix, rank)
        if gram.rounding and gram.rounding > _ROUNDING * values[-1]:
            gram = self._double_gram
            vectors = leading_eigenpairs(gram.matrix, rank)[1]
        return gram.moments, vectors

    def _from_products(self, rank: int) -> tuple[Moments, Array, float]:
        """The same by iteration, with the last relative change of an eigenvalue."""
        moments, size = self._moments, self.prepared.short_side[1]
        if self._may_be_single and moments.centred.suits_single(squares := moments.G[0, 0]):
            single = replace(moments.centred, single=True)
            vectors, change, values = block_krylov(single.gram_times, size, rank)
            if np.finfo(np.float32).eps * squares <= _ROUNDING * values[-1]:
                return replace(moments, centred=single), vectors, change
        return moments, *block_krylov(moments.centred.gram_times, size, rank)[:2]

    def _centred(self, centred: Prepared, scores: Array) -> Array:
        """The scores without what single precision left in them of the mean and the terms."""
        fitted_here = self.prepared.removed is None
        return self.centring.residuals(scores) if centred.single and fitted_here else scores


def _leading(modes: Modes, rank: int) -> Modes:
    return replace(
        modes,
        loadings=modes.loadings[:, :rank],
        scores=modes.scores[:, :rank],
        singular_values=modes.singular_values[:rank],
    )


def _unconverged(change: float) -> tuple[str, ...]:
    text = (
        f"The last modes have not converged: their variance still moves by {change:.1%}. "
        "They are barely distinct from noise; ask for fewer."
    )
    return (text,) if change > 1e-3 else ()
