"""Put each variable together from all the files that hold it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import xarray as xr

from scieof_xr._errors import InputError, warn
from scieof_xr._labels import roles
from scieof_xr._labels.align import with_edges
from scieof_xr._labels.corners import bounds_of
from scieof_xr._labels.covariates import field_names, variable
from scieof_xr._labels.references import names_in
from scieof_xr._labels.time import find_time, time_dims
from scieof_xr._labels.values import decoded


@dataclass(frozen=True)
class Sources:
    """Open Datasets, under the names that messages call them by.

    `space` and `time` name their positions and their dates, where those are not evident.
    """

    datasets: Mapping[str, xr.Dataset]
    space: Sequence[str]
    time: str | None = None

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

    def only_field(self, others: Collection[str]) -> str:
        """The one variable over both time and space, or else the one variable, but for `others`."""
        varying = {
            name
            for data in self.datasets.values()
            for name in field_names(data)
            if data[name].ndim > 1 and set(time_dims(data)) & set(data[name].dims)
        }
        fields = [name for name in self.fields() if name not in others] or self.fields()
        names = [name for name in fields if name in varying] or fields
        if len(names) != 1:
            raise InputError(f"The files hold the fields {names}. Name one with --var.")
        return names[0]

    def gather(self, name: str, role: str) -> xr.DataArray:
        """One variable from all files that hold it. Where two cover the same labels, they agree."""
        pieces: dict[str, xr.DataArray] = {}
        arrays = {source: data[name] for source, data in self.holding(name).items()}
        # Files that merely count their steps are told apart, and joined, by the dates beside them.
        axes = {self._dates_beside(array) for array in arrays.values()} if len(arrays) > 1 else ()
        dim, dates = (next(iter(axes)) if len(axes) == 1 else None) or (None, None)
        for source, piece in arrays.items():
            if dim is not None:
                piece = piece.swap_dims({dim: dates}).drop_vars(dim, errors="ignore")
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
        whole = _combined(pieces, name) if len(pieces) > 1 else next(iter(pieces.values()))
        return whole if dim is None else whole.swap_dims({dates: dim})

    def _dates_beside(self, array: xr.DataArray) -> tuple[str, str] | None:
        """The time dimension and the coordinate of its dates, if that has another name."""
        try:
            time = find_time(array, self.time if self.time in array.coords else None, "the files")
        except InputError:
            return None
        beside = time.year and time.dim and time.name not in (time.dim, array.name)
        return (str(time.dim), time.name) if beside else None

    def with_time_bounds(self, name: str, role: str) -> xr.DataArray:
        """One variable, with any bounds of its steps as coordinates."""
        array = self.gather(name, role)
        bounded = any(
            bounds_of(data, data[dim]) is not None
            for data in self.holding(name).values()
            for dim in time_dims(array)
            if dim in data.coords
        )
        return with_edges(array, self.described([name])) if bounded else array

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


def with_cell_areas(result: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """Fields on the labels of `data`, with the cell areas that they refer to there."""
    for name in result.data_vars.keys() & data.data_vars.keys():
        text = roles.named_in(data[name], "cell_measures")
        areas = names_in(text, keyed=True)
        if areas and all(area in data and _fits(data[area], result) for area in areas):
            added = {area: decoded(data[area]).variable for area in areas if area not in result}
            result = result.assign(added | {name: result[name].assign_attrs(cell_measures=text)})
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
