"""Any mix of MERRA-2 files as one lazy Dataset."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize
from tqdm import tqdm

from scieof_xr._errors import InputError, warn
from scieof_xr._types import Array
from scieof_xr.merra2._coast import coast_distance
from scieof_xr.merra2._collections import SURFACE
from scieof_xr.merra2._files import Paths, collection_in, day_in, find_files
from scieof_xr.merra2._granule import Granule, Window, describe, load_field, read_block, read_header
from scieof_xr.merra2._grid import COORDINATE_ATTRS, Grid, common_grid, locate
from scieof_xr.merra2._period import Date, Period, Step, parse_period, parse_step
from scieof_xr.merra2._sources import version_of
from scieof_xr.merra2._timeline import FileSeries, drop_superseded, line_up

_ADJACENT_DAYS = np.array([-1, 0, 1], "timedelta64[D]")


def open(
    paths: Paths, start: Date | None = None, end: Date | None = None, step: Step | None = None
) -> xr.Dataset:
    """Open MERRA-2 files of any collections, constants included, as one lazy Dataset.

    Parameters
    ----------
    paths : str, path-like, file object, or a list of them
        Folders (searched with their subfolders), glob patterns or files, under any names. The
        file objects of ``earthaccess.open`` are read in place, and only where values are needed.
    start, end : str or datetime, optional
        The period in UTC, both ends included: ``end="2020-01-30"`` keeps all of that day.
    step : str or timedelta, optional
        Keep one value every `step`, such as ``"3h"``, from the first. Nothing is averaged.

    Returns
    -------
    xarray.Dataset
        Every field, on the region that all files share, in dask chunks of one day and the whole
        map. The constants have no time dimension. ``coast_distance`` is computed from them
        before they are cut, so that a coast outside the region counts in `prepare`.

    Raises
    ------
    InputError
        If a file is truncated or repeated, a collection lacks days that another has, or the
        collections do not line up in space or time.
    OSError
        If a file object cannot be read, say because its connection has lapsed.

    Warns
    -----
    SCIEOFWarning
        If days are missing from all collections, or anything but the constants is cut or left out.
        Where a day is there in two streams (400 and 401), the reprocessed one is used.

    Examples
    --------
    >>> ds = sx.merra2.open("merra2/", "2020-01-01", "2020-01-30", step="3h")  # doctest: +SKIP
    """
    period, interval = parse_period(start, end), parse_step(step)
    granules = _scan(paths, period)
    data = drop_superseded([granule for granule in granules if not granule.is_constant])
    constants = _choose_constants([granule for granule in granules if granule.is_constant], data)
    grid = common_grid(data + constants)
    coords: dict[str, Any] = {}
    fields: list[tuple[str, str, xr.Variable]] = []
    if data:
        times, series = line_up(data, period, interval)
        coords["time"] = ("time", times.astype("datetime64[ns]"), {"standard_name": "time"})
        coords |= _levels(data)
        fields += [field for one in series for field in _lazy_fields(one, times, grid)]
    coords |= {dim: (dim, getattr(grid, dim), attrs) for dim, attrs in COORDINATE_ATTRS.items()}
    fields += [field for granule in constants for field in _constant_fields(granule, grid)]
    variables: dict[str, xr.Variable] = {}
    for collection, name, variable in fields:
        variables[f"{name}_{collection}" if name in variables else name] = variable
    collections = ", ".join(dict.fromkeys(granule.collection for granule in granules))
    return xr.Dataset(variables, coords, {"source": f"NASA GMAO MERRA-2: {collections}"})


def _scan(paths: Paths, period: Period) -> list[Granule]:
    """The headers of the files in the period, the paper's collections first."""
    granules, foreign = [], []
    outside: dict[str | None, list[np.datetime64]] = defaultdict(list)
    files = find_files(paths)
    for path in tqdm(files, "Reading headers", unit="file", delay=3, leave=False, disable=None):
        # Trusting the name only to skip a file keeps a month of a large archive quick to open.
        day = day_in(path.name)
        if day is not None and not period.holds(day + _ADJACENT_DAYS).any():
            outside[collection_in(path.name)].append(day)
        elif (granule := read_header(path)) is None:
            foreign.append(path)
        elif granule.is_constant or period.holds(granule.times).any():
            granules.append(granule)
        else:
            outside[granule.collection].extend(granule.times.astype("datetime64[D]"))
    if foreign:
        problem = (
            f"No MERRA-2 collection is named in the attributes or the name of "
            f"{', '.join(map(str, foreign[:3]))}{' and more' * (len(foreign) > 3)}"
        )
        remedy = "Open a merged or converted file with xarray; sx.merra2.prepare accepts that too."
        if len(foreign) == len(files) or any(files[path] for path in foreign):
            raise InputError(f"{problem}. {remedy}")
        warn(f"{problem}, so that is left out. {remedy}")
    for collection, days in outside.items():
        if all(granule.collection != collection for granule in granules):
            problem = f"{collection} runs from {min(days)} to {max(days)}, with no step {period}"
            remedy = "Change start and end, or download those days."
            if all(granule.is_constant for granule in granules):
                raise InputError(f"{problem}. {remedy}")
            warn(f"{problem}, so it is left out. {remedy}")
    rank = {collection: place for place, collection in enumerate(SURFACE)}
    return sorted(granules, key=lambda g: (rank.get(g.collection, len(rank)), g.collection))


def _choose_constants(granules: Sequence[Granule], data: Sequence[Granule]) -> list[Granule]:
    """Of each set of constants, the file that covers most of the data, and then the widest."""

    def merit(granule: Granule) -> tuple[str, int, int]:
        shared = sum(
            (locate(one.lat, granule.lat) >= 0).sum() * (locate(one.lon, granule.lon) >= 0).sum()
            for one in data[:1]
        )
        return granule.collection, -shared, -granule.lat.size * granule.lon.size

    chosen: list[Granule] = []
    for granule in sorted(granules, key=merit):
        twins = (g for g in chosen if g.collection == granule.collection)
        own = set(granule.variables) - {"coast_distance"}
        twin = next((g for g in twins if own <= set(g.variables)), None)
        if twin is None:
            chosen.append(granule)
        else:
            warn(
                f"The constants are given twice: {twin.source} is used, and {granule.source} "
                "is not."
            )
    return chosen


def _levels(granules: Sequence[Granule]) -> dict[str, Any]:
    examples = list({granule.lev: granule for granule in granules if granule.lev}.values())
    if len(examples) > 1:
        raise InputError(
            f"{examples[0].source} and {examples[1].source} have different vertical levels. "
            "Open them separately."
        )
    if not examples:
        return {}
    return {"lev": ("lev", list(examples[0].lev), describe(examples[0])["lev"].attrs)}


def _daily_blocks(series: FileSeries, times: Array, grid: Grid) -> list[Window]:
    """The reads that give `times` in order: one for each day of each file."""
    order = np.argsort(series.times)
    rows = order[np.searchsorted(series.times, times, sorter=order)]
    starts = np.cumsum([0] + [len(granule.times) for granule in series.granules])
    owners = np.searchsorted(starts, rows, side="right") - 1
    days = times.astype("datetime64[D]")
    breaks = np.flatnonzero((owners[1:] != owners[:-1]) | (days[1:] != days[:-1])) + 1
    blocks = []
    for owner, part in zip(owners[np.append(0, breaks)], np.split(rows, breaks), strict=True):
        granule = series.granules[owner]
        blocks.append(
            Window(granule.source, {"time": part - starts[owner], **grid.positions[granule]})
        )
    return blocks


def _lazy_fields(
    series: FileSeries, times: Array, grid: Grid
) -> Iterator[tuple[str, str, xr.Variable]]:
    """One task for each day and variable; building these directly avoids a Dataset per file."""
    blocks = _daily_blocks(series, times, grid)
    first = series.granules[0]
    fields = describe(first)
    sizes = {
        "time": tuple(len(block.positions["time"]) for block in blocks),
        "lev": (len(first.lev),),
        "lat": (grid.lat.size,),
        "lon": (grid.lon.size,),
    }
    versions = "".join(version_of(granule.source) for granule in series.granules)
    token = tokenize(versions, times, grid.lat, grid.lon)
    for name in series.variables:
        field = fields[name]
        if "time" not in field.dims:
            yield series.collection, name, load_field(first, name, field, grid.positions[first])
            continue
        key, corner = f"merra2-{name}-{token}", (0,) * (len(field.dims) - 1)
        read = partial(read_block, name, field.dtype)
        graph = {(key, day, *corner): (read, block) for day, block in enumerate(blocks)}
        array = dask.array.Array(graph, key, [sizes[dim] for dim in field.dims], field.dtype)
        yield series.collection, name, xr.Variable(field.dims, array, field.attrs)


def _constant_fields(granule: Granule, grid: Grid) -> Iterator[tuple[str, str, xr.Variable]]:
    whole = {
        name: load_field(granule, name, field, {}) for name, field in describe(granule).items()
    }
    region = grid.positions[granule]
    fields = {name: variable.isel(region) for name, variable in whole.items()}
    # Done even if nothing is cut here, because the user may select a region afterwards. The
    # constants of a downloaded region bring theirs along, measured on the whole globe.
    if "coast_distance" not in fields:
        fields |= coast_distance(whole, granule.lat, granule.lon, region)
    for name, variable in fields.items():
        yield granule.collection, name, variable
