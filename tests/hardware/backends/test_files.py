"""The backend files: OpenQASM goes out, and counts come back, also through outside clients."""

import json
import re
import shutil
import subprocess
import tracemalloc
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hardware_helpers import SMALL, assert_ideal
from helpers import files, slow
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import CZGate, RGate
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from scipy.stats import chi2

from qiskit_d3 import InputError, Result, analyse, hardware
from qiskit_d3.hardware.backends.files import probe_pattern
from qiskit_d3.hardware.backends.ibm.account import ServiceError
from qiskit_d3.programs.qasm import as_qasm, gate_set
from qiskit_d3.targets.chip import Chip
from qiskit_d3.targets.synthesis.native import NativeGates

RUN = SMALL.replace(methods="noisy,psv", shots=800)
AQT = Path(__file__).parents[3] / ".venv" / "aqt" / "bin" / "python"
THROUGH_AQT = """
import json, sys
from pathlib import Path
from qiskit import QuantumCircuit, transpile
from qiskit_aqt_provider import AQTProvider
from qiskit_aqt_provider._transformers import circuits_to_aqt_job

run = Path(sys.argv[1])
backend = AQTProvider().offline.ideal()
for number, (name, shots) in enumerate(json.loads((run / "to-run/shots.json").read_text()).items()):
    circuit = transpile(QuantumCircuit.from_qasm_file(run / f"to-run/{name}.qasm"), backend)
    circuits_to_aqt_job([circuit], shots)  # refuses what AQT's machines would
    counts = backend.run(circuit, shots=shots, seed_simulator=number << 20).result().get_counts()
    (run / f"counts/{name}.json").write_text(json.dumps(counts))
"""


def submit(folder, experiment=RUN, **options):
    return hardware.submit(experiment, "files", out=folder, options=hardware.Options(**options))


def by_qiskit(text, shots, seed):
    circuit = qasm3.loads(text) if "OPENQASM 3" in text else QuantumCircuit.from_qasm_str(text)
    return AerSimulator(seed_simulator=seed).run(circuit, shots=shots).result().get_counts()


def by_cirq(text, shots, seed):
    import cirq
    from cirq.contrib.qasm_import import circuit_from_qasm

    bits = cirq.Simulator(seed=seed).run(circuit_from_qasm(text), repetitions=shots).measurements
    columns = np.hstack([bits[f"c_{n}"] for n in reversed(range(len(bits)))])
    return Counter("".join(map(str, shot)) for shot in columns)


def by_pytket(text, shots, seed):
    """With bit 0 first, as pytket has it."""
    from pytket import Circuit, OpType
    from pytket.qasm import circuit_from_qasm_str

    read = circuit_from_qasm_str(text)
    unitary, qubit_of = Circuit(read.n_qubits), {}
    for command in read:
        if command.op.type == OpType.Measure:
            qubit_of[command.bits[0].index[0]] = command.qubits[0].index[0]
        elif command.op.type != OpType.Barrier:
            unitary.add_gate(command.op, command.qubits)
    chances = np.abs(unitary.get_statevector()) ** 2
    drawn = np.random.default_rng(seed).choice(len(chances), shots, p=chances / chances.sum())
    states = (f"{state:0{read.n_qubits}b}" for state in drawn)
    return Counter("".join(state[qubit_of[bit]] for bit in sorted(qubit_of)) for state in states)


def run_all(folder, client=by_qiskit):
    """Returns the paths of the counts, that of the bit order first."""
    paths = []
    for name, shots in json.loads((folder / "to-run/shots.json").read_text()).items():
        counts = client((folder / f"to-run/{name}.qasm").read_text(), shots, len(paths) << 20)
        paths.append(folder / f"counts/{name}.json")
        paths[-1].write_text(json.dumps(counts))
    return paths


def rewrite(path, change):
    path.write_text(json.dumps(change(json.loads(path.read_text()))))


@pytest.fixture(scope="module")
def counted(tmp_path_factory):
    submit(folder := tmp_path_factory.mktemp("counted"), qasm=2)
    run_all(folder)
    return folder


@pytest.fixture
def folder(counted, tmp_path):
    return Path(shutil.copytree(counted, tmp_path / "run"))


def test_the_result_follows_the_counts_that_are_there(folder):
    whole = {path: path.read_text() for path in sorted(folder.glob("counts/*"))}
    probe, *_, last = whole
    for path in whole:
        path.unlink()
    with pytest.raises(ServiceError, match="No counts yet: jobs 1, 2"):
        hardware.collect(folder)
    for path in list(whole)[1:]:
        path.write_text(whole[path])
    with pytest.raises(InputError, match=r"there is no .*000-bit-order\.json"):
        hardware.collect(folder)
    assert not (folder / "result.json").exists()
    probe.write_text(whole[probe])
    assert_ideal(first := hardware.collect(folder))
    assert first.hardware["complete"]
    assert [note[:30] for note in first.notes] == ["This run records no errors of "]
    last.unlink()
    fewer = hardware.collect(folder)
    assert f"No counts yet: {last.stem}." in fewer.notes
    assert fewer.curve("noisy").mean[1] is None
    assert analyse(folder).series == fewer.series
    last.write_text(whole[last])
    assert hardware.collect(folder).series == first.series


@pytest.mark.slow
def test_a_plan_totals_the_gates_and_measurements_of_the_files(tmp_path, cli):
    experiment, options = SMALL.replace(methods="noisy,psv+zne"), hardware.Options(gates="rzz,r,rz")
    hardware.submit(experiment, "files", out=tmp_path / "run", options=options)
    listed, counted = json.loads((tmp_path / "run/to-run/shots.json").read_text()), Counter()
    del listed["000-bit-order"]
    for name, shots in listed.items():
        text = (tmp_path / f"run/to-run/{name}.qasm").read_text()
        for word, pattern in {"r": r"^r\(", "rzz": r"^rzz\(", "measure": "measure"}.items():
            counted[word] += shots * len(re.findall(pattern, text, re.MULTILINE))
    totals = hardware.plan(experiment, "files", options=options).totals
    assert totals.one_qubit_gates < 2.5 * totals.two_qubit_gates  # one r between gates, not two
    assert totals == (len(listed), sum(listed.values()), *counted.values())
    assert "two-qubit gates   measurements" in cli("hardware plan --lattice 1x1 --backend files")[1]


def test_each_file_is_held_to_its_own_shots(folder):
    first, path = hardware.collect(folder), max(folder.glob("counts/*"))
    counts = json.loads(path.read_text())
    path.write_text(json.dumps({f"{k[:3]} {k[3:]}": n // 2 for k, n in counts.items()}))
    fewer = hardware.collect(folder)
    assert f"Fewer shots than were asked for: {path.stem}." in fewer.notes
    assert fewer.curve("psv") == first.curve("psv")
    assert fewer.curve("noisy").stderr[1] > 1.3 * first.curve("noisy").stderr[1]
    path.write_text(json.dumps({key: 2 * n for key, n in counts.items()}))
    with pytest.raises(
        InputError, match=f"{path.name} has 1,600 shots, and its circuit was to run 800"
    ):
        hardware.collect(folder)
    assert Result.load(folder) == fewer
    rewrite(folder / "to-run/shots.json", lambda listed: listed | {path.stem: 1600})
    assert hardware.collect(folder).curve("noisy").mean == pytest.approx(first.curve("noisy").mean)


def test_parts_that_are_copies_count_once(folder):
    path = max(folder.glob("counts/*"))
    part = by_qiskit((folder / f"to-run/{path.stem}.qasm").read_text(), 80, 5)
    path.write_text(json.dumps(part))
    once = hardware.collect(folder).curve("noisy")
    path.write_text(json.dumps([part] * 10))
    tenfold = hardware.collect(folder)
    assert tenfold.curve("noisy").stderr == pytest.approx(once.stderr)
    assert f"count once: {path.stem}." in " ".join(tenfold.notes)


def test_twirls_may_be_missing_and_those_of_one_seed_count_once(tmp_path):
    submit(tmp_path, SMALL.replace(twirling=None, time_points=[1], shots=1024), qasm=2)
    assert not any("sx" in path.read_text() for path in tmp_path.glob("to-run/*.qasm"))
    *_, last = run_all(tmp_path)
    last.unlink()
    assert_ideal(result := hardware.collect(tmp_path))
    assert result.experiment["twirling"] == "frames"
    assert result.notes == ["No counts yet: 001-step1-twirl15."]
    run_all(tmp_path, lambda text, shots, seed: by_qiskit(text, shots, 1))
    assert_ideal(seeded := hardware.collect(tmp_path))
    assert seeded.curve("noisy").stderr[0] > 0.08  # 64 shots give 0.17, and 1024 give 0.04


def test_a_reversed_bit_order_is_named_once_and_then_remembered(folder):
    def reverse():
        for path in folder.glob("counts/*"):
            rewrite(path, lambda counts: {outcome[::-1]: n for outcome, n in counts.items()})

    with pytest.raises(InputError, match="leave out --reversed-bits"):
        hardware.collect(folder, reversed_bits=True)
    expected = hardware.collect(folder)
    reverse()
    with pytest.raises(InputError, match="bit order is reversed: add --reversed-bits"):
        hardware.collect(folder)
    assert hardware.collect(folder, reversed_bits=True).series == expected.series
    assert hardware.collect(folder).series == expected.series
    reverse()
    assert hardware.collect(folder).series == expected.series


def test_the_probe_changes_under_every_order_that_clients_make():
    for width in range(5, 400):
        bits = probe_pattern(width)[::-1]
        orders = [sorted(range(width), key=bits.__getitem__)]  # as Cirq schedules them
        if width > 10:
            orders.append(sorted(range(width), key=str))
        if width > 32:  # registers in the other order
            orders.append(sorted(range(width), key=lambda bit: (-(bit // 32), bit)))
        assert bits != bits[::-1]
        for order in orders:
            assert "".join(bits[bit] for bit in order) not in (bits, bits[::-1])


def test_the_probe_has_the_measurements_of_the_widest_circuit(tmp_path):
    submit(tmp_path, SMALL.replace(methods="noisy,dps", steps=2), qasm=2)
    circuits = {path.stem: qasm2.load(path) for path in tmp_path.glob("to-run/*.qasm")}
    probe = circuits.pop("000-bit-order")
    widest = max(circuits.values(), key=lambda circuit: circuit.num_clbits)
    assert probe.num_clbits > 6
    assert probe.get_instructions("measure") == widest.get_instructions("measure")
    assert by_qiskit(qasm2.dumps(probe), 5, 1) == {probe_pattern(probe.num_clbits): 5}


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("002-step0", '{"101": 5}', "has the outcome '101', and its circuit gives 8 bits"),
        ("002-step0", '{"00000000": 0.5}', "no number of shots"),
        ("002-step0", '{"00000000": -1}', "no number of shots"),
        ("002-step0", '{"00000000": 0}', "has no shots"),
        ("002-step0", '{"00000000": 1, "00000000": 2}', "twice"),
        ("002-step0", '{"00000000": 1e8, "00000001": 1e8}', "200,000,000 shots"),
        ("002-step0", "[]", "Save it as bit strings"),
        ("002-step0", "00000000,5", "is no JSON"),
        ("002-step1", "{}", "named after no circuit"),
        ("000-bit-order", '{"00001111": 20}', "mostly has '00001111'"),
    ],
)
def test_counts_that_cannot_be_a_circuits_are_refused_by_name(name, text, cause, folder):
    (folder / f"counts/{name}.json").write_text(text)
    with pytest.raises(InputError, match=f"{name}.json.*{cause}"):
        hardware.collect(folder)
    assert not (folder / "result.json").exists()


def test_a_calibration_with_another_circuits_counts_is_refused(tmp_path):
    submit(tmp_path, SMALL.replace(methods="noisy+readout", time_points=[1], shots=100), qasm=2)
    _, main, _, all_ones = run_all(tmp_path)
    all_ones.write_text(main.read_text())
    with pytest.raises(InputError, match=f"{all_ones.name} cannot be .* every bit in 1"):
        hardware.collect(tmp_path)


@pytest.mark.parametrize("gates", ["rzz", "cz,r", "cx,sx,rz", "rxx,u3", "ecr,rz,sx,x"])
def test_openqasm_2_obeys_its_specification_and_pytket_reads_the_same(gates):
    from pytket.qasm import circuit_from_qasm_str

    logical = random_circuit(3, 4, max_operands=2, seed=1)
    logical.rx(1e-5, 0)
    circuit = NativeGates(gate_set(gates)).translate(logical)
    circuit.rz(1e-5, 1)
    text, due = as_qasm(circuit, 2), Operator(circuit)
    assert due.equiv(qasm2.loads(text, strict=True))
    assert due.reverse_qargs().equiv(circuit_from_qasm_str(text).get_unitary())


def test_pytket_keeps_a_rotation_as_one_gate_and_reads_any_width():
    from pytket import OpType
    from pytket.passes import AutoRebase, DecomposeBoxes
    from pytket.qasm import circuit_from_qasm_str

    circuit = QuantumCircuit(350, 350)
    circuit.rzz(0.3, 0, 1)
    circuit.measure(range(350), range(350))
    read = circuit_from_qasm_str(as_qasm(circuit, 2))
    by_bit = {step.bits[0]: step.qubits[0].index[0] for step in read if step.bits}
    assert [by_bit[bit] for bit in sorted(by_bit)] == list(range(350))
    DecomposeBoxes().apply(read)
    AutoRebase({OpType.ZZPhase, OpType.PhasedX, OpType.Rz}).apply(read)
    assert read.n_2qb_gates() == 1


def test_a_second_submit_changes_nothing_and_lost_files_are_written_again(folder):
    before = files(folder / "to-run")
    submit(folder, qasm=2)
    with pytest.raises(InputError, match="qasm is 2 there and 3 here"):
        submit(folder, qasm=3)
    for path in (folder / "to-run").iterdir():
        path.unlink()
    submit(folder, qasm=2)
    assert files(folder / "to-run") == before


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({"methods": "dps"}, {}),
        slow({"methods": "dps,noisy+zne"}, {"qasm": 2, "gates": "rzz"}),
        slow(
            {"methods": "leakage+readout", "twirling": "frames"}, {"gates": "cz,rz,sx,x", "qasm": 2}
        ),
    ],
    ids=str,
)
def test_other_methods_and_gates(settings, options, tmp_path):
    submit(tmp_path, RUN.replace(time_points="1", shots=160, **settings), **options)
    run_all(tmp_path)
    assert_ideal(hardware.collect(tmp_path))


def test_the_commands_ask_nothing_and_write_plain_openqasm_2(cli):
    flags = "--lattice 1x1 --steps 1 --methods dps --qasm 2 --order 1"
    assert cli(f"hardware submit {flags} --backend files --twirling off --out run")[0] == 0
    assert cli(f"export {flags} --format qasm")[0] == 0
    assert len([*map(qasm2.load, Path().glob("**/*.qasm"))]) == 7
    assert cli(f"export {flags} --gates rzz --out ions")[0] == 0
    assert "rzz(" in Path("ions/trotter_step.qasm").read_text()
    for command, cause in {
        f"hardware submit {flags} --backend guadalupe --out other": "are for the backend files",
        f"export {flags} --gates rzz,cx --out other": "one two-qubit gate",
        f"export {flags} --gates cnot --out other": "unknown gate",
    }.items():
        status, _, errors = cli(command)
        assert (status, cause in errors) == (2, True)


def assert_fits(result, client):
    pulls = [
        (mean - result.exact["plaquette"]) / stderr
        for _, mean, stderr in map(result.to_numpy, result.series)
    ]
    squares, count = np.square(pulls).sum(), np.size(pulls)
    print(f"{client}: χ² {squares:.1f} for {count} values")
    assert chi2.sf(squares, count) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("client", "methods", "options"),
    [
        (by_cirq, "noisy,psv", {}),
        (by_pytket, "noisy+zne,psv", {"qasm": 2, "gates": "rzz"}),
    ],
)
def test_a_round_trip_through_an_outside_client(client, methods, options, tmp_path):
    submit(
        tmp_path, RUN.replace(methods=methods, steps=3, time_points="1,3", shots=2000), **options
    )
    run_all(tmp_path, client)
    assert_fits(hardware.collect(tmp_path, reversed_bits=client is by_pytket), client.__name__)


@pytest.mark.slow
def test_outside_clients_read_checks_in_mid_circuit(tmp_path):
    from pytket.qasm import circuit_from_qasm

    submit(tmp_path, RUN.replace(methods="dps", time_points="1", shots=60), qasm=2)
    assert circuit_from_qasm(tmp_path / "to-run/001-step1.qasm").n_bits > 6
    run_all(tmp_path, by_cirq)
    assert_ideal(hardware.collect(tmp_path))


@pytest.mark.slow
@pytest.mark.skipif(not AQT.exists(), reason="make test-release installs AQT's client")
@pytest.mark.release
def test_a_round_trip_through_aqts_offline_simulator(tmp_path):
    submit(tmp_path, RUN.replace(steps=3, time_points="1,3", shots=2000), qasm=2, gates="rxx,r,rz")
    subprocess.run([AQT, "-c", THROUGH_AQT, tmp_path], check=True)
    assert_fits(hardware.collect(tmp_path), "AQT")


def test_a_star_round_a_resonator_is_refused_with_the_way_round():
    target, qubits = Target(num_qubits=7), [(qubit,) for qubit in range(1, 7)]
    target.add_instruction(RGate(Parameter("a"), Parameter("b")), dict.fromkeys(qubits))
    target.add_instruction(Measure(), dict.fromkeys(qubits))
    target.add_instruction(CZGate(), {(qubit, 0): None for (qubit,) in qubits})
    with pytest.raises(InputError, match=r"star round a resonator.* backend files"):
        Chip(target).patches(6)


@pytest.mark.slow
def test_a_star_round_a_qubit_is_routed(tmp_path):
    couplers = [[0, qubit] for qubit in range(1, 6)]
    star = GenericBackendV2(6, coupling_map=couplers, noise_info=False)
    hardware.submit(SMALL, star, out=tmp_path)
    assert_ideal(hardware.collect(tmp_path))


@pytest.mark.slow
def test_a_ladders_files_take_memory_in_proportion_to_it(tmp_path):
    peaks = []
    for length in (2, 15, 60):
        tracemalloc.start()
        submit(tmp_path / str(length), SMALL.replace(lattice=f"{length}x1", time_points=[1]))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 5 * peaks[1]
