"""The `variables`, `region` and `step` of a download, as positions in NASA's granules."""

import difflib
import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np

from scieof_xr._errors import InputError, shown
from scieof_xr._types import Array
from scieof_xr.merra2._collections import CONSTANTS, LAT, LON, PAPER, STAMPS, SURFACE, VARIABLES
from scieof_xr.merra2._grid import TOLERANCE
from scieof_xr.merra2._period import parse_step

_HOUR = np.timedelta64(1, "h")


@dataclass(frozen=True)
class Cut:
    """The part of one granule to keep. `columns` run past the last one to cross the date line."""

    variables: tuple[str, ...]
    hours: range
    rows: range
    columns: range

    @property
    def lat(self) -> Array:
        """The latitudes kept."""
        return LAT[self.rows]

    @property
    def lon(self) -> Array:
        """The longitudes kept. They keep rising across the date line, so 170 W may be 190."""
        return np.asarray(LON[0] + (LON[1] - LON[0]) * np.array(self.columns))

    @property
    def size(self) -> int:
        """The number of values."""
        return len(self.variables) * len(self.hours) * len(self.rows) * len(self.columns)

    def pieces(self) -> list[range]:
        """The columns as runs within the granule: two across the date line, else one."""
        start, stop = self.columns.start, self.columns.stop
        runs = range(start, min(stop, LON.size)), range(stop - LON.size)
        return [run for run in runs if run]

    def constraints(self) -> list[str]:
        """The DAP4 constraint of each piece. Unlike Python's, its ranges include their ends."""
        time = f"[{self.hours[0]}:{self.hours.step}:{self.hours[-1]}]"
        lat = f"[{self.rows[0]}:{self.rows[-1]}]"
        constraints = []
        for run in self.pieces():
            lon = f"[{run[0]}:{run[-1]}]"
            fields = [f"/{name}{time}{lat}{lon}" for name in self.variables]
            constraints.append(";".join([*fields, f"/time{time}", f"/lat{lat}", f"/lon{lon}"]))
        return constraints

    def file_name(self, granule: str) -> str:
        """The granule's name with a mark that no other cut of it shares."""
        content = (self.variables, *map(list, (self.hours, self.rows, self.columns)))
        mark = hashlib.sha256(repr(content).encode()).hexdigest()[:10]
        return f"{granule.removesuffix('.nc4')}.subset-{mark}.nc4"


@dataclass(frozen=True)
class Subset:
    """What is wanted of every day: the variables by collection, the cells, and the step."""

    variables: Mapping[str, tuple[str, ...]]
    rows: range
    columns: range
    step_hours: int
    first_stamp: np.datetime64

    def hours(self, day: np.datetime64) -> range:
        """The hours of a day that fall on the step. A step of days leaves some days none."""
        ahead = int((self.first_stamp - (day + STAMPS[0])) // _HOUR)
        hours = range(ahead % self.step_hours, STAMPS.size, self.step_hours)
        return hours if len(hours) != 1 else range(hours[0], hours[0] + 1)

    def cut(self, collection: str, day: np.datetime64 | None) -> Cut | None:
        """The part to keep of a day's granule, or of the constants. None means all of it."""
        hours = range(1) if day is None else self.hours(day)
        cut = Cut(self.variables[collection], hours, self.rows, self.columns)
        whole = len(VARIABLES[collection]) * (1 if day is None else STAMPS.size)
        return None if cut.size == whole * LAT.size * LON.size else cut


def parse_subset(variables: object, region: object, step: object, start: np.datetime64) -> Subset:
    """Check the arguments of `download`. The steps count from the first stamp after `start`."""
    interval = parse_step(step)
    if interval is not None and interval % _HOUR:
        raise InputError(
            f"step is {step!r}, but MERRA-2 has a value every hour. Give whole hours, such as '3h'."
        )
    first = start.astype("datetime64[h]") + STAMPS[0]
    rows, columns = _parse_region(region)
    step_hours = 1 if interval is None else int(interval // _HOUR)
    first_stamp = first if first >= start else first + _HOUR
    return Subset(_parse_variables(variables), rows, columns, step_hours, first_stamp)


def _parse_variables(variables: object) -> dict[str, tuple[str, ...]]:
    if variables is None:
        return dict(VARIABLES)
    many = isinstance(variables, Iterable) and not isinstance(variables, str)
    names = list(variables) if many and isinstance(variables, Iterable) else [variables]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"variables is {shown(variables)}. Give 'paper', or names such as ['T2M', 'PS']."
        )
    wanted = {name for given in names for name in (PAPER if given == "paper" else [str(given)])}
    chosen = {}
    for collection in SURFACE:
        # DISPH and TS are in two collections. The first supplies them, as in `open`.
        if held := tuple(name for name in VARIABLES[collection] if name in wanted):
            chosen[collection] = held
            wanted -= set(held)
    if unknown := sorted(wanted - set(VARIABLES[CONSTANTS])):
        known = {name.upper(): name for held in (*VARIABLES.values(), ["paper"]) for name in held}
        near = [known[name] for name in difflib.get_close_matches(unknown[0].upper(), known)]
        raise InputError(
            f"variables has {unknown[0]!r}, which is not in {', '.join(SURFACE)} or {CONSTANTS}. "
            + (f"Did you mean {' or '.join(map(repr, near))}? " if near else "")
            + "Give 'paper' or NASA's names, and fetch other collections with earthaccess."
        )
    return chosen | {CONSTANTS: VARIABLES[CONSTANTS]}


def _parse_region(region: object) -> tuple[range, range]:
    """The rows and columns whose centres lie in the box, edges included."""
    if region is None:
        return range(LAT.size), range(LON.size)
    try:
        edges = list(region) if isinstance(region, Iterable) else []
    except TypeError:  # An array without dimensions.
        edges = []
    numeric = all(isinstance(edge, Real) and not isinstance(edge, bool) for edge in edges)
    if len(edges) != 4 or not numeric or isinstance(region, set | frozenset | Mapping | bytes):
        raise InputError(
            f"region is {shown(region)}. Give (west, south, east, north) in degrees, such as "
            "(-25, 34, 45, 72)."
        )
    west, south, east, north = map(float, edges)
    box = f"region is ({west:g}, {south:g}, {east:g}, {north:g})"
    if not (-90 <= south <= north <= 90 and abs(west) <= 360 and abs(east) <= 360):
        raise InputError(
            f"{box}. Give (west, south, east, north), with -90 <= south <= north <= 90 and "
            "longitudes from -360 to 360."
        )
    rows, columns = _between(south, north, LAT), _between(west, west + (east - west) % 360, LON)
    if not rows or not (columns or east - west >= 360):
        raise InputError(
            f"{box}, which holds the centre of no cell. Widen it: the cells are 0.625 degrees "
            "wide and 0.5 high."
        )
    if east - west >= 360 or len(columns) >= LON.size:
        return rows, range(LON.size)
    first = columns.start % LON.size
    return rows, range(first, first + len(columns))


def _between(low: float, high: float, labels: Array) -> range:
    """The positions from `low` to `high` on an even axis, which may go on past its ends."""
    first, last = (np.array([low - TOLERANCE, high + TOLERANCE]) - labels[0]) / np.diff(labels)[0]
    return range(int(np.ceil(first)), int(np.floor(last)) + 1)
