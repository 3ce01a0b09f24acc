from dataclasses import dataclass

import numpy as np
import pytest
from helpers import MATTER_CHAIN, OPEN_SQUARE, TWO_BY_ONE, assert_close, model_id

from qiskit_d3 import Experiment, InputError, Lattice, run
from qiskit_d3.qudit.system import QuditSystem
from qiskit_d3.theory import observables
from qiskit_d3.theory.group import D3
from qiskit_d3.theory.observables import (
    Observable,
    axis_label,
    parse_all,
    parse_observable,
)
from qiskit_d3.theory.paths import Path
from qiskit_d3.theory.terms import Electric


@pytest.mark.parametrize("lattice", [Lattice(3, 2), Lattice(1, 2), Lattice(2, 3, False)], ids=str)
def test_ruld_is_each_plaquette_and_urdl_its_way_back(lattice):
    for index, plaquette in enumerate(lattice.plaquettes):
        path = Path.round_plaquette(lattice, index)
        assert path.moves == tuple(zip(plaquette, [True, True, False, False], strict=True))
        back = Path.parse(lattice, path.start, "urdl")
        assert back.moves == tuple(move.back for move in reversed(path.moves))


def test_a_wilson_line_is_the_trace_of_its_matrices():
    u0, u1, u2, u3 = D3.tau[np.indices((6,) * 4).reshape(4, -1)]
    lines = {"0:rr": u0 @ u1, "1:d": u3.conj().mT, "0:ruru": u0 @ u3 @ u1 @ u2}
    for path, line in lines.items():
        terms = parse_observable(f"wilson:{path}", TWO_BY_ONE).terms
        assert_close(QuditSystem(TWO_BY_ONE, 0.1).diagonal(terms), np.trace(line, axis1=1, axis2=2))


def test_all_stands_for_every_place():
    names = ["occupation:1", "Occupation:all", "electric-energy:all"]
    assert [str(observable) for observable in parse_all(names, MATTER_CHAIN)] == [
        *("occupation:1", "occupation:0", "occupation:2", "electric_energy:0", "electric_energy:1")
    ]


def test_labels():
    assert axis_label("plaquette") == axis_label("plaquette:0") == "plaquette 0, ⟨Re Tr U⟩"
    assert axis_label("electric_energy:2") == "electric energy of link 2"
    assert axis_label("wilson:1:rr") == "Wilson loop rr from vertex 1"
    assert axis_label("acceptance") == "acceptance"


def test_one_class_and_one_entry_add_an_observable(monkeypatch):
    @dataclass(frozen=True)
    class Anisotropy(Observable):
        title = "anisotropy"
        terms = (Electric(0), Electric(1, factor=-1))

    monkeypatch.setitem(observables.OBSERVABLES, "anisotropy", Anisotropy)
    monkeypatch.setitem(observables.FORMS, "anisotropy", ["anisotropy"])
    names = "anisotropy,electric_energy:all"
    experiment = Experiment(lattice="1x1", initial="loop:0:r", observables=names, methods="psv")
    for engine in ("qudit", "aer-trajectories"):
        result = run(experiment.replace(engine=engine, steps=1), workers=1)
        difference, first, second = (result.to_numpy("psv", n).mean for n in result.observables)
        assert_close(difference, first - second)
        assert difference[0] > 1


@pytest.mark.parametrize(
    ("model", "name", "cause"),
    [
        (TWO_BY_ONE, "wilson:0:r", "wilson:0:r: the path is not closed"),
        (TWO_BY_ONE, "wilson:0:", "letters r, u, l and d"),
        (TWO_BY_ONE, "wilson:ruld", "wilson:V:PATH"),
        (OPEN_SQUARE, "wilson:0:ldru", "leaves the open 1x1"),
        (TWO_BY_ONE, "electric_energy:4", "links 0 to 3"),
        (TWO_BY_ONE, "plaquette:2", "plaquettes 0 to 1"),
        (TWO_BY_ONE, "occupation:all", "needs matter"),
        (TWO_BY_ONE, "energy:all", "as energy"),
        (MATTER_CHAIN, "mean_plaquette", "no plaquette"),
    ],
    ids=model_id,
)
def test_bad_names_are_refused_with_the_cause(model, name, cause):
    with pytest.raises(InputError, match=cause):
        parse_all([name], model)
