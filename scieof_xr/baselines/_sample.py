"""Sites, times and covariates as the baselines take them, and the checks that they all share."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from scieof_xr._errors import InputError
from scieof_xr._memory import require_memory
from scieof_xr._types import Array

_FEWEST = 3  # sites or times: one to leave out, and two to predict it from
_SAME = 1e-6  # relative distance within which two sites or times are one


@dataclass(frozen=True, eq=False)
class Sample:
    """Where and when a field is observed or wanted, with its covariates.

    Attributes
    ----------
    points : (n, d) array
        Planar coordinates in any one unit, with d from 1 to 3, or unit vectors on the sphere.
    times : (T,) array
        In any unit, evenly spaced or not.
    R, H : (n, p) and (T, q) arrays
        Spatial and temporal covariates, without a constant. There may be none.
    F : (K, n, T) array
        Space-time covariates. An entry at which one is NaN is neither fitted nor predicted.
    on_sphere : bool
        Whether `points` are unit vectors, so that distances are chords.
    """

    points: Array
    times: Array
    R: Array
    H: Array
    F: Array
    on_sphere: bool = False

    def __post_init__(self) -> None:
        for name, ndim in (("points", 2), ("times", 1), ("R", 2), ("H", 2), ("F", 3)):
            values = np.asarray(getattr(self, name), dtype=np.float64)
            if values.ndim != ndim:
                raise InputError(f"{name} has shape {values.shape}. Give it {ndim} dimensions.")
            if np.isinf(values).any() or (name != "F" and np.isnan(values).any()):
                raise InputError(f"{name} is not finite throughout. Drop those sites or times.")
            object.__setattr__(self, name, values)
        if (len(self.R), len(self.H)) != self.shape or self.F.shape[1:] != self.shape:
            raise InputError(
                f"R, H and F have shapes {self.R.shape}, {self.H.shape} and {self.F.shape}. "
                f"Give (n, p), (T, q) and (K, n, T) for (n, T) = {self.shape}."
            )
        if self.points.shape[1] not in ((3,) if self.on_sphere else (1, 2, 3)):
            raise InputError(
                f"points has {self.points.shape[1]} columns. Give 1 to 3 planar coordinates, or "
                "3-D unit vectors on the sphere."
            )

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of sites and of times."""
        return len(self.points), len(self.times)

    def take(self, sites: Array, times: Array) -> "Sample":
        """The part at some sites and times, each given by indices or a boolean mask."""
        F = self.F[:, sites][:, :, times]
        return Sample(
            self.points[sites], self.times[times], self.R[sites], self.H[times], F, self.on_sphere
        )


def require_room(method: str, n: int, T: int, K: int, work: float) -> None:
    """Refuse a fit that cannot be held. `work` counts the floats beyond its copies of the data."""
    require_memory(
        8 * (work + (12.0 + 6 * K) * n * T),
        f"{method} on {n:,} sites and {T:,} times",
        "Fit it to a subsample of the sites or times.",
    )


def training_data(sample: Sample, Z: Array, method: str, work: float) -> tuple[Sample, Array]:
    """Keep the sites and times that have data, in time order, with Z NaN wherever an F is."""
    if np.shape(Z) != sample.shape:
        raise InputError(f"Z has shape {np.shape(Z)}. Give (sites, times), here {sample.shape}.")
    require_room(method, *sample.shape, len(sample.F), work)
    Z = np.where(np.isnan(sample.F).any(axis=0), np.nan, np.asarray(Z, dtype=np.float64))
    if np.isinf(Z).any():
        raise InputError("The response has infinite values. Mark missing ones with NaN.")
    observed = ~np.isnan(Z)
    sites, times = np.flatnonzero(observed.any(axis=1)), np.flatnonzero(observed.any(axis=0))
    times = times[np.argsort(sample.times[times])]
    places = len(np.unique(sample.points[sites], axis=0))
    if min(places, times.size) < _FEWEST:
        raise InputError(
            f"{method} has data at {places} distinct positions and {times.size} times. "
            f"Give it at least {_FEWEST} of each."
        )
    if not np.diff(sample.times[times]).all():
        raise InputError("Some times occur twice. Drop or average the repeats.")
    return sample.take(sites, times), Z[np.ix_(sites, times)]


def merge_twins(sample: Sample, Z: Array) -> tuple[Sample, Array]:
    """Average the sites that share their position and spatial covariates.

    No target could tell them apart, and each would give the other away in cross-validation.
    """
    keys = np.round(_site_keys(sample, sample) / _SAME)
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    if first.size == len(Z):
        return sample, Z
    stack = np.where(np.isnan(Z), 0.0, [~np.isnan(Z), Z, *sample.F])
    sums = np.zeros((len(stack), first.size, Z.shape[1]))
    np.add.at(sums.swapaxes(0, 1), group.ravel(), stack.swapaxes(0, 1))
    means = sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)
    return replace(sample, points=sample.points[first], R=sample.R[first], F=means[1:]), means[0]


def wanted_entries(fitted: Sample, target: Sample) -> Array:
    """Check a target against the fitted sample, and mark the entries to predict."""
    found, needed = (
        f"{s.points.shape[1]} {'spherical' if s.on_sphere else 'planar'} coordinates and "
        f"{s.R.shape[1]} spatial, {s.H.shape[1]} temporal and {len(s.F)} space-time covariates"
        for s in (target, fitted)
    )
    if found != needed:
        raise InputError(f"The target has {found}. Give it those of the fit: {needed}.")
    n, T = target.shape
    require_memory(64.0 * n * T, f"Predicting {n:,} sites at {T:,} times", "Predict in parts.")
    return np.asarray(np.isfinite(target.F).all(axis=0))


def match_sites(fitted: Sample, target: Sample) -> Array:
    """Each target site's index among the fitted ones, by position and covariates; -1 if new."""
    return _match(_site_keys(fitted, fitted), _site_keys(fitted, target))


def match_times(fitted: Sample, target: Sample) -> Array:
    """Each target time's index among the fitted ones; -1 if new."""
    step = np.diff(fitted.times).min()
    return _match(*((s.times[:, None] - fitted.times[0]) / step for s in (fitted, target)))


def extent(points: Array) -> float:
    """The diagonal of the box around some points."""
    return float(np.linalg.norm(np.ptp(points, axis=0)))


def _site_keys(fitted: Sample, sample: Sample) -> Array:
    spread = np.ptp(fitted.R, axis=0)
    R = (sample.R - fitted.R[0]) / np.where(spread > 0, spread, np.inf)
    return np.hstack([(sample.points - fitted.points[0]) / extent(fitted.points), R])


def _match(known: Array, wanted: Array) -> Array:
    distance, index = KDTree(known).query(wanted)
    return np.where(distance <= _SAME, index, -1)
