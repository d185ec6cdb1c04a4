"""CDO, NCO and the IOOS compliance checker. A test that needs an absent one is skipped."""

import json
import shutil
import subprocess

import netCDF4
import pytest


def output_of(program, *words):
    path = shutil.which(program) or pytest.skip(f"{program} is not installed")
    done = subprocess.run([path, *map(str, words)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def cdo_names(path):
    """The variables that CDO does not skip."""
    return set(output_of("cdo", "-s", "showname", path).split())


def cf_errors(paths):
    """What the checker calls errors, by file, for the files that have any."""
    checker = shutil.which("compliance-checker") or pytest.skip("compliance-checker is absent")
    for path in paths:
        with netCDF4.Dataset(path) as file:  # this alone would make it fetch a table of names
            assert "standard_name_vocabulary" not in file.ncattrs()
    report = paths[0].with_name("report.json")
    options = ["--test=cf:1.8", "--format=json_new", f"--output={report}"]
    done = subprocess.run([checker, *options, *paths], capture_output=True, text=True)
    found = json.loads(report.read_text())
    assert len(found) == len(paths), done.stderr
    checks = {path: result["cf:1.8"]["high_priorities"] for path, result in found.items()}
    assert all(checks.values())
    errors = {path: [m for check in own for m in check["msgs"]] for path, own in checks.items()}
    return {path: messages for path, messages in errors.items() if messages}
