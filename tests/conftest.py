import gc
import os
import shlex

import pytest

# Test processes share the cores, so threads and workers in each would only wait for one another.
# A test of workers asks for them by number.
for variable in (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "RAYON_NUM_THREADS",
    "LOKY_MAX_CPU_COUNT",
):
    os.environ.setdefault(variable, "1")

# As in the command: searching Qiskit's many small objects for garbage takes a sixth of the time.
gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """All processes of a test run share one that starts empty, unless the caller names another."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.setdefault("QISKIT_D3_CACHE", str(shared / "cache"))


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder; returns the status, output and error output."""
    from qiskit_d3.cli import main

    monkeypatch.chdir(tmp_path)

    def invoke(command):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(command))
        return stop.value.code, *capsys.readouterr()

    return invoke
