"""Great-circle distance to the coast, which MERRA-2 does not provide."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from scieof_xr._sphere import chord_to_km, unit_vectors
from scieof_xr._types import Array
from scieof_xr.merra2._grid import TOLERANCE, locate, spacing

FRACTIONS = ("FROCEAN", "FRLAND", "FRLANDICE", "FRLAKE")


def coast_distance(fractions: Mapping[str, Array], lat: Array, lon: Array) -> xr.DataArray | None:
    """Kilometres from each cell to the nearest one that is mostly ocean; None if there is none.

    The attribute ``caveat`` says what is doubtful about the result, if anything is.
    """
    caveats = []
    if "FROCEAN" in fractions:
        ocean = fractions["FROCEAN"] > 0.5
    elif "FRLAND" in fractions:
        ocean = np.nansum(list(fractions.values()), axis=0) < 0.5
        unknown = {"FRLAKE": "large lakes", "FRLANDICE": "ice sheets"}
        if taken := [kind for name, kind in unknown.items() if name not in fractions]:
            caveats.append(f"FROCEAN is absent, so {' and '.join(taken)} count as ocean")
    else:
        return None
    if not ocean.any():
        return None
    cells = _cells(lat, lon).reshape(*ocean.shape, 3)
    chords = np.zeros(ocean.shape)
    chords[~ocean] = _nearest(cells[ocean], cells[~ocean])
    beyond = _cells_beyond(lat, lon)
    if len(beyond) and (_nearest(beyond, cells[~ocean]) < chords[~ocean] - 1e-9).any():
        caveats.append("the constants are regional, so a nearer coast may lie outside them")
    attrs = {"long_name": "great-circle distance to the nearest ocean cell", "units": "km"}
    if caveats:
        attrs["caveat"] = "; ".join(caveats)
    return xr.DataArray(chord_to_km(chords).astype(np.float32), dims=("lat", "lon"), attrs=attrs)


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
