"""What the modes leave, as the fit measured it, and noise that persists as that does."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from scieof_xr._core.neighbours import usual_step
from scieof_xr._gp.kriging import SpaceKernel
from scieof_xr._types import Array

# Noise is a sum of parts that each hold one value for this many steps. They are in model files.
SPANS = np.array([1, 4, 16, 64, 256, np.inf])
_PAGE = 2**13  # random numbers


@dataclass(frozen=True, eq=False)
class Residuals:
    """The field less its modes, as far as error bars, kriging and draws need it.

    `noise` is its variance at fitted entries. A new site at `site_distance` from the nearest fitted
    one adds `site_excess`, and `persistence` shares its error among the `SPANS`. Without a series,
    a new time one step from a fitted one adds `score_excess` to each score's variance before `mix`.
    """

    noise: float
    site_excess: float
    site_distance: float
    score_excess: Array
    space_kernel: SpaceKernel | None
    persistence: Array

    def variance(self, new: Array, distance: Array) -> Array:
        """About the modes, at fitted sites and at `new` ones that far from the fitted."""
        growth = 0.5 + 0.5 * distance / self.site_distance if self.site_distance else 1.0
        return np.asarray(self.noise + new * self.site_excess * growth)

    @property
    def nugget(self) -> float:
        """The variance that neither space nor time correlates: that of a second reading."""
        kernel = self.space_kernel
        in_space = kernel.level * kernel.nugget if kernel else self.noise
        return float(max(min(self.noise * self.persistence[0], in_space), 1e-4 * self.noise))


def persistence(series: Array, times: Array) -> Array:
    """The shares of the `SPANS` that best give the autocorrelation of series (time, column).

    A part of span L has the correlation 1 - lag / L. The series may hold NaN, and `times` ascend.
    """
    step, lags, found = usual_step(times), [0], [1.0]
    for lag in (lag for lag in (1, 2, 4, 8, 16, 32, 64) if 3 * lag <= times.size):
        pairs = np.flatnonzero(times[lag:] - times[:-lag] < 1.5 * lag * step)
        early, late = series[pairs], series[pairs + lag]
        if squares := np.nansum(early**2 + late**2):
            lags.append(lag)
            found.append(2 * np.nansum(early * late) / squares)
    shares = nnls(np.maximum(1 - np.array(lags)[:, None] / SPANS, 0), np.array(found))[0]
    return np.asarray(
        shares / shares.sum() if len(lags) > 1 and shares.any() else SPANS == 1.0, float
    )


def persistent_noise(shares: Array, clock: Array, seed: tuple[int, ...], count: int) -> Array:
    """Standard normal series (draw, time, column), whose `shares` are (column, span).

    Each row of `clock` is a time's rank, then its distance from the first in steps. A value
    depends on that row and the seed alone, so any part of a record can be drawn by itself.
    """
    noise = np.zeros((count, len(clock), len(shares)), np.float32)
    for k in np.flatnonzero(shares.any(axis=0)):
        periods = (clock[:, 1] // SPANS[k] if k else clock[:, 0]).astype(int)
        # One generator serves a page of periods, as starting one costs as much as 1,000 numbers.
        page = max(1, _PAGE // noise[:, 0].size)
        order = np.argsort(periods, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(periods[order] // page)) + 1):
            rng = np.random.default_rng([*seed, int(k), int(periods[rows[0]] // page)])
            part = rng.standard_normal((count, page, len(shares)), np.float32)
            noise[:, rows] += part[:, periods[rows] % page] * np.sqrt(
                shares[:, k], dtype=np.float32
            )
    return noise
