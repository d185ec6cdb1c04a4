"""What ``--start``, ``--end``, ``--step``, ``--prepare`` and ``--index`` do to the data."""

import argparse
from collections import Counter
from dataclasses import replace

import cftime
import numpy as np
import xarray as xr

from scieof_xr import merra2
from scieof_xr._cli.files import GRANULES, TABLES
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


def time_name(sources: Sources, arguments: argparse.Namespace) -> str | None:
    """The time dimension, if it was named. For a table, ``--time`` names a heading instead."""
    return None if TABLES in sources.datasets else getattr(arguments, "time", None)


def in_period(data: xr.Dataset, arguments: argparse.Namespace, name: str | None) -> xr.Dataset:
    """The steps from ``--start`` through ``--end`` at every ``--step``, on any calendar."""
    if arguments.start is None and arguments.end is None and arguments.step is None:
        return data
    time = find_time(data, name, "the files")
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
        keep &= stamps < str(period.last + 1)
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
        raw = in_period(sources.described(sources.fields()), arguments, None)
    data = merra2.prepare(raw, dict(arguments.index) or None)
    others = raw.drop_vars(list(data.data_vars), errors="ignore")
    return replace(sources, datasets={PREPARED: data, "the files": others})


def indices(
    data: xr.Dataset, sources: Sources, arguments: argparse.Namespace
) -> dict[str, xr.DataArray]:
    """Each ``--index`` on the steps of `data`."""
    if PREPARED in sources.datasets:
        return {name: sources.gather(name, "index") for name, _ in arguments.index}
    found = {}
    for name, file in arguments.index:
        if sources.holding(name):
            raise InputError(f"The files already hold {name!r}. Give that --index another name.")
        found[name] = read_index(file, onto=data).rename(name).assign_attrs(long_name=name)
    return found
