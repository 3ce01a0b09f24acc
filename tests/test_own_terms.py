"""A user's own electric levels, weights and observables, and the gauge-invariant states."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from dense import Dense
from helpers import (
    assert_close,
    encode,
    evolve,
    mean_scores,
    model_id,
    projected,
    random_state,
    reference,
    settings_of,
    slow,
    spoiled_circuit,
    spoiled_state,
)
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Operator, Statevector
from qiskit_aer.primitives import SamplerV2
from scipy.linalg import expm

import qiskit_d3 as d3
from qiskit_d3 import Experiment, InputError, Lattice, Model, PhysicalSpace
from qiskit_d3.circuits.elementary import count_two_qubit_gates
from qiskit_d3.circuits.groups import coding_of
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.observables import parse_observable

GROUPS = ["D3", "D4", "Q8"]


def own_model(lattice, group="D3", **matter):
    rng = np.random.default_rng(5)
    levels = rng.normal(size=3 if group == "D3" else 5)
    return Model(
        lattice,
        0.7,
        group=group,
        electric="levels:" + ",".join(map(str, levels)),
        link_weights=rng.normal(size=lattice.num_links),
        plaquette_weights=rng.normal(size=lattice.num_plaquettes),
        **matter,
    )


def experiment_on(model, **settings):
    return Experiment(lattice=model.lattice, **model.settings(), **settings)


def dense_parts(model):
    """A link's energy, from the characters of τ and of the signs; and the magnetic energy."""
    group, dense = model.group, Dense(model)
    quotients = group.product[group.inverse[:, None], np.arange(group.order)]
    link = sum(
        level * character[0] / group.order * character[quotients]
        for level, character in zip(model.electric_energies, group.characters, strict=True)
    )
    return link, -model.coupling * np.dot(model.plaquette_weights, dense.plaquettes)


def dense_step(model, state, dt):
    link, magnetic = dense_parts(model)
    state = np.exp(-1j * dt * magnetic) * state
    for weight in model.link_weights:
        state = (expm(-1j * dt * weight * link) @ state.reshape(len(link), -1)).T.ravel()
    return state


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize(
    "lattice",
    [Lattice(1, 1), Lattice(2, 1), Lattice(1, 2), Lattice(1, 1, False), slow(Lattice(3, 1))],
    ids=str,
)
def test_a_step_and_each_route_for_a_chip_equal_the_dense_step(lattice, group):
    model = own_model(lattice, group)
    state = random_state(model.dimension)
    expected = encode(model, dense_step(model, state, 0.4))
    circuits = [d3.trotter_step(model, 0.4)]
    if lattice.periodic and lattice.num_plaquettes > 1:
        routes = coding_of(model.group).routes()
        kinds = {route.only_two_by_one: route for route in routes}
        circuits += [
            route.step(model, Layer.trotter(model, 0.4))
            for only_two, route in kinds.items()
            if lattice.num_plaquettes == 2 or not only_two
        ]
    for circuit in circuits:
        assert_close(evolve(circuit, encode(model, state)), expected, 1e-9)
    plain = Model(lattice, 0.7, group=group)
    assert count_two_qubit_gates(circuits[0]) <= count_two_qubit_gates(d3.trotter_step(plain, 0.4))


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize(
    "lattice", [Lattice(1, 1), Lattice(2, 0, False), slow(Lattice(2, 1))], ids=str
)
def test_second_order_steps_with_matter_equal_the_qudits(lattice, group):
    model = own_model(lattice, group, mass=0.4, hopping=0.8)
    state, system = random_state(model.dimension), QuditSystem(model, 0.3, order=2)
    circuit = d3.trotter_step(model, 0.3, order=2, steps=2)
    expected = encode(model, system.step(system.step(state)))
    assert_close(evolve(circuit, encode(model, state)), expected, 1e-9)


@pytest.mark.parametrize("group", GROUPS)
def test_the_spectrum_is_that_of_the_dense_hamiltonian(group):
    model = own_model(Lattice(1, 1), group)
    link, magnetic = dense_parts(model)
    one, (first, second) = np.eye(len(link)), model.link_weights
    matrix = first * np.kron(link, one) + second * np.kron(one, link) + np.diag(magnetic)
    basis = Dense(model).physical()
    expected = np.linalg.eigvalsh(basis.conj().T @ matrix @ basis)
    assert_close(d3.spectrum(model, 100).energies, expected)
    low, high = model.energy_bounds()
    assert low <= expected[0] < expected[-1] <= high


@pytest.mark.parametrize("ladder", reference("ground")["ladders"][:3], ids=lambda own: own["g"])
def test_the_energies_of_the_public_dmrg_data(ladder):
    square = ladder["g"] ** 2
    model = Model(Lattice(3, 1, False), 1 / square, electric=f"levels:{-square},{10 * square},0")
    assert_close(d3.spectrum(model, 1).energies[0], ladder["energy"], 1e-7)
    assert_close(d3.spectrum(model, 1, charges="0,3").energies[0], ladder["charged"], 1e-7)


@pytest.mark.parametrize(
    "changes",
    [
        {"engine": "qudit", "methods": "noisy"},
        {"engine": "mps", "max_bond": 64, "truncation_tolerance": 0},
        {"engine": "density", "methods": "psv"},
        {"engine": "density", "methods": "noisy", "ramp": 0.3},
        {"engine": "density", "methods": "noisy", "fitted_layers": 2},
    ],
    ids=str,
)
def test_engines_ramps_and_fits_follow_the_weights(changes):
    names = ["energy", "2*plaquette:1-electric_energy:0*plaquette:1+1"]
    result = d3.run(experiment_on(own_model(Lattice(2, 1)), steps=2, observables=names, **changes))
    for name in names:
        assert_close(result.curve(*result.series, name).mean, result.exact[name], 1e-5)
        assert_close(result.exact[name], result.continuous[name], 0.1)


def test_the_weights_are_in_the_totals_and_not_in_a_links_own_energy():
    model = own_model(Lattice(2, 1))
    names = "electric_energy,magnetic_energy,electric_energy:all,plaquette:all"
    electric, magnetic, *each = d3.spectrum(model, observables=names).ground_state.values()
    assert electric == pytest.approx(np.dot(model.link_weights, each[:4]))
    assert magnetic == pytest.approx(-0.7 * np.dot(model.plaquette_weights, each[4:]))


def test_the_potential_of_a_weighted_ring_is_not_mirrored():
    potential = d3.static_potential(Model(Lattice(3, 1), link_weights=[1, 1, 3, 1, 1, 1]))
    assert potential[2] > 1.5 * potential[1]


def test_gates_of_different_levels_differ():
    one, other = (
        d3.ElectricPhaseGate(1, 1, electric=f"levels:{own}") for own in ("1.5,2,3", "1,5.2,3")
    )
    assert one.name != other.name
    assert not Operator(one).equiv(other)


SUMS = [
    (Model(Lattice(2, 1)), "2*plaquette:0-0.5*electric_energy:1*electric_energy:2"),
    (Model(Lattice(2, 1)), "plaquette:0*electric_energy:1+1e-1*plaquette:0*plaquette:1-3"),
    (Model(Lattice(2, 1), group="Q8"), "electric_energy:0*electric_energy:0*plaquette:1"),
    (Model(Lattice(2, 1), group="D4"), "electric_energy*electric_energy:3"),
    (Model(Lattice(2, 1)), "mean_plaquette*mean_plaquette"),
    (Model(Lattice(1, 1), mass=0.5), "occupation:0*electric_energy:1-energy"),
    (Model(Lattice(2, 0, False), mass=0.5), "occupation:0*occupation:2+occupation:1"),
]


def by_factors(model, name, state):
    """The sum of products, applied one named factor at a time."""
    system, total = QuditSystem(model, 0.1), 0
    for summand in filter(None, name.replace("1e-1", "0.1").replace("-", "+-1*").split("+")):

        def apply(done, word):
            if word[-1].isdigit() and ":" not in word:
                return float(word) * done
            return system.apply(parse_observable(word, model), done)

        total = total + reduce(apply, summand.split("*"), state)
    return total


@pytest.mark.parametrize(("model", "name"), SUMS, ids=model_id)
def test_a_sum_of_products_on_qudits_in_the_physical_space_and_on_qubits(model, name):
    system, state = QuditSystem(model, 0.1), random_state(model.dimension)
    expected = by_factors(model, name, state)
    assert_close(system.apply(parse_observable(name, model), state), expected)

    physical = system.project(state) / np.linalg.norm(system.project(state))
    space = PhysicalSpace(model)
    vector, operator = space.state(physical), space.operator(name)
    mean = np.vdot(physical, by_factors(model, name, physical))
    assert_close(np.vdot(vector, operator @ vector), mean)
    assert_close((operator @ np.eye(space.dimension)) @ vector, operator @ vector)

    experiment = experiment_on(model, observables=name, methods="noisy")
    plain = mean_scores(settings_of(experiment, "leakage"), encode(model, state))
    assert_close(plain, [1, np.vdot(state, expected)])
    spoiled = spoiled_state(model)
    for variant in ("tree", "cliques") if model.lattice.num_vertices < 3 else ("tree",):
        weight, value = mean_scores(settings_of(experiment.replace(psv=variant), "psv"), spoiled)
        assert_close([value / weight, weight], projected(model, spoiled, name))


def test_psv_and_dps_take_a_sum_and_a_weighted_model():
    model, name = own_model(Lattice(1, 1)), "1-2*plaquette+electric_energy:0*electric_energy:1"
    circuit, psv = spoiled_circuit(model), d3.PSV(model, name)
    result = StatevectorEstimator().run(psv.pubs(circuit)).result()
    expected, _ = projected(model, Statevector(circuit).data, name)
    assert_close(d3.PSV.from_result(result).combine(result).mean, expected, 1e-8)
    dps, clean = d3.DPS(model, name), d3.initial_state(model).compose(d3.trotter_step(model, 0.9))
    found = dps.combine(SamplerV2(seed=1).run(dps.sampler_pubs(dps.add_checks(clean)), shots=2000))
    assert (
        abs(found.mean - projected(model, Statevector(clean).data, name)[0]) < 4 * found.stderr < 1
    )


def test_a_weighted_plane_on_qubits_is_the_sectors():
    experiment = experiment_on(own_model(Lattice(2, 2, False)), steps=1, observables="energy")
    on_qubits = d3.run(experiment.replace(engine="mps", max_bond=64, truncation_tolerance=0))
    assert_close(on_qubits.curve("ideal").mean, d3.run(experiment).curve("ideal").mean, 1e-9)


@pytest.mark.slow
def test_every_method_gives_sums_and_a_connected_part_of_electric_energies(tmp_path):
    sums = [
        "2*plaquette:0-0.5*electric_energy:1*electric_energy:2",
        "-plaquette:0*electric_energy:1",
    ]
    experiment = Experiment(steps=1, dt=0.7, noise="depolarizing:1e-6", engine="aer-trajectories")
    methods = "noisy,leakage,dps,psv,dps+psv,psv+readout,psv+zne"
    for name, more in [
        *((name, ",noisy+rescale") for name in sums),
        ("connected:electric_energy:2*electric_energy:3", ""),
    ]:
        own = experiment.replace(observables=name, methods=methods + more, shots=8, seed=1)
        result = d3.run(own, out=(folder := tmp_path / str(len(name))), workers=1)
        assert abs(result.exact[name][-1]) > 0.01
        for method in own.methods:
            assert_close(result.curve(method).mean, result.exact[name], 2e-3)
        assert d3.analyse(folder) == result


@pytest.mark.parametrize("method", ["noisy", "psv"])
def test_a_factor_and_its_square_have_settings_of_their_own(method):
    experiment = Experiment(
        observables="{0}+{0}*{0}+{0}*{1}+{0}*{1}*{0}".format("plaquette", "electric_energy:1")
    )
    names = [setting.name for setting in settings_of(experiment, method)]
    assert len(set(names)) == len(names) > 2


def test_local_sums_of_one_run_keep_their_own_circuits():
    names = ["occupation:0+occupation:1", "occupation:0+occupation:2"]
    experiment = experiment_on(
        Model(Lattice(2, 0, False), mass=0.5), noise="dephasing:0.4", methods="psv", psv_radius=0
    ).replace(observables=names, steps=1)
    exact, on_qubits = (d3.run(experiment.replace(engine=e)) for e in ("qudit", "density"))
    for name in names:
        assert_close(on_qubits.curve("psv", name).mean, exact.curve("psv", name).mean, 1e-5)


def test_a_level_of_a_lattice_too_large_for_whole_states_starts_a_quench(tmp_path):
    model = Model(Lattice(2, 2, False), 0.8)
    levels, space = d3.spectrum(model, 3), PhysicalSpace(model)
    assert levels.states.shape == (3, space.dimension) == (3, 251)
    assert_close(
        levels.states.conj() @ (space.operator("energy") @ levels.states.T),
        np.diag(levels.energies),
    )
    assert abs(np.vdot(space.state("ground-state:0.8"), levels.states[0])) == pytest.approx(1)
    with pytest.raises(d3.TooLargeError, match=r"Spectrum\.states"):
        levels.state(0)
    experiment = experiment_on(model, initial=levels.states[1], observables="energy")
    result = d3.run(experiment, out=tmp_path)
    assert_close(result.continuous["energy"], levels.energies[1])
    assert Experiment.load(tmp_path).initial == experiment.initial


def test_a_physical_vector_is_the_same_start_as_its_name_under_noise():
    model = Model(Lattice(1, 1), mass=0.5)
    experiment = experiment_on(model, initial="loop:0:r", noise="dephasing:0.2", engine="density")
    vector = PhysicalSpace(model).state("loop:0:r")
    by_name, by_vector = (d3.run(experiment.replace(initial=i)) for i in ("loop:0:r", vector))
    assert_close(by_vector.curve("psv").mean, by_name.curve("psv").mean)


def test_the_basis_keeps_its_order_as_stored_vectors_need():
    plaquette = PhysicalSpace(Model(Lattice(1, 1))).operator("plaquette")
    assert plaquette.diagonal().tolist() == [2, 2, 2, 2, 2, 2, -1, 2, -1, 2, -1]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"electric": "levels:0,1"}, "D3 takes 3 levels, not 2"),
        ({"electric": "levels:0,1,2", "group": "Q8"}, "Q8 takes 5 levels"),
        ({"electric": "levels:0,nan,2"}, "levels must be a finite number"),
        ({"electric": "levels:0,one,2"}, "not 'one'"),
        ({"link_weights": "1,1"}, "lists 2 numbers for the lattice's 4 links"),
        ({"plaquette_weights": [1, np.inf]}, "weights must be a finite number"),
        ({"lattice": "8x1", "link_weights": [2] * 16, "fitted_layers": 2}, "weights do not carry"),
        (
            {"observables": "plaquette:0*electric_energy:2"},
            "plaquette:0 and electric_energy:2 do not",
        ),
        ({"observables": "1+electric_energy*plaquette"}, "do not commute"),
        ({"observables": "2*plaquete"}, "unknown observable 'plaquete'"),
        ({"observables": "1e999*plaquette"}, "coefficients must be a finite"),
        ({"observables": "2*(plaquette+1)"}, "no brackets"),
        ({"observables": "plaquette-"}, "as a sum of products"),
        ({"observables": "plaquette-plaquette:0"}, "nothing to measure"),
        ({"observables": "1-return_probability"}, "only be measured by itself"),
        ({"observables": "1-gauge_violation:3:0"}, "not a gauge-invariant"),
        ({"observables": "2*__import__"}, "unknown observable"),
        ({"initial": np.ones(4) / 2}, "49 or 1,296 amplitudes"),
    ],
    ids=str,
)
def test_bad_input_is_refused_with_its_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        Experiment(**settings)


def test_spaces_and_hyphens_in_a_sum_are_read_as_people_write_them():
    typed = Experiment(observables="2 * Mean-Plaquette − electric-energy:1")
    assert typed.observables == ("2*mean_plaquette-electric_energy:1",)
    assert replace(typed.model, link_weights="1, 2,3,4").link_weights == (1, 2, 3, 4)
