"""``scieof download``: MERRA-2 from NASA."""

import argparse

from scieof_xr import merra2
from scieof_xr._cli.arguments import Commands, add_command


def add_download(commands: Commands) -> None:
    """Add the command ``download``."""
    example = "scieof download 2020-01-01 2020-01-30 merra2 --variables paper --step 3h"
    add = add_command(commands, "download", _download, example).add_argument
    add("start", metavar="START", help="the first day, such as 2020-01-01")
    add("end", metavar="END", help="the last day")
    add("folder", metavar="FOLDER", help="where the files go; those already there are kept")
    add(
        "--variables",
        action="extend",
        nargs="+",
        metavar="NAME",
        help="'paper' for those that --prepare uses, or names such as T2M (default: all)",
    )
    add(
        "--region",
        nargs=4,
        type=float,
        metavar=("WEST", "SOUTH", "EAST", "NORTH"),
        help="in degrees; it crosses the date line if WEST is above EAST (default: the globe)",
    )
    add("--step", metavar="TIME", help="keep one hour in every TIME, such as 3h (default: all)")


def _download(arguments: argparse.Namespace) -> None:
    """Download MERRA-2 files from NASA, which needs an Earthdata login."""
    files = merra2.download(
        arguments.start,
        arguments.end,
        arguments.folder,
        variables=arguments.variables,
        region=arguments.region,
        step=arguments.step,
    )
    print(f"{arguments.folder} holds the {len(files)} files.")
