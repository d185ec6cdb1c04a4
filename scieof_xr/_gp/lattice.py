"""Placing a record's steps on evenly spaced nodes, so that a missing step is one more gap."""

from dataclasses import dataclass

import numpy as np

from scieof_xr._core.neighbours import locate, locate_times
from scieof_xr._types import Array

_LONGEST_JUMP = 24  # nodes; across more, little is remembered, and empty nodes cost time
_MOST_NODES = 3  # for each step
_ON_A_NODE = 0.1  # of a step, which lets months of 28 to 31 days count as even


@dataclass(frozen=True, eq=False)
class Lattice:
    """The `nodes` of some ascending steps, and the `times` of all nodes: NaN in a long break."""

    nodes: Array
    times: Array
    step: float

    @classmethod
    def of(cls, times: Array) -> "Lattice":
        """The lattice of ascending times. Uneven steps are rounded to whole numbers of nodes."""
        lags = np.diff(times)
        step = float(np.quantile(lags, 0.25, method="lower")) if lags.size else 1.0
        step = float(np.mean(lags[np.abs(lags / step - 1) < 0.5])) if lags.size else step
        jumps, longest = np.maximum(np.round(lags / step), 1).astype(int), _LONGEST_JUMP
        while np.minimum(jumps, longest).sum() > _MOST_NODES * times.size:
            longest -= 1
        nodes = np.append(0, np.cumsum(np.minimum(jumps, longest)))
        every = np.interp(np.arange(nodes[-1] + 1), nodes, times)
        for i in np.flatnonzero(jumps > longest):
            every[nodes[i] + 1 : nodes[i + 1]] = np.nan
        return cls(nodes, every, step)

    def spread(self, values: Array, fill: float) -> Array:
        """Rows for the steps as rows for all nodes, with `fill` at the empty ones."""
        rows = np.full((self.times.size, *values.shape[1:]), fill, values.dtype)
        rows[self.nodes] = values
        return rows

    def locate(self, wanted: Array) -> Array:
        """Each wanted time's node, or -1. A step must be met exactly, and an empty node nearly."""
        found = np.append(self.nodes, -1)[locate_times(wanted, self.times[self.nodes])]
        empty = np.setdiff1d(np.flatnonzero(np.isfinite(self.times)), self.nodes)
        near = locate(wanted[:, None], self.times[empty, None], _ON_A_NODE * self.step)
        return np.where(found >= 0, found, np.append(empty, -1)[near])
