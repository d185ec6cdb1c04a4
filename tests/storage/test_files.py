import os
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr import InputError


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    ds = xr.Dataset(
        {
            "height": ("station", rng.uniform(size=25)),
            "index": ("time", rng.normal(size=20)),
            "sun": (("time", "station"), rng.normal(size=(20, 25))),
        },
        {
            "time": pd.date_range("2001", periods=20, freq="6h"),
            "lat": ("station", rng.uniform(40, 50, 25)),
            "lon": ("station", rng.uniform(0, 10, 25)),
        },
    )
    signal = ds["index"] * np.sin(ds.lat / 3) + np.sin(ds.time.dt.hour / 4) * ds.height
    return ds.assign(temp=signal + ds.sun + 0.1 * rng.normal(size=(20, 25)))


@pytest.fixture(scope="module")
def model(data):
    return sx.eof(data, "temp", 2)


@pytest.fixture
def path(model, tmp_path):
    model.save(tmp_path / "model.nc")
    return tmp_path / "model.nc"


def reloaded(model, folder):
    model.save(folder / "again.nc", overwrite=True)
    return sx.load(folder / "again.nc")


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"spatial_basis": sx.RBF(6) + sx.Polynomial(1), "temporal_basis": sx.BSpline(6)},
        {"spatial_basis": None, "temporal_basis": sx.Harmonics("1D") + sx.Polynomial(1)},
        {"solver": "paper", "spatial_basis": sx.MRTS(6), "center": "site"},
    ],
)
def test_a_loaded_model_predicts_at_new_places_and_times(data, tmp_path, keywords):
    central = np.argsort(np.hypot(data.lat - 45, data.lon - 5).values)[:3]
    train = data.drop_isel(station=central, time=[5, 12])
    model = sx.fit(train, "temp", covariates=..., n_modes=2, **keywords).rotate(2)
    loaded = reloaded(model, tmp_path)
    for observed in (None, train):
        result = loaded.predict_distribution(data, observed)
        assert np.isfinite(result.to_dataarray()).all()
        xr.testing.assert_allclose(result, model.predict_distribution(data, observed), rtol=1e-12)
    for name in ("loadings", "scores", "mean", "coefficients", "attribution", "north_error"):
        xr.testing.assert_allclose(getattr(loaded, name), getattr(model, name), rtol=1e-12)
    assert loaded.summary() == model.summary()


@pytest.mark.parametrize(
    "text", ["", "[K]", "°C 温度 🌍", "a\0b", "None", '{"tuple": []}', "\udcff"]
)
def test_any_text_survives(data, tmp_path, text):
    attrs = {"units": text, "long_name": text, text: text}
    field = data.temp.assign_attrs(attrs).rename(f"a/{text}")
    model = sx.eof(field.assign_coords(lat=data.lat.assign_attrs(attrs)), n_modes=2)
    loaded = reloaded(model, tmp_path)
    xr.testing.assert_identical(loaded.loadings, model.loadings)
    assert loaded.loadings.lat.attrs == attrs
    assert loaded.predict(field).name == field.name


LABELS = {
    "bytes": np.arange(25).astype("S2"),
    "objects": np.array(["a", None, 1.5, np.nan, b"b"] * 5, object),
    "booleans": np.arange(25) > 3,
    "large": np.arange(25, dtype="u8") + 2**63,
    "dates": pd.date_range("2001", periods=25).where(np.arange(25) > 0),
    "zoned": pd.date_range("2001", periods=25, tz="Asia/Tokyo"),
    "durations": pd.to_timedelta(np.arange(25), "h"),
    "intervals": pd.interval_range(0, 25),
    "categories": pd.Categorical(list("abcde") * 5),
    "nullable": pd.array([None, *"abcd"] * 5, "string"),
}


@pytest.mark.parametrize("kind", LABELS)
def test_any_coordinate_survives(data, tmp_path, kind):
    attrs = {"range": np.array([0, 1], "f4"), "flag": np.True_, "nested": {"a": [1, None]}}
    model = sx.eof(data.temp.assign_coords(extra=("station", LABELS[kind], attrs)), n_modes=2)
    loaded, expected = reloaded(model, tmp_path).loadings.extra, model.loadings.extra
    assert loaded.isnull().values.tolist() == expected.isnull().values.tolist()
    assert loaded.to_series().dropna().tolist() == expected.to_series().dropna().tolist()
    np.testing.assert_equal(loaded.attrs, attrs)


def test_the_file_is_flat_netcdf(path, model):
    with xr.open_dataset(path) as ds:
        assert ds.attrs["scieof_format_version"] == 3
        np.testing.assert_array_equal(ds.fields_0_loadings_values.T, model.loadings)
    with netCDF4.Dataset(path) as nc:
        assert not nc.groups


def test_a_file_is_replaced_only_on_request(path, data):
    other, before = sx.eof(data, "temp", 1), path.read_bytes()
    with pytest.raises(InputError, match=r"model\.nc' exists.*overwrite=True"):
        other.save(path)
    with pytest.raises(InputError, match="overwrite is 'no'"):
        other.save(path, overwrite="no")
    assert path.read_bytes() == before
    other.save(str(path), overwrite=True)
    assert sx.load(path).loadings.sizes["mode"] == 1
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failed_write_leaves_what_was_there(path, data, monkeypatch, failure):
    def fail(_):
        raise failure

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(failure):
        sx.eof(data, "temp", 1).save(path, overwrite=True)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_paths(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model.save("modèle [1].nc")
    xr.testing.assert_identical(sx.load(Path("modèle [1].nc")).scores, model.scores)
    for wrong in (tmp_path, "absent/model.nc"):
        with pytest.raises(InputError, match="existing folder"):
            model.save(wrong, overwrite=True)
    with pytest.raises(InputError, match=r"no file .*absent\.nc"):
        sx.load("absent.nc")
    with pytest.raises(InputError, match="path is a NoneType"):
        model.save(None)


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=r"model\.nc' is truncated or damaged"):
        sx.load(path)


def test_a_changed_number(path, model):
    content = bytearray(path.read_bytes())
    content[content.index(model.loadings.values[0, 3].tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged or was edited"):
        sx.load(path)


def test_foreign_files(data, tmp_path):
    data.to_netcdf(tmp_path / "data.nc")
    with pytest.raises(InputError, match="not a scieof-xr model"):
        sx.load(tmp_path / "data.nc")
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match="is not netCDF"):
        sx.load(tmp_path / "table.csv")


@pytest.mark.parametrize(("version", "message"), [(4, r"version 4.*Upgrade"), ("x", "damaged")])
def test_another_format_version(path, version, message):
    with netCDF4.Dataset(path, "a") as nc:
        nc.scieof_format_version = version
    with pytest.raises(InputError, match=message):
        sx.load(path)
