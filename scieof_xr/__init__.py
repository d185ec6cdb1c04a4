"""Covariate-informed EOF analysis for xarray and dask. Importing it registers `.scieof`."""

from scieof_xr import _accessor, baselines, merra2, metrics  # noqa: F401
from scieof_xr._bases.terms import MRTS, RBF, BSpline, Harmonics, Identity, Polynomial
from scieof_xr._errors import InputError, SCIEOFWarning
from scieof_xr._fitting.api import eof, fit
from scieof_xr._fitting.coupling import cca, mca, rda
from scieof_xr._readers.indices import read_index
from scieof_xr._readers.samples import sample_ersst, sample_sst
from scieof_xr._readers.stations.api import read_stations
from scieof_xr._results.coupled import Coupled
from scieof_xr._results.forecaster import Forecaster
from scieof_xr._results.loading import load
from scieof_xr._results.model import Model
from scieof_xr._results.oscillations import Oscillations
from scieof_xr._study.compare import compare
from scieof_xr._study.simulations import simulate
from scieof_xr._version import __version__

__all__ = [
    "MRTS",
    "RBF",
    "BSpline",
    "Coupled",
    "Forecaster",
    "Harmonics",
    "Identity",
    "InputError",
    "Model",
    "Oscillations",
    "Polynomial",
    "SCIEOFWarning",
    "__version__",
    "baselines",
    "cca",
    "compare",
    "eof",
    "fit",
    "load",
    "mca",
    "merra2",
    "metrics",
    "rda",
    "read_index",
    "read_stations",
    "sample_ersst",
    "sample_sst",
    "simulate",
]
