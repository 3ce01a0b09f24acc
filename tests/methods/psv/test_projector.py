from itertools import combinations, product

import numpy as np
import pytest
from helpers import (
    MATTER_CHAIN,
    MATTER_LADDER,
    MATTER_LINK,
    MATTER_LOOPS,
    ONE_BY_ONE,
    OPEN_SQUARE,
    THREE_BY_ONE,
    TWO_BY_ONE,
    in_other_groups,
    mean_scores,
    model_id,
    projected,
    slow,
    spoiled_state,
)

from qiskit_d3 import PSV, Lattice, Model
from qiskit_d3.methods.psv.projector import psv_settings
from qiskit_d3.theory.observables import parse_observable


@pytest.mark.parametrize(
    ("model", "name", "variant"),
    [
        *product([TWO_BY_ONE], ["plaquette:1", "magnetic_energy"], ["tree", "cliques"]),
        *product([TWO_BY_ONE, ONE_BY_ONE], ["electric_energy"], ["tree"]),
        *product([ONE_BY_ONE, OPEN_SQUARE, Model(Lattice(1, 2))], ["plaquette"], ["tree"]),
        *product([MATTER_LINK], ["occupation:1", "electric_energy"], ["tree", "cliques"]),
        *product([MATTER_LOOPS, MATTER_LADDER], ["plaquette", "occupation:0"], ["tree"]),
        (THREE_BY_ONE, "plaquette:2", "tree"),
        (MATTER_CHAIN, "occupation:2", "tree"),
        *product(
            [TWO_BY_ONE],
            ["wilson:0:rr", "wilson:1:d", "wilson:1:lurd", "wilson:0:rurrdlull", "wilson:0:llll"],
            ["tree"],
        ),
        *product([TWO_BY_ONE], ["electric_energy:0", "electric_energy:3", "energy"], ["tree"]),
        (TWO_BY_ONE, "mean_plaquette", "tree"),
        (TWO_BY_ONE, "wilson:1:ldlu", "cliques"),
        *product([ONE_BY_ONE], ["wilson:0:urdl", "wilson:0:rl", "wilson:0:rrd"], ["tree"]),
        (OPEN_SQUARE, "wilson:3:dlur", "tree"),
        *product([MATTER_LINK, MATTER_LOOPS], ["energy"], ["tree", "cliques"]),
        *product([MATTER_CHAIN], ["electric_energy:1", "energy"], ["tree"]),
        slow(MATTER_LADDER, "energy", "tree"),
        slow(TWO_BY_ONE, "wilson:0:rrrr", "cliques"),
        *product(in_other_groups(TWO_BY_ONE), ["plaquette:1", "electric_energy:3"], ["tree"]),
        *product(in_other_groups(ONE_BY_ONE), ["plaquette", "wilson:0:rrd"], ["tree"]),
        *product(in_other_groups(MATTER_LINK, MATTER_LOOPS), ["energy"], ["tree", "cliques"]),
        *(
            slow(model, name, "cliques")
            for model in in_other_groups(TWO_BY_ONE, OPEN_SQUARE)
            for name in ("plaquette", "electric_energy")
        ),
        *(slow(model, "wilson:1:ldlu", "cliques") for model in in_other_groups(TWO_BY_ONE)),
    ],
    ids=model_id,
)
def test_settings_equal_the_projector(model, name, variant):
    state = spoiled_state(model)
    settings = psv_settings(parse_observable(name, model), variant, None, 2, None)
    weight, value = mean_scores(settings, state)
    assert (value / weight, weight) == pytest.approx(projected(model, state, name), abs=1e-9)


@pytest.mark.parametrize(
    ("model", "name", "variant", "radius", "vertices", "far_link"),
    [
        (MATTER_CHAIN, "occupation:0", "tree", 0, [0], 1),
        (MATTER_CHAIN, "occupation:0", "tree", 1, [0, 1], None),
        (MATTER_CHAIN, "occupation:0", "cliques", 1, [0, 1], None),
        (THREE_BY_ONE, "plaquette", "tree", 0, [0, 1], 5),
        (MATTER_CHAIN, "electric_energy:0", "tree", 0, [0, 1], None),
    ],
    ids=["site", "two-sites-tree", "two-sites-cliques", "plaquette", "link"],
)
def test_local_settings_equal_the_local_projector(model, name, variant, radius, vertices, far_link):
    state = spoiled_state(model)
    settings = psv_settings(parse_observable(name, model), variant, radius, 2, None)
    parts = [state]
    if far_link is not None:  # its unused codes stay in, so each of its codes counts as a valid one
        by_code = state.reshape(-1, 8, 8**far_link)
        parts = [(by_code[:, [code]] * np.eye(8, 1)).ravel() for code in range(8)]
    results = [projected(model, part, name, vertices) for part in parts]
    expected = np.sum([(weight, mean * weight) for mean, weight in results], axis=0)
    assert mean_scores(settings, state) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("variant", ["tree", "sampled"])
def test_settings_of_one_name_have_one_circuit(variant):
    circuits = {}
    names = ["plaquette:1", "magnetic_energy", "energy", "wilson:0:rr", "wilson:0:ruld"]
    for name in [*names, "electric_energy", "electric_energy:0", "electric_energy:1"]:
        for setting in psv_settings(parse_observable(name, TWO_BY_ONE), variant, None, 8, 1):
            assert circuits.setdefault(setting.name, setting.circuit) == setting.circuit


@pytest.mark.parametrize("name", ["wilson:5:rruulldd", "wilson:0:rrrr", "electric_energy:7"])
def test_a_loop_or_a_link_takes_four_settings_and_no_ancilla(name):
    model = Model(Lattice(4, 4))
    settings = psv_settings(parse_observable(name, model), "tree", None, 2, None)
    assert [setting.circuit.num_qubits for setting in settings] == [model.num_qubits] * 4


def test_the_names_under_which_outcomes_are_stored():
    def first_name(name, model, variant):
        return psv_settings(parse_observable(name, model), variant, None, 2, None)[1].name

    assert first_name("plaquette:1", TWO_BY_ONE, "tree") == "tree-trace1-2-3-1"
    assert first_name("plaquette", ONE_BY_ONE, "tree") == "cliques-trace0-1-3-1"
    assert first_name("electric_energy", TWO_BY_ONE, "tree") == "cliques-electric0-2-13-1"
    assert first_name("occupation:1", MATTER_LINK, "tree") == "tree-occupation1-2-3-1"


@pytest.mark.parametrize(
    ("model", "size"),
    [(TWO_BY_ONE, 16), (THREE_BY_ONE, 64), *product(in_other_groups(TWO_BY_ONE), [9])],
    ids=model_id,
)
def test_the_clique_cover_is_minimal(model, size):
    group, vertices = model.group, model.lattice.num_vertices

    def commute(first, second):
        return (group.product[first, second] == group.product[second, first]).all()

    witnesses = list(product(group.cliques, repeat=vertices))
    cliques = [list(product(*map(group.cliques.get, choice))) for choice in witnesses]
    assert len({member for clique in cliques for member in clique}) == group.order**vertices
    assert all(commute(*pair) for clique in cliques for pair in combinations(clique, 2))
    assert not any(commute(*pair) for pair in combinations(witnesses, 2))
    assert len(PSV(model, variant="cliques").basis_changes) == len(cliques) == size
