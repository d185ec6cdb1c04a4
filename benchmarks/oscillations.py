"""Error rates, known periods, end effects and speed of the moving modes (docs/oscillations.md).

TRIALS in the environment sets the number of trials, and METHODS=hilbert,pop picks methods.
"""

import os
import warnings
from functools import partial

import numpy as np
import xarray as xr
import xeofs
from common import DATA, run
from coupled import REAL, SIZES, TRIALS, large_field, modes_of, monthly, race, red
from reporting import markdown
from scipy.ndimage import uniform_filter1d
from scipy.signal import hilbert, lfilter

import scieof_xr as sx

METHODS = os.environ.get("METHODS", "hilbert,extended,pop").split(",")
WINDOW = 24


def moving(model: sx.Model, method: str, **options) -> sx.Oscillations:
    return (
        model.extended(WINDOW, **options)
        if method == "extended"
        else getattr(model, method)(**options)
    )


def smoother(rng, steps):
    """Red noise through a second AR(1) filter, or through a running mean of five months."""
    X = red(rng, steps + 40)
    return (
        lfilter([1], [1, -0.7], X, axis=0) if rng.random() < 0.5 else uniform_filter1d(X, 5, 0)
    )[-steps - 5 : -5]


def with_wave(rng, steps):
    """Red noise, and a wave of 10 to 20 months with as much variance in its two patterns."""
    X, phase = red(rng, steps), 2 * np.pi * np.arange(steps) / rng.uniform(10, 20)
    X[:, :2] += np.sqrt(2) * np.column_stack([np.cos(phase), np.sin(phase)])
    return X


def alarms(years: int) -> None:
    rows = []
    for name, noise in {"Red noise": red, "Smoother noise": smoother, "A wave": with_wave}.items():
        rng, trials = np.random.default_rng(0), TRIALS // 8 if noise is with_wave else TRIALS
        models = (modes_of(noise(rng, 12 * years) * SIZES) for _ in range(trials))
        p = [[moving(model, method).p_value.min() for method in METHODS] for model in models]
        rates = np.mean(np.array(p) <= 0.05, axis=0)
        rows.append([name, str(trials), *(f"{rate:.1%}" for rate in rates)])
    print(markdown(f"Any mode with p <= 0.05, in {years} years", ["", "trials", *METHODS], rows))


def qbo() -> xr.DataArray:
    u = xr.load_dataset(DATA / "grids" / "qbo_1953_2024.nc").u
    return u.sel(pressure=[70, 50, 40, 30, 20, 15, 10], time=slice("1956", None))


def pacific(reach: float = 20) -> xr.DataArray:
    sst = xr.load_dataset(DATA / REAL["sst"]).sst
    return sst.sel(lat=slice(-reach, reach), lon=slice(120, 290))


def periods() -> None:
    u, rows = qbo(), []
    thinned = (
        u[np.random.default_rng(k).permutation(u.time.size) >= u.time.size // 5] for k in range(40)
    )
    models = [own.scieof.eof(n_modes=0.99, remove="seasonal") for own in (u, *thinned)]
    for method in METHODS:
        found = [moving(model, method) for model in models]
        whole, *rest = (own.period.values[0] for own in found)
        fields = (own.reconstruct([1, 2] if method == "extended" else 1) for own in found[1:6])
        fields = [own.reindex(time=u.time) for own in fields]
        down = min(xr.corr(F.sel(pressure=10).shift(time=7), F.sel(pressure=40)) for F in fields)
        inside = np.sum(np.abs(np.array(rest) - 28) <= 1)
        rows.append(
            [
                method,
                f"{whole:.1f}",
                f"{min(rest):.1f} to {max(rest):.1f}",
                f"{inside} of 40",
                f"{down:.2f}",
            ]
        )
    header = ["", "whole", "a fifth removed", "27 to 29", "10 hPa with 40 hPa, 7 months later"]
    print(markdown("The QBO's period in months", header, rows))
    rows = []
    for reach in (10, 20, 30):
        for n_modes in (10, 0.95, 0.99):
            model = pacific(reach).scieof.eof(
                n_modes=n_modes, weights="area", remove=["seasonal", "trend"]
            )
            found = model.pop()
            rows.append(
                [str(reach), str(n_modes), f"{found.period[0]:.1f}", f"{found.damping_time[0]:.1f}"]
            )
    print(markdown("ENSO's POP in months", ["latitude", "n_modes", "period", "damping"], rows))


def ends() -> None:
    """Stretches of a long record, against the transform of the whole, with all modes kept."""
    rng = np.random.default_rng(0)
    wind = xr.load_dataset(DATA / "merra2" / "europe_198001_3h.nc").V10M.values
    fields = {
        "The QBO": (qbo().values, 240),
        "Pacific SST": (pacific().scieof.anomalies(["seasonal", "trend"]).values, 240),
        "The European month's V10M": (wind, 100),
        "Red noise": (red(rng, 2000), 240),
        "A wave in red noise": (with_wave(rng, 2000) * SIZES, 240),
    }
    rows = []
    for name, (values, steps) in fields.items():
        values = values.reshape(len(values), -1).astype(float)
        values = values[:, np.isfinite(values).all(axis=0)]
        values = values[:, :: max(1, values.shape[1] // 20)]
        truth, sites = hilbert(values - values.mean(axis=0), axis=0).imag, values.shape[1]
        outer, squares = np.r_[: steps // 10, -steps // 10 : 0], np.zeros(3)
        for first in np.linspace(steps / 2, len(values) - 1.5 * steps, 8).astype(int):
            field = monthly(values[first : first + steps])
            ours = field.scieof.eof(n_modes=sites).hilbert(sites)
            theirs = xeofs.single.HilbertEOF(n_modes=sites, solver="full").fit(field, "time")
            found = [ours.scores * ours.loadings, theirs.scores() * theirs.components().conj()]
            expected = truth[first : first + steps]
            errors = [F.sum("mode").values.imag - expected for F in found] + [expected]
            # A stretch cannot know the level of its transform.
            squares += [np.sum((E - E.mean(axis=0))[outer] ** 2) for E in errors]
        mine, other = np.sqrt(squares[:2] / squares[2])
        rows.append([name, f"{mine:.2f}", f"{other:.2f}", f"{mine / other:.2f}"])
    print(markdown("Error in the outer tenths", ["", "ours", "xeofs", "ratio"], rows))


def speed() -> None:
    field = large_field(0)
    rivals = {
        "hilbert": partial(xeofs.single.HilbertEOF, 10),
        "extended": partial(xeofs.single.ExtendedEOF, 10, tau=1, embedding=10),
        "pop": partial(xeofs.single.POP, 10),
    }

    def ours(method):
        options = {"window": 10} if method == "extended" else {}
        return getattr(field.scieof.eof(n_modes=0.99), method)(n_modes=10, **options).loadings

    race(METHODS, ours, lambda method: rivals[method]().fit(field, "time").components())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {f"alarms{years}": partial(alarms, years) for years in (20, 10, 5)}
    run(__doc__, parts | {"periods": periods, "ends": ends, "speed": speed})
