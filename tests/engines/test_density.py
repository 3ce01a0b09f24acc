"""The engine density, against Aer's density-matrix method and against the qudit path."""

import numpy as np
import pytest
from density import LINK, by_aers_density_matrix, noise_model
from helpers import assert_close, reference, slow
from qiskit.providers.fake_provider import GenericBackendV2

from qiskit_d3 import Experiment, TooLargeError, initial_state, run
from qiskit_d3.engines.density import Density

EXACT = LINK.replace(engine="density")


def assert_equals_aer(experiment, tolerance=1e-8):
    result = run(experiment)
    for method, (value, acceptance) in by_aers_density_matrix(experiment).items():
        assert_close(result.curve(method).mean[-1], value, tolerance)
        assert not any(result.curve(method).stderr)
        if method != "noisy":
            assert_close(result.curve(method, "acceptance").mean[-1], acceptance, tolerance)
    assert abs(result.curve("noisy").mean[-1] - result.exact[result.observables[0]][-1]) > 1e-3


@pytest.mark.parametrize(
    "kind", ["relaxation", *map(slow, ["coherent", "readout", "measure-reset"])]
)
def test_a_noise_model_acts_as_in_aer(kind):
    assert_equals_aer(EXACT.replace(noise=noise_model(kind)))


@pytest.mark.parametrize(
    "changes",
    [
        {"methods": "noisy,leakage,dps+psv", "ancillas": "fresh", "order": 2},
        {"methods": "noisy,dps", "checks": "1@0,3@1", "order": 2, "initial": "magnetic-vacuum"},
    ],
    ids=["fresh", "rotation"],
)
@pytest.mark.slow
def test_variants_act_as_in_aer(changes):
    assert_equals_aer(EXACT.replace(noise="depolarizing:0.004", **changes))


@pytest.mark.parametrize(
    ("device", "changes"),
    [
        ("guadalupe", {"methods": "noisy,dps", "ancillas": "fresh"}),  # ancillas decay as they wait
        ("boston", {"order": 2}),
        ("miami", {}),
    ],
)
@pytest.mark.slow
def test_a_snapshot_acts_as_in_aer(device, changes):
    assert_equals_aer(EXACT.replace(noise=f"device:{device}", **changes))


@pytest.mark.slow
def test_any_backend_is_noise():
    backend = GenericBackendV2(8, basis_gates=["rz", "sx", "x", "rxx"], seed=3)
    experiment = EXACT.replace(noise=backend, methods="noisy,dps", steps=1)
    assert_equals_aer(experiment)
    assert experiment.stored()["noise"].startswith("backend:generic_backend_8q:")
    other = GenericBackendV2(8, basis_gates=["rz", "sx", "x", "rxx"], seed=4)
    assert experiment.stored() != experiment.replace(noise=other).stored()


@pytest.mark.parametrize("order", [1, 2])
def test_the_papers_noise_equals_the_qudit_path(order):
    experiment = EXACT.replace(noise="random-unitary:0.4", order=order, initial="magnetic-vacuum")
    qubits, qudits = run(experiment), run(experiment.replace(engine="qudit"))
    for method, curves in qudits.series.items():
        for name, series in curves.items():
            assert_close(qubits.curve(method, name).mean, series.mean)


@pytest.mark.slow
def test_single_precision_matches_the_papers_table():
    table = reference("2x1-dephasing-0.2")
    result = run(
        Experiment(engine="density", noise=table["noise"], checks="paper", steps=3, order=1)
    )
    for method in ("ideal", "noisy", "dps", "psv"):
        assert_close(result.curve(method).mean, table[method][:4], 2e-6)


def test_noiseless_second_order_circuits_match_their_table():
    table = reference("2x1-orders")
    result = run(Experiment(engine="density", order=2, dt=table["dt"], steps=table["steps"]))
    for method in result.series:
        assert_close(result.curve(method).mean, table["second_order"], 1e-9)


def test_a_run_resumes_and_reports_progress(tmp_path, monkeypatch):
    experiment, shares = EXACT.replace(noise="depolarizing:0.01", methods="dps", steps=4), []

    def interrupt(share):
        shares.append(share)
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(experiment, out=tmp_path, progress=interrupt)
    assert len(shares) == 4
    whole, executed, execute = run(experiment), [], Density.execute
    monkeypatch.setattr(Density, "execute", lambda *given: executed.append(1) or execute(*given))
    assert run(experiment, out=tmp_path) == whole
    assert len(executed) == 2


def test_a_matrix_that_will_not_fit_is_refused():
    with pytest.raises(TooLargeError, match=r"18 qubits needs about 1 TiB.*aer-trajectories"):
        run(Experiment(engine="density", lattice="3x1", noise="depolarizing:0.001"))


def test_the_error_of_drawing_settings_stays():
    experiment = EXACT.replace(noise="depolarizing:0.02", methods="psv", steps=1)
    drawn = run(experiment.replace(psv="sampled", psv_samples=12)).curve("psv")
    whole = run(experiment.replace(psv="cliques")).curve("psv")
    assert 0 < np.abs(drawn.mean[-1] - whole.mean[-1]) < 4 * drawn.stderr[-1]


@pytest.mark.parametrize("engine", ["density", "aer-trajectories", "qudit"])
def test_a_state_with_no_physical_part_gives_null(engine):
    charged = initial_state(LINK.model)
    charged.z(2)  # the link is then in the sign representation, between neutral sites
    result = run(LINK.replace(engine=engine, initial=charged, methods="dps,psv"))
    assert result.curve("psv").mean == [None] * 3
    assert result.curve("dps").mean[1:] == [None] * 2
