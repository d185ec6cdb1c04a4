"""Requests that have a time limit, show the token to NASA alone, and say why they failed."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

import requests

from scieof_xr.merra2._faults import FileError, LoginError, PassingError, permission_error

LOGIN_HOST = "urs.earthdata.nasa.gov"
# Seconds to connect, and of silence. OPeNDAP sends nothing until it has cut the whole subset.
QUICK_LIMITS, DATA_LIMITS = (15.0, 60.0), (15.0, 300.0)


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


def check_outage(response: requests.Response) -> None:
    """Raise if the server is down, overloaded or asks us to slow down."""
    if response.status_code >= 500 or response.status_code in (408, 425, 429):
        wait = response.headers.get("Retry-After", "")
        raise PassingError(_answer(response), float(wait) if wait.isdecimal() else 0.0)


def check_status(response: requests.Response, token: str = "") -> None:
    """Raise the kind of failure that an answer shows. `token` is kept out of the message."""
    check_outage(response)
    if response.status_code < 400:
        return
    text = next(response.iter_content(2**14), b"").decode(errors="replace")
    terms = re.search("eula|pre.?authoriz|approve_app", text, re.IGNORECASE)
    if response.status_code == 403 or (response.status_code == 401 and terms):
        raise permission_error(_answer(response) + ", and wants its terms accepted" * bool(terms))
    if response.status_code == 401:
        raise LoginError(_answer(response))
    # OPeNDAP says what it could not do in a Message element.
    said = re.search(r"Message>([^<]+)<", text.replace(token, "...") if token else text)
    raise FileError(_answer(response) + (f" ({' '.join(said[1].split())[:200]})" if said else ""))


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


def _answer(response: requests.Response) -> str:
    return f"{urlsplit(response.url).hostname} answered with status {response.status_code}"
