"""`PSV` on circuits as people build them, through the primitives as people use them."""

import pickle
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from helpers import MATTER_LINK, ONE_BY_ONE, TWO_BY_ONE, evolve, projected, slow, spoiled_circuit
from qiskit import QuantumCircuit, generate_preset_pass_manager, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PauliList, SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error
from qiskit_aer.primitives import EstimatorV2, SamplerV2

from qiskit_d3 import (
    PSV,
    InputError,
    InversionGate,
    Lattice,
    LeftMultiplyGate,
    Model,
    TooLargeError,
    initial_state,
    trotter_step,
)
from qiskit_d3.circuits.operations import active_wires, digest
from qiskit_d3.methods.psv.estimator import ZStringEstimator
from qiskit_d3.methods.pubs.circuits import inlined
from qiskit_d3.theory.observables import default_observable

#: The smallest of all: one link and two sites, and a projector that needs no ancilla.
LINK = PSV(MATTER_LINK, "occupation:0")
SQUARE = PSV(ONE_BY_ONE)
BRANCHING = {"backend_options": {"method": "statevector", "shot_branching_enable": True}}
SPOILED = spoiled_circuit(MATTER_LINK)


def exactly(psv, circuit, *values, **options):
    return psv.combine(EstimatorV2().run(psv.pubs(circuit, *values, **options)).result())


def sampled(psv, circuit, *values, shots=1000, **options):
    pubs = psv.sampler_pubs(circuit, *values, **options)
    return psv.combine(SamplerV2(seed=1, options=BRANCHING).run(pubs, shots=shots).result())


def on_qudits(circuit, model=MATTER_LINK, name="occupation:0"):
    return projected(model, evolve(circuit, [1]), name)[0]


def assert_near(estimate, expected):
    assert abs(estimate.mean - expected) < 4 * estimate.stderr < 0.5


@pytest.mark.parametrize(
    ("model", "name", "estimator"),
    [
        slow(TWO_BY_ONE, None, StatevectorEstimator()),
        (ONE_BY_ONE, None, EstimatorV2()),
        (MATTER_LINK, None, EstimatorV2()),
        (ONE_BY_ONE, "wilson:0:ru", StatevectorEstimator()),
        (ONE_BY_ONE, "electric_energy:1", StatevectorEstimator()),
        (MATTER_LINK, "energy", EstimatorV2()),
    ],
)
def test_exact_estimator_gives_the_projected_value(model, name, estimator):
    circuit, psv = spoiled_circuit(model), PSV(model, name)
    estimate = psv.combine(estimator.run(psv.pubs(circuit)).result())
    expected = projected(model, evolve(circuit, [1]), name or str(default_observable(model)))
    assert (estimate.mean, estimate.acceptance) == pytest.approx(expected, abs=1e-9)
    # Aer's does not say whether it is exact.
    assert estimate.stderr == (None if isinstance(estimator, EstimatorV2) else 0)
    assert expected[1] < 0.9


def test_each_pub_is_one_pauli_group():
    pubs = PSV(TWO_BY_ONE).pubs(initial_state(TWO_BY_ONE))
    assert len(pubs) == 4
    for _, observables in pubs:
        assert not any(PauliList(operator.paulis).x.any() for operator in observables)


def test_large_lattices_go_through_the_sampler():
    model = Model(Lattice(4, 4))
    psv = PSV(model)
    assert len(psv.sampler_pubs(initial_state(model))) == 4
    with pytest.raises(TooLargeError, match="Sampler"):
        psv.pubs(initial_state(model))
    with pytest.raises(InputError, match="settings"):
        PSV(model, variant="cliques")


# Error bars.


def test_both_primitives_give_one_error_bar():
    circuit = spoiled_circuit(ONE_BY_ONE)
    options = {"backend": AerSimulator(), "options": {"seed_simulator": 3}}
    by_estimator = SQUARE.combine(BackendEstimatorV2(**options).run(SQUARE.pubs(circuit)))
    assert SQUARE.combine(ZStringEstimator(**options).run(SQUARE.pubs(circuit))) == by_estimator
    by_sampler = sampled(SQUARE, circuit, shots=4096)
    assert by_estimator.stderr == pytest.approx(by_sampler.stderr, rel=0.1)
    for estimate in (by_estimator, by_sampler):
        assert_near(estimate, on_qudits(circuit, ONE_BY_ONE, "plaquette"))


@pytest.mark.slow
def test_runtimes_estimator_gives_the_samplers_error_bar():
    from qiskit_ibm_runtime import Estimator

    options = {"resilience_level": 0, "default_shots": 2000}
    manager = generate_preset_pass_manager(1, basis_gates=["cz", "sx", "rz"])
    result = (
        Estimator(AerSimulator(), options).run(LINK.pubs(SPOILED, pass_manager=manager)).result()
    )
    by_sampler = sampled(LINK, SPOILED, shots=2000)
    assert LINK.combine(result).stderr == pytest.approx(by_sampler.stderr, rel=0.15)
    with pytest.raises(InputError, match="whole job"):
        LINK.combine(list(result))
    result.metadata["options"]["twirling"]["enable_measure"] = True
    with pytest.warns(UserWarning, match="batches"):
        LINK.combine(result)


def test_a_seeded_gaussian_estimator_does_not_average_its_noise():
    circuit = initial_state(MATTER_LINK)
    errors = [
        LINK.combine(
            StatevectorEstimator(seed=seed).run(LINK.pubs(circuit, batches=batches), precision=0.01)
        ).acceptance_stderr
        for seed, batches in [(1, 1), (None, 1), (1, 2)]
    ]
    assert errors == pytest.approx([0.01, 0.005, 0.01])


def test_the_error_bar_allows_for_settings_that_share_a_seed():
    pubs = LINK.sampler_pubs(SPOILED)
    result = StatevectorSampler(seed=1).run(pubs, shots=6000).result()
    # Thirty short runs, each of whose settings have drawn the same random numbers.
    runs = [
        LINK.combine([part_of(entry, range(start, start + 200)) for entry in result])
        for start in range(0, 6000, 200)
    ]
    claimed = np.mean([run.stderr for run in runs])
    assert claimed == pytest.approx(np.std([run.mean for run in runs], ddof=1), rel=0.25)
    assert claimed > 1.4 * sampled(LINK, SPOILED, shots=200).stderr
    once, twice = (LINK.combine([*result] * times).stderr for times in (1, 2))
    assert twice == pytest.approx(once, rel=0.01)


def part_of(entry, shots):
    data = type(entry.data)(d3_readout=entry.data.d3_readout.slice_shots(list(shots)))
    return type(entry)(data, entry.metadata)


@pytest.mark.slow
def test_the_error_bar_allows_for_faults_that_aer_repeats():
    noise, circuit = NoiseModel(), initial_state(MATTER_LINK)
    noise.add_all_qubit_quantum_error(pauli_error([("III", 0.5), ("ZII", 0.5)]), "ccx")
    circuit.ccx(3, 4, 2)  # it does nothing but fail
    errors = {}
    for branching in (False, True):
        options = {
            "noise_model": noise,
            "method": "statevector",
            "shot_branching_enable": branching,
        }
        sampler = SamplerV2(seed=1, options={"backend_options": options})
        result = sampler.run(LINK.sampler_pubs(circuit), shots=5000).result()
        errors[branching] = LINK.combine(result).acceptance_stderr
    shuffled = [
        part_of(entry, np.random.default_rng(n).permutation(5000)) for n, entry in enumerate(result)
    ]
    independent = LINK.combine(shuffled).acceptance_stderr
    assert errors[False] > 1.15 * independent
    assert errors[True] == pytest.approx(independent)  # sorted shots must not look alike


# Results are tied to their settings.


@cache
def result_of(psv, circuit_seed=0):
    pubs = psv.sampler_pubs(spoiled_circuit(MATTER_LINK, circuit_seed))
    return list(SamplerV2(seed=1).run(pubs, shots=200).result())


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (PSV(MATTER_LINK, "occupation:1"), "observable is 'occupation:0' there"),
        (PSV(MATTER_LINK, "occupation:0", radius=0), "radius is None there"),
        (PSV(Model(MATTER_LINK.lattice, mass=0.7), "occupation:0"), "mass is 0.5 there"),
    ],
    ids=["observable", "radius", "model"],
)
def test_the_result_of_other_settings_is_refused(other, cause):
    with pytest.raises(InputError, match=cause):
        other.combine(result_of(LINK))
    assert LINK.combine(result_of(other) + result_of(LINK)) == LINK.combine(result_of(LINK))


def test_results_may_come_in_any_order_but_none_may_be_missing():
    result = result_of(LINK)
    assert LINK.combine(result[::-1]) == LINK.combine(result)
    with pytest.raises(InputError, match="4 settings, but got those of 2"):
        LINK.combine(result[:2] * 2)


def test_different_circuits_are_not_pooled():
    first, second = result_of(LINK), result_of(LINK, 1)
    assert LINK.combine(first + second) == [LINK.combine(first), LINK.combine(second)]
    circuits = [SPOILED, initial_state(MATTER_LINK), SPOILED]
    means = [estimate.mean for estimate in exactly(LINK, circuits)]
    assert means == pytest.approx([on_qudits(circuit) for circuit in circuits])
    assert len(exactly(LINK, [SPOILED])) == 1


def test_a_digest_sees_inside_gates_and_control_flow():
    def build(pauli, chance, bit, angle):
        circuit = QuantumCircuit(2, 1)
        circuit.append(PauliEvolutionGate(SparsePauliOp(pauli), 0.9), [0, 1])
        circuit.append(pauli_error([("X", chance), ("I", 1 - chance)]), [0])
        with circuit.if_test((0, bit)):
            circuit.rx(angle, 1)
        return circuit

    first = build("XX", 0.1, 0, 0.3)
    assert digest(inlined(first)) == digest(inlined(first))
    for place, other in enumerate(build("ZZ", 0.2, 1, 0.4).data):
        changed = first.copy_empty_like()
        for entry in [*first.data[:place], other, *first.data[place + 1 :]]:
            changed.append(entry)
        assert digest(changed) != digest(first)


def test_a_draw_of_cliques_is_read_from_the_result():
    def make(seed=None):
        return PSV(MATTER_LINK, "occupation:0", variant="sampled", samples=6, seed=seed)

    sender = make()
    result = result_of(sender)
    for later in (make(), pickle.loads(pickle.dumps(sender)), PSV.from_result(result)):
        assert later.combine(result) == sender.combine(result)
    with pytest.raises(InputError, match=r"seed is .* there and 4294967296 here"):
        make(2**32).combine(result)
    with pytest.raises(InputError, match="which cliques"):
        make().combine([type(entry)(entry.data) for entry in result])


@pytest.mark.slow
def test_another_process_combines_a_result(tmp_path):
    sender = PSV(MATTER_LINK, "energy", variant="sampled", samples=4)
    (tmp_path / "job").write_bytes(pickle.dumps((sender, result_of(sender))))
    code = (
        "import pickle, sys\nfrom qiskit_d3 import PSV\n"
        "psv, result = pickle.load(sys.stdin.buffer)\n"
        "print(psv.combine(result), PSV.from_result(result).combine(result))"
    )
    with (tmp_path / "job").open("rb") as job:
        output = subprocess.check_output([sys.executable, "-c", code], stdin=job, text=True)
    assert output == "{0} {0}\n".format(sender.combine(result_of(sender)))


def test_a_result_with_no_label_is_taken_in_order_with_a_warning():
    bare = [type(entry)(entry.data) for entry in result_of(LINK)]
    with pytest.warns(UserWarning, match="no label"):
        assert LINK.combine(bare) == LINK.combine(result_of(LINK))
    with pytest.raises(InputError, match="not the result"):
        SQUARE.combine(bare)


# Sweeps.

DT, ANGLE = Parameter("dt"), Parameter("angle")
QUENCH = SPOILED.compose(trotter_step(MATTER_LINK, DT))
DTS = np.linspace(0.1, 1.1, 6)  # as many as there are moments


@cache
def one_by_one():
    return [on_qudits(QUENCH.assign_parameters([dt])) for dt in DTS]


def test_a_sweep_through_an_estimator():
    by_hand = LINK.combine(EstimatorV2().run([(*pub, DTS) for pub in LINK.pubs(QUENCH)]))
    for estimates in (by_hand, exactly(LINK, QUENCH, DTS), exactly(LINK, QUENCH, {DT: DTS})):
        assert [estimate.mean for estimate in estimates] == pytest.approx(one_by_one())
    single = LINK.combine(EstimatorV2().run([(*pub, [DTS[2]]) for pub in LINK.pubs(QUENCH)]))
    (listed,) = exactly(LINK, QUENCH, [[DTS[2]]])
    assert [single.mean, listed.mean] == pytest.approx([one_by_one()[2]] * 2)


def test_a_sweep_through_a_sampler():
    pubs = [(pub, DTS) for pub in LINK.sampler_pubs(QUENCH)]
    estimates = sampled(LINK, QUENCH, DTS)
    assert LINK.combine(SamplerV2(seed=1, options=BRANCHING).run(pubs, shots=1000)) == estimates
    for estimate, expected in zip(estimates, one_by_one(), strict=True):
        assert_near(estimate, expected)


@pytest.mark.slow
def test_a_grid_of_two_parameters():
    circuit = QUENCH.copy()
    circuit.rxx(ANGLE, 3, 5)
    grid = np.stack(np.meshgrid(DTS, [0.2, 0.9], indexing="ij"), axis=-1)
    expected = [[on_qudits(circuit.assign_parameters(point)) for point in row] for row in grid]
    by_hand = LINK.combine(EstimatorV2().run([(*pub, grid) for pub in LINK.pubs(circuit)]))
    by_name = exactly(LINK, circuit, {"dt": grid[..., 1], "angle": grid[..., 0]})
    for estimates in (by_hand, by_name):
        np.testing.assert_allclose([[e.mean for e in row] for row in estimates], expected)


def test_points_that_were_bound_by_hand_are_not_pooled():
    pubs = [pub.assign_parameters([dt]) for dt in DTS[:2] for pub in LINK.sampler_pubs(QUENCH)]
    with pytest.raises(InputError, match="parameter_values"):
        LINK.combine(SamplerV2().run(pubs, shots=5))


# Circuits as people build them.


def test_nested_circuits_and_control_flow():
    inner = QuantumCircuit(6, name="mine")
    inner.append(LeftMultiplyGate(), range(6))
    inner.append(InversionGate().control(1), [5, 0, 1, 2])
    plain = spoiled_circuit(ONE_BY_ONE)
    nested = QuantumCircuit(7, 1, metadata={"mine": 1})
    nested.append(plain.to_instruction(), range(6))
    nested.x(6)
    nested.measure(6, 0)
    with nested.if_test((0, 1)), nested.for_loop(range(2)):
        nested.append(inner.to_gate(), range(6))
    nested.delay(16)
    expected = on_qudits(plain.compose(inner).compose(inner), ONE_BY_ONE, "plaquette")
    assert_near(sampled(SQUARE, nested, shots=300), expected)
    assert SQUARE.sampler_pubs(nested)[0].metadata["mine"] == nested.metadata.pop("mine")
    assert not nested.metadata


def test_final_measurements_are_found_wherever_they_hide():
    measured = initial_state(ONE_BY_ONE).measure_all(inplace=False)
    wrapped, branched, padded = QuantumCircuit(6, 6), QuantumCircuit(6, 6), measured.copy()
    wrapped.append(measured.to_instruction(), range(6), range(6))
    with branched.if_test((0, 0)) as otherwise:
        branched.measure(3, 1)
    with otherwise:
        branched.x(3)
    padded.delay(16)
    padded.id(range(6))
    for circuit in (measured, wrapped, branched, padded):
        for make in (SQUARE.pubs, SQUARE.sampler_pubs):
            with pytest.raises(InputError, match="remove_final_measurements"):
                make(circuit)


@pytest.mark.slow
def test_observables_follow_layouts_and_extra_qubits():
    circuit = QuantumCircuit(7).compose(spoiled_circuit(ONE_BY_ONE), range(6))
    circuit.swap(0, 4)
    circuit.swap(4, 0)
    circuit.swap(0, 3)
    circuit.append(InversionGate(), range(3))
    expected = on_qudits(circuit, ONE_BY_ONE, "plaquette")
    circuit.x(6)
    line = generate_preset_pass_manager(
        3, coupling_map=CouplingMap.from_line(9), basis_gates=["cz", "u"], seed_transpiler=1
    )
    without_swaps = transpile(circuit, basis_gates=["cx", "u"], optimization_level=3)
    assert without_swaps.layout.final_index_layout() != list(range(7))
    shifted = QuantumCircuit(7).compose(circuit, [6, 5, 4, 3, 2, 1, 0])
    means = [
        exactly(SQUARE, circuit).mean,
        exactly(SQUARE, circuit, pass_manager=line).mean,
        exactly(SQUARE, without_swaps).mean,
        exactly(SQUARE, shifted, data_qubits=[6, 5, 4, 3, 2, 1]).mean,
    ]
    assert means == pytest.approx([expected] * 4, abs=1e-6)


def line_of(size, **options):
    device = GenericBackendV2(size, coupling_map=CouplingMap.from_line(size), seed=1)
    return generate_preset_pass_manager(1, device, seed_transpiler=1, **options)


@pytest.mark.slow
def test_a_transpiled_circuit_stays_on_its_qubits():
    circuit = spoiled_circuit(ONE_BY_ONE)
    expected = on_qudits(circuit, ONE_BY_ONE, "plaquette")
    manager = line_of(20, initial_layout=range(9, 15), scheduling_method="alap")
    placed = manager.run(circuit)
    for pub in SQUARE.sampler_pubs(placed, pass_manager=manager):
        measured = {pub.find_bit(e.qubits[0]).index for e in pub.data if e.name == "measure"}
        assert (pub.num_qubits, measured) == (20, set(range(8, 16)))
    manager = line_of(9)
    placed = manager.run(circuit)
    for options in ({}, {"pass_manager": manager}):
        assert exactly(SQUARE, placed, **options).mean == pytest.approx(expected, abs=1e-6)
    assert len(active_wires(SQUARE.sampler_pubs(placed)[0])) >= 8
    with pytest.raises(InputError, match="with its ancillas has 8 qubits"):
        SQUARE.pubs(line_of(7).run(circuit), pass_manager=line_of(7))


# Resets.


def with_ancilla():
    circuit = QuantumCircuit(8, 1).compose(SPOILED, range(7))
    circuit.cx(3, 7)
    return circuit


def test_a_last_reset_of_an_ancilla_leaves_an_exact_estimator_exact():
    circuit, expected = with_ancilla(), exactly(LINK, with_ancilla()).mean
    circuit.measure(7, 0)
    circuit.reset(7)
    circuit = QuantumCircuit(8, 1).compose(circuit)
    circuit.data.insert(0, circuit.data[-1])  # a reset at the start does not branch
    estimate = LINK.combine(StatevectorEstimator(seed=1).run(LINK.pubs(circuit)))
    assert (estimate.mean, estimate.stderr) == pytest.approx((expected, 0))


def test_a_measurement_that_steers_the_data_is_kept():
    circuit, flip = QuantumCircuit(8, 1).compose(initial_state(MATTER_LINK)), QuantumCircuit(5)
    circuit.x(7)
    circuit.measure(7, 0)
    flip.z(0)
    flip.x([1, 2, 3, 4])  # both fermions move, and the link takes their sign
    circuit.if_test((0, 1), flip, range(2, 7), [])  # the condition's bit is not among its wires
    estimator = BackendEstimatorV2(backend=AerSimulator())
    assert LINK.combine(estimator.run(LINK.pubs(circuit), precision=0.2)).mean == pytest.approx(2)
    with pytest.raises(InputError, match="depends on a measurement"):
        LINK.pubs(circuit, purify=True)


@pytest.mark.slow
def test_a_reset_in_the_course_of_a_circuit_is_never_called_exact():
    circuit = with_ancilla()
    circuit.reset([7, 4])
    circuit.compose(trotter_step(MATTER_LINK, 0.6), inplace=True)
    one_branch = LINK.combine(StatevectorEstimator(seed=1).run(LINK.pubs(circuit)))
    assert (one_branch.mean, "purify" in one_branch.reason) == (None, True)
    circuit.measure(3, 0)
    circuit.compose(trotter_step(MATTER_LINK, 0.6), inplace=True)
    mixed = EstimatorV2(
        options={"backend_options": {"method": "density_matrix"}, "run_options": {"shots": 1}}
    )
    pure = LINK.combine(StatevectorEstimator().run(LINK.pubs(circuit, purify=True)))
    assert pure.stderr == 0
    assert_near(sampled(LINK, circuit, shots=400), pure.mean)
    only_reset = with_ancilla()
    only_reset.reset(4)
    by_aer = LINK.combine(mixed.run(LINK.pubs(only_reset)))
    assert by_aer.mean == pytest.approx(exactly(LINK, only_reset, purify=True).mean)
    assert by_aer.stderr is None


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        (lambda: SQUARE.pubs(QuantumCircuit(3)), "6 data qubits"),
        (lambda: SQUARE.combine([]), "4 settings"),
        (lambda: PSV(ONE_BY_ONE, "gauge_violation:1:0"), "not a gauge-invariant"),
        (lambda: PSV(ONE_BY_ONE, SparsePauliOp("Z")), "by name"),
        (lambda: PSV(ONE_BY_ONE.lattice), "must be a Model"),
        (lambda: PSV(ONE_BY_ONE, variant=None), "unknown PSV variant"),
        (lambda: PSV(ONE_BY_ONE, seed=-1), "seed"),
        (lambda: LINK.pubs(MATTER_LINK), "must be a QuantumCircuit"),
        (lambda: LINK.pubs([]), "must be a QuantumCircuit"),
        (lambda: LINK.pubs(SPOILED, pass_manager=AerSimulator()), "pass_manager"),
        (lambda: LINK.pubs(SPOILED, [0.1]), "no parameter"),
        (lambda: LINK.pubs(QUENCH, {"other": [0.1]}), "parameters dt"),
        (lambda: LINK.pubs(QUENCH, [np.nan]), "finite"),
        (lambda: LINK.pubs(SPOILED, data_qubits=[0] * 7), "7 different"),
        (lambda: LINK.pubs(QuantumCircuit(14).compose(SPOILED, range(7, 14))), "data_qubits"),
        (lambda: LINK.combine({"0101": 3}), "expected the result"),
        (lambda: LINK.combine(LINK.sampler_pubs(SPOILED)), "expected the result"),
        (lambda: LINK.combine(np.ones(4)), "expected the result"),
        (lambda: PSV.from_result([]), "no label"),
    ],
)
def test_bad_input(slip, cause):
    with pytest.raises(InputError, match=cause):
        slip()


def test_an_estimator_that_averages_trajectories_gives_no_error_bar_of_zero():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(pauli_error([("II", 0.99), ("XZ", 0.01)]), "cx")
    options = {"noise_model": noise, "method": "statevector", "shots": 20}
    estimator = EstimatorV2(options={"backend_options": options})
    once = LINK.combine(estimator.run(LINK.pubs(SPOILED)))
    assert (once.stderr, "batches=10" in once.reason) == (None, True)
