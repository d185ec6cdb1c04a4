"""``scieof predict`` and ``scieof fill``: from a model and files to a field, a chunk at a time."""

import argparse
import math
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import dask.array as da
import xarray as xr

from scieof_xr._cli import arguments as shared
from scieof_xr._cli.files import find_inputs, open_sources, side_files
from scieof_xr._cli.gathering import Sources, with_descriptors
from scieof_xr._cli.outputs import destinations, without_packing, write
from scieof_xr._cli.selection import check_reading, in_period, indices, prepared
from scieof_xr._labels.align import aligned
from scieof_xr._labels.time import time_dims
from scieof_xr._prepare.targets import axes_of
from scieof_xr._results.loading import load_model
from scieof_xr._results.model import Model
from scieof_xr._state import State

_CHUNK = 2**22  # values, which is 32 MB


def add_predict(commands: shared.Commands) -> None:
    """Add the command ``predict``."""
    example = "scieof predict model.nc grid.nc --observed stations.csv --std -o maps.nc"
    command = shared.add_command(commands, "predict", _predict, example)
    add = _add_model(command)
    add(
        "target",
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
    command.add_argument("--time", metavar="NAME", help="a table's column of times")
    add = command.add_argument_group("results").add_argument
    add("--output", "-o", metavar="FILE", required=True, help="netCDF, or Zarr if it ends in .zarr")
    shared.add_overwrite(add)
    return add


def _predict(arguments: argparse.Namespace) -> None:
    """Predict a model's field at any sites and times."""
    places, records = find_inputs([arguments.target]), find_inputs(arguments.observed)
    model, state, file = _start(arguments, places + records)
    with ExitStack() as stack:
        observed = None
        if records:
            observed = _response(state, _open(records, state, arguments, stack), arguments)
        # With measurements at hand, --sites is theirs.
        own = argparse.Namespace(**vars(arguments) | {"sites": None}) if records else arguments
        own = arguments if places == records else own
        sources = _open(places, state, own, stack)
        target = _target(state, sources, observed, arguments)
        mask = arguments.mask
        mask = mask and mask.holds(sources.gather(mask.name, "mask variable"))
        if arguments.std:
            result = _named(state, model.predict_distribution(target, observed, mask=mask))
        else:
            result = _named(state, model.predict(target, observed, mask=mask))
        write(without_packing(with_descriptors(result, target)), file, arguments.overwrite)
    print(f"Wrote {file}")


def _fill(arguments: argparse.Namespace) -> None:
    """Fill the gaps of a field, and leave its observed values as they are."""
    files = find_inputs(arguments.files)
    model, state, file = _start(arguments, files)
    with ExitStack() as stack:
        data = _response(state, _open(files, state, arguments, stack), arguments)
        result = with_descriptors(_named(state, model.fill(data)), data)
        write(without_packing(result), file, arguments.overwrite)
    print(f"Wrote {file}")


def _start(arguments: argparse.Namespace, files: list[Path]) -> tuple[Model, State, Path]:
    """The model, what it remembers of its variables, and the checked destination."""
    check_reading(arguments)
    inputs = [Path(arguments.model).expanduser(), *files, *side_files(arguments)]
    file = destinations({"-o": arguments.output}, arguments.overwrite, inputs)["-o"]
    model = load_model(arguments.model)
    return model, model._state, file


def _open(
    files: Sequence[Path], state: State, arguments: argparse.Namespace, stack: ExitStack
) -> Sources:
    sources = open_sources(files, arguments, _responses(state)[0], stack)
    return prepared(sources, arguments)


def _responses(state: State) -> list[str]:
    return list(state.each_field())


def _response(state: State, sources: Sources, arguments: argparse.Namespace) -> xr.Dataset:
    """The model's field in some files, with the covariates that they hold."""
    data = in_period(sources.described(_responses(state)), arguments, None)
    return _with_covariates(state, data, sources, arguments)


def _target(
    state: State, sources: Sources, observed: xr.Dataset | None, arguments: argparse.Namespace
) -> xr.Dataset:
    """The sites and times to predict, and their covariates, in chunks of time."""
    if len(sources.datasets) == 1:
        (data,) = sources.datasets.values()
    else:
        # The variable with the most dimensions spans the sites and the times.
        known = [name for name in _responses(state) if sources.holding(name)]
        data = sources.described(known or [max(sources.fields(), key=sources.dimensions)])
    fitted = state.time
    dim = next(iter(time_dims(data)), fitted.dim if fitted.dim in data.dims else None)
    if dim is None and fitted.name not in data.coords:
        labels = (fitted.frame if observed is None else observed)[fitted.name]
        data, dim = data.assign_coords({fitted.name: labels.variable}), str(labels.dims[-1])
    data = _with_covariates(state, in_period(data, arguments, None), sources, arguments)
    for name, array in {} if observed is None else observed.data_vars.items():
        if name not in data and array.dims == (fitted.dim,):  # a series holds at every site
            data[name] = _matched(state, array, data)
    if dim is None:
        return data
    # Coordinates alone cannot be chunked, so a blank series asks for a lazy result.
    sites = math.prod(size for other, size in data.sizes.items() if other != dim)
    blank = da.zeros(data.sizes[dim], chunks=max(1, _CHUNK // sites))
    data = data.chunk({dim: blank.chunksize[0]})
    fields = any(dim in array.dims and array.ndim > 2 for array in data.data_vars.values())
    return data if fields else data.assign(_steps=(dim, blank))


def _with_covariates(
    state: State, data: xr.Dataset, sources: Sources, arguments: argparse.Namespace
) -> xr.Dataset:
    found = indices(data, sources, arguments)
    for name in (covariate.name for covariate in state.covariates):
        if name not in data.variables and name not in found and sources.holding(name):
            found[name] = sources.gather(name, "covariate")
    return data.assign({name: _matched(state, array, data) for name, array in found.items()})


def _matched(state: State, array: xr.DataArray, data: xr.Dataset) -> xr.Variable:
    """A covariate on the labels of `data`, matched as the fit matches them."""
    first = next(iter(state.each_field().values()))
    space, time = axes_of(data, first.layout.space, first.time)
    return aligned(array, space, time, f"The covariate {array.name!r}").variable


def _named(state: State, result: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """The mean under the field's own name, and the standard deviation as ``<name>_std``."""
    names = _responses(state)
    if isinstance(result, xr.DataArray):
        return result.to_dataset(name=names[0])
    if len(names) == 1:
        return result.rename(mean=names[0], std=f"{names[0]}_std")
    return result.rename({f"{name}_mean": name for name in names if f"{name}_mean" in result})
