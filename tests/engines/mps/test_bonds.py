"""The engine mps finds the bond that a run needs."""

import pytest
from helpers import assert_close

from qiskit_d3 import Experiment, TooLargeError, run

NEARLY_NO_NOISE = Experiment(
    boundary="open", engine="mps", noise="depolarizing:1e-10", steps=1, shots=2, seed=1
)
VACUUM = NEARLY_NO_NOISE.replace(
    lattice="3x2",
    initial="magnetic-vacuum",
    time_points=[0],
    methods="noisy",
    observables="mean_plaquette",
)
VERIFIED = NEARLY_NO_NOISE.replace(
    lattice="2x2",
    methods="psv",
    psv_radius=0,
    observables="plaquette:3",
    time_points=[1],
    dt=0.6,
    shots=60,
)


@pytest.mark.slow
def test_the_bond_is_raised_and_stored_and_one_that_is_set_stays(tmp_path):
    result = run(VACUUM, out=tmp_path, workers=1)
    assert result.curve("noisy").mean == pytest.approx([2])
    assert result.experiment["max_bond"] == 64  # it has 36 equal Schmidt values
    assert run(VACUUM, out=tmp_path) == run(result) == result
    coarse = run(VACUUM.replace(max_bond=32), workers=1)
    assert coarse.experiment["max_bond"] == 32
    assert 0.3 < 2 - coarse.curve("noisy").mean[0] < coarse.curve("noisy").truncation_error[0]


def test_a_bond_that_is_out_of_reach_is_named(monkeypatch):
    monkeypatch.setattr("qiskit_d3.engines.mps.bonds.MOST_WORK", 0)
    with pytest.raises(TooLargeError, match=r"bond dimension of 64 or more.* 32 leaves an error"):
        run(VACUUM)


def test_a_noiseless_run_raises_it_too(monkeypatch):
    monkeypatch.setattr("qiskit_d3.engines.mps.accuracy._BOND_LADDER", 2)
    result = run(Experiment(lattice="5x1", engine="mps", steps=3))
    assert result.experiment["max_bond"] > 2
    assert_close(result.curve("ideal").mean, result.exact["plaquette"], 3e-3)


@pytest.mark.slow
@pytest.mark.release
def test_the_basis_change_counts():
    for bond, is_coarse in ((None, False), (32, True)):
        result = run(VERIFIED.replace(max_bond=bond), workers=1)
        curve = result.curve("psv")
        off = abs(curve.mean[0] - result.exact["plaquette:3"][0])
        assert (off > 4 * curve.stderr[0]) == is_coarse
        assert off < 4 * curve.stderr[0] + is_coarse * curve.truncation_error[0]
