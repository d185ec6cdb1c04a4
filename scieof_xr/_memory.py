"""Refuse work that cannot fit in memory before it starts."""

import contextlib
from pathlib import Path

import psutil

from scieof_xr._errors import InputError

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int:
    """Bytes that this process may use: the machine's, or its container's or batch job's."""
    limit = int(psutil.virtual_memory().total)
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limit = min(limit, int(Path(path).read_text()))
    return limit


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise an `InputError` if `what` needs more memory than there is."""
    limit = memory_limit()
    if n_bytes > 0.8 * limit:
        raise InputError(
            f"{what} would need about {n_bytes / 2**30:,.1f} GiB of memory, and this machine "
            f"has {limit / 2**30:,.1f} GiB. {remedy}"
        )
