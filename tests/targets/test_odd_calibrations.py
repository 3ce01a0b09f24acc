"""A backend with gaps or odd values in its calibration runs, or is refused with the cause."""

import math

import numpy as np
import pytest
from helpers import slow
from qiskit.circuit import Measure
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties, QubitProperties, Target

from qiskit_d3 import Experiment, InputError, hardware, resources, run
from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.experiment import resolve
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.target import compiler_for

GATES = get_standard_gate_name_mapping() | {"measure_2": Measure()}
SIZE = 9
ODD_ERRORS = [None, 0.0, -0.01, 0.9, 1.0, 7.0, math.nan, math.inf]
ODD_TIMES = [None, 0.0, -1e-7, 3.3e-13, 1.234567e-7, 1e-3, 50.0, math.nan, math.inf]
SMALL = Experiment(lattice="1x1", steps=1, dt=0.5, engine="density", methods="noisy,dps", seed=1)


def backend_of(target):
    return type("Odd", (GenericBackendV2,), {"target": target})(SIZE, seed=1)


def odd_target(rng):
    share = rng.choice([0.01, 0.05, 0.2])

    def sometimes(usual, odd):
        return odd[rng.integers(len(odd))] if rng.random() < share else usual

    qubits = [QubitProperties(*(sometimes(2e-4, ODD_TIMES) for _ in "12")) for _ in range(SIZE)]
    target = Target(
        num_qubits=SIZE,
        dt=[4e-9, 4e-9, None, 1e-7 / 3][rng.integers(4)],
        qubit_properties=sometimes(qubits, [None]),
    )
    pairs = CouplingMap.from_grid(3, 3, bidirectional=rng.random() < 0.5).get_edges()
    needed = [rng.choice(["cx", "cz", "ecr"]), "rz", "sx", "x", "measure"]
    for name in [
        *needed,
        *rng.choice(["reset", "measure_2", "rzz", "id", "delay"], 3, replace=False),
    ]:
        places = pairs if GATES[name].num_qubits == 2 else [(qubit,) for qubit in range(SIZE)]
        present = 1 - share / 4 if name in needed else rng.choice([0.5, 1])
        properties = {
            place: sometimes(
                InstructionProperties(sometimes(6e-8, ODD_TIMES), sometimes(1e-3, ODD_ERRORS)),
                [None],
            )
            for place in places
            if rng.random() < present
        }
        target.add_instruction(GATES[name], properties, name=str(name))
    return target


def outcome_of(experiment):
    try:
        return run(experiment)
    except InputError as refusal:
        return str(refusal)


@pytest.mark.parametrize("seed", [*range(6), *map(slow, range(6, 30))])
def test_an_odd_backend_runs_or_is_refused(seed):
    target = odd_target(np.random.default_rng(seed))
    experiment = SMALL.replace(noise=backend_of(target))
    if isinstance(result := outcome_of(experiment), str):
        assert "sound calibration" in result or "DPS does not fit" in result
        return
    for method in experiment.methods:
        assert all(-1 <= value <= 2 for value in result.curve(method).mean)
    assert 0 < result.curve("dps", "acceptance").mean[-1] <= 1
    program = Program(resolve(experiment), compiler := compiler_for(resolve(experiment)))
    for action, qubits, *_ in operations_of(
        compiler.on_device(program.assemble(program.tasks[1], 1)[0])
    ):
        assert target.instruction_supported(action.name, qubits)
    if len(compiler.physical) >= 8:  # room for the ancillas of PSV, which is counted too
        assert 0 < resources(experiment)["trotter_step"]["fidelity"] <= 1
    assert hardware.plan(experiment, backend_of(target)).qpu_seconds > 0


def test_the_advice_on_a_line_is_to_run_dps_and_psv_apart():
    line = GenericBackendV2(12, coupling_map=CouplingMap.from_line(12), seed=1)
    with pytest.raises(InputError, match=r"run dps and psv apart\.$"):
        run(SMALL.replace(methods="dps,psv", noise=line))


def test_decoupling_that_the_timing_does_not_allow_is_refused_with_its_cause():
    backend = GenericBackendV2(8, basis_gates=["cz", "rz", "sx", "x"], seed=1)
    backend.target.pulse_alignment = backend.target.acquire_alignment = 16
    experiment = Experiment(lattice="1x1", steps=1, methods="noisy", engine="density")
    with pytest.raises(InputError, match="multiples of its pulse_alignment"):
        run(experiment.replace(noise=backend, decoupling="XX"))
