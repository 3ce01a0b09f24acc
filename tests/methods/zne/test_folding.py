import numpy as np
import pytest
from helpers import ONE_BY_ONE, assert_close
from qiskit import transpile
from qiskit.quantum_info import Operator

from qiskit_d3 import Experiment, trotter_step
from qiskit_d3.circuits.elementary import count_two_qubit_gates
from qiskit_d3.methods.zne.folding import fold, num_turns
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.target import compiler_for
from qiskit_d3.targets.compiler import Compiler


@pytest.mark.parametrize("scale", [1.5, 2, 3])
@pytest.mark.parametrize(
    "basis", [("cx", "u"), ("cz", "rz", "sx", "x"), ("rxx", "r")], ids="-".join
)
def test_folding_keeps_the_unitary_and_survives_the_transpiler(scale, basis):
    step = Compiler(ONE_BY_ONE, 1, basis).piece(trotter_step(ONE_BY_ONE, 0.3))
    folded = [fold(step, scale, turn, on_device=True) for turn in range(num_turns(scale))]
    assert_close(Operator(folded[0]).data, Operator(step).data)
    for name, count in step.count_ops().items():
        if name != "rz":
            mean = np.mean([circuit.count_ops()[name] for circuit in folded])
            assert mean == scale * count
    assert set(folded[0].count_ops()) <= {*basis, "barrier"}
    once, again = (
        transpile(c, basis_gates=list(basis), optimization_level=2) for c in (step, folded[0])
    )
    added = count_two_qubit_gates(folded[0]) - count_two_qubit_gates(step)
    assert count_two_qubit_gates(again) >= count_two_qubit_gates(once) + added


def test_folding_amplifies_the_waiting_as_much_as_the_gates():
    experiment = Experiment(lattice="1x1", methods="noisy")
    compiler = compiler_for(experiment, "guadalupe")
    program = Program(experiment, compiler)
    once = compiler.duration(program.step(0))
    assert compiler.duration(program.step(0, 3)) == pytest.approx(3 * once, rel=0.01)
    assert compiler.duration(program.step(0, 2)) == pytest.approx(2 * once, rel=0.2)
