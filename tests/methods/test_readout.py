"""Correcting misread bits, and stating their bias where they are left in."""

import numpy as np
import pytest
from helpers import assert_close, assert_within_error_bars, settings_of, slow
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error, pauli_error

import qiskit_d3 as d3
from qiskit_d3 import Experiment, InputError
from qiskit_d3.experiment import resolve
from qiskit_d3.methods.readout.scores import confusion_matrices, corrected
from qiskit_d3.methods.setting import Shots
from qiskit_d3.programs.tasks import plan_tasks
from qiskit_d3.records.record import record_of
from qiskit_d3.results.analysis import analyse_tallies
from qiskit_d3.results.raw import circuit_name
from qiskit_d3.runs.budget import share_shots
from qiskit_d3.runs.prediction import Distributions, on_fast_engine
from qiskit_d3.tallies.sums import Tallies


def misreading(size, scale=1.0):
    """Each qubit in its own way, and a 1 more often than a 0."""
    model = NoiseModel()
    for qubit in range(size):
        of_zero, of_one = scale * (0.01 + 0.01 * (qubit % 3)), scale * (0.09 - 0.01 * (qubit % 5))
        model.add_readout_error(
            ReadoutError([[1 - of_zero, of_zero], [of_one, 1 - of_one]]), [qubit]
        )
    return model


RUN = Experiment(
    lattice="1x1",
    dt=0.5,
    steps=2,
    time_points=[2],
    noise=misreading(6),
    engine="density",
    seed=1,
    methods="ideal,noisy,dps,psv",
    order=1,
)


def test_corrected_scores_have_the_mean_of_the_true_bits():
    rng = np.random.default_rng(0)
    misreads, true = rng.uniform(0, 0.2, (6, 2)), rng.dirichlet(np.ones(64))
    outcomes = (np.arange(64)[:, None] >> np.arange(6) & 1).astype(np.uint8)
    each = confusion_matrices(misreads)[np.arange(6), outcomes[:, None], outcomes[None]]
    read, bits = true @ each.prod(axis=-1), dict(enumerate(outcomes.T))
    for setting in settings_of(RUN.replace(observables="electric_energy:0"), "leakage"):
        scores = np.array(corrected(setting, misreads).score(bits))
        assert_close(scores @ read, np.array(setting.score(bits)) @ true)


@pytest.mark.parametrize("method", ["noisy", "leakage", "psv", "dps", "dps+psv"])
def test_misreads_alone_are_taken_out_exactly(method):

    experiment = RUN.replace(
        methods=[method, f"{method}+readout"], observables="plaquette,electric_energy:0"
    )
    result = d3.run(experiment, workers=1)
    for name, exact in result.exact.items():
        assert_close(result.curve(f"{method}+readout", name).mean, exact, 1e-9)
    assert abs(result.curve(method).mean[0] - result.exact["plaquette"][0]) > 1e-3


def test_a_connected_part_is_corrected_too():
    """Its bias turns over at larger misreads, which a first order cannot follow."""
    name, methods = "connected:plaquette:0*plaquette:1", "noisy,noisy+readout"
    experiment = RUN.replace(lattice="2x1", noise=misreading(12, 0.03), observables=name)
    result = d3.run(experiment.replace(methods=methods), workers=1)
    assert_close(result.curve("noisy+readout").mean, result.exact[name], 1e-9)
    true = abs(result.curve("noisy").mean[0] - result.exact[name][0])
    assert result.curve("noisy").readout_error == pytest.approx([true], rel=0.1)


def test_a_corrected_score_heeds_the_same_checks():
    (setting,), misreads = settings_of(RUN, "leakage"), np.full((6, 2), 0.05)
    bits, syndrome = np.zeros((3, 6), dtype=np.uint8), np.array([[0, 0], [1, 0], [0, 1]])
    weights, _ = corrected(setting.heeding([1]), misreads).score(Shots.of(bits, syndrome).columns)
    passing, _ = corrected(setting, misreads).score(Shots.of(bits).columns)
    assert weights.tolist() == [*passing[:2], 0] != [1, 1, 0]


def test_an_error_that_precedes_the_measurement_is_calibrated_too():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(pauli_error([("I", 0.95), ("X", 0.05)]), "measure")
    result = d3.run(RUN.replace(noise=model, methods="noisy+readout"), workers=1)
    assert_close(result.curve("noisy+readout").mean, result.exact["plaquette"], 1e-9)


@pytest.mark.parametrize("engine", ["density", "aer-trajectories", slow("aer"), slow("mps")])
def test_the_bias_that_is_left_is_stated(engine):
    experiment = RUN.replace(
        lattice="2x1", noise=misreading(12, 0.3), methods="noisy,psv,noisy+zne", engine=engine
    ).replace(initial="magnetic-vacuum", dt=0.1)
    exact = d3.run(experiment.replace(engine="aer-trajectories"), workers=1)
    result = d3.run(experiment.replace(shots=16 if engine == "mps" else 2000), workers=1)
    for method in experiment.methods:
        true = abs(exact.curve(method).mean[0] - exact.exact["plaquette"][0])
        assert true > 0.01
        assert result.curve(method).readout_error[0] == pytest.approx(true, rel=0.1)
    assert "psv readout" in result.summary(details=True)
    clean = d3.run(RUN.replace(noise="depolarizing:0.01,0.01", methods="noisy"), workers=1)
    assert clean.curve("noisy").readout_error is None


def test_real_shots_are_corrected_by_their_own_calibration(tmp_path):
    experiment = RUN.replace(engine="aer", methods="noisy,noisy+readout", shots=10_000)
    result = d3.run(experiment, out=tmp_path, workers=1)
    plain, right = (result.curve(name) for name in experiment.methods)
    assert_within_error_bars(right, result.exact["plaquette"])
    assert result.exact["plaquette"][0] - plain.mean[0] > 6 * right.stderr[0]
    assert d3.analyse(tmp_path) == result
    assert not (tmp_path / "shots.npz").exists()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["noisy+readout", "leakage+readout+zne"])
def test_the_error_bar_holds_the_error_of_the_calibration(method):
    """With so few shots for the calibration, most of the error is its own."""
    (noise := misreading(6)).add_all_qubit_quantum_error(depolarizing_error(0.001, 2), "cx")
    setup = resolve(RUN.replace(noise=noise, methods=method, initial="magnetic-vacuum"))
    source = Distributions(*on_fast_engine(setup, 1), progress=lambda share: None)
    exact, rng, pulls = source.prediction.curve(method).mean[0], np.random.default_rng(1), []
    (step,), tasks = setup.quench.points, plan_tasks(setup)
    for _ in range(200):
        total = Tallies(setup.quench.steps)
        for task in tasks:
            bits, _ = source.draw(task, step, 100 if task.evolution.calibrates else 20_000, rng)
            shots, key = Shots.of(bits), next(iter(task.settings))
            name = circuit_name(key, step)
            total.raw[f"{name}/readout"].append(shots.bits)
            total.raw[f"{name}/syndrome"].append(shots.syndrome)
        curve = analyse_tallies(setup, record_of({}, setup, total, {}).score(None).tallies)
        pulls.append((curve.curve(method).mean[0] - exact) / curve.curve(method).stderr[0])
    assert np.std(pulls) == pytest.approx(1, abs=3 / np.sqrt(2 * len(pulls)))


def test_the_budget_gives_the_calibration_the_share_that_it_needs():
    def share(scale):
        experiment = RUN.replace(noise=misreading(6, scale), methods="noisy+readout")
        shots = share_shots(resolve(experiment.replace(total_shots=10**6)))
        return sum(n for (task, _), n in shots.items() if "calibration" in task) / 10**6

    assert 0 < share(0.01) < 0.6 * share(0.1) < 0.4 * share(1) < 0.2
    experiment = RUN.replace(methods="noisy+readout", shots=9000)
    even = d3.run(experiment, workers=1).curve("noisy+readout")
    best = d3.run(experiment.replace(total_shots=even.shots[0]), workers=1).curve("noisy+readout")
    assert best.expected_stderr[0] < even.expected_stderr[0]


@pytest.mark.slow
def test_local_verification_on_72_qubits():
    methods = ["noisy+readout", "psv", "psv+readout"]
    experiment = Experiment(
        lattice="12x1",
        observables="mean_plaquette",
        steps=1,
        dt=0.3,
        initial="magnetic-vacuum",
        time_points=[1],
        psv_radius=0,
        methods=methods,
        engine="mps",
        noise=misreading(72),
        shots=12,
        seed=1,
    )
    result = d3.run(experiment, workers=1)
    (exact,), plain = result.exact["mean_plaquette"], result.curve("psv")
    for method in ("noisy+readout", "psv+readout"):
        assert_within_error_bars(result.curve(method), [exact])
    assert abs(plain.mean[0] - exact) > 4 * plain.stderr[0]
    assert plain.readout_error[0] == pytest.approx(abs(plain.mean[0] - exact), rel=0.05)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"psv_primitive": "estimator"}, "needs single shots"),
        ({"engine": "qudit", "noise": "none"}, "needs an engine on qubits"),
        ({"lattice": "4x1", "engine": "mps"}, "up to 20 qubits together"),
        ({"noise": "depolarizing:0,0,0.5"}, "reads nearly at random"),
    ],
)
def test_what_cannot_be_corrected_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        d3.run(RUN.replace(methods="psv+readout", **settings), workers=1)
