"""Run the paper's MERRA-2 experiment on a folder of granules, or on one merged file.

It compares the methods on random subsamples of the land cells, prints Markdown tables of the
scores, the run times and b, and draws the leading loadings and scores. The published figures are
for global land in January 2020, and are comparable only if the data are the same.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from reporting import Score, markdown, published, save

import scieof_xr as sx
from scieof_xr._memory import require_memory
from scieof_xr._study.methods import METHODS, paper_keywords

HERE = Path(__file__).resolve().parent
SIZES = (500, 2000, 5000, 10_000, 20_000, 40_000, 50_000)
LAND, MIXED = 0.5, 0.1  # the paper adds mixed cells where a size exceeds the land cells
MAPPED = 5000  # the size of the fit that the paper draws
TITLES = {"rpmse": "RPMSE (K)", "crps": "CRPS (K)", "seconds": "Seconds to fit and predict"}


def named_file(text: str) -> tuple[str, Path]:
    name, equals, path = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text} is not of the form AO=ao.csv")
    return name, Path(path)


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("path", type=Path, help="a folder of granules with the constants, or a merged file")
    add("--sizes", type=int, nargs="+", help="default: the paper's, as far as there are cells")
    add("--methods", nargs="+", choices=METHODS, default=[*METHODS])
    add("--index", type=named_file, nargs="+", default=[], metavar="NAME=FILE")
    add("--start", help="the first day of a folder to use; the paper has 2020-01-01")
    add("--end", help="the last day of a folder to use; the paper has 2020-01-30")
    add("--step", default="3h", help="between the times used of a folder; default 3h")
    add("--seed", type=int, default=0, help="picks the subsamples and what is held out")
    add("--figures", type=Path, default=HERE.parent / "results", help="the folder for the figures")
    add("--csv", type=Path, help="also save the scores, as in paper_merra2.csv")
    args = parser.parse_args(argv)
    if args.seed < 0 or min(args.sizes or [1]) < 1:
        parser.error("the sizes must be positive, and the seed not negative")
    if not args.path.exists():
        parser.error(f"{args.path} does not exist")
    return args


def load_cells(args: argparse.Namespace) -> xr.Dataset:
    """The land and mixed cells as a list in memory, so that no timing includes the disk."""
    if args.path.is_dir():
        ds = sx.merra2.open(args.path, args.start, args.end, args.step)
    else:
        ds = xr.open_dataset(args.path, engine="netcdf4", chunks={})
    data = sx.merra2.prepare(ds, dict(args.index) or None, land=MIXED)
    if "land_fraction" not in data:
        raise sx.InputError(f"{args.path} has no FRLAND to find land by. Add the constants to it.")
    lat, lon = np.nonzero(data["land_fraction"].values > MIXED)
    cells = data.isel(lat=xr.Variable("cell", lat), lon=xr.Variable("cell", lon))
    require_memory(3 * cells.nbytes, "Holding the land cells", "Use a shorter period.")
    return cells.compute()


def default_sizes(cells: xr.Dataset) -> list[int]:
    """The paper's sizes; in a region, those below the number of land cells and then all of them."""
    land = int((cells["land_fraction"] > LAND).sum())
    if cells.sizes["cell"] >= SIZES[-1]:
        return [*SIZES]
    return [*(n for n in SIZES if n < land), land]


def subsample(cells: xr.Dataset, n: int, seed: int) -> xr.Dataset:
    among = np.flatnonzero(cells["land_fraction"].values > LAND)
    if n > among.size:
        among = np.arange(cells.sizes["cell"])
    if n > among.size:
        raise sx.InputError(f"There are {among.size:,} cells with land, so {n:,} is too many.")
    chosen = np.random.default_rng([seed, n]).choice(among, n, replace=False)
    return cells.isel(cell=np.sort(chosen))


def score_tables(scores: dict[int, xr.Dataset], methods: list[str]) -> Iterator[str]:
    figures = published(HERE / "published.csv")
    for metric, title in TITLES.items():
        rows = [[method] for method in methods]
        for row, method in zip(rows, methods, strict=True):
            for n, result in scores.items():
                value = result[metric].sel({"method": method}).item()
                ours = "failed" if np.isnan(value) else f"{value:.{1 + (metric != 'seconds')}f}"
                figure = figures.get(("MERRA-2", n, 240, metric, method))
                row.append(f"{ours} / {figure}" if figure else ours)
        yield markdown(title, ["method", *(f"n = {n}" for n in scores)], rows)


def score_rows(scores: dict[int, xr.Dataset]) -> Iterator[Score]:
    for n, result in scores.items():
        for metric in TITLES:
            for method, value in result[metric].to_series().items():
                yield Score("MERRA-2", n, result.attrs["times"], metric, method, value, None)


def fit_paper(sample: xr.Dataset) -> sx.Model:
    """The paper's spherical MRTS variant, on a whole subsample."""
    n, T = sample.sizes["cell"], sample.sizes["time"]
    return sx.fit(sample, "T2M", covariates=..., **paper_keywords("paper_mrts", n, n, T, True))


def coefficient_table(cells: xr.Dataset, models: dict[int, sx.Model]) -> str:
    figures, sizes = published(HERE / "published.csv"), (MAPPED, SIZES[-1])
    rows = [
        [
            name,
            cells[name].attrs["units"],
            *(f"{model.coefficients.sel(covariate=name).item():.4g}" for model in models.values()),
            *(figures["MERRA-2", n, 240, f"b_{name}", "paper_mrts"] for n in sizes),
        ]
        for name in next(iter(models.values())).coefficients["covariate"].values
    ]
    header = [*(f"n = {n}" for n in models), *(f"published, n = {n}" for n in sizes)]
    return markdown("b of paper_mrts (K per unit)", ["covariate", "unit", *header], rows)


def mode_table(n: int, model: sx.Model) -> str:
    values = model.singular_values.values
    shares = values**2 / np.sum(values**2)
    rows = [[str(j + 1), f"{s:.1f}", f"{shares[j]:.1%}"] for j, s in enumerate(values[:4])]
    title = f"Leading modes of paper_mrts at n = {n}, of {values.size} retained"
    return markdown(title, ["mode", "singular value", "share of the retained"], rows)


def draw(model: sx.Model, folder: Path) -> None:
    modes = model.scores["mode"].values[:4].tolist()
    model.plot.loadings(modes=modes).savefig(folder / "merra2_loadings.png", dpi=150)
    model.plot.scores(modes=modes).savefig(folder / "merra2_scores.png", dpi=150)


def run(args: argparse.Namespace) -> None:
    cells, methods = load_cells(args), [*dict.fromkeys(args.methods)]
    sizes = sorted(set(args.sizes or default_sizes(cells)))
    subsample(cells, sizes[-1], args.seed)  # a size that is too large fails before the long work
    args.figures.mkdir(parents=True, exist_ok=True)
    first, last = np.datetime_as_string(cells["time"].values[[0, -1]], "m")
    print(f"{cells.sizes['time']} times from {first} to {last}; seed {args.seed}.")
    print(f"Covariates: {', '.join(str(name) for name in cells if name != 'T2M')}.")
    print("After a slash: the published figure, for global land in January 2020.\n")
    scores = {}
    for n in sizes:
        scores[n] = sx.compare(subsample(cells, n, args.seed), "T2M", ..., methods, seed=args.seed)
        print(f"n = {n}", scores[n].to_dataframe().round(2), sep="\n", file=sys.stderr)
    print(*score_tables(scores, methods), sep="\n", flush=True)
    if args.csv:
        note = f"Made with version {sx.__version__} and seed {args.seed}, from {first} to {last}."
        save(args.csv, note, score_rows(scores))
    mapped = min(sizes, key=lambda n: abs(n - MAPPED))
    models = {n: fit_paper(subsample(cells, n, args.seed)) for n in sorted({mapped, sizes[-1]})}
    print(coefficient_table(cells, models), mode_table(mapped, models[mapped]), sep="\n")
    draw(models[mapped], args.figures)


def main(argv: Sequence[str] | None = None) -> None:
    try:
        run(parse(argv))
    except (sx.InputError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
