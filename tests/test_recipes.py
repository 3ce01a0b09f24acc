"""The three recipes of docs/architecture.md, each followed once."""

import sys
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import assert_close, assert_within_error_bars, slow

from qiskit_d3 import Experiment, hardware, run
from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.experiment.engines import ENGINES, EngineKind
from qiskit_d3.methods import WRAPPERS
from qiskit_d3.methods.base import Measurement, Method, Variant
from qiskit_d3.methods.terms import READOUTS, TraceReadout
from qiskit_d3.qudit.terms import ACTIONS, TraceAction
from qiskit_d3.tallies.estimates import gram, propagated
from qiskit_d3.tallies.sums import MAIN, Key, Label, Tallies
from qiskit_d3.theory.observables import FORMS, OBSERVABLES, Observable
from qiskit_d3.theory.terms import Trace

QUENCH = Experiment(
    lattice="1x1",
    steps=2,
    engine="density",
    noise="depolarizing:0.01",
    seed=1,
    methods="ideal,noisy,dps,psv",
)


@dataclass(frozen=True)
class AtStart(Variant):
    name, changes_state = "-start", True

    def layers(self, stack):
        return replace(stack, depths=dict.fromkeys(stack.depths, 0))


@dataclass(frozen=True)
class Offset:
    """Takes out what the noise adds at the start, where the plaquette is known to be 0."""

    inner: Method

    def requests(self):
        evolution, verification = self.inner.requests()[MAIN]
        at_start = Measurement(evolution.with_variant(AtStart()), verification)
        return {**self.inner.requests(), START: at_start}

    def estimate(self, moments, observable):
        now = self.inner.estimate(moments, observable)
        start = self.inner.estimate({MAIN: moments[START]}, observable)
        if now.mean is None or start.mean is None:
            return now if now.mean is None else start
        mean, stderr = propagated(lambda means: means[0] - means[1], [now, start], size=1)
        return replace(now, mean=mean, stderr=stderr)


START = Label(role="start")
ON_A_CHIP = QUENCH.replace(noise="device:guadalupe", steps=1, methods="leakage", total_shots=40_000)


@pytest.fixture
def offset(monkeypatch):
    monkeypatch.setitem(WRAPPERS, "offset", lambda inner, options: Offset(inner))
    plain = run(ON_A_CHIP).to_numpy("leakage").mean
    return ON_A_CHIP.replace(methods="leakage+offset"), plain - plain[0]


@pytest.mark.parametrize("engine", ["density", *map(slow, ["aer", "aer-trajectories", "mps"])])
def test_add_a_method_and_run_it_on_an_engine(offset, engine):
    experiment, expected = offset
    result = run(experiment.replace(engine=engine, shots=100, total_shots=4000), workers=1)
    assert_within_error_bars(result.curve("leakage+offset"), expected)
    assert sum(result.curve("leakage+offset").shots) == 4000


def test_add_a_method_and_rehearse_it(offset, tmp_path):
    experiment, expected = offset
    hardware.submit(experiment, out=tmp_path)
    curve = hardware.collect(tmp_path).curve("leakage+offset")
    assert_within_error_bars(curve, expected)
    predicted = run(experiment).curve("leakage+offset").expected_stderr
    assert curve.stderr == pytest.approx(predicted, rel=0.1)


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

        def __init__(self, setup):
            self.steps = setup.quench.steps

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
