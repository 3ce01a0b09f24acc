"""Writing a circuit of CX, CZ and one-qubit gates in a machine's own gates."""

import math
from collections.abc import Collection, Iterable
from functools import cache

from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import TranspilerError
from qiskit.transpiler.passes import BasisTranslator, Optimize1qGatesDecomposition

from qiskit_d3.errors import InputError

#: The two-qubit gates that we compile to. Of several, the first is taken.
ENTANGLERS = ("cx", "cz", "ecr", "rxx", "rzz")

_STANDARD = get_standard_gate_name_mapping()


def one_qubit_gates(names: Iterable[str]) -> list[str]:
    """Those of `names` that are standard one-qubit gates."""
    gates = (_STANDARD.get(name) for name in sorted(names))
    return [g.name for g in gates if isinstance(g, Gate) and g.num_qubits == 1 and g.name != "id"]


class NativeGates:
    """One entangler and the one-qubit gates among `names`.

    Args:
        names: The names of a machine's instructions.
        pairs: The ordered pairs of wires that have the entangler; by default all.

    Raises:
        InputError: If there is no entangler, or the one-qubit gates cannot make every rotation.
    """

    def __init__(
        self, names: Collection[str], pairs: Collection[tuple[int, int]] | None = None
    ) -> None:
        self.entangler = next((name for name in ENTANGLERS if name in names), "")
        if not self.entangler:
            raise InputError(
                f"compiling needs one of the two-qubit gates {', '.join(ENTANGLERS)}; "
                f"the gates are {', '.join(sorted(names))}"
            )
        self.one_qubit, self._pairs = one_qubit_gates(names), pairs
        _require_all_rotations(tuple(self.one_qubit))

    def translate(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The same unitary, with one entangler for each CX or CZ. No small angle is dropped."""
        circuit = _in_basis(circuit, ["cx", "cz", "u", *one_qubit_gates(circuit.count_ops())])
        if self.entangler != "cx" or self._pairs is not None or "cz" in circuit.count_ops():
            circuit = self._with_own_entangler(circuit)
        merged = Optimize1qGatesDecomposition(basis=self.one_qubit)(circuit)
        return _in_basis(merged, [self.entangler, *self.one_qubit])

    def _with_own_entangler(self, circuit: QuantumCircuit) -> QuantumCircuit:
        native = circuit.copy_empty_like()
        for entry in circuit.data:
            if entry.name not in ("cx", "cz"):
                native.append(entry, copy=False)
                continue
            first, second = (circuit.find_bit(qubit).index for qubit in entry.qubits)
            forward = self._pairs is None or (first, second) in self._pairs
            piece = _with_entangler(entry.name, self.entangler, forward)
            native.compose(piece, entry.qubits, inplace=True)
        return native


def _in_basis(circuit: QuantumCircuit, basis: list[str]) -> QuantumCircuit:
    if set(circuit.count_ops()) <= {*basis, "barrier"}:
        return circuit
    return BasisTranslator(SessionEquivalenceLibrary, basis)(circuit)


@cache
def _require_all_rotations(basis: tuple[str, ...]) -> None:
    rotation = QuantumCircuit(1)
    rotation.u(0.1, 0.2, Parameter("angle"), 0)
    try:
        _in_basis(rotation, list(basis))
    except TranspilerError:
        raise InputError(
            "compiling needs one-qubit gates that make any rotation, such as rz and sx, r, or u; "
            f"the standard ones here are {', '.join(basis) or 'none'}"
        ) from None


@cache
def _with_entangler(gate: str, entangler: str, forward: bool) -> QuantumCircuit:
    """CX or CZ from qubit 0 to 1. Unless `forward`, the entangler runs from 1 to 0."""
    circuit = QuantumCircuit(2)
    if gate == entangler and forward:
        circuit.append(_STANDARD[gate], [0, 1])
        return circuit
    if gate == "cx":
        circuit.h(1)
    _controlled_z(circuit, entangler, *((0, 1) if forward else (1, 0)))
    if gate == "cx":
        circuit.h(1)
    return circuit


def _controlled_z(circuit: QuantumCircuit, entangler: str, a: int, b: int) -> None:
    if entangler == "cz":
        circuit.cz(a, b)
    elif entangler == "cx":
        circuit.h(b)
        circuit.cx(a, b)
        circuit.h(b)
    else:
        zz_rotation(circuit, entangler, math.pi / 2, a, b)
        circuit.sdg([a, b])
        circuit.global_phase += math.pi / 4


def zz_rotation(circuit: QuantumCircuit, gate: str, angle: float, a: int, b: int) -> None:
    """``exp(−i angle ZZ / 2)`` from one `gate`: rzz, rxx, or at the angle π/2 also ecr."""
    if gate == "rzz":
        circuit.rzz(angle, a, b)
    elif gate == "rxx":
        circuit.h([a, b])
        circuit.rxx(angle, a, b)
        circuit.h([a, b])
    else:
        circuit.h(b)
        circuit.ecr(a, b)
        circuit.x(a)
        circuit.h(b)
