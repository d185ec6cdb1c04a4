"""The level and power of the test of peaks. benchmarks/oscillations.py measures them finely."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from scieof_xr._inference.peaks import p_values
from scieof_xr._methods.hilbert import hilbert
from scieof_xr._methods.waves import pieces_of
from tests.series import red, unbroken

SIZES = np.array([1, 0.8, 0.5])
SMOOTHINGS = {
    "red": lambda X: X,
    "gaussian": lambda X: gaussian_filter1d(X, 2, axis=0),
    "running mean": lambda X: uniform_filter1d(X, 5, axis=0),
}


def first_p(X):
    X, pieces = X - X.mean(axis=0), pieces_of(unbroken(len(X)))
    return p_values(X, pieces, hilbert(X, pieces, 1))[0]


@pytest.mark.parametrize("kind", SMOOTHINGS)
@pytest.mark.parametrize("steps", [120, 700])
def test_smooth_noise_has_no_peak(kind, steps):
    rng = np.random.default_rng(0)
    p = [first_p(SMOOTHINGS[kind](red(rng, steps, 3)) * SIZES) for _ in range(8)]
    assert np.sort(p)[1] > 0.05


def test_a_wave_with_as_much_variance_as_its_noise_is_found():
    rng, phase = np.random.default_rng(0), 2 * np.pi * np.arange(240) / 19
    signal = 1.3 * np.column_stack([np.cos(phase), np.sin(phase), 0 * phase])
    assert max(first_p(red(rng, 240, 3) * SIZES + signal) for _ in range(3)) < 0.05
