"""Everything that a model knows. These classes and their fields are the model file's format."""

from dataclasses import dataclass

from scieof_xr._bases.functions import Expansion
from scieof_xr._core.series import Series
from scieof_xr._labels.covariates import Covariate
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Loadings:
    """The spatial side. Arrays have a row for each of the fitted `cells`, except for `masked`.

    `expansion` gives the loadings and, in a last column, the mean at any other site. It is None
    for the identity basis.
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


@dataclass(frozen=True, eq=False)
class Scores:
    """The temporal side. Arrays have a row for each of the fitted `steps`.

    At any other time the scores are `expansion` plus `series @ mix`. The expansion is None for
    the identity basis, and only the automatic basis has a series.
    """

    time: Time
    steps: Array
    covariates: tuple[Covariate, ...]
    H: Array
    values: Array
    expansion: Expansion | None
    series: Series | None
    mix: Array
