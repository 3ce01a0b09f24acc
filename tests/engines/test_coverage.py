"""Error bars are honest: the one-sigma interval holds the exact value 68% of the time."""

import numpy as np
import pytest
from helpers import MATTER_LINK, evolve, projected, spoiled_circuit
from qiskit.primitives import BackendEstimatorV2
from qiskit_aer import AerSimulator

from qiskit_d3 import PSV, Experiment, run
from qiskit_d3.engines import make_engine
from qiskit_d3.results.analysis import analyse
from qiskit_d3.tallies.estimates import Moments, gram
from qiskit_d3.tallies.sums import Tallies

SEEDS = range(300)
LINK = Experiment(
    lattice="1x0", boundary="open", mass=0.5, dt=0.6, steps=1, checks="3@0,4@1", shots=400
)


def assert_honest(label, pulls):
    covered = np.mean(np.abs(pulls) < 1)
    print(f"{label}: {covered:.1%} of {len(pulls)} within one sigma")
    assert abs(covered - 0.6827) < 3 * np.sqrt(0.6827 * 0.3173 / len(pulls))


def test_a_correlated_ratio():
    rng, pulls = np.random.default_rng(0), []
    for _ in range(2000):
        weights = rng.choice([1.0, -1 / 3], p=[0.7, 0.3], size=(4, 200))
        values = weights * rng.normal(5, 1, size=weights.shape)
        estimate = Moments.sampled(np.array(list(map(gram, weights, values)))).estimate(1)
        pulls.append((estimate.mean - 5) / estimate.stderr)
    assert_honest("ratio", pulls)


def test_identical_samples_get_no_zero_error_bar():
    estimate = Moments.sampled(gram(np.ones(9), np.full(9, 0.1))[None]).estimate(3)
    assert (estimate.stderr, estimate.acceptance_stderr) == pytest.approx((0.3, 0.1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"methods": "dps"},
        {"methods": "psv", "psv_primitive": "estimator"},
        {"methods": "psv", "psv_primitive": "sampler"},
    ],
    ids=lambda changes: "-".join(map(str, changes.values())),
)
def test_under_gate_noise(changes):
    experiment = LINK.replace(noise="depolarizing:0.01", **changes)
    exact = run(experiment.replace(engine="density"))
    results = [run(experiment.replace(seed=seed), workers=1) for seed in SEEDS]
    for method in experiment.methods:
        curves = [result.curve(method) for result in results]
        assert_honest(
            f"{method} {changes}",
            [(c.mean[-1] - exact.curve(method).mean[-1]) / c.stderr[-1] for c in curves],
        )


@pytest.mark.slow
@pytest.mark.parametrize("trajectories", [100, 200, 1000])
@pytest.mark.parametrize("strength", [0.001, 0.01, 0.05])
def test_trajectories(strength, trajectories):
    experiment = LINK.replace(noise=f"depolarizing:{strength}", methods="noisy,dps,psv")
    exact = run(experiment.replace(engine="density"))
    experiment = experiment.replace(engine="aer-trajectories", shots=trajectories)
    engine, pulls = make_engine(experiment), {method: [] for method in experiment.methods}
    for seed in SEEDS:
        # One engine serves all: chunks of other names have other seeds.
        total = Tallies(experiment.steps)
        for chunk in engine.chunks():
            total.add(engine.execute(chunk._replace(step=seed), 1))
        result = analyse(experiment, total)
        for method, found in pulls.items():
            curve = result.curve(method)
            found.append((curve.mean[-1] - exact.curve(method).mean[-1]) / curve.stderr[-1])
    for method, found in pulls.items():
        assert_honest(f"{method}, {trajectories} trajectories at {strength}", found)


@pytest.mark.slow
def test_sampled_cliques():
    circuit = spoiled_circuit(MATTER_LINK)
    exact, _ = projected(MATTER_LINK, evolve(circuit, [1]), "occupation:0")
    pulls = []
    for seed in SEEDS:
        psv = PSV(MATTER_LINK, variant="sampled", samples=32, seed=seed)
        estimator = BackendEstimatorV2(
            backend=AerSimulator(), options={"seed_simulator": seed << 20}
        )
        estimate = psv.combine(estimator.run(psv.pubs(circuit), precision=0.03).result())
        pulls.append((estimate.mean - exact) / estimate.stderr)
    assert_honest("sampled cliques", pulls)
