"""Opening a saved result as the class that wrote it."""

import os
from collections.abc import Callable
from typing import Any

from scieof_xr._errors import InputError
from scieof_xr._results import coupled, forecaster, oscillations
from scieof_xr._results.model import Model
from scieof_xr._state import State
from scieof_xr._storage import files

# The quoted names are in saved files.
_KINDS: dict[str, Callable[..., object]] = {
    "Forecaster": forecaster.restored,
    "Coupled": coupled.restored,
    "Oscillations": oscillations.restored,
}


def load(path: str | os.PathLike[str]) -> Any:
    """Read what a result's ``save`` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    Model, Coupled, Oscillations or Forecaster
        The result as it was saved.

    Raises
    ------
    InputError
        If the file is damaged, is not a saved result, or was written by a newer release.
    """
    stored = files.load(path)
    if isinstance(stored, State):
        return Model(stored)
    if stored.kind not in _KINDS:
        raise InputError(f"{str(path)!r} holds an unknown {stored.kind}. Upgrade scieof-xr.")
    return _KINDS[stored.kind](**stored.parts)


def load_model(path: str | os.PathLike[str]) -> Model:
    """The same for a file that must hold a `Model`."""
    if not isinstance(result := load(path), Model):
        raise InputError(
            f"{str(path)!r} holds a {type(result).__name__}, and not a Model. Give a file that "
            "'scieof fit', 'scieof eof' or Model.save wrote."
        )
    return result
