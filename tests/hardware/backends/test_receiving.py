"""Whatever a backend returns is kept, and then read rightly or refused by name."""

import gzip
import json
import math

import numpy as np
import pytest
from hardware_helpers import SMALL, assert_ideal
from helpers import assert_close, slow
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import RGate, RXXGate, RZGate, RZZGate, SXGate
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator

from qiskit_d3 import InputError, hardware
from qiskit_d3.hardware.backends import receiving
from qiskit_d3.records.outcomes import UnreadableError

#: Asymmetric in its links, and with two registers.
CHECKED = SMALL.replace(methods="dps", checks="3@0", initial="loop:0:r", time_points=[1]).replace(
    observables="plaquette,wilson:0:r,wilson:0:u"
)


class Done:
    def __init__(self, result):
        self.job_id, self.result = lambda: "local", lambda: result


class Machine(BackendV2):
    """A noiseless one. It takes `more` shots, and `rewrites` each circuit's data."""

    max_circuits = None

    def __init__(self, rewrites=lambda data, width: data, more=0, target=None):
        super().__init__(name="machine")
        usual = Target.from_configuration(["cz", "rz", "sx", "x", "measure", "reset"], 8)
        self.rewrites, self.more, self._target, self.received = rewrites, more, target or usual, []

    target = property(lambda self: self._target)

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, circuits, shots, **_):
        self.received += circuits
        job = AerSimulator(seed_simulator=1).run(circuits, shots=shots + self.more, memory=True)
        result = job.result()
        for entry, circuit in zip(result.results, circuits, strict=True):
            entry.data = type(entry.data)(**self.rewrites(entry.data.to_dict(), circuit.num_clbits))
        return Done(result)


def collected(machine, folder, experiment=CHECKED, **how):
    hardware.submit(experiment, machine, out=folder, **how)
    return hardware.collect(folder)


def text(outcome, width):
    return f"{int(outcome, 16):0{width}b}"


def memory(spelt):
    return lambda data, width: {"memory": [spelt(text(shot, width)) for shot in data["memory"]]}


SPELLINGS = {
    "counts alone": lambda data, width: {"counts": data["counts"]},
    "counts of bits": lambda data, width: {
        "counts": {text(key, width): float(count) for key, count in data["counts"].items()}
    },
    "counts by number": lambda data, width: {
        "counts": {int(key, 16): np.int64(count) for key, count in data["counts"].items()}
    },
    "memory in another order of bits": lambda data, width: (
        data | memory(lambda bits: bits[::-1])(data, width)
    ),
    "hex": memory(lambda bits: hex(int(bits, 2))),
    "bits": memory(str),
    "0b": memory("0b{}".format),
    "registers apart": memory(lambda bits: f"{bits[:-1]} {bits[-1]}"),
    "numbers": memory(lambda bits: int(bits, 2)),
    "lists": memory(lambda bits: [int(bit) for bit in reversed(bits)]),
}


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return collected(Machine(), tmp_path_factory.mktemp("usual"))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_values(spelling, usual, tmp_path):
    assert_ideal(result := collected(Machine(SPELLINGS[spelling]), tmp_path))
    for name in result.observables:
        assert_close(result.curve("dps", name).mean, usual.curve("dps", name).mean)


def test_qiskits_own_sampler_makes_up_no_shots(usual, tmp_path):
    sampler = BackendSamplerV2(backend=Machine(SPELLINGS["counts alone"]))
    result = collected(None, tmp_path, sampler=sampler)
    assert_close(result.curve("dps").mean, usual.curve("dps").mean)


@pytest.mark.parametrize("more", [-150, 600])
def test_the_error_bar_is_that_of_the_shots_which_came(more, tmp_path):
    result = collected(Machine(more=more), tmp_path, CHECKED.replace(total_shots=200))
    curve = result.curve("dps")
    assert curve.shots == [200 + more]
    assert curve.stderr[0] == pytest.approx(
        np.sqrt(curve.shot_variance[0] / (200 + more)), rel=0.02
    )
    assert f"returned {200 + more} independent shots for the 200" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({}, "neither counts nor the memory"),
        ({"counts": {"0x0": 0}}, "has no shots"),
        ({"counts": {"0x0": 0.25, "0x1": 0.75}}, "probabilities in place of counts"),
        ({"counts": {"0x0": 1.0}}, "probabilities in place of counts"),
        ({"counts": {"0x0": -3}}, "no number of shots"),
        ({"counts": {"0x80": 200}}, "'0x80', which its 7 bits cannot give"),
        ({"counts": {"000101": 200}}, "which its 7 bits cannot give"),
        ({"memory": [[[0.3, 0.1]]]}, "which its 7 bits cannot give"),
    ],
)
def test_what_cannot_be_the_outcomes_is_refused_and_kept(data, cause, tmp_path):
    with pytest.raises(hardware.ServiceError, match=cause):
        hardware.submit(CHECKED, Machine(lambda *_: data), out=tmp_path)
    reply = json.loads(gzip.decompress((tmp_path / "replies/job-001-1.json.gz").read_bytes()))
    assert reply["content"] == [data]
    assert not list(tmp_path.glob("outcomes/*"))


def test_a_job_that_could_not_be_read_needs_not_run_again(usual, tmp_path, monkeypatch):
    def unknown(reply):
        raise UnreadableError("it is of a new kind")

    with monkeypatch.context() as patch:
        patch.setattr(receiving, "arrays_in", unknown)
        with pytest.raises(hardware.ServiceError, match="of a new kind"):
            hardware.submit(CHECKED, Machine(), out=tmp_path)
    assert collected(machine := Machine(), tmp_path, retry_failed=True).series == usual.series
    assert not machine.received


A, B = Parameter("a"), Parameter("b")
USUAL = {"r": [(0, math.pi), (0, math.tau)], "rxx": [(0, math.pi / 2)], "rzz": [(0, math.pi / 2)]}


def with_gates(gates, bounds):
    target = Target(num_qubits=8)
    for gate in (*gates, Measure()):
        target.add_instruction(gate, angle_bounds=bounds.get(gate.name))
    return Machine(target=target)


@pytest.mark.parametrize(
    ("gates", "stated"),
    [
        ([RGate(A, B), RXXGate(A), RZGate(A)], {}),
        slow([RGate(A, B), RXXGate(A)], USUAL),
        slow([RGate(A, B), RZZGate(A), RZGate(A)], USUAL),
        slow([SXGate(), RZZGate(A), RZGate(A)], {"rz": [(0, math.tau)]}),
    ],
)
def test_folded_circuits_keep_to_the_usual_angles_and_to_those_stated(gates, stated, tmp_path):
    machine, bounds = with_gates(gates, stated), USUAL | stated
    experiment = SMALL.replace(methods="psv+zne", zne_scales="1,3", time_points=[1], shots=1600)
    assert_ideal(collected(machine, tmp_path, experiment))
    for entry in (entry for circuit in machine.received for entry in circuit.data):
        for angle, (low, high) in zip(entry.params, bounds.get(entry.name, []), strict=False):
            assert low <= angle <= high, entry


def test_angles_that_no_turn_brings_within_bounds_are_refused_before_anything_is_sent(tmp_path):
    machine = with_gates([RGate(A, B), RXXGate(A)], {"r": [(0, 1), (0, 1)]})
    with pytest.raises(InputError, match="r does not take the angles"):
        hardware.submit(SMALL, machine, out=tmp_path / "run")
    assert not machine.received
