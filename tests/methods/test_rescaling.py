"""+rescale: a twin with the same gates and a known answer."""

import numpy as np
import pytest
from helpers import assert_close, slow
from qiskit import transpile

from qiskit_d3 import Experiment, InputError, run
from qiskit_d3.experiment import resolve
from qiskit_d3.methods import VERIFICATIONS
from qiskit_d3.methods.base import PLAIN
from qiskit_d3.methods.rescaling import TWIN, Twin
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.target import compiler_for
from qiskit_d3.tallies.estimates import Moments, gram
from qiskit_d3.tallies.sums import MAIN
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.routing.router import gates_by_pair
from qiskit_d3.theory.states import MagneticVacuum

SMALL = Experiment(
    lattice="1x1", engine="density", dt=0.5, steps=2, methods="noisy+rescale", seed=1
)


@pytest.mark.parametrize("noise", ["none", slow("device:guadalupe")])
@pytest.mark.parametrize("settings", [{"order": 2}, {"fitted_layers": 2}, {"mass": 0.5}], ids=str)
def test_the_twins_layers_have_the_same_gates(settings, noise):
    setup = resolve(SMALL.replace(noise=noise, **settings))
    program = Program(setup, compiler_for(setup))
    own, twin = (
        program.order(each, 2) for each in (PLAIN, PLAIN.with_variant(Twin(MagneticVacuum())))
    )
    for ours, theirs in zip(own.pieces[1:], twin.pieces[1:], strict=True):
        assert gates_by_pair(ours.circuit) == gates_by_pair(theirs.circuit)


@pytest.mark.parametrize(
    "settings",
    [
        {"methods": [f"{name}+rescale" for name in VERIFICATIONS], "steps": 1},
        {"observables": "electric_energy", "initial": "ground-state:1"},
        {"observables": "energy", "boundary": "open", "steps": 1},
        {"mass": 0.5, "observables": "occupation:0,plaquette*occupation:0", "steps": 1},
        {"engine": "mps", "observables": "plaquette,wilson:0:r*wilson:0:u"},
    ],
    ids=str,
)
def test_with_no_noise_it_changes_nothing(settings):
    """So the twin has the answer that it is taken to have."""
    result = run(SMALL.replace(**settings))
    for method in result.series:
        for name, exact in result.exact.items():
            assert_close(result.curve(method, name).mean, exact, 1e-5)


def test_it_divides_by_the_twins_decay():
    noisy = SMALL.replace(noise="depolarizing:0.004", observables="wilson:0:r", dt=0.2)
    noisy = noisy.replace(initial="magnetic-vacuum")
    result = run(noisy.replace(methods="noisy,noisy+rescale,psv+readout+rescale"))
    twin = run(noisy.replace(methods="noisy", dt=1e-5)).to_numpy("noisy").mean
    plain, rescaled = (result.to_numpy(method).mean for method in ("noisy", "noisy+rescale"))
    assert_close(rescaled, 2 * plain / twin, 1e-6)
    exact = result.exact["wilson:0:r"][-1]
    assert abs(rescaled[-1] - exact) < abs(plain[-1] - exact) / 3


def test_its_error_bar_is_the_scatter_and_a_dead_twin_gives_no_value():
    measurements = resolve(SMALL.replace(observables="wilson:0:r")).measurements
    method, (observable,) = measurements.methods["noisy+rescale"], measurements.reported
    rng = np.random.default_rng(0)

    def estimate(twin):
        values = {MAIN: rng.normal(0.6, 1, 900), TWIN: rng.normal(twin, 1, 900)}
        moments = {n: Moments.sampled(gram(np.ones(900), v)[None]) for n, v in values.items()}
        return method.estimate(moments, observable)

    pulls = [(each.mean - 1.5) / each.stderr for each in map(estimate, [0.8] * 600)]
    assert np.std(pulls) == pytest.approx(1, abs=0.1)
    assert estimate(0).reason == "the twin has no signal left"


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"observables": "plaquette,electric_energy"}, "no value of electric_energy in its twin"),
        ({"observables": "connected:plaquette*plaquette"}, "no operator's mean value"),
        ({"observables": "energy"}, "no value of energy"),
        ({"observables": "return_probability"}, "no value of return_probability"),
        ({"methods": "psv+zne+rescale"}, "unknown method"),
    ],
)
def test_what_has_no_twin_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        SMALL.replace(**settings)


@pytest.mark.parametrize(
    "settings", [{}, {"group": "D4"}, {"dt": 0.01}, {"fitted_layers": 2, "time_points": [2]}]
)
def test_a_twin_keeps_its_gates_on_a_machine_and_in_a_compiler(settings):
    setup = resolve(Experiment(methods="noisy+rescale", engine="aer", steps=2, **settings))
    program = Program(setup, Compiler(setup.model, ("rzz", "rz", "rx")))
    (task,) = (task for task in program.tasks if task.evolution.variants)
    least = {"rzz": 1e-4, "rx": 3e-4}  # Quantinuum's
    for piece in program.order(task.evolution, 2).pieces[1:]:
        gates = [entry for entry in piece.circuit.data if entry.name in least]
        assert all(abs(entry.params[0]) >= least[entry.name] for entry in gates)
        compiled = transpile(piece.circuit, basis_gates=["cx", "u"], qubits_initially_zero=False)
        assert compiled.count_ops()["cx"] == piece.circuit.count_ops()["rzz"]


def test_a_twin_stays_in_its_start_at_any_depth():
    result = run(
        SMALL.replace(noise="none", methods="noisy+rescale", steps=60, time_points=[59, 60])
    )
    assert_close(result.curve("noisy+rescale").mean, result.exact["plaquette"], 1e-5)
