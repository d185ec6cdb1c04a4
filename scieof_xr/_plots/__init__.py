"""Figures of a model. Matplotlib and cartopy are imported when one is drawn."""

from dataclasses import dataclass
from typing import Any

from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time


@dataclass(frozen=True, eq=False)
class Plots:
    """The figures of a model."""

    _model: Any
    _space: Space
    _time: Time
