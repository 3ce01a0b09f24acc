"""Error bars on a chip that changes while the repeats of a circuit run."""

import numpy as np
import pytest
from hardware_helpers import SMALL, collect, submit
from qiskit.primitives import StatevectorSampler

from qiskit_d3 import hardware
from qiskit_d3.records import outcomes
from qiskit_d3.records.ledger import Ledger

SHOTS = 4000
UNUSED_CODE = [0, 1, 0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out, sampler = tmp_path_factory.mktemp("drift"), StatevectorSampler()
    experiment = SMALL.replace(methods="leakage", shots=SHOTS, time_points=[1])
    hardware.submit(experiment, sampler=sampler, out=out)
    return out


def collected(folder, leaking, seed):
    """The result, if the share of shots that leak goes evenly from one value to the other."""
    (job,), rng = Ledger.load(folder).jobs, np.random.default_rng(seed)
    bits = np.zeros((SHOTS, 6), dtype=bool)
    bits[rng.random(SHOTS) < np.linspace(*leaking, SHOTS), :3] = UNUSED_CODE
    outcomes.save(folder, job, [{"d3_readout": part} for part in np.split(bits, len(job.pubs))])
    result = hardware.collect(folder)
    return result.curve("leakage", "acceptance").stderr[0], "has drifted" in " ".join(result.notes)


def test_repeats_that_disagree_widen_the_error_bar(folder):
    steady, _ = collected(folder, (0.3, 0.3), seed=0)
    assert steady == pytest.approx(np.sqrt(0.3 * 0.7 / SHOTS), rel=0.05)
    widened, said = collected(folder, (0.2, 0.4), seed=0)
    assert said
    assert widened == pytest.approx(0.05, rel=0.3)  # half the gap between the run's two halves


@pytest.mark.slow
def test_a_steady_chip_is_seldom_said_to_drift(folder):
    alarms = sum(collected(folder, (0.3, 0.3), seed)[1] for seed in range(200))
    assert alarms <= 6  # at a rate of 1%, more have a chance of 0.4%


class SortingSampler(StatevectorSampler):
    """Like a provider that rebuilds its shots from counts."""

    def _run_pub(self, pub):
        result = super()._run_pub(pub)
        result.data.d3_readout.array[:] = np.sort(result.data.d3_readout.array, axis=0)
        return result


def test_shots_that_come_sorted_are_no_drift(tmp_path):
    sampler = SortingSampler(seed=np.random.default_rng(0))
    hardware.submit(SMALL.replace(shots=1000), sampler=sampler, out=tmp_path)
    assert "drifted" not in " ".join(hardware.collect(tmp_path).notes)


@pytest.mark.parametrize("twirling", ["frames", "off"])
def test_drift_shows_in_ibms_order_of_shots(twirling, cloud, tmp_path):
    """Shot 0 of every twirl and repeat runs first, then shot 1 of each."""
    shots = 8000 if twirling == "frames" else 200_000  # over a PUB's limit, and so repeated
    experiment = SMALL.replace(methods="leakage", time_points=[1], twirling=twirling, shots=shots)
    submit(cloud, tmp_path, experiment)
    program = cloud.program("job1")
    rows = program.items[0].size()
    assert rows > 1
    leaking = np.linspace(0.1, 0.5, rows * program.shots).reshape(-1, rows).T.ravel()
    bits = np.zeros((len(leaking), 6), dtype=bool)
    bits[np.random.default_rng(0).random(len(bits)) < leaking, :3] = UNUSED_CODE
    cloud.finish_with("job1", [{"d3_readout": bits}])
    result = collect(cloud, tmp_path)
    assert "has drifted" in " ".join(result.notes)
    # Half the gap between the run's two halves.
    assert result.curve("leakage", "acceptance").stderr[0] == pytest.approx(0.1, rel=0.1)


def test_drift_shows_from_chunk_to_chunk(cloud, tmp_path):
    """Every other twirl runs in a later chunk. Any order that ignores this mixes the two."""
    experiment = SMALL.replace(methods="leakage", time_points=[1], twirling="frames", shots=8192)
    submit(cloud, tmp_path, experiment)
    program = cloud.program("job1")
    rows = program.items[0].size()
    bits = np.zeros((rows * program.shots, 6), dtype=bool)
    leaking = np.repeat(np.tile([0.2, 0.4], rows // 2), program.shots)
    bits[np.random.default_rng(0).random(len(bits)) < leaking, :3] = UNUSED_CODE
    chunks = [[range(first, rows, 2)] for first in (0, 1)]
    cloud.finish_with("job1", [{"d3_readout": bits}], chunks)
    result = collect(cloud, tmp_path)
    assert "has drifted" in " ".join(result.notes)
    assert result.curve("leakage", "acceptance").stderr[0] == pytest.approx(0.1, rel=0.15)
