"""Whatever has happened to Numba's cache, the compiled code gives the right number."""

import errno
import importlib
import sys

import numba
import pytest

from qiskit_d3.storage import compiled

LOOP = """
from qiskit_d3.storage.compiled import compiled
from cached_constant import OFFSET

@compiled()
def shifted(x):
    return x + OFFSET
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Runs the function as a new process would. Returns its value, and whether it was cached."""
    (tmp_path / "cached_loop.py").write_text(LOOP)
    (tmp_path / "cached_constant.py").write_text("OFFSET = 1")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def call():
        compiled._source_digest.cache_clear()
        for module in ("cached_loop", "cached_constant"):
            sys.modules.pop(module, None)
        function = importlib.import_module("cached_loop").shifted
        return function(10), bool(function.stats.cache_hits)

    return call


def test_the_cache_serves_until_any_source_changes(fresh, tmp_path):
    assert [fresh(), fresh()] == [(11, False), (11, True)]
    (tmp_path / "cached_constant.py").write_text("OFFSET = 2")
    assert [fresh(), fresh()] == [(12, False), (12, True)]


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-9], lambda data: data[:999] + b"??" + data[1001:]],
    ids=["empty", "cut", "changed"],
)
def test_a_damaged_cache_is_replaced(fresh, tmp_path, damage):
    fresh()
    (path,) = tmp_path.glob("__pycache__/*.compiled")
    path.write_bytes(damage(path.read_bytes()))
    assert [fresh(), fresh()] == [(11, False), (11, True)]


def test_a_full_disk_stops_nothing(fresh, monkeypatch):
    def no_space(draft, path):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("pathlib.Path.replace", no_space)
    assert [fresh(), fresh()] == [(11, False)] * 2


def test_no_folder_to_write_to_stops_nothing(fresh, tmp_path, monkeypatch):
    (blocked := tmp_path / "__pycache__").touch()
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(blocked))
    assert [fresh(), fresh()] == [(11, False)] * 2
