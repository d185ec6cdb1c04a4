"""Counting the modes that stand above noise with the data's own persistence in time.

The noise has each site's variance and smoothed spectrum, and no large-scale pattern.
This is Preisendorfer's rule N without its simulations: the largest singular value of such noise
follows from its variances alone (deterministic parallel analysis, Dobriban and Owen 2019).
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct
from scipy.linalg import eigh_tridiagonal

from scieof_xr._core.rank import by_ratio
from scieof_xr._types import Array

FEWEST_STEPS = 8  # one band of frequencies, beyond the mean and the other fixed terms
_BAND = 8  # frequencies at least, so that a wave's two do not pass for the noise's spectrum
_BAND_GROWTH = 1 / 8  # of a band's lowest frequency: spectra vary slowly on a log scale
_SHAPED = 3 * _BAND  # the lowest frequencies, which set the spectrum's slope within a band
_EVEN = 0.2  # the spread of steps that count as even, such as calendar months
_UNEVEN_UP_TO = 3000  # steps; a longer record's eigenvectors cost more than its fit
_STRONG = 16  # modes left out when the noise's reach in space is measured: few fields have more
_AHEAD = 6  # failures in a row that end the search: modes of like strength hide each other
_SPECTRUM_ERROR = 1.25  # in variance: with many sites, the smoothing is the only error left
_EXTRAPOLATED = 1.5  # the same for the power at frequency 0, which only its neighbours show
_CHANCE = 0.5  # of an entry's standard deviation, by which the largest singular value varies
_ROUNDS = 300  # enough to place the edge within 0.1%
_LEAST_LEFT = 0.05  # of a site or a band, once the stronger modes are taken out
_TINY = np.finfo(float).tiny  # stands for 0 in a record that is scaled to its first mode


@dataclass(frozen=True, eq=False)
class WholeSeries:
    """Whole series at some sites: `values` (site, step), each row times its root weight.

    `times` ascend. Each row stands for `counts` sites of the field. `fixed` (step, term) holds a
    constant and whatever else was regressed out at each site. `centred` says that the modes were
    found about each site's own mean.
    """

    values: Array
    times: Array
    counts: Array
    fixed: Array
    centred: bool


@dataclass(frozen=True, eq=False)
class Noise:
    """Independent entries, whose variance is `power[site, band[f]] * shape[f]` at frequency f."""

    power: Array
    band: Array
    shape: Array
    counts: Array

    def below(self, singular_value: float) -> bool:
        """Whether the noise's singular values all lie below this one, in a large sample.

        For variances P, the quadratic vector equation g = 1 / (z - P h), h = 1 / (z - P' g) has a
        positive solution just where z is beyond the spectrum's edge. Iterating from 1 / z rises to
        that solution, or else through infinity.
        """
        if (z := singular_value) <= 0:
            return False
        h = np.full(self.shape.size, 1 / z)
        for _ in range(_ROUNDS):
            by_site = z - self.power @ np.bincount(self.band, self.shape * h)
            if by_site.min() <= 0:
                return False
            by_frequency = z - self.shape * (self.counts / by_site @ self.power)[self.band]
            if by_frequency.min() <= 0:
                return False
            h, before = 1 / by_frequency, h
            if (h < before * (1 + 1e-7)).all():
                break
        return True

    def pooled(self, sites: float) -> "Noise":
        """The same spectrum and total variance, spread evenly over that many sites."""
        return replace(self, power=self.counts[None] @ self.power / sites, counts=np.array([sites]))

    @property
    def peak(self) -> float:
        """An entry's standard deviation at the strongest frequency, where the variance is."""
        share = self.counts * (self.power @ np.bincount(self.band, self.shape)) + _TINY
        return float(np.sqrt(np.max(self.shape * (share / share.sum() @ self.power)[self.band])))


def _memory(values: Array, steps: Array) -> float:
    """The likeliest e-folding time of AR(1) series (site, step) at uneven steps."""
    squares, lagged = np.sum(values**2, axis=0), np.sum(values[:, 1:] * values[:, :-1], axis=0)
    tried = np.geomspace(np.median(steps) / 3, steps.sum(), 60)
    rho = np.exp(-steps / tried[:, None])
    news = (squares[1:] - 2 * rho * lagged + rho**2 * squares[:-1]) / (1 - rho**2)
    deviance = squares.size * np.log(squares[0] + news.sum(axis=1) + _TINY)
    return float(tried[np.argmin(deviance + np.log(1 - rho**2).sum(axis=1))])


def _decorrelated(series: Array, times: Array, noise: Array) -> tuple[Array, Array]:
    """The rows of `series` in a basis that decorrelates red noise, and its squared frequencies.

    The basis is cosines at even steps. At uneven ones it is the eigenvectors of the tridiagonal
    precision of an AR(1) process with the memory of `noise` (site, step).
    """
    steps, T = np.diff(times), times.size
    if np.ptp(steps) <= _EVEN * np.median(steps) or T > _UNEVEN_UP_TO:
        return dct(series, norm="ortho"), np.sin(np.pi / 2 * np.arange(T) / T) ** 2
    steps = np.maximum(steps, 1e-3 * steps.mean())
    rho = np.exp(-steps / _memory(noise, steps))
    extra = rho**2 / (1 - rho**2)
    diagonal = 1 + np.append(extra, 0) + np.append(0, extra)
    precision, basis = eigh_tridiagonal(diagonal, -rho / (1 - rho**2))
    return series @ basis, precision - precision[0]


def _bands(size: int) -> Array:
    """The band of each frequency. The first also holds frequency 0, and the last any remainder."""
    starts = [1]
    while (after := starts[-1] + max(_BAND, int(_BAND_GROWTH * starts[-1]))) <= size - _BAND:
        starts.append(after)
    return np.asarray(np.searchsorted(starts[1:], np.arange(size), side="right"))


def _shape(power: Array, left: Array, frequencies: Array) -> Array:
    """The spectrum of red plus white noise that suits the lowest frequencies, up to a factor.

    It maximises Whittle's likelihood of `power`, where a share `left` of each frequency remains.
    """
    low = slice(_SHAPED + 1)
    highest = frequencies[low][-1] + _TINY
    lowest = max(frequencies[1], 1e-3 * highest)
    corners = np.geomspace(lowest / 30, 100 * highest, 60)[:, None, None]
    floors = np.append(0, np.geomspace(1e-3, 3, 20))[:, None]

    def spectrum(corner: Array, floor: Array, squared: Array) -> Array:
        # A random walk has no finite power at 0, so stop at half the lowest frequency.
        red = (corner + lowest) / np.maximum(corner + squared, lowest / 4)
        return np.asarray(red + floor)

    tried = spectrum(corners, floors, frequencies[low])
    deviance = left[low].sum() * np.log((1 / tried) @ power[low] + _TINY)
    i, j = np.unravel_index(np.argmin(deviance + np.log(tried) @ left[low]), deviance.shape)
    return spectrum(corners[i, 0], floors[j], frequencies)


def _effective_sites(residuals: Array, freedom: int, counts: Array) -> float:
    """How many independent sites `residuals` (site, frequency) are worth, on that freedom.

    It is trace(C)^2 / trace(C^2) for their covariance C (Bretherton et al. 1999), net of what
    chance adds between sites. A finer grid of the same field leaves it as it is.
    """
    power = counts @ residuals**2
    white = residuals / np.sqrt(power + 1e-6 * power.mean() + _TINY)
    rooted, (n, T) = white * np.sqrt(counts)[:, None], residuals.shape
    squares = rooted**2
    own = squares.sum(axis=1) ** 2
    between = np.sum((rooted @ rooted.T if n < T else rooted.T @ rooted) ** 2) - own.sum()
    chance = (np.sum(squares.sum(axis=0) ** 2) - np.sum(squares**2)) * T / freedom
    spread = np.sum(own / counts) + max(between - chance, 0) + _TINY
    return max(float(squares.sum() ** 2 / spread), 1.0)


def _noise(residuals: Array, left: Array, frequencies: Array, counts: Array) -> Noise:
    """Noise like `residuals` (site, frequency), which hold a share `left` of each frequency."""
    band, squares = _bands(left.size), residuals**2
    shape = _shape(counts @ squares, left, frequencies)
    # A wide band need not follow the slope, which was fitted to the lowest frequencies only.
    shape[band >= _SHAPED // _BAND] = 1
    sums = np.add.reduceat(squares / shape, np.flatnonzero(np.diff(band, prepend=-1)), axis=1)
    freedom = np.maximum(np.bincount(band, left), _LEAST_LEFT * np.bincount(band))
    return Noise(sums / freedom, band, shape, counts)


def _noises(
    residuals: Array, frequencies: Array, fixed: Array, record: WholeSeries, U: Array, scores: Array
) -> Iterator[Noise]:
    """Noise like the record less 0, 1, 2, ... modes. `fixed` and `scores` run over frequency."""
    taken, site_left = fixed, np.ones(len(residuals))
    for k in range(len(scores) + 1):
        left = np.maximum(1 - np.sum(taken**2, axis=0), 0)
        scaled = residuals / np.sqrt(np.maximum(site_left, _LEAST_LEFT))[:, None]
        noise = _noise(scaled, left, frequencies, record.counts)
        # The sites' means are noise too, unless centring or a mode has taken them.
        untaken = _EXTRAPOLATED * max(1 - scores[:k, 0] @ scores[:k, 0], 0)
        noise.shape[0] *= left[0] if record.centred else untaken
        yield noise
        if k < len(scores):
            new = scores[k] - taken @ scores[k] @ taken
            if (length := np.linalg.norm(new)) > 1e-6:
                taken = np.vstack([taken, new / length])
                residuals = residuals - np.outer(residuals @ taken[-1], taken[-1])
            site_left = site_left - U[:, k] ** 2


def _clears(singular_value: float, noise: Noise) -> bool:
    return noise.below(singular_value / np.sqrt(_SPECTRUM_ERROR) - _CHANCE * noise.peak)


def significant_modes(record: WholeSeries, s: Array, U: Array, V: Array) -> int:
    """How many leading modes stand above red noise.

    `s` holds the field's singular values. `V` (step, mode) has orthonormal columns, and `U`
    (site, mode) has the record's rows of the orthonormal loadings. A mode must clear two bars:

    - independent sites with all the variance that the stronger modes leave, its own included.
      This keeps false alarms rare.
    - what is left after it, on as few sites as the weak remainder is worth. A smooth field has
      dozens of modes above the first bar, which only say that neighbours are alike.

    The modes before one that passes are stronger still, and count too.
    """
    n, T = record.values.shape
    values, s = (record.values - record.values.mean(axis=1, keepdims=True)) / s[0], s / s[0]
    clear = V[:, : by_ratio(s)]
    series = np.vstack([values, V.T, np.linalg.qr(record.fixed)[0].T])
    turned, frequencies = _decorrelated(series, record.times, values - values @ clear @ clear.T)
    residuals, scores, fixed = np.split(turned, [n, n + s.size])
    strong = scores[: min(_STRONG, min(n, T - len(fixed)) // 4)]
    weak, freedom = residuals - residuals @ strong.T @ strong, T - len(fixed) - len(strong)
    sites = _effective_sites(weak, freedom, record.counts) + len(strong)
    count, noises = 0, _noises(residuals, frequencies, fixed, record, U, scores)
    for k, (with_it, without_it) in enumerate(itertools.pairwise(noises)):
        if s[k] < 1e-7 * s[0] or k >= count + _AHEAD:
            break
        if _clears(s[k], with_it) and _clears(s[k], without_it.pooled(sites)):
            count = k + 1
    return count
