"""Covariate-informed EOF analysis for xarray and dask."""

from scieof_xr._errors import InputError, SCIEOFWarning
from scieof_xr._version import __version__

__all__ = ["InputError", "SCIEOFWarning", "__version__"]
