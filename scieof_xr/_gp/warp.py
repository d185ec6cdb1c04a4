"""Skewed fields as a Gaussian one, warped: its exponential, or a power of its positive part."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from scieof_xr._errors import InputError
from scieof_xr._types import Array

# Beyond the sixth, a power is all but an exponential, whose tail makes means unsteady.
_POWERS = (1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0)
_REACH = 7.0  # standard deviations, beyond which the normal density is negligible
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


@dataclass(frozen=True)
class Warp:
    """The field is max(z, 0) ** `power` for a Gaussian z, or exp(z) where the power is None."""

    power: float | None

    def forward(self, values: Array, name: str) -> Array:
        """The Gaussian field of the variable `name`. Under a power, 0 stands for any z <= 0."""
        least = np.fmin.reduce(values, axis=None, initial=np.inf)
        if least < 0 or (least == 0 and self.power is None):
            kind = "'lognormal' needs positive" if self.power is None else "'nonnegative' needs"
            remedy = "Use 'nonnegative'" if least == 0 else "Mask them, or use .clip(min=0)"
            raise InputError(
                f"{name!r} holds {least:g}, but distribution={kind} values"
                f"{' of at least 0' * (self.power is not None)}. {remedy}."
            )
        values = values.astype(np.float64)
        return np.asarray(np.log(values) if self.power is None else values ** (1 / self.power))

    def labels(self, units: str, long_name: str) -> tuple[str, str]:
        """The Gaussian field's units and long name, given the field's. Unknown units stay so."""
        if self.power is None:
            return units and f"ln(re 1 {units})", f"the logarithm of {long_name}"
        root = f"(1/{self.power:g})"
        units = f"({units})^{root}" if units not in ("", "1") and self.power != 1 else units
        return units, f"the Gaussian field behind {long_name}, its power {root}"

    def back(self, z: Array) -> Array:
        """The field, given the Gaussian one."""
        return np.asarray(np.exp(z) if self.power is None else np.maximum(z, 0) ** self.power)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The field's mean and variance, given the Gaussian one's."""
        if self.power is None:
            level = np.exp(mean + variance / 2)
            return level, level**2 * np.expm1(variance)
        # Gauss-Legendre quadrature over the positive part, about the median so nothing cancels.
        std, median = np.sqrt(variance), self.back(mean)
        low = np.clip(-mean / (std + 1e-300), -_REACH, _REACH)
        half, dry = (_REACH + 1 - low) / 2, np.exp(log_ndtr(low))
        first, second = -dry * median, dry * median**2
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            u = low + half * (node + 1)
            mass = weight * half * np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi)
            change = self.back(mean + std * u) - median
            first, second = first + mass * change, second + mass * change**2
        known = variance == 0
        return np.where(known, median, median + first), np.maximum(second - first**2, 0) * ~known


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
