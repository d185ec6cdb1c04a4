"""Fitting the observed entries only: expectation-maximisation with momentum."""

from dataclasses import replace

import numpy as np

from scieof_xr._chunks.run import progress_bar
from scieof_xr._chunks.source import Guess, Source
from scieof_xr._fitting.decompose import Decomposer, Modes
from scieof_xr._types import Array

_MOST_ROUNDS = 600


def first_guess(source: Source, site_means: Array) -> Source:
    """Every gap takes its site's mean."""
    ones, b = np.ones((source.field.times.size, 1)), np.zeros(len(source.field.arrays) - 1)
    return replace(source, guess=Guess(site_means[:, None], ones, b))


def _guess(decomposer: Decomposer, modes: Modes, squares: float) -> Guess:
    """The modes, each shrunk by its share of noise.

    Without that, a site with few values would get whatever wild loadings fit them exactly.
    """
    s, size = modes.solution.s, sum(decomposer.shape)
    freedom = max(decomposer.problem.n_seen - s.size * size, decomposer.problem.n_seen / 4)
    kept = np.maximum(1 - squares / freedom * size / (s**2 + 1e-300), 0)
    loadings = np.column_stack([modes.loadings * kept, modes.mean])
    return Guess(
        loadings, np.column_stack([modes.scores, np.ones(len(modes.scores))]), modes.solution.b
    )


def _combined(a: Guess, b: Guess, weight: float) -> Guess:
    """The guess a + weight (a - b)."""
    loadings = np.hstack([(1 + weight) * a.loadings, -weight * b.loadings])
    return Guess(loadings, np.hstack([a.scores, b.scores]), a.b + weight * (a.b - b.b))


def _difference(a: Guess, b: Guess, w: Array) -> tuple[Array, Array]:
    """Factors of the weighted a - b, with orthonormal scores so that nothing large cancels."""
    scores, triangle = np.linalg.qr(np.hstack([a.scores, b.scores]))
    return np.hstack([a.loadings, -b.loadings]) @ triangle.T * np.sqrt(w)[:, None], scores


def iterate(
    decomposer: Decomposer, source: Source, rank: int, soft: bool, tolerance: float
) -> tuple[Modes, int | None]:
    """Guess the gaps from the modes and fit again, until the guess settles.

    Also returns the number of rounds, or None if it did not settle. `tolerance` bounds the last
    change, as a share of the residual sum of squares.
    """
    assert source.guess is not None
    used = previous = source.guess
    progress, w = source.field.progress, source.weights
    source = replace(source, field=replace(source.field, progress=False))
    start, run, rounds = None, 0, None
    with progress_bar(progress, "Fitting around gaps", None) as bar:
        for count in range(1, _MOST_ROUNDS + 1):
            projection = decomposer.project(replace(source, guess=used), sampled=False)
            modes = decomposer.solve(projection, rank, soft, start)
            total, start = modes.solution.total, modes.solution.b
            squares = max(total - float(np.sum(modes.solution.s**2)), 0.0)
            guess = _guess(decomposer, modes, squares)
            step, onward = _difference(guess, used, w), _difference(guess, previous, w)
            moved = start - used.b
            change = np.sum(step[0] ** 2) + moved @ projection.G[1:, 1:] @ moved
            bar.update()
            if change <= tolerance * squares + 1e-17 * total:
                rounds = count
                break
            # Nesterov's momentum, dropped whenever the step turns against it.
            along = np.sum((step[0].T @ onward[0]) * (step[1].T @ onward[1])) > 0
            run = run + 1 if along else 0
            used, previous = _combined(guess, previous, max(run - 1, 0) / (run + 2)), guess
    projection = decomposer.project(replace(source, guess=guess))
    return decomposer.solve(projection, rank, soft, start), rounds
