"""The figures of moving modes: amplitude and phase, a cycle of maps, or a Hovmöller diagram.

A complex mode's field is Re(loading * score), and its score's phase grows with time. So a site
peaks when that phase is minus the loading's, and Re(loading * exp(2 pi i t / period)) is a cycle.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from scieof_xr._errors import InputError, require_choice
from scieof_xr._labels.steps import Step
from scieof_xr._labels.values import is_numeric
from scieof_xr._plots import canvas, colours, figures, series, wording
from scieof_xr._plots.canvas import Slot
from scieof_xr._plots.geometry import MapGeometry, is_vertical
from scieof_xr._plots.loadings import FieldMaps, as_vector, columns, field_maps
from scieof_xr._plots.maps import Panel
from scieof_xr._plots.overlays import Arrows
from scieof_xr._plots.records import LEADING_PAIRS, MapOptions, Selection, Size, chosen_modes
from scieof_xr._plots.wording import Caption
from scieof_xr._types import Array

_MAPS = 4  # in a cycle: its quarters
_CYCLES, _STEPS = 2, 97  # in the Hovmöller diagram of a complex mode
_LEVELS = 13
_HAND = 1.8  # so that arrows of phase, all of length 1, do not touch
_WEAK = 0.1  # of the top of the scale: the phase of less is noise


@dataclass(frozen=True, eq=False)
class _Wave:
    """One mode's fields: a row for each of the `lags`, or one complex row. Times are in steps."""

    mode: int
    fields: list[FieldMaps]
    lags: Array | None
    period: float
    step: Step

    @property
    def moves(self) -> bool:
        """Whether there is more than one map to show."""
        return bool(np.isfinite(self.period)) if self.lags is None else self.lags.size > 1

    def titles(self, field: str, *what: str) -> tuple[str, str]:
        """A panel's title, and a shorter one."""
        return wording.joined(f"Mode {self.mode}", field, *what), wording.joined(
            field, *what
        ) or f"Mode {self.mode}"

    def at(self, field: FieldMaps, times: Array) -> Array:
        """A field as (time, cell), after so many steps."""
        if self.lags is not None:
            return field.rows[np.searchsorted(self.lags, times)]
        return np.asarray(np.real(field.rows * np.exp(2j * np.pi * times / self.period)[:, None]))


def plot_oscillations(
    loadings: xr.DataArray | xr.Dataset,
    scores: xr.DataArray,
    *,
    period: xr.DataArray,
    explained_variance_ratio: xr.DataArray,
    p_value: xr.DataArray | None = None,
    damping_time: xr.DataArray | None = None,
    modes: Selection = None,
    kind: str | None = None,
    figsize: Size = None,
    **keywords: Any,
) -> Figure:
    """Draw each mode's pattern and scores. Loadings are complex, or real and over ``lag``.

    `period` and `damping_time` count steps, and `keywords` are those of `MapOptions`.
    """
    options, size = MapOptions(**keywords), canvas.checked_size(figsize)
    labels, samples = chosen_modes(modes, period.size, LEADING_PAIRS), series.find_samples(scores)
    step = series.step_along(scores)
    waves = [_wave(loadings, k, float(period.sel(mode=k)), step, options) for k in labels]
    kind = _kind(kind, waves[0])
    draw = {"amplitude": _amplitude, "cycle": _cycle, "hovmoller": _hovmoller}[kind]
    rows = [(draw if wave.moves else _standing)(wave, options) for wave in waves]

    def chart(slot: Slot, place: int, headroom: float) -> None:
        wave, own = waves[place], scores.sel(mode=labels[place])
        if np.iscomplexobj(own) and wave.moves:
            series.draw_several(
                slot, samples, [("real part", own.real), ("amplitude", abs(own))], headroom
            )
        else:
            series.draw_scores(slot, samples, own.real, headroom)
        share, p, damping = (
            np.nan if values is None else float(values.sel(mode=wave.mode))
            for values in (explained_variance_ratio, p_value, damping_time)
        )
        slot.title(_findings(wave, share, p, damping), slot.width - 0.7)

    across = _MAPS if kind == "cycle" else len(waves[0].fields) * (len(waves[0].fields) > 1)
    across = min(across, max(map(len, rows)))
    title = "Oscillations of " + wording.field_name(scores)
    return figures.maps_and_series(rows, chart, samples, title, options, size, across)


def _wave(
    loadings: xr.DataArray | xr.Dataset,
    mode: int,
    period: float,
    step: Step,
    options: MapOptions,
) -> _Wave:
    if "lag" in loadings.dims:
        own = loadings.sel(mode=mode, drop=True).sortby("lag")
        fields, lags = field_maps(own, options.is_geographic(), dim="lag"), own["lag"].values
    else:
        fields, lags = field_maps(loadings.sel(mode=[mode]), options.is_geographic()), None
    return _Wave(mode, fields, lags, period, step)


def _kind(kind: str | None, wave: _Wave) -> str:
    lines = all(field.geometry.kind == "line" for field in wave.fields)
    if kind is None:
        return "hovmoller" if lines else "amplitude" if wave.lags is None else "cycle"
    require_choice(kind, "kind", ("amplitude", "cycle", "hovmoller"))
    if kind == "hovmoller" and not lines:
        raise InputError(
            "kind is 'hovmoller', which needs one spatial dimension, and these modes have two. "
            "Use kind='cycle', or analyse a section, such as the mean over a band of latitudes."
        )
    if kind == "amplitude" and wave.lags is not None:
        raise InputError(
            "kind is 'amplitude', which needs complex modes, and extended EOFs are real. "
            "Use kind='cycle'."
        )
    return kind


def _findings(wave: _Wave, share: float, p: float, damping: float) -> list[str]:
    """A mode's statistics as a title, from the fullest to the shortest."""
    period = f"period {wave.step.span(wave.period)}" if np.isfinite(wave.period) else "no period"
    decay = f"decays in {wave.step.span(damping)}" if np.isfinite(damping) else ""
    start, percent, test = f"Mode {wave.mode}: {period}", wording.percent(share), wording.p_text(p)
    parts = [start, decay, f"{percent} of variance", test]
    return [
        wording.joined(*parts),
        f"{wording.joined(*parts[:2])}\n{wording.joined(*parts[2:])}",
        f"{start}\n{wording.joined(*parts[2:])}",
        f"{start}\n{wording.joined(percent, test)}",
    ]


def _standing(wave: _Wave, options: MapOptions) -> list[Panel]:
    """The one pattern of a mode that does not move."""
    fields = [replace(field, rows=field.rows.real) for field in wave.fields]
    found = columns(fields, lambda _, name: wave.titles(name), options, None)
    return [column[0] for column in found]


def _amplitude(wave: _Wave, options: MapOptions) -> list[Panel]:
    """Colour for the amplitude, and arrows that turn anticlockwise with the time of the peak."""
    panels = []
    for field in wave.fields:
        geometry, (row,) = field.geometry, field.rows
        sizes = np.abs(row)
        scale = colours.magnitude_scale(sizes[geometry.used], options)
        hands = np.where(sizes > _WEAK * scale.high, np.exp(-1j * np.angle(row)), np.nan)
        key = f"in phase with the score, ↑ {wave.step.span(wave.period / 4)} later"
        arrows = None if geometry.kind == "line" else Arrows(geometry, hands, _HAND, key, True)
        titles = wave.titles(field.name, "amplitude" if arrows is None else "amplitude and phase")
        panels.append(
            Panel(geometry, sizes, scale, Caption("amplitude", field.units), titles, arrows=arrows)
        )
    return panels


def _cycle(wave: _Wave, options: MapOptions) -> list[Panel]:
    """Each field at the quarters of a period, or through a window that is shorter than that."""
    times = (
        wave.period * np.arange(_MAPS) / _MAPS if np.isfinite(wave.period) else np.array([np.inf])
    )
    if wave.lags is not None:
        stride = max(1, min(np.ptp(wave.lags) // (_MAPS - 1), np.round(wave.period / _MAPS)))
        times = wave.lags[:: int(stride)][:_MAPS]
    fields = [replace(field, rows=wave.at(field, times)) for field in wave.fields]

    def titles(k: int, name: str) -> tuple[str, str]:
        return wave.titles(name, f"lag {wave.step.span(times[k])}")

    found = columns(fields, titles, options, as_vector(fields, options), one_scale=True)
    return [panel for column in found for panel in column]


def _hovmoller(wave: _Wave, options: MapOptions) -> list[Panel]:
    """Each field over its one coordinate and time. Time runs across if the other is vertical."""
    times = np.linspace(0, _CYCLES * wave.period, _STEPS) if wave.lags is None else wave.lags
    lag = xr.DataArray(times * wave.step.count, name="lag", attrs={"units": f"{wave.step.unit}s"})
    panels = []
    for field in wave.fields:
        (coordinate,), placed = field.geometry.axes, np.isfinite(field.geometry.x)
        values = wave.at(field, times)[:, placed].ravel()
        places, lags = (a.ravel() for a in np.meshgrid(field.geometry.x[placed], lag.values))
        geometry = MapGeometry("grid", places, lags, np.isfinite(values), (coordinate, lag))
        if is_vertical(coordinate):
            geometry = replace(geometry, x=lags, y=places, axes=(lag, coordinate))
        smooth = (
            options.levels is None
            and is_numeric(coordinate)
            and coordinate.name in coordinate.coords
        )
        scale = colours.choose_scale(
            values, replace(options, levels=_LEVELS) if smooth else options, True
        )
        panels.append(
            Panel(geometry, values, scale, Caption("loading", field.units), wave.titles(field.name))
        )
    return panels
