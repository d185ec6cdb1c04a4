"""Complete data give the modes that they gave in the release of model format 2.

`released_fits.npz` was written by that release, with ``np.savez_compressed(path, **every_fit())``,
and is never rewritten.
"""

import itertools
from pathlib import Path

import numpy as np
import pytest

import scieof_xr as sx
from tests.fields import grid, stations

SHARED = {
    "plain": {},
    "weights": {"weights": "area"},
    "remove": {"remove": ["trend", "index"]},
    "standardize": {"standardize": True},
    "members": {"members": "member"},
}
OF_FIT = {
    "covariates": {"covariates": ["height", "f", "g"]},
    "site": {"center": "site"},
    "lognormal": {"distribution": "lognormal"},
    "bases": {"spatial_basis": sx.MRTS(12), "temporal_basis": sx.BSpline(8)},
    "unsmoothed": {"smoothing": None},
    "paper": {"solver": "paper"},
    "auto": {"n_modes": "auto"},
}
OF_EOF = {"fields": {"var": ["z", "p"]}, "ratio": {"n_modes": "ratio"}}
OPTIONS = SHARED | OF_FIT | OF_EOF
CASES = [
    "-".join([function, *pair])
    for function, own in (("eof", OF_EOF), ("fit", OF_FIT))
    for pair in itertools.combinations(SHARED | own, 2)
]


def results(case):
    function, *names = case.split("-")
    ds = grid(5, 6, 30).assign(p=stations(7, 30).z.drop_vars(["x", "y"]))
    if "members" in names:
        noise = np.random.default_rng(1).normal(size=(2, *ds.z.shape))
        ds = ds.assign(z=ds.z.expand_dims(member=2) + noise, p=ds.p.expand_dims(member=2))
    keywords = {"var": "z", "n_modes": 2} | {k: v for n in names for k, v in OPTIONS[n].items()}
    if {"fields", "weights"} <= set(names):
        keywords["weights"] = {"z": "area"}
    model = getattr(sx, function)(ds, **keywords)
    target = ds.assign_coords(lon=ds.lon + 1, time=ds.time + np.timedelta64(1, "D"))
    found = model.predict(target if function == "fit" else ds)
    found = found.z if "fields" in names else found
    loadings = model.loadings.z if "fields" in names else model.loadings
    if {"fields", "standardize"} <= set(names):  # the fields' units once decided these signs
        loadings = abs(loadings)
    parts = [model.explained_variance_ratio, model.coefficients, loadings, found - found.mean()]
    return [np.ravel(part)[:: 1 + part.size // 12] for part in parts]


def every_fit():
    return {f"{case}:{k}": part for case in CASES for k, part in enumerate(results(case))}


@pytest.mark.filterwarnings("ignore::scieof_xr.SCIEOFWarning")
@pytest.mark.parametrize("case", CASES)
def test_a_complete_record_gives_the_released_modes(case):
    with np.load(Path(__file__).with_name("released_fits.npz")) as released:
        for k, part in enumerate(results(case)):
            expected = released[f"{case}:{k}"]
            np.testing.assert_allclose(part, expected, atol=1e-5 * np.abs(expected).max(initial=0))
