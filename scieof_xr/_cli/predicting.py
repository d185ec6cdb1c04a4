"""``scieof predict`` and ``scieof fill``: from a model and files to a field, a chunk at a time."""

import argparse
import math
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from scieof_xr._cli import arguments as shared
from scieof_xr._cli import gridded
from scieof_xr._cli.files import find_inputs, open_sources, side_files
from scieof_xr._cli.gathering import Sources, with_cell_areas
from scieof_xr._cli.outputs import destinations, write
from scieof_xr._cli.selection import check_reading, in_period, indices, prepared
from scieof_xr._errors import InputError
from scieof_xr._labels.align import aligned
from scieof_xr._labels.steps import edge_coords
from scieof_xr._labels.time import edge_names, time_dims, time_like
from scieof_xr._prepare.targets import axes_of
from scieof_xr._results.export import fields_as_file
from scieof_xr._results.loading import load_model
from scieof_xr._results.model import Model
from scieof_xr._state import State

_CHUNK = 2**22  # values, which is 32 MB
_NEARLY_A_YEAR = 330  # days


def add_predict(commands: shared.Commands) -> None:
    """Add the command ``predict``."""
    example = "scieof predict model.nc grid.nc --observed stations.csv --std -o maps.nc"
    command = shared.add_command(commands, "predict", _predict, example)
    add = _add_model(command)
    add(
        "target",
        nargs="+",
        metavar="TARGET",
        help="the sites and times, with the model's covariates; without times, those of "
        "--observed or else of the fit",
    )
    add(
        "--observed",
        action="extend",
        nargs="+",
        default=[],
        metavar="FILE",
        help="measurements that the prediction should draw on, usually the fitted ones",
    )
    shared.add_mask(add, "the target's sites to predict")
    _add_output(command)("--std", action="store_true", help="also write the standard deviation")


def add_fill(commands: shared.Commands) -> None:
    """Add the command ``fill``."""
    command = shared.add_command(commands, "fill", _fill, "scieof fill model.nc pm10.nc -o full.nc")
    _add_model(command)("files", nargs="+", metavar="FILE", help=shared.FILES_HELP)
    _add_output(command)


def _add_model(command: argparse.ArgumentParser) -> shared.Add:
    add = command.add_argument_group("data").add_argument
    add("model", metavar="MODEL", help="the file that --output of fit or eof wrote")
    return add


def _add_output(command: argparse.ArgumentParser) -> shared.Add:
    shared.add_reading(command)
    add = command.add_argument_group("results").add_argument
    add(
        "--output",
        "-o",
        metavar="FILE",
        required=True,
        help="netCDF, or Zarr or a long table if it ends in .zarr or .csv",
    )
    shared.add_overwrite(add)
    return add


def _predict(arguments: argparse.Namespace) -> None:
    """Predict a model's field at any sites and times."""
    places, records = find_inputs(arguments.target), find_inputs(arguments.observed)
    model, file = _start(arguments, places + records)
    with ExitStack() as stack:
        run = _Run(model._state, arguments, stack)
        measured = prepared(run.open(records), arguments) if records else None
        if measured is None or places == records:
            sources = measured or prepared(run.open(places), arguments)
        else:
            sources = run.open_beside_observed(places)
            if sources.holding("T2M"):  # a table of sites has nothing to prepare
                sources = prepared(sources, arguments)
        observed = None if measured is None else run.response(measured, sources)
        target = run.target(sources, observed, measured)
        mask = arguments.mask
        mask = mask and mask.holds(run.variable(mask.name, "mask variable", sources, target))
        predict = model.predict_distribution if arguments.std else model.predict
        run.write(predict(target, observed, mask=mask), target, "Predicted", file)


def _fill(arguments: argparse.Namespace) -> None:
    """Fill the gaps of a field, and leave its observed values as they are."""
    files = find_inputs(arguments.files)
    model, file = _start(arguments, files)
    with ExitStack() as stack:
        run = _Run(model._state, arguments, stack)
        data = run.response(prepared(run.open(files), arguments))
        run.write(model.fill(data), data, "Gap-filled", file)


def _start(arguments: argparse.Namespace, files: list[Path]) -> tuple[Model, Path]:
    """The model, and the checked destination."""
    check_reading(arguments)
    inputs = [Path(arguments.model).expanduser(), *files, *side_files(arguments)]
    file = destinations({"-o": arguments.output}, arguments.overwrite, inputs)["-o"]
    return load_model(arguments.model), file


@dataclass(frozen=True)
class _Run:
    """Files in the terms of a model's `state`. `stack` closes them.

    The variables that had to be `interpolated` are listed as they are read, for the summary.
    """

    state: State
    arguments: argparse.Namespace
    stack: ExitStack
    interpolated: list[str] = field(default_factory=list)

    def open(self, files: Sequence[Path]) -> Sources:
        """The files, read as the options say."""
        return self._opened(files, self.arguments)

    def open_beside_observed(self, files: Sequence[Path]) -> Sources:
        """A target. ``--sites`` is the observations', and so are headings that it does not have."""
        options = vars(self.arguments) | {"sites": None, "quantity": None}
        for unused in ((), ("time",), ("time", "station")):
            with suppress(InputError):
                return self._opened(files, argparse.Namespace(**options | dict.fromkeys(unused)))
        return self._opened(files, argparse.Namespace(**options))  # raises, for the options given

    def _opened(self, files: Sequence[Path], arguments: argparse.Namespace) -> Sources:
        name = _responses(self.state)[0]
        return open_sources(files, arguments, name, self.stack, self.state.time)

    def response(self, sources: Sources, others: Sources | None = None) -> xr.Dataset:
        """The model's field with its covariates, some of which may be among the `others`."""
        data = in_period(sources.described(_responses(self.state)), self.arguments, sources.time)
        return self._with_covariates(data, sources, others)

    def target(
        self, sources: Sources, observed: xr.Dataset | None, measured: Sources | None
    ) -> xr.Dataset:
        """The sites and times to predict, and their covariates, in chunks of time."""
        data, fitted = self._sites(sources), self.state.time
        dim = next(iter(time_dims(data)), fitted.dim if fitted.dim in data.dims else None)
        if dim is None and fitted.name not in data.coords:
            times = self._times(sources, observed)
            data, dim = data.assign_coords(times), str(times[fitted.name].dims[-1])
        data = in_period(data, self.arguments, sources.time)
        data = self._with_covariates(data, sources, measured)
        if dim is None:
            return data
        # Coordinates alone cannot be chunked, so a blank series asks for a lazy result.
        sites = math.prod(size for other, size in data.sizes.items() if other != dim)
        blank = da.zeros(data.sizes[dim], chunks=max(1, _CHUNK // sites))
        data = data.chunk({dim: blank.chunksize[0]})
        fields = any(dim in array.dims and array.ndim > 2 for array in data.data_vars.values())
        return data if fields else data.assign(_steps=(dim, blank))

    def variable(self, name: str, role: str, sources: Sources, data: xr.Dataset) -> xr.DataArray:
        """A variable, at the sites of `data` if it is on a grid and they are a list."""
        array = sources.with_time_bounds(name, role)
        if not gridded.needs_interpolating(array, data):
            return array
        self.interpolated.append(name)
        return gridded.interpolated(array, data)

    def write(
        self, result: xr.DataArray | xr.Dataset, data: xr.Dataset, made: str, file: Path
    ) -> None:
        """Write a result on the labels of `data`, and say what was done."""
        fields = with_cell_areas(_named(self.state, result), data)
        conforming, time = fields_as_file(self.state, fields, data, made)
        if self.interpolated:
            conforming.attrs["comment"] = gridded.note_on(self.interpolated)
            print(f"Note: {conforming.comment}")
        write(conforming, file, self.arguments.overwrite, time)
        print(f"Wrote {file}")

    def _sites(self, sources: Sources) -> xr.Dataset:
        """What says where to predict: the only file, the field, a list of sites, or a grid."""
        if len(sources.datasets) == 1:
            return next(iter(sources.datasets.values()))
        if known := [name for name in _responses(self.state) if sources.holding(name)]:
            return sources.described(known)
        lists = {key: data for key, data in sources.datasets.items() if gridded.lists_sites(data)}
        if len(lists) == 1:
            return next(iter(lists.values()))
        # The variable with the most dimensions spans the sites and the times.
        names = Sources(lists or sources.datasets, sources.space).fields()
        if not names:
            raise InputError("The target's files each list sites. Give one of them.")
        return sources.described([max(names, key=sources.dimensions)])

    def _times(self, sources: Sources, observed: xr.Dataset | None) -> dict[str, xr.Variable]:
        """For a target without any: those observed, of a covariate on a grid, or of the fit."""
        time = self.state.time
        varying = [c.name for c in self.state.regressors if sources.holding(c.name)]
        if observed is None and varying:
            observed = sources.described(varying[:1])
        if observed is not None and (time_dims(observed) or time.name in observed.coords):
            time = time_like(observed, time, "the data")
        edges = edge_coords(time)
        labels = {time.name: time.frame[time.name].variable} | edges
        names = (self.state.time.name, *edge_names(self.state.time.name))
        return dict(zip(names, labels.values(), strict=False))

    def _with_covariates(
        self, data: xr.Dataset, sources: Sources, others: Sources | None
    ) -> xr.Dataset:
        """`data` with the covariates in `sources`, and any that only `others` have.

        Those are series, which hold at every site, and grids that can be interpolated.
        """
        yearly = self._is_seasonal(data)
        # Steps that are seasons take the mean of an index, and not its value at their middle.
        data = self.state.averaged(data) if yearly else data
        found = indices(data, sources, self.arguments, held=not yearly)
        for name in (covariate.name for covariate in self.state.covariates):
            if name in data.variables or name in found:
                continue
            if sources.holding(name):
                found[name] = self.variable(name, "covariate", sources, data)
            elif others is not None and others.holding(name):
                array = others.gather(name, "covariate")
                if list(array.dims) == time_dims(array) or gridded.needs_interpolating(array, data):
                    found[name] = self.variable(name, "covariate", others, data)
        if not found:
            return data
        layout = self.state.fields[0].preparation.layout
        space, time = axes_of(data, layout.space, layout.time)
        matched = {n: aligned(a, space, time, f"The covariate {n!r}") for n, a in found.items()}
        return data.assign({name: array.variable for name, array in matched.items()})

    def _is_seasonal(self, data: xr.Dataset) -> bool:
        """Whether the model is of seasons, and `data` have one step for each already."""
        if self.state.fields[0].preparation.season is None:
            return False
        times = np.unique(time_like(data, self.state.time, "the data").values)
        return bool((np.diff(times) > _NEARLY_A_YEAR).all())


def _responses(state: State) -> list[str]:
    return list(state.each_field())


def _named(state: State, result: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """The mean under the field's own name, and the standard deviation as ``<name>_std``."""
    names = _responses(state)
    if isinstance(result, xr.DataArray):
        return result.to_dataset(name=names[0])
    if len(names) == 1:
        return result.rename(mean=names[0], std=f"{names[0]}_std")
    return result.rename({f"{name}_mean": name for name in names if f"{name}_mean" in result})
