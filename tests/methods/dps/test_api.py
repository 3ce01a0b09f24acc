"""`DPS` against the projectors of the qudit path."""

import pickle

import numpy as np
import pytest
from helpers import MATTER_LINK, ONE_BY_ONE, code_indices, encode, evolve
from qiskit import QuantumCircuit, generate_preset_pass_manager, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.primitives import SamplerV2

from qiskit_d3 import DPS, PSV, GaugeTransformationGate, InputError, initial_state, trotter_step
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory.observables import parse_observable

MODEL = MATTER_LINK
SAMPLER = SamplerV2(seed=1, options={"backend_options": {"shot_branching_enable": True}})


def faulty_step(model=MODEL, dt=0.6):
    """It breaks the Gauss laws, and keeps to the valid codes."""
    circuit = trotter_step(model, dt)
    circuit.rz(0.7, 2)
    circuit.rz(0.8, 1)
    return circuit


def expected(rounds, name, model=MODEL):
    """The mean and the acceptance, with a faulty step before each round."""
    state = evolve(initial_state(model), [1])
    for checks in rounds:
        state = evolve(faulty_step(model), state)
        for element, vertex in checks:
            turn, powers = QuantumCircuit(model.num_qubits), [state]
            turn.append(GaugeTransformationGate(model, element, vertex), turn.qubits)
            for _ in range(5):
                powers.append(evolve(turn, powers[-1]))
            state = np.mean(powers, axis=0)
    kept = state[code_indices(model)]
    np.testing.assert_allclose(encode(model, kept), state, atol=1e-12)
    acceptance = np.vdot(kept, kept).real
    value = QuditSystem(model, 0.1).expectation(parse_observable(name, model), kept).real
    return value / acceptance, acceptance


def checked(dps, steps, model=MODEL):
    circuit = initial_state(model)
    for _ in range(steps):
        circuit = dps.add_checks(circuit.compose(faulty_step(model)))
    return circuit


def assert_gives(verifier, circuit, mean, acceptance, sampler=SAMPLER, **options):
    estimate = verifier.combine(sampler.run(verifier.sampler_pubs(circuit, **options), shots=1500))
    assert abs(estimate.mean - mean) < 4 * estimate.stderr
    assert abs(estimate.acceptance - acceptance) < 4 * estimate.acceptance_stderr < 0.06


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (MODEL, "occupation:1"),
        (MODEL, "energy"),
        (MODEL, "electric_energy:0"),
        (ONE_BY_ONE, "wilson:0:ru"),
    ],
)
def test_every_round_counts(model, name):
    dps = DPS(model, name, checks="4@0; 1@0, 3@0")
    circuit = checked(dps, 3, model)
    assert circuit.num_qubits == model.num_qubits + 2
    assert_gives(dps, circuit, *expected([[(4, 0)], [(1, 0), (3, 0)], [(4, 0)]], name, model))


def test_fresh_ancillas_suit_a_sampler_that_measures_only_at_the_end():
    dps = DPS(MODEL, ancillas="fresh")
    rounds = [[(3, 0), (3, 1)], [(4, 0), (4, 1)]]
    sampler = StatevectorSampler(seed=2)
    assert_gives(dps, checked(dps, 2), *expected(rounds, "occupation:0"), sampler)


def test_a_checked_block_that_is_repeated_loses_no_syndrome():
    dps = DPS(MODEL, checks="4@0")
    block = dps.add_checks(faulty_step())
    circuit = block.copy_empty_like().compose(initial_state(MODEL))
    looped = circuit.copy()
    circuit.compose(block, inplace=True)
    circuit.append(block.to_instruction(), block.qubits, block.clbits)
    circuit.compose(block, inplace=True)
    assert_gives(dps, circuit, *expected([[(4, 0)]] * 3, "occupation:0"))
    looped.for_loop(range(3), None, block, block.qubits, block.clbits)
    with pytest.raises(InputError, match="overwritten"):
        dps.sampler_pubs(looped)


def test_psv_drops_the_shots_that_fail_a_check():
    dps, psv = DPS(MODEL, checks="4@0"), PSV(MODEL)
    everything = [(element, vertex) for element in (1, 3) for vertex in (0, 1)]
    circuit = checked(dps, 2)
    assert_gives(psv, circuit, *expected([[(4, 0)], [(4, 0), *everything]], "occupation:0"))
    with pytest.raises(InputError, match="sampler_pubs"):
        psv.pubs(circuit)


def test_checks_fit_into_a_transpiled_circuit():
    dps = DPS(MODEL, checks="4@0,3@1")
    manager = generate_preset_pass_manager(1, GenericBackendV2(9, seed=1), seed_transpiler=1)
    before = dps.add_checks(manager.run(initial_state(MODEL).compose(faulty_step())))
    assert before.num_qubits == 9
    result = expected([[(4, 0), (3, 1)]], "occupation:0")
    assert_gives(dps, before, *result, pass_manager=manager)
    assert_gives(dps, manager.run(checked(dps, 1)), *result)
    swapped = initial_state(MODEL).compose(faulty_step())
    swapped.swap([0, 0, 2], [5, 5, 3])
    swapped.barrier()
    swapped.swap(2, 3)
    assert_gives(dps, dps.add_checks(transpile(swapped, optimization_level=3)), *result)


def test_a_sweep_survives_until_its_job_returns():
    dps = DPS(MODEL)
    circuit = dps.add_checks(initial_state(MODEL).compose(faulty_step(dt=Parameter("dt"))), "4@1")
    result = SAMPLER.run(dps.sampler_pubs(circuit, [0.0, 0.6]), shots=1000).result()
    before, after = dps.combine(result)
    assert before.mean == 0
    assert abs(after.mean - expected([[(4, 1)]], "occupation:0")[0]) < 4 * after.stderr
    for later in (pickle.loads(pickle.dumps(dps)), DPS.from_result(result)):
        assert later.combine(result[0]) == [before, after]
    with pytest.raises(InputError, match="of DPS, not of PSV"):
        PSV(MODEL).combine(result)


def test_slips():
    with pytest.warns(UserWarning, match="no check"):
        DPS(MODEL).sampler_pubs(initial_state(MODEL))
    with pytest.raises(InputError, match="measuring data"):
        DPS(MODEL).add_checks(initial_state(MODEL).measure_all(inplace=False))
    for options, cause in [({"checks": (3, 0)}, "3@0"), ({"ancillas": "new"}, "reuse, fresh")]:
        with pytest.raises(InputError, match=cause):
            DPS(MODEL, **options)
