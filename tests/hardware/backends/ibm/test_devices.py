import tomllib
from importlib.metadata import version
from pathlib import Path

import fake_service
import pytest
from fake_service import INSTANCE, PAID_INSTANCE, Cloud, Service, http_error
from hardware_helpers import SMALL, submit
from packaging.requirements import Requirement

from qiskit_d3 import Experiment, InputError, hardware
from qiskit_d3.hardware.backends.ibm.devices import backend_name


@pytest.mark.parametrize("name", ["boston", "fake_boston", " Fake_Boston", None])
def test_only_the_prefix_ibm_names_a_device(name):
    assert backend_name(name, Experiment(noise="device:ibm_boston")) == "fake_boston"
    assert backend_name("IBM_Boston", Experiment()) == "ibm_boston"


def test_with_no_account_a_device_is_planned_on_its_snapshot_and_not_run(cloud, tmp_path):
    made = hardware.plan(SMALL, cloud.name)
    assert made.backend.name == "fake_guadalupe"
    assert "No IBM account" in made.notes[0]
    with pytest.raises(InputError, match="no IBM account is saved"):
        hardware.submit(SMALL, cloud.name, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_an_unknown_device_lists_the_known_ones(cloud):
    with pytest.raises(InputError, match=f"no backend ibm_nowhere; it has {cloud.name}"):
        hardware.plan(SMALL, "ibm_nowhere", service=Service(cloud))


@pytest.mark.parametrize("request_name", ["list_backends", "backend_configuration"])
def test_a_failed_listing_neither_hides_a_device_nor_moves_the_bill(request_name):
    cloud = Cloud(instances=[PAID_INSTANCE, INSTANCE])
    service = Service(cloud, instance=None)
    cloud.before[request_name] = [http_error(502)]
    assert hardware.plan(SMALL, cloud.name, service=service).backend.instance == INSTANCE


def test_a_listing_that_keeps_failing_is_the_services_error(cloud):
    service = Service(cloud)
    cloud.before["list_backends"] = [http_error(502)] * 99
    with pytest.raises(hardware.ServiceError, match="could not list the backends in 4 tries"):
        hardware.plan(SMALL, cloud.name, service=service)


def test_a_run_over_the_quota_is_refused(cloud, tmp_path):
    cloud.usage = {"usage_limit_seconds": 600, "usage_consumed_seconds": 598}
    made = hardware.plan(SMALL, cloud.name, service=Service(cloud))
    assert "only 2 s of QPU time left" in " ".join(made.notes)
    with pytest.raises(InputError, match=r"may need 4 s .* students \(open plan\) has 2 s left"):
        submit(cloud, tmp_path)
    assert not cloud.jobs
    cloud.before["cloud_usage"] = [http_error(403)]
    assert (
        hardware.plan(SMALL, cloud.name, service=Service(cloud)).backend.remaining_seconds is None
    )


def test_runtime_is_held_to_the_releases_whose_internals_were_tested():
    project = tomllib.loads((Path(__file__).parents[4] / "pyproject.toml").read_text("utf-8"))
    allowed = Requirement(project["project"]["optional-dependencies"]["ibm"][0]).specifier
    major, minor, *_ = version("qiskit-ibm-runtime").split(".")
    assert version("qiskit-ibm-runtime") in allowed
    assert f"{major}.{int(minor) + 1}" not in allowed


def payers(cloud):
    return {job["instance"] for job in cloud.jobs.values()}


def test_a_failed_request_for_a_plan_does_not_move_the_bill(tmp_path):
    cloud = Cloud(instances=[INSTANCE, PAID_INSTANCE])
    cloud.before["catalog_entry"] = [http_error(502), None] * 99
    service = Service(cloud, instance=None)
    with pytest.raises(hardware.ServiceError, match="plan of the instance students"):
        hardware.submit(SMALL, cloud.name, out=tmp_path, service=service)
    cloud.before.clear()
    hardware.submit(SMALL, cloud.name, out=tmp_path, service=service)
    assert payers(cloud) == {INSTANCE}


@pytest.mark.parametrize("request_name", ["list_backends", "backend_configuration"])
def test_an_instance_of_the_same_name_is_not_billed(request_name, tmp_path, monkeypatch):
    for entry in fake_service._INSTANCES.values():
        monkeypatch.setitem(entry, "name", "lab")
    cloud = Cloud(instances=[INSTANCE, PAID_INSTANCE])
    service = Service(cloud, "lab")
    cloud.before[request_name] = [http_error(502)]
    hardware.submit(SMALL, cloud.name, out=tmp_path, service=service)
    assert payers(cloud) == {INSTANCE}


@pytest.mark.parametrize(
    ("usage", "left"),
    [
        ({"usage_allocation_seconds": 6000, "usage_consumed_seconds": 6100}, None),
        ({"usage_allocation_seconds": 60, "usage_limit_seconds": None}, None),
        ({"usage_allocation_seconds": 1, "usage_limit_seconds": 600}, 600),
        ({"usage_limit_ru": 50, "usage_consumed_ru": 20}, None),
        ({"usage_limit_ru": 50, "usage_consumed_ru": 50}, 0),
        ({"usage_allocation_seconds": 60, "usage_limit_reached": True}, 0),
    ],
)
def test_only_a_limit_is_a_quota(cloud, usage, left):
    cloud.usage = usage
    made = hardware.plan(SMALL, cloud.name, service=Service(cloud))
    assert (made.backend.remaining_seconds, made.over_quota) == (left, left == 0)
