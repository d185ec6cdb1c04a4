"""Join a table of sites to the stations of a Dataset."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, warn
from scieof_xr._labels.time import listed
from scieof_xr._readers.headings import role_of
from scieof_xr._readers.sheet import Sheet
from scieof_xr._readers.stations.columns import (
    Column,
    counts_rows,
    names_of,
    read_column,
    roles_in,
    spread,
)
from scieof_xr._readers.stations.ids import joined, match, spelled, stations_in
from scieof_xr._types import Array


def with_sites(
    data: xr.Dataset, sheet: Sheet, stated: Mapping[str, str], parts: Mapping[str, Array]
) -> xr.Dataset:
    """Add each column of `sheet` over the stations of `data`, whose order is kept.

    `parts` are those of an id in several columns. The sheet may have all of them or some, since
    a site's instruments share its position, or else the id in one column.
    """
    roles = roles_in(sheet, stated)
    shared = {c: part for h, part in parts.items() if (c := sheet.find(h)) is not None}
    of_site = [part for heading, part in parts.items() if role_of(heading) != "instrument"]
    wanted = joined(shared.values() or of_site) or [str(label) for label in data["station"].values]
    keys = list(shared) or [_id_column(sheet, roles, wanted)]
    listing = stations_in(sheet, keys)
    of_rows, ids = listing.of_rows, listing.ids.astype(str).tolist()
    found = match(wanted, ids)
    if (found < 0).any():
        warn(
            f"The table of sites lacks the stations {listed(np.array(wanted)[found < 0])}, so it "
            "gives them no position or covariates. Add them, or drop them from the Dataset."
        )
    used = np.isin(of_rows, found)
    numbers = [
        c for c in sheet.cells if c not in keys and (sheet.headings[c] or not counts_rows(sheet, c))
    ]
    for number, name in zip(numbers, names_of(sheet, numbers), strict=True):
        column = read_column(sheet, number, name, roles[number], of_sites=True)
        column.values[~used] = np.nan
        values, clash = spread(column, of_rows, len(ids))
        if clash is not None:
            raise InputError(
                f"station {ids[of_rows[clash.first]]!r} is listed twice, and {name!r} is "
                f"{clash.show(sheet, column)}. Keep one of the rows."
            )
        data = _merged(data, column, np.where(found < 0, np.nan, values[found]))
    return data


def _id_column(sheet: Sheet, roles: Mapping[int, str | None], wanted: list[str]) -> int:
    """The column that names the most stations, among those whose headings suggest ids if any do."""
    headed = [c for role in ("station", "label") for c, own in roles.items() if own == role]
    # Row numbers and elevations can match numeric ids by chance, so they are tried last or never.
    others = [
        c for c, role in roles.items() if role in (None, "station number") and sheet.headings[c]
    ]
    unheaded = [c for c in roles if not sheet.headings[c]]
    unheaded = [c for c in unheaded if not (headed and counts_rows(sheet, c))]
    for columns in (headed, others, unheaded):
        counts = {
            c: (match(wanted, spelled(sheet.combinations([c])[1][0])) >= 0).sum() for c in columns
        }
        least = 1 if columns is headed else len(wanted) / (2 if columns is others else 1)
        if counts and max(counts.values()) >= least:
            return max(counts, key=counts.__getitem__)
    raise InputError(
        f"none of {sheet.listed()} holds the ids of the stations, which are "
        f"{listed(np.array(wanted))}. Write the ids alike in both tables."
    )


def _merged(data: xr.Dataset, column: Column, values: Array) -> xr.Dataset:
    """Add one column. Where the main table has it too, the two must agree."""
    twins = [
        str(name)
        for name, variable in data.data_vars.items()
        if name == column.name
        or (column.role and variable.attrs.get("standard_name") == column.role)
    ]
    new = column.variable(("station",), values)
    if not twins:
        return data.assign({column.name: new})
    old = data[twins[0]].variable
    if old.dims != new.dims or column.texts is not None or old.dtype.kind != "f":
        return data if old.equals(new) else data.assign({f"{column.name}_of_site": new})
    if (differs := np.abs(old.values - values) > column.tolerance).any():
        station = int(differs.argmax())
        raise InputError(
            f"it gives station {data['station'].values[station].item()!r} the {column.name!r} "
            f"{values[station]:.10g}, but the main table gives {old.values[station]:.10g}. Correct "
            "one of them, or delete the column from one table."
        )
    return data.assign({twins[0]: old.copy(data=np.where(np.isnan(values), old.values, values))})
