"""Could unrelated fields give such coupled modes? A random-phase test that keeps the seasons.

A field whose statistics follow the year is a stationary series of whole years (Gladyshev 1961). So
each calendar month's series over the years is Fourier transformed, and each frequency is turned by
one random phase, the same for all months and modes. That keeps the field's spectra, its covariance
and their change through the year, and breaks only its tie to the other field. A shift by whole
years is one such turn. Without a cycle this is Ebisuzaki's (1997) test.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import rfft
from scipy.linalg import solve_banded

from scieof_xr._core.timeline import Timeline
from scieof_xr._inference.sequential import monte_carlo
from scieof_xr._methods.coupled import (
    WHITENED,
    Coupling,
    carried_over,
    filters,
    innovations,
    persistence,
    whitening,
)
from scieof_xr._types import Array

FEWEST_TURNS = 5  # of a cycle, which give two free phases
_FEWEST_STEPS = 12
_STRETCHES = 8  # parts of a cycle too long to repeat, within which its variance counts as constant
_MOST_PHASES = 128  # further frequencies share them, which is as exact and bounds the memory
_MOST_MODES = 40  # of a side that is not whitened, where weaker ones hardly count


@dataclass(frozen=True, eq=False)
class Folding:
    """Each sample's `turn` of a cycle and its `phase` within it. Each `stretch` is turned apart."""

    stretch: Array
    turn: Array
    phase: Array


def folding(timeline: Timeline, cycles: Sequence[float]) -> Folding | None:
    """The samples folded by the longest of the `cycles` (in steps) that repeats often enough.

    Segments follow one another, and turns without data are skipped. Under a longer cycle the record
    is cut into short stretches. None if those are too short for a test.
    """
    node, stretch = timeline.node, np.zeros(timeline.size, dtype=np.int64)
    periods = [*sorted(cycles, reverse=True), 1.0]
    for period, shorter in zip(periods, [*periods[1:], None], strict=True):
        turn = np.floor((node - node.min()) / period + 1e-9)
        # Turns start on whole turns of the next cycle, so that a year keeps the hours in step.
        start = np.round(np.ceil(turn * period / (shorter or 1) - 1e-9) * (shorter or 1))
        phase = np.unique(node - start, return_inverse=True)[1]
        keys = np.column_stack([stretch, timeline.segment, turn])
        turn = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        repeats = np.unique(stretch * (phase.max() + 1) + phase, return_counts=True)[1]
        if np.quantile(repeats, 0.75, method="lower") >= FEWEST_TURNS:
            return Folding(stretch, turn, phase) if timeline.size >= _FEWEST_STEPS else None
        part = np.floor((node - node.min()) / period * _STRETCHES)
        stretch = np.unique(part, return_inverse=True)[1]
    return None


def _without(S: Array, series: Array) -> Array:
    """S less its least-squares fit on some series."""
    basis = series @ whitening(series.T @ series)
    return np.asarray(S - basis @ (basis.T @ S))


def _spectra(S: Array, folds: Folding) -> tuple[Array, Array, Array]:
    """S's mean at each sample's phase, and the rest's transform as (frequency, phase, mode).

    The third result marks the frequencies of period 2, which have a sign and no phase. Both sides
    lack the same steps, and a turned copy spreads into those, so each is scaled to make up for it.
    """
    means, spectra, alternating = np.zeros_like(S), [], []
    for stretch in np.unique(folds.stretch):
        rows = folds.stretch == stretch
        turn, phase = folds.turn[rows] - folds.turn[rows].min(), folds.phase[rows]
        turns, counts = turn.max() + 1, np.bincount(phase, minlength=folds.phase.max() + 1)
        grid = np.zeros((turns, counts.size, S.shape[1]))
        grid[turn, phase] = S[rows]
        means[rows] = grid.sum(axis=0)[phase] / counts[phase, None]
        spread = (turns - 1) / np.maximum(counts[phase, None] - 1, 1)
        grid[turn, phase] = (S[rows] - means[rows]) * spread**0.25
        alternating.append(2 * np.arange(1, turns // 2 + 1) == turns)
        twice = np.where(alternating[-1], 1, 2)[:, None, None]
        spectra.append(rfft(grid, axis=0, norm="ortho")[1:] * np.sqrt(twice))
    return means, np.concatenate(spectra), np.concatenate(alternating)


@dataclass(frozen=True, eq=False)
class _CrossProducts:
    """A'B as `observed`, and as a `steady` part plus `terms` (cosine or sine or sign, A's, B's)."""

    observed: Array
    steady: Array
    terms: Array

    @classmethod
    def of(cls, A: Array, B: Array, folds: Folding, lost: float) -> "_CrossProducts":
        """Both sides lack the same `lost` degrees of freedom, which a turned copy would not."""
        means, spectra, alternating = _spectra(np.hstack([A, B]), folds)
        k, place = A.shape[1], np.cumsum(~alternating) % _MOST_PHASES
        groups = [(place == j) & ~alternating for j in np.unique(place[~alternating])]
        groups += list(np.flatnonzero(alternating)[:, None])
        rows = (spectra[group].reshape(-1, spectra.shape[2]) for group in groups)
        C = np.array([own[:, :k].conj().T @ own[:, k:] for own in rows])
        freedom = len(A) - np.unique(folds.stretch * len(A) + folds.phase).size
        C *= np.sqrt(freedom / max(freedom - lost, freedom / 2, 1))
        turning = len(C) - alternating.sum()
        terms = np.concatenate([C[:turning].real, C[:turning].imag, C[turning:].real])
        return cls(A.T @ B, means[:, :k].T @ means[:, k:], terms)


def _largest(C: Array) -> Array:
    """The largest singular value of each matrix in a stack."""
    C = C if C.shape[-2] <= C.shape[-1] else C.swapaxes(-1, -2)
    return np.asarray(np.sqrt(np.linalg.eigvalsh(C @ C.swapaxes(-1, -2))[..., -1]))


def _p_value(products: list[_CrossProducts], signs: int) -> float:
    """The test of the largest singular value, at the rank and form where it stands out most."""
    rng, phases = np.random.default_rng(0), (len(products[0].terms) - signs) // 2
    observed = np.array([_largest(own.observed) for own in products])

    def draw(size: int) -> Array:
        t = rng.uniform(0, 2 * np.pi, (size, phases))
        mix = np.hstack([np.cos(t), np.sin(t), rng.choice([-1.0, 1.0], (size, signs))])
        turned = (own.steady + np.tensordot(mix, own.terms, 1) for own in products)
        return np.column_stack([_largest(C) for C in turned])

    def statistic(null: Array) -> tuple[Array, Array]:
        values = np.vstack([observed, null])
        spread = values.std(axis=0)
        varies = spread > 1e-9 * values.mean(axis=0)
        z = np.max((values - values.mean(axis=0)) / np.where(varies, spread, np.inf), axis=1)
        return z[:1], z[1:]

    return float(monte_carlo(draw, statistic)[0])


def _remainders(X: Array, Y: Array, method: str, earlier: int) -> list[Array]:
    """Each side's combinations that are uncorrelated with the other's earlier scores.

    If the fields share only those modes, these are unrelated, as in Bartlett's test. Regressing the
    scores out instead would tie them together. They are whitened as the method has it.
    """
    sides = [X, Y]
    if earlier:
        P, Q = filters(X, Y, method, earlier, (X.shape[1], Y.shape[1]))
        sides = [
            S @ np.linalg.qr(S.T @ other, mode="complete")[0][:, other.shape[1] :]
            for S, other in ((X, Y @ Q), (Y, X @ P))
        ]
    whitened = zip(sides, WHITENED[method], strict=True)
    return [S @ whitening(S.T @ S) if white and S.size else S for S, white in whitened]


def _through_innovations(A: Array, B: Array, timeline: Timeline, kept: float) -> list[Array]:
    """B's innovations E, and before them the D for which D'E is A'B.

    A Fourier transform joins the record's ends, which would blur the spectrum of a persistent B.
    Turning E does not. With B = L E, D is L'A: the same recursion, run backwards in time.
    """
    carried = carried_over(timeline, kept)
    D = solve_banded((0, 1), np.array([-carried[:, 0], np.ones(len(A))]), A)
    return [D * np.sqrt(1 - carried**2), innovations(B, timeline, kept)]


def _slowest(kept: float) -> float:
    """How many average degrees of freedom a trend is worth in the product of two AR(1) series.

    It is the product of their spectra at frequency 0, over that product's mean.
    """
    return ((1 + kept) / (1 - kept)) ** 2 * (1 - kept**2) / (1 + kept**2)


def p_values(X: Array, Y: Array, coupling: Coupling, timeline: Timeline, folds: Folding) -> Array:
    """For each pair of modes, the p-value of the fields having no more than the earlier ones.

    X and Y are as in `_methods.coupled`. A straight line in time leaves both first, since any two
    trends agree. Both their values and their innovations are compared: the former show a tie that
    persistence carries, as at a lag, and the latter have more degrees of freedom. The p-values
    never fall from one mode to the next.
    """
    most = np.where(WHITENED[coupling.method], np.inf, max(_MOST_MODES, 2 * coupling.count))
    ranks = np.minimum(coupling.ranks, most).astype(int)
    line = np.column_stack([np.ones(timeline.size), timeline.node - timeline.node.mean()])
    values = [_without(S[:, :k], line) for S, k in zip((X, Y), ranks.max(axis=0), strict=True)]
    kept, signs = persistence(values, timeline), int(_spectra(line, folds)[2].sum())
    forms = [(values, kept)]
    if kept:
        forms.append(([_without(innovations(S, timeline, kept), line) for S in values], 0.0))
    found = np.ones(coupling.count)
    for mode in range(coupling.count):
        products = []
        for ((left, right), memory), (i, j) in itertools.product(forms, ranks):
            A, B = _remainders(left[:, :i], right[:, :j], coupling.method, mode)
            if A.size and B.size:
                A, B = _through_innovations(A, B, timeline, memory)
                # The line and an earlier mode's shared series may be slow; its noise is not.
                lost = (1 + mode) * _slowest(memory) + mode
                products.append(_CrossProducts.of(A, B, folds, lost))
        found[mode] = _p_value(products, signs) if products else 1.0
    return np.maximum.accumulate(found)
