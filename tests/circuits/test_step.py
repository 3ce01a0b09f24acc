from itertools import product

import numpy as np
import pytest
from helpers import (
    MATTER_LADDER,
    MATTER_LINK,
    MATTER_LOOPS,
    MATTER_SQUARE,
    OPEN_SQUARE,
    TWO_BY_ONE,
    assert_close,
    code_indices,
    encode,
    evolve,
    in_other_groups,
    model_id,
    random_state,
    slow,
)
from qiskit.circuit import Parameter

from qiskit_d3 import GaugeTransformationGate, Lattice, Model, trotter_step
from qiskit_d3.qudit.system import QuditSystem

SMALL = [Lattice(2, 1), Lattice(1, 2), Lattice(1, 1), Lattice(1, 1, periodic=False)]
WITH_MATTER = [
    MATTER_LINK,
    MATTER_LOOPS,
    MATTER_LADDER,
    Model(Lattice(0, 2, periodic=False), hopping=0.6),
    slow(MATTER_SQUARE),
]
MODELS = [
    *(Model(lattice, coupling) for lattice, coupling in product(SMALL, [1e-6, 0.5, 2.3, 1e3])),
    Model(Lattice(3, 1)),
    *WITH_MATTER,
    *in_other_groups(*(Model(lattice, 0.8) for lattice in SMALL), *WITH_MATTER[:2], WITH_MATTER[3]),
    *map(slow, in_other_groups(MATTER_LADDER, Model(Lattice(3, 1)))),
    Model(Lattice(2, 1), electric="laplacian:3,4,5"),
    Model(Lattice(2, 1), group="D4", electric="laplacian:2,4,6"),
    Model(Lattice(1, 1), group="Q8", electric="laplacian:1,3"),
]


@pytest.mark.parametrize("model", MODELS, ids=model_id)
def test_step_equals_the_qudit_step_with_leakage_present(model):
    state = random_state(2**model.num_qubits)
    valid = code_indices(model)
    stepped = evolve(trotter_step(model, 0.37), state)
    assert_close(stepped[valid], QuditSystem(model, 0.37).step(state[valid]))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "model", [TWO_BY_ONE, MATTER_LINK, MATTER_LOOPS, WITH_MATTER[3]], ids=model_id
)
def test_several_steps_of_either_order_equal_the_qudit_steps(model, order):
    state, valid = random_state(2**model.num_qubits), code_indices(model)
    system = QuditSystem(model, 0.37, order)
    stepped = evolve(trotter_step(model, 0.37, order, steps=2), state)
    assert_close(stepped[valid], system.step(system.step(state[valid])))


@pytest.mark.parametrize(
    "model", [TWO_BY_ONE, OPEN_SQUARE, MATTER_LINK, MATTER_LOOPS], ids=model_id
)
def test_step_commutes_with_every_gauge_transformation(model):
    step, state = trotter_step(model, 0.37), encode(model, random_state(model.dimension))
    stepped = evolve(step, state)
    for element, vertex in product(range(1, 6), range(model.lattice.num_vertices)):
        gauge = GaugeTransformationGate(model, element, vertex).definition
        assert_close(evolve(step, evolve(gauge, state)), evolve(gauge, stepped))


@pytest.mark.parametrize("model", WITH_MATTER[:3], ids=model_id)
def test_step_conserves_fermion_number(model):
    number = np.bitwise_count(np.arange(2**model.num_qubits) >> 3 * model.lattice.num_links)
    step, state = trotter_step(model, 0.37), encode(model, random_state(model.dimension))
    marked = np.exp(1j * number)
    assert_close(evolve(step, marked * state), marked * evolve(step, state))


@pytest.mark.parametrize("model", [TWO_BY_ONE, MATTER_LOOPS], ids=model_id)
def test_dt_may_be_a_parameter(model):
    state = random_state(2**model.num_qubits)
    bound = trotter_step(model, Parameter("dt")).assign_parameters([1.7])
    assert_close(evolve(bound, state), evolve(trotter_step(model, 1.7), state))
