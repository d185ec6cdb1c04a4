"""The ``scieof`` command: its subcommands, its messages and its exit status."""

import argparse
import io
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from scieof_xr._cli.demo import add_demo
from scieof_xr._cli.download import add_download
from scieof_xr._cli.fitting import add_eof, add_fit
from scieof_xr._cli.messages import say
from scieof_xr._cli.predicting import add_fill, add_predict
from scieof_xr._cli.signals import Stopped, stopping_cleanly
from scieof_xr._errors import InputError, SCIEOFWarning
from scieof_xr._version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """One line, without the usage text that would bury it in a job's log."""
        say("error", f"{message}. See '{self.prog} --help'.")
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
        The exit status: 0 on success, 1 on failure, 2 for wrong usage, and 128 plus the signal's
        number if interrupted or stopped.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):  # a job's locale may not have every letter
        sys.stdout.reconfigure(errors="replace")
    try:
        arguments = _parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    said: set[str] = set()

    def warn_once(message: object, *_: object, **__: object) -> None:
        if str(message) not in said:  # the same files may be read as a target and as observations
            said.add(str(message))
            say("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("default", SCIEOFWarning)
        warnings.showwarning = warn_once
        try:
            with stopping_cleanly():
                arguments.run(arguments)
        except Stopped as stop:
            say("error", f"stopped by {signal.Signals(stop.number).name}")
            return 128 + stop.number
        except KeyboardInterrupt:
            say("error", "interrupted")
            return 130
        except Exception as error:
            expected = isinstance(error, InputError | OSError | ImportError)
            say("error", error if expected else f"{type(error).__name__}: {error}")
            return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="scieof",
        description="Covariate-informed EOF analysis of netCDF files, Zarr stores and tables.",
    )
    parser.add_argument("--version", action="version", version=f"scieof-xr {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for add in (add_fit, add_eof, add_predict, add_fill, add_download, add_demo):
        add(commands)
    return parser
