"""Loadings in a spatial basis: smoothing them, and refitting them without some of the sites."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import orth

from scieof_xr._bases.functions import Expansion
from scieof_xr._bases.trends import Trends, likeliest_trends, without_trends
from scieof_xr._core import rank as ranks
from scieof_xr._core.smoothing import real_share, shrinkage
from scieof_xr._core.solver import RawBases, adjusted
from scieof_xr._methods.modes import Factor
from scieof_xr._methods.scieof.sides import FreeSide, ModesInBases, Side
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class LoadingsInBasis:
    """The loadings Q c of some modes, where Q is the orthonormal basis of the `space`."""

    modes: ModesInBases
    space: Side
    time: Side | FreeSide
    smooth: bool

    @property
    def coefficients(self) -> Array:
        """c, as (function, mode)."""
        return np.asarray(self.modes.solution.U * self.modes.singular_values)

    @cached_property
    def sampled_basis(self) -> Array:
        """The sampled rows of Q, times their root weights."""
        rows = self.modes.moments.plan.rows
        return np.asarray(self.space.basis.at(rows) * np.sqrt(self.modes.weights[rows, None]))

    @cached_property
    def outside(self) -> tuple[Array, int]:
        """Each mode's sum of squares outside Q, as the sample shows it, and its freedom."""
        modes, Q = self.modes, self.sampled_basis
        V, n = modes.scores[modes.moments.plan.steps], np.count_nonzero(modes.weights)
        left = modes.sample.values @ V - Q @ (adjusted(modes.projection.at_sample, modes.b) @ V)
        squares = np.sum(left**2, axis=0) / np.maximum(np.sum(V**2, axis=0), 1e-12) * n / len(Q)
        return squares, int(n - Q.shape[1])

    @cached_property
    def trends(self) -> Trends:
        """How each mode is smoothed. Only the automatic basis may gain a trend."""
        c, basis, w = self.coefficients, self.space.basis, self.modes.weights
        if self.smooth and self.space.automatic:
            return likeliest_trends(basis, self.space.rows.points, w, c, *self.outside)
        return without_trends(c, w.size, shrinkage(c, basis.roughness * self.smooth, *self.outside))

    @cached_property
    def fold_factors(self) -> Array:
        """What a refit without some sites keeps of each of c."""
        roughness, c = self.space.basis.roughness, self.coefficients
        if self.smooth:
            return shrinkage(c, roughness, *self.outside).factors
        # Just enough that a fold with fewer sites than functions gets the smoothest answer.
        slight = 1e-2 * roughness / (np.quantile(roughness, 0.75) or 1.0)
        return np.broadcast_to(1 / (1 + slight[:, None]), c.shape)

    def smoothed(self, noise: float) -> Factor:
        """The loadings, given the field's `noise` variance."""
        modes, basis, trends = self.modes, self.space.basis, self.trends
        c, shrunk = self.coefficients - trends.coefficients, trends.shrunk
        kept = shrunk.factors
        if self.space.automatic:
            # What is peculiar to a fitted site is no use elsewhere, but it is real there.
            kept = kept + (1 - kept) * real_share(shrunk.nugget, noise)
        coefficients = basis.coefficients @ (c * shrunk.factors)
        U = basis.values(c * kept) + trends.values if self.smooth else modes.loadings
        design, own = self.space.design, np.eye(U.shape[1])
        design = replace(design, functions=design.functions + trends.functions)
        coefficients = np.vstack([coefficients, *[own] * len(trends.functions)])
        omitted = (
            modes.weights @ (modes.loadings - U) ** 2 + self.outside[0]
        ) / modes.weights.sum()
        return Factor(U, design, coefficients, shrunk.factors.sum(axis=0), omitted=omitted)

    def split_maps(self, maps: Array) -> tuple[Array, Array, Array]:
        """For maps (site, column): their levels, and the rest in Q with its shrinkage."""
        basis, w = self.space.basis, self.modes.weights
        levels = w @ maps / w.sum()
        c = basis.project(w[:, None] * (maps - levels))
        outside = np.maximum(w @ (maps - levels) ** 2 - np.sum(c**2, axis=0), 0)
        freedom = int(np.count_nonzero(w)) - basis.size
        return levels, c, shrinkage(c, basis.roughness, outside, freedom).factors

    def expansion_of(self, maps: Array) -> Expansion:
        """Smooth functions that carry maps (site, column) to other sites."""
        levels, c, factors = self.split_maps(maps)
        coefficients = self.space.basis.coefficients @ (c * factors)
        coefficients[0] += levels
        return self.space.design.combined(coefficients)

    def refits(self, raw: RawBases | None = None) -> list[ranks.FoldFit]:
        """The modes at the sampled steps, fitted without each fold of sites in turn."""
        modes, H, steps = self.modes, self.time.matrix, self.modes.moments.plan.steps
        if H is not None and steps.size < len(H):
            part = H[steps]
            H = orth(part, rcond=1e-6)
            if raw is not None and raw.time is not None:
                A = H.T @ part @ raw.time[0]
                raw = replace(raw, time=(A, np.linalg.pinv(A)))
        C = adjusted(modes.projection.at_sample, modes.b)
        return ranks.refit(modes.sample, self.sampled_basis, C, H, self.fold_factors, raw)

    def validation_errors(self, raw: RawBases | None) -> Array:
        """Each held-out site's squared error at every rank from 0 up, as (site, rank)."""
        most = self.modes.singular_values.size
        return ranks.site_errors(self.modes.sample, self.sampled_basis, self.refits(raw), most)
