"""Reproduce the paper's simulation tables, and print them beside the published ones.

Each result is appended to a file as it arrives. Run the command again to resume, or to add
replications, sizes or methods. After changing a method's code, start a new file.
"""

import argparse
import itertools
import math
import multiprocessing
import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from reporting import Score, markdown, published, save
from threadpoolctl import threadpool_limits

import scieof_xr as sx
from scieof_xr._blocks.run import progress_bar
from scieof_xr._study import journal
from scieof_xr._study.journal import Record
from scieof_xr._study.replication import replicate

HERE = Path(__file__).resolve().parent
SIZES = {100: 20, 500: 50, 1000: 100, 2000: 200, 5000: 200}
# Each method, and the published column that it stands beside.
METHODS = {
    "eof": "eof",
    "paper_rbf_6": "paper_rbf",
    "paper_rbf_10": "paper_rbf",
    "paper_mrts_6": "paper_mrts",
    "paper_mrts_10": "paper_mrts",
    "mesa": "mesa",
    "kriging": "kriging",
    "scieof": "",
    "scieof_observed": "",
}
METRICS = {
    "rpmse": "RPMSE against Y",
    "crps": "CRPS against Y, with the training residuals' variance",
    "grassmann_space": "Grassmann distance of the loadings",
    "grassmann_time": "Grassmann distance of the scores",
    "crps_own": "CRPS against Z, with each method's own error bars",
}
LEGEND = """\
Each cell holds our mean ± its standard error (replications), then after a slash the published
mean (standard deviation over 100 replications). The paper's variants end in their number of
B-splines; the paper states 6, and both stand beside its one figure. Simulation B follows the
paper's text, whose random field is weaker than its tables imply, so its rows are not comparable.
"""


class Task(NamedTuple):
    simulation: str
    n: int
    T: int
    replication: int
    method: str

    @classmethod
    def of(cls, record: Record) -> "Task":
        return cls(*(record[field] for field in cls._fields))


def whole_number(least: int, text: str) -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"{text} is not an integer of at least {least}")
    return int(text)


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add, count = parser.add_argument, partial(whole_number, 1)
    add("--replications", type=count, default=3, help="default 3; the paper has 100")
    add("--sizes", type=int, nargs="+", choices=SIZES, default=[*SIZES], help="numbers of sites")
    add("--simulations", nargs="+", choices=[*"ABCD"], default=[*"ABCD"])
    add("--methods", nargs="+", choices=METHODS, default=[*METHODS])
    add("--minutes", type=float, default=math.inf, help="start no fit after this long")
    add("--jobs", type=count, default=1, help="processes, each with one BLAS thread")
    add("--seed", type=partial(whole_number, 0), default=0)
    add("--hold-ends", action="store_true", help="let the first and last times be held out too")
    add("--results", type=Path, default=HERE.parent / "results" / "simulations.jsonl")
    add("--report", action="store_true", help="only print what the results file holds")
    add("--csv", type=Path, help="also save the means, as in paper_simulations.csv")
    return parser.parse_args(argv)


def pending(args: argparse.Namespace, records: list[Record]) -> list[Task]:
    """Replication by replication, so that a run that is cut short still fills every table."""
    every = itertools.product(range(args.replications), args.sizes, args.simulations, args.methods)
    tasks = dict.fromkeys(Task(name, n, SIZES[n], i, method) for i, n, name, method in every)
    done = set(map(Task.of, records))
    return [task for task in tasks if task not in done]


def work(seed: int, ends: bool, deadline: float, task: Task) -> Record | None:
    if time.time() >= deadline:
        return None
    with threadpool_limits(1):
        return {**task._asdict(), **replicate(*task, seed, ends)}


def results(args: argparse.Namespace, tasks: list[Task]) -> Iterator[Record | None]:
    worker = partial(work, args.seed, args.hold_ends, time.time() + 60 * args.minutes)
    if args.jobs == 1 or not tasks:
        yield from map(worker, tasks)
        return
    with multiprocessing.get_context("spawn").Pool(args.jobs) as pool:
        yield from pool.imap_unordered(worker, tasks)


def run(args: argparse.Namespace) -> None:
    settings = {"version": sx.__version__, "seed": args.seed, "hold_ends": args.hold_ends}
    tasks = pending(args, journal.resume(args.results, settings))
    for record in progress_bar("auto", "Fitting", len(tasks), results(args, tasks)):
        if record is not None:
            journal.append(args.results, record)


def standard_error(values: list[float]) -> float | None:
    return statistics.stdev(values) / math.sqrt(len(values)) if len(values) > 1 else None


def cell(values: list[float], figure: str | None) -> str:
    if not values:
        return "not run"
    error = standard_error(values)
    spread = "" if error is None else f" ± {error:.2f}"
    ours = f"{statistics.fmean(values):.2f}{spread} ({len(values)})"
    return f"{ours} / {figure}" if figure else ours


def grouped(args: argparse.Namespace) -> tuple[Record, dict[tuple[str, int, str], list[Record]]]:
    """The settings, and the replications by simulation, size and method."""
    settings, records = journal.read(args.results)
    groups = defaultdict(list)
    # Two runs at once may have done a task twice.
    for task, record in {Task.of(record): record for record in records}.items():
        if task.method in args.methods and task.n in args.sizes:
            groups[task.simulation, task.n, task.method].append(record)
    return settings, groups


def save_means(args: argparse.Namespace) -> None:
    settings, groups = grouped(args)
    scores = []
    for (name, n, method), metric in itertools.product(sorted(groups), METRICS):
        values = [record[metric] for record in groups[name, n, method]]
        mean, error = statistics.fmean(values), standard_error(values)
        scores.append(Score(name, n, SIZES[n], metric, method, mean, error))
    counts = sorted({len(group) for group in groups.values()})
    made = f"Made with version {settings['version']} and seed {settings['seed']}"
    save(args.csv, f"{made}: {' or '.join(map(str, counts))} replications.", scores)


def report(args: argparse.Namespace) -> Iterator[str]:
    settings, groups = grouped(args)
    figures = published(HERE / "published.csv")
    yield f"Settings: {', '.join(f'{key} {value}' for key, value in settings.items())}.\n"
    yield LEGEND
    for name in dict.fromkeys(args.simulations):
        sizes = [n for n in SIZES if any((name, n, method) in groups for method in METHODS)]
        methods = [method for method in METHODS if any((name, n, method) in groups for n in sizes)]
        for metric, title in METRICS.items() if sizes else ():
            rows = [[method] for method in methods]
            for (row, method), n in itertools.product(zip(rows, methods, strict=True), sizes):
                values = [record[metric] for record in groups.get((name, n, method), [])]
                row.append(cell(values, figures.get((name, n, SIZES[n], metric, METHODS[method]))))
            header = ["method", *(f"n = {n}, T = {SIZES[n]}" for n in sizes)]
            yield markdown(f"Simulation {name}: {title}", header, rows)


def main(argv: Sequence[str] | None = None) -> None:
    args = parse(argv)
    try:
        if not args.report:
            run(args)
        print(*report(args), sep="\n")
        if args.csv:
            save_means(args)
    except (sx.InputError, OSError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(f"Interrupted. What was finished is in {args.results}; run again to resume.")


if __name__ == "__main__":
    main()
