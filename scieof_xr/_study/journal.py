"""A results file that a long study appends to, and resumes from after being killed."""

import json
import os
from pathlib import Path
from typing import Any

from scieof_xr._errors import InputError

Record = dict[str, Any]


def read(path: Path) -> tuple[Record, list[Record]]:
    """The settings in the first line, and the complete records after it."""
    head, *lines = path.read_bytes().split(b"\n")
    first, records = _parsed(head), map(_parsed, lines)
    if "settings" not in first:
        raise InputError(f"{path} is not a results file of this study. Name another file.")
    return first["settings"], [record for record in records if record]


def resume(path: Path, settings: Record) -> list[Record]:
    """The records so far, which must have been made with these settings."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f"{path.name}.{os.getpid()}")
        _write(draft, json.dumps({"settings": settings}))
        draft.replace(path)
    found, records = read(path)
    if found != settings:
        raise InputError(
            f"{path} was made with {found}, and this run has {settings}. Use the same settings, "
            "or another results file."
        )
    return records


def append(path: Path, record: Record) -> None:
    """Add a record. It starts its own line, so that a torn one before it spoils nothing else."""
    _write(path, "\n" + json.dumps(record))


def _write(path: Path, text: str) -> None:
    with path.open("ab") as file:
        file.write(text.encode())
        file.flush()
        os.fsync(file.fileno())


def _parsed(line: bytes) -> Record:
    try:
        record = json.loads(line)
    except ValueError:  # no part of a JSON object is valid without its end
        return {}
    return record if isinstance(record, dict) else {}
