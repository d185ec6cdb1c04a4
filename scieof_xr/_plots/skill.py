"""The figure of a forecast's skill: its error, correlation and coverage over the lead."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from scieof_xr._labels.steps import Step
from scieof_xr._plots import canvas, series, ticks, wording
from scieof_xr._plots.canvas import Slot
from scieof_xr._plots.records import AxesLike, Size
from scieof_xr._plots.wording import Caption
from scieof_xr._types import Array

_RIVALS: dict[str, dict[str, Any]] = {
    "rmse_persistence": {"label": "damped persistence", "color": canvas.ACCENT, "linestyle": "--"},
    "rmse_climatology": {"label": "climatology", "color": "0.4", "linestyle": ":"},
}
_NOMINAL = 90  # per cent: the intervals whose coverage is given
_WIDE = 5.0  # inches, from which the errors stand beside the other two charts


def plot_skill(
    skill: xr.Dataset,
    *,
    time: xr.DataArray | None = None,
    units: str | None = None,
    name: str | None = None,
    horizon: int | xr.DataArray | None = None,
    ax: AxesLike = None,
    figsize: Size = None,
) -> Figure:
    """Draw three charts for each field. One Axes for each takes the errors alone.

    `time` is the record's coordinate, which gives a step's length. `horizon` is the last lead up
    to which the forecast beats both rivals; by default it is read from `skill`.
    """
    size, axes = canvas.checked_size(figsize, ax), canvas.listed_axes(ax)
    further = [dim for dim in skill["rmse"].dims if dim != "lead"]
    picks = [
        dict(zip(further, k, strict=True)) for k in np.ndindex(*(skill.sizes[d] for d in further))
    ]
    if axes is None:
        slots = _slots(
            len(picks), "Forecast skill" + f" for {wording.spaced(name or '')}" * bool(name), size
        )
    else:
        canvas.require_plain(axes, "the skill is no map")
        count = len(picks) * (1 if len(axes) == len(picks) else 3)
        slots = canvas.users_slots(axes, count, "the error, the correlation and the coverage")
    step = Step(1, "step", 1) if time is None else series.step_along(time)
    leads, each = skill["lead"].values * step.count, len(slots) // len(picks)
    for k, pick in enumerate(picks):
        own, (errors, *others) = skill.isel(pick), slots[k * each : (k + 1) * each]
        last = (
            horizon.isel(pick, missing_dims="ignore")
            if isinstance(horizon, xr.DataArray)
            else horizon
        )
        own_units = own["units"].item() if "units" in own.coords else wording.units_of(own["rmse"])
        field = wording.joined(*(wording.label_texts([own[dim].item()])[0] for dim in further))
        _errors(errors, own, leads, wording.typeset(own_units if units is None else units))
        _mark(errors, own, _horizon(own) if last is None else int(last), step, field)
        if others:
            _correlation(others[0], own, leads)
            _coverage(others[1], own, leads)
    for slot in slots:
        slot.ax.set_xlim(0, leads.max() + 0.4 * step.count)
        steps = [1, 2, 3, 6, 10] if step.unit in ("month", "hour") else [1, 2, 5, 10]
        whole = leads.max() >= 2 or step.count >= 1
        slot.ax.xaxis.set_major_locator(
            MaxNLocator(int(np.clip(2 * slot.width, 3, 7)), steps=steps, integer=whole)
        )
        slot.tidy()
        if canvas.is_lowest(slot, slots):
            slot.label(slot.ax.xaxis, f"lead ({step.unit}s)")
    return canvas.root(slots[0].ax)


def _slots(fields: int, title: str, figsize: Size) -> list[Slot]:
    """For each field, a large slot and two small ones: beside it or, on a narrow page, under it."""
    width = figsize[0] if figsize else 7.5
    wide = width >= _WIDE
    page = canvas.new_page(width, fields * (3.0 if wide else 3.7), title, figsize)
    height, fonts = page.height / fields, canvas.fonts_for(0.6 * width, np.inf)
    ratios = {"width_ratios": [3, 2]} if wide else {"height_ratios": [2, 1] * fields}
    grid, slots = page.figure.add_gridspec(2 * fields, 2, **ratios), []
    for top in range(0, 2 * fields, 2):
        if wide:
            places = [
                (grid[top : top + 2, 0], 0.6, 1.0),
                (grid[top, 1], 0.4, 0.5),
                (grid[top + 1, 1], 0.4, 0.5),
            ]
        else:
            places = [
                (grid[top, :], 1.0, 0.6),
                (grid[top + 1, 0], 0.5, 0.4),
                (grid[top + 1, 1], 0.5, 0.4),
            ]
        slots += [
            Slot(page.figure.add_subplot(spec), w * width, h * height, fonts)
            for spec, w, h in places
        ]
    return slots


def _horizon(skill: xr.Dataset) -> int:
    """The last lead up to which the error is below both rivals', or 0."""
    beats = np.logical_and.accumulate(
        (skill["rmse"] < skill[[*_RIVALS]].to_dataarray().min("variable")).values
    )
    return int(skill["lead"].values[beats].max(initial=0))


def _line(slot: Slot, leads: Array, values: Array, **style: Any) -> Any:
    marker = "o" if leads.size <= 8 * slot.width else ""
    return slot.ax.plot(
        leads, values, color=canvas.INK, marker=marker, markersize=3, linewidth=1.3, **style
    )[0]


def _errors(slot: Slot, skill: xr.Dataset, leads: Array, units: str) -> None:
    keys = [_line(slot, leads, skill["rmse"].values, label="forecast", zorder=3)]
    for rival, style in _RIVALS.items():
        keys += slot.ax.plot(
            leads, skill[rival].values, linewidth=1.2, marker="_" * (leads.size == 1), **style
        )
    top = float(skill[["rmse", *_RIVALS]].to_dataarray().max())
    power = ticks.common_power(top)
    slot.ax.set_ylim(0, 1.08 * top or 1)
    slot.ax.yaxis.set_major_formatter(ticks.in_multiples(power))
    slot.label(slot.ax.yaxis, Caption("RMSE", units).choices(power)[0])
    canvas.legend(slot, keys, 0, loc="lower right", handlelength=2)


def _mark(slot: Slot, skill: xr.Dataset, horizon: int, step: Step, field: str) -> None:
    """Shade the leads past the horizon, and say in the title where it is."""
    last, span = int(skill["lead"].max()), step.span(horizon)
    if horizon < last:
        start = (horizon + 0.5) * step.count * bool(horizon)
        slot.ax.axvspan(start, (last + 0.5) * step.count, color="0.92", linewidth=0, zorder=0)
    rivals = "persistence and climatology"
    if not horizon:
        texts = [f"Does not beat both {rivals}", "Does not beat both rivals"]
    elif horizon < last:
        texts = [f"Beats {rivals} up to {span}", f"Beats both up to {span}"]
    else:
        texts = [f"Beats {rivals} at every lead", "Beats both at every lead"]
    slot.title([f"{field}: {t[0].lower()}{t[1:]}" if field else t for t in texts], slot.width - 0.5)


def _correlation(slot: Slot, skill: xr.Dataset, leads: Array) -> None:
    _line(slot, leads, skill["correlation"].values)
    lowest = float(skill["correlation"].fillna(0).min())
    if lowest < 0.05:
        slot.ax.axhline(0, **canvas.ZERO_LINE)
    slot.ax.set_ylim(0 if lowest >= 0.05 else lowest - 0.1, 1.03)
    slot.label(slot.ax.yaxis, "correlation")


def _coverage(slot: Slot, skill: xr.Dataset, leads: Array) -> None:
    covered = 100 * skill["coverage"]
    _line(slot, leads, covered.values)
    slot.ax.axhline(_NOMINAL, **canvas.ZERO_LINE)
    slot.ax.set_ylim(min(70, float(covered.fillna(_NOMINAL).min()) - 5), 101)
    slot.label(slot.ax.yaxis, f"in {_NOMINAL}% interval (%)", "coverage (%)")
