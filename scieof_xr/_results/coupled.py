"""`Coupled`: the modes that two models share, with their labels."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from scieof_xr._errors import warn
from scieof_xr._inference import coupling
from scieof_xr._methods import coupled
from scieof_xr._methods.coupled import CoupledModes
from scieof_xr._results import downscaling, export, labelling, summary
from scieof_xr._results.anomalies import Climate
from scieof_xr._results.components import Components, on_axis
from scieof_xr._results.pairing import Pairing
from scieof_xr._state import Derived, State
from scieof_xr._storage import cf, files
from scieof_xr._types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {
    "mca": "Maximum covariance analysis",
    "cca": "Canonical correlation analysis",
    "rda": "Redundancy analysis",
}
_BY_MODE = ("correlation", "validated_correlation", "squared_covariance_fraction", "p_value")


@dataclass(frozen=True, eq=False, repr=False)
class CoupledField:
    """One side of a `Coupled`, as its ``left`` and ``right`` give it."""

    _components: Components
    _filters: Array
    _samples: Array  # of the model's axis: in the order of the components' rows
    _shown: Array  # the same, in the order in which users see the pairs

    @property
    def loadings(self) -> xr.DataArray:
        """The field's regression on each of its own scores, in its units."""
        return self._components.loadings(self._patterns)

    @property
    def scores(self) -> xr.DataArray:
        """The time series at the paired steps, on this field's own times, with mean square 1."""
        time = self._components.state.time
        places = np.unravel_index(self._shown, time.frame.shape)
        first = [own[np.sort(np.unique(own, return_index=True)[1])] for own in places]
        whole = self._whole_scores
        return whole.isel(dict(zip(whole.dims[1:], first, strict=True)))

    @property
    def explained_variance_ratio(self) -> xr.DataArray:
        """The share of this field's whole variance that each of its own scores explains."""
        own = self._components
        shares = np.sum(self._patterns**2, axis=1) / (own.variance + own.omitted)
        return labelling.by_mode(shares, "explained_variance_ratio", "share of the variance", "1")

    def transform(
        self, data: xr.Dataset | xr.DataArray, climate: Climate = "model"
    ) -> xr.DataArray:
        """The scores of other raw data.

        Parameters
        ----------
        data : Dataset or DataArray
            The raw field at the fitted sites, at any times. It may have gaps.
        climate : "model" or "own"
            As for `Model.transform`.

        Returns
        -------
        DataArray
            Over ``mode`` and the dimensions of `data` that are not spatial.
        """
        record, values = self._components.read(data, climate)
        return self._components.new_scores(values @ self._filters, record)

    @property
    def _series(self) -> Array:
        return np.asarray(self._components.values @ self._filters)

    @property
    def _patterns(self) -> Array:
        return np.asarray(self._series.T @ self._components.values / self._samples.size)

    @property
    def _whole_scores(self) -> xr.DataArray:
        time = self._components.state.time
        return self._components.scores(on_axis(self._series, self._samples, time), time.frame)

    def __repr__(self) -> str:
        shares = ", ".join(f"{share:.1%}" for share in self.explained_variance_ratio.values)
        return f"Coupled modes of {self._components.name}, which explain {shares} of its variance"


@dataclass(frozen=True, eq=False, repr=False)
class Coupled:
    """Pairs of modes of two fields, as `mca`, `cca`, `rda` and `load` return them.

    It never changes. The validation, the p-values and the regression behind `predict` are computed
    when they are first needed.
    """

    __module__ = "scieof_xr"

    _pairing: Pairing
    _fit: CoupledModes

    @property
    def left(self) -> CoupledField:
        """The first model's ``loadings``, ``scores``, variance shares and ``transform``."""
        return self._side(0)

    @property
    def right(self) -> CoupledField:
        """The same for the second model."""
        return self._side(1)

    @property
    def correlation(self) -> xr.DataArray:
        """The correlation of each pair of scores, as fitted. Chance alone can make it high."""
        values = np.mean(self.left._series * self.right._series, axis=0)
        return labelling.by_mode(values, "correlation", "correlation of the scores", "1")

    @property
    def validated_correlation(self) -> xr.DataArray:
        """The same in five blocks of time, each held out of the fit and of the choice of rank."""
        about = "correlation of the scores in held-out blocks"
        return labelling.by_mode(self._validated.copy(), "validated_correlation", about, "1")

    @property
    def squared_covariance_fraction(self) -> xr.DataArray:
        """Each pair's share of the squared, weighted cross-covariance that the models keep.

        For MCA it is the squared singular value over the sum of them all. For the others it is by
        how much the sum of squares falls when the pair's part is taken out, so the shares overlap.
        """
        X, Y = self._pairing.values
        cross, (P, Q) = X.T @ Y / len(X), self._fit.filters
        # Each field's covariance with the other's scores gives the pair's rank-one part.
        left, right, r = cross @ Q, cross.T @ P, self.correlation.values
        r = np.where(r > 0, r, np.inf)
        part = np.sum(left**2, axis=0) * np.sum(right**2, axis=0) / r**2
        values = (2 * np.sum(left * (cross @ right), axis=0) / r - part) / np.sum(cross**2)
        about = "share of the squared covariance"
        return labelling.by_mode(np.maximum(values, 0), "squared_covariance_fraction", about, "1")

    @property
    def p_value(self) -> xr.DataArray:
        """How often unrelated fields with this persistence and seasonality would give such a mode.

        A later mode is tested given the earlier ones. Where no test holds its level the values are
        NaN, and a warning and the attribute ``comment`` say why.
        """
        if reason := self._pairing.untestable:
            warn(reason)
        return self._labelled_p

    def predict(self, data: xr.Dataset | xr.DataArray, climate: Climate = "model") -> xr.DataArray:
        """The raw right field, ``lag`` steps later, from the raw left one.

        It is a ridge regression among all the models' modes, or those that ``rank`` named, and its
        shrinkage comes from held-out blocks. So unrelated fields give the right model's climate.

        Parameters
        ----------
        data : Dataset or DataArray
            The raw left field at the fitted sites, at any times. It may have gaps. A series that
            the right model removed is looked up here by name. That model's space-time covariates
            count with their climate.
        climate : "model" or "own"
            As for `Model.transform`. It concerns the left field only.

        Returns
        -------
        DataArray
            On the right model's sites, at the times for which it is valid, and lazy if `data` is.
            A Dataset for a model of several fields. For a skewed field it is the expected value.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> sst = sx.sample_ersst().sst
        >>> options = dict(n_modes=0.9, remove="seasonal")
        >>> west, east = sst.sel(lon=slice(40, 110)), sst.sel(lon=slice(150, 280))
        >>> pair = sx.rda(east.scieof.eof(**options), west.scieof.eof(**options), lag=3)
        >>> pair.predict(east.sel(time="2010-01")).time.dt.month.item()
        4
        """
        return downscaling.predict(self._pairing, self._regression, data, climate)

    def summary(self) -> str:
        """The steps and modes that were used, and each pair's statistics.

        Returns
        -------
        str
            The text that is also the repr.
        """
        return summary.as_text(self._title, self._lines())

    def plot(self, **options: Any) -> "Figure":
        """Draw each mode as both fields' maps over both series.

        Parameters
        ----------
        **options
            ``modes``, a label or a list (default: the first three), and ``figsize``,
            ``projection``, ``cmap``, ``levels``, ``vmax``, ``borders`` and ``colorbar`` as for
            ``Model.plot``.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        from scieof_xr._plots.coupled import FieldModes, plot_coupled

        sides, scores = (self.left, self.right), [self.left.scores, self.right.scores]
        if (
            scores[0].ndim != scores[1].ndim
        ):  # a single series goes with each of the other's members
            single = int(scores[1].ndim < scores[0].ndim)
            members = scores[1 - single][scores[1 - single].dims[1]]
            scores[single] = scores[single].expand_dims({members.name: members.values}, axis=1)
        left, right = (
            FieldModes(side.loadings, own, side.explained_variance_ratio)
            for side, own in zip(sides, scores, strict=True)
        )
        return plot_coupled(
            left,
            right,
            correlation=self.correlation,
            p_value=self._labelled_p,
            validated_correlation=self.validated_correlation,
            lag=self._fit.lag,
            **options,
        )

    def to_dataset(self) -> xr.Dataset:
        """All results as one CF Dataset, ready for ``to_netcdf``.

        Returns
        -------
        Dataset
            Each side's results end in ``_left`` or ``_right``. So do the right side's coordinates,
            where the left has others of the same name.
        """
        shared = {n: self._labelled_p if n == "p_value" else getattr(self, n) for n in _BY_MODE}
        halves = []
        for name, side in (("left", self.left), ("right", self.right)):
            own = {f"loadings_{name}": side.loadings, f"scores_{name}": side._whole_scores}
            made = {f"explained_variance_ratio_{name}": side.explained_variance_ratio} | shared
            half = export.as_file(side._components.state, own, made, self._title)
            for dim in set(half[f"scores_{name}"].dims) - {"mode"}:
                half = half.dropna(dim, how="all", subset=[f"scores_{name}"])
            halves.append(half)
        result = cf.merged(halves[0], halves[1].drop_vars(_BY_MODE), "right")
        return result.assign_attrs(lag=np.int32(self._fit.lag))

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write one netCDF file, with both models, as `Model.save` does. `load` reads it.

        Parameters
        ----------
        path : str or path-like
            The file to write, in an existing folder.
        overwrite : bool
            Whether to replace an existing file.
        """
        left, right = (side.state for side in self._pairing.sides)
        parts = {"left": left, "right": right, "fit": self._fit}
        files.save(Derived("Coupled", parts), path, overwrite)

    def _side(self, k: int) -> CoupledField:
        pairing, shown = self._pairing, self._fit.samples[k]
        return CoupledField(pairing.sides[k], self._fit.filters[k], shown[pairing.order], shown)

    @cached_property
    def _validated(self) -> Array:
        X, Y = self._pairing.values
        return coupled.validated_correlation(X, Y, self._pairing.timeline, self._fit.coupling)

    @cached_property
    def _p(self) -> Array:
        pairing, (X, Y) = self._pairing, self._pairing.values
        if pairing.folds is None:
            return np.full(self._fit.coupling.count, np.nan)
        return coupling.p_values(X, Y, self._fit.coupling, pairing.timeline, pairing.folds)

    @property
    def _labelled_p(self) -> xr.DataArray:
        result = labelling.by_mode(self._p.copy(), "p_value", "p-value of the coupling", "1")
        reason = self._pairing.untestable
        return result.assign_attrs(comment=reason) if reason else result

    @cached_property
    def _regression(self) -> Array:
        X, Y = self._pairing.values
        left, right = self._fit.rank if self._fit.coupling.limited else (None, None)
        slopes = coupled.regression(X[:, :left], Y[:, :right], self._pairing.timeline)
        return np.pad(slopes, [(0, X.shape[1] - len(slopes)), (0, Y.shape[1] - slopes.shape[1])])

    @property
    def _title(self) -> str:
        left, right = self._pairing.sides
        return f"{_TITLES[self._fit.coupling.method]} of {left.name} with {right.name}"

    def _lines(self) -> list[tuple[str, str]]:
        fit, pairing = self._fit, self._pairing
        lines = [("Steps", pairing.described())]
        for heading, side, rank, white in zip(
            ("Left", "Right"),
            pairing.sides,
            fit.rank,
            coupled.WHITENED[fit.coupling.method],
            strict=True,
        ):
            text = f"{side.name}: the model keeps {side.kept:.1%} of the variance"
            text += f"; {rank} of its {side.size.size} modes are used"
            chosen = white and len(fit.coupling.ranks) > 1
            lines.append((heading, text + ", as held-out blocks chose" * chosen))
        columns = [self.correlation.values, self._validated, self._p]
        columns += [self.squared_covariance_fraction.values]
        columns += [side.explained_variance_ratio.values for side in (self.left, self.right)]
        for mode, (r, held, p, fraction, left, right) in enumerate(zip(*columns, strict=True), 1):
            text = f"correlation {r:.2f}, held out {held:.2f}" + f", p = {p:.2g}" * bool(p > 0)
            text += f"; {fraction:.1%} of the squared covariance"
            lines.append((f"Mode {mode}", f"{text}, {left:.1%} and {right:.1%} of the variances"))
        lines += [("Note", pairing.untestable)] * bool(pairing.untestable)
        return lines + [("Warning", text) for text in pairing.doubts(fit)]

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return summary.as_html(self._title, self._lines())


def restored(left: State, right: State, fit: CoupledModes) -> Coupled:
    """The result whose `save` wrote these parts."""
    return Coupled(Pairing.of(left, right, fit.lag, fit.samples), fit)
