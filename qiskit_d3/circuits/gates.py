"""The group's primitives as Qiskit gates.

A link is three qubits that hold `CODEWORDS`. Each gate is exact on the valid codes and keeps the
unused codes among themselves. Definitions are built on first use, from CX and one-qubit gates.
"""

from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from qiskit_d3.circuits.d3 import arithmetic
from qiskit_d3.circuits.d3.electric import electric_phase
from qiskit_d3.circuits.d3.plaquette import trace_phase
from qiskit_d3.circuits.elementary import Angle, append_inverse, built, checked_angle
from qiskit_d3.circuits.encoding import link_qubits
from qiskit_d3.circuits.gauge import transform_by_constant
from qiskit_d3.theory import group
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.model import Model, electric_energies, require_model

_FIRST, _SECOND = link_qubits(0), link_qubits(1)


class _StructuredGate(Gate):
    """Names start with ``d3_``, as Aer runs a gate that shares a built-in's name as that one."""

    def __init__(self, name: str, num_qubits: int, *params: Angle, adjoint: bool = False) -> None:
        super().__init__(f"d3_{name}_dg" if adjoint else f"d3_{name}", num_qubits, list(params))
        self.adjoint = adjoint

    def _build(self, circuit: QuantumCircuit) -> None:
        raise NotImplementedError

    def inverse(self, annotated: bool = False) -> Gate:
        return type(self)(adjoint=not self.adjoint)  # type: ignore[call-arg]

    def _define(self) -> None:
        build = (append_inverse, self._build) if self.adjoint else (self._build,)
        self.definition = built(self.num_qubits, *build)


class FourierGate(_StructuredGate):
    """The Fourier transform of one link: ``|j m n> -> |IRREP_CODEWORDS[i]>``.

    Here ``<g|j m n> = sqrt(dim j / 6) D^j_mn(g)``, and i runs over trivial, sign, τ00, τ01, τ10
    and τ11.

    Args:
        adjoint: Whether to go the way back, to the group basis.
    """

    def __init__(self, *, adjoint: bool = False) -> None:
        super().__init__("fourier", 3, adjoint=adjoint)

    def _build(self, circuit: QuantumCircuit) -> None:
        arithmetic.fourier(circuit, _FIRST)


class InversionGate(_StructuredGate):
    """``|g> -> |g^-1>`` on one link."""

    def __init__(self) -> None:
        super().__init__("inversion", 3)

    def _build(self, circuit: QuantumCircuit) -> None:
        arithmetic.invert(circuit, _FIRST)

    def inverse(self, annotated: bool = False) -> "InversionGate":
        return InversionGate()


class LeftMultiplyGate(_StructuredGate):
    """``|g>|h> -> |g>|g h>``, with g on qubits 0 to 2 and h on 3 to 5.

    Args:
        adjoint: Whether to multiply by ``g^-1``.
    """

    def __init__(self, *, adjoint: bool = False) -> None:
        super().__init__("multiply_left", 6, adjoint=adjoint)

    def _build(self, circuit: QuantumCircuit) -> None:
        arithmetic.multiply_left(circuit, _FIRST, _SECOND)


class RightMultiplyGate(_StructuredGate):
    """``|g>|h> -> |g>|h g>``, with g on qubits 0 to 2 and h on 3 to 5.

    Args:
        adjoint: Whether to multiply by ``g^-1``, which is the paper's Θ^R.
    """

    def __init__(self, *, adjoint: bool = False) -> None:
        super().__init__("multiply_right", 6, adjoint=adjoint)

    def _build(self, circuit: QuantumCircuit) -> None:
        arithmetic.multiply_right(circuit, _FIRST, _SECOND)


class TracePhaseGate(_StructuredGate):
    """``|g> -> exp(i angle Tr g)|g>`` on one link.

    Args:
        angle: A number or a ``Parameter``. For H_B, it is coupling × dt.

    Raises:
        InputError: If `angle` is not finite.
    """

    def __init__(self, angle: Angle) -> None:
        super().__init__("trace_phase", 3, checked_angle("angle", angle))

    def _build(self, circuit: QuantumCircuit) -> None:
        trace_phase(circuit, _FIRST, self.params[0])

    def inverse(self, annotated: bool = False) -> "TracePhaseGate":
        return TracePhaseGate(-self.params[0])


class ElectricPhaseGate(_StructuredGate):
    """``exp(−i H_E dt)`` on one link, from the group basis to the group basis.

    Args:
        coupling: 1/g², above 0.
        dt: A number or a ``Parameter``.

    Raises:
        InputError: If either is not finite, or `coupling` is not above 0.
    """

    def __init__(self, coupling: float, dt: Angle) -> None:
        coupling = Model(Lattice(1, 1), coupling).coupling
        super().__init__("electric_phase", 3, coupling, checked_angle("dt", dt))

    def _build(self, circuit: QuantumCircuit) -> None:
        coupling, dt = self.params
        electric_phase(circuit, _FIRST, electric_energies(coupling), dt)

    def inverse(self, annotated: bool = False) -> "ElectricPhaseGate":
        coupling, dt = self.params
        return ElectricPhaseGate(coupling, -dt)


class GaugeTransformationGate(_StructuredGate):
    """Θ(element, vertex) on all data qubits of `model`.

    Outgoing links go to ``g U``, incoming ones to ``U g^-1``, and the site's charge turns too.

    Args:
        model: The theory.
        element: The group element g, from 0 to 5.
        vertex: Where it acts.

    Raises:
        InputError: If there is no such element or vertex.
    """

    def __init__(self, model: Model, element: int, vertex: int) -> None:
        require_model(model)
        group.check_element(element)
        model.lattice.check_vertex(vertex)
        super().__init__(f"gauge_{element}_at_{vertex}", model.num_qubits)
        self.model, self.element, self.vertex = model, element, vertex

    def _build(self, circuit: QuantumCircuit) -> None:
        transform_by_constant(circuit, self.model, self.element, self.vertex)

    def inverse(self, annotated: bool = False) -> "GaugeTransformationGate":
        return GaugeTransformationGate(self.model, int(group.INVERSE[self.element]), self.vertex)
