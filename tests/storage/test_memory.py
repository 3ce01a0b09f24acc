import subprocess
import sys

import pytest

from qiskit_d3 import Experiment, TooLargeError, run
from qiskit_d3.storage import memory

MIB = 1 << 20


def write_cgroup(folder, names, limit, usage=300 * MIB):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / names[0]).write_text(f"{limit}\n")
    (folder / names[1]).write_text(f"{usage}\n")
    (folder / "memory.stat").write_text(f"anon 7\n{names[2]} {100 * MIB}\n")


@pytest.mark.parametrize(("line", "controller"), [("0::", ""), ("4:cpu,memory:", "memory")])
@pytest.mark.parametrize("limited", ["queue/job", "queue", ""])
def test_a_limit_on_any_cgroup_above_the_process_counts(
    line, controller, limited, tmp_path, monkeypatch
):
    (tmp_path / "own").write_text(f"7:pids:/other\n{line}/queue/job\n")
    names = memory._CGROUP_FILES[controller]
    write_cgroup(tmp_path / controller / "queue/job", names, "max")
    write_cgroup(tmp_path / controller / limited, names, 700 * MIB)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    assert memory.usable_memory() == 400 * MIB  # four fifths of the limit, less all but the cache
    with pytest.raises(TooLargeError, match="400 MiB is free"):
        run(Experiment(engine="qudit", lattice="5x1", methods="ideal"))


@pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce these limits")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_a_limit_on_the_process_counts(kind):
    code = (
        "import resource; from qiskit_d3.storage.memory import usable_memory;"
        f"resource.setrlimit(resource.{kind}, (1 << 30, 1 << 30)); print(usable_memory())"
    )
    assert 500 * MIB < int(subprocess.check_output([sys.executable, "-c", code])) < 820 * MIB
