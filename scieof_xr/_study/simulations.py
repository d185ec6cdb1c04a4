"""The four simulations of Huang and Tzeng (section 3), each with its truth.

Every design is Z = Y + epsilon, where Y is a sum of modes, a covariate's effect and a Gaussian
field nu with exponential covariance in space. Where the paper is silent:

- Times are 1, ..., T, and sites are uniform on the square [-1, 1]^2.
- In A, E[r^2] is the expectation over the square, 23/60. The term 3 r(s) is not a true mode.
- In B, nu is independent between times, as it is in the other three. The number of segments of h
  is uniform on 3, 4, 5 (as far as T allows), all admissible boundaries are equally likely, and
  the first sign is random. h is the first true score.
- In C, N(0, 0.25) gives the variance.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from scipy.linalg import cholesky
from scipy.spatial.distance import cdist

from scieof_xr._errors import InputError, require_integer
from scieof_xr._memory import require_memory
from scieof_xr._types import Array

_MIN_SEGMENT = 3


@dataclass(frozen=True)
class _Truth:
    """One simulation before nu and epsilon are drawn."""

    loadings: list[Array]
    scores: list[Array]
    covariate: xr.DataArray
    nu_points: Array  # scaled so that nu's correlation is exp(-distance)
    nu_std: float = 1.0
    noise_std: float = 1.0
    effect: Array | float = 0.0
    coefficients: dict[str, float] = field(default_factory=dict)


def _design_a(s: Array, t: Array, rng: np.random.Generator) -> _Truth:
    r = s[:, 0] + 0.5 * s[:, 1] ** 2
    phase, b_s = 2 * np.pi * t / t.size, 3.0
    return _Truth(
        loadings=[np.sin(np.pi * r), r**2 - 23 / 60],
        scores=[10 * np.sin(phase), 5 * np.cos(2 * phase)],
        covariate=xr.DataArray(r, dims="site", name="r"),
        nu_points=s / 0.5,
        effect=b_s * r[:, None],
        coefficients={"b_s": b_s},
    )


def _step_index(T: int, rng: np.random.Generator) -> Array:
    """A series that alternates between 5 and -5 over three to five segments."""
    most = min(5, T // _MIN_SEGMENT)
    if most < 3:
        raise InputError(
            f"Simulation B needs three segments of {_MIN_SEGMENT} times, but T is {T}. "
            f"Use T >= {3 * _MIN_SEGMENT}."
        )
    count = int(rng.integers(3, most + 1))
    # Boundaries are drawn freely on a shortened axis, whose segments are then padded.
    padding = _MIN_SEGMENT - 1
    short = T - padding * count
    cuts = np.sort(rng.choice(np.arange(1, short), count - 1, replace=False))
    lengths = np.diff(cuts, prepend=0, append=short) + padding
    return np.repeat(rng.choice([-5.0, 5.0]) * (-1.0) ** np.arange(count), lengths)


def _design_b(s: Array, t: Array, rng: np.random.Generator) -> _Truth:
    x, y = s.T
    h, tau = _step_index(t.size, rng), 2 * t / t.size - 1
    return _Truth(
        loadings=[3 * x * y - 0.75 * (x - y), x**2 - y**2, x**3 - 3 * x * y**2],
        scores=[h, 5 * (16 * tau**5 - 20 * tau**3 + 5 * tau), 3 * (4 * tau**3 - 3 * tau)],
        covariate=xr.DataArray(h, dims="time", name="h"),
        nu_points=s,
        nu_std=0.5,
    )


def _design_c(s: Array, t: Array, rng: np.random.Generator) -> _Truth:
    f, b = np.exp(s[:, :1] * np.log(t) + s[:, 1:]), 0.3
    return _Truth(
        loadings=[
            np.cos(0.5 * np.pi * ((s + 0.5) ** 2).sum(axis=1)),
            np.sin(0.5 * np.pi * ((s - 0.5) ** 2).sum(axis=1)),
        ],
        scores=[(0.5 * t - 5) ** 2, 5 * np.sin(0.1 * np.pi * t)],
        covariate=xr.DataArray(f, dims=("site", "time"), name="f"),
        nu_points=0.5 * s,
        noise_std=0.5,
        effect=b * f,
        coefficients={"b": b},
    )


def _design_d(s: Array, t: Array, rng: np.random.Generator) -> _Truth:
    x, y = s[:, :1], s[:, 1:]
    phase, b = 2 * np.pi * t / t.size, 5.0
    f = 5 * np.sin(x * phase / 2) * np.cos(np.pi * y) + 3 * (x**2 - y**2) * np.cos(phase)
    centres = np.array([[-0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
    return _Truth(
        loadings=list(np.exp(-2 * cdist(centres, s, "sqeuclidean"))),
        scores=[10 * np.sin(phase), 5 * np.cos(2 * phase), 3 * np.sin(3 * phase)],
        covariate=xr.DataArray(f, dims=("site", "time"), name="f"),
        nu_points=np.sign(s) * np.abs(s) ** np.array([2.5, 0.4]) / 0.1,
        nu_std=0.7,
        effect=b * f,
        coefficients={"b": b},
    )


_DESIGNS: dict[str, Callable[[Array, Array, np.random.Generator], _Truth]] = {
    "A": _design_a,
    "B": _design_b,
    "C": _design_c,
    "D": _design_d,
}


def _exponential_field(points: Array, T: int, rng: np.random.Generator) -> Array:
    """T independent exact draws of the Gaussian field with covariance exp(-distance)."""
    covariance = cdist(points, points)
    np.exp(np.negative(covariance, out=covariance), out=covariance)
    covariance[np.diag_indices(len(points))] += 1e-10  # D's deformation nearly merges some sites
    # The transpose is in LAPACK's order, so the n x n matrix is never copied.
    factor = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
    return np.asarray(factor @ rng.standard_normal((len(points), T)))


def _check_arguments(name: str, n: int, T: int, seed: int) -> None:
    if not isinstance(name, str) or name.upper() not in _DESIGNS:
        raise InputError(f"There is no simulation {name!r}. Choose one of {', '.join(_DESIGNS)}.")
    for label, value, least in (("n", n, 1), ("T", T, 1), ("seed", seed, 0)):
        require_integer(value, label, least)
    require_memory(
        8.0 * n * (int(n) + 6 * int(T)),
        f"Simulating {n:,} sites at {T:,} times",
        "Lower n or T; the exact draw factors an n x n matrix.",
    )


def simulate(name: str, n: int = 500, T: int = 50, seed: int = 0) -> xr.Dataset:
    """Draw one of the paper's four simulated data sets, with its truth.

    Parameters
    ----------
    name : {"A", "B", "C", "D"}
        A: loadings that are nonlinear in a spatial covariate ``r``. B: a score that is an
        abruptly varying temporal covariate ``h``. C: a strong trend and a space-time covariate
        ``f``. D: a space-time covariate ``f`` and a nonstationary random field.
    n, T : int
        The numbers of sites and of times.
    seed : int
        The same seed gives the same data.

    Returns
    -------
    xarray.Dataset
        Over ``site`` (with coordinates ``x`` and ``y``), ``time`` and ``mode``: the response
        ``Z``, the signal ``Y`` (``Z`` without its observation noise), the covariate,
        ``true_loadings`` and ``true_scores``. The attribute ``covariates`` holds the covariates'
        names, separated by spaces; ``b`` is the true coefficient of ``f`` in C and D, and
        ``b_s`` that of ``r`` in A.

    Examples
    --------
    >>> ds = simulate("D", n=100, T=20)
    >>> ds.Z.shape, ds.attrs["covariates"], ds.attrs["b"]
    ((100, 20), 'f', 5.0)
    """
    _check_arguments(name, n, T, seed)
    rng = np.random.default_rng(seed)
    sites, times = rng.uniform(-1, 1, (n, 2)), np.arange(1, T + 1)
    design = _DESIGNS[name.upper()](sites, times, rng)
    loadings, scores = np.array(design.loadings), np.array(design.scores)
    nu = design.nu_std * _exponential_field(design.nu_points, T, rng)
    Y = loadings.T @ scores + design.effect + nu
    Z = Y + design.noise_std * rng.standard_normal((n, T))
    covariate = design.covariate
    return xr.Dataset(
        {
            "Z": (("site", "time"), Z, {"long_name": "response"}),
            "Y": (("site", "time"), Y, {"long_name": "signal without observation noise"}),
            covariate.name: covariate,
            "true_loadings": (("mode", "site"), loadings),
            "true_scores": (("mode", "time"), scores),
        },
        coords={
            "site": np.arange(n),
            "time": times,
            "mode": np.arange(1, len(scores) + 1),
            "x": ("site", sites[:, 0]),
            "y": ("site", sites[:, 1]),
        },
        attrs={"simulation": name.upper(), "covariates": covariate.name, **design.coefficients},
    )
