"""The time and memory that text tables take to read.

    python benchmarks/tables.py [stations] [index]

`stations` compares `read_stations` with `pandas.read_csv` and `pivot` on a long table, and
`index` times `read_index`. Both also read a tenth of the rows, to show how the cost grows. The
variable ROWS in the environment sets the long table's size, ten million by default.
"""

import os
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import run, timed

import scieof_xr as sx

ROWS = int(os.environ.get("ROWS", 10**7))
STATIONS = 500


def write_long(file: Path, rows: int) -> None:
    """Hourly values at stations whose ids have leading zeros, with a twentieth of rows absent."""
    rng = np.random.default_rng(0)
    hours = pd.date_range("2000", periods=round(rows / STATIONS / 0.95), freq="h")
    step, station = np.divmod(np.sort(rng.permutation(len(hours) * STATIONS)[:rows]), STATIONS)
    columns = {
        "station": pd.Categorical.from_codes(station, [f"{i:05d}" for i in range(STATIONS)]),
        "time": pd.Categorical.from_codes(step, hours.strftime("%Y-%m-%d %H:%M")),
        "t": rng.normal(10, 8, rows).round(1),
    }
    pd.DataFrame(columns).to_csv(file, index=False)


def by_pandas(file: Path) -> pd.DataFrame:
    """The least that pandas can do: the dates stay text, and the ids lose their zeros."""
    return pd.read_csv(file).pivot(index="time", columns="station", values="t")


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def stations() -> None:
    print("| rows | file, MB | pandas, s | read_stations, s | ratio | peak memory, MB |")
    print("|---|---|---|---|---|---|")
    for rows in (ROWS // 10, ROWS):
        with tempfile.TemporaryDirectory() as folder:
            write_long(file := Path(folder, "long.csv"), rows)
            theirs, table = timed(partial(by_pandas, file), 3)
            ours, ds = timed(read := partial(sx.read_stations, file), 3)
            np.testing.assert_array_equal(ds.t, table)
            print(
                f"| {rows:,} | {file.stat().st_size / 1e6:.0f} | {theirs:.2f} | {ours:.2f} "
                f"| {ours / theirs:.2f} | {peak_megabytes(read):.0f} |"
            )


def index() -> None:
    print("| rows | read_index, s |\n|---|---|")
    for rows in (ROWS // 100, min(ROWS // 10, 10**6)):
        hours = pd.date_range("1900", periods=rows, freq="h", name="date")
        series = pd.Series(np.random.default_rng(0).normal(size=rows).round(3), hours, name="ao")
        with tempfile.TemporaryDirectory() as folder:
            series.to_csv(file := Path(folder, "ao.csv"))
            seconds, found = timed(partial(sx.read_index, file))
        np.testing.assert_array_equal(found, series)
        print(f"| {rows:,} | {seconds:.2f} |")


if __name__ == "__main__":
    run(__doc__, {"stations": stations, "index": index})
