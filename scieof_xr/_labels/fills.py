"""Gaps that nothing declares: fill values left in the data, and R's NA."""

from typing import Any

import dask.array as da
import numpy as np

from scieof_xr._errors import warn
from scieof_xr._types import Array

_PIECE = 2**16  # values; a piece stays in the cache for all that is asked of it
# The limits of 16- and 32-bit integers, which packing may scale, and netCDF's own fill value.
_LIMITS = {"32766", "32767", "32768", "65534", "65535", "214748", "429497", "996921"}
_BYTES = (255, -127, -128)
_HUGE = 1e29  # beyond any measurement, so a mark whatever its digits
_APART = 3  # a fill value is this many times the largest value, or this many ranges away
_MARKS = 4  # the most that one field is likely to mix
_FEW = 4  # values; so few that all being alike says nothing


def looks_like_fill(value: float) -> bool:
    """Whether a number is of the kind that marks gaps: -999, -99.9, 32767, 1e20, 9.97e36."""
    if not np.isfinite(value):
        return False
    size, digits = abs(value), f"{abs(value):.5e}".partition("e")[0].replace(".", "").rstrip("0")
    if size >= _HUGE or value in _BYTES or (digits in ("1", "2") and size >= 1e6):
        return True
    if digits in _LIMITS:
        return size > 300
    nines = set(digits) == {"9"} or abs(value) in (999999, 9999999, 99999999)
    if value > 0:  # 99.9 per cent and 999 metres are ordinary
        return nines and size > 999.5
    return (nines and size >= 99) or (digits in ("8888", "7777", "6999") and size > 600)


def undeclared_fills(values: Array) -> list[float]:
    """The extreme values that look like marks and stand far apart from all the others."""
    marks: list[float] = []
    while values.size and len(marks) < _MARKS:
        ends = {float(f.reduce(values, axis=None)) for f in (np.fmin, np.fmax)}
        if not (found := [end for end in ends if looks_like_fill(end)]):
            break
        marks, count = marks + found, values.size
        values = values[~np.isin(values, found) & ~np.isnan(values)]
        if not values.size:  # nothing to compare with: 9999 m of visibility could be true
            return [mark for mark in marks if not -999 < mark < 1e9 and count > _FEW]
    if not marks:
        return []
    return [mark for mark in marks if _is_apart(abs(mark), np.sign(mark) * values)]


def _is_apart(mark: float, others: Array) -> bool:
    """Whether a positive mark is too far from the other values to be one of them."""
    low, high = float(others.min()), float(others.max())
    if mark == 255:  # percentages are often kept in bytes; 0 and 255 alone are an image
        return 0 < high <= 100
    gap, span = max(mark - high, low - mark), high - low
    if high <= 0 or (mark > _APART * high and gap > span):
        return True
    # As 9999 among the heights of 500 hPa, or 32767 among pressures in Pa.
    return others.size > _FEW**2 and gap > max(_APART * span, mark / 5) and span > 0


def quiet(values: Array) -> Array:
    """Values with ordinary NaN for R's NA, a signalling NaN at which NumPy warns."""
    if values.dtype.kind != "f" or not _signals(values):
        return values
    return np.where(np.isnan(values), np.nan, values)


def _signals(values: Array) -> bool:
    try:
        with np.errstate(invalid="raise", over="ignore"):
            np.add.reduce(values, axis=None)
    except FloatingPointError:
        return True
    return False


def _is_suspect(values: Array) -> bool:
    """Whether `screened` has anything to look into. It reads the values from memory once."""
    low, high = np.inf, -np.inf
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]
    pieces: Any = np.nditer(values, flags, order="K", buffersize=_PIECE)
    for piece in pieces:
        least, greatest = piece.min(), piece.max()
        if np.isnan(least):
            if _signals(piece):
                return True
            least, greatest = np.fmin.reduce(piece), np.fmax.reduce(piece)
        low, high = min(low, float(least)), max(high, float(greatest))
    return looks_like_fill(low) or looks_like_fill(high)


def screened(field: Any, name: str, used: Array, valid: tuple[float, float] | None) -> Any:
    """NumPy or dask data (..., sites...) with NaN for undeclared fill values, and a warning.

    Only the `used` sites count, and no value in the `valid` range is a fill value. Dask data are
    judged chunk by chunk as they are read, so this costs no pass of its own.
    """
    if field.dtype.kind not in "fiu":
        return field
    if isinstance(field, np.ndarray):
        return _screen(field, used, name, valid)
    dtype, axes = np.result_type(field.dtype, np.float32), tuple(range(field.ndim))
    sites = da.from_array(used, field.chunks[-used.ndim :])
    return da.blockwise(
        _screen_chunk,
        axes,
        *(field, axes, sites, axes[-used.ndim :]),
        variable=name,
        valid=valid,
        meta=np.empty((0,) * field.ndim, dtype),
    )


def _screen_chunk(
    values: Array, used: Array, variable: str, valid: tuple[float, float] | None
) -> Array:
    dtype = np.result_type(values.dtype, np.float32)
    return _screen(values, used, variable, valid).astype(dtype, copy=False)


def _screen(values: Array, used: Array, name: str, valid: tuple[float, float] | None) -> Array:
    if not _is_suspect(values):
        return values
    values = quiet(values)
    fills = undeclared_fills(values if used.all() else values[..., used])
    fills = [fill for fill in fills if not (valid and valid[0] <= fill <= valid[1])]
    if not fills:
        return values
    warn(
        f"{name!r} holds {' and '.join(f'{fill:g}' for fill in sorted(fills))}, which is often a "
        "fill value and lies far from the other values, so it is read as a gap. Set "
        "attrs['missing_value'] to it to say so; if it is data, set attrs['valid_range'] around it."
    )
    gap = np.result_type(values.dtype, np.float32).type(np.nan)
    return np.where(np.isin(values, fills) & used, gap, values)
