"""Guessing a field's few gaps from its own leading modes, by expectation-maximisation.

Each round finds the modes of the field as it is filled so far, and shrinks them by their noise
(Josse and Husson 2012). Each site's gaps then move to the values that are their own fit: with H the
hat matrix of the terms and the scores, by (I - H_gaps)^-1 (fit - guess).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth
from scipy.sparse import csr_array

from scieof_xr._blocks.centring import Centring
from scieof_xr._blocks.passes import find_gaps
from scieof_xr._blocks.prepared import Guesses, Moments, Prepared
from scieof_xr._methods.eof import EOF
from scieof_xr._methods.modes import Modes
from scieof_xr._types import Array

# Gaps in a share p of the entries raise a loading's sampling error by 1 / sqrt(1 - p), which is
# 2.6% here. Neighbours could win back no more than that.
_FEW = 0.05
_MOST_GAPS = 2**23  # which take 100 MB
# The share of the information on any combination of modes that a site or a step may lose to its
# gaps. The standard error of that combination then doubles.
_MOST_LOST = 0.75
_SPARE = 10  # modes beyond the wanted ones, which would otherwise count as noise
_MOST_ROUNDS = 20  # at the slowest rate that _MOST_LOST allows, an error falls 300 times
_BATCH = 2**20  # entries of the gaps' rows of a basis at a time


@dataclass(frozen=True, eq=False)
class _GapGroups:
    """Gaps grouped by site or by step. Group i has `members[starts[i] : starts[i + 1]]`."""

    starts: Array
    members: Array

    def batches(self, width: int, chosen: Array) -> Iterator[tuple[Array, Array]]:
        """The chosen groups, those of one size together, with their places (group, gap)."""
        sizes = np.diff(self.starts) * chosen
        for size in np.unique(sizes[sizes > 0]):
            groups, count = np.flatnonzero(sizes == size), max(1, _BATCH // (size * width))
            for some in np.split(groups, range(count, groups.size, count)):
                yield some, self.starts[some, None] + np.arange(size)

    def determine(self, basis: Array) -> bool:
        """Whether every group keeps enough information on a (row, column) basis, H = B B'."""
        leverage = np.append(0.0, np.cumsum(np.sum(basis**2, axis=1)[self.members]))
        suspect = np.diff(leverage[self.starts]) > _MOST_LOST  # the trace bounds the eigenvalues
        for _, places in self.batches(basis.shape[1], suspect):
            if np.linalg.eigvalsh(_smaller_gram(basis[self.members[places]])).max() > _MOST_LOST:
                return False
        return True


def _smaller_gram(rows: Array) -> Array:
    """B B' or B'B of each (gap, column) matrix B, whichever is smaller."""
    return np.asarray(
        rows @ rows.swapaxes(1, 2) if rows.shape[1] <= rows.shape[2] else rows.swapaxes(1, 2) @ rows
    )


def _settled(by_site: _GapGroups, basis: Array, coefficients: Array, guesses: Array) -> Array:
    """The guesses that equal their own fit.

    The fit is now `coefficients` (site, column) times the (step, column) `basis`, and `guesses`
    are in the order of `by_site`.
    """
    result = guesses.copy()
    for sites, places in by_site.batches(basis.shape[1], np.ones(len(coefficients), bool)):
        rows = basis[by_site.members[places]]
        miss, hat = rows @ coefficients[sites, :, None] - guesses[places, None], _smaller_gram(rows)
        free = np.eye(hat.shape[1]) - hat
        if rows.shape[1] <= rows.shape[2]:
            result[places] += np.linalg.solve(free, miss)[..., 0]
        else:  # by Woodbury's identity
            result[places] += (miss + rows @ np.linalg.solve(free, rows.swapaxes(1, 2) @ miss))[
                ..., 0
            ]
    return result


def _fixed_coefficients(moments: Moments, centring: Centring, fixed: Array) -> Array:
    """Each site's mean and terms in the orthonormal (step, term) basis `fixed`."""
    centred = moments.centred
    own = [centred.origin, *([centred.removed.coefficients[..., 0]] if centred.removed else [])]
    return np.asarray(np.hstack(own) @ (centring.terms.T @ fixed))


def _kept_shares(modes: Modes) -> Array:
    """The share of each mode that stands above the mean of the modes left out."""
    squares = modes.singular_values**2
    left = max(modes.squares - squares.sum(), 1e-12 * modes.squares)
    noise = left / (min(modes.shape) - squares.size)
    return np.asarray(1 - noise / np.maximum(squares, noise))


def _usable(by_site: _GapGroups, by_step: _GapGroups, in_time: Array, in_space: Array) -> int:
    """How many leading modes every site and step determines. `in_time` starts with the terms."""
    low, high = 0, in_space.shape[1]
    terms, count = in_time.shape[1] - high, high
    while low < high:
        if by_site.determine(in_time[:, : terms + count]) and by_step.determine(
            in_space[:, :count]
        ):
            low = count
        else:
            high = count - 1
        count = (low + high + 1) // 2
    return low


def with_guesses(prepared: Prepared, centring: Centring, n_gaps: int, rank: int) -> Prepared | None:
    """The matrix with guesses at its gaps, good for `rank` modes; None where they would not be.

    Its origin must be each site's mean. The guesses will not do if the gaps are many, if they
    leave a site or a step too little to go by, or if the rounds do not settle.
    """
    (n_steps, n_sites), w = prepared.shape, prepared.weights
    width = min(rank + _SPARE, min(EOF(prepared, centring).shape) // 3)
    if n_gaps > min(_FEW * n_steps * n_sites, _MOST_GAPS) or width < 1:
        return None
    sites, steps = find_gaps(prepared.field)
    table = csr_array((np.ones(sites.size, bool), (sites, steps)), (n_sites, n_steps))
    turned, counts = table.tocsc(), np.diff(table.indptr)
    by_site, by_step = (
        _GapGroups(table.indptr, table.indices),
        _GapGroups(turned.indptr, turned.indices),
    )
    fixed, gap_weights = orth(centring.terms), np.repeat(w, counts)
    if not by_site.determine(fixed):
        return None

    def filled(values: Array, squares: float = 0.0) -> Prepared:
        guesses = csr_array((values, table.indices, table.indptr), table.shape)
        return replace(prepared, guesses=Guesses(guesses, squares))

    guesses, wanted = np.repeat(prepared.origin[:, 0], counts), min(rank, width)
    if fixed.shape[1] > 1:  # or the cycle that the means lack would pass for modes
        own = _fixed_coefficients(filled(guesses).moments(centring), centring, fixed)
        guesses = _settled(by_site, fixed, own, guesses)
    for _ in range(_MOST_ROUNDS):
        modes = EOF(filled(guesses), centring).modes(width)
        s, root = modes.singular_values, np.sqrt(_kept_shares(modes))
        in_time, shrunk = np.hstack([fixed, modes.scores * root]), modes.loadings * root
        in_space = shrunk * np.sqrt(w)[:, None] / np.where(root > 0, s, np.inf)
        # The errors of poor guesses can be modes themselves, until the stronger modes mend them.
        count = _usable(by_site, by_step, in_time, in_space)
        own = np.hstack([_fixed_coefficients(modes.moments, centring, fixed), shrunk[:, :count]])
        before, guesses = guesses, _settled(by_site, in_time[:, : own.shape[1]], own, guesses)
        change = gap_weights @ (guesses - before) ** 2
        left = max(modes.squares - s[:count] @ s[:count], 0.0)
        squares = left * n_gaps / max((n_sites - count) * (modes.shape[1] - 1 - count) - n_gaps, 1)
        # Settled: to a hundredth of the weakest mode, or to a tenth of the guesses' own error.
        if change <= max(1e-4 * s[wanted - 1] ** 2 * (count >= wanted), 1e-2 * squares):
            return filled(guesses, float(squares)) if count >= wanted else None
    return None
