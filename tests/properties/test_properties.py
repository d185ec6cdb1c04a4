"""Every method of `methods.py`, in every setup of `setups.py`, has every property here."""

import functools
import tempfile
from pathlib import Path

import cloudpickle
import dask
import numpy as np
import pytest
import xarray as xr
from dask.base import tokenize
from dask.callbacks import Callback

import scieof_xr as sx
from tests.fields import rms
from tests.properties.methods import METHODS
from tests.properties.setups import SETUPS

# Small generated records earn doubts, which other tests check.
pytestmark = pytest.mark.filterwarnings("ignore::scieof_xr.SCIEOFWarning")
CLOSE = 1e-3  # of a result's size; the iterative solvers stop about there


def rows(**wanted):
    """The cases of a property, grouped by setup so that each is fitted once."""
    return pytest.mark.parametrize(
        ("setup", "name"),
        [
            pytest.param(s, name, id=f"{s}:{name}", marks=pytest.mark.xdist_group(str(s)))
            for s in SETUPS
            for name, method in METHODS.items()
            if not {s.function, *s.options} & set(method.lacks)
            and all(getattr(method, key) == value for key, value in wanted.items())
        ],
    )


def shuffled(ds):
    rng = np.random.default_rng(1)
    order = {dim: rng.permutation(size) for dim, size in ds.sizes.items() if dim != "member"}
    return ds.isel(order).transpose(*reversed(list(ds.dims)))


def whole_numbers(ds):
    return ds.assign({k: v.astype("i4") for k, v in ds.items() if k in "zp" and v.notnull().all()})


# Each disguise is a unit, a change to the data, and whether the model goes through a file.
DISGUISES = {
    "plain": (1.0, lambda ds: ds, False),
    "tiny units, in any order": (1e-30, shuffled, False),
    "huge units, in dask, saved": (1e30, lambda ds: ds.chunk(time=40, lat=3), True),
    "integers": (1, whole_numbers, False),
}


@functools.cache
def fitted(setup, disguise="plain"):
    unit, change, saved = DISGUISES[disguise]
    ds = setup.data()
    ds = change(ds.assign(z=ds.z * unit))
    model = setup.fit(ds, unit)
    if saved:
        with tempfile.TemporaryDirectory() as folder:
            model.save(Path(folder) / "model.nc")
            model = sx.load(Path(folder) / "model.nc")
    return model, ds


@functools.cache
def plain(setup, name):
    return METHODS[name].call(*fitted(setup))


def variables(result):
    return dict(result.items()) if isinstance(result, xr.Dataset) else {"z": result}


def assert_same(found, expected, factor=1.0):
    """Equal by label, where `factor` is the unit of all but the second field."""
    found, expected = variables(found), variables(expected)
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        assert value.notnull().any(), key
        own = found[key].compute().reindex_like(value).transpose(*value.dims)
        own = own.values / (1.0 if key.split("_")[0] == "p" else factor)
        np.testing.assert_array_equal(np.isnan(own), value.isnull(), key)
        assert rms(abs(own - value.values)) <= CLOSE * rms(abs(value.values)), key


def factor_of(model, units, unit):
    link = model._state.fields[0].preparation.link
    anomalies = 1.0 if link.kind == "logarithm" else unit ** (1 / link.power)
    return {"field": unit, "anomalies": anomalies, "pure": 1.0}[units]


def refuse(*_, **__):
    raise AssertionError("building a lazy result computed something")


@rows(random=False)
def test_units_and_order_do_not_matter(setup, name):
    model, ds = fitted(setup, "tiny units, in any order")
    method = METHODS[name]
    assert_same(method.call(model, ds), plain(setup, name), factor_of(model, method.units, 1e-30))


@rows()
def test_dask_and_a_file_change_nothing_and_laziness_computes_nothing(setup, name):
    model, ds = fitted(setup, "huge units, in dask, saved")
    method, made = METHODS[name], []
    # Series and maps of covariates are small, and are read at once.
    ds = ds.assign(ds[["height", "index", "other"]].compute())
    with dask.config.set(scheduler=refuse if method.lazy else "synchronous"):
        result = method.call(model, ds)
    assert all((v.chunks is not None) == method.lazy for v in variables(result).values())

    def record(key, value, *_):
        made.append((key, value, tokenize(cloudpickle.dumps(value))))

    # A worker pickles a result for its peers while its own task uses it, so none may change.
    with Callback(posttask=record):
        result = result.compute(scheduler="synchronous")
    assert [key for key, value, was in made if tokenize(cloudpickle.dumps(value)) != was] == []
    assert_same(result, plain(setup, name), factor_of(model, method.units, 1e30))


@rows(mapwise=True)
def test_integers_are_numbers(setup, name):
    assert_same(METHODS[name].call(*fitted(setup, "integers")), plain(setup, name))


@rows(mapwise=True)
def test_a_further_dimension_holds_further_records(setup, name):
    model, ds = fitted(setup)
    runs = ds.assign({key: ds[key].expand_dims(run=[7, 8]) for key in setup.names})
    assert_same(METHODS[name].call(model, runs).sel(run=8, drop=True), plain(setup, name))


@rows(mapwise=True)
def test_one_map_is_a_record_of_one_step(setup, name):
    model, ds = fitted(setup)
    ds, call = model._state.averaged(ds), METHODS[name].call
    expected = call(model, ds.isel(time=[5])).isel(time=0)
    assert_same(call(model, ds.isel(time=5)), expected)
    if not {"season", "remove", "covariates"} & setup.options:
        undated = variables(call(model, ds.isel(time=5, drop=True)))
        for key, value in variables(expected).items():
            assert undated[key].count() == value.count()
