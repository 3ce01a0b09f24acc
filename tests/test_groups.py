"""D4, Q8 and the Laplacian. Gates, steps, states, checks and settings are tested beside D3's."""

import json
import pickle
import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    MATTER_LINK,
    MATTER_LOOPS,
    TWO_BY_ONE,
    assert_close,
    assert_equal_up_to_a_phase,
    assert_within_error_bars,
    encode,
    evolve,
    in_other_groups,
    model_id,
    random_state,
    reference,
    settings_of,
    slow,
    snapshot_compiler,
    without_measurements,
)
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import DensityMatrix, Operator
from qiskit_aer.noise import depolarizing_error

import qiskit_d3 as d3
from qiskit_d3 import Experiment, InputError, Lattice, Model
from qiskit_d3.circuits.elementary import count_two_qubit_gates
from qiskit_d3.circuits.groups import code_indices, coding_of
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory.group import GROUPS
from qiskit_d3.theory.layers import Layer

each_group = pytest.mark.parametrize("name", GROUPS)
new_groups = pytest.mark.parametrize("name", ["D4", "Q8"])
LINK = {"lattice": "1x0", "boundary": "open", "mass": 0.5, "dt": 0.6, "steps": 2, "seed": 1}


@each_group
def test_the_representations_follow_the_product_and_are_complete(name):
    group = GROUPS[name]
    for irrep in group.irreps:
        assert_close(irrep[:, None] @ irrep, irrep[group.product])
    assert_close(group.fourier.conj().T @ group.fourier, np.eye(group.order))


@pytest.mark.parametrize(
    ("name", "phase", "orders", "generators"),
    [("D4", 1, [1, 4, 2, 4, 2, 2, 2, 2], (4, 5)), ("Q8", 1j, [1, 4, 2, 4, 4, 4, 4, 4], (1, 4))],
)
def test_the_groups_of_order_eight(name, phase, orders, generators):
    group, power = GROUPS[name], np.linalg.matrix_power
    s, r = phase * np.array([[0, 1], [1, 0]]), np.diag([1j, -1j])
    assert_close(group.tau, [power(s, g // 4) @ power(r, g % 4) for g in range(8)])
    assert [len(group.powers(g)) for g in range(8)] == orders
    assert group.classes == [(0,), (1, 3), (2,), (4, 6), (5, 7)]
    assert group.cliques == {1: (0, 1, 2, 3), 4: (0, 2, 4, 6), 5: (0, 2, 5, 7)}
    assert group.generators == generators


@pytest.mark.parametrize(
    "case",
    [case if "quench" in case else slow(case) for case in reference("groups")["cases"]],
    ids=lambda case: "{group}-{lattice}-{electric}".format_map(case),
)
def test_the_reference_table(case):
    settings = {key: case[key] for key in ("group", "lattice", "coupling", "electric")}
    experiment = Experiment(**settings, steps=16, methods="ideal", engine="qudit", order=1)
    found = d3.spectrum(experiment.model, observables="plaquette")
    assert found.dimension == experiment.model.physical_dimension == case["dimension"]
    assert_close(found.energies, case["energies"], 1e-8)
    assert_close(found.ground_state["plaquette"], case["ground_plaquette"], 1e-8)
    for engine in ("qudit", "aer-trajectories") if "quench" in case else ():
        curve = d3.run(experiment.replace(engine=engine)).curve("ideal").mean
        assert_close(curve, case["quench"], 1e-8 if engine == "qudit" else 1e-5)


@pytest.mark.parametrize("model", in_other_groups(MATTER_LINK, MATTER_LOOPS), ids=model_id)
def test_the_spectrum_with_matter_is_that_of_the_projected_hamiltonian(model):
    whole = np.eye(model.dimension)
    weights, vectors = np.linalg.eigh(d3.gauge_projector(model) @ whole)
    physical, hamiltonian = vectors[:, weights > 0.5], d3.hamiltonian(model) @ whole
    assert_close(hamiltonian @ physical, physical @ physical.conj().T @ hamiltonian @ physical)
    energies = np.linalg.eigvalsh(physical.conj().T @ hamiltonian @ physical)
    assert_close(d3.spectrum(model, 1000).energies, energies)


def test_matter_tells_d4_from_q8():
    first, second = (d3.spectrum(model).energies[0] for model in in_other_groups(MATTER_LOOPS))
    assert abs(first - second) > 0.1


def noisy(circuit, state, error):
    for entry in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in entry.qubits]
        state = state.evolve(Operator(entry.operation), qubits)
        state = state.evolve(error, qubits) if len(qubits) == 2 else state
    return state


@pytest.mark.slow
@each_group
@pytest.mark.parametrize("variant", ["tree", "cliques"])
def test_density_equals_the_projectors_under_the_papers_noise(name, variant):
    """Here checks and basis changes have no noise, and the qudits apply the projectors."""
    experiment = Experiment(
        **LINK, group=name, noise="random-unitary:0.3", psv=variant, checks="1@0,2@1;4@1,5@0"
    ).replace(methods="noisy,dps,psv,dps+psv", observables="occupation:0,energy")
    qubits, qudits = (d3.run(experiment.replace(engine=e)) for e in ("density", "qudit"))
    assert qudits.curve("dps", "acceptance").mean[-1] < 0.9
    for method, curves in qudits.series.items():
        for observable, series in curves.items():
            assert_close(qubits.curve(method, observable).mean, series.mean, 1e-8)


@each_group
@pytest.mark.slow
def test_psv_of_a_state_with_gate_noise_is_the_projected_trace(name):
    model = Experiment(**LINK, group=name).model
    circuit = d3.initial_state(model).compose(d3.trotter_step(model, 0.6))
    error = depolarizing_error(0.02, 2).to_quantumchannel()
    state = noisy(circuit, DensityMatrix.from_int(0, 2**7), error)
    valid, whole = code_indices(model), np.eye(model.dimension)
    kept = (d3.gauge_projector(model) @ whole) @ state.data[np.ix_(valid, valid)]
    totals = np.zeros(2)
    for setting in settings_of(Experiment(**LINK, group=name, observables="energy"), "psv"):
        bits = {qubit: np.arange(2**7) >> qubit & 1 for qubit in setting.qubits}
        totals += np.array(setting.score(bits)) @ state.evolve(setting.circuit).probabilities()
    expected = np.trace(d3.hamiltonian(model) @ kept) / np.trace(kept)
    assert totals[1] / totals[0] == pytest.approx(expected.real, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "engine"),
    [
        ("D4", "aer-trajectories"),
        *(slow(*case) for case in product(["D4", "Q8"], ["aer", "mps"])),
        slow("Q8", "aer-trajectories"),
    ],
)
def test_sampling_engines_agree_with_density(name, engine):
    experiment = Experiment(**LINK, group=name, noise="depolarizing:0.004", shots=300)
    exact, sampled = (d3.run(experiment.replace(engine=e)) for e in ("density", engine))
    for method in ("noisy", "dps", "psv"):
        assert_within_error_bars(sampled.curve(method), exact.curve(method).mean)


@new_groups
def test_noiseless_mps_and_qudit_trajectories(name):
    experiment = Experiment(**LINK, group=name, observables="energy,occupation:1")
    exact = d3.run(experiment.replace(engine="qudit", noise="dephasing:0.3"))
    chain = d3.run(experiment.replace(engine="mps", methods="ideal"))
    assert_close(chain.curve("ideal").mean, exact.curve("ideal").mean, 1e-6)
    drawn = d3.run(experiment.replace(engine="qudit-trajectories", noise="dephasing:0.3"))
    assert_within_error_bars(drawn.curve("psv"), exact.curve("psv").mean)


@new_groups
def test_fitted_layers_run_as_they_were_fitted(name):
    settings = {"group": name, "steps": 5, "time_points": "5", "fitted_layers": 3}
    result = d3.run(Experiment(**settings, methods="ideal", engine="aer-trajectories"))
    assert_close(result.curve("ideal").mean, result.exact["plaquette"], 1e-5)
    assert_close(result.exact["plaquette"], result.continuous["plaquette"], 0.03)


@pytest.mark.parametrize("lattice", [Lattice(2, 1), Lattice(1, 2), slow(Lattice(3, 1))], ids=str)
def test_the_routed_steps_equal_the_qudit_step(lattice):
    model = Model(lattice, 0.7, group="Q8", electric="laplacian:1,3,2")
    state = random_state(model.dimension)
    expected = encode(model, QuditSystem(model, 0.4).step(state))
    for route in coding_of(model.group).routes():
        if lattice.num_plaquettes == 2 or not route.only_two_by_one:
            step = route.step(model, Layer.trotter(model, 0.4))
            assert_close(evolve(step, encode(model, state)), expected)


@pytest.mark.parametrize("model", in_other_groups(TWO_BY_ONE), ids=model_id)
def test_the_gates_of_a_step(model):
    assert count_two_qubit_gates(d3.trotter_step(model, 0.25)) <= 56
    step = snapshot_compiler(model, "boston").step(Layer.trotter(model, 0.25))
    assert count_two_qubit_gates(step) <= 110
    state = random_state(model.dimension)
    assert_equal_up_to_a_phase(
        evolve(without_measurements(step), encode(model, state)),
        encode(model, QuditSystem(model, 0.25).step(state)),
    )


def test_psv_of_an_own_circuit_remembers_the_group():
    model = Model(Lattice(1, 1), group="Q8", electric="laplacian:4,6")
    circuit = d3.initial_state(model).compose(d3.trotter_step(model, 0.5, steps=2))
    psv = pickle.loads(pickle.dumps(d3.PSV(model, "energy")))
    result = StatevectorEstimator().run(psv.pubs(circuit)).result()
    assert d3.PSV.from_result(result).model == psv.model == model
    with pytest.raises(InputError):
        d3.PSV(Model(Lattice(1, 1), group="D4", electric="laplacian:4,6"), "energy").combine(result)


def test_leakage_says_that_it_has_nothing_to_drop():
    for name, says in (("D3", False), ("D4", True)):
        settings = {"lattice": "1x1", "steps": 1, "noise": "depolarizing:0.01", "engine": "density"}
        result = d3.run(Experiment(**settings, group=name, methods="noisy,leakage"))
        assert any("nothing to drop" in note for note in result.notes) == says
        assert np.allclose(result.curve("leakage").mean, result.curve("noisy").mean) == says


@pytest.mark.slow
def test_the_commands_take_the_group(cli):
    flags = "--group q8 --electric laplacian:3,1 --lattice 1x1"
    levels = json.loads(cli(f"spectrum {flags} --json")[1])
    assert (levels["group"], levels["electric"], levels["dimension"]) == ("Q8", "laplacian:1,3", 28)
    assert "7@0" in json.loads(cli(f"resources {flags} --json")[1])["checks"]
    assert cli(f"export {flags} --steps 1")[0] == 0
    assert json.loads(Path("circuits/circuits.json").read_text())["experiment"]["group"] == "Q8"
    assert "Q8, laplacian:1,3" in cli(f"run {flags} --engine qudit --out run")[1]
    assert "group is" in cli("run --lattice 1x1 --engine qudit --out run")[2]
    assert cli(f"hardware submit {flags} --steps 1 --backend boston --shots 50 --out job")[0] == 0
    assert json.loads(cli("hardware collect job --json")[1])["experiment"]["group"] == "Q8"


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"group": "D5"}, "unknown group"),
        ({"group": 4}, "by name"),
        ({"electric": "laplacian:3,4"}, "not closed.*add 5"),
        ({"electric": "laplacian:1", "group": "Q8"}, "not closed.*add 3"),
        ({"electric": "laplacian:6"}, "0 to 5"),
        ({"electric": "laplacian"}, "such as laplacian:3,4,5"),
        ({"checks": "7@0"}, "1 to 5"),
        ({"observables": "gauge_violation:8:0", "group": "D4"}, "1 to 7"),
    ],
)
def test_bad_input_names_its_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        Experiment(**settings)


def test_no_code_outside_their_homes_asks_which_group_it_is():
    package = Path(d3.__file__).parent
    asking = re.compile(r"group(\.name)? (==|!=|is|in) (not )?[(\"]*(D3|D4|Q8)")
    found = {path.name for path in package.rglob("*.py") if asking.search(path.read_text())}
    assert found <= {"group.py"}
