"""Compiling for machines other than IBM's: other gates, all-to-all, and sparse descriptions."""

from itertools import permutations

import pytest
from helpers import (
    ONE_BY_ONE,
    assert_close,
    assert_equal_up_to_a_phase,
    encode,
    evolve,
    random_state,
)
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import InstructionProperties, Target

from qiskit_d3 import Experiment, InputError, trotter_step
from qiskit_d3.circuits.elementary import count_two_qubit_gates
from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.experiment import resolve
from qiskit_d3.programs.program import Program
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.device import DeviceCompiler
from qiskit_d3.theory.layers import Layer

GATES = get_standard_gate_name_mapping()
LINE = [(qubit, qubit + 1) for qubit in range(9)]


def make_target(names, pairs=None, duration=None, size=10):
    """Without `pairs`, the instructions are global."""
    target = Target(num_qubits=size)
    for name in names.split():
        places = pairs if GATES[name].num_qubits == 2 else [(qubit,) for qubit in range(size)]
        known = InstructionProperties(duration, 1e-3) if duration else None
        target.add_instruction(GATES[name], dict.fromkeys(places, known) if pairs else None)
    return target


@pytest.mark.parametrize("basis", ["rxx r", "rzz rz rx", "ecr rz sx x", "cz u", "cx h rz"])
def test_any_basis_takes_one_entangler_for_each_cx(basis):
    step, logical = (
        Compiler(ONE_BY_ONE, basis.split()).step(Layer.trotter(ONE_BY_ONE, 0.3)),
        trotter_step(ONE_BY_ONE, 0.3),
    )
    assert set(step.count_ops()) <= set(basis.split())
    assert count_two_qubit_gates(step) == count_two_qubit_gates(logical)
    assert_close(evolve(step, random_state(64)), evolve(logical, random_state(64)))


@pytest.mark.parametrize(
    ("names", "pairs", "duration"),
    [
        ("rxx r rz measure", None, None),
        ("rzz rz rx measure reset", list(permutations(range(10), 2)), 1e-4),
        ("cz r measure", LINE, None),
        ("cx u measure reset", LINE, 1e-7),
    ],
    ids=["global", "all-to-all", "line", "directed"],
)
def test_any_target_gets_right_and_native_circuits(names, pairs, duration):
    target = make_target(names, pairs, duration)
    compiler, state = DeviceCompiler(ONE_BY_ONE, target, 3), random_state(36)
    step = compiler.step(Layer.trotter(ONE_BY_ONE, 0.3))
    expected = encode(ONE_BY_ONE, QuditSystem(ONE_BY_ONE, 0.3).step(state))
    assert_equal_up_to_a_phase(evolve(step, encode(ONE_BY_ONE, state)), expected)
    if pairs != LINE:
        assert count_two_qubit_gates(step) <= count_two_qubit_gates(trotter_step(ONE_BY_ONE, 0.3))
    program = Program(resolve(Experiment(lattice="1x1", steps=1, methods="dps")), compiler)
    circuit = program.assemble(program.tasks[0], 1)[0]
    for action, qubits, *_ in operations_of(compiler.on_device(circuit)):
        assert target.instruction_supported(action.name, qubits)
    timed = duration is not None
    assert ("delay" in compiler.schedule(circuit).count_ops()) == timed
    assert (compiler.duration(circuit) > 0) == (compiler.fidelity(circuit) < 1) == timed


@pytest.mark.parametrize(
    ("names", "cause"),
    [("iswap u measure", "two-qubit"), ("cz h t measure", "any rotation"), ("cz u", "measure")],
)
def test_a_target_that_cannot_serve_is_explained(names, cause):
    with pytest.raises(InputError, match=cause):
        DeviceCompiler(ONE_BY_ONE, make_target(names))


@pytest.mark.slow
def test_a_free_rzz_beside_cz_is_used_where_it_works():
    target = make_target("cz rz sx x measure", LINE, 1e-7)
    plain = DeviceCompiler(ONE_BY_ONE, target).step(Layer.trotter(ONE_BY_ONE, 0.3))
    for error in (1e-3, 1.0):
        target = make_target("cz rz sx x measure", LINE, 1e-7)
        target.add_instruction(
            GATES["rzz"], dict.fromkeys(LINE, InstructionProperties(1e-7, error))
        )
        step = DeviceCompiler(ONE_BY_ONE, target).step(Layer.trotter(ONE_BY_ONE, 0.3))
        saved = count_two_qubit_gates(plain) - count_two_qubit_gates(step)
        assert saved == step.count_ops().get("rzz", 0)
        assert (saved > 0) == (error < 1)
        assert_close(evolve(step, random_state(64)), evolve(plain, random_state(64)))
