"""Speed, as ratios within one run: to the last release, to xeofs, and to one matrix product."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from common import LAST_RELEASE, europe, in_turns, land, patterns, run, timed, unit, weather
from scipy.linalg import eigh

import scieof_xr as sx


def field(steps: int, rows: int, columns: int) -> xr.DataArray:
    lat, lon = np.linspace(-90, 90, rows), np.linspace(-180, 180, columns, endpoint=False)
    coords = {"time": xr.date_range("2020", periods=steps, freq="3h"), "lat": lat, "lon": lon}
    return xr.DataArray(weather(patterns(lat, lon, 30), steps, 0), coords, name="T2M")


def exact_shares(z: xr.DataArray, count: int) -> np.ndarray:
    X = z.values.reshape(len(z), -1).astype(float)
    X -= X.mean(axis=0)
    squares = eigh(X @ X.T, eigvals_only=True)[::-1]
    return squares[:count] / squares.sum()


def race(label: str, z: xr.DataArray, count: int, repeats: int) -> None:
    """A row of the table. The errors are the largest in a share, relative to that share."""
    import xeofs  # here, since what it imports would hide part of a first fit's cost

    ours = partial(finished, partial(z.scieof.eof, n_modes=count))

    def theirs() -> xeofs.single.EOF:
        model = xeofs.single.EOF(n_modes=count).fit(z, "time")
        model.components().load()
        return model

    (fast, a), (slow, b) = timed(ours, 2 * repeats + 1), timed(theirs, repeats)
    found = [a.explained_variance_ratio.values, b.explained_variance_ratio().values]
    # Where the field is too large for an exact answer, truncation can only lose variance.
    exact = exact_shares(z, count) if len(z) < 1000 else np.maximum(*found)
    errors = " | ".join(f"{np.abs(shares / exact - 1).max():.0e}" for shares in found)
    print(f"| {label} | {fast:.2f} | {slow:.1f} | {slow / fast:.1f} | {errors} |", flush=True)


HEADER = "| input | ours (s) | xeofs (s) | ratio | our error | its error |\n" + "|---" * 6 + "|"


def eof() -> None:
    print(HEADER)
    race("361 x 576 x 240, in memory", field(240, 361, 576), 10, 3)


def shapes() -> None:
    print(HEADER)
    race("361 x 576 x 240, in daily dask chunks", field(240, 361, 576).chunk(time=8), 10, 1)
    race("4,000,000 cells x 10 steps, 9 modes", field(10, 2000, 2000), 9, 1)
    race("20,000 cells x 20,000 steps", field(20_000, 100, 200), 10, 1)


def few_gaps(rows: int = 181, columns: int = 288) -> None:
    """`eof` with one gap and with 1% of gaps, against the complete field."""
    z = field(240, rows, columns)
    one = z.copy()
    one[200, rows // 2, columns // 2] = np.nan
    scattered = z.where(np.random.default_rng(0).random(z.shape) > 0.01)
    base, complete = timed(partial(finished, z.scieof.eof), 9)
    print("| gaps | seconds | times the complete field's | shares differ by |\n" + "|---" * 4 + "|")
    for label, gappy in (("one", one), ("1%", scattered)):
        seconds, model = timed(partial(finished, gappy.scieof.eof), 5)
        error = abs(model.explained_variance_ratio / complete.explained_variance_ratio - 1).max()
        print(f"| {label} | {seconds:.2f} | {seconds / base:.1f} | {error:.3%} |", flush=True)


def largest_design() -> tuple[xr.Dataset, xr.DataArray]:
    """Generated fields with the paper's five R, four H and six F covariates."""
    z, rng = field(240, 361, 576), np.random.default_rng(0)
    maps = patterns(z.lat.values, z.lon.values, 30)
    ds = xr.Dataset({f"f{k}": z.copy(data=weather(maps / 5, 240, k + 1)) for k in range(6)})
    ds["T2M"] = z + sum(0.2 * (f - 280) for f in ds.values())
    ds = ds.assign({f"r{k}": z[0].copy(data=rng.random(z.shape[1:])).variable for k in range(5)})
    return ds.assign({f"h{k}": ("time", rng.random(240)) for k in range(4)}), land(0.1)


def fit_designs() -> dict[str, dict]:
    """A fit of the largest design with each choice of bases: its seconds, units and results."""
    ds, mask = largest_design()
    paper = {"spatial_basis": sx.MRTS(2500), "temporal_basis": sx.BSpline(60), "smoothing": None}
    scale, found = unit(), {}
    for bases, options in (("the paper's bases", {"n_modes": 64, **paper}), ("default bases", {})):
        fit = partial(ds.scieof.fit, "T2M", covariates=..., mask=mask, **options)
        seconds, model = timed(partial(finished, fit))
        results = {
            "singular values": model.singular_values.values[:, None],
            "coefficients": model.coefficients.values[:, None],
            "loadings": model.loadings.values[:, mask.values][:, ::100],
            "scores": model.scores.values,
        }
        lists = {name: values.tolist() for name, values in results.items()}
        found[bases] = {"seconds": seconds, "units": seconds / scale, "results": lists}
    return found


def finished(fit: Callable[[], sx.Model]) -> sx.Model:
    model = fit()
    model.loadings.load()
    return model


def design(rounds: int = 1) -> None:
    """The largest design in turns with the last release, and how far the results differ."""
    before, after = in_turns("speed", "fit_designs", rounds=rounds, against=LAST_RELEASE)
    for bases in after[0]:
        old, new = (np.median([one[bases]["seconds"] for one in runs]) for runs in (before, after))
        units = np.median([one[bases]["units"] for one in after])
        print(
            f"Largest design, {bases}: {new:.1f} s and {units:.1f} units, which is "
            f"{new / old:.2f} of the last release's {old:.1f} s"
        )
        for name, rows in before[0][bases]["results"].items():
            a, b = np.array(rows), np.array(after[0][bases]["results"][name])
            if a.shape != b.shape:
                print(f"  {name}: {len(b)}, where the last release had {len(a)}")
                continue
            worst = np.max(np.abs(a - b).max(axis=1) / np.abs(a).max(axis=1))
            print(f"  {len(a)} {name}: each within {worst:.0e} of its size", flush=True)


def time_everyday_jobs() -> dict[str, float]:
    """The seconds of plain EOFs, default fits and predictions, all on complete data."""
    z, wide, long = field(240, 361, 576), field(10, 1000, 1000), field(3000, 20, 30)
    sst, (whole, month), small = sx.sample_sst(), europe(2000, 0), field(100, 15, 20)
    finished(small.scieof.fit)  # so that no job pays for the imports
    with tempfile.TemporaryDirectory() as folder:
        z.to_netcdf(f"{folder}/z.nc")
        with xr.open_dataarray(f"{folder}/z.nc", chunks={"time": 8}) as stored:
            fields = {
                "361 x 576 x 240, in memory": z,
                "the same in daily dask chunks": z.chunk(time=8),
                "the same from a netCDF file": stored,
                "1,000,000 cells x 10 steps": wide,
                "600 cells x 3,000 steps": long,
                "sample_sst": sst.sst,
            }
            seconds = {
                f"eof, {label}": timed(partial(finished, values.scieof.eof), 5)[0]
                for label, values in fields.items()
            }
    fits = {
        "300 cells x 100 steps": small.scieof.fit,
        "600 cells x 3,000 steps": long.scieof.fit,
        "sample_sst with its index": partial(sst.scieof.fit, "sst", covariates=["soi"]),
        "the European month at 1,600 cells": partial(month.scieof.fit, "T2M", covariates=...),
    }
    seconds |= {f"fit, {key}": timed(partial(finished, fit))[0] for key, fit in fits.items()}
    model = month.scieof.fit("T2M", covariates=...)
    for label, target in (("only", whole.sel(time=month.time)), ("and times", whole)):
        seconds[f"predict, new sites {label}"] = timed(partial(model.predict, target, month), 3)[0]
    return seconds


def everyday(rounds: int = 1) -> None:
    """Everyday jobs in turns with the last release."""
    before, after = in_turns("speed", "time_everyday_jobs", rounds=rounds, against=LAST_RELEASE)
    print("| job | last release (s) | now (s) | ratio |\n" + "|---" * 4 + "|")
    for job in after[0]:
        old, new = (np.median([one[job] for one in runs]) for runs in (before, after))
        print(f"| {job} | {old:.3g} | {new:.3g} | {new / old:.2f} |", flush=True)


def chunks() -> None:
    z, mask = field(240, 361, 576), land(0.5)
    layouts = {"daily": {"time": 8}, "tiles": {"lat": 91, "lon": 144}}
    layouts["tiny"] = {"time": 1, "lat": 91, "lon": 144}
    options = {"mask": mask, "spatial_basis": sx.MRTS(300), "n_modes": 10}
    base = timed(lambda: z.scieof.fit(**options))[0]
    for label, sizes in layouts.items():
        lazy = z.chunk(sizes)
        seconds = timed(lambda lazy=lazy: lazy.scieof.fit(**options))[0]
        print(
            f"{lazy.data.npartitions} chunks, {label}: {seconds / base:.2f} of the time in memory"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run(
        __doc__, {part.__name__: part for part in (eof, shapes, few_gaps, everyday, design, chunks)}
    )
