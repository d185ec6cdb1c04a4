"""Samples as whole steps within segments, so that a lag is one length of time."""

from dataclasses import dataclass

import numpy as np

from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each sample's `segment` and `node`, as integers of shape (sample,), in any order.

    A segment is one realisation, such as an ensemble's member. Nodes count whole steps from an
    origin that all segments share, so a missing step, or the months between two winters, leaves
    nodes out. No two samples have the same segment and node. The methods return indices of samples.
    """

    segment: Array
    node: Array

    @property
    def size(self) -> int:
        """The number of samples."""
        return int(self.node.size)

    @property
    def order(self) -> Array:
        """The samples by segment, and within each by time."""
        return np.lexsort((self.node, self.segment))

    def take(self, samples: Array | slice) -> "Timeline":
        """The timeline of some samples."""
        return Timeline(self.segment[samples], self.node[samples])

    def find(self, segment: Array, node: Array) -> Array:
        """The sample at each segment and node, which broadcast; -1 where there is none."""
        segment, node = np.broadcast_arrays(segment, node)
        if not self.size:
            return np.full(node.shape, -1)
        order, first, width = self.order, self.node.min(), np.ptp(self.node) + 1
        keys = (self.segment * width + self.node - first)[order]
        place = np.searchsorted(keys, segment * width + node - first)
        found = order[np.minimum(place, self.size - 1)]
        return np.where((self.segment[found] == segment) & (self.node[found] == node), found, -1)

    def later(self, lag: int) -> Array:
        """For each sample, the one `lag` steps later (or earlier) in its segment, or -1."""
        return self.find(self.segment, self.node + lag)

    def pairs(self, lag: int) -> tuple[Array, Array]:
        """The samples that have another exactly `lag` steps later, in order, and those others."""
        first = self.order
        second = self.later(lag)[first]
        paired = second >= 0
        return first[paired], second[paired]
