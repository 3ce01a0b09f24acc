"""Our model of a twirled circuit, against what Runtime sends."""

import pytest
from hardware_helpers import CHIP, SMALL, submit
from helpers import assert_equal_up_to_a_phase, evolve, random_state
from qiskit.circuit.random import random_circuit

from qiskit_d3 import hardware, run
from qiskit_d3.records.ledger import Ledger
from qiskit_d3.targets.suppression import Suppression
from qiskit_d3.targets.twirling import DRESSING, PULSES_PER_DRESSING, dressed


@pytest.mark.parametrize("waits", [False, True])
def test_dressing_leaves_the_unitary_as_it_is(waits):
    circuit, state = random_circuit(5, 12, max_operands=2, seed=1), random_state(32)
    twirled, pending = dressed(circuit, Suppression(twirl_gates=True, twirl_waits=waits))
    for qubit, rotation in pending.items():
        twirled.unitary(rotation, [qubit])
    assert_equal_up_to_a_phase(evolve(twirled, state), evolve(circuit, state))


@pytest.mark.parametrize("waits", [False, True])
def test_the_model_has_the_pulses_that_runtime_sends(waits, cloud, tmp_path):
    experiment = SMALL.replace(twirling="gates", twirl_waits=waits, time_points=[1])
    plans = []
    submit(cloud, tmp_path, experiment, confirm=lambda plan: not plans.append(plan))
    (job,) = Ledger.load(tmp_path).jobs
    model, _ = dressed(plans[0].circuit(job.pubs[0]), job.suppression)
    sent = cloud.program("job1").items[0].circuit
    assert PULSES_PER_DRESSING * model.count_ops()[DRESSING] == sent.count_ops()["sx"]


def test_each_added_pulse_costs_acceptance_in_a_run():
    experiment = SMALL.replace(methods="leakage", engine="density", noise=f"device:{CHIP}")
    kept = [
        run(experiment.replace(**settings), workers=1).curve("leakage", "acceptance").mean[1]
        for settings in ({}, {"twirling": "gates"}, {"twirl_waits": True})
    ]
    assert kept[0] > kept[1] + 0.002 > kept[2] + 0.004


@pytest.mark.slow
def test_the_forecast_counts_twirling():
    experiment = SMALL.replace(methods="psv", psv_primitive="sampler", noise=f"device:{CHIP}")
    for settings in ({}, {"twirl_waits": True}):
        own = experiment.replace(noise_factor=0.5, **settings)
        exact = run(own.replace(engine="density"), workers=1).curve("psv", "acceptance").mean
        assert hardware.plan(own).forecasts["psv"].acceptance == pytest.approx(exact, rel=0.06)
