from itertools import product

import numpy as np
import pytest
from helpers import (
    MATTER_LINK,
    MATTER_LOOPS,
    ONE_BY_ONE,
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
    without_measurements,
)
from qiskit_aer import AerSimulator

from qiskit_d3 import InputError, gauge_check, initial_state
from qiskit_d3.qudit.system import QuditSystem

MODELS = [TWO_BY_ONE, ONE_BY_ONE, OPEN_SQUARE, MATTER_LINK, MATTER_LOOPS]
MODELS += in_other_groups(ONE_BY_ONE, MATTER_LINK, MATTER_LOOPS)
MODELS += map(slow, in_other_groups(TWO_BY_ONE))


@pytest.mark.parametrize("model", MODELS, ids=model_id)
def test_a_pass_applies_the_projector(model):
    system, valid = QuditSystem(model, 0.1), code_indices(model)
    leaked = random_state(2**model.num_qubits)
    physical = system.project(random_state(model.dimension, seed=1))
    physical = encode(model, physical / np.linalg.norm(physical))
    for element, vertex in product(range(model.group.order), range(model.lattice.num_vertices)):
        check = without_measurements(gauge_check(model, element, vertex))
        powers = [leaked[valid]]
        while len(powers) < len(model.group.powers(element)):
            powers.append(system.transform(element, vertex, powers[-1]))
        assert_close(evolve(check, leaked)[valid], np.mean(powers, axis=0))
        assert_close(evolve(check, physical)[: len(physical)], physical)


@pytest.mark.parametrize("element", [1, 3])
def test_ancillas_are_measured_and_end_in_zero(element):
    check = gauge_check(ONE_BY_ONE, element, 0)
    circuit = check.copy_empty_like()
    circuit.compose(initial_state(ONE_BY_ONE), inplace=True)
    circuit.x(1)
    circuit.z(0)
    circuit.compose(check, inplace=True)
    circuit.save_probabilities(circuit.ancillas)
    result = AerSimulator().run(circuit, shots=200, seed_simulator=1).result()
    assert len(result.get_counts()) > 1
    assert result.data()["probabilities"][0] == pytest.approx(1)


def test_bad_element_or_vertex():
    with pytest.raises(InputError, match="0 to 5"):
        gauge_check(TWO_BY_ONE, 6, 0)
    with pytest.raises(InputError, match="vertices 0 to 1"):
        gauge_check(TWO_BY_ONE, 3, -1)
