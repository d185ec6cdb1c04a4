"""Varimax (Kaiser 1958) and promax (Hendrickson and White 1964), with Kaiser's normalisation."""

import numpy as np

from scieof_xr._types import Array

_MOST_STEPS = 5000
_BOLD_STEPS = 500


def _normalised(U: Array) -> Array:
    lengths = np.linalg.norm(U, axis=1)
    kept = lengths > 1e-12 * lengths.max()  # a constant or weightless site has no direction
    return np.asarray(U[kept] / lengths[kept, None])


def varimax(U: Array) -> tuple[Array, bool]:
    """The orthogonal A that maximises the variance of (U A)^2, and whether it converged."""
    X, A = _normalised(U), np.eye(U.shape[1])
    for step in range(_MOST_STEPS):
        turned = X @ A
        squares = turned**2
        gradient = X.T @ (turned * (squares - squares.mean(axis=0)))
        if step > _BOLD_STEPS:  # full steps can overshoot for ever where one mode dominates
            gradient += 2 * np.linalg.norm(gradient, 2) * A
        left, _, right = np.linalg.svd(gradient)
        A, previous = left @ right, A
        if np.abs(A - previous).max() < 1e-8:
            return A, True
    return A, False


def promax(U: Array, power: int) -> Array:
    """The oblique A that brings varimax loadings nearest their power, for scores of equal size."""
    X = _normalised(U)
    peaks = X / np.abs(X).max(axis=0)
    A = np.linalg.lstsq(X, np.sign(peaks) * np.abs(peaks) ** power)[0]
    return np.asarray(A * np.linalg.norm(np.linalg.inv(A), axis=1))


def simplest(U: Array, power: int | None) -> tuple[Array, bool]:
    """The varimax rotation or, with a power, the promax one; and whether it converged."""
    A, converged = varimax(U)
    return A if power is None else A @ promax(U @ A, power), converged
