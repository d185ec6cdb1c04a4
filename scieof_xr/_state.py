"""Everything that a model knows. These classes and their fields are the model file's format."""

from dataclasses import dataclass, field, replace

import numpy as np

from scieof_xr._bases.functions import Expansion
from scieof_xr._core.series import Series
from scieof_xr._gp.residuals import Residuals
from scieof_xr._gp.warp import Warp
from scieof_xr._labels.covariates import Covariate, free_columns
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Loadings:
    """The spatial side. Arrays have a row for each of the fitted `cells`, except for `masked`.

    `expansion` gives the loadings and, in a last column, the mean at any other site. It is None
    for the identity basis. A refit needs the `basis_sizes` of its sets of functions, and whether
    the fit was `smoothed`. `omitted` is each mode's mean square that the basis and smoothing left
    out, where that is known. `variance` is that of each site's anomalies, in a standardised model.
    """

    space: Space
    cells: Array
    masked: Array
    weights: Array
    covariates: tuple[Covariate, ...]
    R: Array
    values: Array
    mean: Array
    expansion: Expansion | None
    basis_sizes: tuple[int, ...] = ()
    smoothed: bool = False
    omitted: Array | None = None
    variance: Array | None = None


@dataclass(frozen=True, eq=False)
class Scores:
    """The temporal side. Arrays have a row for each of the fitted `steps`.

    At any other time the scores are `expansion` plus `series @ mix`. The expansion is None for
    the identity basis, and only the automatic basis has a series. `omitted` is as for `Loadings`.
    """

    time: Time
    steps: Array
    covariates: tuple[Covariate, ...]
    H: Array
    values: Array
    expansion: Expansion | None
    series: Series | None
    mix: Array
    omitted: Array | None = None


@dataclass(frozen=True, eq=False)
class Distribution:
    """How a skewed field comes from the Gaussian one, and that field's own name and units."""

    warp: Warp
    response: Covariate
    long_name: str


@dataclass(frozen=True, eq=False)
class Terms:
    """The functions of time that `remove` names, with mean 0 and orthonormal over the fitted steps.

    They are `values` (fitted step, term). At any time they are `expansion`, whose covariates are
    an indicator for each of the calendar `months` and then the columns of the `covariates`.
    `series` holds those columns at the fitted steps. `periods` are those of the harmonic cycles.
    """

    labels: tuple[str, ...]
    months: tuple[int, ...]
    periods: tuple[float, ...]
    covariates: tuple[Covariate, ...]
    series: Array
    values: Array
    expansion: Expansion


@dataclass(frozen=True, eq=False)
class SiteTable:
    """Maps as `values` (fitted site, column), and as an `expansion` where the basis has one."""

    values: Array
    expansion: Expansion | None = None


@dataclass(frozen=True, eq=False)
class Fixed:
    """The mean and what `remove` took out. A table has the mean, then each term's coefficient.

    `net` is for the response less b times each F. `response` is for it alone, and None without F.
    """

    terms: Terms | None
    net: SiteTable
    response: SiteTable | None


@dataclass(frozen=True, eq=False)
class JoinedField:
    """One of several fields. Its cells follow the last one's, and its weights have that factor."""

    response: Covariate
    long_name: str
    dims: tuple[str, ...]
    space: Space
    weight: float
    residuals: Residuals


@dataclass(frozen=True, eq=False)
class State:
    """A whole model.

    `dims` are the response's, in its order. `total` is the weighted sum of squares that the modes
    share. Users see `loadings.values @ rotation`; predictions never involve the rotation. `report`
    holds the headings and lines of the summary that only the fit could know.

    In an ensemble, `scores` has a row for each member and step. With several fields, `loadings` has
    the sites of all the `joined` ones. `_results/parts.py` splits both into plain states. If the
    model is `standardized`, the weights include 1 over each site's variance. `bounds` holds the
    corners of the cells and steps, by the name of their coordinate.
    """

    response: Covariate
    long_name: str
    dims: tuple[str, ...]
    loadings: Loadings
    scores: Scores
    fields: tuple[Covariate, ...]
    b: Array
    center: str | None
    total: float
    residuals: Residuals
    rotation: Array
    rotated: str
    report: tuple[tuple[str, str], ...]
    fixed: Fixed | None = None
    standardized: bool = False
    joined: tuple[JoinedField, ...] = ()
    bounds: dict[str, Array] = field(default_factory=dict)
    distribution: Distribution | None = None

    @property
    def in_field_units(self) -> "State":
        """The state labelled as the data are. With a `distribution`, its own are the modes'."""
        if self.distribution is None:
            return self
        return replace(
            self, response=self.distribution.response, long_name=self.distribution.long_name
        )

    @property
    def field_names(self) -> list[str]:
        """The name of each F_k."""
        return free_columns(self.fields)

    @property
    def score_rotation(self) -> Array:
        """What turns the scores so that their product with the rotated loadings stays."""
        return np.linalg.inv(self.rotation).T

    @property
    def field_scale(self) -> Array:
        """At each fitted site, the factor that puts several fields on one scale; else 1."""
        ends = np.cumsum([field.space.frame.size for field in self.joined])
        weights = np.array([field.weight for field in self.joined] or [1.0])
        return np.asarray(np.sqrt(weights)[np.searchsorted(ends, self.loadings.cells, "right")])

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """Those of R, H and F, and the removed series."""
        removed = self.fixed.terms.covariates if self.fixed and self.fixed.terms else ()
        return (*self.loadings.covariates, *self.scores.covariates, *self.fields, *removed)
