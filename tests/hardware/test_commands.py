"""The commands of ``qiskit-d3 hardware``."""

import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

from qiskit_d3 import Result

FILES = Path(__file__).parents[2] / "hardware"


@pytest.mark.usefixtures("signed_in", "job_per_circuit")
def test_submit_names_who_pays_and_asks_before_it_spends(cloud, cli, monkeypatch):
    cloud.usage = {"usage_limit_seconds": 600, "usage_consumed_seconds": 100}
    submit = (
        f"hardware submit --lattice 1x1 --steps 1 --methods noisy --backend {cloud.name} --out a"
    )
    for answer in ("n\n", ""):
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        status, out, err = cli(submit)
        assert status == 1
    assert f"IBM device {cloud.name}" in out
    assert "Instance: students (open plan), 500 s of QPU time left" in out
    assert f"students (open plan) pays. Spend about 6 s of QPU time on {cloud.name}?" in err
    assert not cloud.requests
    assert cli(f"{submit} --yes")[0] == cli(submit)[0] == 0
    assert len(cloud.jobs) == 2
    status, out, _ = cli("hardware status a --json")
    assert status == 0
    assert [job["state"] for job in json.loads(out)["jobs"]] == ["queued"] * 2


def test_run_takes_a_hardware_file(cli):
    Path("a.toml").write_text('backend = "guadalupe"\ntwirling = "frames"\nlattice = "1x1"')
    status, _, err = cli("run a.toml --engine qudit --workers 1")
    assert status == 0, err


@pytest.mark.slow
@pytest.mark.parametrize("name", ["smoke", "psv", "dps"])
def test_the_ready_files_keep_a_signal_to_their_last_step(name, cli):
    status, out, _ = cli(f"hardware plan '{FILES / name}.toml' --json")
    made = json.loads(out)
    assert status == 0
    assert made["simulated"]
    assert made["methods"]["psv" if name == "smoke" else name]["lost_from"] is None


@pytest.mark.slow
def test_each_command_works_in_a_process_of_its_own(tmp_path):
    def command(*arguments):
        line = [sys.executable, "-m", "qiskit_d3", "hardware", *arguments]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=True).stdout

    settings = (
        'noise = "device:guadalupe"\nlattice = "1x1"\nsteps = 1\nmethods = "noisy"\nshots = 40'
    )
    (tmp_path / "a.toml").write_text(settings)
    assert "local simulation of fake_nairobi" in command("plan", "a.toml", "--backend", "nairobi")
    assert "none is spent here" in command("submit", "a.toml", "--out", "run")
    assert "1 saved" in command("status", "run")
    printed = json.loads(command("collect", "run", "--json"))
    assert printed == json.loads(Result.load(tmp_path / "run").to_json())
    assert printed["experiment"]["backend"] == "fake_guadalupe"
    assert (tmp_path / "run" / "result.png").stat().st_size > 10_000
