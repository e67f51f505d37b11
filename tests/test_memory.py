import ctypes
import math
import os
from types import SimpleNamespace

import pytest

from cvxdrport import _memory
from cvxdrport._memory import GIB, require_memory, total_memory


@pytest.fixture(autouse=True)
def machine(tmp_path, monkeypatch):
    """64 GiB, with control groups under `tmp_path`."""
    monkeypatch.delenv("CVXDRPORT_MEMORY_LIMIT", raising=False)
    monkeypatch.delattr(ctypes, "windll", raising=False)
    figures = {"SC_PAGE_SIZE": 4096, "SC_PHYS_PAGES": 64 * GIB // 4096}
    monkeypatch.setattr(os, "sysconf", figures.get, raising=False)
    monkeypatch.setattr(_memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(_memory, "MEMBERSHIP", tmp_path / "self")


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 64),
        ({"memory.max": "max"}, 64),
        ({"memory.max": 2 * GIB}, 2),
        ({"memory/memory.limit_in_bytes": 3 * GIB}, 3),
        ({"memory/memory.limit_in_bytes": 2**63 - 4096}, 64),
        ({"self": "0::/a/b", "a/b/memory.max": "max", "a/memory.max": 4 * GIB}, 4),
        ({"self": "5:cpu:/x\n4:memory:/job", "memory/job/memory.limit_in_bytes": 5 * GIB}, 5),
        ({"self": "4:memory:/docker/unseen", "memory/memory.limit_in_bytes": 6 * GIB}, 6),
    ],
)
def test_control_groups(files, expected, tmp_path):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert total_memory() == expected * GIB
    require_memory(expected * GIB / 4, "This", "")
    with pytest.raises(MemoryError, match=f"quarter of this machine's {expected} GiB"):
        require_memory(expected * GIB / 4 + 1, "This", "")


@pytest.mark.parametrize(("works", "expected"), [(1, 128 * GIB), (0, math.inf)])
def test_windows_is_asked(works, expected, monkeypatch):
    def fill(status):
        assert status[0] == ctypes.sizeof(status) == 64
        status[1] = 128 * GIB
        return works

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.delattr(os, "sysconf")
    assert total_memory() == expected


def test_nothing_is_refused_where_the_memory_is_unknown(monkeypatch):
    monkeypatch.delattr(os, "sysconf")
    assert total_memory() == math.inf
    require_memory(1e6 * GIB, "This", "")


@pytest.mark.parametrize(("limit", "allowed"), [("100", 100), ("0.01", 0.01)])
def test_the_override_replaces_the_limit(limit, allowed, monkeypatch):
    monkeypatch.setenv("CVXDRPORT_MEMORY_LIMIT", limit)
    require_memory(allowed * GIB, "This", "")
    with pytest.raises(MemoryError, match=f"CVXDRPORT_MEMORY_LIMIT allows {limit} GiB"):
        require_memory(1.01 * allowed * GIB, "This", "")


@pytest.mark.parametrize("limit", ["8GB", "0", "-1", "nan"])
def test_a_bad_override(limit, monkeypatch):
    monkeypatch.setenv("CVXDRPORT_MEMORY_LIMIT", limit)
    with pytest.raises(ValueError, match="must be a positive number of GiB, or inf"):
        require_memory(1, "This", "")
