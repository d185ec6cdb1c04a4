"""What a variable's attributes declare about its values: flags that mark gaps, and a valid range.

Both are written in the file's packed numbers, and xarray leaves them so when it unpacks the values.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._types import Array

_RANGE_ATTRS = ("valid_range", "valid_min", "valid_max")
_UNITLESS = r"|1|-|none|unitless|dimensionless|n/?a|.*(class|categor|flag|code|type|index|mask).*"
_NUMBER = r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?"
_CLASSES = 100
_SINGLE_PRECISION = 1e-6


@dataclass(frozen=True)
class Declared:
    """A variable's valid range, from `low` to `high`, and the `flags` that mark gaps, unpacked.

    `classes` are its other flags. Two values within `close` are the same. `scaled` is what the
    flags may have become, where the variable no longer says how it was packed. `packed` says that
    the attributes give any of this in other numbers. `derived` values were computed from a file's,
    as anomalies are, and xarray carries the file's range over to them whether or not it holds.
    """

    low: float = -np.inf
    high: float = np.inf
    flags: tuple[float, ...] = ()
    classes: tuple[float, ...] = ()
    close: float = 0.0
    scaled: tuple[float, ...] = ()
    packed: bool = False
    derived: bool = False

    def vouches_for(self, value: float) -> bool:
        """Whether a range with two ends declares that this value is data."""
        return bool(np.isfinite(self.high - self.low) and not self.excludes(np.array(value)))

    def excludes(self, values: Array) -> Array:
        """Which values lie outside the range, by more than rounding."""
        size = max([0, *(abs(end) for end in (self.low, self.high) if np.isfinite(end))])
        slack = self.close + _SINGLE_PRECISION * size
        return np.asarray((values < self.low - slack) | (values > self.high + slack))

    def restated(self, attrs: dict[Any, Any]) -> dict[Any, Any]:
        """Attributes for the unpacked values, in which the flags have become gaps."""
        kept = {k: v for k, v in attrs.items() if k not in _RANGE_ATTRS}
        if len(self.classes) < 2:
            kept = {k: v for k, v in kept.items() if k not in ("flag_values", "flag_meanings")}
        ends = {"valid_min": self.low, "valid_max": self.high}
        return kept | {key: end for key, end in ends.items() if np.isfinite(end)}

    def flagged(self, values: Any) -> Any:
        """Which values of a NumPy or dask array are flags that mark gaps."""
        found: Any = False
        for flag in self.flags:
            close = self.close + _SINGLE_PRECISION * abs(flag) * (values.dtype.kind == "f")
            found = found | ((values >= flag - close) & (values <= flag + close))
        return found


def declared_for(array: xr.DataArray, may_be_classes: bool = False) -> Declared:
    """What the attributes say of the values once they are unpacked.

    Flags outside the valid range are gaps. If none is, they may name classes, which are mostly
    numbered from 0 to 100. So other flags are gaps in a variable with units, and any in a packed
    one. In one with neither they are gaps if no flag is such a number, unless it `may_be_classes`.
    """
    packing = array.encoding | array.attrs
    scale, offset = float(packing.get("scale_factor", 1)), float(packing.get("add_offset", 0))
    packed = (scale, offset) != (1, 0)
    still_packed = {"scale_factor", "add_offset", "_Unsigned"} & set(array.attrs)
    stored = np.dtype(array.dtype if still_packed else array.encoding.get("dtype", "f8"))

    def unpacked(key: str) -> Array:
        numbers = _numbers(array.attrs.get(key, ()), stored, packing)
        already = numbers.dtype.kind == "f" and stored.kind != "f"  # CF tells by the type
        return np.asarray(numbers if already else numbers * scale + offset, dtype=np.float64)

    ends = unpacked("valid_range")
    if ends.size != 2:
        least, most = unpacked("valid_min"), unpacked("valid_max")
        ends = np.array(
            [[*least, -np.inf * np.sign(scale)][0], [*most, np.inf * np.sign(scale)][0]]
        )
    low, high = np.sort(ends).tolist()
    if low == -high and high >= 1e14:  # MERRA-2's is plus and minus its fill value: no range at all
        low, high = -np.inf, np.inf
    close = abs(scale) / 4 if packed and stored.kind != "f" else 0.0
    restate = (packed or "_Unsigned" in packing) and bool(
        {*_RANGE_ATTRS, "flag_values"} & {*array.attrs}
    )
    from_file = any("source" in coord.encoding for coord in array.coords.variables.values())
    plain = Declared(
        low, high, close=close, packed=restate, derived=from_file and not array.encoding
    )
    if "flag_values" not in array.attrs or "flag_masks" in array.attrs:
        return plain
    flags, codes = unpacked("flag_values"), _numbers(array.attrs["flag_values"], stored, packing)
    gaps = plain.excludes(flags)
    if not gaps.any():
        special = (codes < 0) | (codes > _CLASSES) | (codes.size == 1)
        has_units = not re.fullmatch(_UNITLESS, str(array.attrs.get("units", "")).strip().lower())
        if packed or has_units or (special.all() and not may_be_classes):
            gaps = special | (packed & (codes != 0))
    forgotten = not packed and array.dtype.kind == "f" and codes.dtype.kind != "f"
    scaled = _rescaled(flags[gaps], high) if forgotten else ()
    return replace(plain, flags=tuple(flags[gaps]), classes=tuple(flags[~gaps]), scaled=scaled)


def _rescaled(flags: Array, high: float) -> tuple[float, ...]:
    """What packed flags may have become: decimals, or shares of the range's `high` end.

    Negative ones may be the bytes that a file declared unsigned.
    """
    unsigned = flags[(flags < 0) & (flags >= -128)] + 256
    divisors = 10.0 ** np.arange(1, 5)
    divisors = np.append(divisors, [high, high / 100] if 0 < high < np.inf else [])
    scaled = np.append(flags, unsigned)[:, None] / divisors
    return tuple(np.setdiff1d(np.append(scaled, unsigned), flags))


def _numbers(stated: Any, stored: np.dtype[Any], packing: dict[Any, Any]) -> Array:
    """An attribute's numbers, which may be written as text, or as signed bytes that are not."""
    numbers = np.ravel(stated)
    if numbers.dtype.kind not in "fiu":
        words = re.findall(_NUMBER, " ".join(map(str, numbers)))
        numbers = np.array(words, dtype=float)
        numbers = numbers if (numbers % 1).any() else numbers.astype(np.int64)
    if numbers.dtype.kind == "f":
        return numbers
    if str(packing.get("_Unsigned")).lower() == "true" and numbers.dtype.kind == "i":
        size = min(stored.itemsize, numbers.dtype.itemsize, 4)
        return np.asarray(numbers.astype(np.int64) % 2 ** (8 * size))
    return numbers.astype(np.int64)


def has_classes(array: xr.DataArray) -> bool:
    """Whether CF's flags name the variable's values, and do not just mark its gaps."""
    if "flag_values" not in array.attrs or "flag_meanings" not in array.attrs:
        return False
    declared = declared_for(array, may_be_classes=True)
    return not declared.flags or len(declared.classes) > 1
