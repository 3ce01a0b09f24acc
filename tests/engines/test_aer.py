"""The engine aer, against the qudit path and the engine density."""

import json

import numpy as np
import pytest
from density import LINK, noise_model
from helpers import assert_agree, assert_within_error_bars, reference, release, slow

from qiskit_d3 import Experiment, InputError, Result, TooLargeError, run
from qiskit_d3.engines import make_engine
from qiskit_d3.experiment import resolve

ENGINES = ["aer", "aer-trajectories"]
SMALL = Experiment(
    lattice="1x1", dt=0.6, steps=2, seed=5, shots=240, engine="aer", methods="ideal,noisy,dps,psv"
)
ALL_METHODS = "noisy,leakage,dps,psv,dps+psv"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "steps", "shots"), [release("dephasing", 3, 1000), ("random-unitary", 2, 500)]
)
def test_the_papers_noise_matches_the_table(noise, steps, shots):
    table = reference(f"2x1-{noise}-0.2")
    result = run(
        Experiment(
            noise=table["noise"],
            steps=steps,
            shots=shots,
            checks="paper",
            seed=1,
            order=1,
            engine="aer",
        )
    )
    for method in ("ideal", "noisy", "dps", "psv"):
        assert_within_error_bars(result.curve(method), table[method])
    for method in ("dps", "psv"):
        assert_within_error_bars(result.curve(method, "acceptance"), table[f"{method}_acceptance"])


@pytest.mark.parametrize("engine", [slow("aer"), "aer-trajectories"])
@pytest.mark.parametrize(
    "changes",
    [
        slow(
            {
                "noise": "random-unitary:0.5",
                "checks": "all",
                "observables": "plaquette,electric_energy",
            }
        ),
        {"methods": "noisy,dps", "observables": "gauge_violation:2:0,gauge_violation:5:0"},
        slow({"methods": "dps,dps+psv", "checks": "1@0;;4@0,3@0", "steps": 3, "ancillas": "fresh"}),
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
    [
        {},
        {"methods": "dps", "ancillas": "fresh"},
        slow({"methods": "noisy,dps,psv", "noise": noise_model("readout")}),
        {"methods": "noisy,dps", "noise": noise_model("measure-reset")},
        slow({"noise": "device:boston", "methods": "noisy,dps,psv"}),
        slow({"noise": "device:miami", "methods": "noisy,dps"}),
    ],
    ids=["estimator", "fresh", "readout", "measure-reset", "boston", "miami"],
)
@pytest.mark.slow
def test_gate_noise_agrees_with_density(changes):
    experiment = LINK.replace(**{"noise": "depolarizing:0.01", "methods": ALL_METHODS} | changes)
    shots = run(experiment.replace(shots=300), workers=1)
    assert_agree(shots, run(experiment.replace(engine="density")))
    assert shots.curve("dps", "acceptance").mean[-1] < 0.95


def test_a_noise_model_is_stored_by_its_content():
    stored = SMALL.replace(noise=noise_model("readout")).stored()
    assert stored["noise"].startswith("custom:")
    assert stored == SMALL.replace(noise=noise_model("readout")).stored()
    assert stored != SMALL.replace(noise=noise_model("coherent")).stored()


@pytest.mark.parametrize("engine", [*ENGINES, "qudit-trajectories"])
def test_the_seed_decides_the_result(engine):
    experiment = SMALL.replace(
        noise="dephasing:0.5", engine=engine, shots=40, steps=1, seed=None, psv_primitive="sampler"
    )
    first = run(experiment)
    seed = first.experiment["seed"]
    assert run(experiment.replace(seed=seed)) == first
    assert run(experiment.replace(seed=seed + 1)).series != first.series


def test_no_two_chunks_share_shots():
    engine = make_engine(resolve(SMALL.replace(noise="depolarizing:0.01", shots=20_000)))
    seeds = sorted(chunk.seed(seed) for chunk in engine.chunks() for seed in (100, 101))
    assert min(np.diff(seeds)) > 1_000_000


@pytest.mark.slow
def test_no_survivor_gives_null_and_a_reason():
    result = run(
        Experiment(
            noise="depolarizing:0.5",
            checks="all",
            steps=1,
            shots=24,
            seed=1,
            methods="dps,psv",
            psv_primitive="sampler",
            engine="aer",
        ),
        workers=1,
    )
    stored = json.loads(result.to_json())["series"]
    assert stored["dps"]["plaquette"]["mean"][-1] is None
    assert stored["dps"]["plaquette"]["stderr"][-1] is None
    assert stored["dps"]["acceptance"]["mean"][-1] == 0
    assert stored["psv"]["plaquette"]["mean"][-1] is None
    assert any("dps" in note and "no shot survived" in note for note in result.notes)
    assert any("psv" in note and "zero within its error" in note for note in result.notes)


@pytest.mark.slow
def test_trajectories_predict_the_variance_of_real_shots():
    experiment = LINK.replace(
        noise="depolarizing:0.01", shots=2000, steps=1, psv_primitive="sampler"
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


@pytest.mark.parametrize("engine", [*ENGINES, "density", "qudit", "qudit-trajectories"])
def test_a_huge_lattice_is_refused_with_its_size(engine):
    with pytest.raises(TooLargeError, match=r"needs about \d\.\de1\d\d bytes"):
        run(Experiment(lattice="9x9", engine=engine))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "shots"),
    [("depolarizing:0.003", 400), ("device:boston", 150)],
)
@pytest.mark.release
def test_engines_agree_on_the_papers_lattice(noise, shots):
    experiment = Experiment(noise=noise, methods=ALL_METHODS, steps=1, shots=shots, seed=2)
    experiment = experiment.replace(psv_primitive="sampler")
    assert_agree(*(run(experiment.replace(engine=engine), workers=1) for engine in ENGINES))


def test_kept_shots_give_the_estimates_and_are_stored(tmp_path):
    experiment = LINK.replace(noise="depolarizing:0.02", shots=600, methods="dps", keep_shots=True)
    result = run(experiment, out=tmp_path, workers=1)
    readout, syndrome = result.raw_shots("dps", 2)
    assert (readout.shape, syndrome.shape) == ((600, 7), (600, 2))
    assert syndrome.any(axis=0).all()
    kept = ~syndrome.any(axis=1) & (readout[:, 0] >= readout[:, 1])  # 01 is the unused code
    assert kept.mean() == pytest.approx(result.curve("dps", "acceptance").mean[2])
    occupation = readout[kept, 3] + readout[kept, 4]
    assert occupation.mean() == pytest.approx(result.curve("dps").mean[2])
    assert Result.load(tmp_path) == result
    with pytest.raises(InputError, match="keep_shots needs the engine aer"):
        experiment.replace(engine="density")


def test_each_shot_is_misread_by_itself():
    """Few faults on 13 qubits make branching pay, but Aer would misread a whole branch alike."""
    noise = "depolarizing:0.0001,0,0.2"
    experiment = Experiment(noise=noise, methods="dps", steps=1, time_points=[1], shots=100, seed=1)
    assert_agree(*(run(experiment.replace(engine=engine), workers=1) for engine in ENGINES))


def test_a_state_is_set_beside_ancillas():
    settings = {"initial": "ground-state:1", "noise": "dephasing:0.3", "methods": "noisy,dps"}
    experiment = Experiment(**settings, steps=1, shots=200, seed=1)
    assert_agree(*(run(experiment.replace(engine=e), workers=1) for e in ("aer", "qudit")))
