from itertools import combinations, product

import numpy as np
import pytest
from helpers import (
    MATTER_LADDER,
    MATTER_LINK,
    MATTER_LOOPS,
    ONE_BY_ONE,
    OPEN_SQUARE,
    TWO_BY_ONE,
    code_indices,
    evolve,
    mean_scores,
    model_id,
    projected,
    spoiled_circuit,
    spoiled_state,
)
from qiskit import QuantumCircuit, generate_preset_pass_manager, transpile
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import PauliList
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import EstimatorV2

from qiskit_d3 import (
    PSV,
    InputError,
    InversionGate,
    Lattice,
    Model,
    TooLargeError,
    initial_state,
)
from qiskit_d3.methods.direct import direct_setting
from qiskit_d3.methods.psv.projector import clique_cover, psv_settings
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory import group
from qiskit_d3.theory.observables import Observable

THREE_BY_ONE = Model(Lattice(3, 1))
MATTER_CHAIN = Model(Lattice(2, 0, periodic=False), mass=0.5)


@pytest.mark.parametrize(
    ("model", "name", "variant"),
    [
        *product([TWO_BY_ONE], ["plaquette:1", "magnetic_energy"], ["tree", "cliques"]),
        *product([TWO_BY_ONE, ONE_BY_ONE], ["electric_energy"], ["tree"]),
        *product([ONE_BY_ONE, OPEN_SQUARE, Model(Lattice(1, 2))], ["plaquette"], ["tree"]),
        *product([MATTER_LINK], ["occupation:1", "electric_energy"], ["tree", "cliques"]),
        *product([MATTER_LOOPS, MATTER_LADDER], ["plaquette", "occupation:0"], ["tree"]),
        (THREE_BY_ONE, "plaquette:2", "tree"),
        (MATTER_CHAIN, "occupation:2", "tree"),
    ],
    ids=lambda value: model_id(value) if isinstance(value, Model) else value,
)
def test_settings_equal_the_projector(model, name, variant):
    state = spoiled_state(model)
    settings = psv_settings(Observable.parse(name, model), variant, None, 2, None)
    weight, value = mean_scores(settings, state)
    assert (value / weight, weight) == pytest.approx(projected(model, state, name), abs=1e-9)


@pytest.mark.parametrize(
    ("model", "name", "variant", "radius", "vertices", "far_link"),
    [
        (MATTER_CHAIN, "occupation:0", "tree", 0, [0], 1),
        (MATTER_CHAIN, "occupation:0", "tree", 1, [0, 1], None),
        (MATTER_CHAIN, "occupation:0", "cliques", 1, [0, 1], None),
        (THREE_BY_ONE, "plaquette", "tree", 0, [0, 1], 5),
    ],
    ids=["site", "two-sites-tree", "two-sites-cliques", "plaquette"],
)
def test_local_settings_equal_the_local_projector(model, name, variant, radius, vertices, far_link):
    state = spoiled_state(model)
    settings = psv_settings(Observable.parse(name, model), variant, radius, 2, None)
    parts = [state]
    if far_link is not None:  # its unused codes stay in, so each of its codes counts as a valid one
        by_code = state.reshape(-1, 8, 8**far_link)
        parts = [(by_code[:, [code]] * np.eye(8, 1)).ravel() for code in range(8)]
    results = [projected(model, part, name, vertices) for part in parts]
    expected = np.sum([(weight, mean * weight) for mean, weight in results], axis=0)
    assert mean_scores(settings, state) == pytest.approx(expected, abs=1e-9)


def test_settings_of_one_name_have_one_circuit():
    circuits = {}
    for name in ("plaquette:1", "magnetic_energy"):
        for setting in psv_settings(Observable.parse(name, TWO_BY_ONE), "sampled", None, 8, 1):
            assert circuits.setdefault(setting.name, setting.circuit) == setting.circuit


@pytest.mark.parametrize(
    ("model", "name"),
    [
        *product([TWO_BY_ONE], ["plaquette:1", "magnetic_energy", "electric_energy"]),
        *((TWO_BY_ONE, f"gauge_violation:{element}:1") for element in range(1, 6)),
        *product([MATTER_LINK], ["occupation:1", "gauge_violation:2:0", "gauge_violation:5:1"]),
    ],
    ids=lambda value: model_id(value) if isinstance(value, Model) else value,
)
def test_direct_readout_drops_leaked_shots(model, name):
    state, observable = spoiled_state(model), Observable.parse(name, model)
    valid = state[code_indices(model)]
    expected = (np.vdot(valid, valid), QuditSystem(model, 0.1).expectation(observable, valid))
    scores = mean_scores([direct_setting(observable, drop_leaked=True)], state)
    assert scores == pytest.approx(expected, abs=1e-9)


def test_unmitigated_readout_counts_only_the_observables_own_links():
    setting = direct_setting(Observable.parse("plaquette", TWO_BY_ONE), drop_leaked=False)
    basis = np.eye(1, 4096, 0b010 << 3)[0], np.eye(1, 4096, 0b010)[0]
    assert mean_scores([setting], basis[0]) == pytest.approx([1, 2])  # link 1 is not in it
    assert mean_scores([setting], basis[1]) == pytest.approx([1, 0])


@pytest.mark.parametrize(
    ("model", "estimator"),
    [
        (TWO_BY_ONE, StatevectorEstimator()),
        (ONE_BY_ONE, EstimatorV2()),
        (MATTER_LINK, EstimatorV2()),
    ],
)
def test_exact_estimator_gives_the_projected_value(model, estimator):
    circuit, psv = spoiled_circuit(model), PSV(model)
    estimate = psv.combine(estimator.run(psv.pubs(circuit)).result())
    expected = projected(model, evolve(circuit, [1]), str(Observable.default(model)))
    assert (estimate.mean, estimate.acceptance) == pytest.approx(expected, abs=1e-9)
    assert estimate.stderr == 0
    assert expected[1] < 0.9


def test_each_pub_is_one_pauli_group():
    pubs = PSV(TWO_BY_ONE).pubs(initial_state(TWO_BY_ONE))
    assert len(pubs) == 4
    for _, observables in pubs:
        assert not any(PauliList(operator.paulis).x.any() for operator in observables)


def test_observables_follow_layouts_and_extra_qubits():
    model, psv = ONE_BY_ONE, PSV(ONE_BY_ONE)
    circuit = QuantumCircuit(7).compose(spoiled_circuit(model), range(6))
    circuit.swap(0, 4)
    circuit.swap(4, 0)
    circuit.swap(0, 3)
    circuit.append(InversionGate(), range(3))
    expected, _ = projected(model, evolve(circuit, [1]), "plaquette")
    circuit.x(6)
    line = generate_preset_pass_manager(
        3, coupling_map=CouplingMap.from_line(9), basis_gates=["cz", "u"], seed_transpiler=1
    )
    without_swaps = transpile(circuit, basis_gates=["cx", "u"], optimization_level=3)
    assert without_swaps.layout.final_index_layout() != list(range(7))
    for pubs in (psv.pubs(circuit), psv.pubs(circuit, pass_manager=line), psv.pubs(without_swaps)):
        assert psv.combine(EstimatorV2().run(pubs).result()).mean == pytest.approx(
            expected, abs=1e-6
        )


def test_both_primitives_give_one_error_bar():
    circuit, psv = spoiled_circuit(ONE_BY_ONE), PSV(ONE_BY_ONE)
    exact, _ = projected(ONE_BY_ONE, evolve(circuit, [1]), "plaquette")
    estimator = BackendEstimatorV2(backend=AerSimulator(), options={"seed_simulator": 3})
    sampler = StatevectorSampler(seed=np.random.default_rng(4))
    by_estimator = psv.combine(estimator.run(psv.pubs(circuit)).result())
    by_sampler = psv.combine(sampler.run(psv.sampler_pubs(circuit), shots=4096).result())
    assert by_estimator.stderr == pytest.approx(by_sampler.stderr, rel=0.1)
    for estimate in (by_estimator, by_sampler):
        assert abs(estimate.mean - exact) < 4 * estimate.stderr


def test_runtimes_estimator_gives_the_samplers_error_bar():
    from qiskit_ibm_runtime import Estimator

    circuit, psv = spoiled_circuit(MATTER_LINK), PSV(MATTER_LINK)
    backend, options = AerSimulator(), {"resilience_level": 0, "default_shots": 2000}
    manager = generate_preset_pass_manager(1, basis_gates=["cz", "sx", "rz"])
    pubs = psv.pubs(circuit, pass_manager=manager)
    by_runtime = psv.combine(Estimator(backend, options).run(pubs).result())
    sampler = StatevectorSampler(seed=np.random.default_rng(4))
    by_sampler = psv.combine(sampler.run(psv.sampler_pubs(circuit), shots=2000).result())
    assert by_runtime.stderr == pytest.approx(by_sampler.stderr, rel=0.15)


def test_a_seeded_gaussian_estimator_does_not_average_its_noise():
    circuit, psv = initial_state(MATTER_LINK), PSV(MATTER_LINK)
    errors = [
        psv.combine(
            StatevectorEstimator(seed=seed).run(pubs, precision=0.01).result()
        ).acceptance_stderr
        for seed, pubs in [
            (1, psv.pubs(circuit)),
            (None, psv.pubs(circuit)),
            (1, psv.pubs(circuit, batches=2)),
        ]
    ]
    assert errors == pytest.approx([0.01, 0.005, 0.01])


@pytest.mark.parametrize(("lattice", "size"), [(Lattice(2, 1), 16), (Lattice(3, 1), 64)])
def test_the_clique_cover_is_minimal(lattice, size):
    def commute(first, second):
        return all(
            group.PRODUCT[a, b] == group.PRODUCT[b, a] for a, b in zip(first, second, strict=True)
        )

    choices = list(product(clique_cover(), repeat=lattice.num_vertices))
    cliques = [list(product(*((0, *part) for part in choice))) for choice in choices]
    assert len({member for clique in cliques for member in clique}) == 6**lattice.num_vertices
    assert all(commute(*pair) for clique in cliques for pair in combinations(clique, 2))
    witnesses = [[part[0] for part in choice] for choice in choices]
    assert not any(commute(*pair) for pair in combinations(witnesses, 2))
    assert len(PSV(Model(lattice), variant="cliques").basis_changes) == len(cliques) == size


def test_large_lattices_go_through_the_sampler():
    model = Model(Lattice(4, 4))
    psv = PSV(model)
    assert len(psv.sampler_pubs(initial_state(model))) == 4
    with pytest.raises(TooLargeError, match="Sampler"):
        psv.pubs(initial_state(model))
    with pytest.raises(InputError, match="settings"):
        PSV(model, variant="cliques")


def test_bad_input():
    psv, measured = PSV(ONE_BY_ONE), initial_state(ONE_BY_ONE)
    measured.measure_all()
    with pytest.raises(InputError, match="remove_final_measurements"):
        psv.pubs(measured)
    with pytest.raises(InputError, match="6 data qubits"):
        psv.pubs(QuantumCircuit(3))
    with pytest.raises(InputError, match="4 settings"):
        psv.combine([])
    with pytest.raises(InputError, match="not a gauge-invariant"):
        PSV(ONE_BY_ONE, "gauge_violation:1:0")
