"""The gate counts that were reached, and the exported circuits."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    TWO_BY_ONE,
    assert_close,
    assert_equal_up_to_a_phase,
    evolve,
    random_state,
    without_measurements,
)
from qiskit import QuantumCircuit, qasm3, qpy, transpile
from qiskit.quantum_info import Operator

from qiskit_d3 import PSV, Experiment, Lattice, Model, trotter_step
from qiskit_d3.circuits.elementary import count_two_qubit_gates, is_two_qubit_gate
from qiskit_d3.circuits.operations import active_wires, operations_of
from qiskit_d3.methods.zne.folding import fold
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


@pytest.mark.parametrize(("device", "count"), [("boston", 178), ("miami", 126)])
def test_routed_counts(cli, device, count):
    step = json.loads(cli(f"resources --device {device} --json")[1])["trotter_step"]
    assert step["two_qubit_gates"] == count
    assert 1e-6 < step["duration"] < 3e-5
    assert 0.3 < step["fidelity"] < 0.9


def test_depth_does_not_grow_with_the_lattice():
    def depths(side):
        report = resources(Experiment(lattice=f"{side}x{side}"))
        return [
            cost["two_qubit_depth"] for cost in (report["trotter_step"], *report["check_rounds"])
        ]

    assert depths(4) == depths(8)


@pytest.mark.parametrize("scale", [2, 3])
def test_folding_keeps_the_unitary_and_survives_the_transpiler(scale):
    step = trotter_step(Model(Lattice(1, 1)), 0.3)
    folded = [fold(step, scale, parity) for parity in (0, 1)]
    assert_close(Operator(folded[0]).data, Operator(step).data)
    optimised = transpile(folded, basis_gates=["cz", "sx", "rz"], optimization_level=3)
    assert sum(map(count_two_qubit_gates, optimised)) == 2 * scale * count_two_qubit_gates(step)


def load_both(name):
    with Path(f"circuits/{name}.qpy").open("rb") as file:
        return qpy.load(file)[0], qasm3.load(f"circuits/{name}.qasm")


def test_exported_circuits_load_back_with_their_action(cli):
    assert cli("export --steps 1 --dt 0.3 --methods dps,psv --checks 4@1")[0] == 0
    state = random_state(2**12)
    for loaded in load_both("trotter_step"):
        assert_equal_up_to_a_phase(
            evolve(loaded, state), evolve(trotter_step(TWO_BY_ONE, 0.3), state)
        )
    for name in ("dps-plaquette", "psv-plaquette-setting2"):
        first, second = load_both(name)
        assert_equal_up_to_a_phase(
            *(evolve(without_measurements(c), state) for c in (first, second))
        )
        measured = [{op[1:3] for op in operations_of(c) if op.clbits} for c in (first, second)]
        assert measured[0] == measured[1] != set()
    status, _, err = cli("export --steps 2")
    assert (status, "other settings" in err) == (2, True)


def test_a_device_export_names_its_layout(cli):
    assert cli("export --device boston --steps 1 --methods dps")[0] == 0
    qubits = json.loads(Path("circuits/circuits.json").read_text())["data_qubits"]
    state = np.zeros(2**12, dtype=complex)
    state[[0b001_100_011_101, 0b111_000_101_011]] = 0.6, 0.8j
    for loaded in load_both("trotter_step"):
        assert active_wires(loaded) == set(qubits)
        compact = QuantumCircuit(12)
        for action, wires, *_ in operations_of(loaded):
            compact.append(action, [qubits.index(wire) for wire in wires])
        assert_equal_up_to_a_phase(
            evolve(compact, state), evolve(trotter_step(TWO_BY_ONE, 0.25), state)
        )
    as_qpy, as_qasm = load_both("dps-plaquette")
    assert "measure_2" in as_qpy.count_ops()
    assert as_qasm.size(is_two_qubit_gate) == as_qpy.size(is_two_qubit_gate)


def test_a_large_lattice_exports(cli):
    assert cli("export --lattice 9x9 --steps 1 --methods noisy --format qpy")[0] == 0
    with Path("circuits/trotter_step.qpy").open("rb") as file:
        assert qpy.load(file)[0].num_qubits == 486
