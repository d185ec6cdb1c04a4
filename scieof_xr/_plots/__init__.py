"""Figures of a model. Matplotlib and cartopy are imported when one is drawn."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from scieof_xr._errors import InputError, is_integer
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time

if TYPE_CHECKING:
    from cartopy.crs import Projection
    from matplotlib.figure import Figure

    from scieof_xr._model.model import Model

Modes: TypeAlias = int | Iterable[int] | slice | None

_LEADING = 4


@dataclass(frozen=True, eq=False, repr=False)
class Plots:
    """The figures of a model, as ``model.plot``. Each method returns a new matplotlib Figure."""

    _model: Model
    _space: Space
    _time: Time

    def __call__(self, modes: Modes = None, *, projection: Projection | None = None) -> Figure:
        """Each mode's map beside its scores.

        Parameters
        ----------
        modes : int, list, range or slice, optional
            Mode labels, counting from 1, as ``.sel(mode=...)`` takes them: ``2`` is the second
            mode, and ``slice(1, 3)`` includes the third. By default, the first four.
        projection : cartopy.crs.Projection, optional
            For sites with latitude and longitude. By default one is chosen to fit them.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        InputError
            If there is no such mode, or the loadings have more dimensions than a map can show.
        """
        from scieof_xr._plots import figures

        labels = self._labels(modes, _LEADING)
        return figures.overview(self._model, labels, self._space, self._time, projection)

    def loadings(self, modes: Modes = None, *, projection: Projection | None = None) -> Figure:
        """Each mode's map, on a colour scale of its own that is centred on zero.

        Parameters
        ----------
        modes : int, list, range or slice, optional
            Mode labels, counting from 1. By default, the first four.
        projection : cartopy.crs.Projection, optional
            For sites with latitude and longitude. By default one is chosen to fit them.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from scieof_xr._plots import figures

        return figures.loadings(self._model, self._labels(modes, _LEADING), self._space, projection)

    def scores(self, modes: Modes = None) -> Figure:
        """Each mode's time series, with breaks where the record has gaps.

        Parameters
        ----------
        modes : int, list, range or slice, optional
            Mode labels, counting from 1. By default, the first four.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from scieof_xr._plots import figures

        return figures.scores(self._model, self._labels(modes, _LEADING), self._time)

    def scree(self, modes: Modes = None) -> Figure:
        """Each mode's share of the variance, with a bar of one `north_error` either side.

        Parameters
        ----------
        modes : int, list, range or slice, optional
            Mode labels, counting from 1. By default, all.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from scieof_xr._plots import charts

        return charts.scree(self._model, self._labels(modes, None))

    def attribution(self, modes: Modes = None) -> Figure:
        """The share of each mode that each R and H covariate explains, labelled with its effect.

        Parameters
        ----------
        modes : int, list, range or slice, optional
            Mode labels, counting from 1. By default, the first four.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        InputError
            If the model has no covariate over space alone or over time alone.
        """
        from scieof_xr._plots import charts

        return charts.attribution(self._model, self._labels(modes, _LEADING))

    def __repr__(self) -> str:
        return "Figures: call .plot(), or .plot.loadings(), .scores(), .scree() or .attribution()."

    def _labels(self, modes: Modes, default: int | None) -> list[int]:
        known = list(range(1, self._model.singular_values.size + 1))
        if modes is None:
            return known[:default]
        chosen = _selected(modes, known)
        if not chosen or not all(is_integer(label) and label in known for label in chosen):
            raise InputError(
                f"modes is {modes!r}, but the model's modes are labelled 1 to {len(known)}. "
                "Give one of those integers, or a list, range or slice of them."
            )
        return [known.index(label) + 1 for label in chosen]


def _selected(modes: Modes, known: list[int]) -> list[int]:
    """What `modes` lists, unchecked. A slice includes its end, as a slice of labels does."""
    if isinstance(modes, slice):
        parts = (modes.start, modes.stop, modes.step)
        if modes.step == 0 or not all(part is None or is_integer(part) for part in parts):
            return []
        step = modes.step or 1
        low, high = parts[:2] if step > 0 else parts[1::-1]
        inside = [k for k in known if (low is None or k >= low) and (high is None or k <= high)]
        return inside[::step]
    plain = isinstance(modes, Iterable) and not hasattr(modes, "ndim")
    items = modes if isinstance(modes, Iterable) and plain else np.ravel(np.asarray(modes))
    return list(items)
