from itertools import product

import numpy as np
import pytest
from helpers import (
    MATTER_CHAIN,
    MATTER_LADDER,
    MATTER_LINK,
    MATTER_LOOPS,
    MATTER_SQUARE,
    THREE_BY_ONE,
    TWO_BY_ONE,
    code_indices,
    encode,
    mean_scores,
    model_id,
    slow,
    spoiled_state,
)

from qiskit_d3.methods.direct import direct_settings
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory.observables import parse_observable


@pytest.mark.parametrize(
    ("model", "name"),
    [
        *product([TWO_BY_ONE], ["plaquette:1", "magnetic_energy", "electric_energy"]),
        *((TWO_BY_ONE, f"gauge_violation:{element}:1") for element in range(1, 6)),
        *product([MATTER_LINK], ["occupation:1", "gauge_violation:2:0", "gauge_violation:5:1"]),
        *product(
            [TWO_BY_ONE], ["wilson:0:rr", "wilson:1:ldlurulll", "electric_energy:2", "energy"]
        ),
        *product([MATTER_LINK, MATTER_LOOPS, MATTER_CHAIN, MATTER_LADDER], ["energy"]),
        slow(MATTER_SQUARE, "energy"),
    ],
    ids=model_id,
)
def test_direct_readout_drops_leaked_shots(model, name):
    state, observable = spoiled_state(model), parse_observable(name, model)
    valid = state[code_indices(model)]
    expected = (np.vdot(valid, valid), QuditSystem(model, 0.1).expectation(observable, valid))
    scores = mean_scores(direct_settings(observable, drop_leaked=True), state)
    assert scores == pytest.approx(expected, abs=1e-9)


def test_unmitigated_readout_counts_only_the_observables_own_links():
    (setting,) = direct_settings(parse_observable("plaquette", TWO_BY_ONE), drop_leaked=False)
    basis = np.eye(1, 4096, 0b010 << 3)[0], np.eye(1, 4096, 0b010)[0]
    assert mean_scores([setting], basis[0]) == pytest.approx([1, 2])  # link 1 is not in it
    assert mean_scores([setting], basis[1]) == pytest.approx([1, 0])


def test_a_radius_watches_only_the_links_nearby():
    observable = parse_observable("plaquette", THREE_BY_ONE)
    for radius, weights in [(0, [0, 0, 0, 0, 0, 1]), (1, [0] * 6)]:
        (setting,) = direct_settings(observable, drop_leaked=True, radius=radius)
        leaked = np.eye(6, dtype=np.uint8)  # in shot l, link l holds the code 010
        bits = {q: leaked[q // 3] * (q % 3 == 1) for q in setting.qubits}
        assert setting.score(bits)[0].tolist() == weights


def test_the_settings_of_the_energy_score_the_vacuum_alike():
    """Else the scatter of the weights would enter the error bar."""
    vacuum = encode(MATTER_LINK, QuditSystem(MATTER_LINK, 0.1).initial_state())
    settings = direct_settings(parse_observable("energy", MATTER_LINK), drop_leaked=True)
    values = [mean_scores([setting], vacuum)[1] for setting in settings]
    assert values == pytest.approx([values[0]] * 3)
