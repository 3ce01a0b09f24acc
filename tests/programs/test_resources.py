"""The gate counts that were reached."""

import json
import math

import pytest
from helpers import TWO_BY_ONE
from qiskit.providers.fake_provider import GenericBackendV2

from qiskit_d3 import PSV, Experiment, InputError
from qiskit_d3.circuits.elementary import count_two_qubit_gates
from qiskit_d3.programs.resources import resources


def gates(costs):
    return {name: cost["two_qubit_gates"] for name, cost in costs.items()}


def test_counts_on_the_papers_lattice(cli):
    report = json.loads(cli("resources --json")[1])
    step = report["trotter_step"]
    assert (step["two_qubit_gates"], step["two_qubit_depth"], step["qudit_gates"]) == (91, 52, 60)
    assert gates(report["primitives"])["plaquette_3_links"] == 38
    assert gates(report["primitives"])["plaquette_4_links"] == 56
    assert list(gates(report["checks"]).values()) == [40, 40, 8, 23, 29] * 2
    assert [cost["two_qubit_gates"] for cost in report["psv_settings"]] == [51, 42, 55, 61]
    assert max(map(count_two_qubit_gates, PSV(TWO_BY_ONE, variant="cliques").basis_changes)) == 66


def test_counts_with_matter():
    counts = gates(resources(Experiment(mass=0.5))["primitives"])
    assert (counts["mass"], counts["hopping_to_next_site"], counts["hopping_on_loop"]) == (
        0,
        28,
        26,
    )


@pytest.mark.slow
def test_counts_on_a_large_lattice(cli):
    report = json.loads(cli("resources --lattice 9x9 --json")[1])
    assert report["trotter_step"]["two_qubit_gates"] == 4858
    assert max(gates(report["checks"]).values()) == 46
    assert len(report["psv_settings"]) == 4


@pytest.mark.parametrize(
    ("device", "count", "faults", "basis_change"),
    [("boston", 152, 0.405, 122), ("miami", 112, 0.62, 90)],
)
@pytest.mark.slow
def test_routed_counts(cli, device, count, faults, basis_change):
    report = json.loads(cli(f"resources --device {device} --json")[1])
    step = report["trotter_step"]
    assert step["two_qubit_gates"] == count
    assert 1e-6 < step["duration"] < 3e-5
    assert faults - 0.02 < step["expected_faults"] < faults
    assert step["expected_faults"] == pytest.approx(-math.log(step["fidelity"]))
    assert step["expected_faults"] == pytest.approx(sum(step["faults_from"].values()))
    for alone, merged in zip(report["psv_settings"], report["last_step_with_psv"], strict=True):
        assert alone["two_qubit_gates"] <= basis_change
        assert merged["expected_faults"] < step["expected_faults"] + alone["expected_faults"]


@pytest.mark.slow
def test_a_backend_is_counted_like_a_snapshot():
    backend = GenericBackendV2(10, ["rxx", "r", "rz"], seed=1)
    for coupler in backend.target["rxx"].values():
        coupler.error /= 100  # as drawn, most would count as dead
    report = resources(Experiment(lattice="1x1"), backend)
    assert report["device"] == backend.name
    logical = resources(Experiment(lattice="1x1"))["trotter_step"]["two_qubit_gates"]
    assert report["trotter_step"]["two_qubit_gates"] < logical  # a ZZ rotation is one rxx
    assert 0 < report["trotter_step"]["fidelity"] < 1
    full = resources(Experiment(), GenericBackendV2(12, seed=1))
    assert (full["trotter_step"]["two_qubit_gates"] <= 91, full["check_rounds"]) == (True, [])
    assert "DPS does not fit" in full["notes"][0]
    with pytest.raises(InputError, match="must be an Experiment"):
        resources(TWO_BY_ONE)


def test_the_order_and_the_initial_state_are_counted(cli):
    plain = resources(Experiment(order=2))
    assert (plain["order"], plain["trotter_step"]["two_qubit_gates"]) == (2, 91)
    assert "first_step" not in plain
    loop = resources(Experiment(order=2, initial="magnetic-vacuum"))
    assert loop["initial_state"]["two_qubit_gates"] > plain["initial_state"]["two_qubit_gates"]
    assert loop["first_step"]["two_qubit_gates"] == 91 + 4 * 6
    assert "first_step" in cli("resources --order 2 --initial magnetic-vacuum")[1]


@pytest.mark.slow
def test_depth_does_not_grow_with_the_lattice():
    def depths(side):
        report = resources(Experiment(lattice=f"{side}x{side}"))
        return [
            cost["two_qubit_depth"] for cost in (report["trotter_step"], *report["check_rounds"])
        ]

    assert depths(4) == depths(8)
