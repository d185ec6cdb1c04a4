import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from tests import fields


@pytest.fixture(scope="module")
def ds():
    return fields.grid(noise=0.5)


@pytest.fixture(scope="module")
def plain(ds):
    return ds.scieof.eof("z", n_modes=4, weights="area")


@pytest.fixture(scope="module")
def models(ds, plain):
    fitted = ds.scieof.fit("z", covariates=fields.COVARIATES, n_modes=3)
    return {"eof": plain, "fit": fitted, "promax": fitted.rotate(2, "promax")}


def signs(model, other):
    return np.sign((model.scores * other.scores).sum("time")).values.tolist()


@pytest.mark.parametrize("kind", ["eof", "fit", "promax"])
def test_every_signed_result_follows_a_flip_through_a_file(ds, models, kind, tmp_path):
    model = models[kind]
    model.flip([1, 3]).save(tmp_path / "model.nc")
    flipped, sign = sx.load(tmp_path / "model.nc"), xr.where(model.scores.mode.isin([1, 3]), -1, 1)
    for signed in (
        lambda m: m.loadings,
        lambda m: m.scores,
        lambda m: m.loadings_at(ds),
        lambda m: m.scores_at(ds),
        lambda m: m.transform(ds),
        lambda m: m.correlation_maps(ds),
        lambda m: m.attribution.effect,
    ):
        np.testing.assert_allclose(signed(flipped), sign * signed(model), atol=1e-10)
    for unsigned in (
        lambda m: m.predict(ds),
        lambda m: m.inverse_transform(m.scores),
        lambda m: m.explained_variance_ratio,
        lambda m: m.north_error,
        lambda m: m.attribution.share,
    ):
        np.testing.assert_allclose(unsigned(flipped), unsigned(model), atol=1e-10)
    xr.testing.assert_allclose(flipped.flip(1).flip(np.array([3])).loadings, model.loadings)


def test_rotating_keeps_the_flips_of_the_modes_that_it_leaves(plain):
    assert signs(plain.flip([1, 4]).rotate(2), plain.rotate(2)) == [1, 1, 1, -1]
    assert signs(plain.rotate(3).flip([3, 4]).rotate(2), plain.rotate(2)) == [1, 1, 1, -1]


@pytest.mark.parametrize("modes", [0, 5, -1, 1.0, True, "1", [1, 9], None, [[1]]])
def test_only_the_numbers_of_modes_can_be_flipped(plain, modes):
    with pytest.raises(sx.InputError, match="numbered 1 to 4"):
        plain.flip(modes)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["eof", "promax"])
def test_modes_correlate_positively_with_part_of_a_series_or_a_map(ds, models, kind, seed):
    rng, model = np.random.default_rng(seed), models[kind]
    series = ds["index"].copy(data=5 + rng.normal(size=ds.time.size))[rng.permutation(30)[:20]]
    series[0] = np.nan
    scores = model.orient(series.rename(time="date")).scores
    assert (xr.corr(scores, series, "time") > 0).all()
    pattern = ds.height.copy(data=5 + rng.normal(size=ds.height.shape))[2:, ::2]
    turned = pattern.assign_coords(lon=pattern.lon % 360).rename(lat="latitude").T
    weights = np.cos(np.radians(pattern.lat)) if kind == "eof" else None
    loadings = model.orient(turned).loadings
    assert (xr.corr(loadings, pattern, ["lat", "lon"], weights=weights) > 0).all()


def test_each_mode_follows_its_counterpart(plain):
    other = plain.flip([2, 3])
    assert signs(plain.orient(other.loadings), plain) == [1, -1, -1, 1]
    assert signs(plain.orient(other.scores.sel(mode=[4, 2])), plain) == [1, -1, 1, 1]
    # Uncorrelated modes keep their signs, whatever rounding says.
    assert signs(plain.orient(other.scores.sel(mode=2).to_series()), plain) == [1, -1, 1, 1]


def test_the_mean_climate_gets_positive_scores(ds):
    model = (-ds.z).scieof.fit(center=None, n_modes=2)
    assert (model.scores.sel(mode=1) < 0).all()
    assert signs(model.orient(), model) == signs(model.orient().orient(), model) == [-1, 1]


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (lambda ds: ds["index"].assign_coords(time=ds.time + np.timedelta64(1, "D")), "overlap"),
        (lambda ds: ds["index"].convert_calendar("noleap"), "overlap.*noleap"),
        (lambda ds: ds["index"] * np.nan, "overlap"),
        (lambda ds: ds.height.assign_coords(lat=-ds.lat), "overlap.*lat -60 to -20"),
        (lambda ds: ds.height * 0 + 2, "is 2 wherever"),
        (lambda ds: ds.z, "neither a series"),
        (lambda ds: ds.U, "neither a series"),
        (lambda ds: ds.height.mean(), "neither a series"),
        (lambda ds: ds.height.values, "ndarray"),
        (lambda ds: ds.time, "real numbers"),
    ],
)
def test_a_reference_that_cannot_be_compared_is_refused(ds, plain, reference, message):
    with pytest.raises(sx.InputError, match=message):
        plain.orient(reference(ds))


def test_an_ensemble_follows_a_series_for_all_members_or_for_each(ds):
    runs = xr.concat([ds.z, fields.grid(noise=2, seed=1).z], xr.Variable("member", ["a", "b"]))
    model = runs.scieof.eof(n_modes=3, members="member")
    for series in (ds["index"][5:], -ds["index"][5:], runs.isel(lat=0, lon=0, drop=True)[::-1].T):
        scores = model.orient(series).scores
        assert (xr.corr(scores, series.broadcast_like(scores), ["member", "time"]) > 0).all()
    flipped = model.flip(2)
    xr.testing.assert_allclose(
        model.orient(flipped.scores.sel(member=["b"])).scores, flipped.scores
    )
    xr.testing.assert_allclose(flipped.transform(runs), flipped.scores)
    xr.testing.assert_allclose(flipped.predict(runs), model.predict(runs))


def test_several_fields_flip_together_and_follow_a_map_of_one(ds):
    both = ds[["z"]].assign(other=ds.truth[:, :4].rename(lat="y", lon="x"), twin=ds.f)
    model = both.scieof.eof(["z", "other", "twin"], n_modes=3, standardize=True, remove="trend")
    flipped = model.flip([1, 3])
    xr.testing.assert_allclose(
        flipped.loadings, model.loadings * xr.where(model.scores.mode == 2, 1, -1)
    )
    xr.testing.assert_allclose(flipped.transform(both), flipped.scores)
    xr.testing.assert_allclose(flipped.predict(both), model.predict(both))
    maps = flipped.loadings
    for reference in (maps, maps.twin, maps.other.rename(None), flipped.scores):
        assert signs(model.orient(reference), model) == [-1, 1, -1]
    with pytest.raises(sx.InputError, match=r"overlaps 2 of the fields.*rename\('z'\)"):
        model.orient(ds.height)


@pytest.mark.parametrize("labels", ["names", "repeats", "stacked", "none"])
def test_samples_that_are_not_dates_follow_a_series_with_their_labels(ds, labels):
    data = ds[["z", "index"]].drop_vars("time").rename(time="case")
    if labels == "stacked":
        index = pd.MultiIndex.from_product([["a", "b"], ds.time.values[:15]], names=["run", "time"])
        data = data.assign_coords(xr.Coordinates.from_pandas_multiindex(index, "case"))
    elif labels != "none":
        data["case"] = [f"storm {k % (30 if labels == 'names' else 7)}" for k in range(30)]
    model = data.scieof.eof("z", n_modes=3, time="case")
    for series in (data["index"], -data["index"]):
        given = series[::-1] if labels in ("names", "stacked") else series
        assert (np.corrcoef(series, model.orient(given).scores)[0, 1:] > 0).all()
    if labels == "stacked":
        scores = model.orient(ds["index"]).scores
        assert (np.corrcoef(np.tile(ds["index"][:15], 2), scores)[0, 1:] > 0).all()
    with pytest.raises(sx.InputError, match="does not overlap"):
        model.orient(data["index"][:2] * np.nan)
