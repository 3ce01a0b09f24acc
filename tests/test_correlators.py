"""Products of loops, their connected parts, and the return probability."""

import numpy as np
import pytest
from dense import dense
from helpers import (
    MATTER_LINK,
    ONE_BY_ONE,
    THREE_BY_ONE,
    TWO_BY_ONE,
    assert_close,
    assert_within_error_bars,
    code_indices,
    encode,
    in_other_groups,
    mean_scores,
    model_id,
    projected,
    release,
    slow,
    spoiled_state,
)

import qiskit_d3 as d3
from qiskit_d3 import Experiment, InputError, hardware
from qiskit_d3.methods.direct import direct_settings
from qiskit_d3.methods.psv.projector import psv_settings
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.tallies.estimates import Moments, gram, joined
from qiskit_d3.theory.observables import parse_observable
from qiskit_d3.theory.states import parse_state

PAIR = "plaquette:0*plaquette:1"
NAMES = [PAIR, f"connected:{PAIR}", "correlator:1", "correlator:0", "return_probability"]
#: Six qubits, and two loops that are correlated from the start.
LOOPS = "wilson:0:r*wilson:0:ru"
SMALL = Experiment(
    lattice="1x1",
    dt=0.6,
    steps=2,
    initial="magnetic-vacuum",
    seed=1,
    engine="aer",
    methods="ideal,noisy,dps,psv",
).replace(
    observables=f"connected:{LOOPS},{LOOPS}", noise="depolarizing:0.004", methods="noisy,dps,psv"
)


def of_state(state):
    theory = dense(TWO_BY_ONE)
    (first, second), chances = theory.plaquettes, np.abs(state) ** 2
    product = chances @ (first * second)
    connected = product - (chances @ first) * (chances @ second)
    variance = chances @ first**2 - (chances @ first) ** 2
    return product, connected, connected, variance, abs(theory.vacuum @ state) ** 2


@pytest.mark.parametrize("engine", ["qudit", "aer-trajectories", slow("mps")])
def test_a_noiseless_quench_equals_the_dense_one(engine):
    theory = dense(TWO_BY_ONE)
    result = d3.run(
        Experiment(observables=NAMES, methods="ideal", engine=engine, steps=3, dt=0.4, order=1)
    )
    energies, vectors = theory.levels(0.5)
    state = theory.vacuum
    for step in range(4):
        exact = vectors @ (np.exp(-0.4j * step * energies) * (theory.vacuum @ vectors.conj()))
        assert_close([result.curve("ideal", n).mean[step] for n in NAMES], of_state(state), 1e-8)
        assert_close([result.exact[n][step] for n in NAMES], of_state(state), 1e-8)
        assert_close([result.continuous[n][step] for n in NAMES], of_state(exact), 1e-8)
        state = theory.step(state, 0.5, 0.4)


def test_the_ground_states_values_equal_the_dense_ones():
    found = d3.spectrum(TWO_BY_ONE, observables=NAMES).ground_state
    assert_close(list(found.values()), of_state(dense(TWO_BY_ONE).levels(0.5)[1][:, 0]), 1e-8)


@pytest.mark.parametrize(
    ("model", "name", "variant", "ancillas"),
    [
        (TWO_BY_ONE, PAIR, "tree", 2),
        (TWO_BY_ONE, "plaquette*plaquette:0", "tree", 0),
        (TWO_BY_ONE, "wilson:0:u*wilson:1:u*wilson:0:rr", "tree", 0),
        (ONE_BY_ONE, "wilson:0:ru*wilson:0:rru*plaquette", "tree", 8),
        slow(TWO_BY_ONE, PAIR, "cliques", 4),
        slow(THREE_BY_ONE, PAIR, "tree", 0),
        *(slow(model, PAIR, "tree", 2) for model in in_other_groups(TWO_BY_ONE)),
    ],
    ids=model_id,
)
def test_psv_of_a_product_is_the_projected_trace(model, name, variant, ancillas):
    state = spoiled_state(model)
    settings = psv_settings(parse_observable(name, model), variant, None, 2, None)
    weight, value = mean_scores(settings, state)
    assert (value / weight, weight) == pytest.approx(projected(model, state, name), abs=1e-9)
    assert settings[0].circuit.num_qubits == model.num_qubits + ancillas


@pytest.mark.parametrize(
    ("model", "start", "variant"),
    [
        (TWO_BY_ONE, "electric-vacuum", "tree"),
        (ONE_BY_ONE, "loop:0:r", "tree"),
        (MATTER_LINK, "string:0:r", "tree"),
        *((m, "electric-vacuum", "cliques") for m in [MATTER_LINK, *in_other_groups(MATTER_LINK)]),
        *((model, "electric-vacuum", "tree") for model in in_other_groups(ONE_BY_ONE)),
        slow(TWO_BY_ONE, "electric-vacuum", "cliques"),
        slow(TWO_BY_ONE, "magnetic-vacuum", "tree"),
    ],
    ids=model_id,
)
def test_each_method_reads_the_overlap_with_the_start(model, start, variant):
    state, start = spoiled_state(model), parse_state(start, model)
    observable, system = (
        parse_observable("return_probability", model, start),
        QuditSystem(model, 1, 1, start),
    )
    overlap = abs(np.vdot(encode(model, system.initial_state()), state)) ** 2
    valid = state[code_indices(model)]
    for settings, kept in (
        (direct_settings(observable, drop_leaked=False), state),
        (direct_settings(observable, drop_leaked=True), valid),
        (psv_settings(observable, variant, None, 2, None), system.project(valid)),
    ):
        assert_close(mean_scores(settings, state), [np.vdot(kept, kept).real, overlap], 1e-9)


def test_under_noise_psv_is_the_projected_trace_of_the_dense_density_matrix():
    theory, kept = dense(TWO_BY_ONE), np.exp(-(0.4**2))
    first = theory.step(theory.vacuum, 0.5, 0.6)
    density = kept * np.outer(first, first.conj()) + (1 - kept) * np.diag(np.abs(first) ** 2)
    basis = theory.physical()
    within = basis.conj().T @ density @ basis
    weights, vectors = np.linalg.eigh(within / within.trace())
    states, (a, b) = basis @ vectors, theory.plaquettes
    chances = np.abs(states) ** 2 @ weights
    product, echo = chances @ (a * b), np.abs(theory.vacuum @ states) ** 2 @ weights
    names = [PAIR, "correlator:1", "return_probability"]
    settings = {"steps": 1, "dt": 0.6, "noise": "dephasing:0.4", "observables": names}
    result = d3.run(Experiment(**settings, methods="psv", engine="qudit", order=1))
    found = [result.curve("psv", name).mean[1] for name in names]
    assert_close(found, [product, product - (chances @ a) * (chances @ b), echo], 1e-8)


def test_density_equals_the_qudits_under_the_papers_noise():
    experiment = SMALL.replace(noise="random-unitary:0.3", initial="electric-vacuum")
    experiment = experiment.replace(observables=[*SMALL.observables, "return_probability"])
    qubits, qudits = (d3.run(experiment.replace(engine=e)) for e in ("density", "qudit"))
    for method, curves in qudits.series.items():
        for name, series in curves.items():
            assert_close(qubits.curve(method, name).mean, series.mean, 1e-8)


@pytest.mark.parametrize("engine", ["aer-trajectories", "aer", release("mps"), "hardware"])
@pytest.mark.slow
def test_samples_agree_with_density(engine, tmp_path):
    experiment = SMALL.replace(methods="noisy,dps,psv+zne", shots=400)
    if engine == "hardware":
        experiment = experiment.replace(noise="device:boston", steps=1, shots=4000)
    # On a chip, DPS and PSV would need the same qubits as ancillas.
    for methods in ["noisy,psv+zne", "dps"] if engine == "hardware" else [experiment.methods]:
        part = experiment.replace(methods=methods)
        if engine == "hardware":
            hardware.submit(part, out=tmp_path / methods)
            sampled = hardware.collect(tmp_path / methods)
        else:
            sampled = d3.run(part.replace(engine=engine))
        exact = d3.run(part.replace(engine="density"))
        for method in part.methods:
            assert_within_error_bars(sampled.curve(method), exact.curve(method).mean)


def test_the_connected_parts_error_bar_is_the_scatter_of_repeats():
    """With large means, the three values are so correlated that independent errors would not do."""
    rng, pulls, naive = np.random.default_rng(1), [], []
    for _ in range(2000):
        w, a = rng.random(300) < 0.6, 2 + rng.normal(size=300)
        b = 1 + 0.5 * a + rng.normal(size=300)
        parts = [gram(w, w * v)[None] for v in (a * b + 1j * a, b + 1j * a * b, a + 1j * b)]
        estimate = Moments.sampled(joined(parts)).estimate(1.0)
        pulls.append((estimate.mean - 0.5) / estimate.stderr)
        naive.append(Moments.sampled(parts[0]).estimate(1.0).stderr / estimate.stderr)
    assert np.mean(np.abs(pulls) < 1) == pytest.approx(0.683, abs=0.03)
    assert np.mean(naive) > 2


def test_the_correlator_of_a_ladder_makes_a_map():
    experiment = Experiment(lattice="8x1", observables="correlator:all")
    assert experiment.observables == tuple(f"correlator:{r}" for r in (1, 2, 3, 4))
    settings = {"lattice": "3x1", "observables": "correlator:0,correlator:1", "methods": "ideal"}
    axes = d3.plot_map(d3.run(Experiment(**settings, steps=1, engine="qudit"))).axes[0]
    assert axes.get_xlabel() == "distance"


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("plaquette*return_probability", "but not return_probability"),
        ("plaquette*", "unknown observable"),
        ("plaquette*plaquette:2", "plaquettes 0 to 1"),
        ("connected:plaquette", "two factors"),
        ("*".join(["plaquette"] * 5), "at most 4"),
        ("correlator:2", "distances up to 1"),
    ],
)
def test_bad_names(name, cause):
    with pytest.raises(InputError, match=cause):
        Experiment(observables=name)


def test_a_class_explains_that_it_gives_no_connected_part():
    with pytest.raises(InputError, match="measure the product and each"):
        d3.PSV(TWO_BY_ONE, "correlator:1")


@pytest.mark.parametrize("engine", ["sector", "density", "mps"])
def test_products_of_occupations_are_those_of_the_dense_state(engine):
    names = ["occupation:0*occupation:1", "connected:occupation:0*occupation:2"]
    chain = Experiment(lattice="2x0", boundary="open", mass=0.5, dt=0.7, steps=1, observables=names)
    system = QuditSystem(chain.model, 0.7)
    chances = np.abs(system.step(system.initial_state()).reshape(36, 4, 4, 4)) ** 2
    a, b, c = np.array([0, 1, 1, 2])[np.indices((4, 4, 4))]
    ab, ac, first, last = (np.sum(chances * each) for each in (a * b, a * c, a, c))
    result = d3.run(chain.replace(engine=engine, methods="noisy,psv"))
    for method in result.series:
        found = [result.curve(method, name).mean[1] for name in names]
        assert_close(found, [ab, ac - first * last], 1e-6)
    assert abs(ac - first * last) > 0.01
