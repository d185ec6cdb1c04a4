"""Speed, as ratios within one run: against xeofs, and in units of one matrix product."""

import warnings

import numpy as np
import xarray as xr
import xeofs
from common import europe, in_turns, land, patterns, run, timed, unit, weather
from scipy.linalg import eigh

import scieof_xr as sx


def field(steps: int, rows: int, columns: int) -> xr.DataArray:
    lat, lon = np.linspace(-90, 90, rows), np.linspace(-180, 180, columns, endpoint=False)
    coords = {"time": xr.date_range("2020", periods=steps, freq="3h"), "lat": lat, "lon": lon}
    return xr.DataArray(weather(patterns(lat, lon, 30), steps, 0), coords, name="T2M")


def exact_singular_values(z: xr.DataArray, count: int) -> np.ndarray:
    X = z.values.reshape(len(z), -1).astype(float)
    X -= X.mean(axis=0)
    return np.sqrt(eigh(X @ X.T, eigvals_only=True)[::-1][:count])


def race(label: str, z: xr.DataArray, count: int, repeats: int) -> None:
    def ours() -> sx.Model:
        model = z.scieof.eof(n_modes=count)
        model.loadings.load()
        return model

    def theirs() -> xeofs.single.EOF:
        model = xeofs.single.EOF(n_modes=count).fit(z, "time")
        model.components().load()
        return model

    (fast, a), (slow, b) = timed(ours, 3), timed(theirs, repeats)
    found = [a.singular_values.values, b.singular_values().values]
    if len(z) < 1000:
        exact = exact_singular_values(z, count)
        errors = " | ".join(f"{np.abs(s / exact - 1).max():.0e}" for s in found)
    else:  # too large for an exact answer; truncation can only lose variance
        best = np.maximum(*found)
        errors = " | ".join(f"{(1 - s / best).max():.0e}" for s in found)
    print(f"| {label} | {fast:.2f} | {slow:.1f} | {slow / fast:.1f} | {errors} |", flush=True)


def eof() -> None:
    print("| input | ours (s) | xeofs (s) | ratio | our error | its error |\n" + "|---" * 6 + "|")
    z = field(240, 361, 576)
    race("361 x 576 x 240, in memory", z, 10, 3)
    race("the same in daily dask chunks", z.chunk(time=8), 10, 1)
    race("4,000,000 cells x 10 steps, 9 modes", field(10, 2000, 2000), 9, 1)
    race("20,000 cells x 20,000 steps", field(20_000, 100, 200), 10, 1)


def largest_design() -> tuple[xr.Dataset, xr.DataArray]:
    """Generated fields with the paper's five R, four H and six F covariates."""
    z, rng = field(240, 361, 576), np.random.default_rng(0)
    maps = patterns(z.lat.values, z.lon.values, 30)
    ds = xr.Dataset({f"f{k}": z.copy(data=weather(maps / 5, 240, k + 1)) for k in range(6)})
    ds["T2M"] = z + sum(0.2 * (f - 280) for f in ds.values())
    ds = ds.assign({f"r{k}": z[0].copy(data=rng.random(z.shape[1:])).variable for k in range(5)})
    return ds.assign({f"h{k}": ("time", rng.random(240)) for k in range(4)}), land(0.1)


def fit_design(bases: str) -> dict[str, object]:
    """One fit of the largest design: its seconds and units, and its results at some cells."""
    ds, mask = largest_design()
    paper = {"spatial_basis": sx.MRTS(2500), "temporal_basis": sx.BSpline(60), "smoothing": None}
    options = {"n_modes": 64, **paper} if bases == "paper's" else {}
    scale = unit()
    seconds, model = timed(lambda: ds.scieof.fit("T2M", covariates=..., mask=mask, **options))
    more, loadings = timed(lambda: model.loadings.values)
    results = {
        "singular values": model.singular_values.values[:, None],
        "b": model.coefficients.values[:, None],
        "loadings": loadings[:, mask.values][:, ::100],
        "scores": model.scores.values,
    }
    lists = {name: values.tolist() for name, values in results.items()}
    return {"seconds": seconds + more, "units": (seconds + more) / scale, "results": lists}


def design(rounds: int = 3) -> None:
    """The largest design, in turns with the first release."""
    for bases in ("paper's", "default"):
        runs = in_turns("speed", "fit_design", bases, rounds=rounds)
        seconds, units = (
            [np.median([one[key] for one in own]) for own in runs] for key in ("seconds", "units")
        )
        print(
            f"{bases} bases: {seconds[1]:.1f} s and {units[1]:.1f} units, which is "
            f"{seconds[1] / seconds[0]:.2f} of the first release's {seconds[0]:.1f} s"
        )
        for name, old in runs[0][0]["results"].items():
            new = runs[1][0]["results"][name]
            a, b = (np.array(rows[: min(len(old), len(new))]) for rows in (old, new))
            worst = np.max(np.abs(a - b).max(axis=1) / np.abs(a).max(axis=1))
            print(f"  {name} ({len(old)}, now {len(new)}): each within {worst:.0e} of its size")


def month() -> None:
    (ds, train), scale = europe(2000, 0), unit()
    seconds, _ = timed(lambda: train.scieof.fit("T2M", covariates=...).predict(ds, train), 3)
    print(f"Europe, 2000 cells, fit and predict: {seconds:.1f} s, {seconds / scale:.1f} units")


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
    run(__doc__, {"eof": eof, "design": design, "month": month, "chunks": chunks})
