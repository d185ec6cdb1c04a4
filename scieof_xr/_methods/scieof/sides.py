"""R and H, the spatial and the temporal side of the product R M H' that models the field."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from scieof_xr._bases.functions import Design, Gaussians, Waves
from scieof_xr._bases.terms import Basis, Domain, bind
from scieof_xr._blocks.prepared import Projection
from scieof_xr._core.orthonormal import Orthonormal, orthonormalise, weighted_gram
from scieof_xr._core.regression import standardising
from scieof_xr._core.solver import Solution
from scieof_xr._methods.modes import Modes
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class FittedRows:
    """The fitted sites or steps: their `points`, (row, covariate) `covariates` and `weights`."""

    points: Array
    covariates: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Side:
    """A constant, the covariates and a basis.

    `design` evaluates it anywhere, and `basis` is its orthonormal form on the fitted `rows`. For
    the paper's solver, `raw` is the basis as given, in orthonormal coordinates, and its
    pseudo-inverse. An `automatic` basis is not the user's, so the modes may depart from it.
    """

    label: str
    rows: FittedRows
    on_sphere: bool
    design: Design
    basis: Orthonormal
    raw: tuple[Array, Array] | None
    automatic: bool = False

    @property
    def size(self) -> int:
        """The number of independent functions."""
        return self.basis.size

    @property
    def matrix(self) -> Array:
        """The orthonormal basis as (row, function)."""
        return self.basis.rows @ self.basis.rotation

    @property
    def penalised(self) -> bool:
        """Whether some functions are rougher than others."""
        return bool(self.basis.roughness.any())

    def values(self, coefficients: Array) -> Array:
        """From (function, column) to (row, column)."""
        return self.basis.values(coefficients)


@dataclass(frozen=True)
class FreeSide:
    """The identity basis: each of `size` independent sites or steps has a value of its own."""

    size: int
    basis = matrix = raw = None
    penalised = False

    def values(self, coefficients: Array) -> Array:
        """The coefficients themselves."""
        return coefficients


@dataclass(frozen=True, eq=False)
class ModesInBases(Modes):
    """Modes with the `projection` that they were solved on, and the `solution` in its bases."""

    projection: Projection
    solution: Solution


def build_side(
    basis: Basis | None, domain: Domain, rows: FittedRows, literal: bool, smooth: bool
) -> Side:
    """Tie a basis to its domain, and orthonormalise it with the covariates on the rows.

    `literal` is for the paper's solver, and with `smooth` the functions get their roughness.
    """
    bound, w = bind(basis, domain) if basis else [], rows.weights
    offset, scale = standardising(rows.covariates[w > 0])
    if literal:  # its answer depends on the covariates' units, so they stay as given
        offset, scale = np.zeros_like(offset), np.ones_like(scale)
    design = Design(offset, scale, tuple(functions for functions, _ in bound))
    penalties = [np.diag(p) if p.ndim == 1 else p for _, p in bound]
    penalties = [p / np.trace(p) if p.any() else p for p in penalties]
    B, mix = design.factored(rows.points, rows.covariates)
    penalty = block_diag(np.zeros((1 + offset.size,) * 2), *penalties)
    orthonormal, raw = orthonormalise(B, w, penalty, smooth, mix), None
    if literal:
        own_constant = any(not isinstance(f, Gaussians | Waves) for f in design.functions)
        if isinstance(B, np.ndarray):
            A = orthonormal.project(B * w[:, None])
        else:
            A = orthonormal.coefficients.T @ weighted_gram(B, w, mix)
        A = A[:, int(own_constant) :]
        raw = (A, np.linalg.pinv(A, rcond=1e-14))
    label = "none" if basis is None else repr(basis)
    return Side(label, rows, domain.on_sphere, design, orthonormal, raw)
