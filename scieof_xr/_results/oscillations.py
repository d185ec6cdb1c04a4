"""`Oscillations`: a model's moving modes, with their labels."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, is_integer, require_integer, shown, warn
from scieof_xr._inference import peaks
from scieof_xr._labels import steps
from scieof_xr._labels.time import Time
from scieof_xr._methods import extended, hilbert, pop
from scieof_xr._methods.waves import MovingModes, Piece, pieces_of
from scieof_xr._results import export, labelling, summary
from scieof_xr._results.anomalies import Climate
from scieof_xr._results.components import Components, cycles_of, mode_count, on_axis
from scieof_xr._results.record import labelled_fields
from scieof_xr._results.signs import mode_numbers
from scieof_xr._state import Derived, State
from scieof_xr._storage import files
from scieof_xr._types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {
    "hilbert": "Hilbert EOFs",
    "extended": "Extended EOFs",
    "pop": "Principal oscillation patterns",
}
_FEWEST_PAIRS = 7  # of consecutive steps
_SHORTEST_WAVE = 4  # steps, in which a wave and its quadrature can both be seen
_CANCELLING = (
    "The modes partly cancel: one by itself has more variance than the field. Its loadings show "
    "its shape, but overstate its size."
)
_UNTESTABLE = (
    f"The p-values are NaN: a spectrum needs {peaks.FEWEST_STEPS} steps, in stretches of at least "
    f"{peaks.SHORTEST_PIECE}. Give a longer record, or longer seasons or members."
)


@dataclass(frozen=True, eq=False, repr=False)
class Oscillations:
    """Moving modes, as a model's ``hilbert``, ``extended`` and ``pop`` return them, and `load`.

    It never changes. The p-values are computed when they are first needed. For several fields,
    the loadings and the rebuilt fields are Datasets.
    """

    __module__ = "scieof_xr"

    _method: str
    _components: Components
    _fit: MovingModes

    @property
    def loadings(self) -> xr.DataArray:
        """The patterns, in the field's units: complex, or for extended EOFs real and over ``lag``.

        A complex mode's field is the real part of its loadings times its scores. Its loading is
        real and positive where it is largest, and a site with a lower phase peaks later.
        """
        patterns = self._fit.patterns.transpose(2, 0, 1)
        return self._components.loadings(patterns if self._method == "extended" else patterns[:, 0])

    @property
    def scores(self) -> xr.DataArray:
        """The time series, with mean square 1. The phase of complex ones grows with time.

        An extended EOF's score belongs to the first step of its window, and is NaN where no window
        starts.
        """
        state = self._components.state
        values = on_axis(self._fit.scores, state.steps, state.time)
        return self._components.scores(values, state.time.frame)

    @property
    def explained_variance_ratio(self) -> xr.DataArray:
        """Each mode's share of the whole field's variance.

        For a POP it is what a regression on its scores explains. POPs are not orthogonal, so their
        shares overlap.
        """
        shares = self._fit.share * self._components.kept
        return labelling.by_mode(shares, "explained_variance_ratio", "share of the variance", "1")

    @property
    def period(self) -> xr.DataArray:
        """The period in steps; infinite for a mode that does not turn.

        A POP's comes from its eigenvalue. For the others it is where the scores' spectrum peaks.
        """
        return labelling.by_mode(self._fit.period.copy(), "period", "period in steps", "1")

    @property
    def damping_time(self) -> xr.DataArray:
        """For POPs: the steps in which a mode decays by a factor e; infinite if it does not."""
        if self._fit.damping_time is None:
            raise AttributeError(f"{_TITLES[self._method]} have no damping time. POPs have one.")
        values = self._fit.damping_time.copy()
        return labelling.by_mode(values, "damping_time", "e-folding time in steps", "1")

    @property
    def p_value(self) -> xr.DataArray:
        """How often noise without a spectral peak would give a mode with such a peak.

        If the record is too short for a test the values are NaN, and a warning and the attribute
        ``comment`` say so.
        """
        if np.isnan(self._p).any():
            warn(_UNTESTABLE)
        return self._labelled_p

    def reconstruct(self, modes: int | Iterable[int] | None = None) -> xr.DataArray:
        """The anomalies that some modes make up, at every fitted step.

        Parameters
        ----------
        modes : int or list of int, optional
            Counted from 1. The default is all. A wave takes two extended EOFs.

        Returns
        -------
        DataArray
            On the fitted layout, in the field's units, and without its mean and removed terms.
        """
        own, fit, count = self._components, self._fit, self._fit.share.size
        chosen = np.arange(count) if modes is None else np.unique(mode_numbers(modes, count)) - 1
        chosen = chosen.astype(np.int64)
        if self._method == "extended":
            values = extended.rebuilt(fit, own.values, self._pieces, chosen)
        else:
            values = (fit.scores[:, chosen] @ fit.patterns[0][:, chosen].T).real
        frame = own.state.time.frame
        maps = own.at_sites(on_axis(values, own.state.steps, own.state.time))
        return labelled_fields(
            own.state, maps.reshape(*frame.shape, -1), frame, "anomalies of {}", False
        )

    def transform(
        self, data: xr.Dataset | xr.DataArray, climate: Climate = "model"
    ) -> xr.DataArray:
        """The scores of other raw data.

        Parameters
        ----------
        data : Dataset or DataArray
            The raw field at the fitted sites. It may have gaps. POPs take any maps. The others need
            a series with the fitted step, since a score depends on the maps around it.
        climate : "model" or "own"
            As for `Model.transform`.

        Returns
        -------
        DataArray
            Over ``mode`` and the dimensions of `data` that are not spatial.
        """
        own, fit = self._components, self._fit
        record, values = own.read(data, climate)
        if self._method == "pop":
            return own.new_scores(values @ fit.filters[0], record)
        known, time = np.flatnonzero(~np.isnan(values[:, 0])), record.time
        ours, theirs = steps.step_of(own.state.time), steps.even_step(time) if time.dim else None
        if theirs is None or not np.isclose(theirs.length, ours.length, rtol=0.02):
            raise InputError(
                f"{_TITLES[self._method]} need a series with one map each {ours.words}, as in the "
                f"fit, but the data have {time.show(slice(None))}. Give such a series."
            )
        pieces = _pieces(time, known)
        _require_length(pieces, len(fit.filters) if self._method == "extended" else None)
        scores = extended.extended_scores if self._method == "extended" else hilbert.hilbert_scores
        return own.new_scores(on_axis(scores(fit, values[known], pieces), known, time), record)

    def summary(self) -> str:
        """The steps and modes that were used, and each mode's period, share and p-value.

        Returns
        -------
        str
            The text that is also the repr.
        """
        return summary.as_text(self._title, self._lines())

    def plot(self, **options: Any) -> "Figure":
        """Draw each mode with its scores.

        Parameters
        ----------
        **options
            ``kind`` is "amplitude" (with arrows of phase), "cycle" (a row of maps) or "hovmoller"
            (for one spatial dimension); the default suits the modes. ``modes`` is a label or a
            list. ``figsize``, ``projection``, ``cmap``, ``levels``, ``vmax``, ``borders`` and
            ``colorbar`` are as for ``Model.plot``.

        Returns
        -------
        Figure
            The matplotlib figure.
        """
        from scieof_xr._plots.oscillations import plot_oscillations

        return plot_oscillations(self.loadings, self.scores, **self._by_mode(), **options)

    def to_dataset(self) -> xr.Dataset:
        """All results as one CF Dataset, ready for ``to_netcdf``.

        Returns
        -------
        Dataset
            NetCDF has no complex numbers, so complex loadings and scores each come as four
            variables that end in ``_real``, ``_imag``, ``_amplitude`` and ``_phase``. Loadings
            over ``lag`` also come mode by mode, as ``loadings_mode1`` and so on, for CDO.
        """
        own = {"loadings": self.loadings, "scores": self.scores}
        return export.as_file(self._components.state, own, self._by_mode(), self._title)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write one netCDF file, with the model, as `Model.save` does. `load` reads it.

        Parameters
        ----------
        path : str or path-like
            The file to write, in an existing folder.
        overwrite : bool
            Whether to replace an existing file.
        """
        parts = {"method": self._method, "model": self._components.state, "fit": self._fit}
        files.save(Derived("Oscillations", parts), path, overwrite)

    @cached_property
    def _pieces(self) -> list[Piece]:
        return _pieces(self._components.state.time, self._components.state.steps)

    @cached_property
    def _p(self) -> Array:
        if not (pieces := peaks.testable(self._pieces)):
            return np.full(self._fit.share.size, np.nan)
        return peaks.p_values(self._components.values, pieces, self._fit)

    @property
    def _labelled_p(self) -> xr.DataArray:
        result = labelling.by_mode(self._p.copy(), "p_value", "p-value of the spectral peak", "1")
        return result.assign_attrs(comment=_UNTESTABLE) if np.isnan(self._p).any() else result

    def _by_mode(self) -> dict[str, Any]:
        found = [self.period, self.explained_variance_ratio, self._labelled_p]
        found += [self.damping_time] if self._method == "pop" else []
        return {str(own.name): own for own in found}

    @property
    def _title(self) -> str:
        return f"{_TITLES[self._method]} of {self._components.name}"

    def _lines(self) -> list[tuple[str, str]]:
        own, fit, pieces = self._components, self._fit, self._pieces
        step, size = steps.step_of(own.state.time), len(own.values)
        text = f"{size}, one each {step.words}" + f", in {len(pieces)} stretches" * (
            len(pieces) > 1
        )
        if holes := sum(piece.length for piece in pieces) - size:
            how = (
                "left out of the pairs" if self._method == "pop" else "bridged by an autoregression"
            )
            text += f"; the {holes} missing among them are {how}"
        kept = f"its {own.size.size} modes keep {own.kept:.1%} of the variance"
        lines = [("Steps", text), ("Model", kept + f"; the rank is {fit.rank}" * bool(fit.rank))]
        lines += [("Window", step.span(len(fit.filters)))] * (self._method == "extended")
        for k, (period, p) in enumerate(zip(fit.period, self._p, strict=True)):
            text = f"period {step.span(period)}" if period < np.inf else "does not turn"
            if fit.damping_time is not None:
                damping = fit.damping_time[k]
                text += (
                    f", decays in {step.span(damping)}" if damping < np.inf else ", does not decay"
                )
            text += f"; {fit.share[k] * own.kept:.1%} of the variance"
            lines.append((f"Mode {k + 1}", text + f"; p = {p:.2g}" * bool(p > 0)))
        if self._method == "pop":
            fields = (
                np.outer(*pair).real for pair in zip(fit.scores.T, fit.patterns[0].T, strict=True)
            )
            largest = max(np.vdot(field, field) for field in fields) / size
            lines += [("Note", _CANCELLING)] * bool(largest > own.variance + own.omitted)
        lines += [("Note", _UNTESTABLE)] * bool(np.isnan(self._p).any())
        return lines + [("Warning", text) for text in self._doubts()]

    def _doubts(self) -> list[str]:
        window = len(self._fit.filters)
        unused = sum(piece.samples.size for piece in self._pieces if piece.length < window)
        text = (
            f"{unused} steps lie in stretches shorter than the window of {window}, so they are not "
            "used, and are NaN in the results. Give a shorter window."
        )
        return self._components.doubts + [text] * bool(unused)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return summary.as_html(self._title, self._lines())


def _pieces(time: Time, samples: Array) -> list[Piece]:
    return pieces_of(steps.timeline_of(time, samples), cycles_of(time)) if samples.size else []


def _require_length(pieces: list[Piece], window: int | None) -> None:
    """Raise unless some piece holds a window or, without one, a wave."""
    longest = max((piece.length for piece in pieces), default=0)
    if longest < (window or _SHORTEST_WAVE):
        need = (
            f"window is {window}" if window else f"A Hilbert transform needs {_SHORTEST_WAVE} steps"
        )
        raise InputError(
            f"{need}, but the longest stretch of the data has {longest} steps: a stretch ends with "
            f"its member or season, and at a long hole. "
            f"Give {'a shorter window or ' * bool(window)}longer stretches."
        )


def _prepared(state: State) -> tuple[Components, list[Piece], int]:
    """The components, their pieces, and the number of pairs of consecutive steps."""
    pieces = _pieces(state.time, state.steps)
    pairs = sum(int(np.sum(np.diff(piece.at) == 1)) for piece in pieces)
    if pairs < _FEWEST_PAIRS:
        raise InputError(
            f"The record has {pairs} pairs of steps that are {steps.step_of(state.time).span(1)} "
            f"apart, and moving modes need {_FEWEST_PAIRS}. Give a longer record, or drop the "
            "steps that are always empty."
        )
    return Components.of(state), pieces, pairs


def _finished(method: str, components: Components, fit: MovingModes) -> Oscillations:
    result = Oscillations(
        method, components, fit.turned(components.peak_factors(fit.patterns[0].T))
    )
    for text in result._doubts():
        warn(text)
    return result


def hilbert_eofs(state: State, n_modes: int) -> Oscillations:
    """What `Model.hilbert` returns."""
    own, pieces, _ = _prepared(state)
    _require_length(pieces, None)
    count = mode_count(n_modes, 3, own.size.size, "the model has no more")
    return _finished("hilbert", own, hilbert.hilbert(own.values, pieces, count))


def extended_eofs(state: State, window: int, n_modes: int) -> Oscillations:
    """What `Model.extended` returns."""
    require_integer(window, "window", 2)
    own, pieces, _ = _prepared(state)
    _require_length(pieces, window)
    for field in state.fields:
        if "lag" in (
            *field.preparation.layout.space.dims,
            *field.preparation.layout.space.frame.coords,
        ):
            raise InputError("The field has a 'lag' already, which the loadings need. Rename it.")
    windows = sum(max(piece.length - window + 1, 0) for piece in pieces)
    if windows < 2:
        raise InputError(
            f"window is {window}, which the record holds only once. Give a shorter one."
        )
    why = f"the record has {windows} windows of {own.size.size} modes"
    count = mode_count(n_modes, 4, min(windows - 1, window * own.size.size), why)
    return _finished("extended", own, extended.extended(own.values, pieces, int(window), count))


def pops(state: State, n_modes: int, rank: object) -> Oscillations:
    """What `Model.pop` returns."""
    own, _, pairs = _prepared(state)
    given, size = None, own.size.size
    if not (isinstance(rank, str) and rank == "auto"):
        most = min(len(state.rotation), pairs - 1)
        if not is_integer(rank) or not 1 <= int(rank) <= most:
            raise InputError(
                f"rank is {shown(rank)}, and the model has {len(state.rotation)} modes and {pairs} "
                f"pairs of consecutive steps. Give 'auto', or an integer from 1 to {most}."
            )
        given = size = min(int(rank), size)
    count = mode_count(n_modes, 3, size, f"they come from {size} of the model's modes")
    timeline = steps.timeline_of(state.time, state.steps)
    return _finished("pop", own, pop.pop(own.values, timeline, given, count))


def restored(method: str, model: State, fit: MovingModes) -> Oscillations:
    """The result whose `save` wrote these parts."""
    return Oscillations(method, Components.of(model), fit)
