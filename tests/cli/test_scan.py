import json

import pytest

from qiskit_d3 import protection_efficacy
from qiskit_d3.results.scan import Scan


@pytest.mark.slow
def test_efficacy_against_noise_is_one_command(cli, tmp_path):
    command = "scan --engine qudit --lattice 1x1 --vary noise=random-unitary:0.1..0.2:0.1 --out s"
    status, output, _ = cli(f"{command} --workers 1")
    assert status == 0
    done = Scan.load(tmp_path / "s")
    lines = [line for line in output.splitlines() if line.startswith(" random-unitary")]
    for result, line in zip(done.results, lines[:2], strict=True):
        cells = line.split()
        assert cells[0] == result.experiment["noise"]
        assert float(cells[-1].partition("(")[0]) == pytest.approx(
            protection_efficacy(result, "psv")[-1], abs=1e-4
        )
    assert (tmp_path / "s/scan.png").read_bytes().startswith(b"\x89PNG")


def test_a_file_may_hold_the_scan_and_need_not_be_valid_without_it(cli, tmp_path):
    (tmp_path / "scan.toml").write_text(
        'initial = "string:0:r"\nengine = "qudit"\nsteps = 1\nvary = ["mass=0,1"]\n'
    )
    status, output, _ = cli("scan scan.toml --json --workers 1")
    assert status == 0
    assert [result["experiment"]["mass"] for result in json.loads(output)["results"]] == [0, 1]


def test_a_scan_needs_a_setting_and_its_values(cli):
    for flags, cause in [("", "--vary coupling="), ("--vary dt", "KEY=VALUES")]:
        status, _, error = cli(f"scan {flags}")
        assert status == 2
        assert cause in error
