"""Least-squares scores of maps that may have gaps."""

import numpy as np

from scieof_xr._types import Array


def project(Y: Array, U: Array, w: Array, ridge: float) -> Array:
    """Minimise sum w (y - U v)^2 + ridge |v|^2 over the entries of each row y that are not NaN.

    Without a ridge, scores that a row's entries do not determine are NaN.
    """
    weighted, gaps = U * w[:, None], np.isnan(Y)
    gram = weighted.T @ U + ridge * np.eye(U.shape[1])
    scale = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    products = (np.where(gaps, 0.0, Y) if gaps.any() else Y) @ weighted / scale
    patterns: dict[bytes, list[int]] = {}
    for row, pattern in enumerate(np.packbits(gaps, axis=1)):
        patterns.setdefault(pattern.tobytes(), []).append(row)
    scores = np.full(products.shape, np.nan)
    for rows in patterns.values():
        absent = gaps[rows[0]]
        G = (gram - weighted[absent].T @ U[absent]) / scale / scale[:, None]
        if ridge or not absent.any() or np.linalg.eigvalsh(G)[0] > 1e-10:
            scores[rows] = np.linalg.solve(G + 1e-14 * np.eye(len(G)), products[rows].T).T / scale
    return scores
