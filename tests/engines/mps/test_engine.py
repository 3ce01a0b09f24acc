import numpy as np
import pytest
from density import LINK, noise_model
from helpers import assert_agree, assert_close, assert_within_error_bars, reference, slow
from qiskit import QuantumCircuit
from qiskit_aer.noise import NoiseModel

from benchmarks.mps_truncation import CHAIN as SHORT_CHAIN
from benchmarks.mps_truncation import RING, true_and_stated
from qiskit_d3 import Experiment, InputError, run
from qiskit_d3.engines import make_engine
from qiskit_d3.engines.mps.accuracy import Accuracy
from qiskit_d3.engines.mps.ideal import IdealQuench, long_lattice_curves
from qiskit_d3.engines.mps.state import Truncation
from qiskit_d3.engines.noiseless import ideal_curves
from qiskit_d3.errors import TooLargeError
from qiskit_d3.experiment import resolve
from qiskit_d3.tallies.estimates import Moments

LONG = reference("long-ladder")["ideal"]
CHAIN = {"boundary": "open", "mass": 0.5, "dt": 0.5}


def ideal(**settings):
    return Experiment(
        **{"engine": "mps", "methods": "ideal", "steps": 2, "dt": 0.25, "order": 1, **settings}
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"lattice": "3x1", "observables": "plaquette:2,energy,wilson:1:rrr,gauge_violation:1:0"},
        {"lattice": "1x1", "mass": 0.3, "order": 2, "observables": "energy,occupation:0"},
        {"lattice": "3x0", **CHAIN, "initial": "string:0:rrr", "observables": "energy"},
        slow({"lattice": "4x0", **CHAIN, "initial": "string:0:rrr", "observables": "energy"}),
        slow({"lattice": "2x1", "mass": 0.5, "order": 2, "observables": "energy"}),
        slow(
            {
                "lattice": "2x1",
                "boundary": "open",
                "initial": "loop:0:rrulld",
                "observables": "energy",
            }
        ),
    ],
    ids=lambda settings: settings["lattice"],
)
def test_small_lattices_are_exact(settings):
    experiment = ideal(**settings)
    expected = ideal_curves(resolve(experiment))
    for name, curve in long_lattice_curves(resolve(experiment)).items():
        assert_close(curve, expected.pop(name), 1e-6)
    assert not expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"lattice": "4x1", "order": 2, "observables": "plaquette:3,wilson:2:rrulld"},
        {"lattice": "4x1", "initial": "magnetic-vacuum", "observables": "wilson:0:rrrr"},
    ],
)
def test_a_ring_is_the_finite_lattice_within_its_truncation_error(settings):
    experiment = ideal(**settings, max_bond=16)
    values = [values for _, values in IdealQuench(resolve(experiment)).values()]
    for name, expected in ideal_curves(resolve(experiment)).items():
        means, errors, _ = np.transpose([point[name] for point in values])
        assert (np.abs(means - expected) <= errors + 1e-9).all()
        assert errors.max() < 0.1


@pytest.mark.slow
def test_a_long_ring_has_the_curve_of_the_endless_ladder():
    curves = long_lattice_curves(resolve(ideal(lattice="16x1", steps=10)))
    assert_close(curves["plaquette"], LONG, 1e-3)


def test_a_coarse_truncation_is_stated_and_warned_of():
    experiment = ideal(lattice="10x1", steps=8, max_bond=6)
    result = run(experiment, workers=1)
    series = result.curve("ideal")
    errors = np.abs(np.subtract(series.mean, LONG[:9]))
    assert (errors <= np.add(series.truncation_error, 1e-4)).all()
    assert 0.01 < errors[-1] < series.truncation_error[-1] < 10 * errors[-1]
    assert any("truncation error" in note for note in result.notes)


@pytest.mark.slow
def test_the_stated_error_covers_93_in_100_and_is_never_3_times_too_small(monkeypatch):
    monkeypatch.setattr("qiskit_d3.engines.mps.accuracy._WHOLE_NOISELESS", 0)
    truncations = ((2, 1e-9), (6, 1e-9), (32, 1e-3))
    true, stated = np.hstack(
        [
            true_and_stated(experiment, dt, (0.3, 1.5), truncations)
            for experiment in (RING, SHORT_CHAIN)
            for dt in (0.02, 0.1, 0.5)
        ]
    )
    assert np.mean(true <= stated + 1e-7) >= 0.93
    assert (true <= 3 * stated + 1e-7).all()
    assert np.median(stated / true.clip(1e-7)) < 10


@pytest.mark.slow
def test_short_steps_are_not_truncated_away():
    quench = Experiment(lattice="3x1", dt=0.01, steps=50, engine="mps", noise="depolarizing:1e-9")
    as_under_noise = quench.replace(truncation_tolerance=1e-5)
    *_, (_, last) = IdealQuench(resolve(as_under_noise)).values()
    assert last["plaquette"].mean == pytest.approx(
        ideal_curves(resolve(quench))["plaquette"][-1], abs=1e-3
    )
    tolerances = {
        Accuracy.of(resolve(e), noisy=True).truncation.tolerance for e in (quench, as_under_noise)
    }
    assert len(tolerances) == 1


def test_a_reference_curve_is_fine_or_else_absent(monkeypatch):
    coarse = ideal(lattice="7x1", max_bond=1, truncation_tolerance=0.01)
    assert_close(long_lattice_curves(resolve(coarse))["plaquette"], LONG[:3], 1e-4)
    assert long_lattice_curves(resolve(coarse.replace(steps=5000))) == {}
    assert long_lattice_curves(resolve(coarse.replace(lattice="7x2"))) == {}
    monkeypatch.setattr("qiskit_d3.engines.mps.accuracy._BOND_LADDER", 1)
    assert long_lattice_curves(resolve(coarse)) == {}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["readout", "relaxation"])
def test_a_users_noise_agrees_with_the_density_matrix(kind):
    experiment = LINK.replace(noise=noise_model(kind), methods="noisy,dps,psv,psv+zne", shots=40)
    by_mps = run(experiment.replace(engine="mps"), workers=1)
    exact = run(experiment.replace(engine="density"), workers=1)
    assert_agree(by_mps, exact)
    for method in LINK.methods:
        variances = (result.curve(method).shot_variance[-1] for result in (by_mps, exact))
        assert next(variances) == pytest.approx(next(variances), rel=0.3)


@pytest.mark.slow
def test_a_noisy_ring_agrees_with_state_vectors():
    """A coherent error is the same in every trajectory, so both engines have small error bars."""
    experiment = Experiment(
        lattice="3x1", steps=2, dt=0.5, order=2, noise=noise_model("coherent"), shots=8, seed=1
    ).replace(methods="noisy,leakage,dps,psv", dps_radius=0, leakage_radius=0, psv_radius=0)
    by_mps = run(
        experiment.replace(engine="mps", max_bond=16, truncation_tolerance=1e-4), workers=1
    )
    exact = run(experiment.replace(engine="aer-trajectories"), workers=1)
    assert_agree(by_mps, exact)
    assert exact.curve("dps", "acceptance").mean[-1] < 0.95


@pytest.mark.slow
def test_the_papers_noise_on_a_ring():
    table = reference("3x1-dephasing-0.245")
    experiment = Experiment(
        lattice="3x1",
        steps=2,
        engine="mps",
        noise=table["noise"],
        methods="noisy,psv",
        seed=1,
        order=1,
    )
    result = run(experiment.replace(shots=40), workers=1)
    assert_within_error_bars(result.curve("noisy"), table["noisy"])
    assert_within_error_bars(result.curve("psv"), table["psv"])
    assert_within_error_bars(result.curve("psv", "acceptance"), table["psv_acceptance"])


def test_the_mixed_state_of_random_unitaries():
    experiment = LINK.replace(noise="random-unitary:0.5", methods="noisy,dps", steps=3, shots=60)
    assert_agree(*(run(experiment.replace(engine=e), workers=1) for e in ("mps", "qudit")))


@pytest.mark.slow
def test_a_mean_has_the_sums_of_its_places():
    """Local PSV reads two plaquettes a circuit here, and local DPS draws every check."""
    experiment = Experiment(
        lattice="6x1", steps=1, dt=0.5, engine="mps", noise=noise_model("coherent"), seed=1
    ).replace(methods="dps,psv", dps_radius=0, psv_radius=0, truncation_tolerance=1e-4)
    experiment = experiment.replace(observables="mean_plaquette,plaquette:0,plaquette:1", shots=8)
    engine = make_engine(resolve(experiment))
    grams = {}
    for chunk in engine.chunks():
        for key, part in engine.execute(chunk, 1).by_setting().items():
            grams[key] = grams.get(key, 0) + part
    for method in experiment.methods:
        mean, even, odd = (
            Moments.sampled(grams[method, name, "trajectories", 1, 0, ""][1])
            for name in experiment.observables
        )
        error = np.sqrt((mean.covariance + (even.covariance + odd.covariance) / 2).diagonal())
        assert (np.abs(mean.mean - (even.mean + odd.mean) / 2) <= 4 * error + 1e-9).all()
        assert 0.5 < mean.weight < 0.99


@pytest.mark.slow
def test_misread_checks_lower_the_acceptance_of_the_plaquettes_that_heed_them():
    """ProbeReader errors are the only noise, so each check passes with a known chance."""
    model = NoiseModel()
    model.add_readout_error([[0.8, 0.2], [0, 1]], [24])  # the ancilla of vertices 0 and 1
    experiment = Experiment(
        lattice="4x1", steps=1, engine="mps", noise=model, methods="dps", seed=1
    )
    projected = run(experiment.replace(shots=2), workers=1).curve("dps", "acceptance")
    assert projected.mean[1] == pytest.approx(0.8**2, abs=0.03)
    drawn = run(experiment.replace(observables="mean_plaquette", dps_radius=0, shots=20), workers=1)
    assert_within_error_bars(drawn.curve("dps", "acceptance"), [1, (0.64 + 0.8 + 1 + 0.8) / 4], 3)


NOISY_LINK = LINK.replace(engine="mps", noise="depolarizing:0.01", methods="ideal,noisy", shots=3)


def test_too_few_faults_for_an_error_bar_are_warned_of():
    assert "may be too small" in make_engine(resolve(NOISY_LINK)).notes[0]
    assert make_engine(resolve(NOISY_LINK.replace(shots=1000))).notes == []


def test_more_shots_add_to_a_stored_run(tmp_path, monkeypatch):
    monkeypatch.setattr("qiskit_d3.engines.mps._CHUNK_QUBIT_STEPS", 1)
    run(NOISY_LINK, out=tmp_path, workers=1)
    longer = NOISY_LINK.replace(shots=5)
    assert run(longer, out=tmp_path, workers=1) == run(longer, workers=1)


@pytest.mark.slow
def test_a_cluster_gives_the_same_result():
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
    with LocalCluster(1, 1, worker_dashboard_address="127.0.0.1:0", **options) as cluster:
        assert run(NOISY_LINK, scheduler=cluster.scheduler_address) == run(NOISY_LINK, workers=1)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"lattice": "3x3"}, "too wide .* a bond dimension of about 16,384"),
        ({"lattice": "4x9", "boundary": "open"}, "crosses 4 plaquettes, .* about 1,024"),
        ({"lattice": "2x2", "mass": 1}, "open chains"),
        ({"lattice": "5x1", "boundary": "open", "mass": 1}, "open chains"),
        ({"lattice": "5x1", "observables": "wilson:0:" + "ruld" * 6}, "at most 5 times"),
        ({"lattice": "1x1", "initial": QuantumCircuit(6), "methods": "psv"}, "has a name"),
    ],
)
def test_what_the_engine_cannot_run_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        run(ideal(**settings))


def test_a_bond_that_would_not_fit_is_refused():
    with pytest.raises(TooLargeError, match="smaller max_bond"):
        run(ideal(lattice="900x1", max_bond=4096))


@pytest.mark.parametrize(
    ("weights", "bond", "tolerance", "kept"),
    [
        ([0.1, 0.6, 0.3], 2, 0, [0, 1, 1]),
        ([0.6, 0.2, 0.2], 2, 0, [1, 0, 0]),  # equal weights stay together
        ([0.25] * 4, 2, 0, None),  # unless the bond then could not hold any
        ([0.9, 0.09, 0.01], 9, 0.05, [1, 1, 0]),
        ([0.5, 0.3, 0.2], 9, 0.9, [1, 1, 1]),  # a tolerance that would leave nothing gives way
    ],
)
def test_which_weights_a_bond_keeps(weights, bond, tolerance, kept):
    found = Truncation(bond, tolerance).keep(np.array(weights))
    assert found.tolist() == kept if kept else found.sum() == bond
