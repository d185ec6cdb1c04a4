"""Choosing observed values to hide, in the shape of the record's own gaps."""

import numpy as np

from scieof_xr._core.neighbours import nearest, neighbours_of
from scieof_xr._types import Array

_SHARE = 0.1  # of the observed values, so that the rest still teach nearly as much
_ENOUGH = 1000  # hidden values, which tell a coverage to 1%
_SHIFTS = 6
_SPARE = 0.8  # of another's values, which a site must keep to stand in for it


def _by_patches(nodes: Array, lengths: Array, turns: Array) -> Array:
    """Ranks for the entries of runs of those `lengths`, given each node's turn.

    All the runs through a node come together, so that its holes are whole. They grow from that
    node, so that a long hole can be taken in part.
    """
    first = np.repeat(np.minimum.reduceat(turns[nodes], np.cumsum(lengths) - lengths), lengths)
    keys = first * turns.size + np.abs(nodes - np.argsort(turns)[first])
    return np.unique(keys, return_inverse=True)[1]


def hidden_values(seen: Array, points: Array) -> Array:
    """Which of the `seen` entries (site, node) to hide.

    The gaps are moved to other sites and times, which keeps their shapes. Where neighbours have
    their gaps together, whole patches are taken. Otherwise sites that can spare it take on all the
    gaps of another, and single runs make up the rest.
    """
    rng, (n, length), hidden = np.random.default_rng(0), seen.shape, np.zeros(seen.shape, bool)
    beside = nearest(points, points, 2)[1][:, -1]
    patchy = np.mean(seen != seen[beside]) < seen.mean() * (1 - seen.mean())  # half of chance
    quota = min(_SHARE * seen.sum(), max((~seen).sum(), _ENOUGH))

    def hide(gaps: Array, ranks: Array, wanted: float) -> None:
        """Take the entries of the lowest `ranks`, one for each of the `gaps`, up to a count."""
        usable = (seen & ~hidden)[gaps]
        taken = np.cumsum(np.bincount(ranks, usable, 1))
        hidden[gaps] |= usable & (ranks <= np.searchsorted(taken, wanted - hidden.sum()))
        hidden[(seen & ~hidden).sum(axis=1) < 2] = False

    if not patchy:
        other = seen[rng.permutation(n)]
        spare = np.sum(seen & other, axis=1) >= _SPARE * other.sum(axis=1)
        gaps = ~other & spare[:, None]
        hide(gaps, rng.permutation(n)[np.nonzero(gaps)[0]], quota / 2)
    mirror = neighbours_of(points, -points, 1)[:, 0]
    shifts = np.append(1, rng.integers(length, size=_SHIFTS - 1))
    if patchy:  # a hole beside a real one would be twice as wide
        missing = np.sum(~seen, axis=0)
        shifts = shifts[np.argsort([missing @ np.roll(missing, k) for k in shifts], kind="stable")]
    for shift in shifts:
        gaps = np.roll(~seen[mirror if patchy else rng.permutation(n)], shift, axis=1)
        edges = np.diff(gaps.astype(np.int8), prepend=0, append=0)
        lengths = np.nonzero(edges < 0)[1] - np.nonzero(edges > 0)[1]
        ranks = np.repeat(rng.permutation(lengths.size), lengths)
        if patchy and lengths.size:
            ranks = _by_patches(np.nonzero(gaps)[1], lengths, rng.permutation(length))
        hide(gaps, ranks, quota)
        if hidden.sum() >= min(quota, max(_ENOUGH, quota / 2)):
            break
    return hidden
