"""Join a table of sites to the stations of a Dataset."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError, warn
from scieof_xr._labels.time import listed
from scieof_xr._readers.stations.columns import (
    Column,
    counts_rows,
    names_of,
    read_column,
    roles_in,
    spread,
)
from scieof_xr._readers.stations.ids import match
from scieof_xr._readers.stations.sheet import Sheet
from scieof_xr._types import Array


def with_sites(data: xr.Dataset, sheet: Sheet, stated: Mapping[str, str]) -> xr.Dataset:
    """Add each column of `sheet` over the stations of `data`, whose order is kept."""
    wanted = [str(label) for label in data["station"].values]
    roles = roles_in(sheet, stated)
    key = _id_column(sheet, roles, wanted)
    of_rows, ids = _ids(sheet.cells[key])
    if (of_rows < 0).any():
        raise InputError(
            f"{sheet.where(int(of_rows.argmin()))} has no station in {sheet.headings[key]!r}. "
            "Fill it in, or delete the row."
        )
    found = match(wanted, ids)
    if (found < 0).any():
        warn(
            f"The table of sites lacks the stations {listed(np.array(wanted)[found < 0])}, so it "
            "gives them no position or covariates. Add them, or drop them from the Dataset."
        )
    used = np.isin(of_rows, found)
    numbers = [
        c for c in sheet.cells if c != key and (sheet.headings[c] or not counts_rows(sheet, c))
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


def _ids(cells: pd.Series) -> tuple[Array, list[str]]:
    codes, distinct = pd.factorize(cells)
    texts = [str(cell) for cell in distinct.tolist()]
    return codes, [text.removesuffix(".0") for text in texts] if cells.dtype.kind == "f" else texts


def _id_column(sheet: Sheet, roles: Mapping[int, str | None], wanted: list[str]) -> int:
    """The column that names the most stations, among those whose headings suggest ids if any do."""
    headed = [c for role in ("station", "label") for c, own in roles.items() if own == role]
    # Row numbers and elevations can match numeric ids by chance, so they are tried last or never.
    others = [c for c, role in roles.items() if role is None and sheet.headings[c]]
    unheaded = [c for c in roles if not sheet.headings[c]]
    unheaded = [c for c in unheaded if not (headed and counts_rows(sheet, c))]
    for columns in (headed, others, unheaded):
        counts = {c: (match(wanted, _ids(sheet.cells[c])[1]) >= 0).sum() for c in columns}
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
