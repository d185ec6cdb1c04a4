"""The blend of the candidate forecasts, with weights for each lead that held-out blocks choose.

There are nine candidates: three kinds of forecast of the scores, and each of the three local
regressions applied to the modes' part and to the rest. No weight is negative.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import stdtrit

from scieof_xr._methods.forecast.dynamics import KINDS
from scieof_xr._methods.forecast.regression import ratio
from scieof_xr._methods.forecast.system import FilledMaps, Local, SiteTile, SystemRun
from scieof_xr._types import Array

_DAMPED = np.append(np.zeros(KINDS), [0, 0, 1, 0, 0, 1])  # the weights of damped persistence


@dataclass(frozen=True, eq=False)
class Candidates:
    """A tile's predictors (site, predictor, start) of the `whole` and of the `modal` part."""

    run: SystemRun
    local: Local
    whole: Array
    modal: Array

    @classmethod
    def at(
        cls, starts: Array, run: SystemRun, tile: SiteTile, local: Local, maps: FilledMaps
    ) -> "Candidates":
        """Those for some starts."""
        past = run.record.steps.past(starts, run.horizon.window)
        modal = run.modal_predictors(tile, local.baseline.patterns, past)
        return cls(run, local, run.whole_predictors(tile, maps, past), modal)

    def _mixed(self, weights: Array) -> Array:
        return self.local.regressions.mixed(self.run.shared.pooled, weights)

    def _field(self, scores: Array) -> Array:
        return np.tensordot(self.local.baseline.patterns.values, scores, (1, 2))

    def each(self, score_forecasts: Array) -> list[Array]:
        """Every candidate's (site, lead, start), given what `SystemRun.score_forecasts` gives."""
        kinds = [self._mixed(weights[None]) for weights in np.eye(3)]
        parts = [kind @ X for X in (self.modal, self.whole - self.modal) for kind in kinds]
        return [*map(self._field, score_forecasts), *parts]

    def blended(self, weights: Array, scores: Array) -> Array:
        """The forecast (site, lead, start), given `blended_scores`."""
        modal, rest = np.split(weights[:, KINDS:], 2, axis=1)
        result = self._field(scores)
        result += self._mixed(rest) @ self.whole
        result += self._mixed(modal - rest) @ self.modal
        return result

    def persisted(self) -> Array:
        """Damped persistence (site, lead, start): each site's regression on its own last value."""
        return np.asarray(self.local.regressions.damped[..., None] * self.whole[:, :1])


def blended_scores(weights: Array, score_forecasts: Array) -> Array:
    """The scores' share (lead, start, mode) in the blend."""
    return np.asarray(np.einsum("lk,klsm->lsm", weights[:, :KINDS], score_forecasts))


def products(candidates: list[Array], truth: Array, weights: Array) -> Array:
    """Sums of products (lead, candidate + 1, candidate + 1) over sites with those `weights`."""
    root = np.where(np.isnan(truth), 0, np.sqrt(weights)[:, None, None])
    grams = []
    for lead in range(truth.shape[1]):
        rows = np.array([*(one[:, lead] for one in candidates), np.nan_to_num(truth[:, lead])])
        rows = (rows * root[:, lead]).reshape(len(rows), -1)
        grams.append(rows @ rows.T)
    return np.array(grams)


def _nonnegative(gram: Array) -> Array:
    """Non-negative least squares, from the products of the candidates and the truth."""
    if not gram[-1, -1]:
        return _DAMPED
    gram = gram / gram[-1, -1]
    steady = 1e-9 * np.maximum(gram.diagonal()[:-1], 1)  # candidates can be equal, or zero
    root = np.linalg.cholesky(gram[:-1, :-1] + np.diag(steady))
    return np.asarray(nnls(root.T, np.linalg.solve(root, gram[:-1, -1]), maxiter=1000)[0])


def _beyond_chance(paid: Array, risked: Array) -> bool:
    """Whether the slope of `paid` on `risked`, both (block,), is positive by a t-test at 5%.

    Its standard error is from the scatter among the blocks, so it is wide if few events decide.
    """
    scatter = paid - ratio(paid.sum(), risked.sum()) * risked
    error = scatter.std(ddof=1) * np.sqrt(paid.size)
    return bool(paid.sum() > stdtrit(paid.size - 1, 0.95) * error)


def blend_weights(grams: Array) -> Array:
    """Weights (block + 1, lead, candidate), from the `products` of each block.

    Each block gets those that the other blocks choose, and the last are chosen by all. They depart
    from damped persistence only as far as such departures paid in blocks that had no say in them,
    and not at all if, over all leads, that may have been chance.
    """
    total = grams.sum(axis=0)
    chosen = np.array(
        [[_nonnegative(gram) for gram in among] for among in (*(total - grams), total)]
    )
    change = np.pad(chosen[:-1] - _DAMPED, ((0, 0), (0, 0), (0, 1)))
    paid = np.einsum("bli,blij,j->bl", change, grams, np.append(-_DAMPED, 1))
    risked = np.einsum("bli,blij,blj->bl", change, grams, change)
    voters = 1 - np.eye(len(grams) + 1, len(grams))
    slope = np.clip(ratio(voters @ paid, voters @ risked), 0, 1)
    slope *= _beyond_chance(paid.sum(axis=1), risked.sum(axis=1))
    return np.asarray(_DAMPED + slope[..., None] * (chosen - _DAMPED))
