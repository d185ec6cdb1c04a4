"""Bringing the stored tree of an older file up to the current format.

A step changes the tree in place and uses stored names only, so that it outlives the classes that
wrote the file. Its arrays are already NumPy arrays.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from scieof_xr._labels.references import with_evident_grid_mapping
from scieof_xr._storage.tree import Node, nodes

FORMAT = 2


def _from_1(model: Node) -> None:
    """Format 1 to 2. The fields that format 2 adds take their defaults."""
    for space in nodes(model, "Space"):  # format 1 kept a grid mapping, but not its role
        space.fields["frame"] = with_evident_grid_mapping(space.fields["frame"])
    _read_estimator(model)


def _read_estimator(model: Node) -> None:
    """Format 1 told the size of its splines, and whether it smoothed, only in the summary."""
    report, loadings = dict(model.fields["report"]), model.fields["loadings"].fields
    basis = report["Space (R)"].rpartition("; basis: ")[2]
    # Only the splines' number matters: the other sets keep all their functions.
    loadings["basis_sizes"] = tuple(map(int, re.findall(r"(?:MRTS|RBF|Polynomial)\((\d+)", basis)))
    loadings["smoothed"] = report["Smoothing"] != "none"
    _residuals_from_1(model.fields["residuals"].fields)


def _residuals_from_1(fields: dict[str, Any]) -> None:
    """Format 1 had kernels in time, which observations now supply, and no `persistence`.

    Its shares are among spans of 1, 4, 16, 64, 256 and all steps. What a new site adds to the error
    is taken to last, and the rest to be new at each step.
    """
    for name in ("time_kernel", "leading", "cycle"):
        del fields[name]
    if fields["space_kernel"] is not None:
        fields["space_kernel"].fields["trust"] = 1.0  # its kriging took the modes whole
    lasting = fields["site_excess"] / (fields["site_excess"] + fields["noise"])
    fields["persistence"] = np.array([1 - lasting, 0, 0, 0, 0, lasting])


_STEPS: dict[int, Callable[[Node], None]] = {1: _from_1}


def migrate(model: Node, version: int) -> None:
    """Apply to the root of a tree of format `version` each later step in turn."""
    for older in range(version, FORMAT):
        _STEPS[older](model)
