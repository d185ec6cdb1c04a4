"""Against a mock whose functions keep earthaccess's signatures, granule class and exceptions."""

import shutil
import socket
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import create_autospec

import pytest

from scieof_xr import InputError, SCIEOFWarning, merra2

earthaccess = pytest.importorskip("earthaccess")
pytestmark = pytest.mark.filterwarnings("ignore:As of version 1.0:FutureWarning")


class Earthdata:
    """Serves the files of a folder."""

    def __init__(self, folder):
        self.files = {path.name: path for path in folder.iterdir()}
        self.megabytes = 300
        self.account = "netrc"
        self.fetched = []
        self.after_copy = lambda path: None

    def search_data(self, **query):
        # Building the real query checks the keywords and the dates, and sends nothing.
        params = earthaccess.DataGranules().parameters(**query).params
        assert params["version"] == "5.12.4"
        constant = params["short_name"] == "M2C0NXASM"
        assert constant == ("temporal" not in params)
        group = f"_{params['short_name'][-3:].lower()}_"
        # Every day is returned, as the real search also returns granules that touch the period.
        return [self._granule(name) for name in self.files if group in name]

    def _granule(self, name):
        umm = {
            "RelatedUrls": [{"Type": "GET DATA", "URL": f"https://example.invalid/{name}"}],
            "DataGranule": {"ArchiveAndDistributionInformation": [{"Size": self.megabytes}]},
        }
        return earthaccess.DataGranule({"meta": {}, "umm": umm})

    def login(self, strategy):
        if strategy != self.account:
            raise earthaccess.exceptions.LoginStrategyUnavailable(strategy)
        return SimpleNamespace(authenticated=True)

    def download(self, granules, local_path, threads):
        for granule in granules:
            name = granule.data_links()[0].split("/")[-1]
            self.fetched.append(name)
            self.after_copy(Path(shutil.copy(self.files[name], Path(local_path, name))))


@pytest.fixture(autouse=True)
def server(complete, monkeypatch):
    server = Earthdata(complete.folder)
    for name in ("search_data", "login", "download"):
        mock = create_autospec(getattr(earthaccess, name), side_effect=getattr(server, name))
        monkeypatch.setattr(earthaccess, name, mock)
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("The network was used."))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=50e9))
    monkeypatch.setattr(sys, "stdin", None)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    return server


def test_the_period_and_the_constants_arrive(complete, tmp_path, capsys):
    files = merra2.download("2020-01-02", "2020-01-03", tmp_path / "new")
    assert sorted(files) == sorted((tmp_path / "new").iterdir())
    assert "7 of 7 files (about 2.2 GB)" in capsys.readouterr().err
    ds = merra2.open(files)
    assert set(ds.time.dt.day.values) == {2, 3}
    assert "FRLAND" in ds
    complete.check(ds, "T2M", "PBLH", "SWGDN")


def test_finished_files_are_skipped_and_damaged_ones_replaced(server, tmp_path):
    files = merra2.download("2020-01-01", "2020-01-03", tmp_path)
    assert len(server.fetched) == 10
    whole = files[0].read_bytes()
    files[0].write_bytes(whole[:999])
    assert merra2.download("2020-01-01", "2020-01-03", tmp_path) == files
    assert server.fetched[10:] == [files[0].name]
    assert files[0].read_bytes() == whole


def test_no_login_is_needed_when_everything_is_there(server, complete):
    server.account = None
    assert len(merra2.download("2020-01-01", "2020-01-01", complete.folder)) == 4


@pytest.mark.parametrize(
    ("failure", "error", "message"),
    [
        (None, OSError, "flx.* did not arrive whole"),
        (earthaccess.exceptions.DownloadFailure("Status code: 503"), OSError, "503.*resume"),
        (earthaccess.exceptions.EulaNotAccepted(), InputError, "terms accepted"),
        (KeyboardInterrupt("stop"), KeyboardInterrupt, "stop"),
    ],
)
def test_a_failure_keeps_whole_files_and_no_partial_one(server, tmp_path, failure, error, message):
    def cut(path):
        if "flx" in path.name:
            path.write_bytes(path.read_bytes()[:999])
            if failure:
                raise failure

    server.after_copy = cut
    with pytest.raises(error, match=message):
        merra2.download("2020-01-01", "2020-01-01", tmp_path)
    kept = {path.name for path in tmp_path.iterdir()}
    assert kept == {name for name in server.fetched if "flx" not in name}
    assert any("slv" in name for name in kept)


def test_the_reprocessed_stream_is_preferred(server, tmp_path):
    old = "MERRA2_400.tavg1_2d_slv_Nx.20200101.nc4"
    new = old.replace("400", "401")
    server.files = {new: server.files[old]} | server.files
    merra2.download("2020-01-01", "2020-01-01", tmp_path)
    assert [name for name in server.fetched if "slv" in name] == [new]


def test_days_not_yet_published_are_named(tmp_path):
    with pytest.warns(SCIEOFWarning, match="files for 2020-01-04 to 2020-01-05"):
        assert len(merra2.download("2020-01-03", "2020-01-05", tmp_path)) == 4


def test_an_empty_search_is_explained(tmp_path):
    with pytest.raises(InputError, match=r"no M2T1NXSLV files for 1979-01-01.*starts on 1980"):
        merra2.download("1979-01", "1979-01", tmp_path)


@pytest.mark.parametrize("failure", [ConnectionError("no route"), RuntimeError("no route")])
def test_a_failed_search_is_explained(tmp_path, failure):
    earthaccess.search_data.side_effect = failure
    with pytest.raises(OSError, match="search for M2T1NXSLV failed: no route"):
        merra2.download("2020-01-01", "2020-01-01", tmp_path)


def test_a_batch_job_without_a_login_is_told_how_and_never_prompted(server, tmp_path):
    server.account = "interactive"
    with pytest.raises(InputError, match=r"needs an Earthdata login.*EARTHDATA_USERNAME"):
        merra2.download("2020-01-01", "2020-01-01", tmp_path)


def test_a_terminal_is_prompted(server, tmp_path, monkeypatch):
    server.account = "interactive"
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(isatty=lambda: True))
    assert len(merra2.download("2020-01-01", "2020-01-01", tmp_path)) == 4


def test_a_refused_login_is_explained(tmp_path):
    earthaccess.login.side_effect = earthaccess.exceptions.LoginAttemptFailure()
    with pytest.raises(InputError, match="refused the environment login"):
        merra2.download("2020-01-01", "2020-01-01", tmp_path)


def test_a_download_larger_than_the_disk_does_not_start(server, tmp_path):
    server.megabytes = 25_000
    with pytest.raises(InputError, match=r"about 104\.9 GB, but .* has 50\.0 GB free"):
        merra2.download("2020-01-01", "2020-01-01", tmp_path)
    assert not server.fetched


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "earthaccess", None)
    with pytest.raises(ImportError, match=r"scieof-xr\[merra2\]"):
        merra2.download("2020-01-01", "2020-01-01", tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": None}, "must both be dates"),
        ({"end": 20200101}, "end must be a valid date"),
        ({"folder": None}, "folder must be a path"),
        ({"folder": __file__}, "Choose another folder"),
    ],
)
def test_bad_arguments(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        merra2.download(
            **{"start": "2020-01-01", "end": "2020-01-01", "folder": tmp_path} | options
        )
