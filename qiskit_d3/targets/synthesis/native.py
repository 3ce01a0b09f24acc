"""Writing a circuit of CX, CZ and one-qubit gates in a machine's own gates."""

import math
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from itertools import product

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.circuit.library import RGate, get_standard_gate_name_mapping
from qiskit.transpiler import TranspilerError
from qiskit.transpiler.passes import BasisTranslator, Optimize1qGatesDecomposition

from qiskit_d3.errors import InputError

#: The two-qubit gates that we compile to. Of several, the first is taken.
ENTANGLERS = ("cx", "cz", "ecr", "rxx", "rzz")
#: Those that take an angle.
ROTATIONS = ("rxx", "rzz")

_STANDARD = get_standard_gate_name_mapping()


def one_qubit_gates(names: Iterable[str]) -> list[str]:
    """Those of `names` that are standard one-qubit gates."""
    gates = (_STANDARD.get(name) for name in sorted(names))
    return [g.name for g in gates if isinstance(g, Gate) and g.num_qubits == 1 and g.name != "id"]


class NativeGates:
    """One entangler and the one-qubit gates among `names`.

    Args:
        names: The names of a machine's instructions.
        pairs: For each two-qubit gate, the ordered pairs of wires that have it; by default all.

    Raises:
        InputError: If there is no entangler, or the one-qubit gates cannot make every rotation.
    """

    def __init__(
        self, names: Collection[str], pairs: Mapping[str, Collection[tuple[int, int]]] | None = None
    ) -> None:
        self.entangler = next((name for name in ENTANGLERS if name in names), "")
        if not self.entangler:
            raise InputError(
                f"compiling needs one of the two-qubit gates {', '.join(ENTANGLERS)}; "
                f"the gates are {', '.join(sorted(names))}"
            )
        self.one_qubit, self._pairs = one_qubit_gates(names), pairs
        self._rotations = [name for name in ROTATIONS if name in names]
        _require_all_rotations(tuple(self.one_qubit))

    def translate(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The same unitary, with one entangler for each CX or CZ. No small angle is dropped."""
        return self.translate_polished(in_elementary_gates(circuit))

    def translate_polished(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """`translate` for CX, CZ, ``rzz`` and one-qubit gates. An ``rzz`` stays whole if it can."""
        present = set(circuit.count_ops()).intersection(ENTANGLERS)
        if self._pairs is not None or not present <= {self.entangler}:
            circuit = self._with_own_entanglers(circuit)
        # Qiskit would make a rotation of two r, where one r and free turns about Z will do.
        basis = ["rx", "rz"] if set(self.one_qubit) == {"r", "rz"} else self.one_qubit
        merged = Optimize1qGatesDecomposition(basis=basis)(circuit)
        native = _in_basis(merged, [self.entangler, *self._rotations, *self.one_qubit])
        return _with_usual_r(native) if "r" in self.one_qubit else native

    def _has(self, gate: str, a: int, b: int) -> bool:
        return self._pairs is None or (a, b) in self._pairs.get(gate, ())

    def _with_own_entanglers(self, circuit: QuantumCircuit) -> QuantumCircuit:
        native = circuit.copy_empty_like()
        wire_of = {qubit: wire for wire, qubit in enumerate(circuit.qubits)}
        for entry in circuit.data:
            wires = [wire_of[qubit] for qubit in entry.qubits]
            if entry.name not in ENTANGLERS or (
                entry.name == self.entangler and self._has(entry.name, *wires)
            ):
                native._append(entry)
            elif entry.name == "rzz":
                self._zz_rotation(native, entry.params[0], *wires)
            else:
                self._controlled(native, entry.name, *wires)
        return native

    def _controlled(self, circuit: QuantumCircuit, gate: str, a: int, b: int) -> None:
        """CX or CZ from a to b."""
        if gate == "cx":
            circuit.h(b)
        _controlled_z(
            circuit, self.entangler, *((a, b) if self._has(self.entangler, a, b) else (b, a))
        )
        if gate == "cx":
            circuit.h(b)

    def _zz_rotation(self, circuit: QuantumCircuit, angle: float, a: int, b: int) -> None:
        for gate, pair in product(self._rotations, [(a, b), (b, a)]):
            if self._has(gate, *pair):
                _zz_rotation(circuit, gate, angle, *pair)
                return
        self._controlled(circuit, "cx", a, b)
        circuit.rz(angle, b)
        self._controlled(circuit, "cx", a, b)


def usual_r(theta: float, phi: float) -> tuple[RGate, float]:
    """``r`` with θ from 0 to π and φ from 0 to 2π, and the global phase that it leaves out.

    Ion traps take no other angles, and their targets do not all say so.
    """
    turns = round(theta / math.tau)
    theta -= turns * math.tau
    return RGate(abs(theta), (phi + math.pi * (theta < 0)) % math.tau), turns * math.pi


def _with_usual_r(circuit: QuantumCircuit) -> QuantumCircuit:
    usual = circuit.copy_empty_like()
    for entry in circuit.data:
        if entry.name == "r" and not entry.is_parameterized():
            gate, phase = usual_r(*entry.params)
            entry, usual.global_phase = entry.replace(operation=gate), usual.global_phase + phase
        usual._append(entry)
    return usual


def in_elementary_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    """`circuit` in CX, CZ and standard one-qubit gates."""
    basis = ["cx", "cz", "u", *one_qubit_gates(circuit.count_ops())]
    if set(circuit.count_ops()) <= {*basis, "barrier"}:
        return circuit
    return transpile(circuit, basis_gates=basis, optimization_level=0, qubits_initially_zero=False)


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


def _controlled_z(circuit: QuantumCircuit, entangler: str, a: int, b: int) -> None:
    if entangler == "cz":
        circuit.cz(a, b)
    elif entangler == "cx":
        circuit.h(b)
        circuit.cx(a, b)
        circuit.h(b)
    else:
        _zz_rotation(circuit, entangler, math.pi / 2, a, b)
        circuit.sdg([a, b])
        circuit.global_phase += math.pi / 4


def _zz_rotation(circuit: QuantumCircuit, gate: str, angle: float, a: int, b: int) -> None:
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
