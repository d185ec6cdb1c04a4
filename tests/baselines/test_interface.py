"""What all three baselines promise."""

from dataclasses import replace

import numpy as np
import pytest

from scieof_xr import InputError, _memory
from scieof_xr.baselines._eof import fit_eof
from scieof_xr.baselines._kriging import fit_kriging
from scieof_xr.baselines._mesa import fit_mesa
from scieof_xr.baselines._sample import Sample


@pytest.fixture(scope="module", params=[fit_eof, fit_mesa, fit_kriging])
def fit(request):
    return request.param


@pytest.fixture(scope="module")
def small(make_field):
    return make_field(20, 12)


@pytest.fixture(scope="module")
def model(fit, small):
    return fit(*small)


def moved(sample):
    return replace(sample, points=sample.points + 0.05, times=sample.times + 0.5)


@pytest.mark.parametrize(("on_sphere", "gaps"), [(False, 0), (True, 0), (False, 0.2)])
def test_held_out_entries_are_predicted_with_an_honest_spread(fit, make_field, on_sphere, gaps):
    sample, Z = make_field(on_sphere=on_sphere)
    sites, times = np.arange(50) % 5 != 2, np.arange(24) % 5 != 2
    seen = np.outer(sites, times) & (np.random.default_rng(1).random(Z.shape) >= gaps)
    model = fit(sample, np.where(seen, Z, np.nan))
    mean, std = model.predict(sample)
    assert model.coefficients == pytest.approx([2], abs=0.06)
    for part in (np.outer(~sites, times), np.outer(sites, ~times), ~seen):
        assert np.sqrt(np.mean((Z - mean)[part] ** 2)) < 0.7  # the field's own spread is 3
        assert 0.6 < np.std(((Z - mean) / std)[part]) < 1.5


def test_entries_without_their_covariate_are_neither_fitted_nor_predicted(fit, small):
    sample, Z = small
    F, Z = sample.F.copy(), Z.copy()
    F[0, 3, 4], Z[3, 4] = np.nan, 1e9
    sample = replace(sample, F=F)
    mean, std = fit(sample, Z).predict(sample)
    np.testing.assert_array_equal(np.isnan([mean, std]), np.isnan([F[0], F[0]]))
    assert np.nanmax(np.abs(mean - Z)) < 3


def test_units_order_of_times_and_redundant_covariates_do_not_matter(fit, model, small):
    def convert(s):
        R = np.hstack([1e4 * s.R, s.R + 1, np.ones_like(s.R)])
        return Sample(1e3 * s.points + 5e5, 3600 * s.times + 1e9, R, 1e-5 * s.H, 1e3 * s.F + 7)

    sample, Z = small
    backwards = np.arange(12)[::-1]
    other = fit(convert(sample).take(np.arange(20), backwards), 10 * Z[:, backwards])
    mean, std = model.predict(moved(sample))
    np.testing.assert_allclose(
        other.predict(convert(moved(sample))), [10 * mean, 10 * std], atol=0.01
    )


def test_a_constant_field_without_covariates_stays_constant(fit, small):
    sample = replace(small[0], R=np.empty((20, 0)), H=np.empty((12, 0)), F=np.empty((0, 20, 12)))
    mean, std = fit(sample, np.full(sample.shape, 7.0)).predict(moved(sample))
    np.testing.assert_allclose(mean, 7)
    np.testing.assert_allclose(std, 0, atol=1e-9)


@pytest.mark.parametrize("sites", [[0, 1, 2], [0, 0, 1, 1, 2, 3, 4]], ids=["fewest", "repeated"])
def test_few_or_repeated_sites_on_a_line(fit, small, sites):
    sample, Z = small
    sample = replace(sample, points=sample.points[:, :1] * [1, 2])
    model = fit(sample.take(sites, np.arange(3)), Z[sites, :3])
    mean, std = model.predict(sample)
    assert np.isfinite([mean, std]).all()
    assert np.std((mean - Z)[sites, :3]) < np.std(Z[sites, :3])


def test_spread_grows_beyond_the_last_time(model, small):
    target = small[0].take(np.arange(20), np.zeros(3, int))
    _, std = model.predict(replace(target, times=np.array([5.5, 13, 20])))
    assert (np.diff(std, axis=1) > 0).all()


def test_work_too_large_for_memory_is_refused(fit, model, small, monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 1000)
    with pytest.raises(InputError, match=r"20 sites and 12 times would need.*subsample"):
        fit(*small)
    with pytest.raises(InputError, match="Predict in parts"):
        model.predict(small[0])


def test_bad_training_data(fit, small):
    sample, Z = small
    with pytest.raises(InputError, match=r"Z has shape \(12, 20\)"):
        fit(sample, Z.T)
    with pytest.raises(InputError, match="infinite"):
        fit(sample, Z * np.inf)
    with pytest.raises(InputError, match="at least 3"):
        fit(sample, Z * np.nan)
    with pytest.raises(InputError, match="occur twice"):
        fit(replace(sample, times=sample.times // 2), Z)


def test_bad_targets(model, small):
    with pytest.raises(InputError, match="0 spatial"):
        model.predict(replace(small[0], R=np.empty((20, 0))))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"R": np.ones(20)}, "Give it 2 dimensions"),
        ({"H": np.full((12, 1), np.nan)}, "H is not finite"),
        ({"F": np.ones((1, 12, 20))}, "R, H and F have shapes"),
        ({"on_sphere": True}, "unit vectors"),
    ],
)
def test_bad_samples(small, change, message):
    with pytest.raises(InputError, match=message):
        replace(small[0], **change)


@pytest.mark.parametrize(("option", "value"), [("n_modes", 13), ("n_splines", 3)])
def test_sizes_that_the_data_cannot_support(small, option, value):
    with pytest.raises(InputError, match=f"{option} is {value}"):
        fit_eof(*small, **{option: value})
