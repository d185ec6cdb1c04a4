"""A model as the coupled and moving modes take it: its field on its own EOFs, and the way back."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, require_integer, warn
from scieof_xr._labels import steps
from scieof_xr._labels.time import Time
from scieof_xr._methods.projection import project
from scieof_xr._results import foreign, labelling, modes
from scieof_xr._results.anomalies import Climate
from scieof_xr._results.record import Record, labelled_fields, read_record
from scieof_xr._results.transform import scores_of, weighted_noise
from scieof_xr._state import State
from scieof_xr._types import Array

_ROUNDING = 1e-7  # of the first mode's size: a Gram matrix resolves nothing smaller


@dataclass(frozen=True, eq=False)
class Components:
    """The unrotated scores at some samples, less their `mean` and times their modes' `size`.

    So `values` (sample, mode) has the Gram matrix of the weighted field that the model keeps, and
    no units. `omitted` is the variance that the model leaves, on the same scale.
    """

    state: State
    values: Array
    mean: Array
    size: Array
    omitted: float

    @classmethod
    def of(cls, state: State, rows: Array | slice = slice(None)) -> "Components":
        """At those `rows` of the fitted steps."""
        U = state.patterns
        squares = np.einsum("s,sm,sm->m", state.weights, U, U) * state.steps.size / state.total
        size = np.sqrt(squares[squares > _ROUNDING**2 * squares.max()])
        scores = state.scores.values[rows, : size.size]
        mean = scores.mean(axis=0)
        found = cls(state, (scores - mean) * size, mean, size, max(1 - squares.sum(), 0.0))
        if not found.variance > _ROUNDING**2:
            raise InputError(
                f"The modes of {found.name} do not vary over the steps that are used. Give a "
                "model of a field that changes."
            )
        return found

    @property
    def name(self) -> str:
        """The fields' names."""
        return " and ".join(self.state.each_field())

    @property
    def long_name(self) -> str:
        """The long names of the Gaussian fields."""
        return " and ".join(field.preparation.linked_name for field in self.state.fields)

    @property
    def variance(self) -> float:
        """That of the `values`."""
        return float(np.vdot(self.values, self.values) / len(self.values))

    @property
    def kept(self) -> float:
        """The share of the field's variance that the model keeps."""
        return self.variance / (self.variance + self.omitted)

    @property
    def doubts(self) -> list[str]:
        """The warning about a model that keeps under half."""
        text = (
            f"The model of {self.name} keeps only {self.kept:.0%} of the variance, and these modes "
            "see nothing of the rest. Fit it with more modes, such as n_modes=0.95."
        )
        return [text] if self.kept < 0.5 else []

    def read(self, data: object, climate: Climate, lazy: bool = False) -> tuple[Record, Any]:
        """Other raw data, and their values; NaN, with a warning, for a map that gives none.

        With `lazy`, the values of lazy data stay so, and each chunk warns when it is computed.
        """
        record, check = read_record(self.state, data, climate=climate), climate == "model"
        if lazy and record.reading.array.chunks is not None:
            check = check and not foreign.warn_of_dates(self.state, record.time)
            anomalies = record.anomalies()
            chunks = (anomalies.chunks[0], len(self.state.rotation))
            task = partial(_chunk_scores, self.state, check)
            scores = anomalies.map_blocks(task, chunks=chunks, meta=np.empty((0, 0)))
        else:
            scores = scores_of(self.state, record, check)
            if (unknown := np.isnan(scores[:, 0]) & ~np.isnan(record.terms).any(axis=1)).any():
                warn(f"The result is NaN for {record.time.show(unknown)}: no site has data there.")
        return record, (scores[:, : self.size.size] - self.mean) * self.size

    def at_sites(self, values: Array) -> Array:
        """Real or complex (..., mode) values as (..., site), in the field's units."""
        if np.iscomplexobj(values):  # the patterns are large, and must not become complex
            real, imaginary = self.at_sites(np.array([values.real, values.imag]))
            return np.asarray(real + 1j * imaginary)
        patterns = self.state.patterns[:, : self.size.size]
        maps = (values / self.size).reshape(-1, self.size.size) @ patterns.T
        return np.asarray(maps.reshape(*values.shape[:-1], -1))

    def peak_factors(self, patterns: Array) -> Array:
        """For (mode, column) patterns, the signs or phases that make each map's peak positive."""
        maps = self.at_sites(patterns) * modes.common_scale(self.state)
        # The first of equal peaks, so that rounding does not choose among them.
        highest = np.abs(maps) >= (1 - _ROUNDING) * np.abs(maps).max(axis=1, keepdims=True)
        peaks = maps[np.arange(len(maps)), highest.argmax(axis=1)]
        return np.asarray(np.where(peaks == 0, 1, np.sign(peaks).conj()))

    def loadings(self, patterns: Array) -> xr.DataArray:
        """(mode, column) or (mode, lag, column) patterns as labelled maps."""
        coords = labelling.mode_coordinate(len(patterns))
        if patterns.ndim == 3:
            about = {"long_name": "steps after the start of the window"}
            coords["lag"] = ("lag", np.arange(patterns.shape[1]), about)
        frame = xr.DataArray(np.zeros(patterns.shape[:-1]), coords, tuple(coords))
        maps = labelled_fields(self.state, self.at_sites(patterns), frame, "loadings of {}", False)
        return maps.rename("loadings") if isinstance(maps, xr.DataArray) else maps

    def scores(self, values: Array, frame: xr.DataArray) -> xr.DataArray:
        """(sample, mode) values as labelled scores."""
        return labelling.on_frame(values, frame, "scores", f"scores of {self.long_name}", "1")

    def new_scores(self, values: Array, record: Record) -> xr.DataArray:
        """The same for other data, in their order of dimensions."""
        result, dims = self.scores(values, record.time.frame), record.reading.array.dims
        return result.transpose(..., *(d for d in dims if d in result.dims and d != "mode"))


def _chunk_scores(state: State, check: bool, anomalies: Array) -> Array:
    if check:
        sums, squares = (np.nansum(anomalies**power, axis=0) for power in (1, 2))
        foreign.warn_of_values(state, sums, squares, np.sum(~np.isnan(anomalies), axis=0))
    return project(anomalies, state.patterns, state.weights, weighted_noise(state))


def on_axis(values: Array, samples: Array, time: Time) -> Array:
    """Real or complex rows put in their places on an axis, with NaN in the others."""
    result = np.full((time.values.size, values.shape[1]), np.nan, values.dtype)
    result[samples] = values
    return result


def cycles_of(time: Time) -> list[float]:
    """The lengths in steps of the day and the year, as far as the axis resolves them."""
    step = steps.step_of(time)
    lengths = [cycle / step.length for cycle in time.cycles]
    return [round(length, 9) for length in lengths if length > 1.5]


def mode_count(n_modes: int, usual: int, most: int, why: str) -> int:
    """How many modes to look for. A small model gives fewer than the `usual` number if it must."""
    require_integer(n_modes, "n_modes", 1)
    if n_modes > max(most, usual):
        raise InputError(
            f"n_modes is {n_modes}, but there are at most {most}, since {why}. Ask for fewer."
        )
    return min(int(n_modes), most)
