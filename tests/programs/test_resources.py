"""The gate counts that were reached."""

import json

import pytest
from helpers import (
    TWO_BY_ONE,
)

from qiskit_d3 import PSV, Experiment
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


def test_counts_on_a_large_lattice(cli):
    report = json.loads(cli("resources --lattice 9x9 --json")[1])
    assert report["trotter_step"]["two_qubit_gates"] == 5348
    assert max(gates(report["checks"]).values()) == 46
    assert len(report["psv_settings"]) == 4


@pytest.mark.parametrize(("device", "count"), [("boston", 160), ("miami", 120)])
def test_routed_counts(cli, device, count):
    step = json.loads(cli(f"resources --device {device} --json")[1])["trotter_step"]
    assert step["two_qubit_gates"] <= count
    assert 1e-6 < step["duration"] < 3e-5
    assert 0.3 < step["fidelity"] < 0.9


def test_depth_does_not_grow_with_the_lattice():
    def depths(side):
        report = resources(Experiment(lattice=f"{side}x{side}"))
        return [
            cost["two_qubit_depth"] for cost in (report["trotter_step"], *report["check_rounds"])
        ]

    assert depths(4) == depths(8)
