"""The files of `saved_models.py`. Those of format 1 were written by the first release."""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import netCDF4
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.optimize import minimize

import scieof_xr as sx
from scieof_xr._storage import files, records, schema
from scieof_xr._storage.migrations import FORMAT
from scieof_xr._storage.tree import nodes
from tests.fields import rms
from tests.model import saved_models
from tests.model.saved_models import CASES, DERIVED, estimated_results, exact_results, training

FOLDERS = {n: Path(__file__).with_name(f"format_{n}") for n in range(1, FORMAT + 1)}
FILES = [(n, name) for n in FOLDERS for name, case in CASES.items() if case.since <= n]


@pytest.fixture(scope="module", params=FILES, ids=lambda file: f"{file[0]}-{file[1]}")
def saved(request):
    version, name = request.param
    case = CASES[name] if version < 3 else replace(CASES[name], corrected=())
    return case, *saved_models.read(name, FOLDERS[version])


def test_stored_results_come_back_unchanged(saved):
    case, model, ds, before = saved
    train = training(ds)
    assert model.summary().startswith("SCIEOF model of z")
    for name, result in exact_results(case, model, ds).items():
        assert result.dims == before[name].dims, name
        if name not in case.corrected:
            np.testing.assert_allclose(result, before[name], rtol=1e-7, atol=1e-9, err_msg=name)
    for result in saved_models.flattened({"u": model.loadings, "v": model.scores}).values():
        for name in set(result.coords) - {"mode"}:
            if name != "crs_as_coord":
                # By value, since an index of pandas 2 tells dates apart by their resolution.
                assert result[name].dims == train[name].dims, name
                np.testing.assert_array_equal(result[name], train[name], err_msg=name)


def test_the_depth_under_a_zero_follows_from_the_stored_model_and_the_map():
    model, ds, before = saved_models.read("nonnegative", FOLDERS[2])
    train = training(ds)
    anomalies, wet = model.anomalies(train), train.z.values > 0
    np.testing.assert_allclose(anomalies.values[wet], before["anomalies"].values[wet], 1e-7, 1e-9)

    # Tobin's likelihood of the driest map, maximised by a general-purpose search.
    step = int((train.z == 0).sum("site").argmax("time"))
    one, U = train.isel(time=step), model.loadings.values.T
    std, power = model._state.residuals.noise**0.5, model._state.preparation.link.power
    z, dry, wet = one.z.values ** (1 / power), one.z.values == 0, wet[step]
    fixed = model.mean.item() + model.coefficients.item() * one.f.values

    def deviance(scores):
        u = (z - fixed - U @ scores) / std
        return scores @ scores / 2 + u[wet] @ u[wet] / 2 - stats.norm.logcdf(u[dry]).sum()

    search = minimize(deviance, np.zeros(2), method="Nelder-Mead", tol=1e-12)
    mean = (fixed + U @ search.x)[dry]
    depth = stats.truncnorm.mean(-np.inf, -mean / std, mean, std)
    level = (z - anomalies.values[step])[wet].mean()
    np.testing.assert_allclose(anomalies.values[step, dry], depth - level, atol=1e-6)
    np.testing.assert_allclose(model.anomalies(one), anomalies[step], 1e-7, 1e-9)


@pytest.fixture(scope="module")
def estimates(saved):
    case, model, ds, before = saved
    now = estimated_results(case, model, ds)
    for name, result in now.items():
        np.testing.assert_array_equal(result.isnull(), before[name].isnull(), err_msg=name)
    return now, {name: result.copy(data=before[name].values) for name, result in now.items()}


@pytest.mark.parametrize("kind", ["alone", "kriged"])
def test_error_bars_keep_their_skill(saved, estimates, kind):
    mean, std = f"{kind}_mean", f"{kind}_std"
    truth = xr.align(saved[2].z, estimates[0][mean], join="right")[0]
    now, before = (sx.metrics.crps(truth, made[mean], made[std]) for made in estimates)
    # Kriging may improve, so it is held to its skill, on a few dozen values, and not to its digits.
    assert now < 1.25 * before


def test_filling_keeps_its_skill_and_the_data(saved, estimates):
    train = training(saved[2])
    now, before = (made["fill"] for made in estimates)
    xr.testing.assert_equal(now.where(train.seen).variable, train.z.variable)
    assert rms(now - saved[2].z) <= 1.25 * rms(before - saved[2].z)


def test_it_is_saved_again_whole(saved, tmp_path):
    saved[1].save(tmp_path / "once.nc")
    sx.load(tmp_path / "once.nc").save(tmp_path / "twice.nc")
    with (
        netCDF4.Dataset(tmp_path / "once.nc") as once,
        netCDF4.Dataset(tmp_path / "twice.nc") as twice,
    ):
        assert once.scieof_sha256 == twice.scieof_sha256


def test_its_results_can_be_written(saved, tmp_path):
    _, model, ds, _ = saved
    model.to_dataset().to_netcdf(tmp_path / "results.nc")
    results = xr.load_dataset(tmp_path / "results.nc")
    np.testing.assert_array_equal(results.scores.T, model.scores)
    given = {*ds, *["time_bnds"] * ("time_start" in ds.coords)}
    assert {"crs", "x_bnds", "time_bnds"} & set(results) == {"crs", "x_bnds", "time_bnds"} & given


@pytest.mark.parametrize("version", [n for n in FOLDERS if n >= 3])
@pytest.mark.parametrize("name", DERIVED)
def test_what_was_built_on_models_comes_back_unchanged(version, name):
    stored = xr.load_dataset(FOLDERS[version] / "derived_results.nc")
    result = sx.load(FOLDERS[version] / f"{name}.nc")
    found = saved_models.flattened(DERIVED[name][1](result, stored[["z", "p", "index"]]))
    for key, values in found.items():
        np.testing.assert_allclose(values, stored[f"{name}_{key}"], 1e-6, 1e-8, err_msg=key)
    assert result.summary()


def has_content(value):
    return (
        value is not None
        and value is not False
        and not (hasattr(value, "__len__") and not len(value))
    )


def test_the_files_of_the_current_format_use_every_part_of_it():
    """If this fails, add a case that uses the new part to `saved_models.py`, and run that."""
    used, text = set(), ""
    for name in [*CASES, *DERIVED]:
        path = FOLDERS[FORMAT] / f"{name}.nc"
        for node in nodes(records.to_tree(files.load(path))):
            used |= {(node.kind, key) for key, value in node.fields.items() if has_content(value)}
        with netCDF4.Dataset(path) as nc:
            text += nc.scieof_tree
    parts = {(r.kind, name) for r in schema.RECORDS for name in r.stored_names.values()}
    assert not parts - used
    kinds = [
        "complex",
        "dict",
        "numpy",
        "bytes",
        "cftime",
        "period",
        "interval",
        "timestamp",
        "date",
    ]
    assert not [kind for kind in kinds if f'{{"{kind}": ' not in text]


@pytest.mark.parametrize("name", ["eof_gaps", "categories"])
def test_a_model_of_the_first_release_draws(name):
    model = sx.load(FOLDERS[1] / f"{name}.nc")
    assert len(model.plot().axes) > 3
    plt.close("all")
