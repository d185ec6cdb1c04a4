"""Taking each site's mean and terms out of sums over the data, so that one pass is enough."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scieof_xr._types import Array


class ConstantError(Exception):
    """Centring leaves nothing of the response."""


@dataclass(frozen=True, eq=False)
class Centring:
    """What a method takes out first. `terms` is (step, term), and starts with the constant.

    With `center` "site", each site loses its least-squares fit on the terms. With "grand" all lose
    one mean, and with None nothing; the constant is then the only term.
    """

    terms: Array
    center: str | None = "site"

    @classmethod
    def of_means(cls, steps: int) -> "Centring":
        """Each site's mean over time, and no more."""
        return cls(np.ones((steps, 1)))

    def at(self, steps: Array) -> "Centring":
        """The same for some of the steps."""
        return Centring(self.terms[steps], self.center)

    @cached_property
    def dual(self) -> Array:
        """(step, term): a series times this gives its least-squares coefficients."""
        # Some steps alone may leave a term undetermined, such as a month that they lack.
        return self.terms @ np.linalg.pinv(self.terms.T @ self.terms, 1e-12, hermitian=True)

    def residuals(self, series: Array) -> Array:
        """(step, column) series less their fit on the terms, where each site is centred."""
        return series - self.terms @ (self.dual.T @ series) if self.center == "site" else series

    def explained(self, coefficients: Array, weights: Array) -> Array:
        """The weighted inner products (array, array) of fits given as (array, term, site)."""
        flat = coefficients.reshape(len(coefficients), -1)
        weighted = self.terms.T @ self.terms @ coefficients * weights
        return np.asarray(weighted.reshape(flat.shape) @ flat.T)

    def shift(self, coefficients: Array, origin: Array, weights: Array) -> Array:
        """What to subtract, given each site's own fit about the `origin` (site, array).

        Both that fit and the result are (array, term, site).
        """
        if self.center == "site":
            return coefficients
        if self.center is None:
            return -origin.T[:, None]
        means = (coefficients + origin.T[:, None]) @ weights / weights.sum()
        return np.asarray(means[:, :, None] - origin.T[:, None])
