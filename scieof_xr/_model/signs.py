"""Choosing the sign of each mode. Signs live in the columns of the state's rotation."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Self

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, is_integer, shown
from scieof_xr._labels.counterpart import read_reference
from scieof_xr._state import State
from scieof_xr._types import Array

_ROUNDING = 1e-10  # a correlation, or a score of mean square 1, this near 0 has no sign


class Signs:
    """The methods of `Model` that reverse modes."""

    _state: State

    def flip(self, modes: int | Iterable[int] | xr.DataArray) -> Self:
        """A model with the signs of some modes reversed; its predictions are the same.

        Loadings and scores change sign together, and so does every result that follows them.

        Parameters
        ----------
        modes : int or list of int
            The modes to reverse, counted from 1 as in the ``mode`` coordinate.

        Returns
        -------
        Model
            A new model; this one stays as it is.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> model = sx.sample_sst().scieof.eof("sst", n_modes=2)
        >>> (model.flip(1).scores / model.scores).mean("time").values
        array([-1.,  1.])
        """
        count = len(self._state.rotation)
        return self._reversed(np.isin(np.arange(1, count + 1), _mode_numbers(modes, count)))

    def orient(self, reference: xr.DataArray | xr.Dataset | None = None) -> Self:
        """A model whose modes each correlate positively with a series or a map.

        Parameters
        ----------
        reference : DataArray or Dataset, optional
            A series is compared with the scores, and a map with the loadings under the fit's
            weights, at the labels that both have. With a ``mode`` dimension, as in another
            model's loadings, each mode follows its own counterpart. Without a reference, a mode
            whose scores never change sign, such as the mean climate, gets positive scores.

        Returns
        -------
        Model
            A new model with the same predictions; this one stays as it is.

        Raises
        ------
        InputError
            If the reference is constant, or shares fewer than three times or sites with the model.
        """
        state = self._state
        scores = state.scores.values @ state.score_rotation
        if reference is None:
            return self._reversed((scores < _ROUNDING).all(axis=0))
        return self._reversed(_correlations(state, scores, reference) < -_ROUNDING)

    def _reversed(self, which: Array) -> Self:
        rotation = self._state.rotation * np.where(which, -1.0, 1.0) + 0.0
        return type(self)(replace(self._state, rotation=rotation))  # type: ignore[call-arg]


def _mode_numbers(modes: object, count: int) -> list[int]:
    listed = np.ravel(modes).tolist() if isinstance(modes, xr.DataArray | np.ndarray) else modes
    numbers = list(listed) if isinstance(listed, Iterable) else [listed]
    if not all(is_integer(number) and 1 <= int(number) <= count for number in numbers):
        raise InputError(
            f"modes is {shown(listed)}, but the model's modes are numbered 1 to {count}. "
            "Give one of those numbers, or a list of them."
        )
    return numbers


def _correlations(state: State, scores: Array, reference: object) -> Array:
    """Each mode's weighted Pearson correlation with its reference; 0 where it has none."""
    space, time, count = state.loadings, state.scores, len(state.rotation)
    given = read_reference(reference, space.space, time.time, count)
    if given.is_series:
        values, modes, weights = given.values[time.steps], scores, np.ones(len(scores))
    else:
        values, modes = given.values[space.cells], space.values @ state.rotation
        weights = space.weights
    result = np.zeros(count)
    for mode in given.modes:
        shared = np.isfinite(values[:, mode]) & (weights > 0)
        x, y, w = values[shared, mode], modes[shared, mode], weights[shared]
        if x.size < 3:
            raise InputError(
                f"The reference does not overlap the model: it has values at {x.size} of the "
                f"{shared.size} fitted {'times' if given.is_series else 'sites'}, and a "
                f"correlation needs 3. {given.extents} Bring it onto the model's labels, for "
                "example with .interp_like() or sx.read_index(path, onto=ds)."
            )
        if not np.ptp(x):
            raise InputError(
                f"The reference is {x[0]:g} wherever it meets the model, so nothing correlates "
                "with it. To mark a region or a period, give 1 inside it and 0 outside."
            )
        x, y = (v - np.average(v, weights=w) for v in (x, y))
        spread = np.sqrt(w @ x**2) * np.sqrt(w @ y**2)
        result[mode] = w @ (x * y) / spread if spread else 0.0
    return result
