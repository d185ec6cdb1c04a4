"""Refuse work that cannot fit in memory before it starts."""

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from scieof_xr._errors import InputError

_PROCESS = Path("/proc/self")
# The file that holds a control group's limit, by the file system of version 2 and of version 1.
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


def memory_limit() -> int:
    """Bytes that this process may use: the machine's, or its container's or batch job's."""
    limit = int(psutil.virtual_memory().total)
    with contextlib.suppress(OSError, ValueError):  # only Linux has control groups
        for file in _limit_files():
            with contextlib.suppress(OSError, ValueError):  # no limit is no file, or "max"
                limit = min(limit, int(file.read_text()))
    return limit


def _limit_files() -> Iterator[Path]:
    """The limits of the process's control group and its ancestors, all of which bind it.

    Slurm, for one, limits the job and runs the process in a group some levels below it. The
    formats are those of cgroups(7) and proc_pid_mountinfo(5).
    """
    groups = {}
    for line in (_PROCESS / "cgroup").read_text(errors="replace").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (_PROCESS / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, system = line.partition(" - ")
        if (kind := system.partition(" ")[0]) in groups:
            # A container mounts only its own group, which is then the `root` of the mount.
            root, folder = mount.split()[3:5]
            group = groups[kind]
            below = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            yield from (Path(folder, one, _LIMIT_FILES[kind]) for one in (below, *below.parents))


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise an `InputError` if `what` needs more memory than there is."""
    limit = memory_limit()
    if n_bytes > 0.8 * limit:
        raise InputError(
            f"{what} would need about {n_bytes / 2**30:,.1f} GiB of memory, and this machine "
            f"has {limit / 2**30:,.1f} GiB. {remedy}"
        )
