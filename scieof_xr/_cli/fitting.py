"""``scieof fit`` and ``scieof eof``: from files to a model, its results and its picture."""

import argparse
import math
import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr

from scieof_xr._cli import arguments as shared
from scieof_xr._cli import gridded
from scieof_xr._cli.files import TABLES, find_inputs, open_sources, side_files
from scieof_xr._cli.gathering import Sources
from scieof_xr._cli.outputs import destinations, write
from scieof_xr._cli.picture import check_picture, draw, projection_for
from scieof_xr._cli.selection import (
    PREPARED,
    check_reading,
    in_period,
    indices,
    prepared,
)
from scieof_xr._errors import InputError
from scieof_xr._fitting.api import eof, fit
from scieof_xr._prepare.seasons import parse_season
from scieof_xr._results.model import Model

_RULES = ("auto", "ratio", "significant")
_TERMS = ("seasonal", "diurnal", "trend")


@dataclass(frozen=True)
class _FitRequest:
    """The `names` to decompose in `data`, and the `sources` of any other variable.

    Those that were asked for and had to be `interpolated` are listed, for the summary.
    """

    names: list[str]
    data: xr.Dataset
    sources: Sources
    indices: dict[str, xr.DataArray]
    interpolated: list[str] = field(default_factory=list)

    def named(self, name: str, role: str) -> xr.DataArray:
        """A variable. It is not merged into `data`: the fit matches labels, and says how not."""
        if name in self.indices:
            return self.indices[name]
        if name in self.data.coords:
            return self.data[name]
        beside = self.sources.holding(name).keys() == self.sources.holding(self.names[0]).keys()
        array = (self.sources.gather if beside else self.sources.with_time_bounds)(name, role)
        if not gridded.needs_interpolating(array, self.data):
            return array
        self.interpolated.append(name)
        return gridded.interpolated(array, self.data)


def add_fit(commands: shared.Commands) -> None:
    """Add the command ``fit``."""
    example = (
        "scieof fit merra2/ --var T2M --covariate PHIS SWGDN --mask 'FRLAND>0.5' \\\n"
        "      --output model.nc --plot modes.png"
    )
    command = shared.add_command(commands, "fit", _fit, example)
    add = command.add_argument_group("data").add_argument
    add("files", nargs="+", metavar="FILE", help=shared.FILES_HELP)
    add("--var", metavar="NAME", help="the field to fit; needed if there are several")
    add(
        "--covariate",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME",
        help="variables over space, time or both, in any of the files; may be repeated",
    )
    _add_axes(add)
    add_to_model = _add_model(command, "auto")
    add_to_model(
        "--center",
        choices=("grand", "site", "none"),
        default="grand",
        help="remove one mean (default), each site's time mean (anomalies), or nothing",
    )
    add_to_model(
        "--distribution",
        choices=("normal", "lognormal", "nonnegative"),
        help="lognormal for a positive field, nonnegative for one such as rain (default: normal)",
    )
    add_to_model(
        "--bounds",
        nargs=2,
        type=_bound,
        metavar=("LOW", "HIGH"),
        help="the least and the most that the field can be, such as 0 100; 'none' for no limit",
    )
    _add_results(command)
    # These abbreviations were unique before other options began with the same letters.
    command.add_argument(
        "--co", dest="covariate", action="extend", nargs="+", help=argparse.SUPPRESS
    )
    command.add_argument("--p", dest="plot", help=argparse.SUPPRESS)
    command.add_argument("--s", dest="space", nargs="+", help=argparse.SUPPRESS)


def add_eof(commands: shared.Commands) -> None:
    """Add the command ``eof``."""
    example = "scieof eof sst.nc --remove seasonal trend --weights area --plot modes.png"
    command = shared.add_command(commands, "eof", _eof, example)
    add = command.add_argument_group("data").add_argument
    add("files", nargs="+", metavar="FILE", help=shared.FILES_HELP)
    add(
        "--var",
        action="extend",
        nargs="+",
        metavar="NAME",
        help="the field, or several that share their scores; needed if the files hold several",
    )
    _add_axes(add)
    _add_model(command, "10")
    _add_results(command)


def _add_axes(add: shared.Add) -> None:
    shared.add_mask(add, "the sites to use")
    add("--space", nargs="+", metavar="NAME", help="the spatial coordinates (default: inferred)")
    add("--members", metavar="NAME", help="an ensemble's dimension, whose members are pooled")


def _add_model(command: argparse.ArgumentParser, modes: str) -> shared.Add:
    shared.add_reading(command)
    add = command.add_argument_group("model").add_argument
    add(
        "--modes",
        type=_rank,
        metavar="N",
        help="the number of modes, a fraction of the variance such as 0.95, or a rule: "
        f"{', '.join(_RULES)} (default: {modes})",
    )
    add(
        "--season",
        type=_season,
        metavar="MONTHS",
        help="analyse one mean for each year, over months such as DJF, 12,1,2 or annual",
    )
    add(
        "--remove",
        action="extend",
        nargs="+",
        default=[],
        metavar="TERM",
        help=f"what to take out at each site first: {', '.join(_TERMS)}, or a series or index",
    )
    add("--standardize", action="store_true", help="count each site by its standardised anomalies")
    add("--weights", choices=("area",), help="weight grid cells by area (default: equally)")
    return add


def _add_results(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("results").add_argument
    add("--output", "-o", metavar="FILE", help="write the model, for predict, fill and sx.load")
    add("--results", metavar="FILE", help="write loadings, scores and shares as CF netCDF or .zarr")
    add("--plot", metavar="FILE", help="draw the first four modes, as .png, .pdf or .svg")
    add("--projection", metavar="NAME", help="the maps' projection, such as robinson")
    shared.add_overwrite(add)


def _rank(text: str) -> int | float | str:
    if text in _RULES:
        return text
    if text.isdecimal() and int(text) > 0:
        return int(text)
    with suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a positive integer, a fraction between 0 and 1, or one of {_RULES}"
    )


def _season(text: str) -> str | list[int]:
    months = text.replace(",", " ").split()
    season = [int(month) for month in months] if all(map(str.isdecimal, months)) else text
    try:
        parse_season(season)
    except InputError as error:
        message = re.sub(r"\[[\d, ]*\]", lambda m: m[0].strip("[]").replace(" ", ""), str(error))
        raise argparse.ArgumentTypeError(message.rstrip(".")) from error
    return season


def _bound(text: str) -> float | None:
    try:
        number = math.inf if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'none'") from None
    return None if math.isinf(number) else number


def _fit(arguments: argparse.Namespace) -> None:
    """Fit a field with its covariates, and write the model, its results and a picture."""

    def fitted(inputs: _FitRequest) -> Model:
        names = arguments.covariate
        if PREPARED in inputs.sources.datasets and not names:
            names = list(inputs.sources.datasets[PREPARED].data_vars)
        implied = (*inputs.names, *arguments.remove)
        names = [
            n for n in (*names, *inputs.indices) if n in arguments.covariate or n not in implied
        ]
        return fit(
            inputs.data,
            inputs.names[0],
            covariates={name: inputs.named(name, "covariate") for name in names},
            center=None if arguments.center == "none" else arguments.center,
            **_options(inputs, arguments),
        )

    _run(arguments, [arguments.var] * bool(arguments.var), fitted)


def _eof(arguments: argparse.Namespace) -> None:
    """Find a field's classical EOFs, and write the model, its results and a picture."""

    def fitted(inputs: _FitRequest) -> Model:
        names = inputs.names if len(inputs.names) > 1 else inputs.names[0]
        return eof(inputs.data, names, **_options(inputs, arguments))

    _run(arguments, arguments.var or [], fitted, attributes=True)


def _options(inputs: _FitRequest, arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords that were given, so that the others keep the library's defaults."""
    mask = arguments.mask
    options = {
        "n_modes": arguments.modes,
        "remove": [_term(term, inputs) for term in arguments.remove] or None,
        "standardize": arguments.standardize,
        "members": arguments.members,
        "distribution": getattr(arguments, "distribution", None),
        "weights": arguments.weights,
        "mask": mask and mask.holds(inputs.named(mask.name, "mask variable")),
        "season": arguments.season,
        "bounds": tuple(getattr(arguments, "bounds", None) or ()) or None,
        "time": inputs.sources.time,
        "space": arguments.space,
    }
    return {key: value for key, value in options.items() if value is not None}


def _term(term: str, inputs: _FitRequest) -> str | xr.DataArray:
    if term in _TERMS:
        return term
    if term not in inputs.indices and not inputs.sources.holding(term):
        raise InputError(
            f"--remove has {term!r}. Give {', '.join(_TERMS)}, or the name of a series in the "
            "files or of an --index."
        )
    return inputs.named(term, "series")


def _inputs(sources: Sources, names: list[str], arguments: argparse.Namespace) -> _FitRequest:
    if arguments.sites and TABLES not in sources.datasets:
        raise InputError("--sites goes with a table of stations, and no file is one. Leave it out.")
    sources = prepared(sources, arguments)
    others = [*getattr(arguments, "covariate", ()), *arguments.remove]
    names = names or ["T2M" if arguments.prepare else sources.only_field(others)]
    data = in_period(sources.described(names), arguments, sources.time)
    if not arguments.time and sources.time not in data.coords:  # those dates are another file's
        sources = replace(sources, time=None)
    return _FitRequest(names, data, sources, indices(data, sources, arguments))


def _run(
    arguments: argparse.Namespace,
    names: list[str],
    fitted: Callable[[_FitRequest], Model],
    attributes: bool = False,
) -> None:
    """Check, fit and write. With `attributes`, print the share that each index explains."""
    check_reading(arguments)
    files = find_inputs(arguments.files)
    options = {f"--{key}": getattr(arguments, key) for key in ("output", "results", "plot")}
    to = destinations(options, arguments.overwrite, files + side_files(arguments))
    check_picture(to.get("--plot"), arguments.projection)
    with ExitStack() as stack:
        sources = open_sources(files, arguments, names[0] if names else None, stack)
        inputs = _inputs(sources, names, arguments)
        first = inputs.data[inputs.names[0]]
        unused = set(first.coords) - set(arguments.space or first.coords)
        projection = projection_for(arguments.projection, first.drop_vars(unused))
        model = fitted(inputs)
        if inputs.interpolated:
            note = ("Note", gridded.note_on(inputs.interpolated))
            model = Model(replace(model._state, report=(*model._state.report, note)))
        # Save first, so that neither a closed pipe nor a failed picture costs the model.
        if "--output" in to:
            model.save(to["--output"], arguments.overwrite)
        if "--results" in to:
            write(model.to_dataset(), to["--results"], arguments.overwrite)
    print(model.summary())
    kept = [index for name, index in inputs.indices.items() if name not in arguments.remove]
    if attributes and kept:
        _print_shares(model.attribute(kept))
    for option in sorted(to.keys() - {"--plot"}):
        print(f"Wrote {to[option]}")
    if "--plot" in to:
        draw(model, to["--plot"], arguments.overwrite, projection)


def _print_shares(attribution: xr.Dataset) -> None:
    for name in attribution["covariate"].values:
        own = attribution.sel(covariate=name)
        pairs = zip(own["share"].values, own["p_value"].values, strict=True)
        shares = ", ".join(f"{share:.0%} (p = {p:.2g})" for share, p in pairs)
        print(f"Share of each mode that {name} explains: {shares}")
