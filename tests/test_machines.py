"""The cores and the memory that the package finds on machines unlike this one."""

import os

import psutil
import pytest

from scieof_xr import _memory
from scieof_xr._core import threads


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({}, 8),
        ({"VECLIB_MAXIMUM_THREADS": "3"}, 3),
        ({"OMP_NUM_THREADS": "2,1"}, 2),
        ({"OMP_NUM_THREADS": "64", "VECLIB_MAXIMUM_THREADS": "0"}, 8),
        ({"OMP_NUM_THREADS": "many"}, 8),
    ],
)
def test_without_a_visible_blas_all_cores_are_used_up_to_a_stated_limit(
    monkeypatch, limits, expected
):
    none = threads.ThreadpoolController().select(internal_api="accelerate")
    monkeypatch.setattr(threads, "_blas", lambda: none)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.setattr(os, "environ", limits)
    assert threads.cores() == expected
    assert threads.mapped(lambda _: threads.cores(), range(3)) == [expected] * 3


V1, V2 = "memory.limit_in_bytes", "memory.max"
GROUPS = {
    "Slurm, version 2": (
        "0::/slurm/job_7/step_0",
        ("/", "cgroup2"),
        {f"slurm/job_7/{V2}": 4000, f"slurm/job_7/step_0/{V2}": "max", f"slurm/job_8/{V2}": 10},
    ),
    "Slurm, version 1": (
        "5:cpuset:/other\n4:hugetlb,memory:/slurm/job_7\n0::/",
        ("/", "cgroup"),
        {V1: 2**63 - 4096, f"slurm/{V1}": 9000, f"slurm/job_7/{V1}": 4000, f"other/{V1}": 10},
    ),
    "container with a namespace": ("0::/", ("/", "cgroup2"), {V2: 4000}),
    "container without one": (
        "4:memory:/docker/abc/job",
        ("/docker/abc", "cgroup"),
        {V1: 9000, f"job/{V1}": 4000},
    ),
}


@pytest.mark.parametrize("machine", GROUPS)
def test_the_memory_limit_is_the_least_of_the_own_group_and_its_ancestors(
    tmp_path, monkeypatch, machine
):
    groups, (root, kind), limits = GROUPS[machine]
    mounts = f"1 0 8:1 / / rw - ext4 /dev/a rw\n2 1 0:2 {root} {tmp_path} rw shared:9 - {kind} c rw"
    for name, text in {"cgroup": groups, "mountinfo": mounts, **limits}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(_memory, "_PROCESS", tmp_path)
    assert _memory.memory_limit() == 4000


def test_without_control_groups_the_limit_is_the_machines(tmp_path, monkeypatch):
    monkeypatch.setattr(_memory, "_PROCESS", tmp_path)
    assert _memory.memory_limit() == psutil.virtual_memory().total
