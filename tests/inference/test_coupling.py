"""The level and power of the test of coupled modes. benchmarks/coupled.py measures them finely."""

import numpy as np
import pytest

from scieof_xr._inference.coupling import _CrossProducts, folding, p_values
from scieof_xr._inference.sequential import monte_carlo
from scieof_xr._methods.coupled import Coupling
from tests.series import red, unbroken


def last_p(X, Y, method="mca", count=1, cycles=(12,)):
    timeline, coupling = unbroken(len(X)), Coupling(method, count, ((6, 6),))
    X, Y = X - X.mean(axis=0), Y - Y.mean(axis=0)
    return p_values(X, Y, coupling, timeline, folding(timeline, cycles))[-1]


@pytest.mark.parametrize("method", ["mca", "cca"])
def test_persistent_fields_with_stormy_winters_raise_few_alarms(method):
    rng, spread = np.random.default_rng(0), np.exp(np.cos(np.pi * np.arange(120) / 6))[:, None]
    pairs = [[red(rng, 120, 6, 0.7) * spread for _ in range(2)] for _ in range(40)]
    p = np.array([last_p(*pair, method) for pair in pairs])
    assert np.sum(p <= 0.05) <= 5
    assert 0.35 < p.mean() < 0.65
    # The seasons are what makes the difference.
    assert np.mean([last_p(*pair, method, cycles=()) for pair in pairs[:15]]) < 0.25


def test_a_real_first_mode_does_not_vouch_for_a_second():
    rng, p = np.random.default_rng(0), []
    for _ in range(20):
        shared = 2 * red(rng, 120, 1, 0.9)
        X, Y = (red(rng, 120, 6) + shared * rng.normal(size=6) for _ in range(2))
        p.append(last_p(X, Y, count=2))
    assert last_p(X, Y) < 0.01
    assert np.mean(p) > 0.35


def test_a_shift_by_whole_years_is_one_of_the_turns():
    A, B = np.random.default_rng(0).normal(size=(2, 72, 3))
    products = _CrossProducts.of(A, B, folding(unbroken(72), [12]), lost=0)
    turns = -2 * np.pi * np.array([1, 2]) / 6
    turned = np.tensordot([*np.cos(turns), *-np.sin(turns), -1], products.terms, 1)
    np.testing.assert_allclose(products.steady + turned, A.T @ np.roll(B, 12, axis=0))


@pytest.mark.parametrize(
    ("steps", "cycles", "expected"),
    [
        (240, [12], (1, 12)),
        (240, [8, 2921.94], (1, 8)),  # a month of three-hourly steps
        (730, [365.2425], (16, 1)),  # two years of days
        (50, [], (1, 1)),
    ],
)
def test_a_record_is_folded_by_the_longest_cycle_that_repeats(steps, cycles, expected):
    folds = folding(unbroken(steps), cycles)
    assert (folds.stretch.max() + 1, folds.phase.max() + 1) == expected
    assert np.unique([folds.stretch, folds.turn, folds.phase], axis=1).shape[1] == steps


def test_sequential_p_values_are_valid_and_stop_early():
    rng, drawn = np.random.default_rng(0), []

    def p_of(observed):
        def draw(size):
            drawn.append(size)
            return rng.random(size)

        return monte_carlo(draw, lambda null: (np.array([observed]), null))[0]

    p = np.array([p_of(observed) for observed in rng.random(1000)])
    assert 0.035 < np.mean(p <= 0.05) < 0.065
    assert sum(drawn) < 200 * 1000
    assert p_of(2.0) == 0.002
