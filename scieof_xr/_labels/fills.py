"""Gaps that nothing declares: fill values left in the data, and R's NA."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np

from scieof_xr._core.threads import cores, mapped
from scieof_xr._errors import warn
from scieof_xr._labels.declared import Declared
from scieof_xr._types import Array

_NOTHING = Declared()
_SHARED = 2**22  # values; a larger array is looked over on all cores
_PIECE = 2**16  # values; a piece stays in the cache for all that is asked of it
# The limits of 16- and 32-bit integers, which packing may scale, and netCDF's own fill value.
_LIMITS = {"32766", "32767", "32768", "65534", "65535", "214748", "429497", "996921"}
_LIMITS |= {"340282", "126765"}  # the largest single-precision number, and 2^100
_BYTES = (255, -127, -128)
_USUAL = np.array([1e15, 1e20, 9.96921e36, -9999, -999, -32767, -32768], dtype=np.float32)
_HUGE = 1e29  # a mark whatever its digits, beside values that it dwarfs
_ROUND = 1e6  # from here on a power of ten may be a mark
_APART = 3  # a fill value is this many times the largest value, or this many ranges away
_MARKS = 4  # the most that one field is likely to mix
_FEW = 4  # values; so few that all being alike says nothing
# A fill value that arithmetic has changed is known only by repeating, far from all other values:
_STRAY = 8  # this many of their ranges away, which no tail of a distribution is
_DWARFS = 1e6  # or this many times their size, which leaves no doubt
_GLIMPSE = 61  # the stride of a sample that shows the range; a prime, to fall in step with no row


def looks_like_fill(value: float) -> bool:
    """Whether a number is of the kind that marks gaps: -999, -99.9, 32767, 1e20, 9.97e36."""
    return bool(np.isfinite(value)) and (abs(value) >= _HUGE or _has_usual_digits(value))


def _has_usual_digits(value: float) -> bool:
    size, digits = abs(value), f"{abs(value):.5e}".partition("e")[0].replace(".", "").rstrip("0")
    if value in _BYTES or (digits in ("1", "2") and size >= _ROUND):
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
        ends = _ends(values)
        if not (found := [end for end in ends if looks_like_fill(end) or _dwarfs(end, values)]):
            break
        marks, count = marks + found, values.size
        values = values[~np.isin(values, found) & ~np.isnan(values)]
    if not marks:
        return []
    largest = float(np.abs(values.astype(np.float64)).max(initial=0))
    large = sorted(abs(mark) for mark in marks if abs(mark) >= _ROUND)
    if not largest and len(large) > 1 and large[1] < 1000 * large[0]:
        return []  # a few values of one size, in large units
    if not values.size:  # nothing to compare with: 9999 m of visibility could be true
        return [mark for mark in marks if not -999 < mark < 1e9 and count > _FEW]
    marks = [mark for mark in marks if _outsizes(mark, largest)]
    return [mark for mark in marks if _is_apart(abs(mark), np.sign(mark) * values)]


def _outsizes(mark: float, largest: float) -> bool:
    """Whether a mark that only its size suggests is not of the order of the `largest` value."""
    size = abs(mark)
    if not _has_usual_digits(mark):
        return size > _DWARFS * largest > 0
    return size < _ROUND or f"{size:.5e}"[1:7] != ".00000" or size > _APART * largest


def _dwarfs(end: float, values: Array) -> bool:
    """Whether an extreme is far larger than every other value, as 1e20 is after any scaling."""
    if abs(end) < _DWARFS:
        return False
    return _strays(end, values) and abs(end) > _DWARFS * np.nanmax(np.abs(values[values != end]))


def _strays(end: float, values: Array) -> bool:
    """Whether an extreme repeats far from many other values. Zero may be a dry day, or ice."""
    others = values[(values != end) & np.isfinite(values)]
    if not end or (values == end).sum() < 2 or not _is_far(end, others):
        return False
    return np.unique(others[:_PIECE]).size > _FEW**2


def _is_far(end: float, others: Array) -> bool:
    if others.size <= _FEW:
        return False
    low, high = float(others.min()), float(others.max())
    return max(end - high, low - end) > _STRAY * (high - low) > 0


def _ends(values: Array, valid: Declared = _NOTHING) -> list[float]:
    """The least and the greatest value, if they are finite and outside the `valid` range."""
    ends = sorted({float(f.reduce(values, axis=None)) for f in (np.fmin, np.fmax)})
    return _outside([end for end in ends if np.isfinite(end)], valid)


def _outside(numbers: list[float], valid: Declared) -> list[float]:
    return [number for number in numbers if not valid.vouches_for(number)]


def doubt_kept(
    values: Array, name: str, fills: Sequence[float] = (), valid: Declared = _NOTHING
) -> None:
    """Warn that `fills` stay data, or the most usual marks do where other values come near them."""
    with np.errstate(over="ignore"):
        suspects = [*fills, *(end for end in _ends(values, valid) if np.float32(end) in _USUAL)]
    if suspects:
        warn(
            f"{name!r} holds {suspects[0]:g}, which is often a fill value but is not declared as "
            f"one, so it is used as data. If it marks gaps, set attrs['missing_value'] to it."
        )


def _doubt_strays(values: Array, name: str, valid: Declared) -> None:
    """Warn of a stray in (step, sites...) that comes and goes. A constant site does no harm."""
    for end in _ends(values, valid):
        held = values == end
        changes = held.any(axis=0) & (~held & ~np.isnan(values)).any(axis=0)
        if changes.any() and _strays(end, values):
            warn(
                f"{name!r} holds {end:g} again and again, far from all its other values. It is "
                "used as data, but may be a fill value that was scaled or shifted. If so, mask it "
                "with .where(); if not, set attrs['valid_range'] around it."
            )


def _scaled_flags(values: Array, valid: Declared) -> list[float]:
    """The extreme values that are a declared flag but for a power of ten."""
    ends = _ends(values) if valid.scaled and values.size else []
    return [end for end in ends if np.isclose(end, valid.scaled, rtol=1e-6, atol=0).any()]


def _exceeds(sample: Array, valid: Declared) -> bool:
    """Whether some values are outside the range. One that excludes most is in other units."""
    if not valid.excludes(sample).any():
        return False
    distinct = np.unique(sample[np.isfinite(sample)])
    # Masking makes a variable a derived one too, but leaves a file's counts as they were.
    if valid.derived and ((distinct % 1).any() or (distinct < valid.low).any()):
        return False
    return bool(2 * valid.excludes(distinct).sum() <= distinct.size)


def _doubt_declared(values: Array, name: str, valid: Declared) -> bool:
    """Warn of values that the attributes speak against, and say whether there are any."""
    if flags := _scaled_flags(values, valid):
        warn(
            f"{name!r} holds {flags[0]:g}, which looks like one of its flag_values unpacked, but "
            "it no longer says how it was packed, so that is used as data. Give the variable as "
            "the file has it, or mask such values with .where()."
        )
        return True
    outside = values[valid.excludes(values)]
    sample = np.ravel(values)[:: 1 + values.size // _PIECE]
    if not outside.size or not _exceeds(np.append(sample, outside[0]), valid):
        return False
    warn(
        f"{name!r} has values outside its declared valid range of {valid.low:g} to {valid.high:g}, "
        f"such as {outside[np.argmax(np.abs(outside))]:g}, and they are used as data. If they mark "
        "gaps, mask them with .where(); if not, delete the range from the attributes."
    )
    return True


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


def _is_suspect(values: Array, valid: Declared, shared: bool) -> bool:
    """Whether `screened` has anything to look into. It reads the values from memory once."""
    if shared and values.size > _SHARED and cores() > 1:
        slowest = int(np.argmax(np.abs(values.strides) * (np.array(values.shape) > 1)))
        glimpses = mapped(_glimpse, np.array_split(values, cores(), slowest))
    else:
        glimpses = [_glimpse(values)]
    if any(glimpse is None for glimpse in glimpses):
        return True
    seen = np.concatenate([glimpse for glimpse in glimpses if glimpse is not None])
    low, high = np.fmin.reduce(seen, initial=np.inf), np.fmax.reduce(seen, initial=-np.inf)
    if _exceeds(seen, valid) or _scaled_flags(seen, valid):
        return True
    inner = seen[(low < seen) & (seen < high)]
    return any(looks_like_fill(end) or (end and _is_far(end, inner)) for end in (low, high))


def _glimpse(values: Array) -> Array | None:
    """A sample of the values that holds their extremes; None if they hold R's NA."""
    stride = _GLIMPSE * (1 + values.size // (_GLIMPSE * _PIECE)) if values.size > _PIECE else 1
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]
    pieces: Any = np.nditer(values, flags, order="K", buffersize=_PIECE)
    found, gappy = [np.empty(0)], False
    for piece in pieces:
        if gappy := gappy or np.isnan(least := piece.min()):
            if _signals(piece):
                return None
            least = np.fmin.reduce(piece)
        found.append(np.append(piece[::stride], [least, np.fmax.reduce(piece)]))
    return np.concatenate(found)


def screened(field: Any, name: str, used: Array, valid: Declared = _NOTHING) -> Any:
    """NumPy or dask data (..., sites...) with NaN for undeclared fill values, and a warning.

    Only the `used` sites count, and no value in the `valid` range is a fill value. Dask data are
    judged chunk by chunk as they are read, so this costs no pass of its own.
    """
    if field.dtype.kind not in "fiu":
        return field
    if isinstance(field, np.ndarray):
        return (
            _screen(field, used, name, valid) if _is_suspect(field, valid, shared=True) else field
        )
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


def _screen_chunk(values: Array, used: Array, variable: str, valid: Declared) -> Array:
    dtype = np.result_type(values.dtype, np.float32)
    if _is_suspect(values, valid, shared=False):  # dask has the cores busy already
        values = _screen(values, used, variable, valid)
    return values.astype(dtype, copy=False)


def _screen(values: Array, used: Array, name: str, valid: Declared) -> Array:
    values = quiet(values)
    judged = values if used.all() else values[..., used]
    fills = _outside(undeclared_fills(judged), valid)
    if not fills:
        if judged.size and not _doubt_declared(judged, name, valid):
            doubt_kept(judged, name, valid=valid)
            _doubt_strays(judged, name, valid)
        return values
    warn(
        f"{name!r} holds {' and '.join(f'{fill:g}' for fill in sorted(fills))}, which is often a "
        "fill value and lies far from the other values, so it is read as a gap. Set "
        "attrs['missing_value'] to it to say so; if it is data, set attrs['valid_range'] around it."
    )
    _doubt_declared(judged[~np.isin(judged, fills)], name, valid)
    gap = np.result_type(values.dtype, np.float32).type(np.nan)
    return np.where(np.isin(values, fills) & used, gap, values)
