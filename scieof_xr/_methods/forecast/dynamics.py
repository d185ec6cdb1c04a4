"""Vector autoregressions of the scores and the drivers, whose coefficients may follow the cycles.

Each is shrunk towards every series' own autoregression, by a ridge that the marginal likelihood
chooses for each series. The same likelihood weighs how much the coefficients vary over a cycle.
That ridge suits one step, but compounds when the steps are iterated, so each autoregression has a
twin with a light ridge. Held-out blocks weigh the two at each lead. A few coefficients may also
follow the leading mode's own state, since its two phases need not mirror each other.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from scieof_xr._methods.forecast.regression import likeliest_ridge, mean_square, ratio, some_of
from scieof_xr._methods.forecast.steps import PhasedSteps
from scieof_xr._types import Array

KINDS = 3  # of forecast: with the full ridge; with a light one and fewer modes; light, with all
_SEASONAL_SIZES = (0.0, 1 / 3, 1.0)  # of the cyclic coefficients, beside the constant ones
_RIDGES = np.array([1, 0.05])[:, None, None]  # the full and the light
_TRIAL_STARTS = 128
_FEWEST_PHASES = 10
_ASYMMETRIC = 3  # leading series, whose effects may depend on the first


@dataclass(frozen=True, eq=False)
class Asymmetry:
    """Regressors that are the leading series times tanh(the first / `scale`), less their `means`.

    They are quadratic near zero, as in the recharge oscillator, but grow no faster than the state.
    """

    scale: Array
    means: Array

    @classmethod
    def of(cls, states: Array) -> "Asymmetry":
        """Those of states (start, series)."""
        raw = cls(np.sqrt(mean_square(states.T[:1])), np.zeros(min(_ASYMMETRIC, states.shape[1])))
        return replace(raw, means=raw(states).mean(axis=0))

    def __call__(self, states: Array) -> Array:
        phase = np.tanh(ratio(states[:, :1], self.scale))
        return np.asarray(states[:, : self.means.size] * phase - self.means)


@dataclass(frozen=True, eq=False)
class Autoregression:
    """The next step of some `columns` of the state is `_regressors` times `coefficients`.

    It adds to that `kind` of forecast. `brakes` (lead, column) keep an unstable one in bounds.
    """

    kind: int
    columns: Array
    lags: int
    asymmetry: Asymmetry
    coefficients: Array
    brakes: Array

    def iterate(self, history: Array, angles: Array, turns: Array) -> Iterator[Array]:
        """Each lead's (start, column), from a `history` (lag, start, series) of the whole state."""
        recent = history[: self.lags][..., self.columns]
        for ahead, brake in enumerate(self.brakes):
            new = brake * (
                _regressors(recent, angles + ahead * turns, self.asymmetry) @ self.coefficients
            )
            yield new
            recent = np.concatenate([new[None], recent[:-1]])

    def braked(
        self, history: Array, angles: Array, turns: Array, spread: Array
    ) -> "Autoregression":
        """With brakes that hold forecasts from these starts to the series' own `spread`.

        A conditional mean never varies more than the series that it predicts.
        """
        brakes = np.ones(self.brakes.shape)
        for ahead, new in enumerate(self.iterate(history, angles, turns)):
            brakes[ahead] = np.minimum(
                ratio(spread[self.columns], np.sqrt(mean_square(new.T)), 1), 1
            )
            new *= brakes[ahead]  # the iteration goes on from this array
        return replace(self, brakes=brakes)


def run_dynamics(
    dynamics: tuple[Autoregression, ...], history: Array, angles: Array, turns: Array
) -> Array:
    """Mean forecasts (kind, lead, start, series), from `history` (lag, start, series)."""
    result = np.zeros((KINDS, len(dynamics[0].brakes), *history.shape[1:]))
    counts = np.bincount([one.kind for one in dynamics])
    for one in dynamics:
        forecasts = np.array(list(one.iterate(history, angles, turns)))
        result[one.kind][..., one.columns] += forecasts / counts[one.kind]
    return result


def _regressors(history: Array, angles: Array, asymmetry: Asymmetry) -> Array:
    """The lags (lag, start, series) side by side, the latest times each wave, and its asymmetry."""
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    return np.hstack(
        [*history, *(history[0] * wave[:, None] for wave in waves.T), asymmetry(history[0])]
    )


def _coefficients(history: Array, following: Array, angles: Array, asymmetry: Asymmetry) -> Array:
    """(ridge, regressor, series), from a history (lag, start, series) and the step after it."""
    now, X = history[0], _regressors(history, angles, asymmetry)
    own = np.clip(ratio((now * following).sum(axis=0), (now**2).sum(axis=0)), -1, 1)
    Y = following - own * now
    gram, cross, squares = X.T @ X, X.T @ Y, (Y**2).sum(axis=0)
    # The prior's sizes: strong modes drive weak ones more than the reverse, and old lags fade.
    series = ratio(np.ones(own.size), mean_square(now.T) ** 0.25)
    # A persistent mode that has seldom changed its sign shows single events, and no asymmetry.
    bent = series[:_ASYMMETRIC] * (np.sum(now[:, 0] * following[:, 0] < 0) >= _FEWEST_PHASES)
    fading, fits = 1 / np.arange(1, len(history) + 1), []
    for seasonal in _SEASONAL_SIZES if angles.size else (0.0,):
        size = np.kron(np.append(fading, [seasonal] * 2 * angles.shape[1]), series)
        size = np.append(size, bent)[:, None]
        found, deviance = likeliest_ridge(
            size * gram * size.T, size * cross, squares, len(X), _RIDGES
        )
        fits.append((found * size, deviance))
    found, deviance = (np.array(part) for part in zip(*fits, strict=True))
    odds = np.exp((deviance.min(axis=0) - deviance) / 2)
    coefficients = (found * odds[:, None, None]).sum(axis=0) / odds.sum(axis=0)
    coefficients[:, : own.size] += np.diag(own)
    return np.asarray(coefficients)


def ranks_of(rank: int) -> list[int]:
    """The numbers of modes that get autoregressions of their own."""
    return [-(-rank // share) for share in (4, 2, 1)]


def fit_dynamics(
    state: Array, rank: int, steps: PhasedSteps, training: Array, depth: int, lead: int
) -> tuple[Autoregression, ...]:
    """Autoregressions of a `state` (step, series) that has `rank` scores and then the drivers."""
    starts = steps.starts(depth, training)
    following = steps.future(starts, 1, training)[0]
    starts, following = starts[following >= 0], state[following[following >= 0]]
    history, angles = state[steps.past(starts, depth)], steps.angles[starts]
    some = some_of(starts.size, _TRIAL_STARTS)
    trial = (history[:, some], angles[some], steps.turns, np.sqrt(mean_square(state[training].T)))
    dynamics = []
    for light, modes in zip((1, 1, 2), ranks_of(rank), strict=True):
        columns = np.r_[:modes, rank : state.shape[1]]
        asymmetry = Asymmetry.of(history[0][:, columns])
        for lags in sorted({1, depth}):
            found = _coefficients(
                history[:lags, :, columns], following[:, columns], angles, asymmetry
            )
            for kind, coefficients in zip((0, light), found, strict=True):
                free = Autoregression(
                    kind, columns, lags, asymmetry, coefficients, np.ones((lead, columns.size))
                )
                dynamics.append(free.braked(*trial))
    return tuple(dynamics)
