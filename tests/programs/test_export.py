"""Every exported file, loaded back."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    ONE_BY_ONE,
    TWO_BY_ONE,
    assert_close,
    assert_equal_up_to_a_phase,
    evolve,
    projected,
    random_state,
    slow,
    without_measurements,
)
from qiskit import QuantumCircuit, qasm3, qpy
from qiskit_aer.primitives import SamplerV2

from qiskit_d3 import PSV, Experiment, InputError, initial_state, trotter_step
from qiskit_d3.circuits.operations import active_wires, moved
from qiskit_d3.experiment import resolve
from qiskit_d3.programs.export import export, exported_circuits
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.target import compiler_for

#: A single link, as reading OpenQASM takes milliseconds a gate.
LINK = Experiment(
    lattice="1x0",
    boundary="open",
    observables="electric_energy",
    steps=1,
    psv_primitive="sampler",
    seed=0,
    engine="aer",
    methods="ideal,noisy,dps,psv",
)


def load(path):
    if path.suffix == ".qasm":
        return qasm3.load(path)
    with path.open("rb") as file:
        return qpy.load(file)[0]


def manifest_of(folder):
    return json.loads((folder / "circuits.json").read_text())


def listing(circuit, ending):
    """All that a circuit does, by the numbers of its wires and the names of its clbits."""
    names = {"measure_2": "measure"} if ending == "qasm" else {}
    return [
        (
            names.get(entry.name, entry.name),
            entry.params,
            [circuit.find_bit(qubit).index for qubit in entry.qubits],
            [(r.name, i) for clbit in entry.clbits for r, i in circuit.find_bit(clbit).registers],
        )
        for entry in circuit.data
    ]


@pytest.mark.parametrize(
    ("experiment", "device"),
    [
        (LINK.replace(methods="dps", checks="4@0,1@1", dt=1e-13), None),
        pytest.param(
            LINK.replace(
                methods="dps+psv",
                psv="sampled",
                psv_samples=2,
                order=2,
                initial="magnetic-vacuum",
                ancillas="fresh",
                checks="4@0",
            ),
            None,
            marks=pytest.mark.slow,
        ),
        slow(LINK.replace(methods="dps", checks="4@0"), "boston"),
    ],
    ids=["checks", "second-order", "device"],
)
def test_every_file_is_its_circuit(tmp_path, experiment, device):
    _, *files = export(experiment, tmp_path, device)
    circuits = exported_circuits(
        Program(resolve(experiment), compiler_for(resolve(experiment), device))
    )
    assert len(files) == 2 * len(circuits) >= 8
    for file in files:
        name, ending = file.rsplit(".", 1)
        loaded = load(tmp_path / file)
        assert listing(loaded, ending) == listing(circuits[name], ending)
        if ending == "qpy":
            assert (tmp_path / file).read_bytes()[6] == qpy.QPY_COMPATIBILITY_VERSION
        if not device:
            assert loaded.num_qubits == circuits[name].num_qubits
            is_left_out = ending == "qasm" and loaded.num_clbits
            phase = 0 if is_left_out else circuits[name].global_phase
            assert loaded.global_phase == pytest.approx(phase)
    if device:
        assert "measure_2" in load(tmp_path / "dps-electric_energy.qpy").count_ops()


@pytest.mark.parametrize(
    ("ending", "order", "initial"),
    [("qasm", 1, "electric-vacuum"), ("qpy", 2, "electric-vacuum"), ("qpy", 2, "magnetic-vacuum")],
)
def test_the_pieces_chain_into_the_evolution_and_pass_their_checks(
    tmp_path, ending, order, initial
):
    experiment = Experiment(
        lattice="1x1", dt=0.5, steps=3, order=order, initial=initial, methods="dps"
    )
    export(experiment, tmp_path, formats=[ending])
    names = manifest_of(tmp_path)["evolution"]
    pieces = {name: load(tmp_path / f"{name}.{ending}") for name in set(names)}
    assert [name for name in names if "checks" in name] == ["checks_0", "checks_1", "checks_0"]
    state = np.eye(1, 2**7)[0]
    for name in names:
        # An ancilla that a check had set would stay set, and spoil the state.
        state = evolve(QuantumCircuit(7).compose(without_measurements(pieces[name])), state)
    start = evolve(initial_state(ONE_BY_ONE, initial), [1])
    expected = evolve(trotter_step(ONE_BY_ONE, 0.5, order, steps=3), start)
    assert_equal_up_to_a_phase(state[: 2**6], expected)


@pytest.mark.slow
def test_an_exported_step_has_its_action_and_only_its_own_export_replaces_it(cli):
    command = "export --steps 1 --dt 0.3 --methods noisy"
    assert cli(command)[0] == 0
    state = random_state(2**12)
    expected = evolve(trotter_step(TWO_BY_ONE, 0.3), state)
    for ending in ("qasm", "qpy"):
        assert_close(evolve(load(Path(f"circuits/trotter_step.{ending}")), state), expected)
    for other in ("--steps 2", "--order 1"):
        status, _, err = cli(f"{command} {other}")
        assert (status, "other settings" in err) == (2, True)


def test_a_folder_of_the_first_release_takes_its_export_again(tmp_path):
    shutil.copy(Path(__file__).parent / "stored" / "circuits.json", tmp_path)
    (tmp_path / "checks_0.qasm").write_text("with its wires permuted")
    export(Experiment(lattice="1x1", steps=1, methods="dps", order=1), tmp_path, formats=["qpy"])
    as_qasm, as_qpy = (listing(load(tmp_path / f"checks_0.{end}"), end) for end in ("qasm", "qpy"))
    assert as_qasm == as_qpy
    with pytest.raises(InputError, match="other settings"):
        export(Experiment(lattice="1x1", steps=1, methods="dps", order=2), tmp_path)


@pytest.mark.slow
def test_a_device_export_names_its_physical_qubits(cli):
    assert cli("export --device boston --steps 1 --methods noisy")[0] == 0
    folder = Path("circuits")
    qubits = manifest_of(folder)["data_qubits"]
    text = (folder / "trotter_step.qasm").read_text()
    assert f"${qubits[0]}" in text
    assert "qubit[" not in text
    state = np.zeros(2**12, dtype=complex)
    state[[0b001_100_011_101, 0b111_000_101_011]] = 0.6, 0.8j
    expected = evolve(trotter_step(TWO_BY_ONE, 0.25), state)
    for ending in ("qasm", "qpy"):
        step = load(folder / f"trotter_step.{ending}")
        assert active_wires(step) == set(qubits)
        compact = moved(step, {qubit: wire for wire, qubit in enumerate(qubits)}, 12)
        assert_equal_up_to_a_phase(evolve(compact, state), expected)
    circuit, psv = load(folder / "initial_state.qpy").compose(step), PSV(TWO_BY_ONE)
    estimate = psv.combine(SamplerV2(seed=1).run(psv.sampler_pubs(circuit), shots=1000))
    logical = initial_state(TWO_BY_ONE).compose(trotter_step(TWO_BY_ONE, 0.25))
    exact, _ = projected(TWO_BY_ONE, evolve(logical, [1]), "plaquette")
    assert estimate.acceptance == pytest.approx(1)
    assert abs(estimate.mean - exact) < 4 * estimate.stderr


@pytest.mark.slow
def test_a_large_lattice_exports(cli):
    assert cli("export --lattice 9x9 --steps 1 --methods noisy --format qpy")[0] == 0
    assert load(Path("circuits/trotter_step.qpy")).num_qubits == 486


def test_only_a_circuit_that_is_not_measured_has_a_global_phase(cli):
    cli("export --lattice 1x1 --steps 1 --methods noisy,dps,psv --format qasm")
    texts = [path.read_text() for path in Path("circuits").glob("*.qasm")]
    kinds = {("measure" in text, "gphase" in text) for text in texts}
    assert {(True, False), (False, True)} <= kinds
    assert (True, True) not in kinds
