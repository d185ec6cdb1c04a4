import numpy as np
import pytest

from scieof_xr._sphere import unit_vectors
from scieof_xr.baselines._sample import Sample


@pytest.fixture(scope="session")
def make_field():
    """A maker of (sample, Z): two smooth modes, one covariate of each kind, b = 2, noise 0.3."""

    def make(n=50, T=24, on_sphere=False):
        rng = np.random.default_rng(0)
        if on_sphere:  # astride the date line
            points = unit_vectors(rng.uniform(-40, 40, n), rng.uniform(140, 220, n))
        else:
            points = rng.uniform(-1, 1, (n, 2))
        x, y = points[:, -2:].T
        t = np.arange(float(T))
        R, H, F = rng.normal(size=(n, 1)), rng.normal(size=(T, 1)), rng.normal(size=(1, n, T))
        Z = 280 + np.outer(np.sin(2 * x), 4 * np.sin(t / 4)) + np.outer(y, 3 * np.cos(t / 5))
        Z += R + H.T + 2 * F[0] + 0.3 * rng.normal(size=(n, T))
        return Sample(points, t, R, H, F, on_sphere), Z

    return make
