"""What a model hands to its figures."""

from typing import Protocol

import xarray as xr

from scieof_xr._plots import Plots
from scieof_xr._plots.records import Decomposition
from scieof_xr._state import State


class _Results(Protocol):
    @property
    def loadings(self) -> xr.DataArray | xr.Dataset: ...
    @property
    def scores(self) -> xr.DataArray: ...
    @property
    def explained_variance_ratio(self) -> xr.DataArray: ...
    @property
    def north_error(self) -> xr.DataArray: ...
    @property
    def attribution(self) -> xr.Dataset: ...


def plots_of(model: _Results, state: State) -> Plots:
    """The figures of a model's labelled results."""
    fields = state.each_field() if state.listed else {"": state}
    return Plots(
        Decomposition(
            loadings=model.loadings,
            scores=model.scores,
            shares=model.explained_variance_ratio,
            share_errors=model.north_error,
            attribution=lambda: model.attribution,
            space={name: own.layout.space.names for name, own in fields.items()},
            time=state.time.name,
            rotated=state.rotated.count if state.rotated else 0,
            standard_names={name: own.preparation.standard_name for name, own in fields.items()},
        )
    )
