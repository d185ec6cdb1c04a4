"""Fields as a long CSV table: a row for each time and site, which `read_stations` reads back."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path

import cftime
import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, warn
from scieof_xr._labels.references import names_in
from scieof_xr._labels.roles import named_in
from scieof_xr._readers.headings import role_of
from scieof_xr._types import Array

_ROWS = 2**16  # that are formatted at once
_POSITIONS = {"latitude": "lat", "longitude": "lon"}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
# Of text that starts with a letter, this is what spreadsheets and readers take for something else.
_NOT_TEXT = re.compile(
    rf"true|false|n/?a|nan|null|none|inf(inity)?|{_MONTH}[a-z]*[\W_]*\d[\d\W]*", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class CsvTable:
    """The `headings`, the first cells of the rows, and the `values` that follow them.

    `times` has a cell for each step, and `sites` the joined cells of each site; each ends in a
    comma, or is empty. `values` has the variables as (step, site...), without any labels.
    """

    headings: list[str]
    times: list[str]
    sites: list[str]
    values: xr.Dataset

    @classmethod
    def of(cls, data: xr.Dataset, time: str | None) -> "CsvTable":
        """The table of a CF Dataset, whose steps `time` labels. Its fields share their sites."""
        areas = {n for v in data.values() for n in names_in(named_in(v, "cell_measures"), True)}
        fields = {str(name): v.variable for name, v in data.items() if name not in areas}
        first = next(iter(fields.values()))
        if any(set(field.dims) != set(first.dims) for field in fields.values()):
            raise InputError(
                f"The fields {list(fields)} have different sites, and a table has one set. End the "
                "name with .nc or .zarr."
            )
        step = data[time].dims if time else ()
        sizes = {str(dim): size for dim, size in first.sizes.items() if dim not in step}
        columns = _site_columns(data, sizes)
        times = [f"{cell}," for cell in _cells(np.ravel(data[time].values))] if time else [""]
        sites = ["".join(f"{c}," for c in row) for row in zip(*columns.values(), strict=True)]
        dims = [f"dim_{k}" for k in range(1 + len(sizes))]
        values = {}
        for k, field in enumerate(fields.values()):
            ordered = field.transpose(*step, *sizes).data
            values[f"field_{k}"] = (dims, ordered if step else ordered[None])
        headings = [*["time"] * bool(time), *columns, *fields]
        return cls(headings, times, sites or [""], xr.Dataset(values))

    def write(self, values: xr.Dataset, file: Path) -> None:
        """Write the table with `values` in place of its own, reading a few steps at a time."""
        steps = max(1, _ROWS // len(self.sites))
        with file.open("w", encoding="utf-8", newline="") as table:
            table.write(",".join(map(protected, self.headings)) + "\n")
            for start in range(0, len(self.times), steps):
                block = [values[name][start : start + steps].values for name in self.values]
                keys = (t + site for t in self.times[start : start + steps] for site in self.sites)
                rows = zip(keys, zip(*(_cells(v.ravel()) for v in block), strict=True), strict=True)
                table.writelines(f"{key}{','.join(cells)}\n" for key, cells in rows)


def protected(text: str) -> str:
    """A cell that stays text in a spreadsheet, and is never run as a formula.

    An apostrophe goes before all but plain words, as in '007 and '=A1. The readers take it off.
    """
    if text.endswith("'"):  # between two apostrophes it would read as quoted
        text = '="{}"'.format(text.replace('"', '""'))
    elif text and (not text[0].isalpha() or text[-1] in '" ' or _NOT_TEXT.fullmatch(text)):
        text = f"'{text}"
    # Some spreadsheets split cells at semicolons or tabs.
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[,;"\t\r\n]', text) else text


def _site_columns(data: xr.Dataset, sizes: dict[str, int]) -> dict[str, list[str]]:
    """The cells of each coordinate over the `sizes`, by heading: ids, positions, then the rest."""
    coords = {str(n): c for n, c in data.coords.items() if c.dims and set(c.dims) <= set(sizes)}
    placing = {
        name: _POSITIONS[role]
        for name, coord in coords.items()
        if (role := coord.attrs.get("standard_name")) in _POSITIONS
    }
    spanned = {dim for name in placing for dim in coords[name].dims}
    spanned = spanned or {d for n in coords if role_of(n) in ("x", "y") for d in coords[n].dims}
    listed = list(spanned or sizes) if len(spanned or sizes) == 1 else []
    columns: dict[str, xr.Variable] = {}
    for dim in listed:
        ids = [n for n in (dim, f"{dim}_label", "station") if n in coords and n not in placing]
        ids += [n for n, c in coords.items() if c.attrs.get("cf_role") and c.dims == (dim,)]
        ids = [name for name in ids if role_of(name) not in ("x", "y")]
        columns["station"] = (coords.pop(ids[0]) if ids else _counter(dim, sizes)).variable
    for name, heading in sorted(placing.items(), key=lambda pair: pair[1]):
        usual = role_of(name) == coords[name].attrs["standard_name"]
        columns[name if usual else heading] = coords.pop(name).variable
    for name, coord in coords.items():
        columns[f"{name}_2" if name in (*columns, "time") else name] = coord.variable
    labelled = {dim for column in columns.values() for dim in column.dims}
    columns |= {dim: _counter(dim, sizes).variable for dim in sizes if dim not in labelled}
    return {
        heading: _cells(column.to_base_variable().set_dims(sizes).transpose(*sizes).values.ravel())
        for heading, column in columns.items()
    }


def _counter(dim: Hashable, sizes: dict[str, int]) -> xr.DataArray:
    return xr.DataArray(np.arange(sizes[str(dim)]), dims=[dim])


def _cells(values: Array) -> list[str]:
    """Numbers in the fewest digits that give them back, ISO dates or text. A gap is empty."""
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "D")
    if values.dtype.kind == "M":
        known = values[~np.isnat(values)]
        exact = (u for u in ("D", "s", "ms") if (known.astype(f"M8[{u}]") == known).all())
        texts = values.astype(f"M8[{next(exact, 'us')}]").astype(str)
        return list(np.where(np.isnat(values), "", texts).tolist())
    if values.dtype.kind in "fiub":
        return list(np.where(np.isnan(values), "", values.astype(str)).tolist())
    if values.size and isinstance(values[0], cftime.datetime):
        if values[0].calendar in ("360_day", "all_leap"):
            warn(
                f"The table has dates of the {values[0].calendar} calendar, which a spreadsheet "
                "and sx.read_stations may refuse. A netCDF file keeps the calendar."
            )
        return [date.isoformat() for date in values]
    return [protected(str(text)) for text in values]
