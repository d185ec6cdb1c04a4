"""Finding and ordering points in ways that do not depend on the order they came in."""

import numpy as np
from scipy.spatial import KDTree

from scieof_xr._types import Array

_SINGLE_PRECISION = 2.5e-7


def spacing(points: Array) -> float:
    """The median distance from a point to the nearest distinct one; 0 if there is none."""
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) < 2:
        return 0.0
    some = points[:: max(1, len(points) // 2000)]
    distances = KDTree(points).query(some, k=min(len(points), 8))[0]
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
    if np.isfinite(nearest).any():
        return float(np.median(nearest[np.isfinite(nearest)]))
    return spacing(np.unique(points, axis=0))


def usual_step(times: Array) -> float:
    """The median spacing of ascending times."""
    return float(np.median(np.diff(times))) if times.size > 1 else 1.0


def tolerance(points: Array, magnitude: float) -> float:
    """How far off a point's copy may be: single-precision rounding, but never near a neighbour."""
    return max(min(_SINGLE_PRECISION * magnitude, 0.05 * spacing(points) or np.inf), 1e-12)


def locate(wanted: Array, known: Array, close: float) -> Array:
    """The index of the known point within `close` of each wanted one, or -1."""
    found = np.full(len(wanted), -1)
    ours, theirs = (np.flatnonzero(np.isfinite(p).all(axis=1)) for p in (known, wanted))
    if ours.size and theirs.size:
        nearest = KDTree(known[ours]).query(wanted[theirs], distance_upper_bound=close)[1]
        found[theirs] = np.append(ours, -1)[nearest]
    return found


def locate_times(wanted: Array, known: Array) -> Array:
    """The index of each wanted time among the known ones, or -1."""
    step = np.min(np.diff(np.sort(known)), initial=np.inf)
    close = min(1e-4 * step, _SINGLE_PRECISION * max(np.abs(known).max(), 1.0))
    return locate(wanted[:, None], known[:, None], close)


def canonical_order(points: Array, tiebreak: Array) -> Array:
    """An order of the sites by position, then by `tiebreak`."""
    return np.lexsort((tiebreak, *points.T))


def farthest_points(points: Array, count: int) -> Array:
    """The indices of `count` space-filling points; each is the farthest from those before it."""
    if count >= len(points):
        return np.arange(len(points))
    tree = KDTree(points)
    chosen = np.empty(count, dtype=np.intp)
    gap = np.full(len(points), np.inf)
    # Rounding settles the ties of a regular grid the same way at any offset and scale.
    unit = 1e-7 * float(np.ptp(points, axis=0).max()) or 1.0
    latest = int(np.argmax(np.round(np.linalg.norm(points - points.mean(axis=0), axis=1) / unit)))
    for i in range(count):
        chosen[i] = latest
        reach = (gap[latest] + 1) * unit
        near = np.array(tree.query_ball_point(points[latest], reach)) if i > 50 else slice(None)
        distance = np.linalg.norm(points[near] - points[latest], axis=1)
        gap[near] = np.minimum(gap[near], np.round(distance / unit))
        gap[latest] = -1
        latest = int(np.argmax(gap))
    return chosen


def nearest(known: Array, wanted: Array, count: int) -> tuple[Array, Array]:
    """The distances and indices of up to `count` known points nearest to each wanted one."""
    ranks = list(range(1, min(count, len(known)) + 1))
    distance, index = KDTree(known).query(wanted, k=ranks)
    return distance, index


def without_own(index: Array, own: Array) -> Array:
    """Each row of neighbours less its `own` point or, if that is not among them, its last."""
    order = np.argsort(index == own[:, None], axis=1, kind="stable")
    return np.take_along_axis(index, order[:, :-1], axis=1)


def neighbours_of(known: Array, wanted: Array, count: int) -> Array:
    """The indices of `nearest`, with a grid's ties settled by a nudge that outweighs rounding."""
    nudge = 1e-3 * spacing(known) * np.array([0.83, 0.47, 0.29])[: known.shape[1]]
    return nearest(known, wanted + nudge, count)[1]
