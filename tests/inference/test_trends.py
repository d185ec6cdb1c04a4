import numpy as np
import pytest

from scieof_xr._inference.site_fits import Regressors
from scieof_xr._inference.trends import trend_errors, with_calendar_cycles
from tests.inference.test_significance import red


def errors(Y, seasonal=False):
    t = np.arange(float(len(Y)))
    months = 1.0 * (t[:, None] % 12 == np.arange(12 * seasonal))
    line = Regressors.of(t[:, None], months, t, (12,))
    return trend_errors(Y, line, with_calendar_cycles(line))


def noise(memory, steps, count=1500):
    return red(np.random.default_rng(0), memory, steps + 100, count)[100:]


@pytest.mark.parametrize("gaps", [None, "random", "late"])
@pytest.mark.parametrize(("steps", "memory"), [(480, 0.3), (480, 0.9), (60, 0.0), (60, 0.9)])
def test_intervals_cover_the_true_slope(steps, memory, gaps):
    rng, t = np.random.default_rng(1), np.arange(steps)[:, None]
    Y = noise(memory, steps) + 0.01 * t + 280
    if gaps:
        lost = rng.random(Y.shape) < 0.3 if gaps == "random" else t < rng.integers(steps // 3)
        Y = np.where(lost, np.nan, Y)
    slope, found = errors(Y, seasonal=gaps == "late")
    # A short record says little about its memory, so its intervals err on the wide side.
    assert 0.92 < np.mean(abs(slope - 0.01) < found.margin(0.05)) < (0.98 if steps > 60 else 0.99)
    np.testing.assert_array_equal(found.p_value(slope) < 0.05, abs(slope) > found.margin(0.05))


def test_white_noise_gets_an_interval_near_that_of_least_squares():
    exact = 1.96 * np.sqrt(12 / 480**3)
    assert 1 < np.median(errors(noise(0, 480, 200))[1].margin(0.05)) / exact < 1.2


def test_a_cycle_that_is_left_in_is_not_taken_for_noise():
    Y, t = noise(0.3, 120, 300), np.arange(120)[:, None]
    slope, found = errors(Y + 20 * np.cos((t + 0.5) * np.pi / 6))
    assert np.median(found.margin(0.05) / errors(Y)[1].margin(0.05)) < 1.1
    slope, found = errors(Y + 20 * np.sin((t + 0.5) * np.pi / 6))
    assert np.mean(abs(slope) < found.margin(0.05)) > 0.95


@pytest.mark.filterwarnings("error")
def test_an_exact_line_is_significant_and_a_constant_or_short_record_has_no_test():
    t = np.arange(40.0)
    Y = np.column_stack([3 * t, 0 * t + 7.1, np.where(t < 8, t**2, np.nan), t * np.nan])
    slope, found = errors(Y)
    np.testing.assert_allclose(slope, [3, 0, 7, np.nan])
    assert found.p_value(slope)[0] < 1e-6
    assert np.isnan(found.p_value(slope)[1:]).all()


@pytest.mark.parametrize("units", [1e-30, 1, 1e30])
def test_a_warming_that_gathers_pace_is_significant(units):
    t = np.linspace(0, 1, 240)[:, None]
    slope, found = errors(units * (0.6 * noise(0.2, 240, 200) + 6 * t**3))
    assert np.mean(found.p_value(slope) < 0.01) > 0.9
