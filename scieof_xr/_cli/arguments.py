"""The options that several commands share."""

import argparse
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import xarray as xr

from scieof_xr._labels.values import decoded

Commands: TypeAlias = "argparse._SubParsersAction[Any]"
Add: TypeAlias = Callable[..., object]  # the add_argument of a group of options

_COMPARISONS = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
}
FILES_HELP = "netCDF files, folders or patterns (MERRA-2 too), Zarr stores, or station tables"


@dataclass(frozen=True)
class Condition:
    """The test of ``--mask``: a variable's name, a comparison and a number."""

    name: str
    sign: str
    number: float

    def holds(self, variable: xr.DataArray) -> xr.DataArray:
        """Where the variable has a value that passes."""
        values = decoded(variable)
        passed: xr.DataArray = _COMPARISONS[self.sign](values, self.number)
        return passed & values.notnull()


def add_command(
    commands: Commands, name: str, run: Callable[[argparse.Namespace], None], example: str
) -> argparse.ArgumentParser:
    """A subcommand that calls `run`, whose docstring describes it."""
    summary = run.__doc__ or ""
    command: argparse.ArgumentParser = commands.add_parser(
        name,
        help=summary[:1].lower() + summary[1:].rstrip("."),
        description=summary,
        epilog=f"example:\n  {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    command.set_defaults(run=run)
    return command


def add_reading(command: argparse.ArgumentParser) -> None:
    """The options that say how the files are read."""
    add = command.add_argument_group("reading").add_argument
    add("--start", metavar="DATE", help="the first date to use, such as 1980 or 1980-01-15")
    add("--end", metavar="DATE", help="the last date to use; a day, month or year counts in full")
    add("--step", metavar="TIME", help="keep one value every TIME, such as 3h; nothing is averaged")
    add("--prepare", action="store_true", help="derive the paper's covariates from MERRA-2 files")
    add(
        "--index",
        action="extend",
        nargs="+",
        type=_named_file,
        default=[],
        metavar="NAME=FILE",
        help="a climate index from a text file, held over the time steps; may be repeated",
    )
    add(
        "--column",
        action="append",
        default=[],
        metavar="[NAME=]COLUMN",
        help="the column of an index file that has several: its heading, or its position from 0",
    )
    add(
        "--time",
        action="append",
        metavar="NAME",
        help="the time dimension, a variable of dates or a table's heading (default: inferred); "
        "repeat it for a date and a time of day in separate columns",
    )
    add = command.add_argument_group("station tables").add_argument
    add("--sites", metavar="FILE", help="a table of the stations' positions and covariates")
    add(
        "--station",
        action="append",
        metavar="NAME",
        help="the heading of the ids (default: inferred); repeat it for an id in several columns",
    )
    add("--one-station", action="store_true", help="each table is one station's, named as its file")
    add("--quantity", metavar="NAME", help="the heading that says which quantity each row holds")
    add("--latitude", metavar="NAME", help="the heading of the latitudes (default: inferred)")
    add("--longitude", metavar="NAME", help="the heading of the longitudes (default: inferred)")
    add("--date-format", metavar="FORM", help="such as %%d/%%m/%%y (default: inferred)")
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',' (default: inferred)")
    add("--missing", nargs="+", default=[], metavar="MARK", help="further marks for no value")
    add("--encoding", metavar="NAME", help="such as cp932 (default: inferred)")


def add_mask(add: Add, sites: str) -> None:
    """The option ``--mask``, which chooses the `sites`."""
    add(
        "--mask",
        type=_condition,
        metavar="TEST",
        help=f"{sites}: a quoted comparison such as 'FRLAND>0.5', or a name for the sites where "
        "that variable is not zero",
    )


def add_overwrite(add: Add) -> None:
    """The option ``--overwrite``."""
    add("--overwrite", action="store_true", help="replace existing results, but never an input")


def _named_file(text: str) -> tuple[str, str]:
    name, _, file = text.partition("=")
    if not (name.strip() and file):
        raise argparse.ArgumentTypeError(f"{text!r} is not a name and a file, as in NAO=nao.csv")
    return name.strip(), file


def _condition(text: str) -> Condition:
    number = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
    match = re.fullmatch(
        rf"([^<>=!]+?)\s*(?:({'|'.join(_COMPARISONS)})\s*({number}))?", text.strip()
    )
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not a name or a test such as 'FRLAND>0.5'")
    return Condition(match[1], match[2] or "!=", float(match[3] or 0))
