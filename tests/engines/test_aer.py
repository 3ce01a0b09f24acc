"""Both Aer engines, against the qudit path and against density matrices."""

import json

import numpy as np
import pytest
from density import exact_under_gate_noise
from helpers import assert_agree, assert_close, assert_within_error_bars, reference
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
    amplitude_damping_error,
    depolarizing_error,
    pauli_error,
)

from qiskit_d3 import Experiment, TooLargeError, protection_efficacy, run
from qiskit_d3.engines import make_engine
from qiskit_d3.tallies.estimates import Moments
from qiskit_d3.tallies.sums import Tallies

ENGINES = ["aer", "aer-trajectories"]
SMALL = Experiment(lattice="1x1", dt=0.6, steps=2, seed=5, shots=700)
ALL_METHODS = "noisy,leakage,dps,psv,dps+psv"


@pytest.mark.parametrize(
    ("engine", "noise", "steps", "shots"),
    [
        ("aer", "dephasing", 2, 400),
        ("aer-trajectories", "dephasing", 6, 300),
        pytest.param("aer", "dephasing", 6, 2000, marks=pytest.mark.slow),
        pytest.param("aer", "random-unitary", 4, 1000, marks=pytest.mark.slow),
    ],
)
def test_the_papers_noise_matches_the_table(engine, noise, steps, shots):
    table = reference(f"2x1-{noise}-0.2")
    settings = {"engine": engine, "noise": table["noise"], "steps": steps, "shots": shots}
    result = run(Experiment(**settings, checks="paper", seed=1))
    for method in ("ideal", "noisy", "dps", "psv"):
        assert_within_error_bars(result.curve(method), table[method])
    for method in ("dps", "psv"):
        assert_within_error_bars(result.curve(method, "acceptance"), table[f"{method}_acceptance"])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "changes",
    [
        {
            "noise": "random-unitary:0.5",
            "checks": "all",
            "observables": "plaquette,electric_energy",
        },
        {"methods": "noisy,dps", "observables": "gauge_violation:2:0,gauge_violation:5:0"},
        {"methods": "dps,dps+psv", "checks": "1@0;;4@0,3@0", "steps": 3, "ancillas": "fresh"},
        {"methods": "dps", "checks": "paper:2", "check_every": 2},
        {"lattice": "1x0", "boundary": "open", "mass": 0.5, "observables": "occupation:0"},
        *(
            {"lattice": "1x0", "boundary": "open", "mass": 0.5, "observables": "occupation:1"}
            | {"methods": "psv", **variant}
            for variant in ({"psv": "cliques"}, {"psv": "sampled"}, {"psv_radius": 0})
        ),
    ],
    ids=lambda changes: "-".join(map(str, changes.values())),
)
def test_variants_match_the_qudit_path(engine, changes):
    base = {"noise": "dephasing:0.7", "methods": "noisy,dps,psv", "psv_primitive": "sampler"}
    experiment = SMALL.replace(**base | changes, engine=engine, psv_samples=24)
    assert_agree(run(experiment, workers=1), run(experiment.replace(engine="qudit")))


@pytest.mark.parametrize(
    "changes",
    [{}, {"psv_primitive": "sampler", "ancillas": "fresh"}, {"engine": "aer-trajectories"}],
    ids=["estimator", "sampler-fresh", "trajectories"],
)
def test_gate_noise_matches_the_density_matrix(changes):
    experiment = SMALL.replace(
        lattice="1x0", boundary="open", mass=0.5, observables="occupation:0", checks="3@0;4@1"
    ).replace(noise="depolarizing:0.01", methods=ALL_METHODS)
    result = run(experiment.replace(**changes), workers=1)
    for method, (value, acceptance) in exact_under_gate_noise(experiment).items():
        expected = {"occupation:0": value, "acceptance": acceptance}
        for name, series in result.series[method].items():
            assert abs(series.mean[-1] - expected[name]) < 4 * series.stderr[-1]


def custom_model(gate="cz"):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(pauli_error([("II", 0.99), ("XZ", 0.01)]), gate)
    model.add_all_qubit_quantum_error(depolarizing_error(0.001, 1), "sx")
    model.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.15, 0.85]]))
    return model


def test_a_users_noise_model_acts_alike_on_both_engines():
    experiment = SMALL.replace(noise=custom_model(), methods="noisy,dps,psv", checks="2@0,3@0")
    experiment = experiment.replace(steps=1, shots=600)
    shots, trajectories = (run(experiment.replace(engine=e), workers=1) for e in ENGINES)
    assert_agree(shots, trajectories)
    assert shots.experiment["noise"].startswith("custom:")
    assert shots.experiment == experiment.replace(noise=custom_model()).stored()
    assert shots.experiment != experiment.replace(noise=custom_model("cx")).stored()


@pytest.mark.parametrize("gate", ["cx", "cz", "ecr"])
def test_errors_are_never_skipped_for_their_gates_name(gate):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.05, 2), gate)
    result = run(SMALL.replace(noise=model, methods="leakage", steps=1, shots=200))
    assert result.curve("leakage", "acceptance").mean[-1] < 0.8
    assert not result.notes


def test_errors_that_cannot_act_are_reported():
    model = NoiseModel()
    model.add_quantum_error(depolarizing_error(0.05, 2), "cx", [0, 1])
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.1), "t")
    notes = " ".join(make_engine(SMALL.replace(noise=model)).notes)
    assert "no t," in notes
    assert "pairs that have no error" in notes


@pytest.mark.parametrize("engine", [*ENGINES, "qudit-trajectories"])
def test_the_seed_decides_the_result(engine):
    experiment = SMALL.replace(noise="dephasing:0.5", engine=engine, shots=40, steps=1, seed=None)
    first = run(experiment)
    seed = first.experiment["seed"]
    assert run(experiment.replace(seed=seed)) == first
    assert run(experiment.replace(seed=seed + 1)).series != first.series


def test_no_two_chunks_share_shots():
    engine = make_engine(SMALL.replace(noise="depolarizing:0.01", shots=20_000))
    seeds = sorted(chunk.seed(seed) for chunk in engine.chunks() for seed in (100, 101))
    assert min(np.diff(seeds)) > 1_000_000


def test_no_survivor_gives_null_and_a_reason():
    result = run(Experiment(noise="depolarizing:0.5", checks="all", steps=1, shots=24, seed=1))
    stored = json.loads(result.to_json())["series"]
    assert stored["dps"]["plaquette"]["mean"][-1] is None
    assert stored["dps"]["plaquette"]["stderr"][-1] is None
    assert stored["dps"]["acceptance"]["mean"][-1] == 0
    assert stored["psv"]["plaquette"]["mean"][-1] is None
    assert any("dps" in note and "no shot survived" in note for note in result.notes)
    assert any("psv" in note and "zero within its error" in note for note in result.notes)


def test_noiseless_trajectories_are_exact():
    table = reference("1x1-open-ideal")
    settings = {"boundary": "open", "dt": 0.25, "steps": 20, "engine": "aer-trajectories"}
    result = run(SMALL.replace(**settings))
    for method in result.series:
        assert_close(result.curve(method).mean, table["ideal"], 1e-9)
        assert not any(result.curve(method).stderr)


def test_trajectories_predict_the_variance_of_real_shots():
    experiment = SMALL.replace(
        noise="depolarizing:0.004", methods="noisy,dps,psv", shots=2000, steps=1
    )
    shots, trajectories = (run(experiment.replace(engine=e), workers=1) for e in ENGINES)
    for method in experiment.methods:
        measured = shots.curve(method).stderr[-1] ** 2 * experiment.shots
        predicted = trajectories.curve(method)
        assert predicted.shot_variance[-1] == pytest.approx(measured, rel=0.1)
        assert predicted.device_shots[-1] == pytest.approx(
            measured / predicted.stderr[-1] ** 2, rel=0.1
        )
        assert shots.shots_needed(method, 0.01)[-1] == pytest.approx(measured / 1e-4, rel=0.01)


@pytest.mark.parametrize("engine", [*ENGINES, "qudit", "qudit-trajectories"])
def test_a_huge_lattice_is_refused_with_its_size(engine):
    with pytest.raises(TooLargeError, match=r"needs about \d\.\de1\d\d bytes"):
        run(Experiment(lattice="9x9", engine=engine))


@pytest.mark.slow
def test_engines_agree_under_depolarizing_noise():
    experiment = Experiment(noise="depolarizing:0.003", methods=ALL_METHODS, steps=2, seed=2)
    assert_agree(*(run(experiment.replace(engine=engine)) for engine in ENGINES))


@pytest.mark.slow
def test_protection_efficacy_on_the_papers_lattice():
    settings = {"engine": "aer-trajectories", "noise": "depolarizing:0.001", "steps": 16}
    result = run(Experiment(**settings, shots=1000, seed=1))
    assert protection_efficacy(result, "dps")[-1] >= 0.55
    assert protection_efficacy(result, "psv")[-1] >= 0.65


@pytest.mark.slow
def test_three_plaquettes_run_under_gate_noise():
    settings = {"engine": "aer-trajectories", "noise": "depolarizing:0.001", "steps": 3}
    result = run(Experiment(**settings, lattice="3x1", shots=64, seed=1))
    assert protection_efficacy(result, "dps")[-1] > 0.3
    assert protection_efficacy(result, "psv")[-1] > 0.3


@pytest.mark.slow
def test_two_by_two_matches_its_table():
    result = run(Experiment(lattice="2x2", engine="aer-trajectories", methods="ideal", steps=4))
    assert_close(result.curve("ideal").mean, reference("2x2-ideal")["ideal"][:5], 1e-9)


def test_extrapolation_combines_the_scales_and_their_error_bars():
    experiment = SMALL.replace(noise="depolarizing:0.002", methods="psv+zne", steps=1)
    engine, total = make_engine(experiment), Tallies(1)
    for chunk in engine.chunks():
        total.add(engine.execute(chunk, 1))
    once, twice = (Moments.sampled(grams[1]).estimate(3) for grams in total.by_setting().values())
    curve = run(experiment, workers=1).curve("psv+zne")
    assert curve.mean[1] == pytest.approx(2 * once.mean - twice.mean)
    assert curve.stderr[1] == pytest.approx(np.hypot(2 * once.stderr, twice.stderr))
    assert twice.acceptance < once.acceptance


@pytest.mark.slow
def test_extrapolation_passes_what_symmetry_can_reach():
    settings = {"engine": "aer-trajectories", "noise": "depolarizing:0.001", "steps": 16}
    result = run(Experiment(**settings, methods="noisy,psv+zne", shots=1000, seed=1))
    assert protection_efficacy(result, "psv+zne")[-1] >= 0.88


@pytest.mark.slow
def test_verification_helps_the_occupation():
    settings = {"engine": "aer-trajectories", "noise": "depolarizing:0.001", "steps": 16}
    result = run(
        Experiment(**settings, lattice="1x0", boundary="open", mass=0.5, shots=3000, seed=1)
    )
    assert protection_efficacy(result, "dps")[-1] > 0.1
    assert protection_efficacy(result, "psv")[-1] > 0.3
