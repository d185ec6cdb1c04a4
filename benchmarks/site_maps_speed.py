"""`regress` and `trend` of a lazy global record, beside `xr.cov` and `polyfit` by hand.

Set STEPS in the environment for another length than 480 months.
"""

import os
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from common import patterns, run, timed, weather
from reporting import markdown

import scieof_xr  # noqa: F401

STEPS = int(os.environ.get("STEPS", "480"))
LAT, LON = np.linspace(-90, 90, 181), np.arange(360.0)
Work = Callable[[xr.DataArray, xr.DataArray], object]
WORK: dict[str, dict[str, Work]] = {
    "regress": {
        "xr.cov": lambda z, x: (xr.cov(z, x, "time") / x.var(ddof=1)).compute(),
        "slope": lambda z, x: z.scieof.regress(x).slope.compute(),
        "with the test": lambda z, x: z.scieof.regress(x).compute(),
    },
    "trend": {
        "polyfit": lambda z, x: z.polyfit("time", 1).compute(),
        "polyfit, without gaps": lambda z, x: z.polyfit("time", 1, skipna=False).compute(),
        "slope": lambda z, x: z.scieof.trend().slope.compute(),
        "with the test": lambda z, x: z.scieof.trend().compute(),
    },
}


def record(folder: Path, years: int, reads: list[int]) -> xr.DataArray:
    """A monthly record of 1 degree in a file for each year. Each read is noted in `reads`."""

    def read(block_id: tuple[int, ...]) -> np.ndarray:
        reads.append(block_id[0])
        return np.load(folder / f"{block_id[0]}.npy")

    maps = patterns(LAT, LON, 8)
    for year in range(years):
        np.save(folder / f"{year}.npy", weather(maps, 12, year))
    chunks = ((12,) * years, (LAT.size,), (LON.size,))
    values = da.map_blocks(read, chunks=chunks, meta=np.empty((0, 0, 0), "f4"))
    coords = {"time": pd.date_range("1901", periods=12 * years, freq="MS"), "lat": LAT, "lon": LON}
    return xr.DataArray(values, coords, tuple(coords), "z")


def index_for(z: xr.DataArray) -> xr.DataArray:
    return xr.DataArray(np.random.default_rng(0).normal(size=len(z)), {"time": z.time})


def speed(name: str) -> None:
    rows, reads = [], []
    with tempfile.TemporaryDirectory() as folder:
        z = record(Path(folder), STEPS // 12, reads)
        for how, work in WORK[name].items():
            reads.clear()
            seconds = timed(partial(work, z, index_for(z)), 3)[0]
            rows.append([how, f"{seconds:.2f}", f"{np.bincount(reads).max() / 3:.0f}"])
    print(markdown(f"{name} of {z.shape}", ["", "seconds", "reads of a chunk"], rows))


def memory() -> None:
    rows = []
    for years in (STEPS // 12, STEPS // 4):
        with tempfile.TemporaryDirectory() as folder:
            z = record(Path(folder), years, [])
            rows.append([f"{z.nbytes / 1e6:.0f}"])
            for work in WORK.values():
                tracemalloc.start()
                work["with the test"](z, index_for(z))
                rows[-1].append(f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}")
                tracemalloc.stop()
    print(markdown("Peak memory in MB", ["record", *WORK], rows))


if __name__ == "__main__":
    run(__doc__, {name: partial(speed, name) for name in WORK} | {"memory": memory})
