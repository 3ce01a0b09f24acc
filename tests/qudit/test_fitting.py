"""Fitted layers: their angles, the lattices that stand in, and what is refused."""

import numpy as np
import pytest
from helpers import MATTER_CHAIN, TWO_BY_ONE, assert_close, random_state
from qiskit import QuantumCircuit

from qiskit_d3 import Experiment, InputError, TooLargeError, initial_state, run, trotter_step
from qiskit_d3.engines.noiseless import system_of
from qiskit_d3.experiment import resolve
from qiskit_d3.experiment.quench import fit_of
from qiskit_d3.qudit.sector.evolution import SectorQuench
from qiskit_d3.qudit.sector.fitting import _as_layers
from qiskit_d3.qudit.sector.stand_ins import stand_ins
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory.states import parse_state

OSCILLATION = Experiment(dt=2.5 / 6, steps=6, fitted_layers=3, engine="qudit", methods="ideal")
CHAIN = {"boundary": "open", "mass": 0.5}


@pytest.mark.parametrize(("model", "order"), [(TWO_BY_ONE, 1), (MATTER_CHAIN, 2)])
def test_layers_in_the_sector_are_those_on_qudits_and_have_the_right_gradient(model, order):
    system, rng = QuditSystem(model, 0.1), np.random.default_rng(0)
    state = system.project(random_state(model.dimension))
    state /= np.linalg.norm(state)
    quench, angles = SectorQuench(model, state, order), rng.normal(size=(3, 6))
    for layer in _as_layers(quench, angles, order, with_before=True):
        state = system.step(state, layer)
    assert_close(quench.sector.in_whole_space(quench.layered(angles)), state)
    target, nudge = random_state(quench.sector.dimension), 1e-6 * rng.normal(size=angles.shape)
    above, below = (quench.infidelity(angles + sign * nudge, target)[0] for sign in (1, -1))
    change = np.sum(quench.infidelity(angles, target)[1] * nudge)
    assert (above - below) / 2 == pytest.approx(change, rel=1e-5)


def test_three_layers_follow_the_oscillation_and_early_times_take_fewer():
    result = run(OSCILLATION)
    errors = np.abs(np.subtract(result.exact["plaquette"], result.continuous["plaquette"]))
    assert errors.max() < 0.03
    assert_close(result.curve("ideal").fit_error, errors)
    assert [len(point.layers) for point in result.fit.points] == [0, 1, 2, 2, 3, 3, 3]
    assert "on this computer" in result.notes[0]
    assert "cannot reach" not in " ".join(result.notes)


def test_the_angles_follow_neither_the_observable_nor_the_other_time_points():
    whole = OSCILLATION.fit
    fit_of.cache_clear()
    alone = Experiment(**OSCILLATION.as_given() | {"observables": "energy", "time_points": "5"})
    assert alone.fit.points == whole.points[5:6]


def test_a_time_out_of_reach_is_named_even_where_the_plaquette_is_hit_by_luck():
    result = run(OSCILLATION.replace(fitted_layers=2, time_points="2,5"))
    assert result.curve("ideal").fit_error[1] < 0.01
    assert "cannot reach t = 2.083:" in " ".join(result.notes)


@pytest.mark.parametrize(
    "settings",
    [
        {"initial": "magnetic-vacuum"},
        {"initial": "loop:0:ruld"},
        {"initial": initial_state(TWO_BY_ONE).compose(trotter_step(TWO_BY_ONE, 0.7))},
        {"lattice": "2x1", "boundary": "open"},
        {"lattice": "3x0", **CHAIN, "initial": "string:0:rrr", "order": 2, "observables": "energy"},
    ],
    ids=["magnetic", "loop", "circuit", "open", "matter"],
)
def test_any_start_is_fitted_better_than_trotter_steps_do(settings):
    fitted = OSCILLATION.replace(dt=0.4, steps=2, time_points="2", fitted_layers=2, **settings)
    model, (point,) = fitted.model, fitted.fit.points
    system = system_of(resolve(fitted.replace(order=2)))
    exact = (quench := SectorQuench(model, system.initial_state())).exact_at(0.8)

    def infidelity(layers):
        state = system.initial_state()
        for layer in layers:
            state = system.step(state, layer)
        return 1 - abs(np.vdot(quench.sector.in_whole_space(exact), state)) ** 2

    assert infidelity(point.layers) == pytest.approx(point.infidelity, abs=1e-9)
    assert point.infidelity < infidelity([system.trotter_step] * 2)


@pytest.mark.parametrize(
    ("settings", "lattices"),
    [
        ({"lattice": "4x1"}, ["4x1"]),
        ({"lattice": "16x1"}, ["3x1", "5x1"]),
        ({"lattice": "1x16", "initial": "loop:7:ruld"}, ["1x3", "1x5"]),
        ({"lattice": "16x1", "initial": "loop:7:rrrullld"}, ["4x1", "5x1"]),
        ({"lattice": "4x4", "initial": "magnetic-vacuum"}, ["2x2", "2x3"]),
        ({"lattice": "9x1", "boundary": "open"}, ["5x1", "6x1"]),
        ({"lattice": "3x3", "boundary": "open"}, ["2x2", "2x3"]),
        ({"lattice": "20x0", **CHAIN, "initial": "string:10:rrr"}, ["5x0", "6x0"]),
    ],
    ids=str,
)
def test_a_large_lattice_takes_a_small_one_of_its_kind(settings, lattices):
    experiment = Experiment(**settings, fitted_layers=2)
    found = stand_ins(experiment.model, parse_state(experiment.initial, experiment.model))
    assert [str(model.lattice) for model, _ in found] == [
        f"{experiment.boundary} {n}" for n in lattices
    ]


def broken_gauss_law():
    circuit = QuantumCircuit(6)
    circuit.x(0)
    return circuit


@pytest.mark.filterwarnings("ignore:the initial circuit")
@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"lattice": "8x1", "initial": "loop:0:rrrrrrrr"}, "does not fit on a small one"),
        ({"lattice": "8x1", "mass": 0.5}, "with matter there is no smaller one"),
        ({"lattice": "8x1", "initial": QuantumCircuit(48)}, "does not carry over"),
        ({"lattice": "1x1", "initial": broken_gauss_law()}, "among the gauge-invariant states"),
        ({"fitted_layers": 0}, "fitted_layers: should be greater than or equal to 1"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        OSCILLATION.replace(**settings)


@pytest.mark.parametrize("settings", [{"steps": 1000}, {"dt": 1e6}])
def test_a_fit_that_would_take_too_long_is_refused(settings):
    with pytest.raises(TooLargeError):
        run(OSCILLATION.replace(**settings))


@pytest.mark.slow
def test_angles_of_a_small_ring_serve_a_long_ladder_and_estimate_their_error_to_0_004():
    """The values are those of the endless ladder in continuous time, to three digits."""
    curve = run(OSCILLATION.replace(lattice="16x1", engine="mps", time_points="2,3,4,5,6")).curve(
        "ideal"
    )
    errors = np.abs(np.subtract(curve.mean, [0.600, 0.644, 0.515, 0.402, 0.363]))
    assert errors.max() < 0.03
    assert (abs(errors - curve.fit_error) < 0.004).all()
