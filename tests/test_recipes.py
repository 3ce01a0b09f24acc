"""The three recipes of docs/architecture.md, each followed once."""

import sys
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
from helpers import assert_close

from qiskit_d3 import Experiment, run
from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.experiment.engines import ENGINES, EngineKind
from qiskit_d3.methods import METHODS, Method
from qiskit_d3.methods.terms import READOUTS, TraceReadout
from qiskit_d3.qudit.terms import ACTIONS, TraceAction
from qiskit_d3.tallies.estimates import gram
from qiskit_d3.tallies.sums import Key, Tallies
from qiskit_d3.theory.observables import FORMS, OBSERVABLES, Observable
from qiskit_d3.theory.terms import Trace

QUENCH = Experiment(lattice="1x1", steps=2, engine="density", noise="depolarizing:0.01", seed=1)


def test_add_a_method(monkeypatch):
    class Doubled(Method):
        def estimate(self, moments, observable, may_reject):
            plain = super().estimate(moments, observable, may_reject)
            return replace(plain, mean=2 * plain.mean)

    monkeypatch.setitem(METHODS, "doubled", Doubled)
    result = run(QUENCH.replace(methods="noisy,doubled"))
    assert_close(result.curve("doubled").mean, 2 * result.to_numpy("noisy").mean)


def test_add_an_observable_with_a_new_kind_of_term(monkeypatch):
    @dataclass(frozen=True)
    class SquaredTrace(Trace):
        pass

    class Squared(Observable):
        title = "squared plaquette"

        @property
        def terms(self):
            return [SquaredTrace.of_plaquette(self.model, 0)]

    class OnQubits(TraceReadout):
        def plain(self, change):
            read = super().plain(change)
            return lambda found: read(found) ** 2

        def verified(self, change):
            read = super().verified(change)
            return lambda found: read(found) ** 2

    class OnQudits(TraceAction):
        def values(self, digits):
            return super().values(digits) ** 2

    monkeypatch.setitem(OBSERVABLES, "squared", Squared)
    monkeypatch.setitem(FORMS, "squared", ["squared"])
    monkeypatch.setitem(READOUTS, SquaredTrace, OnQubits)
    monkeypatch.setitem(ACTIONS, SquaredTrace, OnQudits)
    result = run(QUENCH.replace(observables="squared,plaquette", noise="none"))
    # On 1x1 the trace is that of a commutator, 2 or −1, so its square is itself plus 2.
    expected = np.add(result.exact["plaquette"], 2)
    assert_close(result.exact["squared"], expected)
    for method in QUENCH.methods:
        assert_close(result.curve(method, "squared").mean, expected)


def test_add_an_engine(monkeypatch, tmp_path):
    class Clock:
        memory, notes, sequential = 0, (), False

        def __init__(self, experiment):
            self.steps = experiment.steps

        def fingerprint(self):
            return "clock"

        def chunks(self):
            return (Chunk("tick", step) for step in range(self.steps + 1))

        def execute(self, chunk, threads):
            tallies = Tallies(self.steps)
            key = Key("ideal", "plaquette", "exact")
            tallies[key][chunk.step] = gram(np.ones(1), np.array([chunk.step]))
            return tallies

    monkeypatch.setitem(ENGINES, "clock", EngineKind(on_qubits=False))
    monkeypatch.setitem(sys.modules, "qiskit_d3.engines.clock", SimpleNamespace(ENGINE=Clock))
    result = run(Experiment(engine="clock", methods="ideal", steps=2), out=tmp_path)
    assert result.curve("ideal").mean == [0, 1, 2]
