import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from tests.fields import stations


@pytest.fixture(scope="module")
def gappy():
    ds = stations(12, 20)[["z"]]
    ds["z"] = ds.z.where(np.random.default_rng(0).random(ds.z.shape) > 0.1)
    return ds, sx.fit(ds, "z", n_modes=2)


def test_a_fill_goes_back_into_a_dataset_whose_positions_are_variables(gappy):
    ds, model = gappy[0].reset_coords(), gappy[1]
    ds["filled"] = model.fill(ds)
    assert ds.filled.notnull().all()


def test_each_value_of_a_further_dimension_is_filled_by_itself(gappy):
    ds, model = gappy
    runs = xr.concat([ds.z, ds.z + 0.3], "run").assign_coords(run=["a", "b"])
    runs = runs.transpose("time", "run", "site")
    filled = model.fill(runs)
    assert filled.dims == runs.dims
    xr.testing.assert_allclose(filled.sel(run="b", drop=True), model.fill(ds.z + 0.3))
    with pytest.raises(sx.InputError, match="differ along 'run'"):
        model.predict(runs.isel(run=[1, 0]), observed=runs)


def test_a_list_of_one_field_gives_datasets(tmp_path):
    ds = stations(12, 30)
    sx.eof(ds, ["z"], 2).save(tmp_path / "model.nc")
    model, plain = sx.load(tmp_path / "model.nc"), sx.eof(ds, "z", 2)
    xr.testing.assert_allclose(model.loadings["z"], plain.loadings)
    xr.testing.assert_allclose(model.predict(ds)["z"], plain.predict(ds))
    np.testing.assert_allclose(model.explained_variance_ratio, plain.explained_variance_ratio)
    assert "z_loadings_std" in model.uncertainty(ds)
