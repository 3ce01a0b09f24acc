"""Layers, time points and the noise factor, through circuits, engines, files and devices."""

import json
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from density import LINK
from fake_service import Cloud
from hardware_helpers import CHIP, assert_ideal, collect, simulate, submit
from helpers import (
    MATTER_LOOPS,
    ONE_BY_ONE,
    OPEN_SQUARE,
    THREE_BY_ONE,
    TWO_BY_ONE,
    assert_agree,
    assert_close,
    assert_equal_up_to_a_phase,
    code_indices,
    encode,
    evolve,
    model_id,
    random_state,
    slow,
    snapshot_compiler,
)
from qiskit import qpy
from qiskit.providers.fake_provider import GenericBackendV2

from qiskit_d3 import Experiment, InputError, Result, initial_state, run, scan
from qiskit_d3.circuits.elementary import count_two_qubit_gates
from qiskit_d3.circuits.step import layer_circuit
from qiskit_d3.experiment import resolve
from qiskit_d3.programs.export import export
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory.layers import Layer

FITTED = LINK.replace(fitted_layers=2, dt=0.4, steps=3, time_points="0,1,3", shots=300)
TINY = Experiment(
    lattice="1x1",
    dt=0.5,
    steps=3,
    time_points="1,3",
    fitted_layers=2,
    seed=1,
    engine="aer",
    methods="ideal,noisy,dps,psv",
)


def random_layer(seed=0):
    magnetic, electric, before, (mass, hopping, time) = (
        np.random.default_rng(seed).normal(size=(4, 3)).tolist()
    )
    return Layer(tuple(magnetic), tuple(electric), mass, hopping, 2, tuple(before), time)


@pytest.mark.parametrize("model", [TWO_BY_ONE, ONE_BY_ONE, OPEN_SQUARE, MATTER_LOOPS], ids=model_id)
def test_any_angles_take_the_gates_of_a_trotter_step(model):
    layer, state = random_layer(), random_state(model.dimension)
    circuit = layer_circuit(model, layer)
    expected = QuditSystem(model, 0.1).step(state, layer)
    assert_close(evolve(circuit, encode(model, state)), encode(model, expected))
    step = layer_circuit(model, Layer.trotter(model, 0.3, order=2))
    assert count_two_qubit_gates(circuit) == count_two_qubit_gates(step)


@pytest.mark.parametrize(
    ("model", "saved"), [(TWO_BY_ONE, 20), slow(THREE_BY_ONE, 15)], ids=model_id
)
def test_routed_layers_and_a_first_one_that_knows_its_state(model, saved):
    compiler, system = snapshot_compiler(model, "boston"), QuditSystem(model, 0.1)
    layer, state = replace(random_layer(), before=None), random_state(model.dimension)
    routed = compiler.step(layer)
    assert_equal_up_to_a_phase(
        evolve(routed, encode(model, state)), encode(model, system.step(state, layer))
    )
    first = compiler.start_and_step(start := initial_state(model), layer)
    assert_equal_up_to_a_phase(
        evolve(first, [1]), encode(model, system.step(system.initial_state(), layer))
    )
    assert (
        count_two_qubit_gates(first)
        <= count_two_qubit_gates(routed.compose(compiler.piece(start))) - saved
    )


@pytest.mark.parametrize(
    ("noise", "reference", "engine"),
    [
        ("depolarizing:0.01", "density", "aer-trajectories"),
        *(slow("depolarizing:0.01", "density", e) for e in ("aer", "mps")),
        *(("dephasing:0.4", "qudit", e) for e in ("density", "qudit-trajectories")),
    ],
)
def test_engines_agree_on_fitted_layers(noise, reference, engine):
    experiment = FITTED.replace(noise=noise, shots=60 if engine == "mps" else 300)
    exact = run(experiment.replace(engine=reference))
    assert exact.time == pytest.approx([0, 0.4, 1.2])
    assert_agree(run(experiment.replace(engine=engine), workers=1), exact)


@pytest.mark.parametrize("engine", ["density", "mps", "qudit"])
@pytest.mark.parametrize("initial", ["electric-vacuum", "magnetic-vacuum"])
def test_noiseless_circuits_give_the_curve_exact(engine, initial):
    result = run(
        TINY.replace(engine=engine, initial=initial, methods="ideal,psv", observables="energy")
    )
    for method in result.series:
        assert_close(result.curve(method).mean, result.exact["energy"], 1e-6)


@pytest.mark.parametrize("engine", ["density", "qudit", "mps"])
@pytest.mark.slow
def test_time_points_are_those_of_the_whole_run(engine, tmp_path):
    noise = {"density": "depolarizing:0.01", "qudit": "dephasing:0.3", "mps": "none"}[engine]
    whole = LINK.replace(engine=engine, noise=noise, steps=4, order=2)
    expected, result = run(whole), run(whole.replace(time_points=[3, 1]), out=tmp_path)
    assert result.steps == Result.load(tmp_path).steps == [1, 3]
    assert result.time == expected.time[1::2]
    for method in whole.methods:
        assert_close(result.curve(method).mean, expected.curve(method).mean[1::2], 1e-9)
    for name, curve in expected.continuous.items():
        assert_close(
            [result.continuous[name], result.exact[name]], [curve[1::2], expected.exact[name][1::2]]
        )
    assert [line.split(",")[2] for line in result.to_csv().splitlines()[1:3]] == ["1", "3"]
    assert set(result.to_frame()["step"]) == {1, 3}


@pytest.mark.parametrize("engine", ["aer", "aer-trajectories", "density", "mps", "qudit"])
def test_the_start_alone_is_a_time_point(engine):
    result = run(
        TINY.replace(engine=engine, time_points=0, noise="dephasing:0.2", shots=8), workers=1
    )
    assert result.time == [0]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"time_points": "2,5"}, "names step 5, and steps is 4"),
        *(({"time_points": bad}, "expected step numbers") for bad in ("", "1.5", [-1], [], True)),
        ({"noise_factor": 2, "noise": "depolarizing:0.01"}, "scales the errors of a snapshot"),
        ({"noise_factor": 2}, "the noise is none"),
        ({"noise_factor": -1, "noise": "device:boston"}, "noise_factor: should be greater"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        run(Experiment(**settings))


@pytest.mark.slow
def test_a_noise_factor_is_a_chip_with_worse_gates_and_the_same_readout():
    """With equal qubits and couplers, both chips get the same circuits."""

    def chip(factor):
        backend = GenericBackendV2(6, basis_gates=["cz", "rz", "sx", "x"], seed=1)
        for name, error, ticks in [("cz", 0.004, 900), ("sx", 4e-4, 150), ("x", 4e-4, 150)]:
            for properties in backend.target[name].values():
                properties.error, properties.duration = factor * error, ticks * backend.dt
        for properties in backend.target["measure"].values():
            properties.error = 0.02
        for qubit in (qubits := backend.target.qubit_properties):
            qubit.t1, qubit.t2 = 1e-4 / factor, 8e-5 / factor
        backend.target.qubit_properties = qubits
        return backend

    experiment = Experiment(lattice="1x1", dt=1, steps=1, engine="density", methods="noisy", seed=1)
    scaled = scan(experiment.replace(noise=chip(1)), {"noise_factor": "1,2.5"}, workers=1).results
    worse = run(experiment.replace(noise=chip(2.5))).curve("noisy").mean
    assert_close(scaled[1].curve("noisy").mean, worse, 1e-9)
    assert scaled[0].curve("noisy").mean[-1] > worse[-1] + 0.05


@pytest.mark.slow
def test_a_plan_has_only_the_wanted_points_and_expects_a_worse_chip(cli):
    command = f"hardware plan --backend {CHIP} --lattice 1x1 --dt 0.5 --steps 3 --methods leakage"
    command += " --time-points 1,3 --fitted-layers 2 --seed 1 --json --noise-factor"
    usual, worse = (json.loads(cli(f"{command} {factor}")[1]) for factor in (1, 2))
    assert {step for job in usual["jobs"] for _, step in job["pubs"]} == {1, 3}
    assert usual["layout"] == worse["layout"]
    kept = [plan["methods"]["leakage"]["acceptance"] for plan in (usual, worse)]
    exact = TINY.replace(engine="density", noise=f"device:{CHIP}", methods="leakage")
    for factor, forecast in zip((1, 2), kept, strict=True):
        acceptance = run(exact.replace(noise_factor=factor)).curve("leakage", "acceptance")
        assert forecast == pytest.approx(acceptance.mean, abs=0.05)
    assert np.less(kept[1], kept[0]).all()


@pytest.mark.slow
def test_a_noiseless_snapshot_runs_the_fitted_circuits(tmp_path):
    experiment = TINY.replace(methods="ideal,noisy,dps,psv", psv_primitive="sampler", shots=2000)
    result = simulate(experiment.replace(twirling="off"), CHIP, tmp_path, noiseless=True)
    assert_ideal(result)
    assert Result.load(tmp_path).fit == experiment.fit


def fitted_as(fit):
    """As on a machine whose optimiser finds these angles."""
    return mock.patch("qiskit_d3.experiment.experiment.fit_of", return_value=fit)


@pytest.mark.slow
def test_a_device_run_is_judged_by_the_angles_that_it_was_sent(tmp_path):
    cloud, experiment = Cloud(CHIP), TINY.replace(methods="noisy", shots=400)
    first, second = experiment.fit.points
    other = replace(experiment.fit, points=(replace(first, layers=second.layers), second))
    with fitted_as(other):
        submit(cloud, tmp_path, experiment, insist=True)
    cloud.finish()
    result = collect(cloud, tmp_path)
    assert result.fit == other
    assert result.exact["plaquette"][0] == result.exact["plaquette"][1]


def test_chunks_of_other_angles_are_not_added_to(tmp_path):
    experiment = TINY.replace(methods="ideal", shots=100)
    first, second = experiment.fit.points
    other = replace(experiment.fit, points=(replace(first, layers=second.layers), second))
    with fitted_as(other):
        done = run(experiment, out=tmp_path)
    assert run(experiment, out=tmp_path) == done
    with pytest.raises(InputError, match="other circuits"):
        run(experiment.replace(shots=200), out=tmp_path)


def test_an_export_has_each_time_points_layers(tmp_path):
    experiment = TINY.replace(methods="noisy")
    files = export(experiment, tmp_path)
    assert {"noisy-plaquette-step1.qasm", "noisy-plaquette-step3.qpy"} <= set(files)
    manifest, system = (
        json.loads((tmp_path / "circuits.json").read_text()),
        QuditSystem(ONE_BY_ONE, 0.1),
    )
    assert len(manifest["fit"]["points"]) == 2
    for point, value in zip(
        "13", run(experiment.replace(engine="qudit")).exact["plaquette"], strict=True
    ):
        state = [1]
        for name in manifest["evolutions"][point]:
            with (tmp_path / f"{name}.qpy").open("rb") as file:
                state = evolve(qpy.load(file)[0], state)
        valid = state[code_indices(ONE_BY_ONE)]
        assert system.expectation(
            resolve(experiment).measurements.measured[0], valid
        ).real == pytest.approx(value)
