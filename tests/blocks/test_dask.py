import collections
import os
import subprocess
import sys
import time

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import scieof_xr as sx
from scieof_xr._blocks import blocks, layout, spool
from tests.fields import COVARIATES, grid, rms


def counted(array, reads):
    def read(block, block_id=None):
        reads[array.name, *block_id] += 1
        return block

    return array.copy(
        data=array.data.map_blocks(
            read, meta=array.data._meta, name=f"{array.name}-{time.time_ns()}"
        )
    )


@pytest.mark.parametrize("chunks", [{"time": 4}, {"lat": 3, "lon": 4}, {"time": 7, "lat": 2}])
def test_a_default_fit_reads_each_chunk_once_beyond_a_probe(chunks):
    ds, reads = grid().chunk(chunks), collections.Counter()
    ds["z"] = ds.z.where(ds.height > -1)
    ds = ds.assign({name: counted(ds[name], reads) for name in "zfg"})
    ds.scieof.fit("z", covariates=COVARIATES)
    assert len(reads) == 3 * ds.z.data.npartitions
    assert all(count == 1 + (key[1] == 0) for key, count in reads.items())


def test_with_gaps_a_fit_reads_each_chunk_twice_and_a_fill_once(monkeypatch):
    monkeypatch.setattr(spool, "_IN_MEMORY", 0)
    monkeypatch.setattr(spool, "_COPIED", 0)
    z, reads = grid().z, collections.Counter()
    z = counted(z.where(np.random.default_rng(0).random(z.shape) > 0.1).chunk(time=4), reads)
    model = z.scieof.fit()
    assert all(count <= 2 + (key[1] == 0) for key, count in reads.items())
    reads.clear()
    model.fill(z).compute()
    assert set(reads.values()) == {1}


def test_masked_tiles_are_only_probed(monkeypatch):
    monkeypatch.setattr(layout, "_SMALL", 1)
    ds, reads = grid().chunk(time=10, lat=3), collections.Counter()
    counted(ds.z, reads).scieof.fit(mask=ds.lat > 32)
    assert [key for key in reads if key[2] == 0] == [("z", 0, 0, 0)]


def refuse(*args, **kwargs):
    raise AssertionError("computed too early")


def test_results_are_lazy_and_the_same_for_any_chunks_and_slabs(monkeypatch):
    monkeypatch.setattr(layout, "_SMALL", 1)
    monkeypatch.setattr(blocks, "_SLAB", 1)
    ds = grid(T=200)
    train = ds.isel(time=np.arange(200) % 5 != 2, lon=np.arange(12) != 5)
    model = train.scieof.fit("z", covariates=COVARIATES)
    train["z"] = train.z.where(train.f < 2)

    def results(target, given):
        distribution = model.predict_distribution(target, given)
        return [model.predict(target), distribution["mean"], distribution["std"], model.fill(given)]

    def chunked(data, **chunks):
        return data.assign({name: data[name].chunk(chunks) for name in "zfg"})

    with dask.config.set(scheduler=refuse):
        lazy = results(chunked(ds, time=47, lat=4), chunked(train, time=29, lon=6))
    for ours, expected in zip(lazy, results(ds, train), strict=True):
        assert ours.chunks is not None
        xr.testing.assert_allclose(ours.compute(), expected, atol=1e-9, rtol=0)
    assert rms(lazy[1] - ds.truth) < 0.15


THREADS = """
import dask.array, numpy as np
from scieof_xr._blocks.field import Field, Sums
from scieof_xr._core.threads import blas_threads

array = dask.array.ones((4, 2**21), chunks=(4, 2**19), dtype="i1")
field, before = Field([array], np.arange(2**21), np.arange(4), np.arange(0)), blas_threads()
during = field.reduce(lambda block: Sums({"threads": [blas_threads()]}), None, None, "")["threads"]
print(before, max(during), blas_threads())
"""


def test_tasks_do_not_oversubscribe_blas_and_the_limit_is_lifted():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    output = subprocess.check_output([sys.executable, "-c", THREADS], env=environment)
    before, during, after = map(int, output.split())
    if before == 1:
        pytest.skip("this machine has one core")
    assert (during, after) == (1, before)


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), ("auto", False)])
def test_progress(progress, shown, capsys):
    grid().chunk(time=5).scieof.fit("z", progress=progress)
    assert ("100%" in capsys.readouterr().err) == shown


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_cluster_gives_the_local_result_with_a_progress_bar(client, capsys, tmp_path):
    def mark(block):
        (tmp_path / str(os.getpid())).touch()
        return block

    ds = grid()
    lazy = ds.chunk(time=15)
    lazy["z"] = lazy.z.copy(data=lazy.z.data.map_blocks(mark, meta=lazy.z.data._meta))
    target, local = ds.assign_coords(lon=ds.lon + 1), ds.scieof.fit("z", covariates=COVARIATES)
    with dask.config.set(scheduler=client):
        model = lazy.scieof.fit("z", covariates=COVARIATES, progress=True)
        predicted = model.predict(target.chunk(time=19), observed=lazy).compute()
        xr.testing.assert_allclose(lazy.scieof.eof("z").scores, ds.scieof.eof("z").scores)
    assert "100%" in capsys.readouterr().err
    readers = {int(path.name) for path in tmp_path.iterdir()}
    assert readers
    assert readers <= set(client.run(os.getpid).values())
    xr.testing.assert_allclose(model.loadings, local.loadings)
    xr.testing.assert_allclose(predicted, local.predict(target, observed=ds))


def test_a_fit_survives_the_loss_of_a_worker(client, tmp_path):
    def stop_once(block, block_id=None):
        if block_id[0] == 4 and not (tmp_path / "stopped").exists():
            (tmp_path / "stopped").touch()
            os._exit(1)
        return block

    z = grid().z.chunk(time=5)
    fragile = z.copy(data=z.data.map_blocks(stop_once, meta=z.data._meta))
    # By name, because restarting a worker pickles the configuration, and a client won't pickle.
    with client.as_current(), dask.config.set(scheduler="distributed"):
        model = sx.fit(fragile, n_modes=3)
    client.wait_for_workers(2, timeout=60)
    assert (tmp_path / "stopped").exists()
    xr.testing.assert_allclose(model.loadings, sx.fit(z, n_modes=3).loadings)
