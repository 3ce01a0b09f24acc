import pytest

from qiskit_d3 import InputError, Lattice, Model
from qiskit_d3.methods.dps import Schedule


def test_a_cycle_of_millions_of_checks_is_refused_before_it_is_listed():
    with pytest.raises(InputError, match="fewer checks a round"):
        Schedule.parse("paper:50000", Model(Lattice(100, 100)))


def test_other_vertices_leave_their_rounds_empty():
    schedule = Schedule.parse("paper", Model(Lattice(3, 1))).only_at({1})
    assert [schedule.after(step) for step in range(5)] == [(), ((1, 1),), (), (), ((2, 1),)]
