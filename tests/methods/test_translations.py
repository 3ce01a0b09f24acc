"""Local verification: radii, and means over all places."""

import numpy as np
import pytest
from helpers import (
    THREE_BY_ONE,
    assert_agree,
    assert_close,
    code_indices,
    encode,
    mean_scores,
    projected,
    settings_of,
    spoiled_state,
)
from qiskit import QuantumCircuit

from qiskit_d3 import Experiment, InputError, run
from qiskit_d3.circuits.encoding import link_qubits
from qiskit_d3.circuits.operations import operations_of
from qiskit_d3.experiment import resolve
from qiskit_d3.methods.setting import Shots
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.tasks import plan_tasks
from qiskit_d3.targets.compiler import Compiler

RING = Experiment(
    lattice="6x1",
    observables="mean_plaquette",
    steps=2,
    engine="aer",
    methods="ideal,noisy,dps,psv",
)


def scores_of_one_shot(experiment, method, leaked_link=None, failed_vertex=None):
    """All links hold the identity, but for the one that has leaked."""
    bits = np.zeros((1, experiment.model.num_qubits), dtype=np.uint8)
    if leaked_link is not None:
        bits[0, link_qubits(leaked_link).sign] = 1
    vertices = resolve(experiment).measurements.schedule.syndrome_vertices(
        experiment.model, experiment.steps
    )
    syndrome = np.equal([vertices], failed_vertex).astype(np.uint8)
    (setting,) = settings_of(experiment, method)
    return setting.tally(Shots(bits, ~syndrome.any(axis=1), syndrome))[0, 1:3]


@pytest.mark.parametrize(("radius", "kept"), [(0, 3), (1, 1), (2, 0), (None, 0)])
@pytest.mark.parametrize("method", ["leakage", "dps"])
def test_an_unused_code_drops_only_the_plaquettes_near_it(method, radius, kept):
    experiment = RING.replace(**{f"{method}_radius": radius})
    assert_close(scores_of_one_shot(experiment, method, leaked_link=2), [kept / 6, 2 * kept / 6])


@pytest.mark.parametrize(("radius", "kept"), [(0, 4), (1, 2), (2, 0), (None, 0)])
def test_a_failed_check_drops_only_the_plaquettes_near_it(radius, kept):
    scores = scores_of_one_shot(RING.replace(dps_radius=radius), "dps", failed_vertex=3)
    assert_close(scores, [kept / 6, 2 * kept / 6])


def test_checks_near_no_observable_do_not_run():
    experiment = RING.replace(observables="plaquette:5", dps_radius=0, engine="aer-trajectories")
    assert {check.vertex for check in resolve(experiment).measurements.schedule.after(0)} == {5, 0}
    assert not settings_of(experiment, "dps")[0].reads_syndrome
    with pytest.raises(InputError, match="engine aer or mps"):
        experiment.replace(observables="plaquette:5,plaquette:2")


@pytest.mark.parametrize("ancillas", ["reuse", "fresh"])
def test_each_bit_of_the_syndrome_belongs_to_its_vertex(ancillas):
    experiment = RING.replace(methods="dps", checks="3@0,1@1,4@3;4@5,3@4,2@2", ancillas=ancillas)
    program, lattice = (
        Program(resolve(experiment), Compiler(experiment.model)),
        experiment.model.lattice,
    )
    circuit, size = program.assemble(program.tasks[0], 2)[0], experiment.model.num_qubits
    partners, found = {}, {}
    for _, wires, clbits, _ in operations_of(circuit):
        if clbits and wires[0] >= size:
            found[clbits[0]] = partners.pop(wires[0])
        elif len(wires) == 2 and min(wires) < size <= max(wires):
            partners.setdefault(max(wires), set()).add(min(wires) // 3)
    vertices = resolve(experiment).measurements.schedule.syndrome_vertices(experiment.model, 2)
    assert len(found) == len(vertices) == 8
    assert all(found[bit] == set(lattice.links_at[v]) for bit, v in enumerate(vertices))


@pytest.mark.parametrize("size", [6, 12])
def test_local_psv_reads_every_third_plaquette_in_one_circuit(size):
    experiment = RING.replace(lattice=f"{size}x1", methods="psv", psv_radius=0)
    assert len(plan_tasks(resolve(experiment))) == 12
    together = settings_of(experiment, "psv")[5]
    places = resolve(experiment).measurements.measured[0].translates[1::3]
    parts = [settings_of(experiment, "psv", place)[1] for place in places]
    circuit = QuantumCircuit(together.circuit.num_qubits)
    for part in parts:
        circuit.compose(part.circuit, inplace=True)
    assert together.circuit == circuit
    bits = dict(enumerate(np.random.default_rng(0).random((circuit.num_qubits, 500)) < 0.05))
    bits = {qubit: column.astype(np.uint8) for qubit, column in bits.items()}
    assert_close(together.score(bits), np.mean([part.score(bits) for part in parts], axis=0))


@pytest.mark.slow
def test_the_local_mean_is_a_ratio_of_sums():
    valid = spoiled_state(THREE_BY_ONE)[code_indices(THREE_BY_ONE)]
    state = encode(THREE_BY_ONE, valid / np.linalg.norm(valid))
    values, weights = np.transpose(
        [projected(THREE_BY_ONE, state, f"plaquette:{p}", [p, (p + 1) % 3]) for p in range(3)]
    )
    settings = settings_of(RING.replace(lattice="3x1", psv_radius=0), "psv")
    assert_close(mean_scores(settings, state), [weights.mean(), (values * weights).mean()])


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["aer", "mps"])
def test_heeding_some_checks_is_like_running_only_those(engine):
    """Checks have no noise of their own here, and those of other vertices commute with the rest."""
    chain = Experiment(lattice="2x0", boundary="open", mass=0.5, dt=0.5, steps=2, seed=3)
    chain = chain.replace(noise="dephasing:2", methods="dps", dps_radius=0)
    alone = run(
        chain.replace(engine="qudit-trajectories", observables="occupation:0", shots=300), workers=1
    )
    both = chain.replace(engine=engine, observables="occupation:0,occupation:2", shots=100)
    assert_agree(alone, run(both, workers=1))
