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

FORMAT = 3


def _from_1(model: Node) -> None:
    """Format 1 to 2. The fields that format 2 adds are left out, as if empty."""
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


def _from_2(model: Node) -> None:
    """Format 2 to 3, in which each field has its own preparation, loadings and residuals."""
    old, scores = model.fields, model.fields["scores"].fields
    samples = {name: scores.pop(name) for name in ("time", "steps")}
    time = samples["time"].fields  # members lay end to end, and only the first had the true times
    time["values"] = np.resize(time["values"][: time["frame"].shape[-1]], time["values"].size)
    whole = Node("JoinedField", {**old, "space": old["loadings"].fields["space"], "weight": 1.0})
    fields, start = [], 0
    for joined in old.get("joined") or (whole,):
        cells = slice(start, start := start + joined.fields["space"].fields["frame"].size)
        fields.append(_field_from_2(old, joined.fields, cells, samples))
    numbers = [int(number) for number in re.findall(r"\d+", old["rotated"])]
    rule = dict(zip(("count", "power"), numbers, strict=False))
    model.fields = {name: old[name] for name in ("scores", "b", "total", "rotation", "report")} | {
        "fields": tuple(fields),
        "regressors": old["fields"],
        "listed": bool(old.get("joined")),
        "rotated": Node("RotationRule", rule) if rule else None,
    }


def _field_from_2(
    old: dict[str, Any], own: dict[str, Any], cells: slice, samples: dict[str, Any]
) -> Node:
    """One field's share of a state in which the `cells` of all fields lay end to end."""
    side, fixed = old["loadings"].fields, old["fixed"].fields if old.get("fixed") else {}
    rows = slice(*np.searchsorted(side["cells"], [cells.start, cells.stop]))
    # The loadings' expansion had the mean as its last column.
    expansion, count = side["expansion"], side["values"].shape[1]
    mean = {"values": side["mean"][:, None], "expansion": _columns(expansion, slice(count, None))}
    climate = fixed["net"].fields if fixed else mean
    raw = old["distribution"].fields if old.get("distribution") else own
    names = {*own["space"].fields["frame"].coords, samples["time"].fields["name"]}
    layout = samples | {
        "dims": own["dims"],
        "space": own["space"],
        "cells": side["cells"][rows] - cells.start,
        "masked": side["masked"][cells],
        "bounds": {name: ends for name, ends in old.get("bounds", {}).items() if name in names},
    }
    preparation = {
        "response": raw["response"],
        "long_name": raw["long_name"],
        "season": None,
        "layout": Node("Layout", layout),
        "link": _link(raw.get("warp")),
        "center": old["center"],
        "terms": fixed.get("terms"),
        "climate": Node("SiteTable", climate | {"values": climate["values"][rows]}),
        "own_climate": fixed.get("response"),
        "weights": side["weights"][rows] / own["weight"],
        "variance": None if side.get("variance") is None else side["variance"][rows],
        "scale": own["weight"],
    }
    loadings = {name: side[name] for name in ("covariates", "basis_sizes", "smoothed")} | {
        "R": side["R"][rows],
        "values": side["values"][rows],
        "expansion": _columns(expansion, slice(count)),
        "omitted": side.get("omitted"),
    }
    parts = {
        "preparation": Node("Preparation", preparation),
        "loadings": Node("Loadings", loadings),
    }
    return Node("FittedField", parts | {"residuals": own["residuals"]})


def _columns(expansion: Node | None, which: slice) -> Node | None:
    """Some of an expansion's functions."""
    if expansion is None:
        return None
    own = expansion.fields
    functions = tuple(
        Node(part.kind, part.fields | {"weights": part.fields["weights"][:, which]})
        for part in own["functions"]
    )
    chosen = {"constant": own["constant"][which], "slopes": own["slopes"][:, which]}
    return Node("Expansion", own | chosen | {"functions": functions})


def _link(warp: Node | None) -> Node:
    if warp is None:
        return Node("Link", {"kind": "identity"})
    power = warp.fields["power"]
    return Node(
        "Link", {"kind": "logarithm"} if power is None else {"kind": "power", "power": power}
    )


_STEPS: dict[int, Callable[[Node], None]] = {1: _from_1, 2: _from_2}


def migrate(model: Node, version: int) -> None:
    """Apply to the root of a tree of format `version` each later step in turn."""
    for older in range(version, FORMAT):
        _STEPS[older](model)
