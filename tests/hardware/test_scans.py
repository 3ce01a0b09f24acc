"""A scan on a backend: one budget, one question, and one table."""

import tomllib
from pathlib import Path

import pytest
from fake_service import INSTANCE, Service, http_error
from hardware_helpers import CHIP, SMALL, assert_ideal, collect, states, submit
from helpers import files

from qiskit_d3 import Experiment, InputError, Scan, hardware, scan

VARY = {"coupling": [0.9, 0.3, 0.6]}


def cautious(cloud, vary):
    service = Service(cloud, INSTANCE)
    return hardware.plan(SMALL, cloud.name, vary=vary, service=service).cautious_seconds


@pytest.mark.slow
def test_one_question_and_one_scan_in_the_order_of_the_values(cloud, tmp_path):
    asked = []
    submit(cloud, tmp_path, vary=VARY, confirm=lambda plan: asked.append(plan) or True)
    ((plan,), ids) = asked, list(cloud.jobs)
    assert (len(plan.plans), plan.shots) == (3, sum(each.shots for each in plan.plans))
    assert [job.number for job in hardware.status(tmp_path, service=Service(cloud)).jobs] == [
        1,
        2,
        3,
    ]
    with pytest.raises(hardware.ServiceError, match="no outcomes"):
        collect(cloud, tmp_path)
    cloud.finish(ids[0])
    assert len((part := collect(cloud, tmp_path)).results) == 1
    assert any("The point 0.3 is left out" in note for note in part.notes)
    cloud.finish(*ids[1:])
    found = collect(cloud, tmp_path)
    assert [result.experiment["coupling"] for result in found.results] == VARY["coupling"]
    assert found == Scan.load(tmp_path)
    assert not any("left out" in note for note in found.notes)
    for result in found.results:
        assert_ideal(result)


@pytest.mark.slow
def test_the_cap_and_the_quota_hold_for_all_points_together(cloud, tmp_path):
    needed = cautious(cloud, VARY)
    with pytest.raises(InputError, match=f"may need {needed} s"):
        submit(cloud, tmp_path, vary=VARY, max_qpu_seconds=needed - 1)
    cloud.usage = {"usage_limit_seconds": 600, "usage_consumed_seconds": 601 - needed}
    with pytest.raises(InputError, match="s left"):
        submit(cloud, tmp_path, vary=VARY)
    cloud.usage = {}
    submit(cloud, tmp_path, vary=VARY, confirm=lambda plan: False)
    assert not cloud.jobs
    submit(cloud, tmp_path, vary=VARY, max_qpu_seconds=needed)
    with pytest.raises(InputError, match="earlier ones have used or may use"):
        submit(cloud, tmp_path, vary={"coupling": [1.2]}, max_qpu_seconds=needed + 1)
    assert len(cloud.jobs) == 3


def test_an_interrupted_scan_sends_only_what_is_missing(cloud, tmp_path):
    cloud.before["program_run"] += [None, http_error(403)]
    with pytest.raises(hardware.ServiceError):
        submit(cloud, tmp_path, vary=VARY)
    assert states(cloud, tmp_path) == ["queued", "unconfirmed", "unsent"]
    submit(cloud, tmp_path, vary=VARY)
    assert (states(cloud, tmp_path), len(cloud.jobs)) == (["queued"] * 3, 3)


def test_a_folder_holds_one_scan(cloud, tmp_path):
    submit(cloud, sent := tmp_path / "sent", vary={"coupling": [0.3]})
    scan(SMALL.replace(methods="ideal"), VARY, out=(simulated := tmp_path / "simulated"), workers=1)
    before = files(tmp_path)
    for out, experiment, vary, cause in [
        (sent, SMALL, None, "holds a scan of coupling"),
        (sent, SMALL, {"dt": [0.1]}, "holds a scan of coupling"),
        (sent, SMALL.replace(dt=0.1), {"coupling": [0.4]}, "dt is 0.6 there"),
        (simulated, SMALL, VARY, "holds another run"),
        (sent, SMALL, {"noise": "dephasing:0.1,0.2"}, "cannot be varied"),
    ]:
        with pytest.raises(InputError, match=cause):
            submit(cloud, out, experiment, vary=vary)
    with pytest.raises(InputError, match="holds a scan on a backend"):
        scan(SMALL, VARY, out=sent)
    assert files(tmp_path) == before


@pytest.mark.slow
def test_the_commands_lead_from_tune_to_one_table(cli, tmp_path):
    physics = "--lattice 1x1 --boundary open --initial variational --steps 0 --methods noisy+zne"
    budget = f"--backend fake_{CHIP} --max-qpu-seconds 12"
    assert cli(f"hardware tune {physics} --vary coupling=0.5,1 {budget} --out tuned.toml")[0] == 0
    assert tomllib.loads((tmp_path / "tuned.toml").read_text())["vary"] == {"coupling": "0.5,1"}
    assert "2 points" in cli("hardware plan tuned.toml")[1]
    assert cli("hardware submit tuned.toml --max-qpu-seconds 12 --out sent")[0] == 0
    status, table, _ = cli("hardware collect sent")
    assert status == 0
    for result in Scan.load(tmp_path / "sent").results:
        curve = result.curve(result.experiment["methods"][-1])
        assert curve.rounded[0] in table
        assert abs(curve.mean[0] - result.exact["plaquette"][0]) < 3 * curve.total_error[0]


@pytest.mark.slow
def test_the_crossover_fits_the_free_plan():
    path = Path(__file__).parents[2] / "hardware/crossover.toml"
    vary = tomllib.loads(path.read_text())["vary"]
    assert hardware.plan(Experiment.load(path), "fake_kingston", vary=vary).cautious_seconds <= 580
