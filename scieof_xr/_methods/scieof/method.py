"""One pass projects the field and each F on the bases; the rest is done on small matrices."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scieof_xr._blocks.centring import Centring
from scieof_xr._blocks.prepared import Prepared, Projection
from scieof_xr._core.rank import NO_PLAN, Plan, step_errors
from scieof_xr._core.solver import RawBases, adjusted, solve_exact, solve_paper
from scieof_xr._core.spectrum import truncated_svd
from scieof_xr._methods.scieof.loadings import LoadingsInBasis
from scieof_xr._methods.scieof.sides import FreeSide, ModesInBases, Side
from scieof_xr._types import Array

_TRIAL_RANK = 10  # for a first b, which the shares of the variance depend on


@dataclass(frozen=True, eq=False)
class SCIEOF:
    """The method. `plan` names the sample that its pass takes.

    `smooth` says that the modes will get roughness penalties, and `soft` guards b against spare
    modes, as `solve_exact` describes. `literal` runs the paper's steps in place of least squares.
    """

    prepared: Prepared
    centring: Centring
    space: Side | FreeSide
    time: Side | FreeSide
    plan: Plan = NO_PLAN
    smooth: bool = False
    soft: bool = False
    literal: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of independent functions in space and in time."""
        return self.space.size, self.time.size

    @property
    def stepwise(self) -> bool:
        """Whether smoothing or validation needs what a temporal basis leaves of each step."""
        partial = 0 < self.plan.steps.size < self.prepared.shape[0]
        return (
            isinstance(self.space, Side)
            and isinstance(self.time, Side)
            and (self.smooth or partial)
        )

    @cached_property
    def projection(self) -> Projection:
        """The sums of the one pass."""
        bases = self.space.basis, self.time.matrix
        return self.prepared.project(self.centring, *bases, self.plan, self.stepwise)

    def modes(self, rank: int, start: ModesInBases | None = None) -> ModesInBases:
        """The modes of that rank. A soft search for b may `start` from the candidates' b."""
        b = start.b if start is not None and self.soft else None
        return self.solve(self.projection, rank, self.soft, b)

    def candidates(self, rank: int) -> ModesInBases:
        """More modes than will be kept, with b guarded against the spare ones."""
        return self.solve(self.projection, rank, True)

    def solve(
        self, projection: Projection, rank: int, soft: bool, start: Array | None = None
    ) -> ModesInBases:
        """The modes of a projection on these bases, from any first b."""
        C, G, w = self._orthonormal(projection.C), projection.moments.G, self.prepared.weights
        if self.literal and not soft:
            found = solve_paper(C, G, rank, self._raw)
        else:
            found = solve_exact(C, G, rank, soft, start)
        loadings = self.space.values(found.U * found.s)
        if isinstance(self.space, FreeSide):  # sites without weight are regressed on the scores
            loadings[w > 0] /= np.sqrt(w[w > 0, None])
            loadings[w == 0] = adjusted(projection.C[:, w == 0], found.b) @ found.V
        scores, moments = self.time.values(found.V), projection.moments
        return ModesInBases(
            loadings, scores, found.s, found.b, moments, self.shape, (), projection, found
        )

    def shares(self, enough: float) -> Array:
        """Every mode's share of the variance, at a first b."""
        trial = self.candidates(min(_TRIAL_RANK, *self.shape))
        C = adjusted(self._orthonormal(self.projection.C), trial.b)
        squares = np.linalg.eigvalsh(C @ C.T if len(C) < C.shape[1] else C.T @ C)
        return np.asarray(squares[::-1] / trial.total)

    def ratio_values(self, modes: ModesInBases) -> Array:
        """The singular values; for the paper's solver, those of its M."""
        if not self.literal:
            return modes.singular_values
        M = self._raw.coefficients(adjusted(modes.projection.C, modes.b))
        return truncated_svd(M, modes.singular_values.size)[1]

    def validation_errors(self, modes: ModesInBases) -> Array:
        """Each held-out site's squared error at every rank from 0 up, as (site, rank)."""
        if isinstance(self.space, FreeSide):
            return step_errors(modes.sample, modes.singular_values.size)
        loadings = LoadingsInBasis(modes, self.space, self.time, self.smooth)
        return loadings.validation_errors(self._raw if self.literal else None)

    def sampled(self, modes: ModesInBases, plan: Plan) -> ModesInBases:
        """The same modes with another sample of the data."""
        projection = replace(self, plan=plan).projection
        return replace(modes, projection=projection, moments=projection.moments)

    @property
    def _raw(self) -> RawBases:
        return RawBases(self.space.raw, self.time.raw)

    def _orthonormal(self, C: Array) -> Array:
        """C with the root weights that a projection on no spatial basis lacks."""
        free = isinstance(self.space, FreeSide)
        return C * np.sqrt(self.prepared.weights)[:, None] if free else C
