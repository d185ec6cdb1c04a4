"""The one error and the one warning that users see."""

import sys
import warnings
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parent)


class InputError(ValueError):
    """Input that cannot be used. The message names the variable, the cause and the remedy."""

    __module__ = "scieof_xr"


class SCIEOFWarning(UserWarning):
    """A doubt about a result that was computed all the same."""

    __module__ = "scieof_xr"


def warn(message: str) -> None:
    """Issue a `SCIEOFWarning` that points at the user's line, however deep the call is."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SCIEOFWarning, stacklevel=level)
