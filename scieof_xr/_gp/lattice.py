"""Steps on evenly spaced nodes, so that a missing step is one more gap, and cosines over them."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct

from scieof_xr._core.neighbours import locate, locate_times
from scieof_xr._core.threads import threads_for
from scieof_xr._types import Array

_LONGEST_JUMP = 24  # nodes; across more, little is remembered, and empty nodes cost time
_MOST_NODES = 3  # for each step
_ON_A_NODE = 0.1  # of a step, which lets months of 28 to 31 days count as even


@dataclass(frozen=True, eq=False)
class Lattice:
    """The `nodes` of some ascending steps, and the `times` of all nodes.

    The nodes form segments of those `lengths`, such as winters or the members of an ensemble. The
    weather of one segment is independent of the others'.
    """

    nodes: Array
    times: Array
    step: float
    lengths: Array

    @classmethod
    def of(
        cls, times: Array, segments: Array | None = None, step: float | None = None
    ) -> "Lattice":
        """The lattice of ascending times, with a new segment after each long jump.

        Uneven steps are rounded to whole numbers of nodes. `segments` labels steps that belong
        together, and `step` is the spacing of the nodes if the times need not show it.
        """
        lags = np.diff(times)
        joined = np.ones(lags.size, bool) if segments is None else np.diff(segments) == 0
        step = step or spacing_of(lags[joined] if joined.any() else lags[lags > 0])
        jumps, longest = np.maximum(np.round(lags / step), 1).astype(int), _LONGEST_JUMP
        while np.where(joined & (jumps <= longest), jumps, 1).sum() > _MOST_NODES * times.size:
            longest -= 1
        joined &= jumps <= longest
        nodes = np.append(0, np.cumsum(np.where(joined, jumps, 1)))
        lengths = np.diff(np.concatenate([[0], nodes[1:][~joined], [nodes[-1] + 1]]))
        return cls(nodes, np.interp(np.arange(nodes[-1] + 1), nodes, times), step, lengths)

    @property
    def segments(self) -> Array:
        """The segment of each node."""
        return np.repeat(np.arange(self.lengths.size), self.lengths)

    def spread(self, values: Array, fill: float) -> Array:
        """Rows for the steps as rows for all nodes, with `fill` at the empty ones."""
        rows = np.full((self.times.size, *values.shape[1:]), fill, values.dtype)
        rows[self.nodes] = values
        return rows

    def bridged(self, values: Array) -> Array:
        """Rows for the steps as rows for all nodes, with straight lines across the empty ones."""
        place = np.interp(np.arange(self.times.size), self.nodes, np.arange(self.nodes.size))
        early, late = np.floor(place).astype(int), np.ceil(place).astype(int)
        return np.asarray(values[early] + (place - early)[:, None] * (values[late] - values[early]))

    def locate(self, wanted: Array) -> Array:
        """Each wanted time's node, or -1. A step must be met exactly, and an empty node nearly."""
        found = np.append(self.nodes, -1)[locate_times(wanted, self.times[self.nodes])]
        empty = np.setdiff1d(np.arange(self.times.size), self.nodes)
        near = locate(wanted[:, None], self.times[empty, None], _ON_A_NODE * self.step)
        return np.where(found >= 0, found, np.append(empty, -1)[near])


def spacing_of(lags: Array) -> float:
    """The mean of the lags that are one step long; 1 if there are none."""
    if not lags.size:
        return 1.0
    short = np.quantile(lags, 0.25, method="lower")
    return float(np.mean(lags[np.abs(lags / short - 1) < 0.5]))


class Cosines:
    """The orthonormal cosine transform of each segment, along the last axis of a field.

    The coefficients of all segments are sorted by their `frequencies`, the middles of bands of
    those `widths` between 0 and 1.
    """

    def __init__(self, lengths: Array) -> None:
        self.lengths, starts = lengths, np.cumsum(lengths) - lengths
        self._groups = [starts[lengths == n, None] + np.arange(n) for n in np.unique(lengths)]
        widths = 1 / np.repeat(lengths, lengths)
        frequencies = (np.arange(lengths.sum()) - np.repeat(starts, lengths) + 0.5) * widths
        self._order = np.argsort(frequencies, kind="stable")
        self.frequencies, self.widths = frequencies[self._order], widths[self._order]

    def forward(self, x: Array) -> Array:
        """The coefficients."""
        workers = threads_for(x.size)
        if self.lengths.size == 1:
            return np.asarray(dct(x, norm="ortho", workers=workers))
        c = np.empty_like(x)
        for nodes in self._groups:
            c[..., nodes] = dct(x[..., nodes], norm="ortho", workers=workers)
        return c.take(self._order, axis=-1)

    def inverse(self, c: Array) -> Array:
        """The field. The coefficients may be overwritten."""
        workers = threads_for(c.size)
        if self.lengths.size == 1:
            return np.asarray(idct(c, norm="ortho", overwrite_x=True, workers=workers))
        x = c.take(np.argsort(self._order), axis=-1)
        for nodes in self._groups:
            x[..., nodes] = idct(x[..., nodes], norm="ortho", workers=workers)
        return x

    def diagonal(self, weights: Array) -> Array:
        """At each node, the sum over the frequencies of the `weights` times the squared cosine.

        As cos²(a) = (1 + cos(2a)) / 2, it is a constant and one Fourier transform.
        """
        x = weights.take(np.argsort(self._order), axis=-1)
        for nodes in self._groups:
            own, n = x[..., nodes], nodes.shape[1]
            waves = np.fft.fft(own * np.exp(-1j * np.pi * np.arange(n) / n)).real
            x[..., nodes] = (own.sum(axis=-1, keepdims=True) + waves - own[..., :1]) / n
        return x
