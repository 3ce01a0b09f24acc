import numpy as np
import pytest

from qiskit_d3.records.outcomes import pooled
from qiskit_d3.tallies.estimates import Moments, gram


@pytest.mark.parametrize("sizes", [[50] * 8, [30, 70] * 8])
def test_batches_give_honest_error_bars_for_correlated_shots(sizes):
    rng, errors, means = np.random.default_rng(0), [], []
    for _ in range(300):
        batches = [rng.normal() + rng.normal(size=size) for size in sizes]  # each has an offset
        tally = pooled(np.array([gram(np.ones(len(batch)), batch) for batch in batches]))
        mean, variance = Moments.sampled(tally[None]).ratio()
        means.append(mean)
        errors.append(variance)
    assert np.mean(errors) == pytest.approx(np.var(means), rel=0.25)
