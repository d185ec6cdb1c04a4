"""The kinds of failure in a download, and how long to keep trying after one that may pass."""

import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from scieof_xr._errors import InputError

_Result = TypeVar("_Result")

# In seconds. Pauses double from the first to the longest. Someone who has just started a download
# is still watching, and should hear of an outage after the least patience: five tries.
FIRST_PAUSE, LONGEST_PAUSE = 1.0, 120.0
LEAST_PATIENCE, MOST_PATIENCE = 15.0, 3600.0

OUTAGE = "Check your connection and https://status.earthdata.nasa.gov"


class FileError(Exception):
    """One file cannot be had. The text says why, in lower case and without a full stop."""


class PassingError(FileError):
    """A fault that a later try may not meet. `wait` is the pause that the server asked for."""

    def __init__(self, reason: str, wait: float = 0.0) -> None:
        super().__init__(reason)
        self.wait = wait


class HyraxError(PassingError):
    """Status 500 from Hyrax, the OPeNDAP server, which answers so to a refused token too."""


class HyraxTimeoutError(PassingError):
    """Hyrax gave up on cutting a subset in the time that it allows itself."""


class OutageError(OSError):
    """A request failed for good. The text is the whole message for the user."""


class LoginError(Exception):
    """Earthdata does not accept the password or the token."""


@dataclass
class Backoff:
    """The tries that one request has had, and the seconds of pause between them."""

    tries: int = 0
    waited: float = 0.0

    def pause(self, fault: PassingError, running: float = 0.0) -> float | None:
        """The seconds to wait before the next try, or None to give up.

        A download that has been `running` well for some seconds waits up to as long again, so
        that an overnight job outlasts an outage.
        """
        self.tries += 1
        if self.waited >= min(max(running, LEAST_PATIENCE), MOST_PATIENCE):
            return None
        pause = min(max(FIRST_PAUSE * 2 ** (self.tries - 1), fault.wait), LONGEST_PAUSE)
        self.waited += pause
        # Transfers that failed together should not come back together.
        return max(pause * random.SystemRandom().uniform(0.75, 1), min(fault.wait, pause))


def persist(request: Callable[[], _Result], what: str) -> _Result:
    """Repeat a request through passing faults. `what` names it in the error, as a subject."""
    backoff = Backoff()
    while True:
        try:
            return request()
        except PassingError as fault:
            if (pause := backoff.pause(fault)) is None:
                raise OutageError(
                    f"{what} failed {backoff.tries} times: {fault}. This is an outage, not a "
                    f"fault in your login. {OUTAGE}, then download again."
                ) from None
            time.sleep(pause)
        except FileError as fault:
            raise OutageError(f"{what} failed: {fault}. {OUTAGE}, then download again.") from None


def permission_error(reason: str) -> InputError:
    """The error for an account that may not read the archive."""
    return InputError(
        f"Earthdata denied permission: {reason}. In your profile at "
        "https://urs.earthdata.nasa.gov, accept the terms and authorise the applications NASA "
        "GESDISC DATA ARCHIVE and Hyrax in the Cloud. If that is done, renew your login token."
    )
