"""Forecasts beside damped persistence and XRO, verified after the fitted record, and their cost.

Run: python benchmarks/forecasts.py [part ...]. The part "xro" needs `pip install xro`.
"""

import sys
import tracemalloc
import warnings
from dataclasses import dataclass, field
from functools import cache, partial

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from common import DATA, patterns, run, stations, timed, weather
from reporting import markdown

import scieof_xr as sx

LEADS = [3, 6, 9, 12]
ERSST = {"n_modes": 32, "weights": "area", "remove": ["seasonal", "trend"]}


@dataclass
class Case:
    """A record whose first `steps` are fitted with these options, by `fit` if it has a link."""

    data: xr.DataArray
    steps: int
    lead: int
    options: dict = field(default_factory=dict)

    def learn(self) -> sx.Forecaster:
        record = self.data.isel(time=slice(self.steps))
        linked = {"distribution", "bounds"} & set(self.options)
        model = (sx.fit if linked else sx.eof)(record, **{"n_modes": 16} | self.options)
        return model.forecaster(record, self.lead)

    @property
    def starts(self) -> np.ndarray:
        return np.arange(self.steps - 1, self.data.sizes["time"] - self.lead)

    def later(self, data: xr.DataArray) -> xr.DataArray:
        """The values that the forecasts are of, over init and lead."""
        steps = xr.DataArray(
            self.starts[:, None] + np.arange(1, self.lead + 1), dims=["init", "lead"]
        )
        return data.drop_vars("time").isel(time=steps)

    @cache  # noqa: B019
    def anomalies(self) -> xr.DataArray:
        base = tuple(self.data["time"].values[[0, self.steps - 1]])
        return self.data.astype(float).scieof.anomalies(self.options.get("remove"), base=base)

    def persistence_errors(self) -> xr.DataArray:
        """Those of each site's regression, at each lead, on its own last anomaly."""
        anomalies = self.anomalies().drop_vars("time")
        now, slopes = anomalies.isel(time=slice(self.steps)), []
        for lead in range(1, self.lead + 1):
            then = now.shift(time=-lead)
            slopes.append((now * then).sum("time") / (now**2 + 0 * then).sum("time"))
        last = anomalies.isel(time=xr.DataArray(self.starts, dims="init")).fillna(0)
        slope = xr.concat(slopes, "lead").fillna(0).clip(-1, 1)
        return self.later(self.anomalies()) - slope * last

    def verify(self, forecaster: sx.Forecaster) -> tuple[np.ndarray, np.ndarray, xr.DataArray]:
        """By lead, the error over damped persistence's and the coverage; and the errors."""
        init = self.data["time"].values[self.starts]
        found = forecaster.predict_distribution(self.data, init, [0.05, 0.95])
        truth, rival = self.later(self.data), self.persistence_errors()
        errors = (truth - found["mean"]).where(rival.notnull().variable)
        low, high = found["quantiles"]
        inside = ((low <= truth) & (truth <= high)).where(errors.notnull())
        area = np.cos(np.radians(errors.lat)) if "weights" in self.options else xr.DataArray(1)

        def mean(values: xr.DataArray) -> np.ndarray:
            return values.weighted(area).mean(set(values.dims) - {"lead"}).values

        return np.sqrt(mean(errors**2) / mean(rival**2 + 0 * errors)), mean(inside), errors

    __hash__ = object.__hash__


def figures(values: np.ndarray) -> str:
    return " ".join(f"{value:.2f}" for value in values)


def span(shares: np.ndarray) -> str:
    return f"{np.min(shares):.0%} to {np.max(shares):.0%}"


def nino34(sst: xr.DataArray) -> xr.DataArray:
    return sst.sel(lat=slice(-5, 5), lon=slice(190, 240)).mean(["lat", "lon"])


def ersst_record() -> xr.DataArray:
    return xr.load_dataset(DATA / "grids" / "ersst_v3b_4deg_1960_2016.nc").sst.sortby("lat")


def ersst() -> None:
    """The field and Niño 3.4, on two splits."""
    rows, chosen = [], np.array(LEADS) - 1
    for first, last, end in (("1960", "1999", "2016"), ("1960", "1989", "2004")):
        sst = ersst_record().sel(time=slice(first, end))
        case = Case(sst, sst.sel(time=slice(last)).sizes["time"], 12, ERSST)
        forecaster = case.learn()
        ratio, coverage, errors = case.verify(forecaster)
        truth, missed = nino34(case.later(case.anomalies())), nino34(errors)
        correlation = xr.corr(truth, truth - missed, "init").values
        # The draws' spread depends on the start's month alone, so a year of starts serves all.
        init, lazy = sst.time.values[case.starts[:12]], sst.chunk()
        draws = nino34(forecaster.sample(lazy, init, 300) - forecaster.predict(lazy, init))
        ends = draws.compute().quantile([0.05, 0.95], "draw").transpose(..., "init", "lead")
        low, high = ends.values[:, np.arange(case.starts.size) % 12]
        missed = missed.transpose("init", "lead").values
        plume = ((low <= missed) & (missed <= high)).mean(axis=0)
        split = f"{first} to {last}, then to {end}"
        rows.append(
            [
                split,
                figures(ratio[chosen]),
                figures(correlation[chosen]),
                span(coverage),
                span(plume),
            ]
        )
    header = ["fitted, then verified", "error", "Niño 3.4", "coverage", "coverage of its plume"]
    print(markdown("ERSST at 3, 6, 9 and 12 months", header, rows))


def xro() -> None:
    """Niño 3.4 from ten indices, beside XRO in the setting of its authors' tutorial."""
    from XRO import XRO

    indices, rows = xr.load_dataset(DATA / "indices" / "xro_oras5.nc"), []
    data = indices.drop_vars("month").to_array("index").transpose("time", ...).rename("indices")
    for first, last, end in (
        ("1982", "2011", "2023"),
        ("1979", "2004", "2023"),
        ("1979", "1999", "2012"),
    ):
        fitted, later = slice(first, last), slice(str(int(last) + 1), end)
        record, rival = data.sel(time=fitted), XRO(ncycle=12, ac_order=2)
        model = record.scieof.eof(n_modes=10, standardize=True)
        ours = model.forecaster(record).predict(data, later).sel(index="Nino34", lead=LEADS)
        law = rival.fit_matrix(indices.sel(time=fitted), maskb=["IOD"], maskNT=["T2", "TH"])
        theirs = rival.reforecast(law, indices.sel(time=later), noise_type="zero").Nino34
        truth = indices.Nino34.sel(time=ours.valid_time).values
        each = [ours.values, theirs.sel(lead=LEADS).squeeze().transpose("init", "lead").values]
        errors = [np.sqrt(np.mean((one - truth) ** 2, axis=0)) for one in each]
        split = f"{first} to {last}, then to {end}"
        rows.append([split, *(f"{figures(own)}; mean {own.mean():.3f}" for own in errors)])
    print(markdown("RMSE of Niño 3.4 at 3, 6, 9 and 12 months", ["split", "ours", "XRO"], rows))


def european(name: str) -> Case:
    month = xr.load_dataset(DATA / "merra2" / "europe_198001_3h.nc")
    return Case(month[name].where(month.FRLAND > 0.5), 160, 8, {"n_modes": 32, "remove": "diurnal"})


def network(file: str, name: str, steps: int, lead: int, first: int = 0, **options: object) -> Case:
    ds = stations(file).isel(time=slice(first, None))
    data = ds.set_coords([key for key in ("lat", "lon", "x", "y") if key in ds])[name]
    seen = data.isel(time=slice(steps)).count("time") >= 60
    return Case(data.isel({seen.dims[0]: seen.values}), steps, lead, options)


def gridded(file: str, name: str, steps: int, lead: int, **options: object) -> Case:
    return Case(xr.load_dataset(DATA / "grids" / file)[name], steps, lead, options)


def noise(memory: float, steps: int) -> Case:
    values = np.random.default_rng(0).normal(size=(steps + 200, 10, 20))
    for step in range(1, len(values)):
        values[step] += memory * values[step - 1]
    time = pd.date_range("2000", periods=len(values), freq="MS")
    coords = {"time": time, "lat": np.arange(10.0), "lon": np.arange(20.0)}
    return Case(xr.DataArray(values, coords, name="noise"), steps, 6)


SEASONAL = {"remove": "seasonal"}
FIELDS = {
    "PS": partial(european, "PS"),
    "T2M": partial(european, "T2M"),
    "U10M": partial(european, "U10M"),
    "SWGDN": partial(european, "SWGDN"),
    "Tmax": partial(network, "noaa", "Tmax", 1096, 5, **SEASONAL),
    "Precip": partial(network, "noaa", "Precip", 1096, 5, distribution="nonnegative", **SEASONAL),
    "PM10": partial(network, "germany", "pm10", 250, 5),
    "PM2.5": partial(network, "atlanta", "pm25", 700, 6, distribution="lognormal", n_modes=5),
    "Croatia": partial(network, "croatia", "temperature", 270, 5),
    "Colorado": partial(network, "colorado", "tmax", 480, 6, 600, **SEASONAL),
    "rain": partial(network, "us_divisions", "rain", 840, 6, **SEASONAL),
    "SLP": partial(gridded, "ncep_slp_nh_1948_2025.nc", "slp", 720, 6, weights="area", **SEASONAL),
    "QBO": partial(gridded, "qbo_1953_2024.nc", "u", 600, 12, n_modes=6, **SEASONAL),
    "white": partial(noise, 0.0, 100),
    "red": partial(noise, 0.8, 100),
}


def fields(*names: str) -> None:
    """Every field, or some."""
    rows = []
    for name in names or FIELDS:
        case = FIELDS[name]()
        ratio, coverage, _ = case.verify(case.learn())
        errors = (f"{value:.3f}" for value in (ratio[0], ratio[-1], ratio.max()))
        rows.append([name, f"{case.steps}, {case.lead}", *errors, span(coverage)])
    header = ["field", "steps, leads", "first lead", "last", "worst", "coverage"]
    print(markdown("Error over that of damped persistence", header, rows))


def red_modes(steps: int, seed: int) -> Case:
    """Three red modes under noise, for which damped persistence is almost the best forecast."""
    rng, memory = np.random.default_rng(seed), np.array([0.9, 0.8, 0.6])
    scores = rng.normal(size=(steps + 300, 3))
    scores[0] /= np.sqrt(1 - memory**2)
    for step in range(1, len(scores)):
        scores[step] += memory * scores[step - 1]
    values = np.tensordot(scores, rng.normal(size=(3, 4, 5)), 1)
    time = pd.date_range("2000", periods=len(values), freq="MS")
    coords = {"time": time, "lat": np.arange(4.0), "lon": np.arange(5.0)}
    data = xr.DataArray(values + 0.3 * rng.normal(size=values.shape), coords, name="red")
    return Case(data, steps, steps // 10, {"n_modes": 3})


def short(records: int = 20) -> None:
    """Many short records, in which a blend can pay by chance."""
    rows = []
    for steps in (30, 60):
        cases = (red_modes(steps, seed) for seed in range(records))
        ratio, coverage = np.array([case.verify(case.learn())[:2] for case in cases]).swapaxes(0, 1)
        errors = (f"{ratio.mean():.3f}", f"{np.mean(ratio > 1.01):.0%}", f"{ratio.max():.3f}")
        rows.append([str(steps), *errors, f"{coverage.mean():.0%}", f"{coverage.min():.0%}"])
    header = ["steps", "mean error", "leads above 1.01", "worst", "mean coverage", "lowest"]
    print(markdown(f"{records} records of three red modes", header, rows))


def speed() -> None:
    """Learning beside the fit that it starts from, and on a record ten times as long."""
    sst = ersst_record().sel(time=slice("1999"))
    eof, model = timed(partial(sx.eof, sst, **ERSST), 5)
    fit, learning = (
        timed(partial(sx.fit, sst, **ERSST))[0],
        timed(partial(model.forecaster, sst))[0],
    )
    seconds = []
    for steps in (300, 3000):
        record = generated(steps, 24, 48).compute()
        seconds.append(timed(partial(sx.eof(record, n_modes=16).forecaster, record))[0])
    row = [f"{learning:.1f} s", f"{learning / eof:.0f}", f"{learning / fit:.1f}"]
    header = ["ERSST", "times its eof", "times its fit", "3,000 steps over 300"]
    print(markdown("Time to learn", header, [[*row, f"{seconds[1] / seconds[0]:.1f}"]]))


def generated(steps: int, rows: int, columns: int) -> xr.DataArray:
    """A lazy global record of days, in chunks of 50."""
    lat, lon = np.linspace(-89, 89, rows), np.arange(columns) * 360 / columns
    maps = patterns(lat, lon, 16)
    chunks = ((50,) * (steps // 50), (rows,), (columns,))
    values = da.map_blocks(
        lambda block_id: weather(maps, 50, block_id[0]),
        chunks=chunks,
        meta=np.empty((0, 0, 0), "f4"),
    )
    time = pd.date_range("2000", periods=steps, freq="D")
    return xr.DataArray(values, {"time": time, "lat": lat, "lon": lon}, name="t")


def memory(rows: int = 60, lengths: tuple[int, ...] = (600, 2400)) -> None:
    """The peak while learning three leads from a lazy global record."""
    table = []
    for steps in lengths:
        record = generated(steps, rows, 2 * rows)
        model = sx.eof(record, n_modes=16)
        tracemalloc.start()
        model.forecaster(record, 3)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        table.append([str(steps), f"{record.nbytes / 1e6:.0f} MB", f"{peak / 1e6:.0f} MB"])
    print(markdown(f"Memory, on {rows} x {2 * rows} cells", ["steps", "record", "peak"], table))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sx.SCIEOFWarning)
    parts = {"ersst": ersst, "xro": xro, "short": short, "speed": speed, "memory": memory}
    rows = {name: partial(fields, name) for name in FIELDS}
    run(__doc__, parts | (rows if set(sys.argv) & set(rows) else {"fields": fields}))
