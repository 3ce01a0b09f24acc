"""Variational states, fluxes, and the observable that sees those."""

import numpy as np
import pytest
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
    spoiled_state,
)
from test_own_terms import GROUPS, experiment_on, own_model

import qiskit_d3 as d3
from qiskit_d3 import Experiment, InputError, Lattice, Model, PhysicalSpace
from qiskit_d3.circuits.elementary import count_two_qubit_gates
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory.observables import parse_observable
from qiskit_d3.theory.states import parse_state
from qiskit_d3.theory.variational import PlaquetteEnergy, best_amplitudes

GROUND = reference("ground")
SQUARE, PAIR = Lattice(1, 1, False), Lattice(2, 1, False)


def mean(space, name, state):
    return np.vdot(state, space.operator(name) @ state).real


def closed_form(model):
    energy = PlaquetteEnergy(model)
    return energy.with_gradient(best_amplitudes(model) @ energy.spread.T)[0]


@pytest.mark.parametrize("row", GROUND["open_2x2"], ids=lambda row: row["coupling"])
def test_the_state_is_the_references(row):
    model = Model(Lattice(2, 2, False), row["coupling"])
    space, (f, *_) = PhysicalSpace(model), best_amplitudes(model)
    state, vacuum = space.state("variational"), mean(space, "energy", space.state())
    assert_close(f[[0, 1, 3]] / f[0], row["amplitudes"], 1e-4)
    assert_close(mean(space, "energy", state) - vacuum, row["variational_energy"], 1e-4)
    assert_close(mean(space, "mean_plaquette", state), row["variational_plaquette"], 1e-4)


@pytest.mark.parametrize("row", GROUND["ladders"][3:], ids=lambda row: row["g"])
def test_the_energy_of_49_plaquettes_is_within_3_percent_of_dmrg(row):
    square = row["g"] ** 2
    model = Model(Lattice(49, 1, False), 1 / square, electric=f"levels:{-square},{10 * square},0")
    assert row["energy"] < closed_form(model) < 0.97 * row["energy"]


@pytest.mark.parametrize("group", GROUPS)
def test_with_own_levels_and_weights_no_random_plaquette_state_is_lower(group):
    model = own_model(Lattice(2, 2, False), group)
    space, energy = PhysicalSpace(model), PlaquetteEnergy(model)
    best = mean(space, "energy", space.state("variational"))
    assert_close(closed_form(model), best)
    rng, centre = np.random.default_rng(0), best_amplitudes(model) @ energy.spread.T
    for scale in np.geomspace(1e-3, 10, 300):
        other = centre + scale * rng.normal(size=centre.shape)
        assert energy.with_gradient(other / np.linalg.norm(other, axis=1)[:, None])[0] > best


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize(
    ("lattice", "matter", "name"),
    [
        (SQUARE, {}, "variational"),
        (SQUARE, {}, "fluxes:0=1"),
        (SQUARE, {}, "fluxes:0=4"),
        (SQUARE, {}, "magnetic-vacuum"),
        slow(SQUARE, {"mass": 0.5}, "variational:1.2"),
        slow(PAIR, {}, "variational"),
        slow(Lattice(1, 2, False), {}, "fluxes:1=5"),
    ],
    ids=str,
)
def test_the_circuit_is_the_formula_and_is_gauge_invariant(lattice, matter, name, group):
    model = own_model(lattice, group, **matter)
    system = QuditSystem(model, 0.1, start=parse_state(name, model))
    state = system.initial_state()
    assert_close(np.sum(abs(state) ** 2), 1, 1e-12)
    assert_close(system.project(state), state, 1e-12)
    assert_close(evolve(d3.initial_state(model, name), [1]), encode(model, state), 1e-12)


@pytest.mark.parametrize(("group", "most"), [("D3", 27), ("D4", 29), ("Q8", 41)])
@pytest.mark.parametrize("lattice", [SQUARE, Lattice(3, 2, False)], ids=str)
def test_the_gates_of_a_plaquette(lattice, group, most):
    circuit = d3.initial_state(Model(lattice, group=group), "variational")
    assert count_two_qubit_gates(circuit) <= most * lattice.num_plaquettes


@pytest.mark.parametrize(("element", "chances"), [(3, [1 / 3, 2 / 3, 0]), (1, [1 / 2, 1 / 2, 0])])
@pytest.mark.parametrize("engine", ["sector", "mps"])
def test_two_fluxes_fuse_as_the_quantum_doubles(element, chances, engine):
    names = [f"flux:{g}:0:rrulld" for g in (0, 1, 3)]
    result = d3.run(
        Experiment(lattice="3x1", boundary="open", steps=0, engine=engine).replace(
            initial=f"fluxes:0={element},1={element}", observables=[*names, f"flux:{element}:all"]
        )
    )
    values = [result.curve("ideal", name).mean[0] for name in result.observables]
    assert_close(values[:5], [*chances, 1, 1], 1e-8)
    assert values[5] < 0.5
    (squares,) = (c for c in result.plot().axes[0].collections if c.get_array() is not None)
    assert_close(squares.get_array(), values[3:])


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize(
    ("lattice", "loop"), [(SQUARE, "0"), (Lattice(2, 1), "0:rr"), (Lattice(1, 1), "0:ru")], ids=str
)
def test_each_class_is_read_plainly_and_by_psv(lattice, loop, group):
    model = Model(lattice, group=group)
    system, state, spoiled = (
        QuditSystem(model, 0.1),
        random_state(model.dimension),
        spoiled_state(model),
    )
    chances = {}
    for element, *_ in model.group.classes:
        experiment = experiment_on(model, observables=(name := f"flux:{element}:{loop}"))
        _, chances[element] = mean_scores(settings_of(experiment, "noisy"), encode(model, state))
        assert_close(chances[element], system.expectation(parse_observable(name, model), state))
        weight, value = mean_scores(settings_of(experiment, "psv"), spoiled)
        assert_close([value / weight, weight], projected(model, spoiled, name))
    trace = parse_observable(f"wilson:{loop}" if ":" in loop else "plaquette", model)
    by_classes = model.group.trace[list(chances)] @ list(chances.values())
    assert_close([sum(chances.values()), by_classes], [1, system.expectation(trace, state)])


@pytest.mark.parametrize("model", [Model(Lattice(2, 1), group=g) for g in GROUPS], ids=model_id)
def test_mps_reads_fluxes_and_their_products(model):
    names = ["flux:1:0", "flux:4:0:rr", "flux:0:0*flux:2:1"]
    result = d3.run(experiment_on(model, engine="mps", observables=names, dt=0.8, steps=1))
    for name in names:
        assert_close(result.curve("ideal", name).mean, result.exact[name], 1e-8)


def test_a_result_says_how_near_the_ground_state_is():
    result = d3.run(
        Experiment(lattice="3x2", boundary="open", coupling=0.8, initial="variational", steps=0)
    )
    assert "an infidelity of 0.012 to the ground state at the coupling 0.8" in result.notes[0]
    assert "dt" not in str(result)
    assert "Trotter" not in str(result)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"initial": "variational", "boundary": "periodic"}, "needs the boundary open"),
        ({"initial": "variational:0"}, "B is a coupling above 0"),
        ({"initial": "fluxes:2=3"}, "plaquette"),
        ({"initial": "fluxes:0=6"}, "from 0 to 5"),
        ({"initial": "fluxes:0=3,0=1"}, "two fluxes"),
        ({"initial": "fluxes:0"}, "PLAQUETTE=ELEMENT"),
        ({"observables": "flux:7:all"}, "from 0 to 5"),
        ({"observables": "flux:3:0:ru"}, "not closed"),
        ({"observables": "flux:all"}, "flux:G:K or flux:G:V:PATH"),
    ],
    ids=str,
)
def test_bad_input_is_refused_with_its_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        Experiment(**{"boundary": "open", **settings})
