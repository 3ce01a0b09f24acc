"""Other starts than the electric vacuum, through whole runs."""

import pickle
from itertools import product

import numpy as np
import pytest
from helpers import ONE_BY_ONE, assert_close, assert_within_error_bars
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector

from qiskit_d3 import Experiment, InputError, LeftMultiplyGate, Result, hardware, initial_state, run
from qiskit_d3.engines.noiseless import continuous_curves
from qiskit_d3.experiment import resolve

LINK = {"lattice": "1x0", "boundary": "open", "mass": 0.4}


def assert_same_curves(first, second):
    for method, curves in first.series.items():
        for name, series in curves.items():
            assert_close(series.mean, second.curve(method, name).mean, 1e-6)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "settings",
    [
        {"lattice": "1x1", "initial": "magnetic-vacuum", "observables": "wilson:0:ru,energy"},
        {
            "lattice": "1x1",
            "initial": "loop:0:rru",
            "observables": "wilson:0:r,electric_energy:1,energy",
        },
        {**LINK, "initial": "string:0:r", "observables": "occupation:0,energy"},
    ],
    ids=lambda settings: settings["initial"],
)
def test_qubits_and_qudits_agree_and_every_check_passes(settings, order):
    experiment = Experiment(
        **settings,
        order=order,
        steps=2,
        dt=0.6,
        checks="all",
        seed=1,
        methods="ideal,noisy,dps,psv",
    )
    qubits = run(experiment.replace(engine="aer-trajectories"), workers=1)
    assert_same_curves(qubits, run(experiment.replace(engine="qudit")))
    for method in ("dps", "psv"):
        assert_close(qubits.curve(method, "acceptance").mean, [1, 1, 1], 1e-6)
    for name, curve in qubits.continuous.items():
        assert curve[0] == pytest.approx(qubits.exact[name][0], abs=1e-10)
    assert np.ptp(qubits.continuous["energy"]) < 1e-10


def test_a_users_circuit_is_stored_and_repeats(tmp_path):
    circuit = initial_state(ONE_BY_ONE, "loop:0:u")
    circuit.barrier()
    circuit.append(LeftMultiplyGate(), range(6))
    named = Experiment(lattice="1x1", initial="loop:0:lu", observables="wilson:0:lu,energy")
    named = named.replace(engine="qudit", noise="dephasing:0.3", order=2, seed=1)
    own = pickle.loads(pickle.dumps(named.replace(initial=circuit)))
    result, expected = run(own), run(named)
    assert_same_curves(result, expected)
    assert_close(result.continuous["wilson:0:lu"], expected.continuous["wilson:0:lu"])
    assert not result.notes
    result.save(tmp_path / "result.json")
    assert run(Result.load(tmp_path)) == result


def test_initialize_counts_as_gates():
    circuit = QuantumCircuit(6)
    for link in range(2):
        circuit.initialize(
            np.array([1, 1, 0, 1, 1, 1, 0, 1]) / 6**0.5, range(3 * link, 3 * link + 3)
        )
    own, vacuum = (Experiment(lattice="1x1", initial=s) for s in (circuit, "electric-vacuum"))
    assert_close(
        continuous_curves(resolve(own))["plaquette"],
        continuous_curves(resolve(vacuum))["plaquette"],
    )


@pytest.mark.filterwarnings("ignore:the initial circuit")
@pytest.mark.parametrize("noise", ["none", "dephasing:0.4"])
def test_a_start_that_breaks_a_gauss_law_is_named_and_verified(noise):
    circuit = QuantumCircuit(6)
    circuit.ry(0.9, [0, 5])
    with pytest.warns(UserWarning, match="not gauge invariant"):
        experiment = Experiment(
            lattice="1x1",
            initial=circuit,
            noise=noise,
            steps=2,
            seed=1,
            methods="ideal,noisy,dps,psv",
        )
    for changes in ({}, {"methods": "noisy,dps", "observables": "gauge_violation:3:0"}):
        exact = run(experiment.replace(engine="qudit", **changes))
        assert_same_curves(exact, run(experiment.replace(engine="density", **changes), workers=1))
        sampled = run(experiment.replace(engine="qudit-trajectories", shots=300, **changes))
        for method in exact.series:
            assert_within_error_bars(sampled.curve(method), exact.curve(method).mean)
        assert exact.curve("dps", "acceptance").mean[1] < 0.95
        assert any("not gauge invariant" in note for note in exact.notes)


def test_six_level_links_refuse_an_unused_code():
    circuit = QuantumCircuit(6)
    circuit.h(1)
    with pytest.warns(UserWarning, match="weight of 0.5"):
        experiment = Experiment(lattice="1x1", initial=circuit, engine="qudit", seed=1)
    with pytest.raises(InputError, match="unused codes"):
        run(experiment)


def changed(change):
    circuit = initial_state(ONE_BY_ONE)
    change(circuit)
    return circuit


@pytest.mark.parametrize(
    ("initial", "cause"),
    [
        (QuantumCircuit(7), "7 qubits.*6 data qubits"),
        (changed(QuantumCircuit.measure_all), "has a measure"),
        (changed(lambda circuit: circuit.reset(0)), "has a reset"),
        (changed(lambda circuit: circuit.rz(Parameter("angle"), 0)), "no value: angle"),
        (changed(lambda circuit: circuit.rz(np.nan, 0)), "NaN"),
        ('OPENQASM 2.0; include "other.inc";', "cannot read"),
        (np.ones(64), "norm 8"),
    ],
    ids=["wide", "measure", "reset", "parameter", "nan", "include", "vector"],
)
def test_what_is_no_preparation_is_refused(initial, cause):
    with pytest.raises(InputError, match=cause):
        Experiment(lattice="1x1", initial=initial)


DOUBLING = "".join(f"gate g{n + 1} a {{ g{n} a; g{n} a; }}" for n in range(40))


@pytest.mark.parametrize(
    "settings",
    [
        {"initial": f"OPENQASM 2.0; gate g0 a {{ U(1,0,0) a; }} {DOUBLING} qreg q[12]; g40 q[0];"},
        {"initial": "OPENQASM 2.0; qreg q[3000000];"},
        {"initial": "OPENQASM 2.0; qreg q[60000];" + "U(1,0,0) q;" * 9000},
        {"lattice": "100x100", "observables": [f"wilson:{v}:ruld" for v in range(5000)]},
    ],
    ids=["definitions", "register", "broadcast", "observables"],
)
def test_a_few_words_cannot_ask_for_minutes_of_work(settings):
    with pytest.raises(InputError, match=r"expands to|at most"):
        Experiment(**settings)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
@pytest.mark.parametrize(
    "settings",
    [
        {**LINK, "initial": "string:0:r", "observables": "electric_energy:0,energy"},
        {
            "lattice": "1x1",
            "initial": initial_state(ONE_BY_ONE, "magnetic-vacuum"),
            "observables": "wilson:0:rru,wilson:0:urdl",
        },
    ],
    ids=["string", "circuit"],
)
def test_the_path_to_a_device_takes_new_states_and_observables(settings, tmp_path):
    experiment = Experiment(
        **settings, order=2, steps=1, dt=0.6, methods="noisy,dps,psv", shots=400, seed=1
    )
    backend = GenericBackendV2(10, ["cz", "rz", "sx", "x"], seed=1, noise_info=False)
    hardware.submit(experiment, backend, out=tmp_path)
    result = hardware.collect(tmp_path)
    assert result.experiment["initial"] == experiment.initial
    for method, name in product(result.series, result.observables):
        assert_within_error_bars(result.curve(method, name), result.exact[name])


@pytest.mark.parametrize("group", ["D3", "D4"])
def test_a_statevector_starts_as_its_circuit_does(group):
    named = Experiment(group=group, initial="loop:0:u", steps=2, observables="electric_energy:all")
    state = Statevector(initial_state(named.model, named.initial))
    for name, curve in run(named.replace(initial=state)).exact.items():
        assert_close(curve, run(named).exact[name])


def test_a_statevector_of_other_qubits_or_with_unused_codes_is_refused():
    with pytest.raises(InputError, match="Statevector of its 12 qubits"):
        Experiment(initial=Statevector.from_label("000"))
    with pytest.raises(InputError, match="codes that are no group element"):
        Experiment(initial=Statevector.from_label("+" * 12))
