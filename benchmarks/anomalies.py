"""From a raw record to anomaly modes: the answers on real data, the speed, and the memory."""

import json
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr
from common import DATA, patterns, run, timed, weather

import scieof_xr as sx

REMOVE = ["seasonal", "trend"]


def ersst() -> xr.DataArray:
    return xr.load_dataset(DATA / "grids" / "ersst_v3b_4deg_1960_2016.nc").sst.squeeze(drop=True)


def enso() -> None:
    ds = sx.sample_ersst()
    model = ds.scieof.eof("sst", weights="area", remove=REMOVE).orient(ds.nino34)
    print(f"mode 1 with Nino 3.4: r = {xr.corr(model.scores[0], ds.nino34).item():.3f}")
    model = ds.scieof.eof("sst", weights="area", remove=[*REMOVE, "nino34"])
    print(
        f"with the index removed: |r| <= {abs(xr.corr(model.scores, ds.nino34, 'time')).max():.0e}"
    )


def pacific() -> None:
    sst = ersst().sortby("lat").sel(lat=slice(-20, 20), lon=slice(120, 280))
    train, test = sst[..., ::2], sst[..., 1::2]
    model = train.scieof.fit(remove="seasonal")
    for label, observed in (("the model alone", None), ("with observed=", train)):
        error = abs(model.predict(test, observed) - test).mean().item()
        print(f"every second longitude, {label}: mean absolute error {error:.3f} K")


def year(number: int, degrees: float) -> xr.DataArray:
    """Twelve generated months with a seasonal cycle, a trend and land, in single precision."""
    lat, lon = np.arange(degrees / 2 - 90, 90, degrees), np.arange(0, 360, degrees)
    maps, months = patterns(lat, lon, 30), np.arange(12)[:, None, None]
    values = weather(maps / 10, 12, number)
    values += 8 * np.sin(np.radians(lat))[:, None] * np.cos(np.pi * months / 6) + number / 100
    values[:, maps[2] > 1] = np.nan
    time = xr.date_range(f"{1700 + number}", periods=12, freq="MS")
    return xr.DataArray(values, {"time": time, "lat": lat, "lon": lon}, name="sst")


def write(folder: Path, years: int, degrees: float) -> None:
    """A file for each decade."""
    for start in range(0, years, 10):
        decade = [year(number, degrees) for number in range(start, min(start + 10, years))]
        xr.concat(decade, "time").to_netcdf(folder / f"{start:04}.nc")


def opened(folder: Path | str) -> xr.DataArray:
    return xr.open_mfdataset(sorted(Path(folder).glob("*.nc"))).sst


def ours(sst: xr.DataArray) -> np.ndarray:
    model = sst.scieof.eof(n_modes=10, weights="area", remove=REMOVE)
    model.loadings.load()
    return model.explained_variance_ratio.values


def theirs(sst: xr.DataArray) -> np.ndarray:
    import xeofs

    anomalies = sst.groupby("time.month") - sst.groupby("time.month").mean()
    line = anomalies.polyfit("time", 1).polyfit_coefficients
    anomalies = anomalies - xr.polyval(anomalies.time, line)
    model = xeofs.single.EOF(n_modes=10, use_coslat=True).fit(anomalies.drop_vars("month"), "time")
    model.components().load()
    return model.explained_variance_ratio().values


def race(label: str, data: Callable[[], xr.DataArray], repeats: int = 3) -> None:
    (fast, a), (slow, b) = timed(lambda: ours(data()), 7), timed(lambda: theirs(data()), repeats)
    print(f"| {label} | {fast:.2f} | {slow:.2f} | {slow / fast:.1f} | {np.abs(a - b).max():.0e} |")


HEADER = "| input | ours (s) | groupby, polyfit, xeofs (s) | ratio | shares differ by |"


def speed(years: int = 40, degrees: float = 1.0) -> None:
    print(HEADER + "\n" + "|---" * 5 + "|")
    sst, real = xr.concat([year(number, degrees) for number in range(years)], "time"), ersst()
    race(f"{years} years at {degrees:g} degrees, in memory", lambda: sst)
    race("ERSST, 57 years at 4 degrees, in memory", lambda: real)


def files(years: int = 40, degrees: float = 1.0) -> None:
    """The same from netCDF files, on which the rival takes minutes."""
    print(HEADER + "\n" + "|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder), years, degrees)
        race(f"{years} years at {degrees:g} degrees, from files", lambda: opened(folder), 1)


def measure(folder: str) -> tuple[float, float, int]:
    """Seconds, peak MiB, and the most reads of any chunk."""
    sst, reads = opened(folder), Counter[int]()

    def counted(values: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
        reads[block_id[0]] += 1
        return values

    sst = sst.copy(data=sst.data.map_blocks(counted, meta=sst.data._meta))
    seconds = timed(lambda: ours(sst))[0]
    # Unlike getrusage, this leaves out what the parent process held.
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return seconds, int(peak) / 2**10, max(reads.values())


def memory(years: int = 40, degrees: float = 1.0) -> None:
    print("| years | seconds | peak MiB | most reads of a chunk |\n" + "|---" * 4 + "|")
    code = "import sys, json, anomalies; print(json.dumps(anomalies.measure(sys.argv[1])))"
    for count in (years, 10 * years):
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), count, degrees)
            output = subprocess.check_output(
                [sys.executable, "-c", code, folder], cwd=Path(__file__).parent
            )
        seconds, peak, reads = json.loads(output)
        print(f"| {count} | {seconds:.1f} | {peak:.0f} | {reads} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run(__doc__, {f.__name__: f for f in (enso, pacific, speed, files, memory)})
