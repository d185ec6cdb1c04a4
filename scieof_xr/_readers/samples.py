"""Real sample data that need no download."""

from importlib import resources
from pathlib import Path

import xarray as xr

from scieof_xr._errors import InputError


def sample_ersst() -> xr.Dataset:
    """Global monthly sea-surface temperature for 1980 to 2016, with the Niño 3.4 index.

    The temperatures are raw: they still hold the seasonal cycle and the warming trend. The data
    are NOAA's and in the public domain, and they come from a file in this package.

    Returns
    -------
    Dataset
        ``sst`` over ``time``, ``lat`` and ``lon`` (ERSST v3b at every 4 degrees, NaN on land),
        and ``nino34`` over ``time`` (from ERSST v5). Both are in degrees Celsius.

    Examples
    --------
    >>> import scieof_xr as sx
    >>> dict(sx.sample_ersst().sst.sizes)
    {'time': 444, 'lat': 45, 'lon': 90}
    """
    with resources.as_file(resources.files("scieof_xr._readers") / "ersst.nc") as path:
        # Left in place, the packing would round whatever is later saved under these names.
        return xr.load_dataset(path, engine="netcdf4").drop_encoding()


def sample_sst() -> xr.Dataset:
    """Monthly tropical sea-surface temperature with the Darwin Southern Oscillation index.

    Returns
    -------
    Dataset
        ``sst`` (OSTIA, 5 S to 5 N, April 2006 to September 2010, NaN on land) and ``soi``, from
        the Met Office's `iris-sample-data` (Open Government Licence), which the ``samples``
        extra installs.

    Raises
    ------
    InputError
        If that extra is not installed.
    """
    try:
        import iris_sample_data
    except ImportError as error:
        raise InputError(
            "The sample data are not installed. Run: pip install 'scieof-xr[samples]'"
        ) from error
    folder = Path(iris_sample_data.path)
    ostia = xr.load_dataset(folder / "ostia_monthly.nc", decode_timedelta=False)
    sst = ostia["surface_temperature"].reset_coords(drop=True).drop_encoding()
    sst.attrs = {"long_name": "sea-surface temperature", "units": "K"}
    for coord in sst.coords.values():
        coord.attrs.pop("bounds", None)
    # The temperatures are stamped in mid-month, and the index on the first.
    darwin = xr.load_dataset(folder / "SOI_Darwin.nc")["SOI_Darwin"]
    monthly = darwin.sel(
        time=sst["time"].values.astype("datetime64[M]").astype(darwin["time"].dtype)
    )
    soi = ("time", monthly.values, {"long_name": "Southern Oscillation index", "units": "1"})
    return xr.Dataset({"sst": sst, "soi": soi})
