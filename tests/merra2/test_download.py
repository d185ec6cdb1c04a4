"""The real earthaccess against a stand-in server that fails in the ways that servers do."""

import builtins
import errno
import getpass
import io
import os
import shutil
import signal
import sys
import threading
import time
import traceback
from pathlib import Path
from unittest.mock import Mock

import pytest

from scieof_xr import InputError, SCIEOFWarning, merra2
from scieof_xr.merra2._faults import Backoff, PassingError

earthaccess = pytest.importorskip("earthaccess")
from scieof_xr.merra2 import _http, _transfer  # noqa: E402
from tests.merra2.earthdata import PASSWORD, TOKEN, USER, hyrax_page  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::FutureWarning")
DAY = ("2020-01-01", "2020-01-01")
SLV = "MERRA2_400.tavg1_2d_slv_Nx.20200101.nc4"
REGION = (0, 43, 5, 47)
ALWAYS = 99


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def cut(handler):
    body = handler.server.whole(SLV).read_bytes()
    handler.reply(200, body[:9999], length=len(body))


def stall(handler):
    cut(handler)
    handler.server.released.wait()


@pytest.fixture
def password(earthdata, monkeypatch):
    monkeypatch.delenv("EARTHDATA_TOKEN")
    monkeypatch.setenv("EARTHDATA_USERNAME", USER)
    monkeypatch.setenv("EARTHDATA_PASSWORD", PASSWORD)


def test_whole_granules_arrive_as_they_are(earthdata, password, tmp_path, capsys):
    earthdata.megabytes = 300
    before = os.umask(0o027)
    try:
        files = merra2.download("2020-01-02", "2020-01-03", tmp_path)
    finally:
        os.umask(before)
    assert sorted(files) == sorted(tmp_path.iterdir())
    assert all(path.read_bytes() == earthdata.whole(path.name).read_bytes() for path in files)
    assert {path.stat().st_mode & 0o777 for path in files} == {0o640}
    printed = capsys.readouterr().err
    assert "7 of 7 files (about 2.2 GB)" in printed
    assert "7/7" in printed
    assert all(sent.timeout for sent in earthdata.sent)


@pytest.mark.parametrize("options", [{}, {"variables": "paper", "region": (0, 43, 5, 47)}])
def test_a_rerun_fetches_only_what_is_missing_or_damaged(earthdata, tmp_path, monkeypatch, options):
    files = merra2.download(*DAY, tmp_path, **options)
    files[0].write_bytes(files[0].read_bytes()[:999])
    files[1].unlink()
    earthdata.sent.clear()
    assert merra2.download(*DAY, tmp_path, **options) == files
    assert [len(earthdata.requests_for(part)) for part in (".nc4", "_slv_", "_flx_")] == [2, 1, 1]
    monkeypatch.delenv("EARTHDATA_TOKEN")
    assert merra2.download(*DAY, tmp_path, **options) == files


def test_a_reprocessed_day_is_fetched_and_then_used(earthdata, tmp_path):
    options = {"variables": "T2M", "region": (0, 43, 5, 47)}
    old = merra2.open(merra2.download(*DAY, tmp_path, **options)).T2M
    earthdata.streams = [401, 400]
    assert merra2.download(*DAY, tmp_path, **options)[0].name.startswith("MERRA2_401")
    with pytest.warns(SCIEOFWarning, match="reprocessed 2020-01-01"):
        assert (old + 1 == merra2.open(tmp_path).T2M).all()


def test_passing_faults_at_every_stage_are_ridden_out(earthdata, password, tmp_path):
    page = (200, b"<html>Earthdata Login is down for maintenance</html>")
    earthdata.faults = {
        "/search": [(503,), page, (200, b"{}")],
        "token": [(502,), page, lambda handler: None],
        "/profile": [(504,), (429,)],
        SLV: [(500,), cut, page, (200, earthdata.whole(SLV).read_bytes()[:9999])],
    }
    files = merra2.download(*DAY, tmp_path)
    assert not any(earthdata.faults.values())
    assert files[0].read_bytes() == earthdata.whole(SLV).read_bytes()


@pytest.mark.parametrize(
    ("answer", "message", "tries"),
    [
        ((503,), "status 503.*outage", 5),
        (cut, "transfer was cut", 5),
        (stall, "(transfer stalled|did not answer in time)", 5),
        ((200, b"<html>Oops</html>"), "error page", 5),
        ((200, b""), "not a whole netCDF file", 5),
        ((404,), "status 404.*fault is at the archive", 1),
        (
            (400, f"<dap4:Message>No T2M for {TOKEN}</dap4:Message>".encode()),
            r"No T2M for \.\.\.",
            1,
        ),
    ],
)
def test_a_lost_file_is_named_and_the_others_are_kept(
    earthdata, tmp_path, monkeypatch, answer, message, tries
):
    if answer is stall:
        # The other files come first, so that the short limit cannot strike them.
        merra2.download(*DAY, tmp_path)
        (tmp_path / SLV).unlink()
        earthdata.sent.clear()
        monkeypatch.setattr(_http, "DATA_LIMITS", (5, 0.2))
    earthdata.faults = {SLV: [answer] * ALWAYS}
    with pytest.raises(OSError, match=f"{SLV}: .*{message}.*resume"):
        merra2.download(*DAY, tmp_path)
    assert len(earthdata.requests_for(SLV)) == tries
    assert len(names_in(tmp_path)) == 3
    assert SLV not in names_in(tmp_path)


def test_a_transfer_that_crawls_is_given_up(earthdata, tmp_path, monkeypatch):
    monkeypatch.setattr(_transfer, "_GRACE", 0)
    monkeypatch.setattr(_transfer, "_SLOWEST", 1e15)
    with pytest.raises(OSError, match="slowed to a crawl"):
        merra2.download(*DAY, tmp_path, "PHIS")


def test_an_outage_of_the_archive_ends_a_long_download_early(earthdata, tmp_path):
    earthdata.faults = {"/data/": [(503,)] * 999}
    with pytest.raises(OSError, match="31 of 31 files did not arrive"):
        merra2.download("2020-01-01", "2020-01-10", tmp_path)
    assert not earthdata.requests_for("20200110")


@pytest.mark.parametrize("place", ["/search", "token", "/profile"])
def test_an_outage_is_not_called_a_bad_login(earthdata, password, tmp_path, place):
    earthdata.faults = {place: [(503,)] * ALWAYS}
    with pytest.raises(OSError, match=r"failed 5 times: .*status 503\. This is an outage"):
        merra2.download(*DAY, tmp_path)


def test_pauses_grow_and_a_long_download_is_more_patient():
    def pauses(running, wait=0):
        backoff = Backoff()
        return list(iter(lambda: backoff.pause(PassingError("", wait), running), None))

    assert pauses(running=0) == pytest.approx([0.875, 1.75, 3.5, 7], rel=0.15)
    assert 2700 < sum(pauses(running=8 * 3600)) < 3720
    assert pauses(running=0, wait=30) == [30]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ((401,), "refused the login in the environment"),
        ((200, b"<html><title>Earthdata Login</title>"), "refused the login .* login page"),
        (lambda handler: handler.reply(302, Location=handler.path), "keeps redirecting"),
        ((403,), "denied permission.*GESDISC DATA ARCHIVE"),
        ((401, b'{"error_description": "EULA Acceptance Failure"}'), "wants its terms accepted"),
    ],
)
def test_a_refusal_names_its_cause(earthdata, tmp_path, answer, message):
    earthdata.faults = {"/data/": [answer] * ALWAYS}
    with pytest.raises(InputError, match=message):
        merra2.download(*DAY, tmp_path, "PHIS")
    assert not names_in(tmp_path)


@pytest.mark.parametrize("variable", ["EARTHDATA_PASSWORD", "EARTHDATA_TOKEN"])
@pytest.mark.parametrize("ending", ["", "\nx"])
def test_a_wrong_secret_is_refused_and_never_shown(
    earthdata, password, tmp_path, monkeypatch, capsys, caplog, variable, ending
):
    monkeypatch.setenv(variable, "hush-hush" + ending)
    with pytest.raises(InputError, match="refused the login in the environment") as caught:
        merra2.download(*DAY, tmp_path, "PHIS")
    told = "".join(traceback.format_exception(caught.value)) + capsys.readouterr().err
    assert "hush" not in told + caplog.text


def test_a_token_that_expires_midway_is_renewed(earthdata, password, tmp_path):
    def expire(handler):
        earthdata.token = "a-newer-token"
        handler.reply(401)

    earthdata.faults = {SLV: [expire]}
    assert len(merra2.download(*DAY, tmp_path)) == 4


def test_a_token_that_opendap_refuses_is_renewed(earthdata, password, tmp_path):
    def expire(handler):
        earthdata.token = "a-newer-token"
        handler.do_GET()

    earthdata.faults = {".dap.": [expire]}
    assert len(merra2.download(*DAY, tmp_path, "T2M", REGION)) == 2
    assert len(earthdata.requests_for("find_or_create_token")) == 2 * 2  # each asks, then logs in


def test_an_outage_of_opendap_and_the_login_together_is_ridden_out(earthdata, password, tmp_path):
    def fail(handler):
        earthdata.faults["token"] = [(503,)] * ALWAYS
        handler.reply(500)

    earthdata.faults = {".dap.": [fail], "token": []}
    assert len(merra2.download(*DAY, tmp_path, "T2M", REGION)) == 2


@pytest.mark.parametrize(
    ("status", "reason", "message", "tries"),
    [
        (400, "ERROR: bes-timeout expired before transmit", "bes-timeout.*fewer variables", 5),
        (400, "The BES ran out of time", "The BES ran out of time", 5),
        (400, "No variable &#39;T2M&#39; &lt;here&gt;", r"400 \(No variable 'T2M' <here>\)", 1),
        (500, f"Refused {TOKEN}", r"500 \(Refused \.\.\.\).*EARTHDATA_TOKEN, make a new one", 5),
    ],
)
def test_the_reason_that_opendap_gives_is_shown_and_decides_the_tries(
    earthdata, tmp_path, status, reason, message, tries
):
    earthdata.faults = {".dap.": [hyrax_page(status, reason)] * ALWAYS}
    with pytest.raises(OSError, match=message):
        merra2.download(*DAY, tmp_path, "T2M", REGION)
    assert len(earthdata.requests_for(".dap.")) == tries


def test_credentials_go_to_nasa_alone(earthdata, tmp_path, monkeypatch):
    netrc = tmp_path / "netrc"
    entry = f"login {USER} password {PASSWORD}\n"
    netrc.write_text(f"machine urs.earthdata.nasa.gov {entry}default {entry}")
    monkeypatch.setenv("NETRC", str(netrc))
    monkeypatch.delenv("EARTHDATA_TOKEN")
    hosts = {
        "slv": "https://cdn.invalid",
        "flx": "https://nasa.gov.invalid",
        "rad": "http://a.nasa.gov",
    }
    earthdata.faults = {
        f"_{group}_": [lambda h, host=host: h.reply(303, Location=f"{host}/signed{h.path}")]
        for group, host in hosts.items()
    }
    files = merra2.download(*DAY, tmp_path / "data")
    assert [sent.authorization for sent in earthdata.requests_for("/signed/")] == [None] * 3
    assert not any(sent.authorization for sent in earthdata.requests_for("/search"))
    assert all(PASSWORD.encode() not in path.read_bytes() for path in files)


def test_an_earlier_login_is_used(earthdata, tmp_path, monkeypatch):
    earthaccess.login()
    monkeypatch.delenv("EARTHDATA_TOKEN")
    assert len(merra2.download(*DAY, tmp_path, "PHIS")) == 1


def test_only_a_terminal_is_asked_for_a_login(earthdata, tmp_path, monkeypatch):
    monkeypatch.delenv("EARTHDATA_TOKEN")
    monkeypatch.setattr(builtins, "input", lambda _: USER)
    monkeypatch.setattr(getpass, "getpass", lambda prompt: PASSWORD)
    with pytest.raises(InputError, match=r"needs an Earthdata login.*EARTHDATA_USERNAME"):
        merra2.download(*DAY, tmp_path, "PHIS")
    monkeypatch.setattr(sys, "stdin", Mock(isatty=lambda: True))
    assert len(merra2.download(*DAY, tmp_path, "PHIS")) == 1
    monkeypatch.setattr(builtins, "input", lambda _: pytest.fail("The login was asked for twice."))
    assert len(merra2.download(*DAY, tmp_path / "more", "PHIS")) == 1


def test_ctrl_c_ends_a_stalled_download_and_leaves_no_part(earthdata, tmp_path):
    def interrupt(handler):
        cut(handler)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        earthdata.released.wait()

    earthdata.faults = {SLV: [interrupt]}
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        # The server stalls until the test is over, so waiting for the transfer would hang it.
        with pytest.raises(KeyboardInterrupt):
            merra2.download(*DAY, tmp_path)
    finally:
        signal.signal(signal.SIGINT, before)
    assert all(name.startswith("MERRA2") and name != SLV for name in names_in(tmp_path))


def test_what_a_killed_download_left_is_removed_once_it_is_old(earthdata, tmp_path):
    for name, age in {".download-dead": 86_400, ".download-live": 60}.items():
        (tmp_path / name).mkdir()
        os.utime(tmp_path / name, (time.time() - age,) * 2)
    merra2.download(*DAY, tmp_path, "PHIS")
    assert [path.name for path in tmp_path.glob(".*")] == [".download-live"]


def test_a_disk_that_fills_up_is_named(earthdata, tmp_path, monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    plain = Path.open
    monkeypatch.setattr(
        Path, "open", lambda path, mode="r", **k: Full() if mode == "wb" else plain(path, mode, **k)
    )
    with pytest.raises(OSError, match=r"Cannot write to .*No space left.*resume"):
        merra2.download(*DAY, tmp_path, "PHIS")
    assert len(earthdata.requests_for("/data/")) == 1


def test_a_download_larger_than_the_disk_does_not_start(earthdata, tmp_path, monkeypatch):
    earthdata.megabytes = 25_000
    monkeypatch.setattr(shutil, "disk_usage", lambda _: Mock(free=50e9))
    with pytest.raises(InputError, match=r"about 104\.9 GB, but .* has 50\.0 GB free"):
        merra2.download(*DAY, tmp_path)
    assert not earthdata.requests_for("/data/")


def test_days_not_yet_published_are_named(earthdata, tmp_path):
    with pytest.warns(SCIEOFWarning, match="files for 2020-01-11 to 2020-01-12"):
        assert len(merra2.download("2020-01-10", "2020-01-12", tmp_path, "PS", (0, 0, 1, 1))) == 2


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "earthaccess", None)
    with pytest.raises(ImportError, match=r"scieof-xr\[merra2\]"):
        merra2.download(*DAY, tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": None}, "must both be dates"),
        ({"end": 20200101}, "end must be a valid date"),
        ({"start": "1979-01", "end": "1979-01"}, "no M2T1NXSLV files .*starts on 1980"),
        ({"folder": None}, "folder must be a path"),
        ({"folder": __file__}, "Choose another folder"),
    ],
)
def test_bad_arguments(earthdata, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        merra2.download(**{"start": DAY[0], "end": DAY[1], "folder": tmp_path} | options)
