"""What `eof` and SCIEOF give, and what the choice of a rank asks of them."""

from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from scieof_xr._bases.functions import Design, Expansion
from scieof_xr._blocks.prepared import Moments
from scieof_xr._core.rank import Plan, Subsample
from scieof_xr._core.series import Series
from scieof_xr._core.solver import adjusted
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Modes:
    """Z = mean + loadings scores' + sum b_k F_k, before any smoothing.

    `scores` (step, mode) are orthonormal, and `loadings` (site, mode) are orthogonal under the
    weights, with lengths `singular_values`. `shape` counts the independent functions in space and
    in time that they were chosen among.
    """

    loadings: Array
    scores: Array
    singular_values: Array
    b: Array
    moments: Moments
    shape: tuple[int, int]
    warnings: tuple[str, ...]

    @property
    def weights(self) -> Array:
        """The sites' weights."""
        return self.moments.centred.weights

    @property
    def mean(self) -> Array:
        """The mean at each site, for F as it was given."""
        return np.asarray(self.moments.centred.origin @ np.append(1.0, -self.b))

    @property
    def squares(self) -> float:
        """The weighted sum of squares of Z - mean - sum b_k F_k."""
        mix = np.append(1.0, -self.b)
        return float(mix @ self.moments.G @ mix)

    @property
    def total(self) -> float:
        """The sum of squares that the record would be expected to have without its gaps."""
        return self.squares + self.moments.gap_squares

    @property
    def sample(self) -> Subsample:
        """The sampled entries of Z - mean - sum b_k F_k, times their root weights."""
        moments, plan = self.moments, self.moments.plan
        values = adjusted(moments.sample, self.b) * np.sqrt(self.weights[plan.rows, None])
        return Subsample(values, moments.seen, plan.folds)

    def noise_variance(self, n_seen: int) -> float:
        """The variance of a weighted entry about the modes, if that many entries are not gaps."""
        s = self.singular_values
        parameters = s.size * (sum(self.shape) - s.size)
        seen = n_seen * np.mean(self.weights > 0)
        squares = max(self.squares - float(s @ s), 1e-14 * self.squares)
        return float(squares / max(seen - parameters, seen / 4))


@dataclass(frozen=True, eq=False)
class Factor:
    """Loadings or scores after any smoothing: their `values` (fitted row, mode).

    The `coefficients` in a `design`, and for scores a `series`, carry them to other rows. For each
    mode, `freedom` is the effective number of functions, and `omitted` the mean square that the
    basis and the smoothing left out.
    """

    values: Array
    design: Design | None = None
    coefficients: Array | None = None
    freedom: Array | None = None
    series: Series | None = None
    omitted: Array | None = None

    def expansion(self, mix: Array) -> Expansion | None:
        """The functions of the columns times `mix`, if there is a design."""
        if self.design is None or self.coefficients is None:
            return None
        return self.design.combined(self.coefficients @ mix)


Found = TypeVar("Found", bound=Modes)


class Method(Protocol[Found]):
    """A way to find modes in a prepared matrix. It keeps its first pass for every rank."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of independent functions in space and in time."""

    def modes(self, rank: int, start: Found | None = None) -> Found:
        """The modes of that rank. Any search may `start` from the candidates."""

    def candidates(self, rank: int) -> Found:
        """More modes than will be kept, found so that the spare ones do no harm."""

    def shares(self, enough: float) -> Array:
        """The leading modes' shares of the variance: all, or until they add up to `enough`."""

    def ratio_values(self, modes: Found) -> Array:
        """The singular values whose ratios may choose the rank."""

    def validation_errors(self, modes: Found) -> Array:
        """Each held-out site's squared error at every rank from 0 up, as (site, rank)."""

    def sampled(self, modes: Found, plan: Plan) -> Found:
        """The same modes with another sample of the data, from one more pass."""
