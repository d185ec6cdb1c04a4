"""Could a covariate's tie to a mode be chance? A randomisation test that keeps both spectra.

Their inner product is a sum over scales. If they are unrelated, each of the covariate's
coefficients was as likely to have the other sign, and each of its cycles any other phase. So
flipping signs and turning phases gives unrelated covariates of the same smoothness. This is
Ebisuzaki's (1997) random-phase test in a basis that suits trends, uneven steps and maps.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, stdtrit

from scieof_xr._core.relative_weights import relative_weights, standardised
from scieof_xr._inference.scales import Parts, Scales
from scieof_xr._types import Array

LEAST_FREEDOM = 12  # values beyond the fitted ones; with fewer, one or two scales decide all
DRAWS = 1999  # so p is a multiple of 0.0005, and is good to 0.005 near 0.05
_FLIPPED = 256  # terms; the sum of the smaller ones is normal
_SHARE_WORK = 4e5  # draws x covariates^3: each draw of the shares takes an eigenproblem
_LEAST_SHARE_DRAWS = 199
_AROUND = 15  # scales on each side of a cycle that give a mode's power without it
_MOSTLY = 0.9  # of a covariate's variance in one cycle, which makes it a sine wave
_LITTLE = 0.01  # of its variance outside its cycles, which may be no more than their spill
_QUADRATURE = 0.08  # a correlation: 1 in 20 pairs of waves with unrelated phases have less
_FAINT = 0.03  # white noise of this size in a covariate must not be able to give its tie
_BAND = 8  # scales in the first band over which a spectrum is averaged; each next has twice as many


@dataclass(frozen=True, eq=False)
class Significance:
    """Each (covariate, mode)'s two-sided p-value, and the share that 1 in 20 reach by chance."""

    p_value: Array
    chance: Array


@lru_cache(maxsize=32)
def _draws(kind: str, count: int) -> Array:
    """(draw, count) random "signs", "phases" or else normal numbers: the same in every call."""
    rng = np.random.default_rng(list(kind.encode()))
    if kind == "signs":
        return np.asarray(rng.integers(2, size=(count, DRAWS)).T * 2.0 - 1)
    if kind == "phases":
        return rng.uniform(0, 2 * np.pi, (count, DRAWS)).T
    return rng.standard_normal((count, DRAWS)).T


@dataclass(frozen=True, eq=False)
class _ModeParts:
    """The parts of weighted modes, and the sum of squares of what a fit omitted from each."""

    parts: Parts
    omitted: Array


def _products(scales: Scales, x: Parts, modes: _ModeParts, draws: int = DRAWS) -> Array:
    """The (draw, mode) inner products with randomised copies of the one column x."""
    Y = modes.parts
    terms = x.scales * Y.scales
    if x.detail.size:
        terms = np.vstack([terms, scales.groups @ (x.detail * Y.detail)])
    weight = np.sum(terms**2 / (np.sum(terms**2, axis=0) + 1e-300), axis=1)
    large = np.zeros(len(terms), dtype=bool)
    large[np.argsort(-weight)[:_FLIPPED]] = True
    products = _draws("signs", _FLIPPED)[:draws, : large.sum()] @ terms[large]
    if not large.all():
        root = np.linalg.qr(terms[~large], mode="r")
        root *= np.sign(np.diag(root))[:, None]
        products += _draws("normal", len(root))[:draws] @ root
    # What smoothing or a basis omitted is rough, so it would have met x's finest scales.
    finest = max(
        np.mean(x.scales[len(x.scales) // 2 :] ** 2), np.sum(x.detail**2) / max(x.detail.size, 1)
    )
    products += _draws("omitted", 1)[:draws] * np.sqrt(finest * modes.omitted)
    along = np.sum(x.cycles * Y.cycles, axis=1)
    across = x.cycles[:, 0] * Y.cycles[:, 1] - x.cycles[:, 1] * Y.cycles[:, 0]
    phases = _draws("phases", len(along))[:draws]
    return np.asarray(products + np.cos(phases) @ along + np.sin(phases) @ across)


def _own_part(parts: Parts) -> Parts:
    """The first column less its generalised least-squares fit on the others.

    Ordinary least squares would fit the few broad scales that carry a smooth covariate, and so
    hide the very agreement that chance can bring. For that reason cycles have no say at all.
    """
    values = np.vstack([parts.scales, parts.detail])
    little = np.sum(values**2, axis=0) < _LITTLE * np.sum(parts.stacked() ** 2, axis=0)
    others = (values * ~little)[:, 1:]
    bands = np.log2(1 + np.arange(len(parts.scales)) // _BAND).astype(int)
    bands = np.append(bands, np.full(len(parts.detail), bands[-1] + 1))
    root = np.ones((len(values), 1))
    for _ in range(3):
        slopes = np.linalg.lstsq(others * root, values[:, :1] * root, rcond=1e-8)[0]
        mix = np.vstack([1.0, -slopes])
        power = np.bincount(bands, (values @ mix)[:, 0] ** 2) / np.bincount(bands)
        # The floor keeps scales that hold next to nothing from deciding the slopes.
        root = 1 / np.sqrt(power + 1e-3 * power[0] + 1e-300)[bands, None]
    return parts.mixed(mix)


def _tail(products: Array, observed: Array) -> Array:
    """The two-sided p-values of observed products, among (draw, column) random ones."""
    reached = np.abs(products) >= np.abs(observed) * (1 - 1e-9)
    return np.asarray((1 + reached.sum(axis=0)) / (1 + len(products)))


def _background(coefficients: Array, peak: int) -> Array:
    """(draw, column) coefficients that noise like that around a cycle's scale would give it."""
    reach = int(np.clip(peak // 2, 2, _AROUND))  # among the broadest scales, power falls steeply
    near = coefficients[max(peak - reach, 0) :][: 2 * reach + 1]
    freedom = len(near) - 2  # the cycle was taken out of them
    student = stdtrit(freedom, ndtr(_draws(f"cycle at {peak}", 1)))
    return np.asarray(student * np.sqrt(np.sum(near**2, axis=0) / freedom))


def _paired(given: Parts) -> Array:
    """For each cycle, whether another column is to the first as a cosine is to its sine."""
    cycles = given.cycles / (np.linalg.norm(given.stacked(), axis=0) + 1e-300)
    mostly = np.sum(cycles**2, axis=1) > _MOSTLY
    across = np.abs(np.sum(cycles[:, :, :1] * cycles, axis=1)) < _QUADRATURE
    return np.asarray(mostly[:, 0] & (mostly & across).any(axis=1))


def _p_values(
    scales: Scales, x: Array, others: Array, Y: Array, root: Array, omitted: Array
) -> Array:
    """Test the column x against each of Y, which is net of `others`. All carry the `root` weights.

    Y keeps only the phase of a cycle that the others lack. A sine beside its cosine has that phase
    by design, which then proves nothing. So its cycle is held against the mode's power around it.
    """
    given, observed = scales.split(np.hstack([x, others]) / root), x[:, 0] @ Y
    own, paired, modes = (
        _own_part(given),
        _paired(given),
        _ModeParts(scales.dual(Y * root), omitted),
    )
    products = _products(scales, replace(own, cycles=own.cycles * ~paired[:, None, None]), modes)
    for cycle, peak in zip(own.cycles[paired], scales.peaks[paired], strict=True):
        products += np.linalg.norm(cycle) * _background(modes.parts.scales, peak)
    # What is left of a removed cycle has a phase too, but is too faint to prove anything.
    faint = 2 * ndtr(-np.abs(observed) / (_FAINT * np.linalg.norm(Y * root, axis=0) + 1e-300))
    return np.asarray(np.maximum(_tail(products, observed), faint))


def _chance_share(
    scales: Scales, X: Array, Y: Array, root: Array, column: int, omitted: Array
) -> Array:
    """The 95th percentile of a column's share in each mode, were it an unrelated covariate."""
    count = X.shape[1]
    draws = DRAWS if count == 1 else int(np.clip(_SHARE_WORK / count**3, _LEAST_SHARE_DRAWS, DRAWS))
    own, others = scales.split(X[:, [column]] / root), np.delete(np.arange(count), column)
    partners = scales.dual(np.hstack([Y, X[:, others]]) * root)
    products = _products(
        scales, own, _ModeParts(partners, np.pad(omitted, (0, others.size))), draws
    )
    among, with_modes = np.tile(X.T @ X, (draws, 1, 1)), np.tile(X.T @ Y, (draws, 1, 1))
    with_modes[:, column] = products[:, : Y.shape[1]]
    among[:, column, others] = among[:, others, column] = products[:, Y.shape[1] :]
    shares = relative_weights(among, with_modes)[:, column]
    return np.asarray(np.sort(shares, axis=0)[-((draws + 1) // 20)])


def significance(
    scales: Iterable[Scales], X: Array, Y: Array, w: Array, owners: Array, omitted: Array
) -> Significance:
    """Test each (row, covariate) column of X against each (row, mode) column of Y.

    The weights w are positive. A column is tested net of the columns with other `owners`, so a
    category is compared with all the other categories. Each has its own `scales`. The p-value
    is NaN where the others reproduce the covariate or the mode.

    A fit keeps all of a mode that lies along its covariates, but only the smooth part of the rest,
    which flatters them. So for those, `omitted` (covariate, mode) is the mean square that it lost.
    """
    root = np.sqrt(w / w.sum())[:, None]
    X, (Y, spread) = standardised(X, w)[0], standardised(Y, w)
    omitted = omitted / spread**2 * np.sum(root**4)
    p_value, chance = np.full((2, X.shape[1], Y.shape[1]), np.nan)
    for column, own in enumerate(scales):
        if not (x := X[:, [column]]).any():
            continue
        # Turned to agree with x, so that the draws do not depend on anyone's choice of sign.
        X, Y = (A * np.where(x.T @ A < 0, -1, 1) for A in (X, Y))
        others = X[:, owners != owners[column]]
        chance[column] = np.where(
            Y.any(axis=0), _chance_share(own, X, Y, root, column, omitted[column]), np.nan
        )
        net = np.hstack([x, Y])
        net -= others @ np.linalg.lstsq(others, net, rcond=1e-6)[0]
        left = np.linalg.norm(net, axis=0) > 1e-6
        if left[0]:
            p_value[column] = np.where(
                left[1:], _p_values(own, x, others, net[:, 1:], root, omitted[column]), np.nan
            )
    return Significance(p_value, chance)
