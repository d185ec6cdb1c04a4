"""How often the p-values call an unrelated covariate significant, and how often a true one."""

import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import xarray as xr
from common import DATA, europe, run
from reporting import markdown
from scipy.stats import t as student
from unrelated import RANGES, SERIES, persistent, series, smooth_map

import scieof_xr as sx

MODES, LEVEL = 6, 0.05
SERIES_DRAWS, MAP_DRAWS, FITS = 200, 120, 40
FIELDS = ("ERSST", "Europe", "Croatia")
Draw = Callable[[np.random.Generator], xr.DataArray]


def field(name: str) -> tuple[xr.DataArray, dict]:
    """A real field, and the options of its analysis."""
    if name == "ERSST":
        sst = xr.load_dataset(DATA / "grids" / "ersst_v3b_4deg_1960_2016.nc").sst
        return sst, {"weights": "area", "remove": ["seasonal", "trend"]}
    if name == "Europe":
        month = xr.load_dataset(DATA / "merra2" / "europe_198001_3h.nc")
        return month.T2M.where(month.FRLAND > 0.5), {"weights": "area"}
    return xr.load_dataset(DATA / "stations" / "croatia_2008.nc").temperature, {}


@cache
def analysis(name: str, uneven: bool = False) -> sx.Model:
    """Its EOFs. An uneven record lacks 40% of its steps at random, and an eighth in one piece."""
    z, options = field(name)
    if uneven:
        steps = z.sizes["time"]
        kept = np.random.default_rng(0).random(steps) < 0.6
        kept[steps // 3 : steps // 3 + steps // 8] = False
        z = z.isel(time=kept)
    return z.scieof.eof(n_modes=MODES, **options)


def kinds(model: sx.Model, maps: bool = True) -> Iterator[tuple[str, xr.DataArray, Draw, int]]:
    """Each kind of covariate: its name, the modes that it meets, its generator and the draws."""
    for kind in SERIES:
        yield kind, model.scores, partial(series, time=model.scores.time, kind=kind), SERIES_DRAWS
    for reach in RANGES if maps else ():
        draw = partial(smooth_map, like=model.loadings, reach=reach)
        yield f"map, range {reach:.0%}", model.loadings, draw, MAP_DRAWS


def t_test(modes: xr.DataArray, covariates: list[xr.DataArray]) -> np.ndarray:
    """Least squares' p-value for the first covariate in each mode."""
    Y = modes.values.reshape(len(modes), -1).T
    used = np.isfinite(Y[:, 0])
    X = np.column_stack([*(x.values.ravel() for x in covariates), np.ones(len(Y))])[used]
    slopes, squares = np.linalg.lstsq(X, Y[used])[:2]
    freedom = len(X) - X.shape[1]
    error = np.sqrt(squares / freedom * np.linalg.inv(X.T @ X)[0, 0])
    return 2 * student.sf(np.abs(slopes[0]) / error, freedom)


def planted(modes: xr.DataArray, noise: xr.DataArray, share: float) -> xr.DataArray:
    """Mode 1 with that share of the variance, and noise with the rest."""
    first = modes.isel(mode=0, drop=True)
    noise = noise.where(first.notnull())
    return (share**0.5 * first / first.std() + (1 - share) ** 0.5 * noise / noise.std()).rename("x")


def rates(model: sx.Model, modes: xr.DataArray, draw: Draw, count: int, beside: bool) -> str:
    """The percentages of false alarms: ours, and the t test's in brackets."""
    rng, found = np.random.default_rng(1), []
    for _ in range(count):
        covariates = [draw(rng), *([planted(modes, draw(rng), 0.7)] if beside else [])]
        found.append([model.attribute(covariates).p_value[:, 0], t_test(modes, covariates)])
    ours, theirs = 100 * np.mean(np.array(found) <= LEVEL, axis=(0, 2))
    return f"{ours:.1f} ({theirs:.0f})"


def table(uneven: bool) -> None:
    rows: dict[str, list[str]] = {}
    for model in (analysis(name, uneven) for name in FIELDS):
        for kind, *case in kinds(model, maps=not uneven):
            rows.setdefault(kind, []).extend(rates(model, *case, each) for each in (False, True))
    header = [f"{name}{how}" for name in FIELDS for how in ("", " + driver")]
    title = f"False alarms in percent, on {'uneven' if uneven else 'even'} steps"
    print(markdown(title, ["covariate", *header], ([k, *v] for k, v in rows.items())), flush=True)


def fitted() -> None:
    """Covariates that are in the fit, where they shape the modes."""
    ds, rng, rows = europe(150, 0)[0][["T2M"]], np.random.default_rng(2), []
    for kind, reach in zip(SERIES[:3], RANGES, strict=True):
        found = []
        for _ in range(FITS):
            covariates = {"map": smooth_map(rng, ds, reach), "series": series(rng, ds.time, kind)}
            model = ds.scieof.fit("T2M", covariates=covariates, n_modes=MODES)
            found.append(model.attribution.p_value <= LEVEL)
        maps, times = (f"{rate:.1%}" for rate in np.mean(found, axis=(0, 1)))
        rows += [[kind, times], [f"map, range {reach:.0%}", maps]]
    print(markdown("Covariates of the fit", ["covariate", "false alarms"], rows), flush=True)


def power() -> None:
    nino = sx.read_index(DATA / "indices" / "nina34.anom.data", onto=field("ERSST")[0].time)
    print(f"Niño 3.4 on ERSST: p = {analysis('ERSST').attribute(nino).p_value.values.ravel()}")
    rows: dict[str, list[str]] = {}
    for model in map(analysis, FIELDS):
        rng = np.random.default_rng(3)
        for kind, modes, draw, _ in kinds(model):
            for share in (0.2, 0.6) if kind in (*SERIES[:2], "map, range 10%") else ():
                drivers = (planted(modes, draw(rng), share) for _ in range(50))
                found = np.mean([model.attribute(x).p_value[0, 0] <= LEVEL for x in drivers])
                rows.setdefault(kind, []).append(f"{found:.0%}")
    header = [f"{name}, {share}" for name in FIELDS for share in ("20%", "60%")]
    print(markdown("Planted drivers found", ["noise", *header], ([k, *v] for k, v in rows.items())))


def regression() -> None:
    rows = []
    for name, uneven in ((name, uneven) for uneven in (False, True) for name in FIELDS):
        model, rng = analysis(name, uneven), np.random.default_rng(4)
        time, z = model.scores.time, field(name)[0]
        slope = model.regression_maps(z.sel(time=time)).slope
        error = abs(slope - model.loadings).max() / abs(model.loadings).max()
        # With gaps, each site is regressed on its own steps, which the modes are not.
        exact = "gaps" if (z.count("time") % z.sizes["time"]).any() else f"{error:.0e}"
        steps = (time - time[0]).values / np.median(np.diff(z.time))
        noise = xr.DataArray(persistent(rng, steps, 4000, 0.9), {"time": time}, ("time", "cell"))
        maps = model.regression_maps(noise)
        alarms, marked = (maps.p_value < LEVEL).mean(), maps.significant.mean()
        rows.append([name + ", uneven" * uneven, exact, f"{alarms:.1%}", f"{marked:.3%}"])
    header = ["modes", "slope less loadings", "noise: p < 0.05", "noise: significant"]
    print(markdown("Regression maps", header, rows))


def regress() -> None:
    """Each real field on unrelated series, without a model."""
    rows: dict[str, list[str]] = {}
    for name in FIELDS:
        z, options = field(name)
        z = z.stack(cell=[dim for dim in z.dims if dim != "time"]).dropna("cell", how="all")
        z, rng = z[:, :: max(z.sizes["cell"] // 100, 1)], np.random.default_rng(5)
        for kind in SERIES:
            drawn = xr.concat([series(rng, z.time, kind) for _ in range(SERIES_DRAWS)], "draw")
            maps = z.scieof.regress(drawn, remove=options.get("remove"))
            alarms, marked = (maps.p_value <= LEVEL).mean(), maps.significant.any("cell").mean()
            rows.setdefault(kind, []).append(f"{100 * alarms:.1f} ({100 * marked:.1f})")
    title = "False alarms of regress in percent (maps with any stippling)"
    print(markdown(title, ["series", *FIELDS], ([k, *v] for k, v in rows.items())))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"even": partial(table, False), "uneven": partial(table, True), "fitted": fitted}
    run(__doc__, parts | {"power": power, "regression": regression, "regress": regress})
