"""The figure of coupled modes: both sides' maps over both sides' scores."""

from dataclasses import dataclass
from typing import Any

import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter

from scieof_xr._plots import canvas, figures, loadings, series, wording
from scieof_xr._plots.canvas import Slot
from scieof_xr._plots.maps import Panel
from scieof_xr._plots.records import LEADING_PAIRS, MapOptions, Selection, Size, chosen_modes


@dataclass(frozen=True, eq=False)
class FieldModes:
    """One side's results, each over ``mode``. Several fields have a Dataset of loadings."""

    loadings: xr.DataArray | xr.Dataset
    scores: xr.DataArray
    explained_variance_ratio: xr.DataArray


def plot_coupled(
    left: FieldModes,
    right: FieldModes,
    *,
    correlation: xr.DataArray,
    p_value: xr.DataArray,
    validated_correlation: xr.DataArray | None = None,
    lag: int = 0,
    modes: Selection = None,
    figsize: Size = None,
    **keywords: Any,
) -> Figure:
    """Draw each mode. The scores are paired in order, and both stand at the left side's times.

    `lag` is the steps by which the right side is later, and `keywords` are those of `MapOptions`.
    """
    options, size = MapOptions(**keywords), canvas.checked_size(figsize)
    labels = chosen_modes(modes, correlation.size, LEADING_PAIRS)
    names = [wording.field_name(side.scores, "") for side in (left, right)]
    link = " with " if " and " in "".join(names) else " and "
    title = "Coupled modes" + f" of {link.join(dict.fromkeys(names))}" * all(names)
    if names[0] == names[1] or not all(names):
        names = [
            wording.joined(place, name)
            for place, name in zip(("left", "right"), names, strict=True)
        ]
    columns = _columns(left, names[0], labels, options) + _columns(right, names[1], labels, options)
    samples = series.find_samples(left.scores)
    if lag:
        span = series.step_along(left.scores).span(abs(lag))
        names[1] += f", {span} {'later' if lag > 0 else 'earlier'}"

    def chart(slot: Slot, place: int, headroom: float) -> None:
        mode = labels[place]
        first, second = (side.scores.sel(mode=mode) for side in (left, right))
        if set(second.dims) == set(first.dims):
            second = second.transpose(*first.dims)
        paired = [(names[0], first), (names[1], first.copy(data=second.values))]
        series.draw_several(slot, samples, paired, headroom)
        r, p = _signed(correlation, mode), wording.p_text(float(p_value.sel(mode=mode)))
        held = "" if validated_correlation is None else _signed(validated_correlation, mode)
        choices = [f"correlation {r}" + f" ({held} when held out)" * bool(held)]
        choices += [f"r = {r}" + f" ({held} held out)" * bool(held), f"r = {r}"]
        slot.title([wording.joined(f"Mode {mode}: {c}", p) for c in choices], slot.width - 0.7)

    rows = [list(row) for row in zip(*columns, strict=True)]
    return figures.maps_and_series(rows, chart, samples, title, options, size, len(columns))


def _signed(correlations: xr.DataArray, mode: int) -> str:
    value = correlations.sel(mode=mode)
    return Formatter.fix_minus(f"{float(value):.2f}") if value.notnull() else ""


def _columns(
    side: FieldModes, name: str, modes: list[int], options: MapOptions
) -> list[list[Panel]]:
    fields = loadings.field_maps(side.loadings.sel(mode=modes), options.is_geographic())

    def titles(k: int, field: str) -> tuple[str, ...]:
        share = wording.percent(float(side.explained_variance_ratio.sel(mode=modes[k])))
        start = f"Mode {modes[k]}, {field or name}: {share}"
        whose = " of the side's variance" if len(fields) > 1 else " of variance"
        return start + whose, start, f"{field or name}: {share}"

    return loadings.columns(fields, titles, options, loadings.as_vector(fields, options))
