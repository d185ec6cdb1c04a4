"""Draw the manual's figure of the reproduction from the three CSV files beside this script."""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter
from reporting import published

HERE = Path(__file__).resolve().parent
# Each method's label, and a colour from Okabe and Ito's set for colour-blind readers.
STYLES = {
    "eof": ("Standard EOF", "#E69F00"),
    "mesa": ("MESA Air", "#56B4E9"),
    "kriging": ("Universal kriging", "#009E73"),
    "paper_rbf": ("Paper's RBF variant", "#CC79A7"),
    "paper_mrts": ("Paper's MRTS variant", "#D55E00"),
    "scieof_observed": ("Our defaults, with observed=", "black"),
}
TITLES = {
    "A": "A: nonlinear in a site covariate",
    "B": "B: an abrupt index",
    "C": "C: a strong trend",
    "D": "D: a dominant covariate",
    "MERRA-2": "MERRA-2 over Europe (K)",
}
# The paper's figures for the other two are of other data.
COMPARABLE = ("A", "C", "D")


def draw_study(ax: Axes, study: str, scores: pd.DataFrame) -> None:
    figures = published(HERE / "published.csv")
    for method, (label, colour) in STYLES.items():
        # In the simulations, the variants with the 6 B-splines that the paper states.
        rows = scores[scores["method"].isin([method, f"{method}_6"])].sort_values("n")
        ax.plot(rows["n"], rows["mean"], "o-", color=colour, label=label, markersize=3.5)
        if study in COMPARABLE and method != "scieof_observed":
            keys = [(study, row.n, row.T, "rpmse", method) for row in rows.itertuples()]
            means = [float(figures[key].split()[0]) for key in keys]
            ax.plot(rows["n"], means, "--", color=colour, label=f"{label}, published", linewidth=1)
    ax.set(xscale="log", yscale="log", xlabel="sites", ylabel="RPMSE")
    ax.set_title(TITLES[study], fontsize=10, loc="left")
    sizes = sorted(set(scores["n"]))
    ax.set_xticks(sizes, [f"{n:,}" for n in sizes], fontsize=8)
    ax.set_xticks([], minor=True)
    wide = scores["mean"].max() > 100 * scores["mean"].min()
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 3) if wide else (1, 1.5, 2, 3, 5, 7)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.spines[["top", "right"]].set_visible(False)


def draw() -> Figure:
    tables = (HERE / f"paper_{name}.csv" for name in ("simulations", "merra2"))
    scores = pd.concat(pd.read_csv(path, comment="#") for path in tables)
    scores = scores[scores["metric"] == "rpmse"]
    figure = Figure(figsize=(8, 8.4), layout="constrained")
    *panels, key = figure.subplots(3, 2).flat
    for ax, study in zip(panels, TITLES, strict=True):
        draw_study(ax, study, scores[scores["study"] == study])
    handles = [Line2D([], [], color=colour, label=label) for label, colour in STYLES.values()]
    handles += [
        Line2D([], [], color="grey", marker="o", markersize=3.5, label="Measured here"),
        Line2D([], [], color="grey", linestyle="--", linewidth=1, label="Published"),
    ]
    key.legend(handles=handles, loc="center", frameon=False)
    key.set_axis_off()
    return figure


if __name__ == "__main__":
    draw().savefig(HERE.parent / "docs" / "_static" / "reproduction.png", dpi=110)
