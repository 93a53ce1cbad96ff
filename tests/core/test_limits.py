import ctypes
import sys
from unittest import mock

import pytest

from ospiel_ext.core import limits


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
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert list(limits.control_group_limits(tmp_path)) == expected


def test_windows_is_asked_for_its_memory(monkeypatch):
    def answer(kilobytes):
        kilobytes.contents.value = 8
        return 1

    windll = mock.Mock(**{"kernel32.GetPhysicallyInstalledSystemMemory": answer})
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    assert limits.host_memory.__wrapped__() == 8192
