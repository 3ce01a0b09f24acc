"""Error bars are honest: the one-sigma interval holds the exact value 68% of the time."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest
from helpers import MATTER_LINK, evolve, projected, spoiled_circuit
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

from qiskit_d3 import PSV, Experiment, run
from qiskit_d3.engines import make_engine
from qiskit_d3.experiment import resolve
from qiskit_d3.methods.psv.estimator import ZStringEstimator
from qiskit_d3.methods.setting import Shots
from qiskit_d3.programs.tasks import plan_tasks
from qiskit_d3.results.analysis import analyse_tallies
from qiskit_d3.runs.prediction import Distributions
from qiskit_d3.tallies.estimates import Moments, gram
from qiskit_d3.tallies.sums import Tallies

SEEDS = range(300)
LINK = Experiment(
    lattice="1x0",
    boundary="open",
    mass=0.5,
    dt=0.6,
    steps=1,
    checks="3@0,4@1",
    shots=400,
    seed=1,
    engine="aer",
    methods="ideal,noisy,dps,psv",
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


def assert_honest_at_the_last_step(experiment, *samples):
    """One engine serves all runs: chunks that start elsewhere have other seeds.

    Runs of several numbers of `samples` share those that they have in common.
    """
    experiment = experiment.replace(time_points=[experiment.steps])
    exact, engine = run(experiment.replace(engine="density")), make_engine(resolve(experiment))
    setup, chunks = resolve(experiment), list(engine.chunks())
    stages = [[c._replace(start=a, size=b - a) for c in chunks] for a, b in pairwise([0, *samples])]
    pulls = defaultdict(list)
    for seed in SEEDS:
        total = Tallies(experiment.steps)
        for stage in stages or [chunks]:
            for chunk in stage:
                total.add(engine.execute(chunk._replace(start=chunk.start + seed * 10**6), 1))
            result = analyse_tallies(setup, total)
            for method in experiment.methods:
                curve = result.curve(method)
                error = curve.mean[-1] - exact.curve(method).mean[-1]
                pulls[method, chunk.start + chunk.size].append(error / curve.stderr[-1])
    for label, found in pulls.items():
        assert_honest(label, found)


@pytest.mark.slow
@pytest.mark.release
@pytest.mark.parametrize(
    ("method", "primitive"), [("dps", "sampler"), ("psv", "estimator"), ("psv", "sampler")]
)
def test_shots_under_gate_noise(method, primitive):
    assert_honest_at_the_last_step(
        LINK.replace(noise="depolarizing:0.01", methods=method, psv_primitive=primitive)
    )


@pytest.mark.slow
@pytest.mark.release
@pytest.mark.parametrize("strength", [0.001, 0.01, 0.05])
def test_trajectories(strength):
    experiment = LINK.replace(engine="aer-trajectories", methods="noisy,dps,psv", shots=100)
    assert_honest_at_the_last_step(
        experiment.replace(noise=f"depolarizing:{strength}"), 100, 200, 1000
    )


@pytest.mark.slow
@pytest.mark.release
@pytest.mark.parametrize(
    ("engine", "methods", "shots"),
    [("mps", "noisy,psv", 30), ("aer-trajectories", "psv+zne", 100)],
)
def test_other_engines_and_extrapolation(engine, methods, shots):
    experiment = LINK.replace(engine=engine, methods=methods, shots=shots, zne_scales="1,3")
    assert_honest_at_the_last_step(experiment.replace(noise="depolarizing:0.01"), shots)


@pytest.mark.slow
@pytest.mark.release
@pytest.mark.parametrize("form", ["linear", "subtracted"])
def test_extrapolated_shots(form):
    """They are drawn with the chances that density finds, which is quick."""
    experiment = LINK.replace(methods="psv+zne", zne_form=form, zne_scales="1,1.5", shots=4000)
    experiment = experiment.replace(noise="depolarizing:0.01", psv_primitive="sampler")
    exact = experiment.replace(engine="density")
    chances, tasks = (
        Distributions(resolve(exact), make_engine(resolve(exact)), lambda share: None),
        plan_tasks(resolve(exact)),
    )
    rng, pulls = np.random.default_rng(0), []
    for _ in range(1000):
        tallies = Tallies(1)
        for task in tasks:
            bits, passed = chances.draw(task, 1, task.shots, rng)
            for key, setting in task.settings.items():
                tallies[key][1] += setting.tally(Shots(bits.astype(np.uint8), passed))
        curve = analyse_tallies(resolve(experiment), tallies).curve("psv+zne")
        pulls.append(
            (curve.mean[1] - chances.prediction.curve("psv+zne").mean[1]) / curve.stderr[1]
        )
    assert_honest(f"psv+zne, {form}", pulls)


@pytest.mark.slow
@pytest.mark.release
@pytest.mark.parametrize("primitive", ["estimator", "sampler"])
def test_sampled_cliques(primitive):
    circuit = spoiled_circuit(MATTER_LINK)
    exact, _ = projected(MATTER_LINK, evolve(circuit, [1]), "occupation:0")
    pulls = []
    for seed in SEEDS:
        psv = PSV(MATTER_LINK, variant="sampled", samples=16, seed=seed)
        if primitive == "sampler":
            job = SamplerV2(seed=seed << 20).run(psv.sampler_pubs(circuit), shots=300)
        else:
            options = {"seed_simulator": seed << 20}
            estimator = ZStringEstimator(backend=AerSimulator(), options=options)
            job = estimator.run(psv.pubs(circuit), precision=0.03)
        estimate = psv.combine(job)
        pulls.append((estimate.mean - exact) / estimate.stderr)
    assert_honest("sampled cliques", pulls)
