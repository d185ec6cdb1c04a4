"""`compare`: every method on the same held-out sites and times of the user's data."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from time import perf_counter
from typing import Literal

import numpy as np
import xarray as xr

from scieof_xr import metrics
from scieof_xr._blocks.run import Progress, progress_bar
from scieof_xr._errors import InputError, SCIEOFWarning, require_choice, require_integer, warn
from scieof_xr._fitting.api import Covariates
from scieof_xr._fitting.survey import survey
from scieof_xr._results.labelling import attrs
from scieof_xr._study.holdout import Split, Training, split
from scieof_xr._study.methods import METHODS, distribution, fit_method
from scieof_xr._types import Array


def compare(
    ds: xr.Dataset | xr.DataArray,
    var: str | None = None,
    covariates: Covariates = (),
    methods: Sequence[str] | None = None,
    holdout: float = 0.2,
    seed: int = 0,
    *,
    center: Literal["grand", "site"] | None = "grand",
    mask: xr.DataArray | None = None,
    time: str | None = None,
    space: Sequence[str] | None = None,
    progress: Progress = "auto",
) -> xr.Dataset:
    """Score SCIEOF and its competitors on sites and times that none of them has seen.

    The test set is every observed entry at a held-out site or at a held-out time. Sites that
    share a position are held out together, and the first and last times never are.

    Parameters
    ----------
    ds : Dataset or DataArray
        In memory, in files or in dask. Scattered NaNs are gaps.
    var : str, optional
        The response. It may be left out where there is one candidate.
    covariates : list, mapping or ``...``
        As in `fit`. Every method gets all of them.
    methods : sequence of str, optional
        By default all of the baselines "eof", "mesa" and "kriging"; the paper's variants
        "paper_rbf" and "paper_mrts"; and `fit`'s defaults, as "scieof" by the modes alone and as
        "scieof_observed" with the training data given as ``observed=``.
    holdout : float
        The share to hold out of the sites that have data, and of the times.
    seed : int
        Picks the held-out sites and times, whatever the methods, and the baselines' subsamples.
    center : "grand", "site" or None
        As in `fit`, for the four SCIEOF methods.
    mask : DataArray of bool, optional
        The sites to use, for training and for testing.
    time : str, optional
        The time dimension, if it cannot be inferred.
    space : sequence of str, optional
        The spatial coordinates, such as ``("x", "y")``. By default lat/lon wins over x/y.
    progress : bool or "auto"
        "auto" shows a bar on long work in a terminal or notebook.

    Returns
    -------
    Dataset
        Over ``method``: ``rpmse``, ``crps`` of the method's own Gaussian predictions, and the
        ``seconds`` that fitting and predicting took. Select with ``.sel({"method": name})``,
        because ``method=`` is a keyword of ``sel`` itself.

    Warns
    -----
    SCIEOFWarning
        If a method cannot be run, as for want of memory. Its scores are NaN, and the others stand.
        The methods' own doubts are passed on too, under their names.

    Examples
    --------
    >>> import scieof_xr as sx
    >>> scores = sx.compare(sx.simulate("A", 100, 20), "Z", ["r"], methods=["eof", "scieof"])
    >>> list(scores)
    ['rpmse', 'crps', 'seconds']
    """
    names = _checked_methods(methods)
    _check_settings(holdout, seed, center)
    if isinstance(covariates, Iterator):  # they are read twice
        covariates = list(covariates)
    data, problem = survey(ds, var, covariates, mask, (time, space), progress)
    held = split(data, problem, covariates, holdout, np.random.default_rng(seed))
    training, scores = held.training, np.full((len(names), 3), np.nan)
    doubts: dict[str, dict[str, None]] = defaultdict(dict)
    with progress_bar(progress, "Comparing", len(names)) as bar:
        for row, name in zip(scores, names, strict=True):
            bar.set_postfix_str(name, refresh=progress is True)
            try:
                with _noting(doubts, name):
                    row[:] = _score(name, held, training, seed, center)
            except (InputError, MemoryError) as error:
                cause = str(error) if isinstance(error, InputError) else "It ran out of memory."
                warn(f"{name} could not be run, so its scores are NaN. {cause}")
            bar.update()
    for doubt, doubters in doubts.items():
        warn(f"{', '.join(doubters)}: {doubt}")
    return _labelled(scores, names, held).assign_attrs(holdout=float(holdout), seed=int(seed))


def _checked_methods(methods: object) -> list[str]:
    if methods is None:
        return list(METHODS)
    several = isinstance(methods, Iterable) and not isinstance(methods, str)
    names = list(methods) if several else [methods]  # type: ignore[call-overload]
    for name in names:
        require_choice(name, "A method", METHODS)
    if not 0 < len(set(names)) == len(names):
        raise InputError(f"methods is {names}. Name each method once, or give None for all.")
    return [str(name) for name in names]


def _check_settings(holdout: object, seed: object, center: object) -> None:
    if not isinstance(holdout, Real) or not 0 < float(holdout) < 1:
        raise InputError(f"holdout is {holdout!r}. Give a share between 0 and 1, such as 0.2.")
    require_integer(seed, "seed", 0)
    require_choice(center, "center", ("grand", "site", None))


@contextmanager
def _noting(doubts: dict[str, dict[str, None]], method: str) -> Iterator[None]:
    """File a method's doubts under their text, so that each is told once and says whose it is."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SCIEOFWarning)
        yield
    for item in caught:
        if issubclass(item.category, SCIEOFWarning):
            doubts[str(item.message)][method] = None
        else:
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)


def _score(
    method: str, held: Split, training: Training, seed: int, center: str | None
) -> tuple[float, float, float]:
    """RPMSE, CRPS and seconds. The truth alone decides which entries count."""
    start = perf_counter()
    fitted = fit_method(method, training, seed, center=center)
    seconds, sums, total = perf_counter() - start, np.zeros(2), 0
    for part in held.parts():
        truth = part.truth()
        if count := np.count_nonzero(~np.isnan(truth)):
            start = perf_counter()
            mean, std = part.pick(distribution(method, fitted, training, part.target, part.mask))
            seconds += perf_counter() - start
            means = (metrics.rpmse(truth, mean) ** 2, metrics.crps(truth, mean, std))
            sums, total = sums + count * np.array(means), total + int(count)
    return float(np.sqrt(sums[0] / total)), float(sums[1] / total), seconds


def _labelled(scores: Array, names: list[str], held: Split) -> xr.Dataset:
    """The scores (method, score) as a Dataset, with the sizes of the split as attributes."""
    units = held.problem.inputs.variable.units
    labels = {
        "rpmse": attrs("root predictive mean squared error", units),
        "crps": attrs("continuous ranked probability score", units),
        "seconds": attrs("time to fit and predict", "s"),
    }
    counts = {
        "sites": held.held_sites.size,
        "held_out_sites": int(held.held_sites.sum()),
        "times": held.held_times.size,
        "held_out_times": int(held.held_times.sum()),
    }
    columns = zip(labels.items(), scores.T, strict=True)
    variables = {name: ("method", column, label) for (name, label), column in columns}
    return xr.Dataset(variables, {"method": names}, counts)
