"""How often n_modes="significant" is right, and what it keeps of real fields."""

import warnings

import numpy as np
import xarray as xr
from common import DATA, run
from scipy.ndimage import gaussian_filter
from unrelated import persistent

import scieof_xr as sx

RUNS = 20


def count(z: xr.DataArray, **options: object) -> int:
    try:
        return z.scieof.eof(n_modes="significant", **options).scores.sizes["mode"]
    except sx.InputError as error:
        if "No mode" not in str(error):
            raise
        return 0


def trial(sites: int, steps: int, rho: float, kind: str, seed: int) -> list[int]:
    """The counts in noise alone, and with modes of 1, 0.5 and 0.25 times its variance."""
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.exponential(size=steps)) if kind == "uneven" else np.arange(steps)
    noise = persistent(rng, times, sites, rho)
    if kind == "gaps":
        noise[rng.random(noise.shape) < 0.2] = np.nan
    modes = persistent(rng, times, 3, 0.5) * np.sqrt([1, 0.5, 0.25]) @ rng.normal(size=(3, sites))
    fields = (xr.DataArray(z, {"time": times}, ("time", "site")) for z in (noise, noise + modes))
    return [count(z) for z in fields]


def generated() -> None:
    print(
        "| sites x steps | AR(1) | record | none in noise | just the three |\n" + "|---" * 5 + "|"
    )
    cases = [(200, 300, rho, "even") for rho in (0.0, 0.6, 0.9)]
    cases += [(40, 1000, 0.9, "even"), (2000, 200, 0.9, "even")]
    cases += [(200, 300, 0.9, "uneven"), (200, 300, 0.9, "gaps")]
    for sites, steps, rho, kind in cases:
        found = np.array([trial(sites, steps, rho, kind, seed) for seed in range(RUNS)])
        right = " | ".join(f"{hits} of {RUNS}" for hits in (found == [0, 3]).sum(axis=0))
        print(f"| {sites} x {steps} | {rho} | {kind} | {right} |", flush=True)


def smooth() -> None:
    """Noise that is white in time and merely smooth in space."""
    for width in (1, 3, 10):
        noise = np.random.default_rng(0).normal(size=(300, 60, 60))
        z = xr.DataArray(gaussian_filter(noise, (0, width, width)), dims=("time", "y", "x"))
        print(f"Noise smoothed over {width} of 60 cells: {count(z)} modes")


def real() -> None:
    sst = xr.load_dataset(DATA / "grids" / "ersst_v3b_4deg_1960_2016.nc").sst
    for remove in (None, ["seasonal"], ["seasonal", "trend"]):
        print(f"ERSST, remove={remove}: {count(sst, weights='area', remove=remove)}")
    month = xr.load_dataset(DATA / "merra2" / "europe_198001_3h.nc")
    for name in ("T2M", "PS", "U10M"):
        print(f"The European month, {name}: {count(month[name], weights='area')}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run(__doc__, {"generated": generated, "smooth": smooth, "real": real})
