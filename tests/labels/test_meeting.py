"""The rule by which series and fields meet a record's steps, against pandas and xarray."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr._labels.align import aligned
from scieof_xr._labels.meeting import common_steps, meet
from scieof_xr._labels.samples import pooled
from scieof_xr._labels.space import find_space
from scieof_xr._labels.time import find_time

EDGES = pd.date_range("2001", periods=37, freq="MS")


def series(stamps, *shape):
    values = np.random.default_rng(0).normal(size=(len(stamps), *shape))
    return xr.DataArray(values, {"time": stamps}, ("time", "x")[: values.ndim], "index")


def bounded(stamps, starts, ends):
    edges = {"time_start": ("time", starts), "time_end": ("time", ends)}
    return series(stamps, 3).assign_coords(edges)


def seasons(first, length, years=range(2001, 2005)):
    starts = pd.DatetimeIndex([f"{year}-{first:02}-01" for year in years])
    ends = starts + pd.DateOffset(months=length)
    return bounded(starts + (ends - starts) / 2, starts, ends)


def axis(field):
    return find_time(field, None, "x")


def onto(field, other, **options):
    space = find_space(field, field, "time", None, False)
    return aligned(other, space, axis(field), "It", **options)


@pytest.mark.parametrize(
    "stamps",
    [
        pd.date_range("2000", periods=60, freq="ME"),
        pd.date_range("2000", periods=60, freq="MS") + pd.Timedelta(days=14),
        xr.date_range("2000", periods=60, freq="MS", calendar="360_day"),
        [100 * year + month for year in range(2000, 2005) for month in range(1, 13)],
    ],
)
def test_monthly_values_meet_by_month_or_by_bounds(stamps):
    index = series(stamps)
    for field in (series(EDGES[:-1], 3), bounded(EDGES[1:], EDGES[:-1], EDGES[1:])):
        np.testing.assert_array_equal(onto(field, index[::-1]), index[12:48])
        np.testing.assert_array_equal(onto(field, index, lag=-2), index[10:46])


def test_a_series_from_the_same_source_keeps_its_stamps():
    field = bounded(EDGES[1:], EDGES[:-1], EDGES[1:])
    own = series(EDGES[1:])
    np.testing.assert_array_equal(onto(field, own), own)
    longer = series(pd.date_range("2001", periods=40, freq="MS"))
    np.testing.assert_array_equal(onto(field, longer), longer[:36])
    for array in (field, longer):
        array.time.attrs["bounds"] = "time_bnds"
    np.testing.assert_array_equal(onto(field, longer), longer[1:37])


@pytest.mark.parametrize("chunks", [None, 7, 400])
@pytest.mark.parametrize("step", [1, -1])
def test_a_finer_field_is_averaged_over_the_bounds(chunks, step):
    daily = series(pd.date_range("2000-12-20", "2004-01-10"), 3)
    daily[20:24, 0], daily[50:70, 1] = np.nan, np.nan
    expected = daily.resample(time="MS").mean()[1:-1]
    expected[1, 1] = np.nan
    given = daily[::step] if chunks is None else daily[::step].chunk(time=chunks, x=2)
    found = onto(bounded(EDGES[1:], EDGES[:-1], EDGES[1:]), given)
    assert (found.chunks is None) == (chunks is None)
    np.testing.assert_allclose(found, expected)


def test_months_weigh_by_their_length_in_a_season():
    index = series(pd.date_range("2001", periods=48, freq="MS"))
    days = index.time.dt.days_in_month
    expected = [index[k : k + 3].weighted(days[k : k + 3]).mean() for k in (11, 23, 35)]
    found = onto(seasons(12, 3), index, partial=True)
    np.testing.assert_allclose(found, [*expected, np.nan])
    with pytest.raises(sx.InputError, match="lacks or repeats 2005-01"):
        onto(seasons(12, 3), index)


def test_a_mean_may_lack_a_fifth_of_its_steps():
    index = series(pd.date_range("2001", periods=72, freq="MS"))
    index[[11, 23, 24]] = np.nan
    assert np.isnan(onto(seasons(11, 5), index)).values.tolist() == [False, True, False, False]


@pytest.mark.parametrize(("freq", "first"), [("YS-DEC", 1), ("YS", 2), ("YE", 1)])
def test_a_yearly_value_goes_with_the_season_that_holds_its_stamp(freq, first):
    index = series(pd.date_range("2000", periods=8, freq=freq))
    np.testing.assert_array_equal(onto(seasons(12, 3), index), index[first : first + 4])


def test_a_month_or_a_year_matched_with_one_finer_value_is_doubted():
    daily, monthly = series(pd.date_range("2001", "2004-12-31")), series(EDGES)
    winters = series(pd.date_range("2001", periods=3, freq="YS-DEC"), 3)
    for field, index in ((series(EDGES, 3), daily), (winters, monthly)):
        with pytest.warns(sx.SCIEOFWarning, match="finer steps.*matched by stamp"):
            np.testing.assert_array_equal(onto(field, index), index.sel(time=field.time))
    with pytest.warns(sx.SCIEOFWarning, match="one value each month"):
        onto(daily.expand_dims(x=3), monthly, partial=True)


@pytest.mark.parametrize("stamps", [EDGES, pd.date_range("2001", periods=37), np.arange(37)])
def test_partial_cover_and_lags(stamps):
    index = series(stamps)
    found = onto(series(stamps, 3), index[10:], partial=True, lag=3)
    np.testing.assert_array_equal(found, index.where(np.arange(37) >= 10).shift(time=-3))
    with pytest.raises(sx.InputError, match="does not line up"):
        onto(series(stamps[:10], 3), index[10:], partial=True)


def test_a_season_pairs_with_the_first_whose_middle_is_not_earlier():
    winters, summers = axis(seasons(12, 3)), axis(seasons(6, 3))
    assert meet(winters, summers).index.tolist() == [1, 2, 3, -1]
    assert meet(summers, winters).index.tolist() == [0, 1, 2, 3]
    assert meet(winters, winters, lag=1).index.tolist() == [1, 2, 3, -1]
    with pytest.raises(sx.InputError, match="each year, and the other each month"):
        common_steps(winters, axis(series(EDGES)))


def test_common_steps_pair_members_by_label():
    runs = [series(EDGES[:4]).expand_dims(run=labels) for labels in (["a", "b"], ["b", "c"])]
    left, right = (pooled(axis(run[0]), run, "run") for run in runs)
    np.testing.assert_array_equal(common_steps(left, right, lag=1), [[4, 5, 6], [1, 2, 3]])


def test_a_reference_meets_by_month():
    model = series(EDGES, 3).scieof.eof(n_modes=1)
    reference = -model.scores.isel(mode=0, drop=True).assign_coords(time=EDGES.shift(14, "D"))
    np.testing.assert_allclose(model.orient(reference[5:]).scores, -model.scores)
