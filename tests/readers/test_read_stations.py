import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import scieof_xr as sx

DAYS = pd.date_range("2020-01-12", periods=3)
IDS = ["007", "012"]
VALUES = [[-1.5, 2.25], [np.nan, 4.0], [1234.5, 6.5]]
LONG = """station,date,t
007,2020-01-12,-1.5
012,2020-01-12,2.25
012,2020-01-13,4
007,2020-01-14,1234.5
012,2020-01-14,6.5
"""
WIDE = "date,007,012\n2020-01-12,-1.5,2.25\n2020-01-13,NA,4\n2020-01-14,1234.5,6.5\n"
SITES = "id,name,lat,lon,elevation\n12,Bern,46.9,7.4,540\n7,Zürich,47.4,-99,999\n5,Sion,46,7,480\n"


def respelled(text, form):
    for day in DAYS:
        text = text.replace(f"{day:%F}", day.strftime(form))
    return text


def rows(text, change):
    return "".join(f"{change(line)}\n" for line in text.splitlines())


def european(text):
    return text.replace(",", ";").replace(".", ",")


FORMS = {
    "plain": lambda text: text,
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "Windows": lambda text: f"Température\n{text}".encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "digits under their form": lambda text: respelled(text, "%Y%m%d").replace("date", "YYYYMMDD"),
    "tabs": lambda text: text.replace(",", "\t"),
    "blanks": lambda text: rows(text, lambda line: "  " + line.replace(",", "   ")),
    "blanks and commas": lambda text: text.replace(",", " ").replace(".", ","),
    "blanks and clocks": lambda text: respelled(text, "%F 00:00").replace(",", " "),
    "decimal commas": european,
    "thousands": lambda text: european(text).replace("1234", "1.234"),
    "quoted": lambda text: rows(text, lambda line: '"' + line.replace(",", '", "') + '"'),
    "title": lambda text: f'Daily "means, by station\nDate,2021-03-04\n\n{text}\nSource: us\n',
    "comments": lambda text: "# notes\n" * 150 + "# " + text.replace("6.5\n", "6.5\n# end\n"),
    "empty rows": lambda text: text.replace("\n", "\n,,\n \n\n"),
    "margins": lambda text: rows(text, lambda line: f",{line},,"),
    "capitals": lambda text: text.replace("date", "DATE").replace("station", "Station ID"),
    "unusual headings": lambda text: text.replace("date", "wann").replace("station", "wo"),
    "rows reversed": lambda text: "\n".join([text.split()[0], *text.split()[:0:-1]]),
    "files joined": lambda text: text + text,
    "row numbers": lambda text: "".join(f"{i or ''},{x}\n" for i, x in enumerate(text.split())),
    "day first": lambda text: respelled(text, "%d.%m.%Y"),
    "month first": lambda text: respelled(text, "%m/%d/%Y 12:00 AM"),
    "month names": lambda text: respelled(text, "%d %b %Y"),
    "digits": lambda text: respelled(text, "%Y%m%d"),
    "digits with hours": lambda text: respelled(text, "%Y%m%d%H"),
    "offset": lambda text: respelled(text, "%FT05:30:00+05:30"),
    "parts": lambda text: respelled(text, "%d,%m,%Y").replace("date", "day,month,year"),
    "day of year": lambda text: respelled(text, "%Y,%j").replace("date", "year,doy"),
    "date and hour": lambda text: respelled(text, "%F,0").replace("date", "date,hour"),
    "date and clock": lambda text: respelled(text, "%F,00:00").replace("date", "date,time"),
    "minus sign": lambda text: text.replace("-1.5", "\u22121.5"),
}


@pytest.fixture
def read(tmp_path):
    def saved(content, name):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    def read(table, sites=None, **keywords):
        sites = sites and saved(sites, "sites.csv")
        return sx.read_stations(saved(table, "table.csv"), sites, **keywords)

    return read


def expected(ids=IDS, times=DAYS):
    return xr.Dataset({"t": (("time", "station"), VALUES)}, {"time": times, "station": ids})


@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
@pytest.mark.parametrize("form", FORMS)
def test_tables_as_people_save_them(read, text, form):
    xr.testing.assert_equal(read(FORMS[form](text), name="t"), expected())


@pytest.mark.parametrize("mark", ["", "n/a", "#DIV/0!", "-999", "-99.9", "99999", "1e20", "-32768"])
def test_customary_missing_marks(read, mark):
    xr.testing.assert_equal(read(WIDE.replace("NA", mark), name="t"), expected())
    xr.testing.assert_equal(read(f"{LONG}007,2020-01-13,{mark}"), expected())


def test_stated_missing_marks(read):
    xr.testing.assert_equal(read(WIDE.replace("NA", "M"), name="t", missing="M"), expected())
    xr.testing.assert_equal(read(f"{LONG}007,2020-01-13,-7.0", missing=[-7]), expected())
    xr.testing.assert_equal(read(f"Missing value: -7\n{LONG}007,2020-01-13,-7"), expected())


@pytest.mark.parametrize("values", [[999.9, 1013], [99.9, 60], [-9.9, -2], [4.2e15, 1e15]])
def test_measurements_that_resemble_marks_are_kept(read, values):
    assert read("date,A,B\n2020-01-01,{},{}".format(*values)).value.values.tolist() == [values]


def test_a_possible_mark_is_kept_with_a_warning(read):
    with pytest.warns(sx.SCIEOFWarning, match=r"pass missing=99\.9"):
        assert read("date,A,B\n2020-01-01,99.9,20").value.max() == 99.9


def test_a_word_far_down_a_column_is_found(read):
    body = "".join(f"{day:%F},1.5,2\n" for day in pd.date_range("2000", periods=1500))
    assert read(f"date,A,B\n{body}2020-01-01,none,3").value[-1].fillna(0).values.tolist() == [0, 3]
    with pytest.raises(sx.InputError, match=r"'<0\.5' in 'A' on line 1502 is not a number"):
        read(f"date,A,B\n{body}2020-01-01,<0.5,3")


def test_columns_take_the_fewest_dimensions_that_hold_them(read):
    ds = read(
        "site,name,Lat (deg),lon,height,date,nao,PM10 (ug/m3),flag\n"
        "S10,Bern,46.9,7.4,2,2020-01-01,0.5,10,ok\nS2,Sion,46.2,7.3,10,2020-01-01,0.5,20,ok\n"
        "S10,Bern,,7.40001,2,2020-01-02,-1,30,low\nS2,Sion,46.2,7.3,10,2020-01-02,-1,40,ok\n"
    )
    assert ds.station.values.tolist() == ["S2", "S10"]
    assert set(ds.coords) == {"time", "station", "name", "Lat", "lon"}
    assert ds.Lat.values.tolist() == [46.2, 46.9]
    assert (ds.height.dims, ds.height.values.tolist()) == (("station",), [10, 2])
    assert (ds.nao.dims, ds.nao.values.tolist()) == (("time",), [0.5, -1])
    assert (ds.PM10.values.tolist(), ds.PM10.units) == ([[20, 10], [40, 30]], "ug/m3")
    assert ds.flag.values.tolist() == [["ok", "ok"], ["ok", "low"]]


def test_a_row_of_units_and_a_row_of_totals(read):
    with pytest.warns(sx.SCIEOFWarning, match="line 8 holds 'Total'"):
        ds = read(LONG.replace("t\n", "t\n,,degC\n", 1) + "Total,,1245.75")
    xr.testing.assert_equal(ds, expected())
    assert ds.t.units == "degC"


def test_a_column_that_names_the_quantity(read):
    ds = read(
        "station,date,parameter,value,unit\nA,2020-01-01,no2,1,ppb\nA,2020-01-01,pm10,2,ug/m3\n"
        "B,2020-01-01,no2,3,ppb\nB,2020-01-02,pm10,4,ug/m3\n"
    )
    np.testing.assert_array_equal(ds.no2, [[1, 3], [np.nan, np.nan]])
    np.testing.assert_array_equal(ds.pm10, [[2, np.nan], [np.nan, 4]])
    assert (ds.no2.units, ds.pm10.units) == ("ppb", "ug/m3")


def test_a_column_for_each_time(read):
    text = "id,lat,2020-01-12,2020-01-13,2020-01-14\n007,47,-1.5,,1234.5\n012,46,2.25,4,6.5"
    xr.testing.assert_equal(
        read(text, name="t"), expected().assign_coords(lat=("station", [47, 46]))
    )
    months = pd.date_range("2019", periods=24, freq="MS")
    lines = [f"station,year,{','.join(months[:12].strftime('%b'))},annual"]
    lines += [f"A,{2019 + y},{','.join(str(12 * y + m) for m in range(12))},0" for y in (0, 1)]
    ds = read("\n".join(lines))
    assert list(ds) == ["value"]
    xr.testing.assert_equal(
        ds.value[:, 0].drop_vars("station"), xr.DataArray(range(24), {"time": months})
    )


def test_positions_stand_in_for_ids(read):
    text = LONG.replace("station", "lat,lon").replace("007", "46,7").replace("012", "46,8")
    ds = read(text)
    np.testing.assert_array_equal(ds.t, VALUES)
    assert ds.lon.values.tolist() == [7, 8]


def test_keywords_settle_what_the_table_leaves_open(read):
    text = respelled(LONG, "%d/%m/%y").replace("station,date", "k,when").replace("00", "")
    found = read(text.replace("012", "12"), time="WHEN", station="k", date_format="%d/%m/%y")
    xr.testing.assert_equal(found, expected(["7", "12"]))
    assert read("date,A\n43831.5,1", date_format="spreadsheet").time == np.datetime64(
        "2020-01-01T12"
    )
    assert read('date,A\n2020-01-01,"1,234"', decimal=".").value == 1234
    assert read("date,東京\n2020-01-01,1".encode("cp932"), encoding="cp932").station == "東京"
    ds = read(WIDE, "k,north,east\n7,47,8\n12,46,7", latitude="north", longitude="east")
    assert ds.coords["north"].standard_name == "latitude"


@pytest.mark.parametrize(
    "position",
    ["47.5 S;8.25W", "S47,5;W 8,25", "47°30'S;8°15'00\"W", "-47:30:00;-8:15", "47º 30.0' s;-8.25"],
)
def test_positions_in_minutes_or_with_hemispheres(read, position):
    ds = read(WIDE, f"id;lat;lon\n7;{position}\n12;46N;0°30'E")
    assert (ds.lat.values.tolist(), ds.lon.values.tolist()) == ([-47.5, 46], [-8.25, 0.5])


@pytest.mark.parametrize("lat", ["47.5 E", "-47.5 S", "47°75'N"])
def test_a_position_that_contradicts_itself_is_refused(read, lat):
    with pytest.raises(sx.InputError, match="in 'lat' on line 2 is not a number"):
        read(WIDE, f"id;lat\n7;{lat}\n12;46N")


def test_a_blank_in_a_heading_is_no_separator(read):
    text = respelled(WIDE, "%F 00:00").replace("date", "time\tof sample")
    xr.testing.assert_equal(read(text, name="t"), expected())


def test_other_times(read):
    with pytest.raises(sx.InputError, match="date_format='unix'"):
        read("time,A\n1577836800,1")
    assert read("time,A\n1577836800,1", date_format="unix").time == np.datetime64("2020-01-01")
    hours = read("date,hour,A\n2020-01-01,23,1\n2020-01-01,24,2").time
    np.testing.assert_array_equal(hours, pd.date_range("2020-01-01 23:00", periods=2, freq="h"))
    years = read("year,1001,2002\n1990,1,2\n1991,3,4")
    assert years.time.dt.year.values.tolist() == [1990, 1991]
    assert read("time,A,B\n1,5,6\n2,7,8").time.values.tolist() == [1, 2]


@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
@pytest.mark.parametrize("form", ["plain", "decimal commas", "blanks", "title", "row numbers"])
def test_sites_match_ids_that_lost_their_zeros(read, text, form):
    ds = read(text, FORMS[form](SITES), name="t")
    assert ds.station.values.tolist() == IDS
    assert ds.coords["name"].values.tolist() == ["Zürich", "Bern"]
    assert ds.coords["lon"].values.tolist() == [-99, 7.4]
    assert ds.data_vars["elevation"].values.tolist() == [999, 540]


def test_sites_match_by_name_and_say_which_they_lack(read):
    with pytest.warns(sx.SCIEOFWarning, match="lacks the stations Chur"):
        ds = read(WIDE.replace("007,012", "BERN,Chur"), SITES)
    np.testing.assert_array_equal(ds.lat, [46.9, np.nan])


def test_ids_that_differ_only_in_zeros_are_kept_apart(read):
    with pytest.warns(sx.SCIEOFWarning, match="007, 7 differ only in leading zeros"):
        ds = read(WIDE.replace("012", "7"), "id,lat\n7,1\n007,2")
    assert ds.lat.values.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            LONG + "012,2020-01-13,5",
            "'012' has two values .* 2020-01-13: 4 on line 4 but 5 on line 7",
        ),
        (WIDE + "2020-01-13,1,5", "'012' has two values .* 4 on line 3 but 5 on line 5"),
        (WIDE.replace("012", "007"), "two columns are headed '007'"),
        (
            "id,date,lat,t\nA,2020-01,46,1\nA,2020-02,47,2",
            "'A' moves: 'lat' is 46 on line 2 but 47",
        ),
        ("id,date,lat,t\nA,2020-01,146,1\nA,2020-02,146,2", "146 on line 2, which is no latitude"),
        ("date,A\n01/02/2020,1\n01/03/2020,2", "line 2 .* day-first or month-first.*date_format"),
        (LONG.replace("01-13", "02-30"), "line 4 .* is not a valid date"),
        (LONG.replace("2020-01-13", ""), "line 4 has no time"),
        (LONG.replace("012,2020-01-13", ",2020-01-13"), "line 4 has no station"),
        ("date,A\n2020-01-01 10:00+02:00,1\n2020-01-01 11:00,2", "line 2 .* has a time zone but"),
        ("date,A\n2020-01-01 25:00,1", "line 2 .* not a valid time of day"),
        ("date,A\n43831,1\n43832,2", "date_format='spreadsheet'"),
        ("start,end,A\n2020-01-01,2020-01-02,1", r"could be any of \['start', 'end'\]"),
        ("id,t\nA,1\nB,2", "holds times. Name it with time="),
        (LONG.replace("2.25", "2,25"), "line 3 has more cells than the 3 headings"),
        (WIDE.replace("NA", "").replace(",", " "), "line 3 has fewer cells"),
        (LONG.replace(",4", ',"4'), "line 4 opens a quotation mark"),
        (LONG.replace("6.5", "6.5 K"), "'6.5 K' in 't' on line 6 is not a number"),
        ('date,A\n2020-01-01,"1,234"', "'1,234' in 'A' on line 2 could set off decimals or"),
        (european(WIDE).replace("6,5", "6.5"), "does not have the decimal mark"),
        ("date,t (K),p (hPa)\n2020-01-01,280,990", r"units \['K', 'hPa'\]"),
        (WIDE.partition("\n")[2], "no line of headings"),
        ("\n\n", "it is empty"),
        (b"PK\x03\x04", "a workbook"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_what_cannot_be_read_with_certainty_is_refused(read, table, message):
    with pytest.raises(sx.InputError, match=f"table.csv: .*{message}"):
        read(table)


@pytest.mark.parametrize(
    ("table", "sites", "message"),
    [
        (
            WIDE,
            SITES + "7,Zürich,48,-99,999",
            "'7' is listed twice.* 47.4 on line 3 but 48 on line 5",
        ),
        (WIDE, "id,lat\nA,1\nB,2", "holds the ids of the stations, which are 007, 012"),
        (WIDE, "id,lat\n7,1\n07,2\n12,3", r"could be meant by \['7', '07'\]"),
        ("id,date,latitude,t\n7,2020-01,40,1\n7,2020-02,40,2", SITES, "47.4, but the main table"),
    ],
)
def test_sites_that_cannot_be_joined_are_refused(read, table, sites, message):
    with pytest.raises(sx.InputError, match=f"sites.csv: .*{message}"):
        read(table, sites)


@pytest.mark.parametrize(
    "keywords",
    [{"time": "when"}, {"time": 3}, {"station": "k"}, {"variable": "k"}, {"latitude": "k"},
     {"name": None}, {"decimal": ";"}, {"missing": [None]}, {"encoding": "k"},
     {"date_format": "%Y"}],
)  # fmt: skip
def test_bad_keywords_are_named(read, keywords):
    with pytest.raises(sx.InputError, match=next(iter(keywords))):
        read(LONG, **keywords)


def test_tables_past_the_limits_are_refused_at_once(read, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(5 * 10**9)
    with pytest.raises(sx.InputError, match="holds 5,000 MB, and a table of stations may hold"):
        sx.read_stations(tmp_path / "huge.csv")
    with pytest.raises(sx.InputError, match="may have 200,000 columns"):
        read("date" + ",A" * 200_001)


def test_dataframes_in_the_shapes_that_pandas_makes():
    ds = expected([7, 12])
    long = ds.to_dataframe()
    plain = long.reset_index()
    zoned = plain.assign(time=plain.time.dt.tz_localize("UTC").dt.tz_convert("CET"))
    nullable = plain.convert_dtypes().astype({"station": "category"})[::-1]
    wide = ds.t.to_pandas()
    tables = [
        long,
        plain,
        zoned,
        nullable,
        long.unstack(),
        wide,
        wide.rename_axis(None).to_period(),
    ]
    for table in tables:
        before = table.copy()
        xr.testing.assert_equal(sx.read_stations(table, name="t"), ds)
        pd.testing.assert_frame_equal(table, before)
    sites = pd.DataFrame({"lat": [46.0, 47.0]}, index=[12, 7])
    assert sx.read_stations(wide, sites).lat.values.tolist() == [47, 46]
    with pytest.raises(sx.InputError, match="is a list"):
        sx.read_stations([])


@given(st.integers(0, 2**16), st.sampled_from([(",", "."), (";", ","), ("\t", ",")]))
def test_any_rows_in_any_order_agree_with_a_pivot(tmp_path_factory, seed, marks):
    rng = np.random.default_rng(seed)
    times = pd.date_range("1999-12-30", periods=rng.integers(4, 30), freq="7h", unit="ns")
    index = pd.MultiIndex.from_product([times, ["001", "02", "NA", "x"]], names=["time", "station"])
    table = pd.DataFrame({"t": rng.normal(size=len(index)).round(4)}, index)
    table = table.sample(frac=0.8, random_state=seed)
    file = tmp_path_factory.mktemp("table") / "long.csv"
    table.to_csv(file, sep=marks[0], decimal=marks[1])
    xr.testing.assert_allclose(sx.read_stations(file), table.sort_index().to_xarray())


def test_the_beijing_tables(real_data):
    folder = real_data / "stations" / "beijing"
    ds = sx.read_stations(folder / "pm25_ground.txt", folder / "pm25_latlng.txt", name="pm25")
    table = pd.read_csv(folder / "pm25_ground.txt", index_col=0, parse_dates=True)
    np.testing.assert_array_equal(ds.pm25, table)
    np.testing.assert_array_equal(ds.time, table.index)
    np.testing.assert_array_equal(ds.station, table.columns)
    np.testing.assert_array_equal(ds.latitude, pd.read_csv(folder / "pm25_latlng.txt").latitude)
