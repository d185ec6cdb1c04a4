"""Tables laid out as agencies and other programs publish them, with made-up values."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import scieof_xr as sx

MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
SEASONS = "DJF JFM FMA MAM AMJ MJJ JJA JAS ASO SON OND NDJ"
TWO_YEARS = pd.date_range("1991", periods=24, freq="MS")
INDEX = np.round(np.sin(np.arange(24) * 1.3), 2)
DAYS = pd.date_range("2015-01-11", periods=4)
VALUES = np.array([[1.5, 12.25, 23], [2.5, 14, 21.5], [4, 11, 26], [3.25, 15.5, 22]])


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def long_rows(form, sites):
    return [
        form.format(*site, day=day, value=VALUES[t, s])
        for s, site in enumerate(sites)
        for t, day in enumerate(DAYS)
    ]


def year_rows(form="{year} {months}"):
    return [
        form.format(year=1991 + y, months=" ".join(f"{v:5.2f}" for v in row), mean=row.mean())
        for y, row in enumerate(INDEX.reshape(2, 12))
    ]


def month_rows(form):
    seasons = SEASONS.split() * 2
    return [
        form.format(t=t, v=v, other=v + 27, season=season)
        for t, v, season in zip(TWO_YEARS, INDEX, seasons, strict=True)
    ]


BOM = lines(
    "Product code,Bureau of Meteorology station number,Year,Month,Day,Rainfall amount,Quality",
    *long_rows("IDCJAC0009,{0},{day:%Y,%m,%d},{value},Y", [["009021"]]),
)
AQS_SITES = [("06", "037", "0002", 34.1), ("06", "075", "0002", 37.7), ("41", "037", "0002", 44.2)]
AQS = lines(
    "State Code,County Code,Site Num,POC,Latitude,Longitude,Datum,Date Local,Mean,Local Site Name",
    *long_rows("{0},{1},{2},1,{3},-120.5,WGS84,{day:%F},{value},Main St", AQS_SITES),
)
POC = lines(
    "Date,Site ID,POC,Mean,STATE_CODE,COUNTY_CODE",
    *long_rows("{day:%m/%d/%Y},{0},{1},{value},01,003", [("0101", 1), ("0101", 3), ("0102", 1)]),
)
CPT = lines(
    "xmlns:cpt=http://iri.columbia.edu/CPT/v10/",
    "cpt:T\t" + "\t".join(DAYS.strftime("%F")),
    "cpt:field=prcp, cpt:nrow=4, cpt:ncol=3, cpt:col=station, cpt:units=mm, cpt:missing=-7",
    "\t701\t702\t703",
    "cpt:X\t21.5\t22.25\t23.75",
    "cpt:Y\t-11.5\t-12.25\t-10.75",
    "cpt:elev\t100\t-7\t300",
    *("\t".join([f"{day:%F}", *map(str, row)]) for day, row in zip(DAYS, VALUES, strict=True)),
)
GISTEMP_HEADER = f"Year {MONTHS} J-D D-N DJF MAM JJA SON Year"
GISTEMP_ROWS = year_rows("{year} {months} {mean:.2f} *** **** 1 2 3 {year}")
INDICES = {
    "ONI": (lines(" SEAS YR TOTAL ANOM", *month_rows("{season} {t:%Y} {other:.2f} {v}")), "ANOM"),
    "seasons without a header": (lines(*month_rows("{season} {t:%Y} {v}")), None),
    "ONI with commas": (lines("SEAS,YR,ANOM", *month_rows("{season}, {t:%Y}, {v}")), None),
    "seasons after years": (lines("year,season,oni", *month_rows("{t:%Y},{season},{v}")), None),
    "seasons as dates": (lines("when,oni", *month_rows("{season} {t:%Y},{v}")), None),
    "seasons as headings": (lines(f"Year {SEASONS}", *year_rows()), None),
    "GISTEMP": (
        lines(
            "GLOBAL Temperature Index in 0.01 degrees Celsius   base period: 1951-1980",
            "Notes: 1950 DJF = Dec 1949 - Feb 1950 ;  ***** = missing",
            *(GISTEMP_HEADER, GISTEMP_ROWS[0], "", GISTEMP_HEADER, GISTEMP_ROWS[1], GISTEMP_HEADER),
            "Divide by 100 to get changes in degrees Celsius (deg-C).",
            "Example      --      Table Value :      40",
        ),
        None,
    ),
    "annual means without a header": (lines(*year_rows("{year} {months} {mean:.2f}")), None),
    "HadCRUT with coverage": (
        lines(*year_rows("{year} {months} {mean:.2f}\n{year}" + " 22" * 12)),
        None,
    ),
    "HadCRUT with limits": (
        lines("Time,Anomaly (deg C),Upper limit", *month_rows("{t:%Y-%m},{v},{other}")),
        "anomaly (deg c)",
    ),
    "HadCRUT without a header": (lines(*month_rows("{t:%Y/%m} {v} {other} {other}")), 1),
    "Nino regions": (
        lines("YR MON NINO3 ANOM NINO3.4 ANOM", *month_rows("{t:%Y %m} 25 1 {other} {v}")),
        "NINO3.4 ANOM",
    ),
    "GML": (
        lines(
            "# File Creation: Mon Mar  5 2012",
            "#       decimal  monthly  de-season",
            "#        date    average   alized",
            *month_rows("{t:%Y %m} {t:%Y}.5 {v} {other}"),
        ),
        3,
    ),
    "GML as CSV": (
        lines("# a, b", "year,month,decimal date,average", *month_rows("{t:%Y,%m,%Y}.5,{v}")),
        "average",
    ),
}


@pytest.fixture
def saved(tmp_path):
    def saved(text, name="table.txt"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return saved


@pytest.mark.parametrize("kind", INDICES)
def test_published_indices(saved, kind):
    text, column = INDICES[kind]
    index = sx.read_index(saved(text), column=column)
    np.testing.assert_array_equal(index.time, TWO_YEARS)
    np.testing.assert_array_equal(index, INDEX)
    assert index.frequency == "monthly"


@pytest.mark.parametrize("kind", [kind for kind in INDICES if INDICES[kind][1]])
@pytest.mark.parametrize("column", [None, "absent", 0, 99])
def test_several_columns_are_refused_until_one_is_chosen(saved, kind, column):
    with pytest.raises(sx.InputError, match="column="):
        sx.read_index(saved(INDICES[kind][0]), column=column)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines(GISTEMP_HEADER, GISTEMP_ROWS[0], "1992 1 2 3 2"), "line 3 .* with their means"),
        (lines(*year_rows("{year} {months} 5")), "not one date and one value"),
        ("OND 1990 1\nNDJ 1991 2\nDJF 1991 3\nJFM 1991 4", "line 2 .* year of its middle month"),
        ("date,x\n1991-08/06,1", "not a period"),
        ("year,season,x\n1991,DJF,about 1\n1991,JFM,2", "line 2 is not a number"),
    ],
)
def test_indices_that_could_be_misread_are_refused(saved, text, message):
    with pytest.raises(sx.InputError, match=message):
        sx.read_index(saved(text))


@pytest.mark.parametrize("text", ["date,x\n01/02/2020,1", "date,x\n43831,1", "2020-01-01,<1"])
def test_a_message_about_an_index_names_no_keyword_of_stations(saved, text):
    with pytest.raises(sx.InputError) as caught:
        sx.read_index(saved(text))
    assert "=" not in str(caught.value)


def test_a_negative_mark_among_positive_values_of_any_size(saved):
    index = sx.read_index(saved("1958 3 315.71\n1958 4 -99.99\n1958 5 317.5"))
    np.testing.assert_array_equal(index, [315.71, np.nan, 317.5])


@pytest.mark.parametrize("heading", ["Bureau of Meteorology station number", "SOUID"])
def test_one_stations_file_with_its_number(saved, heading):
    ds = sx.read_stations(saved(BOM.replace("Bureau of Meteorology station number", heading)))
    assert ds.station.values.tolist() == ["009021"]
    np.testing.assert_array_equal(ds["Rainfall amount"], VALUES[:, :1])


@pytest.mark.parametrize(
    ("headings", "keywords"),
    [("tmax,tmin,prcp", {}), ("Max Temp,Min Temp,X", {}), ("a (K),b (mm),c", {"station": []})],
)
def test_one_stations_file_without_an_id_takes_its_name(saved, headings, keywords):
    table = pd.DataFrame(VALUES, DAYS.rename("date"), headings.split(","))
    ds = sx.read_stations(saved(table.to_csv(), "Bern.csv"), **keywords)
    assert ds.station.values.tolist() == ["Bern"]
    np.testing.assert_array_equal(ds.to_dataarray().squeeze().T, VALUES)


@pytest.mark.parametrize(
    "headings", ["Rain,Bern,Sion", "rain_A,rain_B,rain_C", "site1,site2,site3"]
)
def test_stations_may_be_named_like_a_quantity(saved, headings):
    table = pd.DataFrame(VALUES, DAYS.rename("date"), headings.split(","))
    assert sx.read_stations(saved(table.to_csv())).station.values.tolist() == headings.split(",")


@pytest.mark.parametrize(
    "above",
    [
        "# Written: Mon 5\n# data_fields: site date t",
        "# Each year and month\n# site date t",
        "# Day of year\nwo wann t",
        "# Site Year Month\nwo wann t",
    ],
)
def test_remarks_are_not_the_header(saved, above):
    rows = long_rows("{0} {day:%F} {value}", "ABC")
    np.testing.assert_array_equal(sx.read_stations(saved(lines(above, *rows))).t, VALUES)


@pytest.mark.parametrize("remark", ["Table written: Mon Mar 5", "Updated Mon 5 March 2012"])
def test_a_remark_does_not_stand_in_for_a_missing_header(saved, remark):
    text = lines(
        f"# {remark}", "#    decimal mean", "#    date", *month_rows("{t:%Y %m} 1.5 {v} 28")
    )
    with pytest.raises(sx.InputError, match="no line of headings"):
        sx.read_stations(saved(text))


def test_a_table_about_the_station_may_come_first(saved):
    text = lines("latitude,longitude,elevation", "52.5,13.4,38", "", "time,temperature,rain")
    ds = sx.read_stations(saved(text + "2020-01-01,1.5,0\n2020-01-02,2.5,3\n"))
    assert ds.temperature.values.ravel().tolist() == [1.5, 2.5]


def test_an_id_in_several_columns(saved):
    sites = "State Code,County Code,Site Num,elevation\n41,37,2,30\n6,37,2,10\n6,75,2,20\n"
    for listing in (sites, "id,elevation\n41-037-0002,30\n06-037-0002,10\n06-075-0002,20"):
        ds = sx.read_stations(saved(AQS), saved(listing, "sites.csv"))
        assert ds.station.values.tolist() == ["06-037-0002", "06-075-0002", "41-037-0002"]
        assert ds.coords["County Code"].values.tolist() == ["037", "075", "037"]
        assert ds.elevation.values.tolist() == [10, 20, 30]
        np.testing.assert_array_equal(ds.Mean, VALUES)
    np.testing.assert_array_equal(sx.read_stations(pd.read_csv(io.StringIO(AQS))).Mean, VALUES)


def test_unknown_parts_of_an_id_are_asked_for(saved):
    file = saved(AQS.replace("State Code,County Code,Site Num", "Land,Kreis,station"))
    with pytest.raises(sx.InputError, match=r"station=\[\.\.\.\]"):
        sx.read_stations(file)
    ds = sx.read_stations(file, station=["Land", "Kreis", "station"])
    np.testing.assert_array_equal(ds.Mean, VALUES)


def test_a_wide_table_takes_sites_whose_ids_are_in_parts(saved):
    sites = saved("a,b,lat\nX,2,47\nX,1,46", "sites.csv")
    ds = sx.read_stations(saved("date,X-1,X-2\n2020-01-01,1,2"), sites, station=["a", "b"])
    assert ds.lat.values.tolist() == [46, 47]


def test_parts_that_join_alike_are_refused(saved):
    with pytest.raises(sx.InputError, match="both join to 'a-b-c'"):
        sx.read_stations(saved("p,q,date,t\na-b,c,2020-01,1\na,b-c,2020-02,2"), station=["p", "q"])


def test_instruments_are_stations_only_where_they_overlap(saved):
    ds = sx.read_stations(saved(POC), saved("Site ID,lat\n102,32\n101,31", "sites.csv"))
    assert ds.station.values.tolist() == ["0101-1", "0101-3", "0102-1"]
    assert ds.lat.values.tolist() == [31, 31, 32]
    np.testing.assert_array_equal(ds.Mean, VALUES)
    replaced = "date,site,POC,t\n2020-01-01,A,1,5\n2020-01-02,A,2,6"
    assert sx.read_stations(saved(replaced)).station.values.tolist() == ["A"]


def test_a_method_is_no_id_where_positions_tell_more_apart(saved):
    sites = [(31, "Filter"), (32, "Optical"), (33, "Optical")]
    text = lines("lat,lon,date,t,how", *long_rows("{0},9,{day:%F},{value},{1}", sites))
    np.testing.assert_array_equal(sx.read_stations(saved(text)).t, VALUES)


def test_local_and_universal_times_are_not_mixed(saved):
    file = saved(
        "site,Date Local,Time Local,Date GMT,Time GMT,t\n"
        "A,2020-01-01,10:00,2020-01-01,18:00,1\nA,2020-01-01,20:00,2020-01-02,04:00,2"
    )
    with pytest.raises(sx.InputError, match=r"time=\["):
        sx.read_stations(file)
    found = sx.read_stations(file, time=["Date GMT", "Time GMT"]).time
    np.testing.assert_array_equal(found, pd.to_datetime(["2020-01-01 18:00", "2020-01-02 04:00"]))


@pytest.mark.parametrize(
    ("form", "step"),
    [
        *((form, "D") for form in ("X%Y.%m.%d", "X%Y%m%d", "%Y%m%d", "X%d.%m.%Y", "%Y%m%d_tp")),
        *(("t2m_%Y_%m_%d", "D"), ("X%Y.%m.%d.%H.%M.%S", "6h"), ("X%Y.%m", "MS"), ("X%Y", "YS")),
    ],
)
def test_dates_as_headings_with_a_prefix(saved, form, step):
    times = pd.date_range("2001-01-11", periods=4, freq=step)
    table = pd.DataFrame(VALUES.T, pd.Index(["A", "B", "C"], name="id"), times.strftime(form))
    ds = sx.read_stations(saved(table.assign(pop2010=[5, 6, 7]).to_csv()))
    np.testing.assert_array_equal(ds.time, times)
    np.testing.assert_array_equal(ds.value, VALUES)


def test_prefixed_dates_in_a_column_and_for_several_quantities(saved):
    text = lines("station,date,t", *long_rows("{0},X{day:%Y.%m.%d},{value}", "ABC"))
    np.testing.assert_array_equal(sx.read_stations(saved(text)).time, DAYS)
    with pytest.raises(sx.InputError, match=r"dates for each of \['lo_', 'hi_'\]"):
        sx.read_stations(saved("id,lo_2001.01,lo_2001.02,hi_2001.01,hi_2001.02\nA,1,2,3,4"))


@pytest.mark.parametrize("separator", ["\t", ",", " "])
def test_positions_in_rows(saved, separator):
    ds = sx.read_stations(saved(CPT.replace("\t", separator)), name="rain")
    assert (ds.station.values.tolist(), ds.rain.units) == (["701", "702", "703"], "mm")
    assert ds.coords["longitude"].values.tolist() == [21.5, 22.25, 23.75]
    assert ds.coords["latitude"].standard_name == "latitude"
    np.testing.assert_array_equal(ds.elevation, [100, np.nan, 300])
    np.testing.assert_array_equal(ds.rain, VALUES)


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("STN A B\nLAT 1 2\nLON 3 4\n1991 5 6\n1992 7 8", ["1991-01", "1992-01"]),
        ("ID,A,B\nname,Up,Down\nLON,3,4\nLAT,1,2\n199101,5,6\n199102,7,8", ["1991-01", "1991-02"]),
        ("date,A,B\n,mm,mm\nlat,1,2\nlon,3,4\n1991-01,5,6\n1991-02,7,8", ["1991-01", "1991-02"]),
        ("year,month,A,B\nlat,,1,2\nlon,,3,4\n1991,1,5,6\n1991,2,7,8", ["1991-01", "1991-02"]),
        (",A,B\nlat,1,2\nlon,3,4\n1991-06/08,5,6\n1991-12/1992-02,7,8", ["1991-07", "1992-01"]),
    ],
)
def test_other_rows_of_positions_and_periods(saved, text, times):
    ds = sx.read_stations(saved(text))
    ds = ds.rename({name: name.lower() for name in ds.coords})
    assert (ds.lat.values.tolist(), ds.lon.values.tolist()) == ([1, 2], [3, 4])
    assert (ds.station.values.tolist(), ds.value.values.tolist()) == (["A", "B"], [[5, 6], [7, 8]])
    np.testing.assert_array_equal(ds.time, pd.to_datetime(times))


@pytest.mark.filterwarnings("ignore:The stations .* differ only")
@settings(max_examples=30, derandomize=True)
@given(st.sets(st.from_regex(r"[-=+@'\"#0aN][-=+,;\"' (0-9eA]{0,4}[0-9A)\"]", fullmatch=True),
               min_size=2, max_size=4))  # fmt: skip
def test_ids_that_an_apostrophe_keeps_from_a_spreadsheet_come_back(tmp_path_factory, ids):
    file = tmp_path_factory.mktemp("table") / "long.csv"
    rows = [(f"{day:%F}", f"'{id_}", len(id_) + day.day) for id_ in sorted(ids) for day in DAYS]
    with file.open("w", newline="") as table:
        csv.writer(table).writerows([("time", "station", "'=t"), *rows])
    ds = sx.read_stations(file)
    assert set(ds.station.values) == ids
    assert list(ds) == ["=t"]


MET_OFFICE = lines(
    "Seaside",
    "Estimated data is marked with a * after the value.",
    "Missing data (more than 2 days missing in month) is marked by  ---.",
    "Sunshine from an automatic sensor marked with a #, otherwise from a recorder.",
    "   yyyy  mm   tmax      af    rain     sun",
    "              degC    days      mm   hours",
    "   1991   1    8.9     ---    85.0    ---",
    "   1991   2    7.9*      0    26.0   61.5#",
    "   1991   3   14.2       0    14.0*  99.0#  Provisional",
)


def test_a_met_office_file_with_its_signs_and_units(saved):
    ds = sx.read_stations(saved(MET_OFFICE)).isel(station=0)
    assert {k: v.units for k, v in ds.items()} == {
        "tmax": "degC",
        "af": "days",
        "rain": "mm",
        "sun": "hours",
    }
    expected = [[8.9, 7.9, 14.2], [np.nan, 0, 0], [85, 26, 14], [np.nan, 61.5, 99]]
    np.testing.assert_array_equal(ds.to_dataarray(), expected)
    np.testing.assert_array_equal(sx.read_index(saved(MET_OFFICE), column="tmax"), expected[0])


def test_units_between_blanks_that_fit_no_columns_are_left_out(saved):
    ds = sx.read_stations(saved(MET_OFFICE.replace("degC    days", "degC")))
    assert not any("units" in field.attrs for field in ds.values())


@pytest.mark.parametrize(
    ("headings", "stations"),
    [
        ("decimal date,average,ndays", 1),
        ("T2M,PRECTOTCORR,PS", 1),
        ("Sun Valley,Snow Hill,Boston", 3),
    ],
)
def test_quantities_are_told_from_places(saved, headings, stations):
    rows = [f"{day:%F},{a},{b},{c}" for day, (a, b, c) in zip(DAYS, VALUES, strict=True)]
    assert sx.read_stations(saved(lines(f"date,{headings}", *rows))).station.size == stations


@pytest.mark.parametrize(
    "text",
    [
        lines(*(f"{1991 + (k + 0.5) / 12:.3f} {v}" for k, v in enumerate(INDEX))),
        lines("time,v", *(f"{1991 + k / 12:.2f},{v}" for k, v in enumerate(INDEX))),
        lines(*month_rows("{t:%Y.%m} {v}")),
        lines("# data_fields: site year month value", *month_rows("MLO {t:%Y %m} {v}")),
        lines(
            '"year" "month" "nao"',
            *(f'"{k}" {row}' for k, row in enumerate(month_rows("{t:%Y %m} {v}"), start=1)),
        ),
    ],
    ids=["mid-month", "decimal years", "year.month", "a site's code", "R's row numbers"],
)
def test_other_monthly_indices(saved, text):
    index = sx.read_index(saved(text))
    np.testing.assert_array_equal(index.time, TWO_YEARS)
    np.testing.assert_array_equal(index, INDEX)


def test_a_month_without_a_heading_is_not_dropped(saved):
    rows = [f"{1991 + k} 9 {a} {b}" for k, (a, b, _) in enumerate(VALUES)]
    with pytest.raises(sx.InputError, match="could be the month or a value"):
        sx.read_index(saved(lines(*rows)), column=2)
    index = sx.read_index(saved(lines("year month extent area", *rows)), column=2)
    assert index.time.dt.month.values.tolist() == [9] * 4
    np.testing.assert_array_equal(index, VALUES[:, 0])


def test_a_column_of_twelve_that_are_not_months(saved):
    index = sx.read_index(saved(lines("year a b c d e f g h i j k l", *year_rows())), column="b")
    np.testing.assert_array_equal(index, INDEX[1::12])


@pytest.mark.parametrize("form", ["chirps.v2.0.%Y.%m.%d", "X%d.%m.%Y"])
def test_a_prefix_may_hold_a_version(saved, form):
    days = DAYS + pd.Timedelta(days=1)
    rows = [",".join([name, *map(str, row)]) for name, row in zip("ABC", VALUES.T, strict=True)]
    ds = sx.read_stations(saved(lines(",".join(["id", *days.strftime(form)]), *rows)))
    np.testing.assert_array_equal(ds.time, days)
    np.testing.assert_array_equal(ds.value, VALUES)


@pytest.mark.parametrize(("ids", "lat"), [("A\tB\tC", "cpt:Y"), ("ID\tA\tB\tC", "DAILY/LAT")])
def test_positions_in_rows_as_r_and_cdt_write_them(saved, ids, lat):
    rows = ["\t".join([f"{day:%F}", *map(str, row)]) for day, row in zip(DAYS, VALUES, strict=True)]
    ds = sx.read_stations(saved(lines(ids, "LON\t21.5\t22\t23", f"{lat}\t-11\t-12\t-10", *rows)))
    assert ds.station.values.tolist() == ["A", "B", "C"]
    assert ds.LON.values.tolist() == [21.5, 22, 23]
    np.testing.assert_array_equal(ds.value, VALUES)


def test_a_yearly_index_holds_over_its_year(saved):
    steps = xr.Dataset(coords={"time": TWO_YEARS})
    index = sx.read_index(saved("year,count\n1991,7\n1992,4\n"), onto=steps)
    np.testing.assert_array_equal(index, np.repeat([7, 4], 12))


def test_one_stations_dry_days_stay_over_time(saved):
    ds = sx.read_stations(saved("date,tmax,rain\n2020-01-01,21,0\n2020-01-02,23,0\n"))
    assert ds.rain.values.tolist() == [[0], [0]]
