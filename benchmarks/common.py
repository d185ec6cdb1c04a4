"""What the benchmarks share: the unit of time, the real files, and generated fields."""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np
import xarray as xr

import scieof_xr as sx

T = TypeVar("T")
DATA = Path(os.environ.get("SCIEOF_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
FIRST_RELEASE = "2e70cb7"
LAST_RELEASE = "81b25ad"


def run(description: str | None, parts: Mapping[str, Callable[[], None]]) -> None:
    """Run the parts that the command line names, or all of them."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="part", help=f"any of {', '.join(parts)}")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {sorted(unknown)}")
    for name in chosen:
        parts[name]()


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The median seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def in_turns(
    module: str, function: str, *arguments: object, rounds: int = 3, against: str = FIRST_RELEASE
) -> list[list]:
    """What a benchmark's function returns under the commit `against`, then under this code.

    They take turns, each in a new process, so that a slow spell of the machine hits both. The
    arguments and the result go through JSON.
    """
    here = Path(__file__).parent
    call = f"{module}.{function}(*json.loads(sys.argv[1]))"
    code = f"import json, sys, {module}; print(json.dumps({call}))"
    archive = subprocess.check_output(["git", "archive", against], cwd=here.parent)
    results: list[list] = [[], []]
    with tempfile.TemporaryDirectory() as old, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(old, filter="data")
        for _ in range(rounds):
            for found, root in zip(results, (old, here.parent), strict=True):
                command = [sys.executable, "-W", "ignore", "-c", code, json.dumps(arguments)]
                environment = os.environ | {"PYTHONPATH": str(root)}
                output = subprocess.check_output(command, cwd=here, env=environment)
                found.append(json.loads(output.splitlines()[-1]))
    return results


def unit() -> float:
    """The seconds that one 4000 x 4000 matrix product takes."""
    A = np.random.default_rng(0).normal(size=(4000, 4000))
    return timed(lambda: A @ A, 3)[0]


def land(threshold: float) -> xr.DataArray:
    """MERRA-2's global land mask."""
    constants = xr.load_dataset(DATA / "merra2" / "MERRA2_101.const_2d_asm_Nx.00000000.nc4")
    return constants.FRLAND.squeeze(drop=True) > threshold


def stations(network: str) -> xr.Dataset:
    """The station file whose name starts so."""
    return xr.load_dataset(next((DATA / "stations").glob(f"{network}*.nc")))


def europe(cells: int, seed: int) -> tuple[xr.Dataset, xr.Dataset]:
    """Some land cells of the European month, and them without a fifth of the cells and times."""
    ds = xr.load_dataset(DATA / "merra2" / "europe_198001_3h.nc")
    ds = sx.merra2.prepare(ds, indices={"AO": ds.AO, "NAO": ds.NAO})
    ds = ds.stack(site=("lat", "lon")).reset_index("site").dropna("site", subset=["T2M"])
    rng, steps = np.random.default_rng(seed), ds.sizes["time"]
    ds = ds.isel(site=np.sort(rng.choice(ds.sizes["site"], cells, replace=False)))
    sites = np.delete(np.arange(cells), rng.choice(cells, cells // 5, replace=False))
    times = np.delete(np.arange(steps), 1 + rng.choice(steps - 2, steps // 5, replace=False))
    ds = ds.assign_coords(site=np.arange(cells))
    return ds, ds.isel(site=sites, time=times)


def patterns(lat: np.ndarray, lon: np.ndarray, count: int) -> np.ndarray:
    """Waves on the sphere, (pattern, lat, lon), that get finer and weaker."""
    rng, k = np.random.default_rng(0), np.arange(1, count + 1)[:, None, None]
    phi, lam = np.radians(lat)[:, None], np.radians(lon)
    waves = np.cos(phi) * np.cos((k + 1) // 2 * lam + rng.uniform(0, 6, k.shape))
    return (10 / k * waves * np.cos(np.sqrt(k) * phi + rng.uniform(0, 6, k.shape))).astype("f4")


def weather(maps: np.ndarray, steps: int, seed: int) -> np.ndarray:
    """The maps with random scores, and noise, in kelvin and single precision."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((steps, len(maps)), "f4") @ maps.reshape(len(maps), -1)
    for row in values:
        row += 279.5 + rng.random(row.size, "f4")
    return values.reshape(steps, *maps.shape[1:])
