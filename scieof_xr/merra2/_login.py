"""A token for Earthdata, from the places where earthaccess looks for a login.

`earthaccess.login` itself is not called. It makes a request without a time limit, and version 0.17
shows the token to Amazon's metadata address to learn whether it runs in the cloud.
"""

import sys
from functools import partial
from typing import Any

import earthaccess
import requests
from earthaccess.exceptions import LoginStrategyUnavailable

from scieof_xr._errors import InputError
from scieof_xr.merra2 import _http
from scieof_xr.merra2._faults import LoginError, PassingError, persist

_HOW = (
    f"Register at https://{_http.LOGIN_HOST}, then set EARTHDATA_USERNAME and "
    "EARTHDATA_PASSWORD (or EARTHDATA_TOKEN), or run earthaccess.login(persist=True) once."
)
_PLACES = {
    "earlier": "from earlier in this program",
    "environment": "in the environment (EARTHDATA_TOKEN, or else the user name and password)",
    "netrc": "in .netrc",
    "interactive": "that you typed",
}
_REFUSALS = (400, 401, 403)
# The token from a typed login, so that a second download does not ask again.
_typed: dict[str, str] = {}


def is_attended() -> bool:
    """Whether someone is at a terminal or in a notebook."""
    return "ipykernel" in sys.modules or (sys.stdin is not None and sys.stdin.isatty())


class _Auth(earthaccess.Auth):
    """earthaccess calls every failed token request a refusal, so we look at the answer first."""

    def get_session(self) -> requests.Session:
        session = super().get_session()
        session.hooks["response"].append(_check_token_answer)
        return session


def _check_token_answer(response: requests.Response, **_: Any) -> None:
    if response.status_code in _REFUSALS:
        raise LoginError(f"it answered with status {response.status_code}")
    _http.check_status(response)


class Login:
    """The token in use, and the place that it came from."""

    def __init__(self) -> None:
        # A prompt would hang a batch job.
        for self._place in ["earlier", "environment", "netrc"] + ["interactive"] * is_attended():
            try:
                self.token = persist(partial(_find_token, self._place), "The Earthdata login")
                if self.token:
                    persist(partial(_check_token, self.token), "The Earthdata login")
                    if self._place == "interactive":
                        _typed["access_token"] = self.token
                    return
            except LoginError as fault:
                if self._place != "earlier" or not self.renew():
                    raise self.refusal(fault) from None
                return
        raise InputError(
            f"Downloading MERRA-2 needs an Earthdata login, and none was found. {_HOW}"
        )

    def renew(self) -> bool:
        """Get another token if a stored password gives one, since tokens expire."""
        for place in ("environment", "netrc"):
            try:
                token = persist(partial(_find_token, place), "Renewing the Earthdata login")
            except LoginError:
                return False
            if token:
                renewed, self.token, self._place = token != self.token, token, place
                return renewed
        return False

    def refusal(self, fault: LoginError) -> InputError:
        """The error that says which login was refused."""
        _typed.clear()
        return InputError(
            f"Earthdata refused the login {_PLACES[self._place]}: {fault}. The password may be "
            f"wrong, or the token may have expired. {_HOW}"
        )


def _find_token(place: str) -> str:
    """The token that a place gives, or "" if it holds no login."""
    try:
        with _http.network_faults():
            found: Any = (
                (earthaccess.get_edl_token() or _typed)
                if place == "earlier"
                else _Auth().login(place).token
            )
    except (LoginStrategyUnavailable, EOFError, NotImplementedError):
        return ""
    except KeyError:
        raise PassingError("the server sent no token") from None
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"Cannot use the login {_PLACES[place]}: {type(error).__name__}. Check that you may "
            "read it, and that it is plain Latin text."
        ) from None
    # A token that was pasted or read from a file often ends in a line break.
    token = str((found or {}).get("access_token", "")).strip()
    if not (token.isascii() and token.isprintable()):
        raise LoginError("the token has characters that no token has")
    return token


def _check_token(token: str) -> None:
    """Ask for the profile page, as `earthaccess.login` does, to fail before the long work."""
    # As there, a refusal counts only if the page is refused without the token too.
    for shown in (token, None):
        with _http.network_faults(), _http.Session(shown, _http.QUICK_LIMITS) as session:
            response = session.get(f"https://{_http.LOGIN_HOST}/profile")
        _http.check_outage(response)
        if response.status_code not in _REFUSALS:
            return
    raise LoginError(f"it answered with status {response.status_code}")
