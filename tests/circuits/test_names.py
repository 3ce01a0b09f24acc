"""A user's gate acts by its definition, whatever its name."""

import pytest
from helpers import ONE_BY_ONE, assert_equal_up_to_a_phase, evolve
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit_aer.primitives import EstimatorV2

from qiskit_d3 import PSV, InputError, initial_state
from qiskit_d3.circuits.own import from_text, to_text

TURNED = QuantumCircuit(6)
TURNED.ry(0.7, 0)


class Turn(Gate):
    def __init__(self, name):
        super().__init__(name, 1, [])
        self.definition = QuantumCircuit(1)
        self.definition.ry(0.7, 0)


def holding(gate, width=6):
    circuit = QuantumCircuit(width)
    circuit.append(gate, range(gate.num_qubits))
    return circuit


@pytest.mark.parametrize("name", ["s", "h", "p", "u", "id", "reset", "barrier"])
@pytest.mark.parametrize("nested", [False, True])
def test_in_an_initial_circuit(name, nested):
    gate = holding(Turn(name), 1).to_instruction() if nested else Turn(name)
    read = from_text(to_text(holding(gate)), ONE_BY_ONE)
    assert_equal_up_to_a_phase(evolve(read, [1]), evolve(TURNED, [1]))


@pytest.mark.parametrize("name", ["sx", "h", "p"])
def test_in_openqasm(name):
    text = f"OPENQASM 2.0; gate {name} a {{ U(0.7, 0, 0) a; }} qreg q[6]; {name} q[0];"
    assert_equal_up_to_a_phase(evolve(from_text(text, ONE_BY_ONE), [1]), evolve(TURNED, [1]))


def test_in_a_circuit_for_psv():
    psv, start = PSV(ONE_BY_ONE), initial_state(ONE_BY_ONE)
    own, plain = (
        psv.combine(EstimatorV2().run(psv.pubs(start.compose(last))))
        for last in (holding(Turn("h")), TURNED)
    )
    assert (own.mean, own.acceptance) == pytest.approx((plain.mean, plain.acceptance))


@pytest.mark.parametrize("gate", [Gate("h", 1, []), Turn("s").control(annotated=True)])
def test_one_that_cannot_be_written_out_is_refused(gate):
    with pytest.raises(InputError, match="give it another name"):
        to_text(holding(gate))
