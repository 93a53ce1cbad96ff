import os

import pytest

from ospiel_ext.core import control_groups, workers


def write_groups(root, membership, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"memory.max": "700"}, [700]),
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": "500"}, [500]),
        ("0::/hidden/by/the/container", {"memory.max": "300"}, [300]),
        ("3:cpu:/x\n2:memory:/a", {"memory/a/memory.limit_in_bytes": "900"}, [900]),
        ("0::/a", {"b/memory.max": "100"}, []),
    ],
)
def test_the_limits_of_control_groups_are_found(tmp_path, membership, files, expected):
    write_groups(tmp_path, membership, files)
    assert list(control_groups.memory_limits(tmp_path)) == expected


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/a", {"a/cpu.max": "150000 100000", "cpu.max": "max 100000"}, [1.5]),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "200", "cpu/cpu.cfs_period_us": "100"}, [2]),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, []),
    ],
)
def test_the_quota_of_cores_is_found(tmp_path, membership, files, expected):
    write_groups(tmp_path, membership, files)
    assert list(control_groups.cpu_quotas(tmp_path)) == expected


def test_no_more_threads_are_started_than_the_quota_can_run(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(control_groups, "cpu_quotas", lambda: [8, 2.5])
    monkeypatch.setattr(workers, "_quota", workers._quota.__wrapped__)
    assert workers.count() == 3
