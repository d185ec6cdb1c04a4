"""The one error and the one warning that users see."""

import os
import sys
import warnings
from numbers import Integral, Real
from pathlib import Path
from types import FrameType
from typing import TypeGuard

_PACKAGE = f"{Path(__file__).parent}{os.sep}"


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


def is_integer(value: object) -> TypeGuard[Integral]:
    """Whether `value` is an integer, and not a boolean."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def shown(value: object) -> str:
    """A value for a message, or its type if it is long."""
    return repr(value) if len(repr(value)) < 60 else f"a {type(value).__name__}"


def require_integer(value: object, what: str, least: int) -> None:
    """Raise unless `value` is an integer, not a boolean, of at least `least`."""
    if not is_integer(value) or int(value) < least:
        raise InputError(f"{what} is {value!r}. Give an integer of at least {least}.")


def require_probability(value: object, what: str) -> float:
    """`value` as a float, if it is a number between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(
            f"{what} is {shown(value)}. Give a fraction between 0 and 1, not a percent."
        )
    return float(value)


def require_choice(value: object, what: str, choices: tuple[str | bool | None, ...]) -> None:
    """Raise unless `value` is one of the choices, and of its type."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise InputError(f"{what} is {shown(value)}. Give one of {', '.join(map(repr, choices))}.")
