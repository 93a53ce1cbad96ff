"""The limits that Linux's control groups set on this process, as a container or a job has them."""

import contextlib
import pathlib
from collections.abc import Iterator

ROOT = pathlib.Path("/")


def memory_limits(root: pathlib.Path = ROOT) -> Iterator[int]:
    """Yields the memory limit in bytes of this process's control groups, and of their parents."""
    for folder, is_version_1 in _groups(root, "memory"):
        name = "memory.limit_in_bytes" if is_version_1 else "memory.max"
        with contextlib.suppress(OSError, ValueError):  # It is absent, or "max".
            yield int((folder / name).read_text())


def cpu_quotas(root: pathlib.Path = ROOT) -> Iterator[float]:
    """Yields the CPU quota, in cores, of this process's control groups and of their parents."""
    for folder, is_version_1 in _groups(root, "cpu"):
        names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if is_version_1 else ["cpu.max"]
        with contextlib.suppress(OSError, ValueError):  # It is absent, or "max".
            words = " ".join((folder / name).read_text() for name in names).split()
            quota, period = map(int, words)
            if quota > 0:
                yield quota / period


def _groups(root: pathlib.Path, controller: str) -> Iterator[tuple[pathlib.Path, bool]]:
    """Yields the folder of each group with a controller, and whether it is of cgroup v1."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and controller not in controllers.split(","):
            continue
        top = root / "sys/fs/cgroup" / (controller if controllers else "")
        group = pathlib.PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):  # A container sees its own group as the top one.
            yield top / folder, bool(controllers)
