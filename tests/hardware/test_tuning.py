import tomllib

import numpy as np
import pytest
from hardware_helpers import CHIP

from qiskit_d3 import Experiment, InputError, hardware, run

QUESTION = Experiment(lattice="1x1", dt=0.5, steps=2, time_points=[1, 2])
TRAP = QUESTION.replace(noise="depolarizing:0.004,0,0.005")
FLAGS = "--lattice 1x1 --dt 0.5 --steps 2 --backend files --noise depolarizing:0.004"


def true_error(experiment):
    result = run(experiment.replace(engine="density"), workers=1)
    curve = result.curve(experiment.methods[-1])
    distances = np.subtract(curve.mean, result.continuous["plaquette"])
    return np.linalg.norm([distances, curve.expected_stderr])


@pytest.mark.slow
def test_few_shots_take_no_extrapolation_and_many_do_and_each_beats_the_other_there():
    few, many = (hardware.tune(TRAP, "files", total_shots=shots) for shots in (1000, 10**7))
    assert "zne" not in few.methods[-1]
    assert "zne" in many.methods[-1]
    for own, other in ((few, many), (many, few)):
        assert true_error(own) < true_error(other.replace(total_shots=own.total_shots))


@pytest.mark.slow
def test_a_tuned_run_fills_its_budget_by_the_cautious_estimate():
    tuned = hardware.tune(QUESTION, f"fake_{CHIP}", max_qpu_seconds=60)
    assert 54 <= hardware.plan(tuned, f"fake_{CHIP}").cautious_seconds <= 60


@pytest.mark.slow
def test_the_file_keeps_what_was_set_and_explains_each_choice(cli, tmp_path):
    given = "--methods psv+zne --zne-scales 1,2 --order 1 --total-shots 5000"
    status, output, _ = cli(f"hardware tune {FLAGS} {given} --out tuned.toml")
    assert status == 0
    assert "signal up to t = 1" in output
    text = (tmp_path / "tuned.toml").read_text()
    keys = tomllib.loads(text)
    assert (keys["methods"], keys["zne-scales"], keys["order"]) == (["psv+zne"], [1, 2], 1)
    assert "fitted-layers" not in keys
    assert text.partition("\nzne-form")[0].splitlines()[-1].startswith("# The curve")
    assert cli("hardware plan tuned.toml")[0] == 0
    status, _, error = cli(f"hardware tune {FLAGS} {given} --out tuned.toml")
    assert (status, (tmp_path / "tuned.toml").read_text()) == (2, text)
    assert "new .toml file" in error


@pytest.mark.slow
def test_a_long_ladder_is_judged_on_a_stand_in_and_verified_locally(cli):
    ladder = "--lattice 6x1 --dt 0.5 --steps 1 --observables mean_plaquette --methods psv"
    _, text, _ = cli(
        f"hardware tune {ladder} --backend files --noise depolarizing:0.001 --total-shots 10000"
    )
    assert "judged on the periodic 2x1 lattice" in text
    assert "whole problem" not in text
    assert tomllib.loads(text)["psv-radius"] == 0


@pytest.mark.parametrize(
    ("experiment", "backend", "budget", "cause"),
    [
        (TRAP, "files", {}, "needs a budget"),
        (TRAP, "files", {"max_qpu_seconds": 100}, "give total_shots"),
        (QUESTION, "files", {"total_shots": 1000}, "errors of the machine"),
        (QUESTION, f"fake_{CHIP}", {"max_qpu_seconds": 1}, "too few"),
        (QUESTION, f"fake_{CHIP}", {"max_qpu_seconds": float("nan")}, "max_qpu_seconds"),
        (TRAP.replace(target_stderr=0.1), "files", {}, "no target_stderr"),
    ],
)
def test_what_cannot_be_tuned_is_refused_with_the_cause(experiment, backend, budget, cause):
    with pytest.raises(InputError, match=cause):
        hardware.tune(experiment, backend, **budget)
