"""What an experiment's circuits cost, counted from the compiled circuits themselves."""

from typing import Any

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qiskit_d3.circuits import gates, matter
from qiskit_d3.circuits.elementary import built, count_two_qubit_gates, is_two_qubit_gate
from qiskit_d3.circuits.encoding import SiteQubits, link_qubits
from qiskit_d3.circuits.operations import active_wires
from qiskit_d3.circuits.plaquette import plaquette_phase
from qiskit_d3.errors import InputError
from qiskit_d3.experiment import Experiment
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.target import compiler_for
from qiskit_d3.qudit import circuit as qudit
from qiskit_d3.targets.compiler import Compiler
from qiskit_d3.targets.device import DeviceCompiler
from qiskit_d3.targets.routing import Router
from qiskit_d3.theory import group
from qiskit_d3.theory.gauss import Check
from qiskit_d3.theory.lattice import Plaquette
from qiskit_d3.theory.model import Model

Cost = dict[str, Any]

_MAX_VERTICES_LISTED = 3
_MAX_ROUNDS_LISTED = 2


def cost_of(circuit: QuantumCircuit, paper: list[qudit.QuditGate] | None = None) -> Cost:
    """With `paper`, also the control-permutations that the paper's qudit circuit takes."""
    return {
        "qubits": len(active_wires(circuit)),
        "two_qubit_gates": count_two_qubit_gates(circuit),
        "two_qubit_depth": circuit.depth(is_two_qubit_gate),
        "qudit_gates": None if paper is None else qudit.count_control_permutations(paper),
    }


def resources(experiment: Experiment, device: str | BackendV2 | None = None) -> dict[str, Any]:
    """The costs of the primitives, the step, the checks and the PSV settings.

    With `device`, the name of a calibration snapshot, they are routed for it, and the step and
    the first rounds of checks also get a duration in seconds and an estimated fidelity.
    """
    rounds = min(len(experiment.schedule.rounds), _MAX_ROUNDS_LISTED)
    experiment = experiment.replace(methods="dps,psv", steps=rounds, check_every=1)
    compiler, model = compiler_for(experiment, device), experiment.model
    program = Program(experiment, compiler)

    def timed_cost(circuit: QuantumCircuit, paper: list[qudit.QuditGate] | None = None) -> Cost:
        cost = cost_of(circuit, paper)
        if isinstance(compiler, DeviceCompiler):
            cost |= {"duration": compiler.duration(circuit), "fidelity": compiler.fidelity(circuit)}
        return cost

    settings = {
        task.setting.name: task.setting for task in program.tasks if not task.evolution.checked
    }
    report: dict[str, Any] = {
        "lattice": str(model.lattice),
        "device": _device_name(experiment, device),
        "primitives": _primitives(compiler),
        "initial_state": cost_of(program.preparation(1), []),
        "trotter_step": timed_cost(program.step(0), _paper_step(model)),
        "checks": _checks(compiler),
        "check_rounds": [timed_cost(entry.circuit) for entry in program.rounds],
        "psv_settings": [
            cost_of(program.basis_change(entry)[0], []) for entry in settings.values()
        ],
    }
    if isinstance(compiler, DeviceCompiler):
        report["data_qubits"] = compiler.physical[: model.num_qubits]
    return report


def _device_name(experiment: Experiment, device: str | BackendV2 | None) -> str | None:
    if device is None:
        return experiment.noise_kind.device or None
    return device if isinstance(device, str) else str(device.name)


def _paper_step(model: Model) -> list[qudit.QuditGate] | None:
    """None where the paper gives no circuit: with matter, and on the periodic 1x1 lattice."""
    try:
        return None if model.has_matter else qudit.step_gates(model, 1.0)
    except InputError:
        return None


def _checks(compiler: Compiler) -> dict[str, Cost]:
    model, lattice = compiler.model, compiler.model.lattice
    vertices = list(range(lattice.num_vertices))
    if len(vertices) > _MAX_VERTICES_LISTED:
        vertices = [max(vertices, key=lambda vertex: len(lattice.links_at[vertex]))]
    costs = {}
    for check in (Check(g, vertex) for vertex in vertices for g in range(1, group.ORDER)):
        if ancillas := compiler.free_ancillas(check, check.num_ancillas, ()):
            paper = None if model.has_matter else qudit.check_gates(model, *check)
            costs[f"{check.element}@{check.vertex}"] = cost_of(
                compiler.check(check, ancillas), paper
            )
    return costs


def _primitives(compiler: Compiler) -> dict[str, Cost]:
    model, multiplication = compiler.model, qudit.control_multiplication(0, 1)
    pieces: dict[str, tuple[QuantumCircuit, list[qudit.QuditGate] | None]] = {
        "fourier": (gates.FourierGate().definition, []),
        "inversion": (gates.InversionGate().definition, []),
        "multiply_left": (gates.LeftMultiplyGate().definition, multiplication),
        "multiply_right": (gates.RightMultiplyGate().definition, multiplication),
        "trace_phase": (gates.TracePhaseGate(1.0).definition, []),
        "electric_phase": (gates.ElectricPhaseGate(0.5, 1.0).definition, []),
    }
    for size, plaquette in ((3, Plaquette(0, 1, 0, 2)), (4, Plaquette(0, 1, 2, 3))):
        circuit = built(3 * size, plaquette_phase, plaquette, 1.0)
        pieces[f"plaquette_{size}_links"] = circuit, qudit.plaquette_gates(plaquette, 1.0)
    if model.has_matter:
        pieces |= {name: (circuit, None) for name, circuit in _matter_primitives().items()}
    return {
        name: cost_of(_alone(compiler, piece), paper) for name, (piece, paper) in pieces.items()
    }


def _matter_primitives() -> dict[str, QuantumCircuit]:
    link, site, next_site = link_qubits(0), SiteQubits(3, 4), SiteQubits(5, 6)
    return {
        "mass": built(5, matter.mass_phase, site, 1.0),
        "hopping_to_next_site": built(7, matter.hop, link, site, next_site, 1.0),
        "hopping_on_loop": built(5, matter.hop_on_loop, link, site, 1.0),
    }


def _alone(compiler: Compiler, circuit: QuantumCircuit) -> QuantumCircuit:
    """A piece that has no fixed place, routed wherever it does best."""
    if not isinstance(compiler, DeviceCompiler):
        return circuit
    chip = compiler.chip
    return Router(chip.restricted(chip.patches(circuit.num_qubits)[0])).route_anywhere(circuit)
