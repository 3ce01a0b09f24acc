"""The runs and options that a backend cannot take."""

from qiskit_d3.circuits.elementary import count_two_qubit_gates
from qiskit_d3.errors import InputError
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.hardware.backends.base import Backend
from qiskit_d3.hardware.options import Options
from qiskit_d3.programs.program import Program

MAX_TWO_QUBIT_GATES = 5_000_000


def require_fit(setup: Setup, backend: Backend, options: Options) -> None:
    """What can be told before compiling."""
    backend.require_options(options, setup.noise)
    size, most = setup.model.num_qubits, backend.target.num_qubits
    if most and size > most:
        raise InputError(f"the model needs {size} qubits, and {backend.name} has {most}")
    # A layer has at least a gate for each link. Compiling a huge lattice would take minutes.
    layers = sum(setup.quench.depths.values())
    _require_few(layers * setup.model.lattice.num_links, setup.quench.points[-1])


def require_few_gates(program: Program) -> None:
    tasks, points = program.tasks, program.setup.quench.points
    # Each time point repeats all earlier steps. This also keeps IBM's limit on one circuit.
    scales = sum(task.evolution.noise_scale for task in tasks if not task.evolution.calibrates)
    repeats = scales * sum(map(program.depth_at, points))
    _require_few(round(repeats * count_two_qubit_gates(program.step(0))), points[-1])


def _require_few(gates: int, steps: int) -> None:
    if gates > MAX_TWO_QUBIT_GATES:
        raise InputError(
            f"the circuits of {steps} steps hold over {gates:,} two-qubit gates together, and "
            f"the limit is {MAX_TWO_QUBIT_GATES:,}. Take fewer steps or PSV settings."
        )
