"""The bases that users name, and how each is tied to the sites or times of a fit."""

import datetime
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from scieof_xr._bases.functions import Functions, Gaussians, Polynomials, Splines, Waves
from scieof_xr._bases.thin_plate import ThinPlate, thin_plate
from scieof_xr._core.neighbours import farthest_points, spacing
from scieof_xr._errors import InputError, require_integer
from scieof_xr._memory import require_memory
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Domain:
    """The distinct sites or times of a fit, one in each row.

    `span_only` says that the fit depends on no more than what a basis spans, and on its roughness.
    `unit` is the days in one unit of times that are both numbers and dates, as decimal years are.
    """

    points: Array
    on_sphere: bool = False
    in_days: bool = False
    year: float | None = None
    span_only: bool = False
    unit: float | None = None


class Basis:
    """A set of functions of space or time, for `spatial_basis`, `temporal_basis` or `remove`.

    A basis describes its functions, and the fit ties them to its own sites or times. Bases add up
    with ``+``.

    See Also
    --------
    MRTS, RBF : Bases in space.
    BSpline, Harmonics : Bases in time.
    Polynomial, Identity : Bases in either.

    Examples
    --------
    >>> import scieof_xr as sx
    >>> sx.Polynomial(1) + sx.Harmonics("1D")
    Polynomial(1) + Harmonics('1D', order=1)
    """

    _sides: tuple[str, ...] = ("spatial", "temporal")

    def __add__(self, other: "Basis") -> "Basis":
        if not isinstance(other, Basis):
            return NotImplemented
        terms = self._terms() + other._terms()
        if any(isinstance(term, Identity) for term in terms):
            raise InputError("Identity() already spans everything. Use it alone, not in a sum.")
        return _Sum(terms)

    def _terms(self) -> tuple["Basis", ...]:
        return (self,)

    def _size(self, dimensions: int) -> int:
        """How many functions are asked for."""
        raise NotImplementedError

    def _bind(self, domain: Domain) -> tuple[Functions, Array]:
        """The functions on a domain, and their roughness penalty: a matrix or its diagonal."""
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class _Sum(Basis):
    terms: tuple[Basis, ...]

    def _terms(self) -> tuple[Basis, ...]:
        return self.terms

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


@dataclass(frozen=True)
class Identity(Basis):
    """One function for each site or time, as in classical EOF analysis.

    It imposes nothing, and so cannot predict at other sites or times. It cannot be part of a sum.

    Examples
    --------
    >>> import scieof_xr as sx
    >>> sst = sx.sample_sst().sst[:24]
    >>> bases = {"spatial_basis": sx.Identity(), "temporal_basis": sx.Identity()}
    >>> sst.scieof.fit(n_modes=2, **bases).scores.shape
    (2, 24)
    """


@dataclass(frozen=True, repr=False)
class _Sized(Basis):
    k: int
    _least = 1

    def __post_init__(self) -> None:
        require_integer(self.k, f"The size of {type(self).__name__}", self._least)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.k})"

    def _size(self, dimensions: int) -> int:
        return int(self.k)


class MRTS(_Sized):
    """Multi-resolution thin-plate splines: on the sphere for lat/lon, else in the plane.

    Parameters
    ----------
    k : int
        The number of functions, smoothest first, counting the constant (and, in the plane, the
        linear terms). There are never more than distinct sites.

    Raises
    ------
    InputError
        If `k` is not a positive integer.

    Notes
    -----
    This is the default basis in space. The functions come from the eigenvectors of the thin-plate
    kernel at space-filling sites (Tzeng and Huang 2018). For over 600 functions on many sites, the
    fit interpolates the kernel between distant places, which moves results by about 1e-6 of their
    size.

    Examples
    --------
    >>> import scieof_xr as sx
    >>> sx.MRTS(200) + sx.Polynomial(2)
    MRTS(200) + Polynomial(2)
    """

    _sides = ("spatial",)

    def _bind(self, domain: Domain) -> tuple[Functions, Array]:
        return thin_plate(domain.points, int(self.k), domain.on_sphere, domain.span_only)


class RBF(_Sized):
    """Gaussian radial basis functions of one width.

    In the plane a square `k` gives a regular grid of centres over the sites' bounding box, a grid
    step wide. On the sphere the centres are space-filling sites and the chordal width is
    ``2 / (sqrt(k) - 1)``, as in the paper, scaled down to the extent of a region. For any other
    `k` in the plane, the centres are space-filling sites and the width is their spacing.

    Parameters
    ----------
    k : int
        The number of functions.

    Raises
    ------
    InputError
        If `k` is not a positive integer.

    Examples
    --------
    >>> import scieof_xr as sx
    >>> sx.RBF(10**2) + sx.Polynomial(1)
    RBF(100) + Polynomial(1)
    """

    _sides = ("spatial",)

    def _bind(self, domain: Domain) -> tuple[Functions, Array]:
        points, d = domain.points, domain.points.shape[1]
        across, extent = round(self.k ** (1 / d)), np.ptp(points, axis=0)
        if not domain.on_sphere and across > 1 and across**d == self.k and extent.all():
            axes = np.linspace(points.min(axis=0), points.max(axis=0), across).T
            centres, scale = np.array(list(itertools.product(*axes))), extent / (across - 1)
        else:
            centres = points[farthest_points(points, int(self.k))]
            width = spacing(centres) or float(extent.max()) or 1.0
            if domain.on_sphere and len(centres) > 1:
                width = cdist(centres, centres).max() / max(math.sqrt(len(centres)) - 1, 1)
            scale = np.full(d, width)
        overlap = np.exp(-cdist(centres / scale, centres / scale, "sqeuclidean"))
        return Gaussians(centres, scale, np.eye(len(centres))), overlap


class BSpline(_Sized):
    """Cubic B-splines on evenly spaced knots over the fitted period.

    Parameters
    ----------
    k : int
        The number of functions, at least 4. The knots cut the period into ``k - 3`` equal parts.

    Raises
    ------
    InputError
        If `k` is not an integer of at least 4.

    Notes
    -----
    Before and after the fitted period, each function goes on along its tangent.

    Examples
    --------
    >>> import scieof_xr as sx
    >>> sx.BSpline(60) + sx.Harmonics("1D")
    BSpline(60) + Harmonics('1D', order=1)
    """

    _sides = ("temporal",)
    _least = 4

    def _bind(self, domain: Domain) -> tuple[Functions, Array]:
        breaks = np.linspace(0, 1, self.k - 2)
        unit = np.concatenate([[0, 0, 0], breaks, [1, 1, 1]])
        # The third derivative on each interval, from the coefficients.
        third = np.eye(self.k)
        for order in (1, 2, 3):
            third = np.diff(third, axis=0) / (unit[4:-order] - unit[order : self.k])[:, None]
        knots = domain.points.min() + np.ptp(domain.points) * unit
        return Splines(knots, np.eye(self.k)), third.T @ third


@dataclass(frozen=True, repr=False)
class Polynomial(Basis):
    """All polynomials up to a total degree; on the sphere, in the 3-D unit vector.

    Parameters
    ----------
    degree : int
        0 is the constant alone. Polynomials are never smoothed.

    Raises
    ------
    InputError
        If `degree` is not an integer of at least 0.

    Examples
    --------
    Take a quadratic trend out of each site's series:

    >>> import scieof_xr as sx
    >>> sst = sx.sample_sst().sst
    >>> sst.scieof.eof(n_modes=2, remove=["seasonal", sx.Polynomial(2)]).scores.dims
    ('mode', 'time')
    """

    degree: int

    def __post_init__(self) -> None:
        require_integer(self.degree, "The degree of Polynomial", 0)

    def __repr__(self) -> str:
        return f"Polynomial({self.degree})"

    def _size(self, dimensions: int) -> int:
        return math.comb(self.degree + dimensions, dimensions)

    def _bind(self, domain: Domain) -> tuple[Functions, Array]:
        low, high = domain.points.min(axis=0), domain.points.max(axis=0)
        each = itertools.product(range(self.degree + 1), repeat=low.size)
        powers = np.array(sorted((p for p in each if sum(p) <= self.degree), key=sum))
        half = (high - low) / 2
        scale = np.where(half > 1e-9 * half.max(), half, np.inf)
        functions = Polynomials((low + high) / 2, scale, powers, np.eye(len(powers)))
        return functions, np.zeros(len(powers))


@dataclass(frozen=True, repr=False)
class Harmonics(Basis):
    """The cosine and sine of a period and of its overtones.

    Parameters
    ----------
    period : str, timedelta or float
        ``"year"`` (the mean year of the axis's calendar), a duration such as ``"1D"`` or
        ``"12h"``, or a number on a numeric time axis.
    order : int, default 1
        The number of frequencies: 2 adds half the period, and so on.

    Raises
    ------
    InputError
        If `period` is not a positive length of time, or `order` is not a positive integer. The
        fit raises it if a duration meets an axis of plain numbers, or a number meets dates.

    Examples
    --------
    >>> import scieof_xr as sx
    >>> sx.BSpline(20) + sx.Harmonics("year", order=2)
    BSpline(20) + Harmonics('year', order=2)
    """

    period: str | datetime.timedelta | np.timedelta64 | float
    order: int = 1
    _sides = ("temporal",)

    def __post_init__(self) -> None:
        require_integer(self.order, "The order of Harmonics", 1)
        if not self._is_year() and not 0 < self._length() < np.inf:
            raise InputError(
                f"The period of Harmonics is {self.period!r}. Give 'year', a positive duration "
                "such as '1D' or '12h', or a positive number for a numeric time axis."
            )

    def __repr__(self) -> str:
        return f"Harmonics({self.period!r}, order={self.order})"

    def _is_year(self) -> bool:
        return isinstance(self.period, str) and self.period == "year"

    def _is_number(self) -> bool:
        return isinstance(self.period, Real) and not isinstance(self.period, bool | np.timedelta64)

    def _length(self) -> float:
        """The period as a number or in days; NaN if it is neither."""
        if self._is_number():
            return float(np.asarray(self.period))
        unitless = isinstance(self.period, str) and not self.period[-1:].isalpha()
        try:
            return np.nan if unitless else float(pd.Timedelta(self.period) / pd.Timedelta(days=1))
        except (ValueError, TypeError):
            return np.nan

    def _size(self, dimensions: int) -> int:
        return 2 * int(self.order)

    def _bind(self, domain: Domain) -> tuple[Functions, Array]:
        period = domain.year if self._is_year() else self._length()
        if period and self._is_number() and domain.unit:
            period *= domain.unit
        elif period is None or self._is_number() == domain.in_days:
            needed = "a duration such as '1D'" if domain.in_days else "a number in its units"
            raise InputError(
                f"{self!r} does not suit a time axis of "
                f"{'dates or durations' if domain.in_days else 'plain numbers'}. Give {needed}."
            )
        waves = Waves(period / np.arange(1, self.order + 1), np.eye(2 * self.order))
        # A wave that the steps sample at one phase only is rounding error, not a function.
        seen = np.ptp(waves(domain.points), axis=0) > 1e-6
        return Waves(waves.periods, waves.weights[:, seen]), np.zeros(seen.sum())


def require_side(basis: Basis, side: str, example: str, keyword: str = "") -> None:
    """Raise unless every term suits the side, which is "spatial" or "temporal"."""
    for term in basis._terms():
        if side not in term._sides:
            raise InputError(
                f"{term!r} is a {term._sides[0]} basis, but was given as "
                f"{keyword or side + '_basis'}. Use one such as {example}."
            )


def function_count(basis: Basis, dimensions: int) -> int:
    """How many functions a basis asks for, on points with that many coordinates."""
    return sum(term._size(dimensions) for term in basis._terms())


def bind(basis: Basis, domain: Domain) -> list[tuple[Functions, Array]]:
    """Each term's functions on a domain, with their roughness penalty."""
    return [term._bind(domain) for term in basis._terms()]


def require_basis_memory(basis: Basis, rows: int, dimensions: int, extra: float = 0) -> None:
    """Refuse a basis whose matrices, and `extra` numbers for each function, cannot fit."""
    size = function_count(basis, dimensions)
    require_memory(
        8.0 * size * (2 * rows + 7 * size + extra),
        f"The basis {basis!r}" + (f" on {rows:,} rows" if rows else ""),
        "Use fewer functions or 'auto', or fit fewer sites, steps or space-time covariates.",
    )


def basis_of(sets: Sequence[Functions], sizes: Sequence[int] = ()) -> Basis | None:
    """The basis whose terms a model keeps combinations of; a period in it is a plain number.

    Thin-plate splines need their `sizes`, one for each of the `sets`.
    """
    terms: list[Basis] = []
    for k, functions in enumerate(sets):
        if isinstance(functions, ThinPlate):
            terms.append(MRTS(sizes[k]))
        elif isinstance(functions, Gaussians):
            terms.append(RBF(len(functions.centres)))
        elif isinstance(functions, Polynomials):
            terms.append(Polynomial(int(functions.powers.max())))
        elif isinstance(functions, Splines):
            terms.append(BSpline(functions.knots.size - 4))
        else:
            terms.append(Harmonics(float(functions.periods[0]), functions.periods.size))
    return _Sum(tuple(terms)) if terms else None
