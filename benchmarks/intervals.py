"""Whether Model.uncertainty covers the truth, what b and the lapse rate are, and what it costs."""

import warnings
from functools import partial

import numpy as np
import xarray as xr
from common import DATA, run, timed
from reporting import markdown
from scipy.stats import norm
from unrelated import persistent

import scieof_xr as sx

PLANTED, Z = 0.5, norm.ppf(0.975)
SHIFTS, RECORDS = 40, 60


def month() -> xr.Dataset:
    """The European month, with the paper's covariates."""
    raw = xr.load_dataset(DATA / "merra2" / "europe_198001_3h.nc")
    return sx.merra2.prepare(raw, indices={"AO": raw.AO, "NAO": raw.NAO})


def planted_fields(source: xr.DataArray, response: xr.DataArray, **options: object) -> list[str]:
    """Fit the response plus a multiple of the source, which is rolled in time to be unrelated."""
    rng, steps, found = np.random.default_rng(0), source.sizes["time"], []
    for shift in np.linspace(0.1 * steps, 0.9 * steps, SHIFTS).astype(int):
        ds = xr.Dataset({"z": response, "f": source.roll(time=shift)})
        ds = ds.isel(site=np.sort(rng.choice(ds.sizes["site"], 300, replace=False)))
        ds["z"] = ds.z + PLANTED * ds.f
        model = ds.scieof.fit("z", covariates=["f"], **options)
        ends = model.uncertainty(ds)
        b = (model.coefficients, ends.coefficients_low, ends.coefficients_high)
        found.append([each.item() - PLANTED for each in b])
    error, low, high = np.array(found).T
    width = np.mean(high - low) / (2 * Z * np.sqrt(np.mean(error**2)))
    return [f"{np.mean(low * high < 0):.0%}", f"{width:.2f}"]


def as_sites(field: xr.DataArray) -> xr.DataArray:
    return field.stack(site=("lat", "lon")).reset_index("site").dropna("site")


def coefficients() -> None:
    ds = month()
    T2M, wind = as_sites(ds.T2M), as_sites(ds.WIND.where(ds.T2M.notnull()))
    sst = as_sites(xr.load_dataset(DATA / "grids" / "ersst_v3b_4deg_1960_2016.nc").sst)
    cases = {
        "Europe, wind, 10 modes": partial(planted_fields, wind, T2M, n_modes=10),
        "Europe, wind, 3 modes": partial(planted_fields, wind, T2M, n_modes=3, center="site"),
        "ERSST, itself reversed, 5 modes": partial(
            planted_fields, sst.copy(data=sst[::-1]), sst, n_modes=5, remove=["seasonal", "trend"]
        ),
    }
    rows = ([name, *case()] for name, case in cases.items())
    header = ["response, F, rank", "covered", "width over need"]
    print(markdown("95% intervals for b", header, rows), flush=True)


def generated(variances: list[float], steps: int, rho: float, gaps: float) -> list[str]:
    """Three cosines over 60 sites with persistent scores, in white noise of variance 1."""
    rng, x, times = np.random.default_rng(0), (np.arange(60) + 0.5) / 60, np.arange(steps)
    patterns = np.sqrt(2 * np.c_[variances]) * np.cos(np.pi * np.outer([1, 2, 3], x))
    truth, found = (np.array(variances) + 1 / x.size) / (sum(variances) + 1), []
    for _ in range(RECORDS):
        values = persistent(rng, times, 3, rho) @ patterns + rng.normal(size=(steps, x.size))
        values[rng.random(values.shape) < gaps] = np.nan
        z = xr.DataArray(values, {"time": times}, ("time", "site"))
        model = z.scieof.eof(n_modes=3)
        ends, first = model.uncertainty(z), model.loadings[0].values
        low, high = ends.explained_variance_ratio_low, ends.explained_variance_ratio_high
        error = first * np.sign(first @ patterns[0]) - patterns[0]
        squares = np.mean(ends.loadings_std[0] ** 2), np.mean(error**2)
        found.append([*((low < truth) & (truth < high)), *squares])
    *covered, claimed, true = np.mean(found, axis=0)
    return [", ".join(f"{share:.0%}" for share in covered), f"{np.sqrt(claimed / true):.2f}"]


def variances() -> None:
    apart, close = [4.0, 2.0, 0.5], [2.2, 2.0, 0.5]
    cases = [(apart, 300, 0.0, 0.0), (apart, 300, 0.8, 0.0), (apart, 60, 0.8, 0.0)]
    cases += [(close, 300, 0.8, 0.0), (apart, 300, 0.8, 0.2)]
    rows = ([*map(str, case), *generated(*case)] for case in cases)
    header = ["variances", "steps", "AR(1)", "gaps", "shares covered", "loadings_std over error"]
    print(markdown("95% intervals for the shares of variance", header, rows), flush=True)


def meanings() -> None:
    """The lapse rate, and how b depends on the rank."""
    ds = month()
    lapse = 1000 * ds.scieof.fit("T2M", covariates=["elevation"]).sensitivity("elevation")
    print(f"Lapse rate: {lapse.mean():.2f} K/km, from {lapse.min():.1f} to {lapse.max():.1f}")
    for rank in (3, 10, 30, 64):
        model = ds.scieof.fit("T2M", covariates=["WIND"], n_modes=rank)
        ends = model.uncertainty(ds)
        b = (model.coefficients, ends.coefficients_low, ends.coefficients_high)
        print("{} modes: b = {:.2f}, from {:.2f} to {:.2f}".format(rank, *(v.item() for v in b)))


def cost() -> None:
    ds, ersst = month(), sx.sample_ersst()
    anomalies = {"n_modes": 10, "weights": "area", "remove": ["seasonal", "trend"]}
    cases = {
        "Europe, 11 covariates": (ds, partial(ds.scieof.fit, "T2M", covariates=...)),
        "the same, 10 modes": (ds, partial(ds.scieof.fit, "T2M", covariates=..., n_modes=10)),
        "ERSST, fit": (ersst, partial(ersst.scieof.fit, "sst", covariates=["nino34"], **anomalies)),
        "ERSST, eof": (ersst, partial(ersst.scieof.eof, "sst", **anomalies)),
    }
    rows = []
    for name, (data, fit) in cases.items():
        seconds, model = timed(fit, 3)
        tests = timed(lambda model=model: model.attribution, 3)[0]
        errors = timed(partial(model.uncertainty, data), 3)[0]
        rows.append([name, f"{seconds:.2f}", f"{tests / seconds:.0%}", f"{errors / seconds:.1f}"])
    print(markdown("Cost", ["model", "fit (s)", "attribution", "uncertainty (fits)"], rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run(__doc__, {part.__name__: part for part in (coefficients, variances, meanings, cost)})
