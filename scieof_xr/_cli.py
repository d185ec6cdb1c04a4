"""The ``scieof`` command: from files to a fit, and from the fit to files."""

import argparse
import io
import operator
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NoReturn

import xarray as xr

from scieof_xr import merra2
from scieof_xr._datasets.samples import sample_sst
from scieof_xr._errors import InputError, SCIEOFWarning
from scieof_xr._fitting.api import fit
from scieof_xr._labels import roles
from scieof_xr._labels.covariates import field_names, variable
from scieof_xr._labels.time import is_dated, time_dims
from scieof_xr._labels.values import decoded
from scieof_xr._model.model import Model, load
from scieof_xr._storage.files import check_destination
from scieof_xr._version import __version__
from scieof_xr.merra2._files import collection_in, find_files
from scieof_xr.merra2._granule import read_header

_Sources = dict[str, xr.Dataset]

_COMPARISONS = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
}
_DEMO_MARK = "Written by scieof demo"
_EXAMPLE = """example:
  scieof fit merra2/ --var T2M --covariate PHIS SWGDN --mask 'FRLAND>0.5' \\
      --output model.nc --plot modes.png"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """One line, without the usage text that would bury it in a job's log."""
        _say("error", f"{message}. See '{self.prog} --help'.")
        self.exit(2)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments, without the program's name. By default, those of the process.

    Returns
    -------
    int
        The exit status: 0 on success, 1 on failure, 2 for wrong usage, 130 if interrupted.
    """
    try:
        arguments = _parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    with warnings.catch_warnings():
        warnings.simplefilter("default", SCIEOFWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            arguments.run(arguments)
        except KeyboardInterrupt:
            _say("error", "interrupted")
            return 130
        except Exception as error:
            expected = isinstance(error, InputError | OSError)
            _say("error", error if expected else f"{type(error).__name__}: {error}")
            return 1
    return 0


def _say(kind: str, message: object) -> None:
    print(f"scieof: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="scieof", description="Covariate-informed EOF analysis of netCDF files.")
    parser.add_argument("--version", action="version", version=f"scieof-xr {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="{fit,demo}", required=True)
    command = commands.add_parser(
        "fit",
        help="fit a field in netCDF files; write the model and a picture",
        description="Fit a field, print the summary, and write the model and a picture.",
        epilog=_EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    _add_fit_arguments(command)
    command.set_defaults(run=_fit)
    command = commands.add_parser(
        "demo",
        help="fit the sample sea-surface temperatures, offline",
        description="Fit tropical sea-surface temperature with the Southern Oscillation index, "
        "and write scieof_demo.nc and scieof_demo.png into the current folder.",
    )
    command.add_argument(
        "--overwrite", action="store_true", help="replace those files even if no demo wrote them"
    )
    command.set_defaults(run=_demo)
    return parser


def _add_fit_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("data").add_argument
    add("files", nargs="+", metavar="FILE", help="netCDF files, folders or patterns; MERRA-2 too")
    add("--var", metavar="NAME", help="the field to fit; needed if there are several")
    add(
        "--covariate",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME",
        help="variables over space, time or both, in any of the files; may be repeated",
    )
    add(
        "--mask",
        type=_condition,
        metavar="TEST",
        help="the sites to use: a quoted comparison such as 'FRLAND>0.5', or a name for the sites "
        "where that variable is not zero",
    )
    add("--time", metavar="NAME", help="the time dimension (default: inferred)")
    add("--space", nargs="+", metavar="NAME", help="the spatial coordinates (default: inferred)")
    add = command.add_argument_group("model").add_argument
    add(
        "--modes",
        type=_rank,
        default="auto",
        metavar="N",
        help="the number of modes, 'auto' to cross-validate (default), or 'ratio'",
    )
    add(
        "--center",
        choices=("grand", "site", "none"),
        default="grand",
        help="remove one mean (default), each site's time mean (anomalies), or nothing",
    )
    add("--weights", choices=("area",), help="weight grid cells by area (default: equally)")
    add = command.add_argument_group("results").add_argument
    add("--output", "-o", metavar="FILE", help="write the model, which scieof_xr.load reads")
    add("--plot", metavar="FILE", help="draw the first four modes, as .png, .pdf or .svg")
    add("--overwrite", action="store_true", help="replace existing results, but never an input")


def _rank(text: str) -> int | str:
    if text in ("auto", "ratio"):
        return text
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive integer, 'auto' or 'ratio'")
    return int(text)


def _condition(text: str) -> tuple[str, str, float]:
    number = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
    match = re.fullmatch(
        rf"([^<>=!]+?)\s*(?:({'|'.join(_COMPARISONS)})\s*({number}))?", text.strip()
    )
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not a name or a test such as 'FRLAND>0.5'")
    return match[1], match[2] or "!=", float(match[3] or 0)


def _demo(arguments: argparse.Namespace) -> None:
    output, plot = (
        _destination(name, arguments.overwrite or _is_from_demo(Path(name)), [])
        for name in ("scieof_demo.nc", "scieof_demo.png")
    )
    model = fit(sample_sst(), "sst", covariates=["soi"], center="site", weights="area")
    _deliver(model, output, plot, True, {"Comment": _DEMO_MARK})


def _is_from_demo(file: Path) -> bool:
    try:
        if file.suffix == ".png":
            return _DEMO_MARK.encode() in file.read_bytes()
        model = load(file)
    except (InputError, OSError):
        return False
    return (
        model.scores.attrs["long_name"] == "scores of sea-surface temperature"
        and list(model.attribution["covariate"].values) == ["soi"]
        and model.loadings.shape[1:] == sample_sst()["sst"].shape[1:]
    )


def _fit(arguments: argparse.Namespace) -> None:
    files = list(find_files(arguments.files))
    output, plot = (
        None if name is None else _destination(name, arguments.overwrite, files)
        for name in (arguments.output, arguments.plot)
    )
    if plot is not None:
        _check_picture(plot, output)
    with ExitStack() as stack:
        sources = _open(files, stack)
        name = arguments.var or _only_field(sources)
        field = _gather(sources, name, "variable", arguments.space or ())

        def named(other: str, role: str) -> xr.DataArray:
            # Not merged with the field: `fit` matches labels, and says where they differ.
            return field[other] if other in field.coords else _gather(sources, other, role)

        mask = None
        if arguments.mask:
            other, sign, number = arguments.mask
            values = decoded(named(other, "mask variable"))
            mask = _COMPARISONS[sign](values, number) & values.notnull()
        model = fit(
            field,
            covariates={other: named(other, "covariate") for other in arguments.covariate},
            n_modes=arguments.modes,
            center=None if arguments.center == "none" else arguments.center,
            weights=arguments.weights,
            mask=mask,
            time=arguments.time,
            space=arguments.space,
        )
    _deliver(model, output, plot, arguments.overwrite)


def _destination(name: str, overwrite: bool, inputs: Sequence[Path]) -> Path:
    """A file that may be written, checked before the fit so that no long run is lost."""
    file = check_destination(name, overwrite=True)
    if file.exists() and any(file.samefile(source) for source in inputs):
        raise InputError(f"{name!r} is one of the input files. Write the result somewhere else.")
    if file.exists() and not overwrite:
        raise InputError(f"{name!r} exists. Move it, or pass --overwrite.")
    if not os.access(file.parent, os.W_OK):
        raise InputError(f"The folder of {name!r} is not writable. Choose another.")
    return file


def _check_picture(plot: Path, output: Path | None) -> None:
    formats = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
    if plot == output:
        raise InputError("--output and --plot name the same file. Give each its own.")
    if plot.suffix.lower() not in formats:
        raise InputError(f"--plot is {plot.name!r}. End it with one of {', '.join(formats)}.")


def _deliver(
    model: Model,
    output: Path | None,
    plot: Path | None,
    overwrite: bool,
    metadata: dict[str, str] | None = None,
) -> None:
    """Save first, so that neither a closed pipe nor a failed picture costs the model."""
    if output is not None:
        model.save(output, overwrite)
    print(model.summary())
    if output is not None:
        print(f"Wrote {output}")
    if plot is not None:
        import matplotlib.pyplot as plt

        plt.switch_backend("agg")  # a batch job has no display
        figure, picture = model.plot(), io.BytesIO()
        figure.savefig(picture, format=plot.suffix[1:].lower(), dpi=150, metadata=metadata)
        plt.close(figure)
        plot.write_bytes(picture.getvalue())
        print(f"Wrote {plot}")


def _open(files: Sequence[Path], stack: ExitStack) -> _Sources:
    """Each ordinary file as a lazy Dataset, and all MERRA-2 granules as one."""
    granules = dict.fromkeys(f for f in files if _is_granule(f))
    sources = {"the MERRA-2 files": merra2.open(list(granules))} if granules else {}
    for file in files:
        if file not in granules:
            data = stack.enter_context(xr.open_dataset(file, decode_timedelta=False))
            if len(files) > 1 and not time_dims(data):  # one step a file, with a scalar time
                stamps = [n for n, c in data.coords.items() if not c.dims and is_dated(c)]
                data = data.expand_dims([n for n in stamps if roles.plays("time", data[n])][:1])
            steps = {dim: "auto" if roles.plays("time", data[dim]) else -1 for dim in data.dims}
            sources[str(file)] = data.chunk(steps if "auto" in steps.values() else "auto")
    return sources


def _is_granule(file: Path) -> bool:
    if collection_in(file.name):
        return True
    try:
        return read_header(file) is not None
    except InputError as error:  # its advice is about downloads, which this file may not be
        raise InputError(f"{file} is not netCDF, or is damaged or unreadable. Check it.") from error


def _positions(data: xr.Dataset, space: Sequence[str]) -> list[str]:
    """The data variables that are really coordinates."""
    return [
        str(name)
        for name, array in data.data_vars.items()
        if name in space or roles.plays("latitude", array) or roles.plays("longitude", array)
    ]


def _only_field(sources: _Sources) -> str:
    names = {n for d in sources.values() for n in field_names(d) if n not in _positions(d, ())}
    if len(names) != 1:
        raise InputError(f"The files hold the fields {sorted(names)}. Name one with --var.")
    return names.pop()


def _gather(sources: _Sources, name: str, role: str, space: Sequence[str] = ()) -> xr.DataArray:
    """One variable from all files that hold it. Where two cover the same labels, they agree."""
    pieces: dict[str, xr.DataArray] = {}
    for source, data in sources.items():
        if name not in data.variables:
            continue
        piece = data.set_coords(_positions(data, space))[name]
        twin = next((key for key, other in pieces.items() if _same_labels(piece, other)), None)
        if twin is None:
            pieces[source] = piece
        elif not piece.variable.equals(pieces[twin].variable):
            raise InputError(
                f"{name!r} has different values in {twin} and {source}, and no coordinate tells "
                "them apart. Leave one of them out."
            )
    if not pieces:
        known = xr.Dataset({key: 0 for data in sources.values() for key in data.variables})
        variable(known, name, role, "the files")  # raises, and offers the nearest name
    return _combined(pieces, name) if len(pieces) > 1 else next(iter(pieces.values()))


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
            [piece.drop_vars(name, errors="ignore").to_dataset() for piece in pieces.values()],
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
