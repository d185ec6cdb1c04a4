import gzip

import numpy as np
import pandas as pd
import pytest

from scieof_xr import InputError, SCIEOFWarning
from scieof_xr._readers.indices import read_index

DAYS = pd.date_range("2006-10-25", periods=3)
VALUES = [-1.5, np.nan, 0.25]
PLAIN = "date,nao\n2006-10-25,-1.5\n2006-10-26,\n2006-10-27,0.25\n"
DAILY = {
    "CPC ascii": "2006 10 25 -1.500\n2006 10 26-99.000\n2006 10 27  0.250\n",
    "CPC csv": "year,month,day,nao_index_cdas\n2006,10,25,-1.5\n2006,10,26,\n2006,10,27,0.25\n",
    "plain": PLAIN,
    "no header": PLAIN.partition("\n")[2],
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "semicolons": PLAIN.replace(",", ";").replace(".", ","),
    "title": "NAO index, 1950 to 2020\n\n" + PLAIN + "\nSource: NOAA\n",
    "blank rows": PLAIN.replace("\n", "\n,\n\n"),
    "margin": "".join(f",{line},\n" for line in PLAIN.split()),
    "minus sign": PLAIN.replace("-1.5", "\u22121.5"),
    "quoted commas": '"2006-10-25","-1,5"\n"2006-10-26","NA"\n"2006-10-27","0,25"\n',
    "blanks and commas": "2006 10 25 -1,5\n2006 10 26-99,9\n2006 10 27 0,25\n",
    "day first": "Datum;NAO\n25.10.2006;-1,5\n26.10.2006;#NV\n27.10.2006;0,25\n",
    "month first": "10/25/2006,-1.5\n10/26/2006,#N/A\n10/27/2006,0.25\n",
    "month names": "25-Oct-2006,-1.5\n26-Oct-2006,nan\n27-Oct-2006,0.25\n",
    "compact": "20061025 -1.5\n20061026 -9999\n20061027 0.25\n",
    "clock": "2006-10-25 00:00 -1.5\n2006-10-26 00:00 1e20\n2006-10-27 00:00 .25\n",
    "value first": "nao,date\n-1.5,2006-10-25\n,2006-10-26\n0.25,2006-10-27\n",
    "day column first": "day,month,year,x\n25,10,2006,-1.5\n26,10,2006,\n27,10,2006,0.25\n",
    "row numbers": ",date,nao\n0,2006-10-25,-1.5\n1,2006-10-26,\n2,2006-10-27,0.25\n",
    "declared mark": "# missing value: -7\n" + PLAIN.replace("26,", "26,-7"),
    "remarks": "date,nao,note,by\n2006-10-25,-1.5,new run,CPC\n2006-10-26,,gap\n2006-10-27,0.25\n",
}
YEAR = " ".join(f"{month / 10:.2f}" for month in range(1, 13))
HEADER = "Year Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
PSL = f" 2019 2020\n 2019 {YEAR}\n 2020 {YEAR[:-4]}-8.80\n -8.8\n 1981 to 2010 is the base\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="index.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_index(tmp_path / name)

    return read


def check(index, times, values):
    np.testing.assert_array_equal(index.time, times)
    np.testing.assert_array_equal(index, values)


@pytest.mark.parametrize("form", DAILY)
def test_daily_layouts(read, form):
    check(read(DAILY[form]), DAYS, VALUES)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("text", [DAILY["CPC ascii"], "Niño\r\n" + PLAIN], ids=["ascii", "csv"])
def test_encodings(read, text, encoding):
    check(read(text.encode(encoding)), DAYS, VALUES)


@pytest.mark.parametrize(
    "text",
    [
        PSL,
        PSL.replace(" ", ";").replace(".", ","),
        f"{HEADER}\n2019 {YEAR}\n2020 {YEAR[:-4]}\n",
        f"{HEADER} Annual\n2019.0 {YEAR} 0.65\n2020.0 {YEAR[:-4]} 0.6\n".replace(" ", ","),
    ],
    ids=["PSL", "spreadsheet", "year in progress", "annual mean"],
)
def test_a_row_for_each_year(read, text):
    values = np.tile(np.arange(1, 13) / 10, 2)
    values[-1] = np.nan
    check(read(text), pd.date_range("2019-01", periods=24, freq="MS"), values)


@pytest.mark.parametrize(
    "text", ["2019-12,1\n2020-01,2", "2019 12 1\n2020 1 2", "Dec 2019,1\nJan 2020,2"]
)
def test_a_row_for_each_month(read, text):
    check(read(text), pd.to_datetime(["2019-12", "2020-01"]), [1, 2])


@pytest.mark.parametrize("clock", ["", " 00:00"])
def test_a_comma_before_a_whole_number_is_no_decimal_mark(read, clock):
    text = f"2020-01-16{clock},1\n2020-02-15{clock},2"
    check(read(text), pd.to_datetime(["2020-01-16", "2020-02-15"]), [1, 2])


def test_the_order_of_the_file_is_kept(read):
    check(read("\n".join(PLAIN.split()[:0:-1])), DAYS[::-1], VALUES[::-1])


def test_one_day_above_twelve_settles_the_order_for_all(read):
    check(read("01/02/2020,1\n13/02/2020,2"), pd.to_datetime(["2020-02-01", "2020-02-13"]), [1, 2])


def test_the_name_comes_from_the_heading_or_the_file(read):
    assert read(PLAIN).name == "nao"
    assert read(DAILY["CPC ascii"], "norm.daily.ao.index.b500101.current.ascii").name == "AO"
    assert read(PSL, "nina34.anom.data").name == "nina34"


def test_nines_among_values_of_their_size_are_numbers(read):
    assert read("2020-01,99.9\n2020-02,120").values.tolist() == [99.9, 120]
    with pytest.warns(SCIEOFWarning, match="-9.9 on line 1.*kept as a number"):
        assert read("2020-01,-9.9\n2020-02,7").values.tolist() == [-9.9, 7]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("01/02/2020,1\n01/03/2020,2", "line 1 .* could be day-first or month-first"),
        ("13/02/2020,1\n02/14/2020,2", "line 1 .* is day-first but line 2 .* is month-first"),
        ("25/10/06,1\n26/10/06,2", "no four-digit year"),
        ("date,x\n43831,1\n43832,2", "spreadsheet's day count"),
        ("2020-02-29,1\n2020-02-30,2", "line 2 .* is not a valid date"),
        ("2020-01,1\n2020-02-01,2", "mix days with whole months"),
        ("2020-01-01T00:00+02:00,1", "time zone"),
        (PLAIN + "2006-10-25,3", "line 2 .* and line 5 .* have the same date"),
        (PLAIN.replace("0.25", "O.25"), "line 4 .* where a number should be"),
        (PLAIN.replace("2006-10-26,", "see the note"), "line 3 .* is not a date and a value"),
        (PLAIN.replace("2006-10-25", "2OO6-10-25"), "line 2 .* is not a date and a value"),
        (PLAIN.replace("0.25", "0,25"), "line 4 .* has 3 cells where 2 are expected"),
        ("2020-01\t1,234\n2020-02\t2,345", "decimals or thousands"),
        ("2020-01;1,5\n2020-02;2.5", "has a comma but .* a point"),
        ("date,ao,nao\n2020-01-01,1,2", r"columns \['ao', 'nao'\]"),
        ("date,x,flag\n2020-01-01,1.5 K,0", r"columns \['x', 'flag'\]"),
        ("year,week,x\n2020,1,0.5\n2020,2,0.7", "not one date and one value"),
        ("year,month,day\n2020,1,1", "no column of values"),
        ("date,x\n2020-01-01,\n2020-01-02,", "dates but no values"),
        (PSL.replace("2019 2020", "2019 2021"), "announces the years 2019 to 2021"),
        (PSL.replace(" 0.50", "", 1), "line 2 .* not a year and twelve monthly values"),
        (f"Year Jul Aug Sep Oct Nov Dec Jan Feb Mar Apr May Jun\n2019 {YEAR}", "from January"),
        ("", "no line holds a date and a value"),
        ("<!DOCTYPE html><html>", "a web page"),
        (b"PK\x03\x04", "a workbook"),
        (gzip.compress(b"date,x", mtime=0)[:-4], "incomplete gzip file"),
    ],
)
def test_what_cannot_be_read_with_certainty_is_refused(read, content, message):
    with pytest.raises(InputError, match=f"index.txt: .*{message}"):
        read(content)


@pytest.mark.parametrize(("path", "message"), [("absent.csv", "absent.csv: No"), (3, "not int")])
def test_bad_paths(path, message):
    with pytest.raises(InputError, match=message):
        read_index(path)


@pytest.mark.parametrize(("name", "mark"), [("nao.data", -99.9), ("nina34.anom.data", -99.99)])
def test_real_psl_files(real_data, name, mark):
    path = real_data / "indices" / name
    table = np.loadtxt(path, skiprows=1, max_rows=77)[:, 1:].ravel()
    months = pd.date_range("1948-01", "2024-12", freq="MS")
    check(read_index(path), months, np.where(table == mark, np.nan, table))


@pytest.mark.parametrize("pattern", ["*198001.ascii", "*202001.ascii", "*current.ascii", "*.csv"])
def test_real_cpc_files(real_data, pattern):
    (path,) = (real_data / "indices").glob(pattern)
    names = ["year", "month", "day", "value"]
    if path.suffix == ".csv":
        table = pd.read_csv(
            path, header=0, names=names, converters={"value": lambda x: float(x or "nan")}
        )
    else:
        table = pd.read_fwf(path, widths=[4, 3, 3, 7], names=names)
    check(read_index(path), pd.to_datetime(table[names[:3]]), table.value)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(156 * 10**6)
    with pytest.raises(InputError, match="holds 156 MB, and an index file may hold 50 MB"):
        read_index(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("piece", "count", "message"),
    [("1\r", 1_200_001, "1,200,001 lines"), ("1 ", 10_000, "line 1 has 20,000 characters")],
)
def test_too_many_lines_or_too_long_ones_are_refused(read, piece, count, message):
    with pytest.raises(InputError, match=message):
        read(piece * count)
