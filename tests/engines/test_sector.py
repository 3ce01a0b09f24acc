"""The engine sector, against the dense qudit path and the tables of planes."""

import numpy as np
import pytest
from helpers import TWO_BY_ONE, assert_close, model_id, random_state, reference, slow
from qiskit import QuantumCircuit
from scipy.linalg import expm

from qiskit_d3 import (
    Experiment,
    InputError,
    Lattice,
    Model,
    TooLargeError,
    hamiltonian,
    initial_state,
    run,
    spectrum,
    trotter_step,
)
from qiskit_d3.experiment import resolve
from qiskit_d3.qudit import continuous
from qiskit_d3.qudit.sector import system
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.results.step_errors import step_errors
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.terms import hamiltonian_terms

GROUPS = ["D3", "D4", "Q8"]
SQUARE = reference("square")
EXACT = Experiment(engine="sector", methods="ideal", dt=2.5 / 6, steps=6)


@pytest.fixture(params=["stored", "compiled"])
def way(request, monkeypatch):
    if request.param == "compiled":
        monkeypatch.setattr(system, "MOST_STORED", 0)
        monkeypatch.setattr("qiskit_d3.qudit.sector.tree._MOST_COLUMNS", 10)


@pytest.mark.parametrize(
    "model",
    [
        *(Model(Lattice(2, 1), 0.7, group=group) for group in GROUPS),
        Model(Lattice(1, 3), electric="laplacian:1,2"),
        Model(Lattice(1, 2, periodic=False)),
        Model(Lattice(1, 1), mass=0.3, group="Q8"),
        Model(Lattice(1, 1, periodic=False), mass=0.3),
        slow(Model(Lattice(2, 2))),
    ],
    ids=model_id,
)
def test_a_layer_and_the_hamiltonian_equal_the_dense_ones_on_a_random_state(model, way):
    sector, rng = system.Sector(model, threads=2), np.random.default_rng(0)
    traces, irreps = len(model.group.traces), len(model.group.irreps)
    magnetic, electric, before = (tuple(rng.normal(size=n)) for n in (traces, irreps, irreps))
    layer = Layer(magnetic, electric, 0.4, 0.9, order=2, before=before, time=0.8)
    whole = sector.in_whole_space(vector := random_state(sector.dimension))
    stepped = sector.step(vector, layer)
    assert_close(sector.in_whole_space(stepped), QuditSystem(model, 0.1).step(whole, layer), 1e-12)
    applied = sector.matrix(hamiltonian_terms(model)) @ vector
    assert_close(sector.vector(hamiltonian(model) @ whole), applied, 1e-12)
    assert (system.Sector(model, threads=1).step(vector, layer) == stepped).all()


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize(
    "settings",
    [
        {"initial": "magnetic-vacuum", "order": 2},
        {"observables": "gauge_violation:3:0", "methods": "ideal,dps"},
        {"initial": "loop:0:ruld", "ramp": 1.1},
        {"initial": "ground-state:1.2", "fitted_layers": 1, "time_points": "0,2"},
        {"lattice": "1x1", "mass": 0.4, "observables": "energy,occupation:0,plaquette"},
    ],
    ids=str,
)
def test_every_method_gives_the_curves_of_the_dense_path(settings, group):
    names = "plaquette:1,energy,wilson:0:rr,correlator:1,return_probability"
    experiment = Experiment(**{"group": group, "steps": 2, "observables": names} | settings)
    ours, dense = (run(experiment.replace(engine=engine)) for engine in ("sector", "qudit"))
    for name in experiment.observables:
        assert_close(ours.exact[name], dense.to_numpy("ideal", name).mean, 1e-9)
        for method in experiment.methods:
            assert_close(ours.to_numpy(method, name).mean, ours.exact[name], 1e-12)


def test_a_circuit_may_start_it_if_its_state_is_gauge_invariant():
    start = initial_state(TWO_BY_ONE).compose(trotter_step(TWO_BY_ONE, 0.25))
    later = (
        run(
            Experiment(
                engine="sector", initial=start, steps=2, order=1, methods="ideal,noisy,dps,psv"
            )
        )
        .curve("psv")
        .mean
    )
    assert_close(
        later,
        run(Experiment(engine="qudit", steps=3, order=1, methods="ideal,noisy,dps,psv"))
        .curve("ideal")
        .mean[1:],
    )
    with pytest.warns(UserWarning, match="not gauge invariant"):
        broken = Experiment(
            engine="sector", initial=QuantumCircuit(12), order=1, methods="ideal,noisy,dps,psv"
        )
    with pytest.raises(InputError, match="only gauge-invariant states"):
        run(broken)


def test_a_ground_state_needs_no_whole_space():
    plane = EXACT.replace(lattice="2x2", boundary="open", initial="ground-state:0.5", steps=1)
    value = spectrum(plane.model).ground_state["plaquette"]
    assert_close(run(plane).continuous["plaquette"], [value] * 2, 1e-9)


def test_a_spectrum_with_no_stored_matrix(monkeypatch):
    model = Model(Lattice(3, 1))
    stored = spectrum(model, 3)
    monkeypatch.setattr(system, "MOST_STORED", 0)
    monkeypatch.setattr("qiskit_d3.qudit.sector.spectrum._MAX_DENSE", 0)
    assert_close(spectrum(model, 3).energies, stored.energies, 1e-9)


@pytest.mark.parametrize("most_amplitudes", [1, 20, 1000])
def test_one_series_serves_several_times(most_amplitudes, monkeypatch):
    monkeypatch.setattr(continuous, "_MOST_AMPLITUDES", most_amplitudes)
    matrix, marks = np.random.default_rng(0).normal(size=(8, 8)), [1, 2, 5, 6, 30]
    matrix += matrix.T
    for state in (np.eye(8)[0] + 0j, random_state(8)):
        found = continuous.evolve(matrix.dot, (-12, 13), state, 0.1, marks)
        assert_close([*found], [expm(-0.1j * n * matrix) @ state for n in marks], 1e-12)


@pytest.mark.parametrize(
    "case", SQUARE["continuous"][:3], ids=lambda case: f"{case['boundary']}-{case['lattice']}"
)
def test_planes_equal_the_tables(case):
    name = f"plaquette:{case['plaquette']}"
    plane = EXACT.replace(lattice=case["lattice"], boundary=case["boundary"], observables=name)
    result = run(plane.replace(engine="auto"))
    assert result.experiment["engine"] == "sector"
    assert_close(result.continuous[name], case["values"], case["accuracy"])


@pytest.mark.slow
def test_open_3x3_equals_its_table_and_the_fit_error_covers_its_middle():
    """Up to the first time; benchmarks/planes.py goes on."""
    case, name = SQUARE["continuous"][3], "plaquette:4"
    plane = EXACT.replace(lattice="3x3", boundary="open", observables=name, fitted_layers=2)
    result = run(plane := plane.replace(time_points="1"))
    assert_close(result.continuous[name], case["values"][1:2], case["accuracy"])
    estimate = step_errors(resolve(plane).quench, resolve(plane).measurements.reported[0], {}, {})
    assert result.curve("ideal").fit_error[0] < estimate[0] < 2 * result.curve("ideal").fit_error[0]


@pytest.mark.parametrize(
    ("settings", "error", "cause"),
    [
        ({"noise": "dephasing:0.1"}, InputError, "Set noise to none"),
        ({"noise": "depolarizing:0.1"}, InputError, "Set noise to none"),
        ({"lattice": "4x4"}, TooLargeError, "engine sector on the periodic 4x4 lattice needs"),
    ],
)
def test_what_it_cannot_run_is_refused(settings, error, cause):
    with pytest.raises(error, match=cause):
        run(EXACT.replace(**settings))


@pytest.mark.parametrize("engine", ["qudit", "sector"])
def test_a_curve_in_continuous_time_that_would_take_long_is_left_out(engine):
    result = run(Experiment(lattice="2x0", boundary="open", mass=1e6, engine=engine))
    assert result.continuous == {}
