"""The link between a field and the Gaussian one that its modes describe."""

from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtr

from scieof_xr._errors import InputError, shown
from scieof_xr._types import Array

# Beyond the sixth, a power is all but an exponential, whose tail makes means unsteady.
_POWERS = (1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0)
_REACH = 7.0  # standard deviations, beyond which the normal density is negligible
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


@dataclass(frozen=True)
class Link:
    """How a field comes from a Gaussian one, z.

    It is z itself ("identity"), exp(z) ("logarithm"), max(z, 0) ** `power` ("power"), or z clipped
    to `low` and `high` ("bounds"), either of which may be None.
    """

    kind: Literal["identity", "logarithm", "power", "bounds"] = "identity"
    power: float = 1.0
    low: float | None = None
    high: float | None = None

    @property
    def is_identity(self) -> bool:
        """Whether the field is Gaussian as it stands."""
        return self.kind == "identity"

    @property
    def limits(self) -> tuple[float, float]:
        """The values of z at which the field is censored; infinite where it is not."""
        low = 0.0 if self.kind == "power" else self.low
        return -np.inf if low is None else low, np.inf if self.high is None else self.high

    @property
    def censors(self) -> bool:
        """Whether a value at a limit only says that z lies beyond it."""
        return bool(np.isfinite(self.limits).any())

    def forward(self, values: Array, name: str) -> Array:
        """Z for values of the variable `name`, in double precision; a censored one is its limit."""
        z = np.array(values, dtype=np.float64)
        if self.kind == "bounds":
            return self._within_bounds(z, name)
        if self.is_identity:
            return z
        least = np.fmin.reduce(z, axis=None, initial=np.inf)
        if least < 0 or (least == 0 and self.kind == "logarithm"):
            needs = "'lognormal' needs positive values"
            needs = (
                needs if self.kind == "logarithm" else "'nonnegative' needs values of at least 0"
            )
            remedy = "Use 'nonnegative'" if least == 0 else "Mask them, or use .clip(min=0)"
            remedy += " with 'nonnegative'" * bool(least < 0 and self.kind == "logarithm")
            raise InputError(f"{name!r} holds {least:g}, but distribution={needs}. {remedy}.")
        return np.asarray(np.log(z) if self.kind == "logarithm" else z ** (1 / self.power))

    def _within_bounds(self, z: Array, name: str) -> Array:
        low, high = self.limits
        for limit in filter(np.isfinite, (low, high)):
            z[_near(z, limit)] = limit
        if (outside := (z < low) | (z > high)).any():
            raise InputError(
                f"{name!r} holds {z[outside].flat[0]:.9g}, which is outside "
                f"bounds=({self.low}, {self.high}). Correct the bounds or the units, mask such "
                f"values, or use .clip({self.low}, {self.high})."
            )
        return z

    def censoring(self, z: Array) -> Array:
        """-1 where `forward` gave the lower limit, 1 where the upper, and otherwise 0."""
        low, high = self.limits
        sides = np.zeros(z.shape, np.int8)
        for side, limit in ((-1, low), (1, high)):
            if np.isfinite(limit):
                sides[_near(z, limit)] = side
        return sides

    def inverse(self, z: Array) -> Array:
        """The field, given the Gaussian one."""
        if self.kind == "logarithm":
            return np.asarray(np.exp(z))
        return np.asarray(np.clip(z, *self.limits) ** self.power) if self.censors else z

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The field's mean and variance, given the Gaussian one's."""
        if self.is_identity:
            return mean, variance
        if self.kind == "logarithm":
            level = np.exp(mean + variance / 2)
            return level, level**2 * np.expm1(variance)
        # Gauss-Legendre quadrature between the limits, about the median so nothing cancels.
        known, median = variance == 0, self.inverse(mean)
        std = np.sqrt(np.where(known, 1.0, variance))
        low, high = (np.clip((end - mean) / std, -_REACH, _REACH + 1) for end in self.limits)
        half, first, second = (high - low) / 2, np.zeros(np.shape(low)), np.zeros(np.shape(low))
        masses = [(low, ndtr(low)), (high, ndtr(-high))]
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            masses.append((u := low + half * (node + 1), weight * half * _density(u)))
            while masses:  # one at a time, since each is as large as the field
                u, mass = masses.pop()
                change = self.inverse(mean + std * u) - median
                first, second = first + mass * change, second + mass * change**2
        ends = self.inverse(np.array(self.limits))
        expected = np.clip(np.where(known, median, median + first), *ends)
        return expected, np.maximum(second - first**2, 0) * ~known

    def labels(self, units: str, long_name: str) -> tuple[str, str]:
        """The Gaussian field's units and long name, given the field's. Unknown units stay so."""
        if self.kind == "logarithm":
            return units and f"ln(re 1 {units})", f"the logarithm of {long_name}"
        if self.kind != "power":
            return units, long_name
        root = f"(1/{self.power:g})"
        units = f"({units})^{root}" if units not in ("", "1") and self.power != 1 else units
        return units, f"the Gaussian field behind {long_name}, its power {root}"

    def describe(self, name: str) -> str:
        """What the modes of the variable `name` describe, for a summary."""
        if self.kind == "logarithm":
            text = f"lognormal: the modes describe the logarithm of {name}"
        elif self.kind == "power":
            text = f"nonnegative: the modes describe a Gaussian field, and {name} is its positive"
            text += " part" + f" to the power {self.power:g}" * (self.power != 1)
        else:
            text = f"bounded: the modes describe a Gaussian field, and {name} is that field"
            text += " clipped to {:g} and {:g}".format(*self.limits)
        return text + f"; predictions are of {name} itself"


def _near(z: Array, limit: float) -> Array:
    """Whether values are a limit, as single precision may have rounded it."""
    return np.asarray(np.abs(z - limit) <= float(np.finfo(np.float32).eps) * abs(limit))


def _density(u: Array) -> Array:
    return np.asarray(np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi))


def bounded(bounds: object) -> Link:
    """The link that ``bounds=`` asks for."""
    if bounds is None:
        return Link()
    ends = list(bounds) if isinstance(bounds, tuple | list | np.ndarray) else []
    if len(ends) != 2 or not all(end is None or isinstance(end, Real) for end in ends):
        raise InputError(
            f"bounds is {shown(bounds)}. Give (low, high), either of which may be None."
        )
    given = Link("bounds", 1.0, *(None if end is None else float(end) for end in ends))
    low, high = given.limits
    if not low < high:
        raise InputError(f"bounds is {shown(bounds)}. Give a low that is below the high.")
    finite = (end if np.isfinite(end) else None for end in (low, high))
    return Link("bounds", 1.0, *finite) if given.censors else Link()


def likeliest_power(values: Array) -> float:
    """The power under which values >= 0 are likeliest as one censored normal (Tobin 1958)."""
    wet, dry = values[values > 0], int(np.sum(values == 0))
    if wet.size < 2 or np.ptp(wet) == 0:
        return 1.0
    logs = np.log(wet / wet.mean(dtype=np.float64))

    def deviance(power: float) -> float:
        z = np.exp(logs / power)

        def given(point: Array) -> float:
            mean, std = point[0], np.exp(point[1])
            squares = (variance + (level - mean) ** 2) / std**2
            return float(squares / 2 + point[1] - dry / wet.size * log_ndtr(-mean / std))

        level, variance = z.mean(), z.var()
        least = minimize(given, [level, np.log(variance) / 2], method="Nelder-Mead").fun
        return float(least + np.log(power) - (1 / power - 1) * logs.mean())  # with the Jacobian

    return min(_POWERS, key=deviance)
