"""What an experiment's circuits cost, counted from the compiled circuits themselves."""

import math
from contextlib import suppress
from typing import Any

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qiskit_d3.circuits.elementary import built
from qiskit_d3.circuits.encoding import SiteQubits, link_qubits
from qiskit_d3.circuits.groups import coding_of, matter
from qiskit_d3.circuits.groups.coding import Coding
from qiskit_d3.circuits.groups.plaquette import plaquette_phase
from qiskit_d3.circuits.operations import active_wires
from qiskit_d3.errors import InputError, require_type
from qiskit_d3.experiment import Experiment, resolve
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods.dps import Schedule
from qiskit_d3.programs.costs import PieceCost
from qiskit_d3.programs.program import Program
from qiskit_d3.programs.target import compiler_for
from qiskit_d3.qudit import circuit as qudit
from qiskit_d3.theory.gauss import Check
from qiskit_d3.theory.lattice import Plaquette
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.model import Model

CostRecord = dict[str, Any]

_MAX_VERTICES_LISTED = 3
_MAX_ROUNDS_LISTED = 2


def _cost(
    cost: PieceCost, paper: list[qudit.QuditGate] | None = None, with_faults: bool = False
) -> CostRecord:
    """With `paper`, also the control-permutations that the paper's qudit circuit takes."""
    found: CostRecord = {
        "qubits": len(active_wires(cost.circuit)),
        "two_qubit_gates": cost.two_qubit_gates,
        "two_qubit_depth": cost.two_qubit_depth,
        "qudit_gates": None if paper is None else qudit.count_control_permutations(paper),
    }
    if with_faults and cost.compiler.timed:
        found["duration"] = cost.seconds
    if with_faults and (cost.compiler.timed or cost.noise.kind == "depolarizing"):
        found["fidelity"], found["expected_faults"] = math.exp(-cost.faults()), cost.faults()
        found["faults_from"] = cost.faults_by_cause()
    return found


def resources(experiment: Experiment, device: str | BackendV2 | None = None) -> dict[str, Any]:
    """Count what the circuits of an experiment cost, without running them.

    Each cost is a dictionary of ``qubits``, ``two_qubit_gates``, ``two_qubit_depth``, and the
    ``qudit_gates`` that the paper's circuit takes, if it has one. On a device, whole pieces also
    have their ``duration`` in seconds, their ``fidelity`` (the chance of no fault),
    ``expected_faults`` (``−ln fidelity``), and its parts in ``faults_from``. Under
    ``depolarizing`` noise they have all these but the duration.

    Args:
        experiment: Its model, order, initial state, checks and PSV options are what counts.
        device: Route for this backend, or for the calibration snapshot of this name. By default,
            for the device of the experiment's noise, or else for all-to-all CX.

    Returns:
        The names of the ``group``, ``lattice``, ``device`` and ``initial`` state, the ``order``,
        and the costs of the ``primitives``, the ``initial_state``, the ``trotter_step``, single
        ``checks``, the first ``check_rounds`` and the basis changes of the ``psv_settings``.
        ``first_step`` is there if it differs, as it does at order 2 from a state that H_E changes.
        A device adds its ``data_qubits``, and ``last_step_with_psv`` where those two are merged.
        ``notes`` says why something is left out.

    Raises:
        InputError: If the device is unknown, or the circuits do not fit it.
    """
    require_type("experiment", experiment, Experiment)
    rounds = min(
        len(Schedule.parse(experiment.checks, experiment.model).rounds), _MAX_ROUNDS_LISTED
    )
    counted = experiment.replace(
        methods="dps,psv",
        steps=rounds,
        check_every=1,
        ramp=None,
        time_points=None,
        fitted_layers=None,
    )
    setup = resolve(counted)
    compiler, model = compiler_for(setup, device), setup.model
    notes = []
    try:
        program = Program(setup, compiler)
    except InputError as error:  # the rest is worth counting on a device with no room for checks
        program = Program(setup.with_measurements(names=("psv",)), compiler)
        notes.append(str(error))

    def whole(circuit: QuantumCircuit, paper: list[qudit.QuditGate] | None = None) -> CostRecord:
        return _cost(program.cost(circuit), paper, with_faults=True)

    settings = {
        t.setting.name: t.setting
        for t in program.tasks
        if not (t.evolution.checked or t.evolution.calibrates)
    }.values()
    report: dict[str, Any] = {
        "group": model.group.name,
        "lattice": str(model.lattice),
        "device": _device_name(setup, device),
        "notes": notes,
        "order": experiment.order,
        "initial": experiment.initial,
        "primitives": _primitives(program),
        "initial_state": whole(program.preparation(), []),
        "trotter_step": whole(program.step(1), _paper_step(model)),
        "checks": _checks(program),
        "check_rounds": [whole(entry.circuit) for entry in program.rounds],
        "psv_settings": [whole(program.basis_change(setting)[0], []) for setting in settings],
    }
    if program.step(0) is not program.step(1):
        report["first_step"] = whole(program.step(0))
    if compiler.physical:
        report["data_qubits"] = compiler.physical[: model.num_qubits]
        last = program.trotter.layer(1, last=True)
        merged = (program.merged_end(last, setting) for setting in settings)
        report["last_step_with_psv"] = [whole(circuit) for circuit, _ in filter(None, merged)]
    return report


def _device_name(setup: Setup, device: str | BackendV2 | None) -> str | None:
    if device is None:
        return setup.noise.device or None
    return device if isinstance(device, str) else str(device.name)


def _paper_step(model: Model) -> list[qudit.QuditGate] | None:
    """None where the paper gives no circuit: with matter, and on the periodic 1x1 lattice."""
    try:
        return None if model.has_matter else qudit.step_gates(model, 1.0)
    except InputError:
        return None


def _checks(program: Program) -> dict[str, CostRecord]:
    compiler, model, lattice = program.compiler, program.model, program.model.lattice
    vertices = list(range(lattice.num_vertices))
    if len(vertices) > _MAX_VERTICES_LISTED:
        vertices = [max(vertices, key=lambda vertex: len(lattice.links_at[vertex]))]
    costs = {}
    for check in (Check(g, vertex) for vertex in vertices for g in range(1, model.group.order)):
        if ancillas := compiler.free_ancillas(check, check.num_ancillas(model.group), ()):
            paper = None if model.has_matter else qudit.check_gates(model, *check)
            costs[f"{check.element}@{check.vertex}"] = _cost(
                program.cost(compiler.check(check, ancillas)), paper
            )
    return costs


def _primitives(program: Program) -> dict[str, CostRecord]:
    model, coding, link = program.model, coding_of(program.model.group), link_qubits(0)
    multiplication = qudit.control_multiplication(model.group, 0, 1)
    pieces: dict[str, tuple[QuantumCircuit, list[qudit.QuditGate] | None]] = {
        "fourier": (built(3, coding.fourier, link), []),
        "inversion": (built(3, coding.invert, link), []),
        "multiply_left": (built(6, coding.multiply_left, link, link_qubits(1)), multiplication),
        "multiply_right": (built(6, coding.multiply_right, link, link_qubits(1)), multiplication),
        "trace_phase": (built(3, coding.trace_phase, link, 1.0), []),
        "electric_phase": (built(3, coding.electric_phase, link, model.electric_energies, 1.0), []),
    }
    for size, plaquette in ((3, Plaquette(0, 1, 0, 2)), (4, Plaquette(0, 1, 2, 3))):
        circuit = built(3 * size, plaquette_phase, coding, plaquette, Layer.trotter(model, 1.0))
        pieces[f"plaquette_{size}_links"] = (
            circuit,
            qudit.plaquette_gates(model.group, plaquette, 1.0),
        )
    if model.has_matter:
        pieces |= {name: (circuit, None) for name, circuit in _matter_primitives(coding).items()}
    costs = {}
    for name, (piece, paper) in pieces.items():
        with suppress(InputError):  # a small device may have no room for the largest
            costs[name] = _cost(program.cost(program.compiler.alone(piece)), paper)
    return costs


def _matter_primitives(coding: Coding) -> dict[str, QuantumCircuit]:
    link, site, next_site = link_qubits(0), SiteQubits(3, 4), SiteQubits(5, 6)
    return {
        "mass": built(5, matter.mass_phase, site, 1.0),
        "hopping_to_next_site": built(7, matter.hop, coding, link, site, next_site, 1.0),
        "hopping_on_loop": built(5, matter.hop_on_loop, coding, link, site, 1.0),
    }
