"""Requests that have a time limit, show the token to NASA alone, and say why they failed."""

import contextlib
import html
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any
from urllib.parse import urlsplit

import requests

from scieof_xr.merra2._faults import (
    FileError,
    HyraxError,
    HyraxTimeoutError,
    LoginError,
    PassingError,
    permission_error,
)

LOGIN_HOST = "urs.earthdata.nasa.gov"
# Seconds to connect, and of silence. OPeNDAP sends nothing until it has cut the whole subset.
QUICK_LIMITS, DATA_LIMITS = (15.0, 60.0), (15.0, 300.0)
# Hyrax gives its reason in a DAP4 Message or, to a request for netCDF, in a page's <pre>.
_REASON = re.compile(r"<(?:pre|(?:\w+:)?Message)\b[^<>]*>([^<]+)", re.IGNORECASE)
# Its own timeout has the status of a bad request, so only the words tell the two apart.
_TIMED_OUT = re.compile(r"time[d -]*out|out of time|too long to", re.IGNORECASE)


class Session(requests.Session):
    """A session with time limits, whose token goes to NASA's hosts over HTTPS and nowhere else."""

    def __init__(self, token: str | None, limits: tuple[float, float]) -> None:
        super().__init__()
        self._token, self._limits = token, limits
        # With its own auth, requests no longer sends what .netrc holds, in place of the token.
        self.auth = self._authorize

    def _authorize(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        url = urlsplit(request.url or "")
        request.headers.pop("Authorization", None)
        if self._token and url.scheme == "https" and (url.hostname or "").endswith(".nasa.gov"):
            request.headers["Authorization"] = f"Bearer {self._token}"
        return request

    def rebuild_auth(
        self, prepared_request: requests.PreparedRequest, response: requests.Response
    ) -> None:
        """Decide afresh at each redirect. The archive hands downloads on to Amazon's hosts."""
        self._authorize(prepared_request)

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        """Send with the time limits, which earthaccess does not set."""
        return super().send(request, **{**options, "timeout": self._limits})


@contextlib.contextmanager
def network_faults() -> Iterator[None]:
    """Reword the errors of requests, whose own texts quote headers and signed addresses."""
    errors = requests.exceptions
    try:
        yield
    except errors.TooManyRedirects:
        raise LoginError("the server keeps redirecting to the login") from None
    except errors.RequestException as error:
        reasons = {
            errors.SSLError: "the secure connection failed, as it may behind a proxy",
            errors.ProxyError: "the proxy cannot be reached",
            errors.Timeout: "the server did not answer in time",
            errors.ChunkedEncodingError: "the transfer was cut",
            errors.JSONDecodeError: "the server sent an error page",
        }
        stalled = "timed out" in str(error)
        other = "the transfer stalled" if stalled else "the connection failed"
        reason = next((text for kind, text in reasons.items() if isinstance(error, kind)), other)
        raise PassingError(reason) from None


def check_outage(response: requests.Response, reason: str = "") -> None:
    """Raise if the server is down, overloaded or asks us to slow down."""
    if response.status_code >= 500 or response.status_code in (408, 425, 429):
        wait = response.headers.get("Retry-After", "")
        from_hyrax = response.status_code == 500 and "opendap" in response.url.lower()
        kind = HyraxError if from_hyrax else PassingError
        raise kind(_answer(response, reason), float(wait) if wait.isdecimal() else 0.0)


def check_status(response: requests.Response, token: str = "") -> None:
    """Raise the kind of failure that an answer shows. `token` is kept out of the message."""
    if response.status_code < 400:
        return
    page = b"".join(islice(response.iter_content(2**10), 64)).decode(errors="replace")
    said = _REASON.search(page)
    reason = " ".join(html.unescape(said[1]).split()) if said else ""
    reason = reason.replace(token, "...") if token else reason
    answer = _answer(response, reason)
    terms = re.search("eula|pre.?authoriz|approve_app", page, re.IGNORECASE)
    if response.status_code == 403 or (response.status_code == 401 and terms):
        raise permission_error(answer + ", and wants its terms accepted" * bool(terms))
    if response.status_code == 401:
        raise LoginError(answer)
    if _TIMED_OUT.search(reason):
        raise HyraxTimeoutError(answer)
    check_outage(response, reason)
    raise FileError(answer)


def check_not_a_page(response: requests.Response, start: bytes) -> None:
    """Raise if a body that begins with `start` is a page that came with a status of success."""
    if start.startswith((b"\x89HDF", b"CDF")):
        return
    text = start.decode(errors="replace").lower()
    at_login = urlsplit(response.url).hostname == LOGIN_HOST or "earthdata login" in text
    # The login's own notice of an outage bears its name too, but asks for no password.
    is_down = "maintenance" in text or "unavailable" in text
    if re.search("type=.password|access denied", text) or (at_login and not is_down):
        raise LoginError("the server sent its login page in place of data")
    raise PassingError("the server sent an error page in place of data")


def _answer(response: requests.Response, reason: str) -> str:
    status = f"{urlsplit(response.url).hostname} answered with status {response.status_code}"
    return f"{status} ({reason[:300]})" if reason else status
