"""Circuits and qudit formulas, against the definitions written out once more as matrices."""

from itertools import product

import numpy as np
import pytest
from helpers import (
    MATTER_CHAIN,
    MATTER_LADDER,
    MATTER_LINK,
    MATTER_SQUARE,
    ONE_BY_ONE,
    OPEN_SQUARE,
    THREE_BY_ONE,
    TWO_BY_ONE,
    assert_close,
    encode,
    evolve,
    in_other_groups,
    model_id,
)

from qiskit_d3 import InputError, Lattice, Model
from qiskit_d3.circuits.elementary import count_two_qubit_gates
from qiskit_d3.circuits.states import initial_state
from qiskit_d3.qudit.fermions import annihilator
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory.states import parse_state
from qiskit_d3.theory.terms import electric_terms

CASES = [
    *product([TWO_BY_ONE, MATTER_LINK, MATTER_LADDER], ["electric-vacuum"]),
    *product(
        [TWO_BY_ONE, ONE_BY_ONE, Model(Lattice(1, 2)), OPEN_SQUARE, THREE_BY_ONE, MATTER_LADDER],
        ["magnetic-vacuum"],
    ),
    *product([TWO_BY_ONE], ["loop:0:ruld", "loop:1:ll", "loop:1:d", "loop:0:rul", "loop:0:ldlu"]),
    (OPEN_SQUARE, "loop:3:dlur"),
    (MATTER_LADDER, "loop:0:rur"),
    (MATTER_LINK, "string:0:r"),
    (MATTER_CHAIN, "string:2:l"),
    *product([MATTER_LADDER], ["string:0:l", "string:0:urd", "string:0:rrr", "string:0:rlr"]),
    (MATTER_SQUARE, "string:3:ldr"),
    *product(in_other_groups(TWO_BY_ONE), ["electric-vacuum", "magnetic-vacuum", "loop:0:ldlu"]),
    *product(in_other_groups(MATTER_CHAIN), ["string:2:l", "string:0:r"]),
]


def by_definition(model, name):
    tau = model.group.tau
    lattice, kind = model.lattice, name.split(":")[0]
    sites = np.ones(1)
    for vertex in range(model.num_sites):
        sites = np.kron(sites, np.eye(4)[3 if lattice.is_odd(vertex) else 0])
    links = np.indices((len(tau),) * lattice.num_links).reshape(lattice.num_links, -1)
    if kind == "electric-vacuum":
        state = np.kron(np.ones(links.shape[1]), sites)
    elif kind == "magnetic-vacuum":
        state = QuditSystem(model, 0.1).project(np.kron(~links.any(axis=0), sites) + 0j)
    else:
        path, line = parse_state(name, model).path, np.eye(2)
        for link, forward in path.moves:
            line = line @ (tau if forward else tau.conj().mT)[links[link]]
        if kind == "loop":
            state = np.kron(np.trace(line, axis1=1, axis2=2), sites)
        else:
            state = 0
            for a, b in product(range(2), repeat=2):
                create = annihilator(model.num_sites, path.start, a).T
                remove = annihilator(model.num_sites, path.end, b)
                state = state + np.kron(line[:, a, b], create @ remove @ sites)
    return state / np.linalg.norm(state)


@pytest.mark.parametrize(("model", "name"), CASES, ids=model_id)
def test_each_state_is_its_definition_and_obeys_every_gauss_law(model, name):
    state, expected = parse_state(name, model), by_definition(model, name)
    system = QuditSystem(model, 0.1, start=state)
    assert_close(system.initial_state(), expected)
    assert_close(evolve(initial_state(model, name), [1]), encode(model, expected))
    assert_close(system.project(expected), expected)
    if state.is_electric_eigenstate:
        applied = system.apply_terms(electric_terms(model), expected)
        assert_close(applied, np.vdot(expected, applied) * expected)


def test_which_states_spare_the_first_half_step():
    names = ["electric-vacuum", "loop:0:rr", "loop:0:rul", "loop:0:ruld", "magnetic-vacuum"]
    spared = [parse_state(name, TWO_BY_ONE).is_electric_eigenstate for name in names]
    assert spared == [True, True, True, False, False]


def test_a_string_costs_five_gates_a_link():
    model = Model(Lattice(9, 0, periodic=False), mass=1)
    gates = count_two_qubit_gates(initial_state(model, "string:2:rrrrr"))
    assert gates == count_two_qubit_gates(initial_state(model)) + 3 + 5 * 5


@pytest.mark.parametrize(
    ("model", "name", "cause"),
    [
        (TWO_BY_ONE, "loop:0:ru", "not closed.*ends at 1"),
        (TWO_BY_ONE, "loop:0:rrrr", "more than once"),
        (ONE_BY_ONE, "loop:0:ruld", "more than once"),
        (TWO_BY_ONE, "loop:0:rudl", "retraces"),
        (TWO_BY_ONE, "loop:2:rr", "vertices 0 to 1"),
        (TWO_BY_ONE, "loop:0:rx", "letters r, u, l and d"),
        (TWO_BY_ONE, "loop:ruld", "loop:V:PATH"),
        (OPEN_SQUARE, "loop:0:rrll", "move 2.*leaves the open 1x1"),
        (TWO_BY_ONE, "string:0:r", "needs matter"),
        (MATTER_CHAIN, "string:1:r", "even site"),
        (MATTER_CHAIN, "string:0:rr", "odd one"),
        (TWO_BY_ONE, "magnetic-vacum", "did you mean 'magnetic-vacuum'"),
        (TWO_BY_ONE, 3, "by name"),
    ],
    ids=model_id,
)
def test_a_state_with_no_circuit_is_refused_with_the_cause(model, name, cause):
    with pytest.raises(InputError, match=cause):
        initial_state(model, name)
