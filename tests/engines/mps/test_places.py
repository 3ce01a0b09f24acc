"""Reading a local setting place by place gives what reading the whole row does."""

import numpy as np
import pytest
from density import noise_model
from helpers import assert_agree, assert_within_error_bars

from qiskit_d3 import Experiment, run
from qiskit_d3.engines import make_engine
from qiskit_d3.engines.mps import trajectories
from qiskit_d3.experiment import resolve

LOCAL = Experiment(
    engine="mps", methods="psv", psv_radius=0, dt=0.8, steps=1, time_points="1", seed=1
)


def read_by_places(experiment):
    (noisy,) = make_engine(resolve(experiment)).trajectories.values()
    return all(noisy._places(key, e) for e in noisy._timeline.endings for key in e.settings)


@pytest.mark.slow
def test_a_site_of_a_chain_agrees_with_the_state_vector():
    errors = noise_model("relaxation")
    errors.add_all_qubit_readout_error([[0.98, 0.02], [0.1, 0.9]])
    chain = {"lattice": "3x0", "boundary": "open", "mass": 0.5, "observables": "occupation:1"}
    experiment = LOCAL.replace(**chain, noise=errors, methods="noisy,psv", shots=60)
    assert read_by_places(experiment)
    assert_agree(
        run(experiment, workers=1), run(experiment.replace(engine="aer-trajectories", shots=20))
    )


def test_a_short_ring_is_read_as_a_whole():
    assert not read_by_places(LOCAL.replace(lattice="4x1", noise="depolarizing:0.001"))


@pytest.mark.slow
@pytest.mark.release
def test_a_mean_over_a_ring_has_the_value_and_the_shot_variance_of_whole_shots(monkeypatch):
    experiment = LOCAL.replace(
        lattice="6x1", observables="mean_plaquette", noise="depolarizing:0.003"
    )
    experiment = experiment.replace(shots=150, truncation_tolerance=1e-4)
    assert read_by_places(experiment)
    by_places = run(experiment, workers=1)
    monkeypatch.setattr(trajectories, "places_of", lambda *_: [])
    whole = run(experiment.replace(seed=2, shots=60), workers=1)
    assert_agree(by_places, whole)
    assert by_places.curve("psv").shot_variance == pytest.approx(
        whole.curve("psv").shot_variance, rel=0.15
    )


@pytest.mark.slow
@pytest.mark.release
def test_with_no_fault_the_places_have_the_ideal_values():
    experiment = LOCAL.replace(
        lattice="8x1", steps=2, time_points="2", observables="mean_plaquette"
    )
    experiment = experiment.replace(noise="depolarizing:0", shots=100)
    assert read_by_places(experiment)
    result = run(experiment, workers=1)
    assert max(result.curve("psv").stderr) < 0.01
    assert_within_error_bars(result.curve("psv"), result.exact["mean_plaquette"])
    assert np.allclose(result.curve("psv", "acceptance").mean, 1, atol=1e-3)


def test_where_no_code_is_unused_leakage_reads_the_shots_of_noisy():
    experiment = Experiment(lattice="3x1", boundary="open", group="Q8", engine="mps", seed=1)
    experiment = experiment.replace(steps=1, time_points="1", max_bond=8, shots=4)
    result = run(experiment.replace(noise="depolarizing:0.01,0.05", methods="noisy,leakage"))
    assert result.curve("leakage").mean == result.curve("noisy").mean
    assert result.curve("noisy").mean != pytest.approx(result.exact["plaquette"], abs=1e-3)
