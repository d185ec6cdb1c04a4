"""Rebuild the coastlines and borders that ship in scieof_xr/_plots/outlines.npz.

They are made with Natural Earth (public domain), from the TopoJSON files of the npm package
world-atlas 2.0.2. Unpack that package, and run: python scripts/outlines.py FOLDER
"""

import json
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

TARGET = Path(__file__).parents[1] / "scieof_xr" / "_plots" / "outlines.npz"
CREDIT = "Made with Natural Earth (naturalearthdata.com), which is in the public domain."
LONGEST = 150  # points in a line, so that a regional map projects little that it does not show


def numbers(nested):
    """The arcs of a TopoJSON geometry. A negative number is an arc in reverse."""
    for item in nested:
        yield from numbers(item) if isinstance(item, list) else [item if item >= 0 else ~item]


def pieces(points):
    """An arc in short lines, without the edges that only close a polygon on a flat map."""
    lon, lat = points.T
    on_edge = (np.abs(lon) > 179.99) | (lat < -85.5)
    closing = (on_edge[1:] & on_edge[:-1]) | (np.abs(np.diff(lon)) > 180)
    for line in np.split(points, np.flatnonzero(closing) + 1):
        for start in range(0, len(line) - 1, LONGEST):
            yield line[start : start + LONGEST + 1]


def outlines(file):
    """An arc of one country is a coast, and an arc that two share is a border."""
    topology = json.loads(file.read_text())
    owners = defaultdict(int)
    for country in topology["objects"]["countries"]["geometries"]:
        for arc in numbers(country["arcs"]):
            owners[arc] += 1
    scale, shift = (topology["transform"][key] for key in ("scale", "translate"))
    lines = {"coasts": [], "borders": []}
    for arc, count in sorted(owners.items()):
        points = np.cumsum(topology["arcs"][arc], axis=0) * scale + shift
        lines["coasts" if count == 1 else "borders"].extend(pieces(points))
    return lines


def main(folder):
    """Write both scales into one file."""
    arrays = {"credit": np.array(CREDIT)}
    for scale in ("110m", "50m"):
        for kind, lines in outlines(Path(folder) / f"countries-{scale}.json").items():
            hundredths = np.round(100 * np.concatenate(lines)).astype(np.int32).T
            arrays[f"{kind}_{scale}_steps"] = np.diff(hundredths, prepend=0)
            arrays[f"{kind}_{scale}_lengths"] = np.array([len(line) for line in lines], np.int32)
    np.savez_compressed(TARGET, **arrays)


if __name__ == "__main__":
    main(sys.argv[1])
