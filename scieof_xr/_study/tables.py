"""The tables of the scripts that reproduce the paper: the published ones in, Markdown out."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path


def published(path: Path) -> dict[tuple[str, int, int, str, str], str]:
    """Each published figure, as printed, by study, sites, times, metric and method."""
    lines = (line for line in path.read_text().splitlines() if not line.startswith("#"))
    header, *rows = csv.reader(lines)
    return {
        (study, int(n), int(T), metric, method): figure
        for study, n, T, metric, *figures in rows
        for method, figure in zip(header[4:], figures, strict=True)
        if figure
    }


def markdown(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A heading and a table under it."""
    lines = (f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))
    return "\n".join([f"### {title}", "", *lines, ""])
