import dask
import dask.array as da
import numpy as np
import pytest
from dask.callbacks import Callback

import scieof_xr as sx
from scieof_xr._blocks import blocks
from tests.fields import grid


def arrays_in(value):
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, list | tuple):
        for part in value:
            yield from arrays_in(part)


def most_bytes_held(result, path):
    held = []

    def watch(key, result, graph, state, worker):
        arrays = arrays_in(list(state["cache"].values()))
        held.append(sum(array.nbytes for array in arrays if array.ndim > 1))

    with Callback(posttask=watch), dask.config.set(scheduler="sync"):
        result.to_netcdf(path)
    return max(held)


@pytest.mark.parametrize(("job", "chunk"), [("fill", 100), ("observed", 24)])
def test_writing_a_longer_record_holds_no_more_of_it(monkeypatch, tmp_path, chunk, job):
    monkeypatch.setattr(blocks, "_SLAB", 1)
    z = grid(4, 5, T=3000).z.transpose("time", ...)
    model = z.scieof.fit(n_modes=2, temporal_basis=sx.BSpline(6))

    def held(steps):
        record = z.isel(time=slice(steps))
        noise = da.random.default_rng(0).random(record.shape, chunks=(chunk, -1, -1))
        record = record.copy(data=noise)
        result = model.fill(record) if job == "fill" else model.predict(record, record)
        return most_bytes_held(result, tmp_path / f"{steps}.nc")

    assert 0 < held(3000) <= 1.5 * held(600)
