"""A user's own backend or sampler gives the same folder and the same analysis."""

import numpy as np
import pytest
from hardware_helpers import SMALL, assert_ideal, simulate
from helpers import slow
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator

from qiskit_d3 import InputError, hardware, run
from qiskit_d3.records.ledger import Ledger

pytestmark = pytest.mark.filterwarnings("ignore:.*has no QubitProperties")

ALL_METHODS = SMALL.replace(methods="ideal,noisy,dps,psv")


def generic(gates, coupling=None, noisy=False):
    return GenericBackendV2(10, gates, coupling_map=coupling, seed=1, noise_info=noisy)


@pytest.mark.parametrize(
    ("gates", "coupling"),
    [
        (["rxx", "rz", "r"], None),
        slow(["rzz", "rz", "sx", "x"], None),
        slow(["cz", "rz", "sx", "x"], CouplingMap.from_grid(2, 5)),
    ],
)
def test_any_backend_runs_every_method(gates, coupling, tmp_path):
    backend = generic(gates, coupling)
    assert_ideal(result := simulate(ALL_METHODS, backend, tmp_path))
    assert (result.hardware["backend"], result.hardware["simulated"]) == (backend.name, True)
    assert "not a run on a device" in result.notes[0]
    with np.load(tmp_path / "outcomes" / "job-001.npz") as arrays:
        assert arrays["0.d3_readout"].shape == (Ledger.load(tmp_path).jobs[0].shots, 6)


@pytest.mark.slow
def test_a_noisy_backend_agrees_with_the_simulation_of_its_errors(tmp_path):
    backend = generic(["cz", "rz", "sx", "x"], noisy=True)
    for qubits in backend.target["cz"]:
        backend.target["cz"][qubits].error = 0.01
        # Its own simulator has no noise of waiting.
        backend.target["cz"][qubits].duration = backend.target.dt
    experiment = SMALL.replace(methods="leakage", shots=3000)
    ours = simulate(experiment, backend, tmp_path)
    exact = run(experiment.replace(engine="density", noise=backend), workers=1)
    for name in ("plaquette", "acceptance"):
        curve, expected = ours.curve("leakage", name), exact.curve("leakage", name)
        assert abs(curve.mean[1] - expected.mean[1]) < 4 * curve.stderr[1]
    assert curve.mean[1] < 0.97


def test_a_bare_sampler_runs_and_a_fixed_seed_is_pointed_out(tmp_path):
    result = simulate(SMALL, None, tmp_path, sampler=StatevectorSampler(seed=5))
    assert_ideal(result)
    assert "fixed seed" in " ".join(result.notes)


class Remote(BaseSamplerV2):
    """Nothing tells that it is a simulator."""

    def __init__(self, *failures):
        self.failures, self.sizes = list(failures), []

    def run(self, pubs, *, shots=None):
        self.sizes.append([pub.size() for pub in pubs])
        if self.failures:
            raise self.failures.pop()
        return StatevectorSampler(seed=np.random.default_rng(1)).run(pubs, shots=shots)


@pytest.mark.parametrize("failure", [RuntimeError("trap empty"), KeyboardInterrupt()])
def test_a_job_that_may_have_cost_money_is_sent_again_only_on_request(failure, tmp_path):
    sampler = Remote(failure)
    with pytest.raises((hardware.ServiceError, KeyboardInterrupt)):
        hardware.submit(SMALL, sampler=sampler, out=tmp_path)
    assert hardware.submit(SMALL, sampler=sampler, out=tmp_path).counts == {"failed": 1}
    assert len(sampler.sizes) == 1
    hardware.submit(SMALL, sampler=sampler, out=tmp_path, retry_failed=True)
    assert_ideal(result := hardware.collect(tmp_path))
    assert result.hardware["simulated"] is None


def test_circuits_take_turns_in_a_job_and_in_its_retry(tmp_path):
    sampler, experiment = Remote(RuntimeError("trap empty")), SMALL.replace(shots=1000)
    with pytest.raises(hardware.ServiceError):
        hardware.submit(experiment, sampler=sampler, out=tmp_path)
    hardware.submit(experiment, sampler=sampler, out=tmp_path, retry_failed=True)
    first, again = sampler.sizes
    assert first[0] < first[1]
    assert first == again == first[:2] * 4


def test_the_plan_says_that_a_target_states_no_errors():
    assert "states no errors" in hardware.plan(SMALL, AerSimulator()).notes[0]


def test_runtimes_options_are_refused():
    with pytest.raises(InputError, match="options of IBM's backends"):
        hardware.plan(SMALL.replace(decoupling="XY4"), sampler=Remote())


@pytest.mark.slow
@pytest.mark.parametrize("through_its_sampler", [False, True])
def test_aqts_offline_simulator(through_its_sampler, tmp_path):
    offline = pytest.importorskip("qiskit_aqt_provider._offline_sim.provider")
    from qiskit_aqt_provider.primitives import AQTSampler

    backend = offline.OfflineSimulatorProvider().ideal()
    sampler = AQTSampler(backend=backend) if through_its_sampler else None
    # It takes at most 2000 shots at a time.
    assert_ideal(simulate(ALL_METHODS.replace(shots=2500), backend, tmp_path, sampler=sampler))


def test_twirls_of_one_seed_count_once(tmp_path):
    experiment = SMALL.replace(twirling=None, time_points=[1], shots=1024)
    assert_ideal(result := simulate(experiment, None, tmp_path, sampler=StatevectorSampler(seed=5)))
    assert result.curve("noisy").stderr[0] > 0.08  # 64 shots give 0.17, and 1024 give 0.04
    assert "count once" in " ".join(result.notes)


@pytest.mark.parametrize("gates", [["rzz", "r", "rz"], ["cz", "sx", "p"]])
def test_folds_keep_to_the_backends_gates_and_change_no_state(gates):
    experiment = SMALL.replace(methods="noisy+zne", zne_scales="1,3", time_points=[1])
    made = hardware.plan(experiment, GenericBackendV2(6, basis_gates=list(gates), seed=1))
    plain, folded = (made.circuit(pub).remove_final_measurements(False) for pub in made.costs)
    assert folded.count_ops().keys() <= {*gates, "barrier"}
    assert folded.count_ops()[gates[0]] == 3 * plain.count_ops()[gates[0]]
    assert Statevector(folded).equiv(Statevector(plain))
