"""All that a group supplies to run on qubits."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import Builder
from qiskit_d3.circuits.encoding import LinkQubits, SiteQubits
from qiskit_d3.theory.group import Group
from qiskit_d3.theory.layers import Layer
from qiskit_d3.theory.model import Model


class ClassReader(NamedTuple):
    """A reversible table after which ``trace(*bits)`` of a few `wires` is a plaquette's trace.

    The table may leave signs, and treats unused codes as it likes: its inverse always follows.
    """

    compute: str
    wires: str
    trace: Callable[..., float]


class LadderRoute(Hashable, Protocol):
    """The step of a periodic ladder with no matter, written for one pattern of couplers."""

    @property
    def only_two_by_one(self) -> bool: ...

    def step(self, model: Model, layer: Layer) -> QuantumCircuit:
        """The `layer`, but for its `before`. Every qubit ends on its own wire."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Coding:
    """A group's elements as bits, and its cheap circuits on those.

    A builder takes the circuit to append to, and then the arguments that are listed. It is exact on
    the valid codes, phases included, and keeps the unused ones among themselves. A `control` is the
    qubits of an element g, and the `link` holds U.
    """

    group: Group
    #: For each element, the integer on a link's three qubits, in Qiskit's bit order.
    codewords: tuple[int, ...]
    #: Where `fourier` puts each column of the group's Fourier matrix.
    irrep_codewords: tuple[int, ...]

    #: (link). The preparations start from 0, and the flux has the amplitudes ``Tr U / √|G|``.
    fourier: Builder
    invert: Builder
    prepare_uniform: Builder
    prepare_flux: Builder
    #: (plaquette, f): write its clean top link, so that its product has the class function f.
    close_plaquette: Builder
    #: (control, link): ``g U``, ``U g`` and ``g U g^-1``.
    multiply_left: Builder
    multiply_right: Builder
    conjugate: Builder
    #: (link, left, right): ``left U right^-1`` for fixed elements.
    multiply_by_constants: Builder
    #: (link, angle): ``exp(i angle Tr U)``.
    trace_phase: Builder
    #: (link, energies, dt): ``exp(−i energy dt)``, by the link's representation.
    electric_phase: Builder
    #: For a plaquette of 2, 3 or 4 different links.
    class_readers: Mapping[int, ClassReader]
    #: For a plane, if these are cheaper there. They change only the bottom link, or only the top.
    plane_readers: tuple[ClassReader, ...] = ()
    #: (qubits, layer): both plaquettes of the periodic 2x1, if that is cheaper than one by one.
    two_by_one_plaquettes: Builder | None = None
    #: Its whole step with no matter, if that is cheaper still.
    two_by_one_step: LadderRoute | None = None
    #: Steps for chips whose qubits are not all coupled.
    routes: Callable[[], Iterable[LadderRoute]] = tuple

    #: (control, site, odd) and (site, element, odd): the charge transformation.
    transform_site: Builder
    transform_site_by_constant: Builder
    #: (link, qubit): the matrix τ(U) on one qubit.
    carry_colour: Builder
    #: (link, site), after which ``loop_energy(*bits)`` of the `loop_wires` is ``ψ†(U + U†)ψ``.
    loop_basis: Builder
    loop_wires: Callable[[LinkQubits, SiteQubits], Sequence[int]]
    loop_energy: Callable[..., float]
    #: (link, site, ancilla): flag that U is a reflection, and acts as −1 on the site's one fermion.
    copy_loop_sign: Builder

    #: (element, ancillas, transform): leave the clean ancillas in 0 just where Θ(element) is 1.
    #: ``transform(control)`` appends Θ of the element that a control holds.
    test_eigenvalue: Builder
    #: Basis changes of a link, among which is one for any commuting actions and reading.
    link_catalogue: Callable[[], Iterable[QuantumCircuit]]
    #: The angles of `matter.reflection_basis` that serve the group's elements.
    site_angles: tuple[float, ...]
    #: Whether a link's first two qubits hold a trit, which `synthesis.trits` can rewrite.
    has_trit: bool = False

    def embed(self, operator: np.ndarray) -> np.ndarray:
        """An operator on a link as an 8x8 one that is zero on the unused codes."""
        isometry = np.eye(8)[:, self.codewords]
        return isometry @ operator @ isometry.T
