"""False alarms and power of the tests of relation, where the variance follows the calendar.

In the environment, ROW picks the rows whose names hold it, and DRAWS sets the number of draws.
"""

import os
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from common import DATA, run
from reporting import markdown
from unrelated import persistent

import scieof_xr as sx

LEVEL, MODES, SITES = 0.05, 4, 200
DRAWS = int(os.environ.get("DRAWS", "150"))
REMOVE = {"MS": ["seasonal", "trend"], "D": ["seasonal", "trend"], "3h": ["diurnal", "trend"]}
# A name, the step, the number of steps, the memory, and winter's or noon's standard deviation.
NOISES = [
    ("white, 40 years", "MS", 480, 0.0, 4),
    ("AR(1) 0.5, 10 years", "MS", 120, 0.5, 4),
    ("AR(1) 0.9, 40 years", "MS", 480, 0.9, 4),
    ("AR(1) 0.7, daily for 2 years", "D", 730, 0.7, 4),
    ("AR(1) 0.5, three-hourly for a month", "3h", 248, 0.5, 4),
    ("white, 40 years, constant variance", "MS", 480, 0.0, 1),
]
# A model, an unrelated series, an unrelated field, and the terms that they all lose.
Case = tuple[sx.Model, xr.DataArray, xr.DataArray, list[str]]


def noise(
    rng: np.random.Generator, step: str, steps: int, memory: float, ratio: float, sites: int
) -> xr.DataArray:
    """AR(1) noise that is `ratio` times as wide from December to February, or at 9 and 12 h."""
    time = pd.date_range("1981", periods=steps, freq=step)
    wide = time.hour.isin([9, 12]) if step == "3h" else time.month.isin([12, 1, 2])
    values = persistent(rng, np.arange(steps), sites, memory) * np.where(wide, ratio, 1)[:, None]
    return xr.DataArray(values, {"time": time}, ("time", "site"), "noise")


def generated(step: str, *shape: float) -> Iterator[Case]:
    rng = np.random.default_rng(0)
    for draw in range(DRAWS):
        if not draw % 10:
            model = noise(rng, step, *shape, 6).scieof.eof(n_modes=MODES, remove=REMOVE[step])
        field = noise(rng, step, *shape, SITES + 1)
        yield model, field[:, 0], field[:, 1:], REMOVE[step]


def pressure() -> Iterator[Case]:
    """The record against itself, shifted by whole years. The series is the pressure at a cell."""
    slp = xr.load_dataset(DATA / "grids" / "ncep_slp_nh_1948_2025.nc").slp
    slp = slp.sel(time=slice("1948", "2024"))[:, 1::3, ::6]
    model = slp.scieof.eof(n_modes=MODES, weights="area", remove=REMOVE["MS"])
    anomalies, rng = model.anomalies(slp), np.random.default_rng(0)
    for years in list(range(2, 76)) * 2:
        moved = anomalies.roll(time=12 * years)
        cell = anomalies.roll(time=24 * years % (12 * 77))[(..., *rng.integers(slp.shape[1:]))]
        yield model, cell.reset_coords(drop=True), moved, REMOVE["MS"]


def alarms() -> None:
    rows = []
    cases = {"pressure, shifted": pressure()} | {name: generated(*rest) for name, *rest in NOISES}
    for name, draws in cases.items():
        if os.environ.get("ROW", "") not in name:
            continue
        found = []
        for k, (model, series, field, remove) in enumerate(draws):
            maps = field.scieof.regress(series, remove=remove)
            row = [model.attribute(series).p_value <= LEVEL, maps.p_value <= LEVEL]
            row += [maps.significant.any(), np.nan, np.nan]
            if k % 2:
                maps = model.regression_maps(field).stack(cell=field.dims[1:])
                row[3:] = maps.p_value <= LEVEL, maps.significant.any("cell")
            found.append([float(np.mean(each)) for each in row])
        rows.append([name, *(f"{100 * rate:.1f}" for rate in np.nanmean(found, axis=0))])
    header = ["attribute", "regress", "its maps stippled", "regression_maps", "its maps stippled"]
    print(markdown("False alarms in percent", ["field", *header], rows))


def power() -> None:
    """Sites that correlate with the series, beside a test that knows the slope's true law."""
    rows = []
    for name, step, *shape in NOISES:
        rng, found = np.random.default_rng(1), []
        for _ in range(20):
            field = noise(rng, step, *shape, SITES + 1)
            series, field = field[:, 0], field[:, 1:]
            null = field.scieof.regress(series, remove=REMOVE[step]).slope
            for r in (0.2, 0.4):
                tied = field + r / np.sqrt(1 - r**2) * series
                maps = tied.scieof.regress(series, remove=REMOVE[step])
                best = abs(maps.slope) > abs(null).quantile(1 - LEVEL)
                found.append([(maps.p_value <= LEVEL).mean(), best.mean()])
        rates = 100 * np.mean(np.reshape(found, (-1, 2, 2)), axis=0)
        rows.append([name, *(f"{ours:.0f} ({best:.0f})" for ours, best in rates)])
    print(markdown("Sites found, in percent", ["noise", "r = 0.2", "r = 0.4"], rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run(__doc__, {"alarms": alarms, "power": power})
