"""How often the 95% intervals of `trend` cover the true slope, and how wide they are."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from common import DATA, run
from reporting import markdown
from unrelated import persistent

import scieof_xr  # noqa: F401

SITES = 2000
MEMORIES = (0.0, 0.3, 0.6, 0.9)


def cell(values: np.ndarray, step: str = "MS", remove: str | None = None) -> str:
    """The coverage of 0, and the median width over the one that the slopes' true spread needs."""
    time = pd.date_range("1951", periods=len(values), freq=step)
    found = xr.DataArray(values, {"time": time}, ("time", "site")).scieof.trend(remove)
    width = (found.high - found.slope).median() / abs(found.slope).quantile(0.95)
    return f"{100 * ((found.low < 0) & (found.high > 0)).mean():.1f} ({width:.1f})"


def cells(memory: float) -> Iterator[tuple[str, str]]:
    rng = np.random.default_rng(0)
    for steps in (20, 40, 75):
        yield f"{steps} years", cell(persistent(rng, np.arange(steps), SITES, memory), "YS")
    for steps in (120, 480, 2000):
        yield f"{steps} months", cell(persistent(rng, np.arange(steps), SITES, memory))
    t = np.arange(480)[:, None]
    Y, start = persistent(rng, t[:, 0], SITES, memory), rng.integers(320, size=SITES)
    yield "480, 40% missing", cell(np.where(rng.random(Y.shape) < 0.4, np.nan, Y))
    yield "480, a third in one gap", cell(np.where((t >= start) & (t < start + 160), np.nan, Y))
    yield "480, winters 4 times as wide", cell(Y * np.where(t % 12 < 3, 4, 1), remove="seasonal")
    yield "480, a cycle left in", cell(Y + 10 * np.sin(t * np.pi / 6 + rng.uniform(0, 7, SITES)))
    yield "480, plus white noise", cell(Y + rng.normal(size=Y.shape))


def red() -> None:
    columns = [dict(cells(memory)) for memory in MEMORIES]
    rows = ([name, *(column[name] for column in columns)] for name in columns[0])
    print(markdown("Coverage (width)", ["record", *(f"memory {r}" for r in MEMORIES)], rows))


def long_memory() -> None:
    """Noise whose spectrum rises as a power of the period, without a limit."""
    rng, frequency = np.random.default_rng(0), np.maximum(np.fft.rfftfreq(1920), 1 / 1920)[:, None]
    for power in (0.4, 0.8):
        spectrum = np.fft.rfft(rng.normal(size=(1920, SITES)), axis=0) * frequency ** (-power / 2)
        print(f"480 months, spectrum f^-{power}:", cell(np.fft.irfft(spectrum, axis=0)[:480]))


def warming() -> None:
    sst = xr.load_dataset(DATA / "grids" / "ersst_v3b_4deg_1960_2016.nc").sst
    mean = sst.weighted(np.cos(np.radians(sst.lat))).mean(["lat", "lon"])
    for options in ({}, {"remove": "seasonal"}, {"season": "annual"}):
        found, marked = mean.scieof.trend(**options), sst.scieof.trend(**options).significant
        print(
            f"ERSST, {options}: {found.slope:.3f} ({found.low:.3f} to {found.high:.3f}) a decade, "
            f"p = {found.p_value:.1g}; {marked.sum() / sst[0].count():.0%} of the cells significant"
        )


if __name__ == "__main__":
    run(__doc__, {"red": red, "long_memory": long_memory, "warming": warming})
