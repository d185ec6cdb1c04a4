"""What ``--start``, ``--end``, ``--step``, ``--prepare`` and ``--index`` do to the data."""

import argparse
from collections import Counter
from dataclasses import replace

import cftime
import numpy as np
import xarray as xr

from scieof_xr import merra2
from scieof_xr._cli.files import GRANULES
from scieof_xr._cli.gathering import Sources
from scieof_xr._errors import InputError
from scieof_xr._labels.time import EPOCH, Time, find_time
from scieof_xr._readers.indices import read_index
from scieof_xr._types import Array
from scieof_xr.merra2._period import parse_period, parse_step

PREPARED = "the prepared data"


def check_reading(arguments: argparse.Namespace) -> None:
    """Refuse what is wrong with the options of reading themselves, before any file is opened."""
    parse_period(arguments.start, arguments.end)
    parse_step(arguments.step)
    names = Counter(name for name, _ in arguments.index)
    if twice := [name for name, count in names.items() if count > 1]:
        raise InputError(f"--index names {twice[0]!r} twice. Give each index its own name.")
    if arguments.column and not names:
        raise InputError(
            "--column chooses a column of an --index, and none is given. Leave it out."
        )
    if arguments.one_station and arguments.station:
        raise InputError("--one-station says that no column holds ids. Leave out it or --station.")


def in_period(data: xr.Dataset, arguments: argparse.Namespace, name: str | None) -> xr.Dataset:
    """The steps from ``--start`` through ``--end`` at every ``--step``, on any calendar."""
    if arguments.start is None and arguments.end is None and arguments.step is None:
        return data
    time = find_time(data, name if name in (*data.coords, *data.dims) else None, "the files")
    if time.year is None or time.dim is None:
        raise InputError(
            f"--start, --end and --step need an axis of dates, but {time.name!r} holds "
            f"{time.show(np.arange(time.values.size))}. Leave them out."
        )
    period = parse_period(arguments.start, arguments.end)
    seconds = np.round(time.values * 86400).astype(np.int64)
    # As text, the dates of any calendar compare with those of ours.
    dates = cftime.num2date(seconds, EPOCH.replace("days", "seconds"), time.kind)
    stamps = np.array([date.isoformat() for date in dates])
    keep = np.ones(len(stamps), dtype=bool)
    if period.first is not None:
        keep &= stamps >= str(period.first)
    if period.last is not None:
        keep &= stamps < str(period.last + np.timedelta64(1, "s"))
    if not keep.any():
        raise InputError(
            f"The files have no time {period}; they run from {min(stamps)} to {max(stamps)}. "
            "Change --start or --end."
        )
    if arguments.step is not None:
        keep[keep] = _on_step(seconds[keep], arguments.step, time)
    return data if keep.all() else data.isel({time.dim: np.flatnonzero(keep)})


def _on_step(seconds: Array, step: str, time: Time) -> Array:
    interval = int(np.timedelta64(parse_step(step), "s").astype(np.int64))
    gaps, counts = np.unique(np.diff(np.unique(seconds)), return_counts=True)
    if gaps.size and interval % (usual := gaps[counts.argmax()]):
        raise InputError(
            f"--step {step} is not a multiple of the {usual / 3600:g} hours between the steps of "
            f"{time.name!r}. Give a multiple, or leave it out."
        )
    return np.asarray((seconds - seconds.min()) % interval == 0)


def prepared(sources: Sources, arguments: argparse.Namespace) -> Sources:
    """With ``--prepare``, the paper's variables, and beside them the raw ones that they leave."""
    if not arguments.prepare:
        return sources
    if list(sources.datasets) == [GRANULES]:
        raw = sources.datasets[GRANULES]
    else:
        raw = in_period(sources.described(sources.fields()), arguments, sources.time)
    held = {name: _index(name, file, arguments, raw) for name, file in arguments.index}
    data = merra2.prepare(raw, held or None)
    others = raw.drop_vars(list(data.data_vars), errors="ignore")
    return replace(sources, datasets={PREPARED: data, "the files": others})


def indices(
    data: xr.Dataset, sources: Sources, arguments: argparse.Namespace, held: bool = True
) -> dict[str, xr.DataArray]:
    """Each ``--index``: `held` over the steps of `data`, or else on its own dates."""
    if PREPARED in sources.datasets:
        return {name: sources.gather(name, "index") for name, _ in arguments.index}
    found = {}
    for name, file in arguments.index:
        if sources.holding(name):
            raise InputError(f"The files already hold {name!r}. Give that --index another name.")
        # Dates beside the axis are the model's to find, and it meets the index by the same rule.
        evident = sources.time is None or sources.time in data.dims
        index = _index(name, file, arguments, data if held and evident else None)
        found[name] = index.rename(name).assign_attrs(long_name=name)
    return found


def _index(
    name: str, file: str, arguments: argparse.Namespace, onto: xr.Dataset | None
) -> xr.DataArray:
    """An index, from the ``--column`` that names it, or else from one that names no index."""
    prefixes = tuple(f"{other}=" for other, _ in arguments.index)
    own = [text[len(name) + 1 :] for text in arguments.column if text.startswith(f"{name}=")]
    columns = own or [text for text in arguments.column if not text.startswith(prefixes)]
    if len(columns) > 1:
        raise InputError(
            f"--column gives {name!r} the columns {columns}. Write {name}=COLUMN once."
        )
    column = int(columns[0]) if columns and columns[0].isdecimal() else next(iter(columns), None)
    try:
        return read_index(file, onto, column=column)
    except InputError as error:
        if len(prefixes) == 1:
            raise
        raise InputError(str(error).replace("column=", f"--column {name}=")) from error
