"""Lazy records are read once for plain EOFs, whatever their chunks."""

import errno
import io
from collections import Counter

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from scieof_xr._blocks import prepared, spool
from scieof_xr._blocks.field import Field
from scieof_xr._methods import eof
from tests.records import raw_record


@given(chunks=st.tuples(*[st.integers(4, 30)] * 3), seed=st.integers(0, 99))
def test_a_spool_gives_back_any_window(chunks, seed):
    rng = np.random.default_rng(seed)
    values = rng.random((29, 8, 10), "f4")
    sites, times = np.flatnonzero(rng.random(80) < 0.7), np.flatnonzero(rng.random(29) < 0.95)
    window = tuple(slice(*np.sort(rng.choice(n + 1, 2, False))) for n in (times.size, sites.size))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spool, "_COPIED", 0)
        patch.setattr(spool, "_PANEL", 8)
        patch.setattr("scieof_xr._blocks.layout._SMALL", 1)
        stored = spool.kept(Field([da.from_array(values, chunks)], sites, times, sites[:0]))
        found = np.asarray(stored.arrays[0][window])
    expected = values.reshape(29, -1)[np.ix_(times, sites)]
    assert isinstance(stored.arrays[0], spool.Spool)
    np.testing.assert_array_equal(found, expected[window])


def counted(z, reads):
    def count(values, block_id):
        reads[block_id] += 1
        return values

    lazy = z.chunk(time=12).data
    return z.copy(data=lazy.map_blocks(count, meta=lazy._meta))


@pytest.mark.parametrize("steps", [36, 72])
@pytest.mark.parametrize("limit", [None, "_SMALL_GRAM", "_GRAM_UP_TO"])
def test_each_chunk_is_read_once_by_every_solver(monkeypatch, steps, limit):
    z = raw_record(steps).z.where(lambda z: z.lat + z.lon > 10)
    options = {"n_modes": 2, "remove": ["seasonal", "trend"], "standardize": True}
    expected, reads = z.scieof.eof(**options), Counter()
    monkeypatch.setattr(spool, "_COPIED", 0)
    monkeypatch.setattr(prepared, "_SMALL_GRAM", 0 if limit else 800)
    if limit == "_GRAM_UP_TO":
        monkeypatch.setattr(eof, limit, 0)
    found = counted(z, reads).scieof.eof(**options)
    xr.testing.assert_allclose(found.loadings, expected.loadings, atol=1e-5)
    assert reads.pop((0, 0, 0)) == 2  # its first steps show which sites have data
    assert set(reads.values()) == {1}


def test_without_room_on_disk_the_record_is_streamed(monkeypatch):
    z = raw_record().z
    monkeypatch.setattr(spool, "_COPIED", 0)
    monkeypatch.setattr(spool, "_room", lambda: 0)
    monkeypatch.setattr(spool, "Spool", None)
    found, expected = (d.scieof.eof(n_modes=2, remove="seasonal") for d in (z.chunk(time=9), z))
    xr.testing.assert_allclose(found.loadings, expected.loadings)


def test_only_data_that_are_not_yet_in_memory_go_to_disk(monkeypatch):
    monkeypatch.setattr(spool, "_IN_MEMORY", 0)
    lazy, every = da.ones((6, 6), chunks=3) + np.arange(6.0), np.arange(6)
    for array, kind in [(lazy, spool.Spool), (lazy.persist() + 1, np.ndarray)]:
        assert isinstance(spool.kept(Field([array], every, every, every[:0])).arrays[0], kind)


def test_fit_removes_terms_within_its_one_pass():
    reads = Counter()
    counted(raw_record().z, reads).scieof.fit(n_modes=2, remove=["seasonal", "trend"])
    del reads[0, 0, 0]
    assert set(reads.values()) == {1}


def test_a_temporary_file_that_cannot_grow_is_given_up(monkeypatch):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(errno.EDQUOT, "Disk quota exceeded")

    z = raw_record().z
    monkeypatch.setattr(spool, "_COPIED", 0)
    monkeypatch.setattr(spool.tempfile, "TemporaryFile", Full)
    found, expected = (d.scieof.eof(n_modes=2) for d in (z.chunk(time=9), z))
    xr.testing.assert_allclose(found.loadings, expected.loadings)
    with pytest.raises(OSError, match=r"quota exceeded.*TMPDIR"):
        spool.Spool((1, 1), np.dtype(float)).write(0, np.arange(1), np.ones((1, 1)))
