import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr import InputError

WRONG = {
    "n_modes": [0, 2.0, True, "2", "Auto", None, [2]],
    "spatial_basis": ["mrts", 10, sx.MRTS, sx.BSpline(5), [sx.MRTS(5)], False],
    "temporal_basis": ["none", sx.MRTS(5), True],
    "smoothing": [True, False, 0, "none", 0.1],
    "center": [True, False, "Site", "time"],
    "weights": [True, "coslat", 1.0, np.ones((5, 6))],
    "mask": ["height", True, np.ones((5, 6), bool)],
    "solver": ["Exact", None, 1],
    "time": [0, ["time"], "Time"],
    "space": [True, (), ("lat", "lat"), ("lat", "long"), {"lat", "lon"}],
    "progress": ["False", "no", 0, None],
    "covariates": [True, False, 3, [np.ones(16)], [...], {"a": 1.0}],
}


@pytest.mark.parametrize("keyword", WRONG)
def test_a_wrong_value_is_refused_by_name(grid, keyword):
    for value in WRONG[keyword]:
        with pytest.raises(InputError, match=keyword):
            grid.scieof.fit("temp", **{keyword: value})


def test_a_misspelled_keyword_is_refused(grid):
    with pytest.raises(TypeError, match="centre"):
        grid.scieof.fit("temp", centre="site")
    with pytest.raises(TypeError, match="nmodes"):
        grid.scieof.eof("temp", nmodes=2)


def test_names_are_checked(grid, fit):
    with pytest.raises(InputError, match="Did you mean 'temp'"):
        fit(grid, "TEMP")
    with pytest.raises(InputError, match=r"covariate 'heigth'.*Did you mean 'height'"):
        fit(grid, covariates=["heigth"])
    with pytest.raises(InputError, match=r"could be any of \['sun', 'temp'\]"):
        sx.fit(grid)
    with pytest.raises(InputError, match="'temp' is the response"):
        fit(grid, covariates=["temp"])
    with pytest.raises(InputError, match="'sun' is given twice"):
        fit(grid, covariates=["sun", grid.sun])
    with pytest.raises(InputError, match="A covariate has no name"):
        fit(grid, covariates=[grid.height.rename(None)])
    with pytest.raises(InputError, match="is itself the response"):
        grid.temp.scieof.eof(3)
    with pytest.raises(InputError, match="data is a ndarray"):
        sx.eof(grid.temp.values)


def test_masks_and_weights_are_checked(grid, fit):
    with pytest.raises(InputError, match="mask holds float64 values"):
        fit(grid, mask=grid.height)
    with pytest.raises(InputError, match="mask changes along 'time'"):
        fit(grid, mask=grid.sun > 0)
    with pytest.raises(InputError, match="Nothing is left of 'temp' after masking"):
        fit(grid, mask=grid.site < 0)
    with pytest.raises(InputError, match="weights has negative"):
        fit(grid, weights=grid.height - 1)
    with pytest.raises(InputError, match="weights is missing at 1 sites"):
        fit(grid, weights=grid.height.where(grid.site > 0))
    with pytest.raises(InputError, match=r"n_modes.*40"):
        sx.eof(grid.temp, n_modes=40)


def test_the_one_candidate_needs_no_name(grid, same):
    expected = sx.eof(grid, "temp", 2)
    same(sx.eof(grid.drop_vars("sun"), n_modes=2).loadings, expected.loadings)
    unnamed = xr.DataArray(grid.temp.values, grid.temp.coords, grid.temp.dims)
    model = unnamed.scieof.eof(n_modes=2)
    same(model.predict(unnamed, unnamed), grid.temp)
    same(model.transform(unnamed), expected.scores)
    same(model.correlation_maps(unnamed), expected.correlation_maps(grid))
    assert model.fill(unnamed).name is None
