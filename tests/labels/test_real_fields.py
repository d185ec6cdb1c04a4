"""Real files, thinned for speed, with no arguments but the variable and the number of modes."""

import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx

FIELDS = {
    "grids/era5_sa_*": ["t2m", "d2m", "tco3", "tcwv", "u10", "v10"],
    "grids/era5_sf_*": ["ssrd", "strd", "tp"],
    "grids/sic_*": ["siconc"],
    "grids/small_rotPole_*": ["pr"],
    "grids/tas_*": ["tas"],
    "grids/tasmax_*": ["tasmax"],
    "grids/wrf_*": ["T2", "PSFC", "U10", "RAINNC"],
    "stations/colorado_*": ["tmax", "tmin", "ppt"],
    "stations/germany_*": ["pm10"],
    "stations/mesa_*": ["nox", "lax_conc_1500"],
    "stations/noaa_*": ["Tmax", "Tmin", "TDP", "Precip"],
}


def thinned(ds, like):
    picks = {
        dim: slice(None, None, -(-n // (40 if like.ndim == 2 else 12)))
        for dim, n in like.sizes.items()
    }
    return ds.isel(picks | {dim: slice(-24, None) for dim in like.dims if "time" in dim.lower()})


def opened(folder, pattern):
    return xr.open_dataset(next(folder.glob(pattern)))


def assert_fits(ds, name, **keywords):
    """The prediction has the field's labels, and is closer to it than its mean is."""
    field = ds[name].compute()
    predicted = ds.scieof.fit(name, n_modes=2, **keywords).predict(ds).compute()
    assert predicted.dims == field.dims
    xr.align(predicted, field, join="exact")
    assert ((predicted - field) ** 2).mean() < 0.9 * field.var()


@pytest.mark.parametrize(("pattern", "name"), [(p, n) for p in FIELDS for n in FIELDS[p]])
def test_a_field_fits(real_data, pattern, name):
    with opened(real_data, pattern) as ds:
        ds = thinned(ds, ds[name])
        if "station" in ds.dims:
            ds = ds.dropna("station", how="all", subset=[name])
        assert_fits(ds, name)


def test_wrf_levels_are_refused_by_fit_and_are_space_to_eof(real_data):
    with opened(real_data, "grids/wrf_*") as ds:
        with pytest.raises(sx.InputError, match=r"extra dimension 'bottom_top'.*eof"):
            ds.scieof.fit("U")
        assert_fits(ds.isel(bottom_top=0), "U")
        model = ds.scieof.eof("U", 3)
        np.testing.assert_allclose(model.predict(ds), ds.U, atol=1e-3)


@pytest.mark.parametrize(
    ("pattern", "name", "constants", "covariate"),
    [("era5_sa_*", "t2m", "era5_to*", "z"), ("tas_*", "tas", "orog_*", "orog")],
)
def test_constants_from_their_own_file(real_data, pattern, name, constants, covariate):
    with (
        opened(real_data / "grids", pattern) as ds,
        opened(real_data / "grids", constants) as fixed,
    ):
        ds = thinned(ds, ds[name])
        model = ds.scieof.fit(name, covariates=[fixed[covariate]], weights="area", n_modes=2)
        assert model.attribution.side.to_series().to_dict() == {covariate: "space"}


@pytest.mark.filterwarnings("ignore::scieof_xr.SCIEOFWarning")  # of what the samples lack
@pytest.mark.parametrize("files", ["europe", "france", "rockies", "us_east/*inst*", "europe_*.nc"])
def test_merra2_files_reach_a_fit(real_data, files):
    folder = real_data / "merra2"
    if files.endswith(".nc"):  # merged from granules, so it is xarray's to open
        ds = opened(folder, files)
    else:
        ds = sx.merra2.open([folder / files, folder / "MERRA2_101.const*"])
    ds = sx.merra2.prepare(ds)
    assert_fits(thinned(ds, ds.T2M).compute(), "T2M", covariates=...)
