"""The group's primitives as Qiskit gates.

A link is three qubits that hold `codewords`. Each gate is exact on the valid codes and keeps the
unused codes among themselves. Definitions are built on first use, from CX and one-qubit gates.
"""

import hashlib
import re

from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from qiskit_d3.circuits.elementary import Angle, append_inverse, built, checked_angle
from qiskit_d3.circuits.encoding import link_qubits
from qiskit_d3.circuits.gauge import transform_by_constant
from qiskit_d3.circuits.groups import coding_of
from qiskit_d3.circuits.groups.coding import Coding
from qiskit_d3.theory.group import group_named
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.model import LEVELS, TRANSFER, Model, electric_energies, require_model

_FIRST, _SECOND = link_qubits(0), link_qubits(1)


def codewords(group: str = "D3") -> tuple[int, ...]:
    """For each element, the integer on a link's three qubits, in Qiskit's bit order."""
    return coding_of(group_named(group)).codewords


def irrep_codewords(group: str = "D3") -> tuple[int, ...]:
    """Where `FourierGate` puts the trivial representation, the signs, and τ00, τ01, τ10 and τ11.

    The signs of ``s^k r^h`` are (−1)^k, and in D4 and Q8 also (−1)^h and (−1)^(k+h).
    """
    return coding_of(group_named(group)).irrep_codewords


class _StructuredGate(Gate):
    """Names start with the group's, as Aer runs a gate of a built-in's name as that one."""

    def __init__(
        self, group: str, name: str, num_qubits: int, *params: Angle, adjoint: bool = False
    ) -> None:
        self.group, self.adjoint = group_named(group).name, adjoint
        super().__init__(f"{self.group.lower()}_{name}{'_dg' * adjoint}", num_qubits, list(params))

    @property
    def _coding(self) -> Coding:
        return coding_of(group_named(self.group))

    def _build(self, circuit: QuantumCircuit) -> None:
        raise NotImplementedError

    def inverse(self, annotated: bool = False) -> Gate:
        return type(self)(adjoint=not self.adjoint, group=self.group)  # type: ignore[call-arg]

    def _define(self) -> None:
        build = (append_inverse, self._build) if self.adjoint else (self._build,)
        self.definition = built(self.num_qubits, *build)


class FourierGate(_StructuredGate):
    """The Fourier transform of one link: ``|j m n> -> |irrep_codewords(group)[i]>``.

    Here ``<g|j m n> = sqrt(dim j / |G|) D^j_mn(g)``, and i runs over the trivial representation,
    the signs, and τ00, τ01, τ10 and τ11.

    Args:
        adjoint: Whether to go the way back, to the group basis.
        group: ``"D3"``, ``"D4"`` or ``"Q8"``.
    """

    def __init__(self, *, adjoint: bool = False, group: str = "D3") -> None:
        super().__init__(group, "fourier", 3, adjoint=adjoint)

    def _build(self, circuit: QuantumCircuit) -> None:
        self._coding.fourier(circuit, _FIRST)


class InversionGate(_StructuredGate):
    """``|g> -> |g^-1>`` on one link.

    Args:
        group: ``"D3"``, ``"D4"`` or ``"Q8"``.
    """

    def __init__(self, *, group: str = "D3") -> None:
        super().__init__(group, "inversion", 3)

    def _build(self, circuit: QuantumCircuit) -> None:
        self._coding.invert(circuit, _FIRST)

    def inverse(self, annotated: bool = False) -> "InversionGate":
        return InversionGate(group=self.group)


class LeftMultiplyGate(_StructuredGate):
    """``|g>|h> -> |g>|g h>``, with g on qubits 0 to 2 and h on 3 to 5.

    Args:
        adjoint: Whether to multiply by ``g^-1``.
        group: ``"D3"``, ``"D4"`` or ``"Q8"``.
    """

    def __init__(self, *, adjoint: bool = False, group: str = "D3") -> None:
        super().__init__(group, "multiply_left", 6, adjoint=adjoint)

    def _build(self, circuit: QuantumCircuit) -> None:
        self._coding.multiply_left(circuit, _FIRST, _SECOND)


class RightMultiplyGate(_StructuredGate):
    """``|g>|h> -> |g>|h g>``, with g on qubits 0 to 2 and h on 3 to 5.

    Args:
        adjoint: Whether to multiply by ``g^-1``, which is the paper's Θ^R.
        group: ``"D3"``, ``"D4"`` or ``"Q8"``.
    """

    def __init__(self, *, adjoint: bool = False, group: str = "D3") -> None:
        super().__init__(group, "multiply_right", 6, adjoint=adjoint)

    def _build(self, circuit: QuantumCircuit) -> None:
        self._coding.multiply_right(circuit, _FIRST, _SECOND)


class TracePhaseGate(_StructuredGate):
    """``|g> -> exp(i angle Tr g)|g>`` on one link.

    Args:
        angle: A number or a ``Parameter``. For H_B, it is coupling × dt.
        group: ``"D3"``, ``"D4"`` or ``"Q8"``.

    Raises:
        InputError: If `angle` is not finite.
    """

    def __init__(self, angle: Angle, *, group: str = "D3") -> None:
        super().__init__(group, "trace_phase", 3, checked_angle("angle", angle))

    def _build(self, circuit: QuantumCircuit) -> None:
        self._coding.trace_phase(circuit, _FIRST, self.params[0])

    def inverse(self, annotated: bool = False) -> "TracePhaseGate":
        return TracePhaseGate(-self.params[0], group=self.group)


class ElectricPhaseGate(_StructuredGate):
    """``exp(−i H_E dt)`` on one link, from the group basis to the group basis.

    Args:
        coupling: 1/g², above 0.
        dt: A number or a ``Parameter``.
        group: ``"D3"``, ``"D4"`` or ``"Q8"``.
        electric: As for `Model`.

    Raises:
        InputError: If either is not finite, or `coupling` is not above 0.
    """

    def __init__(
        self, coupling: float, dt: Angle, *, group: str = "D3", electric: str = TRANSFER
    ) -> None:
        model = Model(Lattice(1, 1), coupling, group=group_named(group), electric=electric)
        self.electric = model.electric
        # Qiskit takes gates of one name and the same numbers for equal.
        name = "electric_phase" if self.electric == TRANSFER else re.sub(r"\W", "_", self.electric)
        if self.electric.startswith(LEVELS):
            name = f"levels_{hashlib.sha256(self.electric.encode()).hexdigest()[:12]}"
        super().__init__(group, name, 3, model.coupling, checked_angle("dt", dt))

    def _build(self, circuit: QuantumCircuit) -> None:
        coupling, dt = self.params
        energies = electric_energies(self._coding.group, self.electric, coupling)
        self._coding.electric_phase(circuit, _FIRST, energies, dt)

    def inverse(self, annotated: bool = False) -> "ElectricPhaseGate":
        coupling, dt = self.params
        return ElectricPhaseGate(coupling, -dt, group=self.group, electric=self.electric)


class GaugeTransformationGate(_StructuredGate):
    """Θ(element, vertex) on all data qubits of `model`.

    Outgoing links go to ``g U``, incoming ones to ``U g^-1``, and the site's charge turns too.

    Args:
        model: The theory.
        element: The number of the group element g.
        vertex: Where it acts.

    Raises:
        InputError: If there is no such element or vertex.
    """

    def __init__(self, model: Model, element: int, vertex: int) -> None:
        require_model(model)
        model.group.check_element(element)
        model.lattice.check_vertex(vertex)
        super().__init__(model.group.name, f"gauge_{element}_at_{vertex}", model.num_qubits)
        self.model, self.element, self.vertex = model, element, vertex

    def _build(self, circuit: QuantumCircuit) -> None:
        transform_by_constant(circuit, self.model, self.element, self.vertex)

    def inverse(self, annotated: bool = False) -> "GaugeTransformationGate":
        inverse = int(self.model.group.inverse[self.element])
        return GaugeTransformationGate(self.model, inverse, self.vertex)
