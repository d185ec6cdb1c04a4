"""One replication of one of the paper's simulations, scored as the paper scores it."""

import warnings
from dataclasses import replace
from functools import lru_cache
from time import perf_counter

import numpy as np
import xarray as xr

from scieof_xr import metrics
from scieof_xr._bases.terms import MRTS, RBF, BSpline
from scieof_xr._core.spectrum import truncated_svd
from scieof_xr._errors import SCIEOFWarning
from scieof_xr._fitting.survey import survey
from scieof_xr._results.model import Model
from scieof_xr._study.holdout import Split, Training, split
from scieof_xr._study.methods import distribution, fit_method
from scieof_xr._study.simulations import simulate
from scieof_xr._types import Array
from scieof_xr.baselines._fitted import Fitted, FittedModes

_HOLDOUT = 0.2
_RANKS = range(2, 9)


@lru_cache(maxsize=1)  # the methods of one replication follow each other
def _drawn(
    name: str, n: int, T: int, seed: int, number: int, ends: bool
) -> tuple[xr.Dataset, Split, xr.DataArray]:
    """The data, its split, and which of the training sites validate the paper's rank."""
    rng = np.random.default_rng([seed, ord(name), n, T, number])
    ds = simulate(name, n, T, int(rng.integers(2**63)))
    covariates = ds.attrs["covariates"].split()
    problem = survey(ds, "Z", covariates, None, (None, None), False)[1]
    held = split(ds, problem, covariates, _HOLDOUT, rng, ends)
    sites = rng.permutation(np.flatnonzero(~held.held_sites))
    return ds, held, ds["site"].isin(sites[: max(1, round(_HOLDOUT * sites.size))])


def _with_polynomials(data: xr.Dataset) -> xr.Dataset:
    return data.assign(x_squared=data["x"] ** 2, y_squared=data["y"] ** 2)


def _fit_paper(
    method: str, splines: int, training: Training, validation: xr.DataArray
) -> Model | Fitted:
    """A variant with the simulations' bases, at the rank from 2 to 8 that validates best."""
    if method == "paper_rbf":  # its polynomial has no cross term, so it goes in as covariates
        covariates = [*training.covariates, "x", "y", "x_squared", "y_squared"]
        training = replace(training, data=_with_polynomials(training.data), covariates=covariates)

    def fitted(mask: xr.DataArray, rank: int) -> Model | Fitted:
        space = RBF(16) if method == "paper_rbf" else MRTS(min(200, int(mask.sum()) - 5))
        bases = {"spatial_basis": space, "temporal_basis": BSpline(splines)}
        return fit_method(method, training, 0, mask=mask, n_modes=rank, **bases)

    def error(rank: int) -> float:
        prediction = fitted(training.mask & ~validation, rank).predict(training.data)
        return metrics.rpmse(training.data["Z"].where(validation), prediction)

    functions = splines + sum(training.data[c].dims == ("time",) for c in training.covariates)
    return fitted(training.mask, min((rank for rank in _RANKS if rank <= functions), key=error))


def _modes(
    method: str, fitted: Model | Fitted, ds: xr.Dataset, mean: xr.DataArray
) -> tuple[Array, Array]:
    """As many loadings and scores as are true: the model's own, or else by SVD of its field."""
    count = ds.sizes["mode"]
    if isinstance(fitted, Model | FittedModes) and method != "scieof_observed":
        return fitted.loadings_at(ds).values[:count].T, fitted.scores_at(ds).values[:count].T
    for b in fitted.coefficients:
        mean = mean - b.item() * ds[b["covariate"].item()]
    U, _, V = truncated_svd(mean.transpose("site", "time").values, count)
    return U, V


def _scores(method: str, fitted: Model | Fitted, ds: xr.Dataset, held: Split) -> dict[str, float]:
    """The paper's scores against the signal Y, and the CRPS of the method's own error bars on Z."""
    target = _with_polynomials(ds.drop_vars(["Z", "Y"]))
    predicted = distribution(method, fitted, held.training, target).transpose("site", "time")
    mean, std = predicted["mean"].values, predicted["std"].values
    test = held.held_sites[:, None] | held.held_times
    Y, Z = (np.where(test, ds[name].values, np.nan) for name in "YZ")
    smooth = mean
    if method == "scieof_observed":  # it returns training entries as they are, without residuals
        smooth = fitted.predict(target).transpose("site", "time").values
    residual_std = metrics.rpmse(ds["Z"].values[~test], smooth[~test])
    loadings, scores = _modes(method, fitted, target, predicted["mean"])
    return {
        "rpmse": metrics.rpmse(Y, mean),
        "crps": metrics.crps(Y, mean, residual_std),
        "grassmann_space": metrics.grassmann(ds["true_loadings"].values.T, loadings),
        "grassmann_time": metrics.grassmann(ds["true_scores"].values.T, scores),
        "crps_own": metrics.crps(Z, mean, std),
    }


def replicate(
    name: str, n: int, T: int, number: int, variant: str, seed: int, ends: bool
) -> dict[str, float]:
    """Draw one simulation, split it, and score one method on it.

    The data and the split depend on everything but the `variant`.

    Parameters
    ----------
    name : {"A", "B", "C", "D"}
        The simulation.
    n, T : int
        The numbers of sites and of times.
    number : int
        Which replication this is.
    variant : str
        The method. The paper's variants end in their number of B-splines, as ``paper_mrts_6`` does.
    seed : int
        The seed of the whole study.
    ends : bool
        Whether the first and last times may be held out too.

    Returns
    -------
    dict
        ``rpmse`` and ``crps`` against the signal Y, ``crps_own`` against Z with the method's own
        error bars, ``grassmann_space``, ``grassmann_time`` and ``seconds``.
    """
    ds, held, validation = _drawn(name, n, T, seed, number, ends)
    start, method = perf_counter(), variant
    with warnings.catch_warnings():
        # Doubts about b and about extrapolation are part of what the tables measure.
        warnings.simplefilter("ignore", SCIEOFWarning)
        if variant.startswith("paper"):
            method, splines = variant.rsplit("_", 1)
            fitted = _fit_paper(method, int(splines), held.training, validation)
        else:
            fitted = fit_method(method, held.training, seed)
        return {**_scores(method, fitted, ds, held), "seconds": perf_counter() - start}
