"""The tables of the benchmarks: published figures in, Markdown and CSV out."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple


class Score(NamedTuple):
    """One measured figure. A single run has no standard error."""

    study: str
    n: int
    T: int
    metric: str
    method: str
    mean: float
    standard_error: float | None


def save(path: Path, note: str, scores: Iterable[Score]) -> None:
    """Write scores as CSV, under a comment that says how they were made."""
    with path.open("w", newline="") as file:
        print(f"# {note}", file=file)
        table = csv.writer(file, lineterminator="\n")
        table.writerow(Score._fields)
        for score in scores:
            table.writerow(f"{cell:.4g}" if isinstance(cell, float) else cell for cell in score)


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
