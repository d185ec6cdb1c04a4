"""The distribution of a skewed or bounded field at one site and time, given its forecast.

A lognormal field is forecast as its logarithm. A censored one is forecast as it stands, since a
value at a bound hides the Gaussian field's. Its distribution is then the link's, with that mean.
"""

from functools import cache
from typing import Protocol

import numpy as np
from scipy.special import ndtr

from scieof_xr._methods.forecast.regression import ratio
from scieof_xr._types import Array

_MARGIN = 0.02  # of an error's standard deviation: no forecast is certain to lie at a bound


class Linked(Protocol):
    """What is needed of a link from a Gaussian field to the user's."""

    @property
    def kind(self) -> str:
        """Which link it is."""

    @property
    def power(self) -> float:
        """The power of the censored Gaussian field."""

    @property
    def limits(self) -> tuple[float, float]:
        """Where the Gaussian field is censored."""

    @property
    def censors(self) -> bool:
        """Whether any limit is finite."""

    def inverse(self, z: Array) -> Array:
        """The field, given the Gaussian one."""


def expected(link: Linked, mean: Array, variance: Array) -> Array:
    """The field's mean, given a forecast and its error's variance."""
    if link.kind == "logarithm":
        return np.asarray(np.exp(mean + variance / 2))
    if not link.censors:
        return mean
    (low, high), margin = link.limits, _MARGIN * np.sqrt(variance)
    margin = np.minimum(margin, (high - low) / 2)
    return np.asarray(np.clip(mean, low + margin, high - margin))


@cache
def _censored_moments(power: float) -> tuple[Array, Array, Array]:
    """Ascending a, and the logarithms of the mean and of mean / std of max(a + z, 0) ** power."""
    a = np.sinh(np.linspace(-2.5, 15, 1500))[:, None]
    nodes, weights = np.polynomial.legendre.leggauss(96)
    half = (9 - np.maximum(-a, -9)) / 2
    z = 9 + half * (nodes - 1)
    mass, values = half * weights * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), (a + z) ** power
    mean = (mass * values).sum(axis=1, keepdims=True)
    variance = (mass * (values - mean) ** 2).sum(axis=1, keepdims=True) + ndtr(-a) * mean**2
    return a[:, 0], np.log(mean[:, 0]), np.log(mean / np.sqrt(variance))[:, 0]


def _positive_part(a: Array) -> Array:
    """The mean of max(a + z, 0)."""
    return np.asarray(a * ndtr(a) + np.exp(-(a**2) / 2) / np.sqrt(2 * np.pi))


def gaussian(
    link: Linked, mean: Array, variance: Array, climate: Array, widening: Array
) -> tuple[Array, Array]:
    """The mean and standard deviation of the Gaussian field behind forecasts (..., lead, :).

    For a censored field, the latter gives that `variance` to a forecast that equals the `climate`,
    and is then multiplied by each lead's `widening`. The former gives the `expected` mean. So the
    spread narrows as a forecast nears a bound.
    """
    std = np.sqrt(variance)
    if not link.censors:
        return mean, std
    (low, high), power = link.limits, link.power
    level, usual = (expected(link, one, variance) for one in (mean, climate))
    a, log_mean, log_sharpness = _censored_moments(power)
    tiny = np.finfo(float).tiny
    sharpness = np.log(np.maximum(ratio(np.minimum(usual - low, high - usual), std), tiny))
    log_std = np.interp(sharpness, log_sharpness, log_mean - log_sharpness)
    scale = (std / np.exp(log_std)) ** (1 / power) * widening[:, None]
    room = ratio(np.minimum(level - low, high - level), scale**power)
    place = np.interp(np.log(np.maximum(room, tiny)), log_mean, a)
    if np.isfinite(high - low):  # Newton's steps for what the far bound cuts off
        width = ratio(np.array(high - low), scale)
        for _ in range(4):
            excess = _positive_part(place) - _positive_part(place - width) - room
            place -= ratio(excess, ndtr(place) - ndtr(place - width))
    with np.errstate(invalid="ignore"):  # the infinite limit is never the one taken
        centre = np.where(level - low <= high - level, low + place * scale, high - place * scale)
    free = (scale == 0) | (place >= a[-1] / 2)  # no bound is within reach
    return np.where(free, level ** (1 / power), centre), scale
