"""The three baselines as users name them: their settings, and one `fit` for all."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Generic, Literal, TypeVar

import xarray as xr

from scieof_xr._blocks.run import Progress
from scieof_xr._errors import InputError, require_integer
from scieof_xr._fitting.api import Covariates
from scieof_xr._fitting.inputs import Problem
from scieof_xr._fitting.survey import survey
from scieof_xr._types import Array
from scieof_xr.baselines import _eof, _kriging, _mesa
from scieof_xr.baselines._fitted import Fitted, FittedModes
from scieof_xr.baselines._reading import Reader, Rows, load
from scieof_xr.baselines._sample import Sample, require_room

_Result = TypeVar("_Result", bound=Fitted, covariant=True)


class Baseline(ABC, Generic[_Result]):
    """A method's settings. Fitting leaves them as they are."""

    def fit(
        self,
        data: xr.Dataset | xr.DataArray,
        var: str | None = None,
        *,
        covariates: Covariates = None,
        mask: xr.DataArray | None = None,
        time: str | None = None,
        space: Sequence[str] | None = None,
        progress: Progress = "auto",
    ) -> _Result:
        """Fit the method to a field. The arguments are those of `scieof_xr.fit`.

        Parameters
        ----------
        data : Dataset or DataArray
            The used sites and times are read into memory. Scattered NaNs are gaps.
        var : str, optional
            The response. It may be left out where there is one candidate.
        covariates : list, mapping or ``...``, optional
            Each is spatial, temporal or both, according to its dimensions.
        mask : DataArray of bool, optional
            The sites to use.
        time : str, optional
            The time dimension, if it cannot be inferred.
        space : sequence of str, optional
            The spatial coordinates, such as ``("x", "y")``. By default lat/lon wins over x/y.
        progress : bool or "auto"
            "auto" shows a bar while long reading goes on in a terminal or notebook.

        Returns
        -------
        object
            With ``predict``, ``predict_distribution`` and ``coefficients``.

        Raises
        ------
        InputError
            If the input cannot be used or, before it is loaded, if the fit could not be held in
            memory.
        """
        return self._fit(survey(data, var, covariates, mask, (time, space), progress)[1])

    @abstractmethod
    def _fit(self, problem: Problem) -> _Result: ...


def _loaded(problem: Problem, name: str, work: float) -> tuple[Sample, Array]:
    require_room(name, problem.cells.size, problem.steps.size, len(problem.inputs.arrays) - 1, work)
    return load(problem)


@dataclass(frozen=True, kw_only=True)
class StandardEOF(Baseline[FittedModes]):
    """EOFs of the covariate-adjusted data, carried to new sites and times by splines.

    The fitted object also has ``loadings``, ``scores``, ``loadings_at`` and ``scores_at``.

    Parameters
    ----------
    n_modes : int or "auto"
        "auto" validates on left-out sites and times.
    n_splines : int or "auto"
        The number of unpenalised B-splines for the scores. "auto" has one for each step, and
        chooses a roughness penalty for each mode.
    seed : int
        Picks the entries that validate the filling of gaps.

    Examples
    --------
    >>> import scieof_xr as sx
    >>> ds = sx.simulate("D", n=60, T=20)
    >>> train, new = ds.isel(site=slice(50)), ds.isel(site=slice(50, None))
    >>> fitted = sx.baselines.StandardEOF(n_modes=3).fit(train, "Z", covariates=["f"])
    >>> dict(fitted.loadings_at(new).sizes)
    {'mode': 3, 'site': 10}
    """

    __module__ = "scieof_xr.baselines"

    n_modes: int | Literal["auto"] = "auto"
    n_splines: int | Literal["auto"] = "auto"
    seed: int = 0

    def __post_init__(self) -> None:
        for name, value, least in (("n_modes", self.n_modes, 1), ("n_splines", self.n_splines, 4)):
            if not (isinstance(value, str) and value == "auto"):
                require_integer(value, f"{name}, if not 'auto',", least)
        require_integer(self.seed, "seed", 0)

    def _fit(self, problem: Problem) -> FittedModes:
        work = _eof.work(problem.cells.size, problem.steps.size)
        sample, Z = _loaded(problem, _eof.NAME, work)
        modes, splines = (None if k == "auto" else k for k in (self.n_modes, self.n_splines))
        fitted = _eof.fit_eof(sample, Z, n_modes=modes, n_splines=splines, seed=self.seed)
        reader = Reader.of(problem)
        sites = Rows(reader.space.frame, problem.cells, sample.points, sample.R)
        times = Rows(reader.time.frame, problem.steps, sample.times[:, None], sample.H)
        return FittedModes(_eof.NAME, reader, fitted, sites, times)


@dataclass(frozen=True, kw_only=True)
class MESAAir(Baseline[Fitted]):
    """Smooth temporal trends whose coefficients are kriged about a land-use regression.

    Parameters
    ----------
    nugget : float or "auto"
        Each coefficient field's nugget as a share of its variance. "auto" estimates it.
    seed : int
        Picks the subsamples for the likelihood and for validation.

    Examples
    --------
    >>> import scieof_xr as sx
    >>> ds = sx.simulate("D", n=60, T=20)
    >>> train, new = ds.isel(site=slice(50)), ds.isel(site=slice(50, None))
    >>> fitted = sx.baselines.MESAAir().fit(train, "Z", covariates=["f"])
    >>> round(fitted.coefficients.item()), ds.attrs["b"]
    (5, 5.0)
    """

    __module__ = "scieof_xr.baselines"

    nugget: float | Literal["auto"] = 0.05
    seed: int = 0

    def __post_init__(self) -> None:
        nugget: object = self.nugget
        share = isinstance(nugget, Real) and not isinstance(nugget, bool) and 0 < float(nugget) <= 1
        if not (share or (isinstance(nugget, str) and nugget == "auto")):
            raise InputError(f"nugget is {nugget!r}. Give a share in (0, 1], or 'auto'.")
        require_integer(self.seed, "seed", 0)

    def _fit(self, problem: Problem) -> Fitted:
        sample, Z = _loaded(problem, _mesa.NAME, _mesa.work(problem.steps.size))
        nugget = None if self.nugget == "auto" else self.nugget
        fitted = _mesa.fit_mesa(sample, Z, nugget=nugget, seed=self.seed)
        return Fitted(_mesa.NAME, Reader.of(problem), fitted)


@dataclass(frozen=True, kw_only=True)
class UniversalKriging(Baseline[Fitted]):
    """Local kriging in space and time, with a product-sum covariance and a linear drift.

    Parameters
    ----------
    neighbours : int
        The most observations that one prediction uses.
    seed : int
        Picks the subsamples for the likelihood and for validation.

    Examples
    --------
    >>> import scieof_xr as sx
    >>> ds = sx.simulate("D", n=60, T=20)
    >>> train, new = ds.isel(site=slice(50)), ds.isel(site=slice(50, None))
    >>> fitted = sx.baselines.UniversalKriging().fit(train, "Z", covariates=["f"])
    >>> predicted = fitted.predict_distribution(new)
    >>> list(predicted), predicted["mean"].shape
    (['mean', 'std'], (10, 20))
    """

    __module__ = "scieof_xr.baselines"

    neighbours: int = 40
    seed: int = 0

    def __post_init__(self) -> None:
        require_integer(self.neighbours, "neighbours", 1)
        require_integer(self.seed, "seed", 0)

    def _fit(self, problem: Problem) -> Fitted:
        work = _kriging.work(problem.cells.size * problem.steps.size, self.neighbours)
        sample, Z = _loaded(problem, _kriging.NAME, work)
        fitted = _kriging.fit_kriging(sample, Z, neighbours=self.neighbours, seed=self.seed)
        return Fitted(_kriging.NAME, Reader.of(problem), fitted)
