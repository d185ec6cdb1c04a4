"""Put each variable together from all the files that hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import xarray as xr

from scieof_xr._errors import InputError, warn
from scieof_xr._labels import roles
from scieof_xr._labels.bounds import bounds_of
from scieof_xr._labels.covariates import field_names, variable
from scieof_xr._labels.references import names_in
from scieof_xr._labels.time import time_dims


@dataclass(frozen=True)
class Sources:
    """Open Datasets, under the names that messages call them by, and the ``--space`` names."""

    datasets: Mapping[str, xr.Dataset]
    space: Sequence[str]

    def holding(self, name: str) -> dict[str, xr.Dataset]:
        """The Datasets that have a variable, with their positions as coordinates."""
        found = {source: data for source, data in self.datasets.items() if name in data.variables}
        return {source: data.set_coords(self._positions(data)) for source, data in found.items()}

    def fields(self) -> list[str]:
        """The names of the numeric variables that are not positions."""
        datasets = self.datasets.values()
        return sorted({n for d in datasets for n in field_names(d) if n not in self._positions(d)})

    def dimensions(self, name: str) -> int:
        """How many dimensions a variable has."""
        return max(data[name].ndim for data in self.holding(name).values())

    def only_field(self) -> str:
        """The one variable over both time and space, or else the one variable."""
        varying = {
            name
            for data in self.datasets.values()
            for name in field_names(data)
            if data[name].ndim > 1 and set(time_dims(data)) & set(data[name].dims)
        }
        names = [name for name in self.fields() if name in varying] or self.fields()
        if len(names) != 1:
            raise InputError(f"The files hold the fields {names}. Name one with --var.")
        return names[0]

    def gather(self, name: str, role: str) -> xr.DataArray:
        """One variable from all files that hold it. Where two cover the same labels, they agree."""
        pieces: dict[str, xr.DataArray] = {}
        for source, data in self.holding(name).items():
            piece = data[name]
            twin = next((key for key, other in pieces.items() if _same_labels(piece, other)), None)
            if twin is None:
                pieces[source] = piece
            elif not piece.variable.equals(pieces[twin].variable):
                raise InputError(
                    f"{name!r} has different values in {twin} and {source}, and no coordinate "
                    "tells them apart. Leave one of them out."
                )
        if not pieces:
            names = {key: 0 for data in self.datasets.values() for key in data.variables}
            variable(xr.Dataset(names), name, role, "the files")  # raises, with the nearest name
        return _combined(pieces, name) if len(pieces) > 1 else next(iter(pieces.values()))

    def described(self, names: Sequence[str]) -> xr.Dataset:
        """Some variables on exactly the same labels, with their bounds, areas and grid mapping."""
        fields = [self.gather(name, "variable") for name in names]
        try:
            data = xr.merge(map(_as_dataset, fields), compat="equals", join="exact")
        except ValueError as error:
            raise InputError(
                f"The variables {list(names)} have different labels along a dimension of the same "
                f"name ({error}). Give them the same times, and each grid its own names."
            ) from error
        for name in names:
            for other in self._descriptors(name):
                piece = None if other in data.variables else self._descriptor(other, name)
                if piece is not None and _fits(piece, data):
                    data[other] = piece.variable
        return data

    def _descriptor(self, name: str, field: str) -> xr.DataArray | None:
        """A field's bounds, areas or grid mapping: from its own files, or else from the others."""
        own = replace(self, datasets=self.holding(field))
        try:
            return (own if own.holding(name) else self).gather(name, "")
        except InputError as error:  # the field itself is sound, and can do without
            warn(f"{name!r}, which describes {field!r}, is not used. {error}")
            return None

    def _descriptors(self, name: str) -> list[str]:
        """The names of a variable's bounds, cell areas and grid mapping."""
        own = next(iter(self.holding(name).values()))
        bounds = (bounds_of(own, coord) for coord in own[name].coords.values())
        named = _referred_to(own[name])
        areas = [str(key) for key in own.data_vars if "area" in str(key).lower()]
        found = [str(array.name) for array in bounds if array is not None]
        return [other for other in (*found, *named, *areas) if self.holding(other)]

    def _positions(self, data: xr.Dataset) -> list[str]:
        """The data variables that are really coordinates."""
        return [
            str(name)
            for name, array in data.data_vars.items()
            if name in self.space
            or roles.plays("latitude", array)
            or roles.plays("longitude", array)
        ]


def with_descriptors(result: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """A result on the labels of `data`, with their bounds and what its fields refer to."""
    result = result.copy()
    for name in result.coords.keys() & data.coords.keys():
        bounds = bounds_of(data, data[name])
        if bounds is not None and _fits(bounds, result):
            result[bounds.name] = bounds.variable
            # Dates and their bounds must be stored in the same units.
            coord = result.variables[name]
            coord.encoding = {k: v for k, v in data[name].encoding.items() if k != "bounds"}
            coord.attrs["bounds"] = bounds.name
    for field in list(result.data_vars.values()):
        for other in _referred_to(field):
            if other not in result.variables and other in data and _fits(data[other], result):
                result[other] = data.variables[other]
    return result


def _referred_to(field: xr.DataArray) -> list[str]:
    """The names of a field's cell areas and grid mapping."""
    areas = names_in(roles.named_in(field, "cell_measures"), keyed=True)
    return areas + names_in(roles.named_in(field, "grid_mapping"))


def _as_dataset(array: xr.DataArray) -> xr.Dataset:
    """The array alone. If it was a coordinate, it is its own coordinate too."""
    return array.drop_vars([array.name], errors="ignore").to_dataset()


def _fits(array: xr.DataArray, data: xr.Dataset) -> bool:
    """Whether an array has the labels of `data` along the dimensions that they share."""
    shared = array.indexes.keys() & data.indexes.keys()
    return all(data.sizes.get(dim, size) == size for dim, size in array.sizes.items()) and all(
        array.indexes[key].equals(data.indexes[key]) for key in shared
    )


def _same_labels(one: xr.DataArray, other: xr.DataArray) -> bool:
    return (
        one.sizes == other.sizes
        and one.indexes.keys() == other.indexes.keys()
        and all(one.indexes[key].equals(other.indexes[key]) for key in one.indexes)
    )


def _combined(pieces: dict[str, xr.DataArray], name: str) -> xr.DataArray:
    """Pieces that tile a larger array exactly: nothing is padded, dropped or overridden."""
    sources = ", ".join(list(pieces)[:3]) + " and more" * (len(pieces) > 3)
    units = {str(piece.attrs["units"]) for piece in pieces.values() if "units" in piece.attrs}
    if len(units) > 1:
        raise InputError(f"{name!r} has the units {sorted(units)} in {sources}. Convert it.")
    problem = f"The parts of {name!r} in {sources} do not fit together"
    remedy = "Give files that share one grid and do not overlap in time."
    try:
        whole = xr.combine_by_coords(
            [_as_dataset(piece) for piece in pieces.values()],
            data_vars="minimal",
            coords="minimal",
            compat="equals",
            join="exact",
            combine_attrs="drop_conflicts",
        )[name]
    except (ValueError, TypeError) as error:
        raise InputError(f"{problem} ({error}). {remedy}") from error
    unique = all(index.is_unique for index in whole.indexes.values())
    if not unique or whole.size != sum(piece.size for piece in pieces.values()):
        raise InputError(f"{problem}: they overlap. {remedy}")
    return whole
