"""Monte Carlo p-values that stop drawing once the answer is plain (Besag and Clifford 1991)."""

from collections.abc import Callable

import numpy as np

from scieof_xr._types import Array

_BATCHES = (20, 19, 60, 100, 300)  # so the least p is 0.002
_ENOUGH = 20  # draws that reach the observed value; p is then good to about a fifth of itself


def monte_carlo(
    draw: Callable[[int], Array], statistic: Callable[[Array], tuple[Array, Array]]
) -> Array:
    """The p-values of some observed statistics.

    `draw(n)` gives n more rows under the null. `statistic` turns all the rows so far into the
    observed values and their null distribution, of shape (draw,).
    """
    rows = []
    for size in _BATCHES:
        rows.append(draw(size))
        observed, null = statistic(np.concatenate(rows))
        reached = np.sum(null[:, None] >= observed - 1e-9 * np.abs(observed), axis=0)
        if reached.min() >= _ENOUGH:
            break
    return np.asarray((1 + reached) / (1 + len(null)))
