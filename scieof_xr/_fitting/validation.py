"""The fit's sample of its own data, and the modes refitted without each fold of it."""

from dataclasses import replace

import numpy as np
from scipy.linalg import orth

from scieof_xr._core import rank as ranks
from scieof_xr._core.smoothing import shrinkage
from scieof_xr._core.solver import RawBases, adjusted
from scieof_xr._fitting.decompose import Decomposer, Modes
from scieof_xr._types import Array


def sample_of(decomposer: Decomposer, modes: Modes) -> ranks.Sample:
    """The sampled entries of Z - mean - sum b_k F_k, times their root weights."""
    projection, root = modes.projection, np.sqrt(modes.projection.source.weights)
    values = adjusted(projection.sample, modes.solution.b) * root[decomposer.plan.rows, None]
    return ranks.Sample(values, projection.seen, decomposer.plan.folds)


def beyond_basis(decomposer: Decomposer, modes: Modes) -> tuple[Array, int]:
    """Each mode's sum of squares outside Q_R, as the sample shows it, and its freedom."""
    assert modes.projection.C_sample is not None
    V, Q = modes.scores[decomposer.plan.steps], decomposer.sampled_basis
    left = sample_of(decomposer, modes).values @ V
    left -= Q @ (adjusted(modes.projection.C_sample, modes.solution.b) @ V)
    n = int((modes.projection.source.weights > 0).sum())
    outside = np.sum(left**2, axis=0) / np.maximum(np.sum(V**2, axis=0), 1e-12) * n / len(Q)
    return outside, n - Q.shape[1]


def spatial_factors(decomposer: Decomposer, modes: Modes) -> Array:
    """What smoothing keeps of each mode's coefficients in Q_R."""
    assert decomposer.space is not None
    roughness, c = decomposer.space.basis.roughness, modes.solution.U * modes.solution.s
    if not decomposer.problem.options.smooth:
        # Just enough that a fold with fewer sites than functions gets the smoothest answer.
        slight = 1e-2 * roughness / (np.quantile(roughness, 0.75) or 1.0)
        return np.broadcast_to(1 / (1 + slight[:, None]), c.shape)
    return shrinkage(c, roughness, *beyond_basis(decomposer, modes)).factors


def refits(decomposer: Decomposer, modes: Modes, raw: RawBases | None) -> list[ranks.Refit]:
    """The modes at the sampled steps, fitted without each fold of sites in turn."""
    assert modes.projection.C_sample is not None
    H = decomposer.temporal_basis()
    if H is not None and decomposer.plan.steps.size < len(H):
        part = H[decomposer.plan.steps]
        H = orth(part, rcond=1e-6)
        if raw is not None and raw.time is not None:
            A = H.T @ part @ raw.time[0]
            raw = replace(raw, time=(A, np.linalg.pinv(A)))
    C = adjusted(modes.projection.C_sample, modes.solution.b)
    factors = spatial_factors(decomposer, modes)
    return ranks.refit(sample_of(decomposer, modes), decomposer.sampled_basis, C, H, factors, raw)
