"""The lock that xarray holds around calls to netCDF and HDF5, which are not thread-safe."""

import inspect
from contextlib import AbstractContextManager
from typing import Any, cast

from xarray.backends import NetCDF4DataStore


def netcdf_lock() -> AbstractContextManager[Any]:
    """Hold it around direct use of netCDF4: dask's threads may be reading other files.

    It is not re-entrant, so compute nothing lazy while holding it.
    """
    # xarray publishes the lock only as the default of its store. A test checks that it is the one.
    lock = inspect.signature(NetCDF4DataStore).parameters["lock"].default
    return cast(AbstractContextManager[Any], lock)
