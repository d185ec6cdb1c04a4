import signal
import threading
import time

import dask
import pytest
from distributed import Client, LocalCluster

import scieof_xr as sx
from tests.fields import grid

LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}
# The worker is a thread of this process, so it sees these.
started, release = [], threading.Event()


@pytest.fixture
def cluster(tmp_path):
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False}
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with (
        LocalCluster(local_directory=tmp_path, **options, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
        dask.config.set(scheduler=client),
    ):
        yield cluster
    signal.signal(signal.SIGINT, handler)


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def press_ctrl_c(block, block_id=None):
    if block_id[0] > 0:  # the first chunk is also probed, before the pass
        started.append(block_id)
        if len(started) == 1:
            time.sleep(0.3)  # lets the fit finish submitting
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            release.wait(60)
    return block


def test_ctrl_c_cancels_the_tasks_although_the_traceback_is_kept(cluster):
    z = grid().z.chunk(time=3)
    slow = z.copy(data=z.data.map_blocks(press_ctrl_c, dtype=z.dtype, meta=z.values[:0, :0, :0]))
    try:
        with pytest.raises(KeyboardInterrupt) as kept:
            sx.eof(slow, n_modes=2)
        assert eventually(lambda: not cluster.scheduler.tasks)
    finally:
        release.set()
    assert kept.traceback
    assert sx.eof(z, n_modes=2).scores.sizes["mode"] == 2
    assert len(started) < z.data.npartitions - 1
