"""Charts of the modes' statistics: the scree plot and the attribution."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import Formatter, MaxNLocator

from scieof_xr._errors import InputError
from scieof_xr._plots import canvas, wording
from scieof_xr._plots.canvas import LITERAL, Slot
from scieof_xr._plots.records import Decomposition, Size

_COLOURS = {"space": canvas.ACCENT, "time": canvas.INK}
_MEANINGS = {"space": "over space: share of the loadings", "time": "over time: share of the scores"}
_CHANCE: dict[str, Any] = {"marker": "d", "linestyle": "", "markersize": 5, "color": "black"}
_CHANCE |= {"markeredgecolor": "white", "markeredgewidth": 0.4}
_LEVEL = 0.05  # the level that `chance` stands for
_PALE = 0.35


def scree(
    result: Decomposition, modes: list[int], axes: list[Axes] | None, figsize: Size
) -> Figure:
    """The shares of the variance, in per cent, with North's error bars."""
    modes = sorted(set(modes))
    if axes is None:
        width = figsize[0] if figsize else 5.5
        page = canvas.new_page(
            width, min(0.6 * width, 3.3), "Variance of " + result.subject, figsize
        )
        slot = Slot(
            page.figure.add_subplot(), width, page.height, canvas.fonts_for(width, page.height)
        )
    else:
        canvas.require_plain(axes, "a scree plot is no map")
        (slot,) = canvas.users_slots(axes, 1, "the scree plot")
    ax, few = slot.ax, len(modes) < 6 * slot.width
    ax.errorbar(
        modes,
        100 * result.shares.sel(mode=modes).values,
        100 * result.share_errors.sel(mode=modes).values,
        fmt="o-",
        color=canvas.INK,
        ecolor=canvas.ACCENT,
        linewidth=1,
        markersize=4 if few else 2.5,
        capsize=3 if few else 1.5,
        label="± North's sampling error" if slot.width > 2.6 else "± North's error",
    )
    ax.set_xlim(modes[0] - 0.6, modes[-1] + 0.6)
    # Room for the legend above a flat spectrum. No share passes 100%, although its bar may.
    ax.set_ylim(0, min(1.12 * ax.get_ylim()[1], 105))
    ticks = MaxNLocator(
        int(np.clip(2.2 * slot.width, 3, 12)), steps=[1, 2, 5, 10], integer=True, min_n_ticks=1
    )
    ax.xaxis.set_major_locator(ticks)
    turned = [mode for mode in modes if mode <= result.rotated]
    partly = f"mode (1 to {result.rotated} rotated)" if turned else "mode"
    slot.label(ax.xaxis, "rotated mode" if turned == modes else partly)
    slot.label(ax.yaxis, "share of variance (%)", "variance (%)")
    ax.legend(frameon=False, fontsize=slot.fonts.tick, loc="upper right", borderaxespad=0)
    slot.tidy()
    return canvas.root(ax)


def attribution(
    result: Decomposition, modes: list[int], axes: list[Axes] | None, figsize: Size
) -> Figure:
    """A panel for each mode, with a bar for each covariate."""
    table = result.attribution()
    names = [str(name) for name in table["covariate"].values]
    if not names:
        raise InputError(
            "The model has no covariate over space alone or over time alone, so there is nothing "
            "to attribute its modes to. Fit with covariates=[...]; those over both space and time "
            "are in model.coefficients."
        )
    if axes is None:
        slots = _attribution_slots(result, table, len(modes), figsize)
    else:
        canvas.require_plain(axes, "the attribution is no map")
        slots = canvas.users_slots(axes, len(modes), f"the modes {modes}")
    left = min(slot.ax.get_position().x0 for slot in slots)
    for slot, mode in zip(slots, modes, strict=True):
        _bars(slot, table.sel(mode=mode))
        wrapped = [canvas.fitted([name], 1.2, slot.fonts.tick) for name in names]
        slot.ax.set_yticks(range(len(names)), wrapped, **LITERAL)
        slot.ax.tick_params(axis="y", length=0, labelleft=slot.ax.get_position().x0 < left + 0.01)
        if canvas.is_lowest(slot, slots):
            slot.label(
                slot.ax.xaxis,
                "share explained (%), labelled with the effect",
                "share explained (%)",
                "share (%)",
            )
        slot.title(result.titles(mode), slot.width - 0.5)
    if axes is not None and "chance" in table:  # the user's figure gets no legend of ours
        ax, size = slots[0].ax, slots[0].fonts.tick
        ax.set_ylim(len(names) + 0.1, -0.75)
        key = Line2D([], [], label="chance (1 in 20)", **_CHANCE)
        ax.legend(
            handles=[key],
            loc="lower right",
            frameon=False,
            fontsize=size,
            borderaxespad=0,
            handletextpad=0,
        )
    return canvas.root(slots[0].ax)


def _attribution_slots(
    result: Decomposition, table: xr.Dataset, count: int, figsize: Size
) -> list[Slot]:
    """A new figure with its legend."""
    names = min(1.2, max(canvas.text_width(str(name), 8) for name in table["covariate"].values))
    columns = min(count, 3 if count == 3 else 2)
    width = figsize[0] if figsize else 3.4 * columns + 0.9 + names
    row = 0.32 * table.sizes["covariate"] + 0.55
    cramped = figsize and figsize[1] and figsize[1] - 1.2 < 0.75 * row * count
    while columns > 1 and (width - names) / columns < (1.2 if cramped else 1.9):
        columns -= 1
    rows = -(-count // columns)
    keys: list[Any] = [
        Patch(color=colour, label=_MEANINGS[side])
        for side, colour in _COLOURS.items()
        if side in table["side"].values
    ]
    if "chance" in table:
        keys.append(Line2D([], [], label="reached by 1 in 20 unrelated covariates", **_CHANCE))
        keys.append(Patch(color="0.3", alpha=_PALE, linewidth=0, label=f"pale: p > {_LEVEL}"))
    across = 2 if width > 5.2 else 1
    legend = 0.3 + 0.16 * -(-len(keys) // across)
    title = "What explains the modes of " + result.subject
    page = canvas.new_page(width, rows * row + legend, title, figsize)
    size = (width - names) / columns + 0.3, (page.height - legend) / rows
    fonts = canvas.fonts_for(size[0], np.inf if size[1] > 0.9 * row else 0)
    page.figure.legend(
        handles=keys,
        loc="outside lower center",
        ncols=across,
        frameon=False,
        fontsize=fonts.tick,
        labelspacing=0.25,
    )
    return [Slot(page.figure.add_subplot(rows, columns, k + 1), *size, fonts) for k in range(count)]


def _bars(slot: Slot, table: xr.Dataset) -> None:
    """Each bar has its numbers above it, where neither it nor the mark of chance can cover them."""
    ax, percent = slot.ax, 100 * np.nan_to_num(table["share"].values)
    rows = np.arange(percent.size)
    p_values = table["p_value"].values if "p_value" in table else np.full(rows.size, np.nan)
    shades = [
        to_rgba(_COLOURS[side], _PALE if p > _LEVEL else 1)
        for side, p in zip(table["side"].values, p_values, strict=True)
    ]
    ax.barh(rows + 0.14, percent, 0.32, color=shades)
    if "chance" in table:
        ax.plot(
            100 * table["chance"].values, rows + 0.14, clip_on=False, label="_chance", **_CHANCE
        )
    notes = zip(table["effect"].values, table["effect_units"].values, p_values, strict=True)
    for row, (effect, units, p) in enumerate(notes):
        choices = _notes(effect, str(units), p)
        fitting = (c for c in choices if canvas.text_width(c, slot.fonts.tick) < slot.width - 0.55)
        ax.annotate(
            next(fitting, choices[-1]),
            (0, row - 0.02),
            (3, 2.5),
            textcoords="offset points",
            color="0.2",
            fontsize=slot.fonts.tick,
            **LITERAL,
        ).set_in_layout(False)
    ax.set_xlim(0, 100)
    ax.set_ylim(rows.size - 0.5, -0.65)
    ax.set_xticks(range(0, 101, 20 if slot.width > 2.4 else 50))
    slot.tidy()


def _notes(effect: float, units: str, p: float) -> list[str]:
    """A bar's effect and p-value in words, from the fullest to the shortest."""
    units = "" if units in ("", "1") else " " + wording.typeset(units.removeprefix("1 "))
    sizes = [Formatter.fix_minus(f"{effect:+.{digits}g}") + units for digits in (3, 2)]
    if not np.isfinite(p):
        return sizes
    test = wording.p_text(p)
    return [*(f"{size}, {test}" for size in sizes), test]
