"""Find each notebook's real data in the folder SCIEOF_TEST_DATA, or else write a stand-in."""

import os
import tempfile
from pathlib import Path

import stand_in

_SCRATCH = tempfile.TemporaryDirectory()  # removed when the notebook ends


def _find(name, write):
    root = os.environ.get("SCIEOF_TEST_DATA")
    if root and (Path(root) / name).exists():
        print(f"Real data: {name}")
        return Path(root) / name
    print(
        f"STAND-IN DATA: {name} is not in the folder SCIEOF_TEST_DATA, so this run uses generated "
        "values.\nIts results say nothing about the real world, and will not match the text."
    )
    return write(Path(tempfile.mkdtemp(dir=_SCRATCH.name)))


def merra2():
    """A folder of granules, which is MERRA2_ROOT if that is set, or one merged file."""
    if "MERRA2_ROOT" in os.environ:
        print("Real data: the folder MERRA2_ROOT")
        return Path(os.environ["MERRA2_ROOT"])
    return _find("merra2/europe_198001_3h.nc", stand_in.merra2)


def stations():
    """The folder of the two tables."""
    return _find("stations/beijing", stand_in.stations)


def clouds():
    """The file of satellite images."""
    return _find("grids/alboranSST_small.nc", stand_in.clouds)


def ocean_and_rain():
    """The files of monthly sea-surface temperature and of US rain."""
    return (
        _find("grids/ersst_v3b_4deg_1960_2016.nc", stand_in.ocean),
        _find("stations/us_divisions_rain_1899_1999.nc", stand_in.rain),
    )
