"""How the variance of each innovation is shared among the frequencies."""

from dataclasses import dataclass

import numpy as np

from scieof_xr._gp.kernel import FLOOR
from scieof_xr._gp.lattice import Cosines
from scieof_xr._types import Array

_KNOTS = 5  # of a row's own shape
_WIDEST_WINDOW = 0.3  # of its frequency on either side, which bends a power law by a few percent
_LIKE_OTHERS = 8  # observations: a row is expected within half of its group's variance


def _hats(bins: int, knots: int) -> Array:
    """Linear interpolation (knot, bin) between evenly spaced knots."""
    place = (np.arange(bins) + 0.5) / bins * (knots - 1)
    return np.asarray(np.maximum(1 - np.abs(place - np.arange(knots)[:, None]), 0))


@dataclass(frozen=True, eq=False)
class Spectra:
    """Each row has the spectrum of its group, `shared` (group, bin), times a smooth factor.

    That factor is linear between the values `own` (row, knot). The bins are evenly spaced.
    """

    groups: Array
    shared: Array
    own: Array

    def at(self, cosines: Cosines) -> Array:
        """The variance (row, frequency) of each coefficient: the mean over its band."""
        bins, middle, half = self.shared.shape[1], cosines.frequencies, cosines.widths / 2
        edges = np.linspace(0, 1, bins + 1)
        means = []
        for spectrum in self.shared:  # summed from the weak end, so that nothing cancels
            above = np.append(np.cumsum(spectrum[::-1])[::-1], 0) / bins
            low, high = (np.interp(middle + side * half, edges, above) for side in (-1, 1))
            means.append(np.maximum((low - high) / (2 * half), spectrum.min()))
        hats = _hats(bins, self.own.shape[1])[:, (middle * bins).astype(int)]
        return np.asarray(np.array(means)[self.groups] * (self.own @ hats))

    def with_variances(self, variances: Array) -> "Spectra":
        """The same shapes, with those means over the frequencies."""
        knots = self.shared @ _hats(self.shared.shape[1], self.own.shape[1]).T
        means = np.vecdot(knots[self.groups], self.own) / self.shared.shape[1]
        return Spectra(self.groups, self.shared, self.own * (variances / means)[:, None])


def _half_widths(bins: int, count: float) -> Array:
    reach = max(2, bins / 250) * max(0.4, 4 / np.sqrt(count))
    return np.asarray(np.minimum(reach, 1 + np.arange(bins) * _WIDEST_WINDOW).round().astype(int))


def smoothed(power: Array, shares: Array, count: float) -> Array:
    """A periodogram that is the mean of `count` series, smoothed until it is steady.

    Each frequency holds those `shares` of its variance, as terms have taken the rest. The window
    narrows towards 0, where spectra are steepest.
    """
    k, half = np.arange(power.size), _half_widths(power.size, count)
    low, high = np.maximum(k - half, 0), np.minimum(k + half + 1, k.size)
    both = np.array([power, shares], np.float64)
    for _ in range(2):  # summed from the weak end, so that nothing cancels
        sums = np.pad(np.cumsum(both[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        both = np.maximum(sums[:, low] - sums[:, high], 0) / (high - low)
    # Where the terms have taken everything, the mean over all frequencies stands in.
    usual = power.sum() / max(shares.sum(), 1)
    return np.asarray((both[0] + FLOOR * usual) / (both[1] + FLOOR) + FLOOR**2)


def estimate_spectra(
    power: Array,
    shares: Array,
    cosines: Cosines,
    groups: Array,
    seen: Array,
    expected: Array | None = None,
) -> Spectra:
    """The spectra of rows with those squared coefficients (row, frequency).

    `groups` ascend from 0. A row departs from its group as far as its evidence goes: it was `seen`
    at that share of the nodes. So does a group from any `expected` shape (group, bin).
    """
    bins = int(cosines.lengths.max())
    starts = np.searchsorted(cosines.frequencies, np.arange(bins) / bins)
    if bins < power.shape[1]:
        power, shares = (np.add.reduceat(x, starts, axis=-1) for x in (power, shares))
    hats, total = _hats(bins, _KNOTS), shares.sum()
    shared, own = np.empty((groups[-1] + 1, bins)), np.empty((len(power), _KNOTS))
    for group, rows in enumerate(
        np.split(np.arange(len(power)), np.flatnonzero(np.diff(groups)) + 1)
    ):
        part, scale, known = power[rows], np.ones((rows.size, 1)), seen[rows, None]
        for _ in range(2):
            count = rows.size * max(total / bins, 1)
            shape = 1.0 if expected is None else expected[group]
            found = smoothed(np.mean(part / scale, axis=0) / shape, shares, count)
            if expected is not None:
                # Smoothing twice makes a triangle, which averages as a window half as wide again.
                evidence = count * known.mean() * 1.5 * (2 * _half_widths(bins, count) + 1)
                found = _beyond_chance(found, evidence)
            shared[group] = shape * found
            ratio = part / shared[group]
            scale = _shrunk(known * ratio.sum(axis=1, keepdims=True), known * total, _LIKE_OTHERS)
        ratio /= scale
        own[rows] = scale * _shrunk(
            known * (ratio @ hats.T), known * (hats @ shares), _KNOTS * _LIKE_OTHERS
        )
    return Spectra(groups, shared, own)


def _beyond_chance(ratios: Array, evidence: Array) -> Array:
    """Ratios of variances (bin,), drawn towards their mean as far as chance explains their spread.

    The log of one from `evidence` observations has the variance 2 / evidence. What they scatter
    beyond that is real (Efron and Morris 1973), up to what `_LIKE_OTHERS` allows.
    """
    logs = np.log(ratios)
    apart = logs - logs.mean()
    real = np.clip(np.average(apart**2 - 2 / evidence, weights=evidence), 0, 2 / _LIKE_OTHERS)
    return np.asarray(np.exp(logs.mean() + apart * real / (real + 2 / evidence)))


def _shrunk(sums: Array, counts: Array | float, weight: float) -> Array:
    """A mean ratio of variances, drawn towards 1 as by `weight` further observations."""
    return np.asarray((sums + weight) / (counts + weight))
