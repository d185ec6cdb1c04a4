"""``scieof demo``: El Niño in the sample sea-surface temperatures."""

import argparse
from pathlib import Path

from scieof_xr._cli.arguments import Commands, add_command
from scieof_xr._cli.outputs import destinations
from scieof_xr._cli.picture import draw, projection_for
from scieof_xr._errors import InputError
from scieof_xr._fitting.api import fit
from scieof_xr._readers.samples import sample_ersst
from scieof_xr._results.loading import load_model

_MODEL, _PICTURE = "scieof_demo.nc", "scieof_demo.png"
_MARK = "Written by scieof demo"
# The index and the grid of each release's demo, by which a later run knows its model.
_DEMOS = {"nino34": (45, 90), "soi": (18, 432)}


def add_demo(commands: Commands) -> None:
    """Add the command ``demo``."""
    add_command(commands, "demo", _demo, "scieof demo").add_argument(
        "--overwrite",
        action="store_true",
        help=f"replace {_MODEL} and {_PICTURE} even if no demo wrote them",
    )


def _demo(arguments: argparse.Namespace) -> None:
    """Find El Niño in sample data, offline, and write scieof_demo.nc and scieof_demo.png."""
    output, plot = (
        destinations({name: name}, arguments.overwrite or _is_from_demo(Path(name)), [])[name]
        for name in (_MODEL, _PICTURE)
    )
    data = sample_ersst()
    model = fit(
        data, "sst", covariates=["nino34"], remove=["seasonal", "trend"], weights="area", n_modes=3
    ).orient(data["nino34"])
    model.save(output, overwrite=True)
    print(model.summary())
    share = float(model.attribution["share"].sel(covariate="nino34", mode=1))
    print(
        "\nThese are the leading modes of NOAA's sea-surface temperature for 1980 to 2016, without "
        f"its\nseasonal cycle and trend. The Niño 3.4 index explains {share:.0%} of the first, "
        "which is El Niño.\n"
    )
    print(f"Wrote {output}")
    draw(model, plot, True, projection_for("robinson", data["sst"]), {"Comment": _MARK})


def _is_from_demo(file: Path) -> bool:
    try:
        if file.suffix == ".png":
            return _MARK.encode() in file.read_bytes()
        model = load_model(file)
    except (InputError, OSError):
        return False
    if model.scores.attrs.get("long_name") != "scores of sea-surface temperature":
        return False
    covariates = " ".join(model.attribution["covariate"].values)
    return _DEMOS.get(covariates) == model.loadings.shape[1:]
