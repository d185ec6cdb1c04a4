"""A stand-in for Earthdata Login, the catalogue, the archive and OPeNDAP on the loopback address.

Each request is sent here in place of its host, and any other connection fails the test. The
granules have MERRA-2's shape, and every value in them differs from its neighbours'.
"""

import base64
import contextlib
import functools
import json
import re
import socket
import sys
import threading
import uuid
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

import earthaccess
import netCDF4
import numpy as np
import requests

from scieof_xr._storage.lock import netcdf_lock
from scieof_xr.merra2 import _faults, _login
from scieof_xr.merra2._collections import VARIABLES

TOKEN, USER, PASSWORD = "made-up-token", "someone", "made-up-password"
CONSTANTS = "MERRA2_101.const_2d_asm_Nx.00000000.nc4"
DAY = np.timedelta64(1, "D")
AXES = {
    "time": 60 * np.arange(24, dtype=np.int32),
    "lat": np.linspace(-90, 90, 361),
    "lon": np.where(np.arange(576) == 288, -5.9e-13, np.linspace(-180, 179.375, 576)),
}


@functools.cache
def _ramp():
    return np.arange(24 * 361 * 576, dtype=np.float32).reshape(24, 361, 576)


@functools.cache
def world():
    """The constants: two continents, one of which lies across the date line."""
    y, x = np.meshgrid(AXES["lat"], AXES["lon"], indexing="ij")
    land = 1.0 * ((np.hypot(y - 60, x % 360 - 178) < 9) | (np.hypot(y - 45, x - 5) < 12))
    fields = {"FRLAND": land, "FROCEAN": 1 - land, "FRLAKE": 0 * x, "FRLANDICE": 0 * x}
    return fields | {"PHIS": 9000 + 40 * y + x, "SGH": 100 + y + x / 9}


def collection_of(name):
    return "M2C0NXASM" if name == CONSTANTS else f"M2T1NX{name.split('_')[3].upper()}"


def values(name, variable, window=...):
    """A part of one variable of the granule `name`."""
    if name == CONSTANTS:
        return world()[variable][None][window]
    stream, day = int(name[7:10]), int(name[-6:-4])
    return _ramp()[window] + 1000 * sum(map(ord, variable)) + 100_000 * day + stream


def write(path, name, fields, cuts):
    """Write a granule. `fields` maps variables to values, or to None, which takes no space."""
    day = "19920102" if name == CONSTANTS else name[-12:-4]
    with netcdf_lock(), netCDF4.Dataset(path, "w") as file:
        file.setncatts({"ShortName": collection_of(name), "Filename": name})
        for dim, cut in cuts.items():
            file.createDimension(dim, len(AXES[dim][cut]))
            file.createVariable(dim, AXES[dim].dtype, dim)[:] = AXES[dim][cut]
        file["time"].units = f"minutes since {day[:4]}-{day[4:6]}-{day[6:]} 00:30:00"
        chunks = np.minimum((1, 91, 144), [len(file.dimensions[dim]) for dim in AXES])
        for key, data in fields.items():
            variable = file.createVariable(key, "f4", AXES, fill_value=1e15, chunksizes=chunks)
            variable.units = "K"
            if data is not None:
                variable[:] = data


def parse_constraint(constraint):
    """The slices of each variable in a DAP4 constraint, by [first:stride:last] or [first:last]."""
    windows = {}
    for clause in constraint.split(";"):
        name, brackets = re.fullmatch(r"/(\w+)((?:\[\d+(?::\d+){1,2}\])+)", clause).groups()
        ranges = [list(map(int, part.split(":"))) for part in brackets[1:-1].split("][")]
        for (first, *_, last), dim in zip(ranges, [name] if name in AXES else AXES, strict=True):
            assert first <= last < len(AXES[dim]), clause
        windows[name] = tuple(slice(first, last + 1, *stride) for first, *stride, last in ranges)
    return windows


def hyrax_page(status, reason):
    """An error as Hyrax sends it to a request for netCDF."""
    page = f"<html><title>Hyrax ({status})</title><p>{' ' * 3000}</p><pre>\n{reason} </pre></html>"
    return status, page.encode()


@dataclass
class Sent:
    """A request as the client sent it."""

    url: str
    authorization: str | None
    timeout: object


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def reply(self, status, body=b"", length=None, **headers):
        self.send_response(status)
        for key, value in {"Content_Length": length or len(body), **headers}.items():
            self.send_header(key.replace("_", "-"), str(value))
        self.end_headers()
        with contextlib.suppress(OSError):
            self.wfile.write(b"" if self.command == "HEAD" else body)

    def do_GET(self):
        url = urlsplit(self.path)
        for part, answers in self.server.faults.items():
            if part in unquote(self.path) and answers:
                answer = answers.pop(0)
                return answer(self) if callable(answer) else self.reply(*answer)
        return self.answer(url.path, parse_qs(url.query))

    do_POST = do_HEAD = do_GET

    def answer(self, path, query):
        shown = self.headers.get("Authorization")
        if path == "/api/users/find_or_create_token":
            if shown != "Basic " + base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode():
                return self.reply(401, b'{"error": "invalid_credentials"}')
            token = {"access_token": self.server.token, "expiration_date": "01/01/2099"}
            return self.reply(200, json.dumps(token).encode())
        if path == "/search/granules.umm_json":
            return self.search(query)
        if path == "/profile":
            return self.reply(200)
        if not path.startswith("/signed/") and shown != f"Bearer {self.server.token}":
            return self.reply(*hyrax_page(500, "Invalid token") if ".dap." in path else (401,))
        name = re.search(r"MERRA2_[\w.]+?\.nc4", path)[0]
        if path.endswith(".dap.nc4"):
            return self.reply(200, self.server.subset(name, query["dap4.ce"][0]))
        return self.send_granule(self.server.whole(name))

    def send_granule(self, path):
        size = path.stat().st_size
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        first, last = map(int, wanted.groups()) if wanted else (0, size - 1)
        with path.open("rb") as file:
            file.seek(first)
            body = b"" if self.command == "HEAD" else file.read(last + 1 - first)
        self.server.bytes_sent += len(body)
        extra = {"Content_Range": f"bytes {first}-{last}/{size}"} if wanted else {}
        self.reply(206 if wanted else 200, body, len(body) or size, **extra)

    def search(self, query):
        assert query["version"] == ["5.12.4"]
        (collection,) = query["short_name"]
        names = [CONSTANTS]
        if collection != "M2C0NXASM":
            first, last = (np.datetime64(end[:10]) for end in query["temporal[]"][0].split(","))
            # The catalogue may also list a granule that only touches the period.
            days = np.intersect1d(np.arange(first - DAY, last + DAY, DAY), self.server.days)
            names = [
                f"MERRA2_{stream}.tavg1_2d_{collection[-3:].lower()}_Nx.{day:%Y%m%d}.nc4"
                for day in days.tolist()
                for stream in self.server.streams
            ]
        items = [self.server.record(name) for name in names[: int(query["page_size"][0])]]
        self.reply(200, json.dumps({"items": items}).encode(), CMR_Hits=len(names))


class Server(ThreadingHTTPServer):
    """Tests change its attributes. `faults` maps part of a path to the next answers there."""

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Handler)
        self.folder, self.token = folder, TOKEN
        self.days = np.datetime64("2020-01-01") + DAY * np.arange(10)
        self.streams, self.megabytes, self.has_opendap = [400], 0.1, True
        self.archive = "https://data.gesdisc.earthdata.nasa.gov/data"
        self.filled = ()  # The variables that hold values in a whole granule.
        self.faults, self.sent, self.bytes_sent, self.values_sent = {}, [], 0, 0
        self.released, self._writing = threading.Event(), threading.Lock()

    def record(self, name):
        granule = f"{collection_of(name)}.5.12.4%3A{name}"
        service = {"Type": "USE SERVICE API", "Subtype": "OPENDAP DATA"}
        links = [
            {"Type": "GET DATA", "URL": f"{self.archive}/{name}"},
            service | {"URL": f"https://goldsmr4.gesdisc.eosdis.nasa.gov/opendap/MERRA2/{name}"},
            service
            | {"URL": f"https://opendap.earthdata.nasa.gov/collections/C1/granules/{granule}"},
        ]
        size = {"ArchiveAndDistributionInformation": [{"Size": self.megabytes, "SizeUnit": "MB"}]}
        umm = {"RelatedUrls": links if self.has_opendap else links[:2], "DataGranule": size}
        return {"meta": {"provider-id": "GES_DISC", "concept-id": name}, "umm": umm}

    def whole(self, name):
        held = world() if name == CONSTANTS else self.filled
        path = self.folder / f"{'-'.join(held)}-{name}"
        with self._writing:
            if not path.exists():
                names = VARIABLES[collection_of(name)]
                fields = {key: values(name, key) if key in held else None for key in names}
                cuts = dict.fromkeys(AXES, slice(None))
                write(path, name, fields, cuts | {"time": slice(1 if name == CONSTANTS else 24)})
        return path

    def subset(self, name, constraint):
        windows = parse_constraint(constraint)
        cuts = {dim: windows.pop(dim)[0] for dim in AXES}
        assert set(windows) <= set(VARIABLES[collection_of(name)])
        assert all(window == tuple(cuts.values()) for window in windows.values())
        fields = {key: values(name, key, window) for key, window in windows.items()}
        with self._writing:
            self.values_sent += sum(field.size for field in fields.values())
        path = self.folder / uuid.uuid4().hex
        write(path, name, fields, cuts)
        body = path.read_bytes()
        path.unlink()
        return body

    def requests_for(self, part):
        return [sent for sent in self.sent if part in unquote(sent.url)]


@contextlib.contextmanager
def serve(monkeypatch, folder):
    folder.mkdir(exist_ok=True)
    server = Server(folder)
    send, resolve = requests.adapters.HTTPAdapter.send, socket.getaddrinfo

    def send_here(adapter, request, **options):
        server.sent.append(
            Sent(request.url, request.headers.get("Authorization"), options["timeout"])
        )
        local = request.copy()
        local.url = f"http://127.0.0.1:{server.server_port}{request.path_url}"
        response = send(adapter, local, **options | {"proxies": {}})
        response.url, response.request = request.url, request
        return response

    def resolve_loopback(host, *rest, **options):
        assert host == "127.0.0.1", f"{host} is not the loopback address"
        return resolve(host, *rest, **options)

    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", send_here)
    monkeypatch.setattr(socket, "getaddrinfo", resolve_loopback)
    # Each test starts logged out, and the login of version 0.17 must not probe for Amazon's cloud.
    monkeypatch.setattr(earthaccess, "_auth", earthaccess.Auth())
    monkeypatch.setattr(earthaccess.Store, "_running_in_us_west_2", lambda _: False, raising=False)
    monkeypatch.setattr(_login, "_typed", {})
    monkeypatch.setenv("NETRC", str(folder / "absent"))
    monkeypatch.setenv("EARTHDATA_TOKEN", TOKEN)
    monkeypatch.delenv("EARTHDATA_USERNAME", raising=False)
    monkeypatch.setattr(sys, "stdin", None)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    for name in ("FIRST_PAUSE", "LONGEST_PAUSE", "LEAST_PATIENCE"):
        monkeypatch.setattr(_faults, name, getattr(_faults, name) / 2**10)
    monkeypatch.setattr(_faults, "MOST_PATIENCE", _faults.LEAST_PATIENCE)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield server
    finally:
        server.released.set()
        server.shutdown()
        server.server_close()
        vars(earthaccess).pop("__store__", None)
        # Transfers that a failure left behind must end while their requests still come here.
        for thread in threading.enumerate():
            if thread.name == "scieof-download":
                thread.join()
