"""Subsets, from the real earthaccess and a stand-in server that cuts granules as asked."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from scieof_xr import InputError, SCIEOFWarning, merra2
from scieof_xr.merra2._collections import VARIABLES
from scieof_xr.merra2._subset import parse_subset

DAY = ("2020-01-01", "2020-01-01")
FRANCE, BERING = (0, 43, 5, 47), (175, 57, -177, 62)


def test_subsets_equal_the_same_selection_from_whole_granules(earthdata, tmp_path):
    earthdata.filled = names = ["T2M", "SWGDN"]
    files = merra2.download(*DAY, tmp_path / "whole")
    for place, (region, lon) in enumerate(
        [
            (FRANCE, np.arange(0, 5.1, 0.625)),
            (BERING, np.arange(175, 183, 0.625)),
            ((358, -90, 1, -89), np.arange(-1.875, 1, 0.625)),
            ((179, 89.5, 180, 90), np.array([179.375, 180])),
        ]
    ):
        ds = merra2.open(merra2.download(*DAY, tmp_path / str(place), names, region, "3h"))
        np.testing.assert_array_equal(ds.lon, lon)
        np.testing.assert_array_equal(ds.lat, np.arange(region[1], region[3] + 0.1, 0.5))
        np.testing.assert_array_equal(ds.time, pd.date_range("2020-01-01 00:30", None, 8, "3h"))
        for name, path in {"T2M": files[0], "SWGDN": files[2], "PHIS": files[3]}.items():
            with xr.open_dataset(path) as whole:
                part = whole[name][::3].sel(
                    lat=ds.lat, lon=(lon + 180) % 360 - 180, method="nearest"
                )
                np.testing.assert_array_equal(ds[name], part.squeeze())
            assert ds[name].units == "K"


def test_the_papers_design_asks_for_under_a_tenth_of_the_values(earthdata, tmp_path):
    files = merra2.download(*DAY, tmp_path, variables="paper", step="3h")
    assert earthdata.values_sent == 8 * 8 * 361 * 576
    assert earthdata.values_sent / ((47 + 46 + 36) * 24 * 361 * 576) < 0.021
    assert [sent.url.rsplit("/")[-1] for sent in earthdata.requests_for("/data/")] == [
        files[3].name
    ]


def test_a_request_has_the_form_that_nasa_documents(earthdata, tmp_path):
    merra2.download(*DAY, tmp_path, "T2M", (-180, -90, -179, -89), "3h")
    assert earthdata.requests_for(
        "https://opendap.earthdata.nasa.gov/collections/C1/granules/M2T1NXSLV.5.12.4:MERRA2_400."
        "tavg1_2d_slv_Nx.20200101.nc4.dap.nc4?dap4.ce=/T2M[0:3:21][0:2][0:1];/time[0:3:21];"
        "/lat[0:2];/lon[0:1]"
    )


@pytest.mark.parametrize("region", [FRANCE, BERING])
def test_an_inland_region_is_prepared_with_its_true_coast(
    earthdata, tmp_path, haversine_to_ocean, region
):
    from tests.merra2.earthdata import CONSTANTS

    files = merra2.download("2020-01-01", "2020-01-02", tmp_path, "paper", region, "3h")
    data = merra2.prepare(merra2.open(tmp_path, step="3h"), indices={})
    assert len(data) == 14
    assert data.T2M.notnull().all()
    with xr.open_dataset(files[-1]) as constants:
        assert constants.FRLAND.shape == (1, *data.elevation.shape)
    with xr.open_dataset(earthdata.whole(CONSTANTS)) as world:
        near = world.FROCEAN[0].sel(lat=slice(30, 72))
        some = data.coast_distance[::8, ::8]
        np.testing.assert_allclose(some, haversine_to_ocean(some, near), atol=1e-3)


@pytest.mark.parametrize(
    ("start", "step", "days"), [("2020-01-01", "5h", 3), ("2020-01-01 11:45", "2D", 2)]
)
def test_a_step_that_does_not_divide_the_day_keeps_its_beat(earthdata, tmp_path, start, step, days):
    files = merra2.download(start, "2020-01-03", tmp_path, "PS", FRANCE, step)
    assert len(files) == days + 1
    first = "2020-01-01 12:30" if " " in start else "2020-01-01 00:30"
    np.testing.assert_array_equal(
        merra2.open(tmp_path).time, pd.date_range(first, "2020-01-04", freq=step)
    )
    absent = "2020-01-05," if days == 2 else "2020-01-04 to 2020-01-06,"
    with pytest.warns(SCIEOFWarning, match=f"No file covers {absent}"):
        merra2.open(tmp_path, end="2020-01-06")


def test_a_region_alone_brings_every_variable(earthdata, tmp_path):
    ds = merra2.open(merra2.download(*DAY, tmp_path, region=(2, 45, 3, 45)))
    assert len(ds) == 47 + 46 + 36 + 6 + 1
    assert dict(ds.sizes) == {"time": 24, "lat": 1, "lon": 1}


def test_the_listed_variables_are_those_of_real_granules(real_data):
    for collection, name in {"M2T1NXFLX": "*flx*", "M2T1NXRAD": "*rad*"}.items():
        assert set(merra2.open(real_data / "merra2/us_east" / name)) == set(VARIABLES[collection])


@pytest.mark.filterwarnings("ignore:The (constants are given twice|files cover different)")
@pytest.mark.parametrize(
    "change", [{"variables": ["T2M", "PS"]}, {"region": (0, 43, 5, 48)}, {"step": "6h"}]
)
def test_one_subset_is_never_taken_for_another(earthdata, tmp_path, change):
    options = {"variables": "T2M", "region": FRANCE, "step": "3h"}
    first = merra2.download(*DAY, tmp_path, **options)
    with pytest.warns(SCIEOFWarning, match=f"another selection .* {first[0].name}"):
        second = merra2.download(*DAY, tmp_path, **options | change)
    assert merra2.open(first).nbytes != merra2.open(second).nbytes
    with pytest.raises(InputError, match="different subsets in different folders"):
        merra2.open(tmp_path)
    shutil.copy(first[0], second[0])
    with pytest.raises(InputError, match="is not the subset that its name says"):
        merra2.download(*DAY, tmp_path, **options | change)


def test_a_variable_can_be_added_to_a_folder(earthdata, tmp_path):
    for name in ("T2M", "PS"):
        merra2.download(*DAY, tmp_path, name, FRANCE)
    assert {"T2M", "PS"} <= set(merra2.open(tmp_path))


@pytest.mark.parametrize("ours", [True, False])
def test_a_subset_is_never_taken_for_a_whole_granule(earthdata, archive, ours):
    path = archive.day("slv", "2020-01-01")
    if ours:
        merra2.download(*DAY, archive.folder / "cut", "T2M", FRANCE)[0].replace(path)
    else:
        earthdata.megabytes = 400
    before = path.read_bytes()
    with pytest.raises(InputError, match=f"{path.name} is not the whole granule"):
        merra2.download(*DAY, archive.folder)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("asked", "sent", "what"),
    [
        ("[0:3:21]", "[1:3:22]", "times"),
        ("[266:274]", "[267:275]", "latitudes"),
        ("[288:296]", "[288:297]", "longitudes"),
        ("T2M", "TS", "variables"),
    ],
)
def test_an_answer_that_is_not_what_was_asked_for_is_refused(
    earthdata, tmp_path, asked, sent, what
):
    constraint = "/T2M[0:3:21][266:274][288:296];/time[0:3:21];/lat[266:274];/lon[288:296]"
    wrong = earthdata.subset(
        "MERRA2_400.tavg1_2d_slv_Nx.20200101.nc4", constraint.replace(asked, sent)
    )
    earthdata.faults = {constraint: [(200, wrong)]}
    with pytest.raises(OSError, match=f"slv.* other {what} than were asked for"):
        merra2.download(*DAY, tmp_path, "T2M", FRANCE, "3h")
    assert not list(tmp_path.glob("*slv*"))


def test_the_retired_servers_are_not_asked(earthdata, tmp_path):
    earthdata.has_opendap = False
    with pytest.raises(InputError, match=r"no cloud OPeNDAP address .* whole granules"):
        merra2.download(*DAY, tmp_path, "T2M")


@settings(max_examples=200)
@given(st.integers(-2880, 2880), st.integers(5, 2870), st.booleans())
def test_a_region_holds_the_cells_inside_it_from_west_to_east(eighths, width, signed):
    west = eighths / 8
    east = (west + width / 8 + 180 * signed) % 360 - 180 * signed
    assume(east - west < 360)
    subset = parse_subset("T2M", (west, 0, east, 1), None, np.datetime64("2020-01-01T00:00:00"))
    cut = subset.cut("M2T1NXSLV", np.datetime64("2020-01-01"))
    offsets = (np.arange(-180, 180, 0.625) - west) % 360
    inside = [column for column in np.argsort(offsets) if offsets[column] <= width / 8]
    assert [column for piece in cut.pieces() for column in piece] == inside
    assert (np.diff(cut.lon) == 0.625).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": "t2m"}, "Did you mean 'T2M'"),
        ({"variables": ["T2M", "AODANA"]}, "'AODANA', which is not in"),
        ({"variables": []}, "Give 'paper', or names"),
        ({"variables": 3}, "variables is 3"),
        ({"region": (0, 40, 10)}, r"Give \(west, south, east, north\)"),
        ({"region": "0 40 10 50"}, r"Give \(west, south, east, north\)"),
        ({"region": (0, 50, 10, 40)}, "south <= north"),
        ({"region": (np.nan, 40, 10, 50)}, "region is .nan"),
        ({"region": (0.1, 40, 0.2, 50)}, "centre of no cell"),
        ({"step": "90min"}, "Give whole hours"),
        ({"step": 3}, "step must be a positive duration"),
    ],
)
def test_bad_arguments_are_refused_before_any_request(earthdata, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        merra2.download(*DAY, tmp_path, **options)
    assert not earthdata.sent
