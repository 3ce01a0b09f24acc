"""Ramps, quenches from a ground state, and static charges."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from dense import dense
from helpers import (
    MATTER_LINK,
    ONE_BY_ONE,
    OPEN_SQUARE,
    TWO_BY_ONE,
    assert_close,
    assert_within_error_bars,
    evolve,
    model_id,
    slow,
)
from qiskit import qpy
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline

import qiskit_d3 as d3
from qiskit_d3 import Experiment, InputError, Lattice, Model, hardware
from qiskit_d3.circuits.groups import code_indices
from qiskit_d3.engines.noiseless import continuous_curves
from qiskit_d3.experiment import resolve

LINK = {"lattice": "1x0", "boundary": "open", "mass": 0.5, "dt": 0.6, "steps": 2, "seed": 1}


def plaquette(theory, state):
    return np.abs(state) ** 2 @ theory.plaquettes[0]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("ramp", "couplings"), [(1.1, [0.6, 0.8, 1.0]), ([0.9, 0.2, 1.4], [0.9, 0.2, 1.4])]
)
def test_a_ramp_equals_the_dense_steps(ramp, couplings, order):
    theory = dense(ONE_BY_ONE)
    settings = {"lattice": "1x1", "steps": 3, "dt": 0.4, "initial": "magnetic-vacuum"}
    experiment = Experiment(**settings, ramp=ramp, order=order, methods="ideal")
    stepped, exact = [np.eye(36)[0]], [np.eye(36)[0]]
    for coupling in couplings:
        stepped.append(theory.step(stepped[-1], coupling, 0.4, order))
        energies, vectors = np.linalg.eigh(theory.hamiltonian(coupling))
        exact.append(vectors @ (np.exp(-0.4j * energies) * (exact[-1] @ vectors)))
    for engine in ("qudit", "density"):
        result = d3.run(experiment.replace(engine=engine))
        assert_close(result.curve("ideal").mean, [plaquette(theory, s) for s in stepped], 1e-8)
    if isinstance(ramp, list):
        assert_close(result.continuous["plaquette"], [plaquette(theory, s) for s in exact], 1e-8)


@pytest.mark.parametrize(
    ("first", "last", "dt", "steps"), [(0.05, 1.5, 0.5, 4), (1.5, 0.1, 3, 1), (0.3, 0.6, 2, 5)]
)
def test_a_linear_ramp_in_continuous_time_solves_its_equation(first, last, dt, steps):
    theory, times = dense(ONE_BY_ONE), dt * np.arange(steps + 1)
    couplings = np.geomspace(first, last, 40)
    hamiltonian = make_interp_spline(
        np.log(np.sort(couplings)), [theory.hamiltonian(c) for c in np.sort(couplings)], 5
    )

    def change(time, state):
        return -1j * hamiltonian(np.log(first + (last - first) * time / times[-1])) @ state

    states = solve_ivp(change, times[[0, -1]], theory.vacuum + 0j, "DOP853", times, rtol=1e-7).y.T
    experiment = Experiment(lattice="1x1", coupling=first, ramp=last, dt=dt, steps=steps)
    found = continuous_curves(resolve(experiment))["plaquette"]
    assert_close(found, [plaquette(theory, state) for state in states], 1e-3)


@pytest.mark.slow
def test_a_slow_ramp_prepares_the_ground_state_and_says_how_well():
    theory, infidelities = dense(TWO_BY_ONE), []
    for steps in (20, 160):
        settings = {"coupling": 0.05, "ramp": 0.5, "steps": steps, "order": 2, "methods": "ideal"}
        (note,) = d3.run(Experiment(**settings, engine="qudit")).notes
        state = theory.vacuum
        for coupling in 0.05 + 0.45 * (np.arange(steps) + 0.5) / steps:
            state = theory.step(state, coupling, 0.25, order=2)
        infidelities.append(1 - abs(np.vdot(theory.levels(0.5)[1][:, 0], state)) ** 2)
        assert re.search("infidelity of (\\S+)", note)[1] == f"{infidelities[-1]:.2g}"
    assert infidelities[1] < infidelities[0]


@pytest.mark.parametrize("settings", [{"ramp": 1.2, "order": 2}, {"initial": "ground-state:1.2"}])
def test_under_noise_density_equals_the_qudits_projectors(settings):
    experiment = Experiment(**LINK, **settings, noise="random-unitary:0.3", observables="energy")
    qubits, qudits = (d3.run(experiment.replace(engine=e)) for e in ("density", "qudit"))
    for method in experiment.methods:
        assert_close(qubits.curve(method).mean, qudits.curve(method).mean, 1e-8)


def test_an_exported_ramp_is_its_pieces(cli):
    cli("export --lattice 1x1 --ramp 1.1 --steps 3 --order 2 --methods ideal --initial loop:0:ru")
    state = np.ones(1)
    for name in json.loads(Path("circuits/circuits.json").read_text())["evolution"]:
        with Path(f"circuits/{name}.qpy").open("rb") as file:
            state = evolve(qpy.load(file)[0], state)
    result = d3.run(Experiment.load("circuits/circuits.json", engine="qudit"))
    found = plaquette(dense(ONE_BY_ONE), state[code_indices(ONE_BY_ONE)])
    assert found == pytest.approx(result.exact["plaquette"][-1], abs=1e-9)


@pytest.mark.parametrize("engine", ["qudit", "aer-trajectories"])
def test_a_quench_from_the_ground_state_equals_the_dense_one(engine):
    theory = dense(TWO_BY_ONE)
    states = [theory.levels(1.5)[1][:, 0]]
    for _ in range(3):
        states.append(theory.step(states[-1], 0.5, 0.25))
    vector = d3.spectrum(Model(Lattice(2, 1), 1.5)).state()
    for initial in ("ground-state:1.5", vector):
        result = d3.run(
            Experiment(initial=initial, steps=3, methods="ideal", engine=engine, order=1)
        )
        assert_close(result.curve("ideal").mean, [plaquette(theory, s) for s in states], 1e-8)
        assert any("set with no gates" in note for note in result.notes)
    assert d3.run(result).series == result.series
    echo = d3.run(
        Experiment(
            initial=vector,
            steps=3,
            engine="qudit",
            observables="return_probability",
            order=1,
            methods="ideal,noisy,dps,psv",
        )
    )
    assert_close(echo.curve("psv").mean, np.abs(np.array(states) @ states[0].conj()) ** 2, 1e-8)


@pytest.mark.parametrize(
    ("engine", "settings"),
    [
        ("aer-trajectories", {"noise": "depolarizing:0.004"}),
        slow("aer", {"noise": "depolarizing:0.004"}),
        slow("aer", {"noise": "device:boston", "steps": 1}),
        slow("aer-trajectories", {"noise": "device:boston", "ancillas": "fresh", "steps": 1}),
    ],
)
def test_samples_from_a_set_state_agree_with_density(engine, settings):
    experiment = Experiment(**LINK | settings, initial="ground-state:1", shots=400)
    exact, sampled = (d3.run(experiment.replace(engine=e)) for e in ("density", engine))
    for method in experiment.methods:
        assert_within_error_bars(sampled.curve(method), exact.curve(method).mean)


def test_what_needs_a_circuit_points_to_the_ramp():
    experiment = Experiment(initial="ground-state:1", lattice="1x1")
    for attempt in (
        lambda: hardware.plan(experiment, "fake_boston"),
        lambda: d3.resources(experiment),
        lambda: d3.run(experiment.replace(engine="mps")),
    ):
        with pytest.raises(InputError, match=r"no circuit.*variational.*ramp"):
            attempt()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"ramp": 0}, "coupling above 0"),
        ({"ramp": "0.2,x"}, "coupling above 0"),
        ({"ramp": [0.2, 0.3]}, "2 couplings, and steps is 4"),
        ({"ramp": 1, "fitted_layers": 2}, "cannot take a ramp"),
        ({"initial": "ground-state:nan"}, "coupling above 0"),
        ({"initial": np.ones(4) / 2}, "1,296 amplitudes"),
        ({"initial": np.ones(1296)}, "norm 36"),
        ({"initial": "vector:abc"}, "1,296 amplitudes"),
    ],
)
def test_bad_input_names_its_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        Experiment(**settings)


@pytest.mark.parametrize(
    ("model", "charges"),
    [
        (TWO_BY_ONE, (0, 1)),
        (OPEN_SQUARE, (3, 0)),
        (OPEN_SQUARE, (0, 1)),
        (Model(Lattice(2, 0, False), group="Q8"), (0, 2)),
        slow(Model(Lattice(1, 1, False), group="D4"), (1, 2)),
    ],
    ids=model_id,
)
def test_static_charges_equal_the_dense_sector(model, charges):
    (energies, vectors), (vacuum, _) = (dense(model).levels(0.5, c) for c in (charges, ()))
    found = d3.spectrum(model, 1000, charges=charges)
    assert_close(found.energies, energies, 1e-8)
    assert abs(np.vdot(found.state(), vectors[:, 0])) == pytest.approx(1)
    potential = d3.static_potential(model, charges[0])[charges[1]]
    assert potential == pytest.approx(energies[0] - vacuum[0], abs=1e-8)


def test_matter_screens_static_charges():
    """Heavy fermions leave the string, and light ones break it."""
    chain = Lattice(3, 0, periodic=False)
    string = d3.static_potential(Model(chain))
    assert list(string.values()) == pytest.approx(string[1] * np.arange(1, 4))
    heavy, light = (d3.static_potential(Model(chain, mass=m, hopping=0))[3] for m in (9, 0.1))
    assert (heavy, light) == pytest.approx((string[3], 0.2))
    assert d3.spectrum(MATTER_LINK, charges="0,1").charges == (0, 1)


def test_the_potential_in_two_dimensions(cli):
    rows = json.loads(cli("spectrum --lattice 2x2 --boundary open --potential --json")[1])
    assert [row["dx"] + row["dy"] for row in rows] == [1, 1, 2, 2, 2, 3, 3, 4]
    assert rows[0]["potential"] == pytest.approx(rows[1]["potential"])
    assert (
        rows[0]["potential"] < rows[2]["potential"] < rows[3]["potential"] < rows[-1]["potential"]
    )
    assert "two different vertices" in cli("spectrum --charges 1,1")[2]
    assert "vertices 0 to 1" in cli("spectrum --charges 0,2")[2]
