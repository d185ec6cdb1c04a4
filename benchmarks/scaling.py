"""Growth of time and peak memory with the record's length and the number of sites.

Each measurement has a process of its own. Writing a year's prediction takes 14 GiB of space in
the temporary folder.
"""

import multiprocessing
import resource
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from common import land, patterns, run, timed, weather
from scipy.signal import lfilter

import scieof_xr as sx


def record(steps: int, gaps: float = 0.0) -> xr.Dataset:
    """A lazy, hourly, global record in daily chunks."""
    grid = land(0.5)
    maps = da.from_array(patterns(grid.lat.values, grid.lon.values, 12), chunks=-1)

    def day(maps: np.ndarray, hours: np.ndarray) -> np.ndarray:
        values = weather(maps, hours.size, int(hours[0]))
        lost = np.random.default_rng(hours[0]).integers(0, values.size, int(gaps * values.size))
        values.flat[lost] = np.nan
        return values

    hours, meta = da.arange(steps, chunks=24), np.empty(0, "f4")
    values = da.blockwise(day, "tyx", maps, "kyx", hours, "t", concatenate=True, meta=meta)
    coords = {"time": xr.date_range("2020", periods=steps, freq="h"), **grid.coords}
    return xr.Dataset({"T2M": (("time", "lat", "lon"), values)}, coords)


def measure(job: str, steps: int, folder: Path) -> tuple[float, float]:
    """Seconds and peak GiB."""
    warnings.simplefilter("ignore")
    ds, mask, file = record(steps), land(0.5), folder / "model.nc"
    holed, out = record(steps, gaps=0.01), folder / "out.nc"
    jobs = {
        "fit": lambda: ds.scieof.fit(mask=mask).save(file, overwrite=True),
        "predict": lambda: sx.load(file).predict(ds, mask=mask).to_netcdf(out),
        "observed": lambda: sx.load(file).predict(ds, ds, mask=mask).to_netcdf(out),
        "fit with gaps": lambda: holed.scieof.fit(mask=mask).save(file, overwrite=True),
        "fill": lambda: sx.load(file).fill(holed).to_netcdf(out),
        "sample": lambda: sx.load(file).sample(holed, holed, n=2, mask=mask).to_netcdf(out),
    }
    return timed(jobs[job])[0], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def lengths(*jobs: str, counts: tuple[int, ...] = (876, 8760)) -> None:
    print("| steps | job | seconds | peak GiB |\n" + "|---" * 4 + "|")
    for steps in counts:
        with tempfile.TemporaryDirectory() as folder:
            for job in jobs:
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    seconds, peak = pool.submit(measure, job, steps, Path(folder)).result()
                print(f"| {steps} | {job} | {seconds:.1f} | {peak:.2f} |", flush=True)


def sites() -> None:
    ds, order = record(240).load(), np.random.default_rng(0).permutation(361 * 576)
    for count in (25_000, 50_000, 100_000, 200_000):
        mask = land(0.5).copy(data=order.reshape(361, 576) < count)
        seconds = timed(lambda m=mask: ds.scieof.fit(mask=m, spatial_basis=sx.MRTS(500)))[0]
        print(f"{count:,} sites, MRTS(500): {seconds:.1f} s")


def stations(counts: tuple[int, ...] = (1000, 10_000)) -> None:
    """Seconds for 50 stations with a fifth of their values missing."""
    print("| steps | fit | fill | sample |\n" + "|---" * 4 + "|")
    for steps in counts:
        rng = np.random.default_rng(0)
        x, y = rng.uniform(size=(2, 50))
        values = lfilter([1], [1, -0.7], rng.normal(size=(steps, 12)), axis=0)
        values = values @ np.cos(
            rng.normal(size=(12, 2)) @ [3 * x, 3 * y] + rng.uniform(0, 6, (12, 1))
        )
        values += 0.3 * rng.normal(size=values.shape)
        coords = {"time": xr.date_range("1990", periods=steps), "x": ("site", x), "y": ("site", y)}
        z = xr.DataArray(values, coords, ("time", "site"), "z").where(
            rng.random(values.shape) > 0.2
        )
        fitting, model = timed(z.scieof.fit)
        filling, drawing = (
            timed(job)[0] for job in (partial(model.fill, z), partial(model.sample, z, z, 10))
        )
        print(f"| {steps} | {fitting:.1f} | {filling:.1f} | {drawing:.1f} |", flush=True)


if __name__ == "__main__":
    parts = {"fit": lambda: lengths("fit"), "sites": sites, "stations": stations}
    parts["stream"] = lambda: lengths("fit", "predict", "observed")
    parts["gaps"] = lambda: lengths("fit with gaps", "fill", "sample", counts=(240, 2400))
    run(__doc__, parts | {"decades": lambda: lengths("fit", counts=(350_640,))})
