"""The `.scieof` accessor."""

import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec

import xarray as xr

from scieof_xr._fitting import api
from scieof_xr._model.model import Model

_P = ParamSpec("_P")


def _method(
    function: Callable[Concatenate[xr.Dataset | xr.DataArray, _P], Model],
) -> Callable[Concatenate["Accessor", _P], Model]:
    @functools.wraps(function)
    def method(self: "Accessor", /, *args: _P.args, **kwargs: _P.kwargs) -> Model:
        return function(self._data, *args, **kwargs)

    return method


class Accessor:
    """`fit` and `eof` on this Dataset or DataArray."""

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data

    fit = _method(api.fit)
    eof = _method(api.eof)


xr.register_dataset_accessor("scieof")(Accessor)
xr.register_dataarray_accessor("scieof")(Accessor)
