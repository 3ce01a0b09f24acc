import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, CZGate, ECRGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

from qiskit_d3 import InputError
from qiskit_d3.targets.frames import count_angles, for_frames, twirled_by_frames


def random_circuit(entangler, rng, size=4, length=60):
    circuit = QuantumCircuit(size)
    for _ in range(length):
        first, second = map(int, rng.permutation(size)[:2])
        match rng.integers(7):
            case 0 | 1:
                circuit.rz(rng.uniform(-3, 3), first)
            case 2 | 3:
                circuit.sx(first)
            case 4:
                circuit.x(first)
            case _:
                circuit.append(entangler, [first, second])
    return circuit


@pytest.mark.parametrize("entangler", [CZGate(), CXGate(), ECRGate()], ids=lambda gate: gate.name)
def test_every_twirl_has_the_same_pulses_and_outcomes(entangler):
    rng = np.random.default_rng(1)
    for _ in range(6):
        circuit = random_circuit(entangler, rng)
        sweep = twirled_by_frames(circuit, 8, rng)
        assert sweep.angles.shape == (8, count_angles(circuit))
        assert len(np.unique(sweep.angles.round(9), axis=0)) == 8
        for twirl in sweep.bound():
            assert [e for e in twirl.data if e.name != "rz"] == [
                e for e in circuit.data if e.name != "rz"
            ]
            np.testing.assert_allclose(
                Statevector(twirl).probabilities(), Statevector(circuit).probabilities(), atol=1e-12
            )


def test_a_check_in_mid_circuit_reads_what_it_would():
    rng = np.random.default_rng(2)
    there = random_circuit(CZGate(), rng)
    back = QuantumCircuit(4)
    for entry in reversed(there.data):
        gates = [entry.operation] * 3 if entry.name == "sx" else [entry.operation.inverse()]
        for gate in gates:
            back.append(gate, entry.qubits)
    circuit = QuantumCircuit(4, 5)
    circuit.x(1)
    for turn in range(2):
        circuit.compose(there, inplace=True)
        circuit.compose(back, inplace=True)
        if not turn:
            circuit.measure(1, 4)
            circuit.reset(1)
            circuit.x(2)
    circuit.measure(range(4), range(4))
    result = AerSimulator().run(twirled_by_frames(circuit, 16, rng).bound(), shots=4).result()
    assert result.get_counts() == [{"10100": 4}] * 16


def test_a_phase_that_would_add_up_is_averaged():
    """Twenty turns of 0.1 leave cos(2) of a qubit's X. With random signs they leave cos(0.1)^20."""
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    for _ in range(20):
        circuit.delay(1, 0)
        for _ in range(4):
            circuit.sx(0)
    for _ in range(3):
        circuit.sx(0)

    def z_with_errors(circuit):
        state = np.array([1, 0], dtype=complex)
        for entry in circuit.data:
            state = (np.diag([1, np.exp(0.1j)]) if entry.name == "delay" else entry.matrix) @ state
        return abs(state[0]) ** 2 - abs(state[1]) ** 2

    twirls = twirled_by_frames(circuit, 400, np.random.default_rng(3)).bound()
    found = list(map(z_with_errors, twirls))
    assert z_with_errors(circuit) == pytest.approx(np.cos(2))
    assert np.mean(found) == pytest.approx(np.cos(0.1) ** 20, abs=4 * np.std(found) / 20)


def test_gates_that_a_frame_cannot_pass_are_left_out_or_refused():
    rich = GenericBackendV2(3, ["cz", "rzz", "rx", "rz", "sx", "x"], seed=1).target
    kept = for_frames(rich)
    assert set(rich.operation_names) - set(kept.operation_names) == {"rx", "rzz"}
    assert kept["cz"][0, 1].error == rich["cz"][0, 1].error
    with pytest.raises(InputError, match="needs the gates rz and sx, and one of cz"):
        for_frames(GenericBackendV2(3, ["rxx", "r", "rz"], seed=1).target)
