"""The methods of a comparison, each fitted to the same training data."""

from typing import Any

import xarray as xr

from scieof_xr._bases.terms import MRTS, RBF, Basis, BSpline, Polynomial
from scieof_xr._fitting.api import fit
from scieof_xr._results.model import Model, residual_std
from scieof_xr._study.holdout import Training
from scieof_xr.baselines import MESAAir, StandardEOF, UniversalKriging
from scieof_xr.baselines._fitted import Fitted

METHODS = ("eof", "mesa", "kriging", "paper_rbf", "paper_mrts", "scieof", "scieof_observed")

_BASELINES = {"eof": StandardEOF, "mesa": MESAAir, "kriging": UniversalKriging}
# From so many sites on: MRTS functions and B-splines. The paper states them for up to 2,000 sites,
# for 5,000 to 10,000 and from 20,000; the steps lie at the geometric middle of what it skips.
_PAPER_SIZES = ((14_000, 2500, 60), (3200, 800, 60), (0, 200, 17))


def paper_keywords(
    method: str, all_sites: int, sites: int, times: int, on_sphere: bool
) -> dict[str, Any]:
    """`fit`'s keywords for a variant of the paper, with the sizes of its MERRA-2 study.

    Parameters
    ----------
    method : {"paper_rbf", "paper_mrts"}
        The variant.
    all_sites : int
        The number of sites before the split, which picks the sizes.
    sites, times : int
        The numbers to be fitted, which cap the sizes.
    on_sphere : bool
        Whether the positions are latitudes and longitudes.

    Returns
    -------
    dict
        ``spatial_basis``, ``temporal_basis`` and ``solver``.
    """
    functions, splines = next(sizes for least, *sizes in _PAPER_SIZES if all_sites >= least)
    basis: Basis = MRTS(max(3, min(functions, sites - 5)))
    if method == "paper_rbf":
        side = max(4, round(4 * (all_sites / 100) ** 0.25)) if on_sphere else 4
        basis = RBF(min(side**2, sites // 2))
        if not on_sphere:
            basis = Polynomial(2) + basis
    temporal = BSpline(max(4, min(splines, times // 3)))
    return {"spatial_basis": basis, "temporal_basis": temporal, "solver": "paper"}


def fit_method(method: str, training: Training, seed: int, **keywords: Any) -> Model | Fitted:
    """Fit a method to the training data.

    Parameters
    ----------
    method : str
        One of `METHODS`.
    training : Training
        All that the method may see.
    seed : int
        For a baseline's subsamples.
    **keywords
        For the SCIEOF fits. They override the paper's sizes.

    Returns
    -------
    Model or Fitted
        A Model for the SCIEOF methods, and a Fitted for the baselines.
    """
    if method in _BASELINES:
        baseline = _BASELINES[method](seed=seed)
        fitted: Fitted = baseline.fit(training.data, training.var, **training.keywords)
        return fitted
    if method.startswith("paper"):
        sizes = (training.all_sites, training.sites, training.times)
        keywords = paper_keywords(method, *sizes, training.on_sphere) | keywords
    return fit(training.data, training.var, **(training.keywords | keywords))


def distribution(
    method: str,
    fitted: Model | Fitted,
    training: Training,
    target: xr.Dataset,
    mask: xr.DataArray | None = None,
) -> xr.Dataset:
    """Predict with error bars, in the way that the method prescribes.

    Parameters
    ----------
    method : str
        One of `METHODS`.
    fitted : Model or Fitted
        What `fit_method` gave.
    training : Training
        The data that "scieof_observed" conditions on.
    target : Dataset
        The coordinates and covariates to predict at.
    mask : DataArray of bool, optional
        The target's sites to predict.

    Returns
    -------
    Dataset
        ``mean`` and ``std``.
    """
    if not isinstance(fitted, Model):
        return fitted.predict_distribution(target, mask=mask)
    if method.startswith("paper"):  # its error bar is the training residuals' scatter throughout
        mean = fitted.predict(target, mask=mask)
        std = xr.full_like(mean, residual_std(fitted))
        return xr.Dataset({"mean": mean, "std": std})
    observed = training.data if method == "scieof_observed" else None
    return fitted.predict_distribution(target, observed, mask=mask)
