"""Least squares of each site's record on a series, when both lose some terms first."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import orth

from scieof_xr._types import Array

_ROUNDING = 1e-13  # of the values' size: terms that leave less than this leave nothing


def orthonormal_terms(terms: Array) -> Array:
    """An orthonormal basis for the constant and (row, term) terms, whatever their units."""
    centred = terms - terms.mean(axis=0)
    size = np.linalg.norm(centred, axis=0)
    varies = size > _ROUNDING * np.linalg.norm(terms, axis=0)
    constant = np.full((len(terms), 1), len(terms) ** -0.5)
    return np.asarray(orth(np.hstack([constant, centred[:, varies] / size[varies]]), rcond=1e-6))


def less_terms(values: Array, terms: Array) -> Array:
    """(row, column) values less their fit on orthonormal terms; 0 where nothing is left.

    What is left of a column must exceed single precision's rounding of its changes.
    """
    centred = values - values.mean(axis=0)
    left = centred - terms @ (terms.T @ centred)
    least = 1e-6 * np.linalg.norm(centred, axis=0) + _ROUNDING * np.linalg.norm(values, axis=0)
    return np.asarray(left * (np.linalg.norm(left, axis=0) > least))


@dataclass(frozen=True, eq=False)
class Regressors:
    """(row, series) `values` of mean 0, their `own_terms`, and the `terms` that the sites lose.

    Both sets of terms are (row, term), orthonormal, and span the constant. They are one array
    unless a lag puts the sites at other times. `times` and `periods` are the rows' and the
    calendar's.
    """

    values: Array
    own_terms: Array
    terms: Array
    times: Array
    periods: tuple[float, ...]

    @classmethod
    def of(
        cls,
        series: Array,
        terms: Array,
        times: Array,
        periods: tuple[float, ...] = (),
        site_terms: Array | None = None,
    ) -> Self:
        """From raw (row, series) values, and any (row, term) terms without the constant."""
        own = orthonormal_terms(terms)
        theirs = own if site_terms is None else orthonormal_terms(site_terms)
        return cls(less_terms(series, own), own, theirs, times, periods)


@dataclass(frozen=True, eq=False)
class SiteRegressions:
    """A block's regressions.

    `anomalies` is (row, site): what the terms leave, and 0 where not `seen`. `freedom` is each
    site's number of values less that of its terms. The others are (site, series). `products` are
    those of the anomalies with the series, and `squares` those of the series net of the terms.
    """

    anomalies: Array
    seen: Array
    freedom: Array
    products: Array
    squares: Array
    correlation: Array

    @property
    def slope(self) -> Array:
        """In units of the sites per unit of the series."""
        return np.asarray(self.products / self.squares)


def _summed(seen: Array, left: Array, right: Array) -> Array:
    """The products of columns over each site's `seen` rows, as (site, left, right)."""
    sums = [seen.T @ (column[:, None] * right) for column in left.T]
    return np.stack(sums, axis=1)


def normal_inverses(seen: Array, terms: Array) -> tuple[Array, Array]:
    """The pseudo-inverse of terms' terms over each site's (row, site) `seen` rows, and its rank."""
    values, vectors = np.linalg.eigh(_summed(seen, terms, terms))
    kept = values > 1e-10 * values[:, -1:]
    inverse = (vectors / np.where(kept, values, np.inf)[:, None]) @ vectors.mT
    return inverse, kept.sum(axis=1)


def fit_sites(values: Array, regressors: Regressors) -> SiteRegressions:
    """Regress each column of (row, site) values, at its rows that are not NaN, on each series.

    The slope is that of a joint fit with the terms. The correlation is between the series and what
    the terms leave of the site. Both are NaN for a site with under 2 values more than terms, or
    over whose rows the series is constant. The correlation is also NaN for a constant site.
    """
    X, terms, own_terms = regressors.values, regressors.terms, regressors.own_terms
    Y = np.array(values, dtype=np.float64, order="C")
    size, seen = np.einsum("ts,ts->s", Y, Y), np.broadcast_to(True, Y.shape)
    gappy = np.flatnonzero(np.isnan(size))
    if gappy.size:
        seen = ~np.isnan(Y)
        Y[~seen] = 0
        size = np.einsum("ts,ts->s", Y, Y)
    coefficients = terms.T @ Y
    freedom = np.full(Y.shape[1], len(Y) - terms.shape[1])
    whole = np.sum(X**2, axis=0)
    # Each series' sum of squares over a site's rows: about its mean there, and net of the terms.
    centred = np.tile(whole, (Y.shape[1], 1))
    net = centred - np.sum((own_terms.T @ X) ** 2, axis=0)
    if gappy.size:
        rows = seen.take(gappy, axis=1).astype(np.float64)
        count, squares = rows.sum(axis=0), rows.T @ X**2
        inverse, rank = normal_inverses(rows, terms)
        coefficients[:, gappy] = np.einsum("sij,js->is", inverse, coefficients[:, gappy])
        freedom[gappy] = count - rank
        if own_terms is not terms:
            inverse = normal_inverses(rows, own_terms)[0]
        mixed = _summed(rows, own_terms, X)
        centred[gappy] = squares - (rows.T @ X) ** 2 / np.maximum(count, 1)[:, None]
        net[gappy] = squares - np.sum(mixed * (inverse @ mixed), axis=1)
    Y -= terms @ coefficients
    if gappy.size:
        Y *= seen
    products, left = Y.T @ X, np.einsum("ts,ts->s", Y, Y)
    undefined = (freedom[:, None] < 2) | (net <= 1e-12 * whole)
    centred[undefined] = net[undefined] = np.nan
    constant = left <= _ROUNDING**2 * size
    products[constant], left[constant] = 0, np.nan
    correlation = np.clip(products / np.sqrt(left)[:, None] / np.sqrt(centred), -1, 1)
    return SiteRegressions(Y, seen, freedom, products, net, correlation)
