"""Great-circle distance to the coast, which MERRA-2 does not provide."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from scieof_xr._sphere import chord_to_km, unit_vectors
from scieof_xr._types import Array
from scieof_xr.merra2._grid import TOLERANCE, locate, spacing

FRACTIONS = ("FROCEAN", "FRLAND", "FRLANDICE", "FRLAKE")


def coast_distance(
    maps: Mapping[str, xr.Variable], lat: Array, lon: Array, region: Mapping[str, Array]
) -> dict[str, xr.Variable]:
    """The field of kilometres to the nearest cell that is mostly ocean, if `maps` show one.

    It covers the positions `region` along each dimension that is cut. The attribute ``caveat``
    says what is doubtful about the result, if anything is.
    """
    fractions = {name: maps[name].values for name in FRACTIONS if name in maps}
    caveats = []
    if "FROCEAN" in fractions:
        ocean = fractions["FROCEAN"] > 0.5
    elif "FRLAND" in fractions:
        ocean = np.nansum(list(fractions.values()), axis=0) < 0.5
        unknown = {"FRLAKE": "large lakes", "FRLANDICE": "ice sheets"}
        if taken := [kind for name, kind in unknown.items() if name not in fractions]:
            caveats.append(f"FROCEAN is absent, so {' and '.join(taken)} count as ocean")
    else:
        return {}
    if not ocean.any():
        return {}
    cells = _cells(lat, lon).reshape(*ocean.shape, 3)
    rows, columns = (region.get(dim, slice(None)) for dim in ("lat", "lon"))
    inland = ~ocean[rows][:, columns]
    sites = cells[rows][:, columns][inland]
    chords = np.zeros(inland.shape)
    chords[inland] = _nearest(cells[ocean], sites)
    beyond = _cells_beyond(lat, lon)
    if len(beyond) and (_nearest(beyond, sites) < chords[inland] - 1e-9).any():
        caveats.append("the constants are regional, so a nearer coast may lie outside them")
    attrs = {"long_name": "great-circle distance to the nearest ocean cell", "units": "km"}
    if caveats:
        attrs["caveat"] = "; ".join(caveats)
    kilometres = chord_to_km(chords).astype(np.float32)
    return {"coast_distance": xr.Variable(("lat", "lon"), kilometres, attrs)}


def _cells(lat: Array, lon: Array) -> Array:
    return unit_vectors(*np.meshgrid(lat, lon, indexing="ij")).reshape(-1, 3)


def _nearest(candidates: Array, points: Array) -> Array:
    # Shrinking the boxes to their points makes queries far from the surface of them very slow.
    tree = KDTree(candidates, balanced_tree=False, compact_nodes=False)
    return np.asarray(tree.query(points)[0])


def _cells_beyond(lat: Array, lon: Array) -> Array:
    """The cells just outside the grid. A global grid has none."""
    rows, columns = _neighbours(lat), _neighbours(lon)
    rows = rows[np.abs(rows) < 90 + TOLERANCE]
    return np.concatenate([_cells(rows, lon), _cells(lat, columns)])


def _neighbours(labels: Array) -> Array:
    step = spacing(labels) if labels.size > 1 else 0.5
    beside = np.concatenate([labels - step, labels + step])
    return np.asarray(beside[locate(beside, labels) < 0])
