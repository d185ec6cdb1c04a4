import gc
import pickle
import tempfile

import dask
import dask.array as da
import numpy as np
import pytest

from scieof_xr._blocks import by_site
from scieof_xr._blocks.by_site import SiteSeries

VALUES = np.random.default_rng(0).normal(size=(50, 7, 9)).astype("f4")


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch, tmp_path):
    for name, size in {"_HELD": 0, "_TILE": 600, "_AT_ONCE": 200}.items():
        monkeypatch.setattr(by_site, name, size)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def ends(values):
    return np.sort(values, axis=0)[[0, -1]]


@pytest.mark.parametrize("chunks", [None, (7, -1, -1), (1, 4, 5), (-1, 2, 3), -1])
def test_every_site_gets_its_whole_series_in_any_chunks(chunks):
    values = VALUES if chunks is None else da.from_array(VALUES, chunks)
    np.testing.assert_array_equal(SiteSeries.of(values).map(ends, 2), ends(VALUES))


def test_two_results_read_each_chunk_once_and_leave_no_file(tmp_path):
    reads, files = [], []

    def read(chunk):
        reads.append(chunk.shape)
        return chunk

    def look(values):
        files.append(len(list(tmp_path.iterdir())))
        return values[:1]

    lazy = da.from_array(VALUES, (10, -1, -1)).map_blocks(read, meta=VALUES[:0])
    series = SiteSeries.of(lazy)
    dask.compute(series.map(ends, 2), series.map(look, 1))
    gc.collect()
    assert (len(reads), set(files)) == (5, {5})
    assert not list(tmp_path.iterdir())


def test_a_parked_chunk_can_go_to_another_process():
    tiles = [slice(0, 60), slice(60, 63)]
    sent = pickle.loads(pickle.dumps(by_site._Parked(tiles, VALUES.dtype, VALUES)))
    np.testing.assert_array_equal(by_site._read(tiles[1], [sent]), VALUES[:, -1, -3:])
