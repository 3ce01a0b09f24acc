"""The engine aer-trajectories, against the engine density and the tables."""

import numpy as np
import pytest
from density import LINK, noise_model
from helpers import assert_agree, assert_close, assert_within_error_bars, reference, slow

from qiskit_d3 import Experiment, protection_efficacy, run
from qiskit_d3.engines import make_engine
from qiskit_d3.engines.aer_trajectories.vectors import probabilities
from qiskit_d3.engines.kernel import Spares, empty_vectors
from qiskit_d3.experiment import resolve

SAMPLED = LINK.replace(engine="aer-trajectories", shots=500)
GATE_NOISE = Experiment(
    engine="aer-trajectories",
    noise="depolarizing:0.001",
    steps=16,
    seed=1,
    methods="ideal,noisy,dps,psv",
    order=1,
)


def assert_agrees_with_density(experiment, largest_error):
    sampled, exact = run(experiment, workers=1), run(experiment.replace(engine="density"))
    assert_agree(sampled, exact)
    for method in experiment.methods:
        assert max(sampled.curve(method).stderr) <= largest_error
        expected = pytest.approx(exact.curve(method).shot_variance[-1], rel=0.1)
        assert sampled.curve(method).shot_variance[-1] == expected
    return sampled


@pytest.mark.parametrize("kind", ["relaxation", "coherent", "readout", "measure-reset"])
@pytest.mark.slow
def test_any_noise_model_acts_with_no_approximation(kind):
    result = assert_agrees_with_density(SAMPLED.replace(noise=noise_model(kind)), 0.01)
    assert not result.notes
    assert any(result.curve("psv").stderr) == (kind != "coherent")  # that leaves nothing to draw


@pytest.mark.parametrize(
    "changes",
    [
        {"noise": "depolarizing:0.01", "methods": "leakage,dps+psv,psv+zne", "order": 2},
        {"noise": "depolarizing:0.03", "methods": "psv", "psv": "cliques", "steps": 1},
        slow({"noise": "device:guadalupe", "methods": "noisy,dps", "ancillas": "fresh"}),
    ],
    ids=["zne", "strong", "waiting"],
)
@pytest.mark.slow
def test_variants_agree_with_density(changes):
    assert_agrees_with_density(SAMPLED.replace(**changes, shots=300), 0.04)


def test_very_weak_noise_has_error_bars_to_match():
    assert_agrees_with_density(SAMPLED.replace(noise="depolarizing:0.00001", shots=100), 1e-4)


def test_the_cheap_forms_are_found_and_equal_the_gates():
    engine = make_engine(resolve(GATE_NOISE.replace(methods="psv", steps=1)))
    (simulation,) = engine._simulations.values()
    chains = [
        simulation._entry(1),
        *(simulation._ending(e, 1) for e in simulation._timeline.endings),
    ]
    states, rows = np.random.default_rng(0).normal(size=(2, 8192)).astype(np.float32), np.arange(2)
    for (piece,) in (chain._pieces for chain in chains):
        cheap = empty_vectors(2, 8192, states.dtype)
        piece._factored.run_batch(states, rows, cheap, rows)
        assert_close(cheap[1], piece.without_fault(states[1].astype(float), 1), 1e-5)
    for ending in simulation._timeline.endings:
        scorer, chain = simulation._scorer(ending), simulation._ending(ending, 1)
        by_gates = scorer.chances(
            probabilities(chain.without_fault(states[1].astype(float), 1)[None])
        )
        for key, chances in chain.score_without_fault(
            states, rows, scorer, np.random.default_rng(0)
        ).items():
            scores = scorer.scores[key]
            assert_close(scores.tally(chances[1]), scores.tally(by_gates[key][0]), 1e-3)
    assert sum(any(chain._pieces[0]._rows.values()) for chain in chains) >= 3


@pytest.mark.parametrize("lattice", ["3x1", slow("2x2")])
def test_a_circuit_in_parts_equals_its_gates_with_any_faults(lattice):
    # In a plane, a single step would be cut to the light cone and join the basis change.
    experiment = GATE_NOISE.replace(lattice=lattice, methods="psv", steps=2)
    (simulation,) = make_engine(resolve(experiment))._simulations.values()
    state = np.random.default_rng(0).standard_normal(2 << experiment.model.num_qubits, np.float32)
    for chain in simulation._entry(1), simulation._ending(simulation._timeline.endings[0], 1):
        (piece,), found = chain._pieces, []
        assert len(piece._factored.parts) > 1
        events = np.array([0, 1, 1, 2, 9] if lattice == "3x1" else [0, 3])
        for factored in piece._factored, None:
            piece._factored = factored
            found.append(piece.apply(state[None], 0 * events, events, np.random.default_rng(1)))
        assert np.abs(found[0] - found[1]).max() < 1e-4
        assert all(np.abs(faulty - found[0][0]).max() > 1 for faulty in found[0][1:])


@pytest.mark.parametrize("noise", ["depolarizing:0.01", slow(noise_model("relaxation"))])
def test_the_ways_of_a_huge_state_agree_with_density(noise, monkeypatch):
    monkeypatch.setattr("qiskit_d3.engines.aer_trajectories.simulation._HUGE", 0)
    monkeypatch.setattr("qiskit_d3.engines.aer_trajectories.pieces._BYTES_AT_ONCE", 0)
    monkeypatch.setattr("qiskit_d3.engines.kernel.vectors._BYTES_WORTH_REUSING", 0)
    experiment = GATE_NOISE.replace(lattice="1x1", noise=noise, steps=2, shots=300)
    assert make_engine(resolve(experiment)).fingerprint().endswith("huge")
    assert_agrees_with_density(experiment, 0.05)


@pytest.mark.slow
def test_noisy_two_by_two_agrees_with_the_table_as_the_noise_vanishes():
    settings = {"lattice": "2x2", "noise": "depolarizing:1e-6", "time_points": [1], "shots": 2}
    curve = run(GATE_NOISE.replace(**settings, methods="noisy")).curve("noisy")
    assert_close(curve.mean, reference("2x2-ideal")["ideal"][1:2], 3e-4)


def test_spare_memory_is_lent_again_only_when_no_view_is_left(monkeypatch):
    monkeypatch.setattr("qiskit_d3.engines.kernel.vectors._BYTES_WORTH_REUSING", 0)
    with Spares().in_use():
        row = empty_vectors(2, 64, np.dtype(float))[0]
        address, other = row.ctypes.data, empty_vectors(2, 64, np.dtype(float))
        assert not np.shares_memory(row, other)
        del row
        assert empty_vectors(2, 64, np.dtype(float)).ctypes.data == address


def test_the_papers_noise_matches_the_table():
    table = reference("2x1-dephasing-0.2")
    result = run(
        GATE_NOISE.replace(noise=table["noise"], steps=6, shots=64, checks="paper"), workers=1
    )
    for method in ("ideal", "noisy", "dps", "psv"):
        assert_within_error_bars(result.curve(method), table[method])
    for method in ("dps", "psv"):
        assert_within_error_bars(result.curve(method, "acceptance"), table[f"{method}_acceptance"])


def test_noiseless_trajectories_are_exact():
    table = reference("1x1-open-ideal")
    result = run(
        Experiment(
            lattice="1x1",
            boundary="open",
            steps=20,
            engine="aer-trajectories",
            order=1,
            methods="ideal,noisy,dps,psv",
        )
    )
    for method in result.series:
        assert_close(result.curve(method).mean, table["ideal"], 1e-9)
        assert not any(result.curve(method).stderr)


@pytest.mark.slow
@pytest.mark.release
def test_the_boston_snapshot_agrees_with_density():
    experiment = GATE_NOISE.replace(noise="device:boston", methods="noisy,dps,psv", steps=1)
    assert_agrees_with_density(experiment.replace(shots=400), 0.003)


@pytest.mark.slow
def test_protection_efficacy_on_the_papers_lattice():
    result = run(GATE_NOISE.replace(methods="noisy,dps,psv,psv+zne", shots=200))
    assert protection_efficacy(result, "dps")[-1] >= 0.55
    assert protection_efficacy(result, "psv")[-1] >= 0.65
    assert protection_efficacy(result, "psv+zne")[-1] >= 0.88


@pytest.mark.slow
def test_three_plaquettes_run_under_gate_noise():
    result = run(GATE_NOISE.replace(lattice="3x1", steps=3, shots=12))
    assert protection_efficacy(result, "dps")[-1] > 0.3
    assert protection_efficacy(result, "psv")[-1] > 0.3


@pytest.mark.slow
def test_two_by_two_matches_its_table():
    result = run(
        Experiment(lattice="2x2", engine="aer-trajectories", methods="ideal", steps=4, order=1)
    )
    assert_close(result.curve("ideal").mean, reference("2x2-ideal")["ideal"][:5], 1e-9)


def test_verification_helps_the_occupation():
    result = run(
        GATE_NOISE.replace(
            lattice="1x0", boundary="open", mass=0.5, observables="occupation:0", shots=100
        ),
        workers=1,
    )
    assert protection_efficacy(result, "dps")[-1] > 0.1
    assert protection_efficacy(result, "psv")[-1] > 0.3


def test_threads_change_no_digit():
    engine = make_engine(
        resolve(
            Experiment(
                engine="aer-trajectories", noise="depolarizing:0.01", methods="noisy", steps=2
            )
        )
    )
    chunk = next(chunk for chunk in engine.chunks() if chunk.size > 50)
    alone, shared = (engine.execute(chunk, threads).by_setting() for threads in (1, 3))
    assert alone
    assert all(np.array_equal(alone[key], shared[key]) for key in alone)
