"""Fetch several files at once, through passing faults, and name each only when it is whole.

Threads only move bytes, one try each. The calling thread does all else, because the netCDF
library is not thread-safe and because only that thread hears Ctrl-C.
"""

import contextlib
import os
import queue
import shutil
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Never

from tqdm import tqdm

from scieof_xr._storage.atomic import hidden_folder
from scieof_xr.merra2 import _http
from scieof_xr.merra2._faults import (
    OUTAGE,
    Backoff,
    FileError,
    HyraxError,
    HyraxTimeoutError,
    LoginError,
    OutageError,
    PassingError,
)
from scieof_xr.merra2._login import Login, is_attended
from scieof_xr.merra2._plan import Order

# OPeNDAP is reported to turn away clients that keep many more requests open.
_AT_ONCE = 4
# So many files lost in a row mean that the archive is down, and not that they are bad.
_MOST_LOST_IN_A_ROW = 2 * _AT_ONCE
# A transfer may take this many seconds, and one more for each `_SLOWEST` bytes that arrive.
_GRACE, _SLOWEST = 900.0, 10_000
_STAGING = ".download-"
# In seconds. A live download touches its hidden folder far more often than this.
_ABANDONED = 6 * 3600
_ADVICE = {
    HyraxError: "OPeNDAP answers so in an outage, and also to a token that it refuses. If you set "
    f"EARTHDATA_TOKEN, make a new one. {OUTAGE}.",
    HyraxTimeoutError: "OPeNDAP ran out of time at every try. Try again later, or ask for fewer "
    "variables or for whole granules.",
    PassingError: f"Several tries failed, so this is an outage or a bad connection. {OUTAGE}.",
    FileError: "The fault is at the archive. If a subset keeps failing, download whole granules.",
}


@dataclass
class _Job:
    order: Order
    folder: Path
    backoff: Backoff = field(default_factory=Backoff)
    token: str = ""
    renewed: bool = False
    token_checked: bool = False
    received: int = 0
    answers: list[Path] = field(default_factory=list)
    fault: Exception | None = None


def fetch(orders: Sequence[Order], folder: Path, login: Login) -> None:
    """Make the file of each order. Files that can be had are kept even if others cannot."""
    resume = f"Finished files are kept in {folder}; download again to resume."
    try:
        with _staging(folder) as staging:
            jobs = [_Job(order, staging / str(place)) for place, order in enumerate(orders)]
            lost = _Transfers(jobs, login).run()
    except OutageError:
        raise
    except OSError as error:
        raise OSError(
            f"Cannot write to {folder}: {error.strerror or error}. Its disk has "
            f"{shutil.disk_usage(folder).free / 1e9:,.1f} GB free. Make room, or check your quota "
            f"and permissions. {resume}"
        ) from None
    if lost:
        reasons = "; ".join(f"{job.order.listing.name}: {job.fault}" for job in lost[:3])
        missing = sum(not order.path.exists() for order in orders)
        advice = next(
            text for kind, text in _ADVICE.items() if any(isinstance(j.fault, kind) for j in lost)
        )
        raise OSError(
            f"{max(missing, len(lost))} of {len(orders)} files did not arrive. {reasons}. {advice} "
            f"{resume}"
        )


@contextlib.contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """A hidden folder for unfinished files. Those that a killed download left are removed."""
    for old in folder.glob(f"{_STAGING}*"):
        with contextlib.suppress(OSError):
            touched = max(path.stat().st_mtime for path in (old, *old.rglob("*")))
            if time.time() - touched > _ABANDONED:
                shutil.rmtree(old)
    with hidden_folder(folder, _STAGING) as staging:
        yield staging


class _Transfers:
    """Starts each try in a thread, and decides what follows when it ends."""

    def __init__(self, jobs: Sequence[_Job], login: Login) -> None:
        self._jobs, self._login = jobs, login
        self._ended: queue.SimpleQueue[_Job] = queue.SimpleQueue()
        self._stop = threading.Event()
        self._active = 0
        self._began = self._last_arrival = time.monotonic()

    def run(self) -> list[_Job]:
        """Work through the jobs, and give those that failed for good."""
        waiting, lost, in_a_row = deque(self._jobs), [], 0
        # A log gets a line a minute, and a person a lively bar.
        interval = 0.2 if is_attended() else 60
        bar = tqdm(total=len(waiting), unit="file", mininterval=interval, miniters=0, smoothing=0)
        try:
            while (waiting or self._active) and in_a_row < _MOST_LOST_IN_A_ROW:
                while waiting and self._active < _AT_ONCE:
                    self._start(waiting.popleft())
                job = self._next_to_end(bar)
                if self._keep(job):
                    in_a_row = 0
                    bar.update()
                elif not self._retry(job):
                    lost.append(job)
                    in_a_row += 1
        finally:
            self._stop.set()
            bar.close()
        return lost

    def _start(self, job: _Job, pause: float = 0.0) -> None:
        job.folder.mkdir(exist_ok=True)
        job.token, job.fault, job.received, job.answers = self._login.token, None, 0, []
        self._active += 1
        # A daemon, so that a stalled connection cannot keep the program from ending.
        threading.Thread(None, self._try, "scieof-download", (job, pause), daemon=True).start()

    def _try(self, job: _Job, pause: float) -> None:
        try:
            for place, url in enumerate(job.order.urls()):
                if self._stop.wait(0 if place else pause):
                    return
                # The granule's name identifies the file if the server drops its attributes.
                job.answers.append(job.folder / f"{place}.{job.order.listing.name}")
                _receive(url, job, self._stop)
        except Exception as error:  # It is handled, or raised, in the calling thread.
            job.fault = error
        self._ended.put(job)

    def _next_to_end(self, bar: "tqdm[Never]") -> _Job:
        while True:
            megabytes = sum(job.received for job in self._jobs) / 1e6
            bar.set_postfix_str(f"{megabytes:,.0f} MB", refresh=False)
            bar.update(0)
            with contextlib.suppress(queue.Empty):
                job = self._ended.get(timeout=0.2)
                self._active -= 1
                return job

    def _keep(self, job: _Job) -> bool:
        """Move the file to its name, if it arrived and is what was asked for."""
        if job.fault is None:
            try:
                finished = job.order.assemble(job.answers)
            except FileError as fault:
                job.fault = fault
            else:
                # Without this, a power cut could leave the name on a file with holes in it.
                with finished.open("rb+") as file:
                    os.fsync(file.fileno())
                finished.replace(job.order.path)
                self._last_arrival = time.monotonic()
        shutil.rmtree(job.folder, ignore_errors=True)
        return job.fault is None

    def _retry(self, job: _Job) -> bool:
        """Start a failed job again if that may help. A fault that all jobs share is raised."""
        pause = None
        if isinstance(job.fault, LoginError):
            if job.renewed or not (job.token != self._login.token or self._login.renew()):
                raise self._login.refusal(job.fault)
            job.renewed, pause = True, 0.0
        elif isinstance(job.fault, PassingError):
            if isinstance(job.fault, HyraxError) and not job.token_checked:
                job.token_checked = True
                # If the login is down too, this is an outage, which the pauses ride out.
                with contextlib.suppress(OutageError):
                    if job.token == self._login.token:
                        self._login.renew()
            pause = job.backoff.pause(job.fault, running=self._last_arrival - self._began)
        elif job.fault is not None and not isinstance(job.fault, FileError):
            raise job.fault
        if pause is not None:
            self._start(job, pause)
        return pause is not None


def _receive(url: str, job: _Job, stop: threading.Event) -> None:
    """Write the answer to one request into the job's latest file."""
    began = time.monotonic()
    with (
        _http.network_faults(),
        _http.Session(job.token, _http.DATA_LIMITS) as session,
        session.get(url, stream=True) as response,
    ):
        _http.check_status(response, job.token)
        with job.answers[-1].open("wb") as file:
            for chunk in response.iter_content(2**16):
                if stop.is_set():
                    return
                if not file.tell():
                    _http.check_not_a_page(response, chunk)
                job.received += file.write(chunk)
                if time.monotonic() - began > _GRACE + file.tell() / _SLOWEST:
                    raise PassingError("the transfer slowed to a crawl")
