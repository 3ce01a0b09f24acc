import csv
from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from helpers import OPEN_SQUARE, TWO_BY_ONE, assert_close, model_id, random_state, reference

from qiskit_d3 import Lattice, Model
from qiskit_d3.paper.data import Cloud
from qiskit_d3.paper.statements import compare
from qiskit_d3.qudit import circuit
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.qudit.trajectories import _standard_normal
from qiskit_d3.theory.group import D3


def simulate(gates, state):
    """Apply `gates` to a state with one axis per qudit."""
    state = state.astype(complex)
    for gate in gates:
        part = state
        if gate.control is not None:
            axis, level = gate.control
            part = state[(slice(None),) * axis + (slice(level, level + 1),)]
        part[...] = np.moveaxis(np.tensordot(gate.matrix, part, (1, gate.target)), 0, gate.target)
    return state


@pytest.mark.parametrize(
    "model",
    [TWO_BY_ONE, OPEN_SQUARE, Model(Lattice(1, 2), 1.7), Model(Lattice(3, 1))],
    ids=model_id,
)
def test_the_qudit_circuit_equals_the_fast_step(model):
    system, state = QuditSystem(model, 0.37), random_state(model.dimension)
    gates = circuit.step_gates(model, 0.37)
    assert_close(simulate(gates, state.reshape(system.shape)).ravel(), system.step(state))


@pytest.mark.parametrize(("element", "vertex"), list(product(range(1, 6), range(2))))
def test_the_qudit_check_applies_the_projector(element, vertex):
    system, state = QuditSystem(TWO_BY_ONE, 0.1), random_state(TWO_BY_ONE.dimension)
    with_ancilla = state.reshape(*system.shape, 1) * np.eye(len(D3.powers(element)))[0]
    checked = simulate(circuit.check_gates(TWO_BY_ONE, element, vertex), with_ancilla)
    assert_close(checked[..., 0].ravel(), system.project_check(element, vertex, state))


def test_the_fast_sampler_is_normal():
    from scipy.stats import kstest

    samples = _standard_normal(np.random.default_rng(0), 200_001)
    assert kstest(samples, "norm").pvalue > 0.01
    assert abs(np.corrcoef(samples[:100_000] ** 2, samples[100_001:] ** 2)[0, 1]) < 0.015


def table(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_the_counts_agree_with_the_paper(cli):
    assert cli("paper --figure counts")[0] == 0
    rows = table("paper/counts-statements.csv")
    assert {"49", "251", "16", "60", "8", "10"} <= {row["here"] for row in rows}
    assert {row["verdict"] for row in rows} == {"agrees"}
    assert all(row["source"] and row["threshold"] for row in rows)
    (sampled,) = (row for row in rows if "±" in row["here"])
    assert "amplitude lost" in sampled["statement"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--figure overveiw", "did you mean 'overview'"), ("--workers 0", "at least 1")],
)
def test_bad_flags(cli, flags, message):
    status, _, err = cli(f"paper {flags}")
    assert (status, message in err) == (2, True)


def test_a_verdict_heeds_its_threshold_and_the_error_bar():
    exact = compare("Fig. 1", "x", 1.0, 1.25, 0.2)
    assert (exact.threshold, exact.verdict) == ("within 20%", "DIFFERS: cause unknown")
    sampled = compare("Fig. 1", "x", 1.0, 1.25, 0.2, stderr=0.03)
    assert (sampled.here, sampled.verdict) == ("1.250 ± 0.030", "agrees")
    assert compare("Fig. 1", "x", 1, 2, cause="why").verdict == "DIFFERS: why"


def test_the_bootstrap_gives_the_known_error_of_a_gaussian_spread():
    values = np.random.default_rng(3).normal(5, 2, size=(1, 2000))
    stderr = Cloud(np.ones_like(values), values, {}).stderr(Cloud.spread)
    assert stderr[0] == pytest.approx(2 / np.sqrt(2 * 2000), rel=0.2)


@pytest.mark.slow
@pytest.mark.release
def test_the_whole_paper(cli):
    status, out, _ = cli("paper")
    assert status == 0
    assert len(list(Path("paper").glob("*.png"))) == 4
    drawn = [float(row["y"]) for row in table("paper/overview.csv") if row["curve"] == "dps"]
    assert_close(drawn, reference("2x1-random-unitary-0.2")["dps"], 1e-9)
    curves, ladder = defaultdict(list), reference("3x1-dephasing-0.245")
    for row in table("paper/dephasing.csv"):
        curves[row["panel"][:9], row["curve"]].append(float(row["y"]))
    for method in ("ideal", "noisy", "psv"):
        assert_close(curves["Fig. 8(b)", method], ladder[method], 1e-9)
    assert_close(curves["Fig. 8(c)", "psv, 3x1"], ladder["psv_acceptance"], 1e-9)
    (decay,) = (row for row in table("paper/statements.csv") if "decay rate" in row["statement"])
    assert float(decay["here"]) == pytest.approx(1.9, abs=0.05)
    assert decay["verdict"].startswith("DIFFERS")
    assert "DIFFERS" in out
    assert decay["source"] == "Fig. 5(c)"
    assert {panel for panel, _ in curves} == {f"Fig. 8({panel})" for panel in "abc"}
