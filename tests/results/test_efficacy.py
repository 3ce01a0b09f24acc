"""The error bars of efficacy and overhead, against the scatter of many made-up runs."""

import numpy as np
import pytest

from qiskit_d3 import Result, protection_efficacy
from qiskit_d3.results.data import Series
from qiskit_d3.results.efficacy import protection_efficacy_stderr, sampling_overhead_stderr

TIME = np.arange(11.0)
IDEAL = np.sin(TIME)


def made_up(rng, caused, left, stderr, engine="aer"):
    """Noise moves the curve by `caused` a step, and the method leaves `left` of that."""

    def curve(drift):
        draws = rng.normal(size=len(TIME) if engine == "aer" else 1)
        mean = IDEAL + drift * TIME + stderr * draws
        return {"plaquette": Series(mean=list(mean), stderr=[stderr] * len(TIME))}

    series = {"noisy": curve(caused), "psv": curve(caused * left)}
    exact = {"plaquette": list(IDEAL)}
    return Result(experiment={"engine": engine}, versions={}, time=TIME, series=series, exact=exact)


def efficacies(*arguments):
    rng = np.random.default_rng(0)
    results = [made_up(rng, *arguments) for _ in range(150)]
    return (
        np.array([figure(result, "psv")[-1] for result in results], dtype=float)
        for figure in (protection_efficacy, protection_efficacy_stderr)
    )


@pytest.mark.parametrize("engine", ["aer", "aer-trajectories"])
@pytest.mark.parametrize("left", [0, 0.3, 1.5])
def test_the_efficacys_error_bar_covers_the_truth(engine, left):
    values, errors = efficacies(0.05, left, 0.02, engine)
    assert 0.55 < np.sqrt(np.mean(((values - 1 + left) / errors) ** 2)) < 1.3


@pytest.mark.parametrize("engine", ["aer", "aer-trajectories"])
def test_shot_noise_alone_resolves_no_efficacy(engine):
    values, errors = efficacies(0, 0, 0.05, engine)
    assert np.min(values) < -0.45
    assert np.isnan(errors).mean() > 0.95


def test_rounding_alone_resolves_no_efficacy():
    values, errors = efficacies(1e-9, 1e5, 0)
    assert np.max(values) < -1e4
    assert np.isnan(errors).all()


@pytest.mark.parametrize(
    ("name", "outcomes", "chances"),
    [("plaquette", [2, -1, 0], [0.3, 0.25, 0.45]), ("occupation:0", [0, 1], [0.96, 0.04])],
    ids=["spread", "rare"],
)
def test_the_overheads_error_bar_matches_its_scatter(name, outcomes, chances):
    rng, shots = np.random.default_rng(0), 3000

    def curves(acceptance):
        values = rng.choice(outcomes, rng.binomial(shots, acceptance), p=chances)
        kept, stderr = len(values) / shots, values.std() / np.sqrt(len(values))
        return {
            name: Series(mean=[values.mean()], stderr=[stderr], shot_variance=[stderr**2 * shots]),
            "acceptance": Series(mean=[kept], stderr=[np.sqrt(kept * (1 - kept) / shots)]),
        }

    results = [
        Result(
            experiment={"mass": 1},
            versions={},
            time=[0],
            series={"noisy": curves(1), "dps": curves(0.3)},
        )
        for _ in range(100)
    ]
    scatter = np.std([result.sampling_overhead("dps")[0] for result in results])
    claimed = np.mean([sampling_overhead_stderr(result, "dps")[0] for result in results])
    assert 0.9 * scatter < claimed < 1.6 * scatter
