"""The paper's circuits for qudit hardware, gate by gate. They give the paper's gate counts."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import schur

from qiskit_d3.errors import InputError
from qiskit_d3.theory.group import Group
from qiskit_d3.theory.lattice import Plaquette
from qiskit_d3.theory.model import Model


class QuditGate(NamedTuple):
    """`matrix` on the qudit `target`, if the qudit ``control[0]`` is in level ``control[1]``."""

    name: str
    target: int
    matrix: np.ndarray
    control: tuple[int, int] | None = None

    def inverse(self) -> "QuditGate":
        return self._replace(matrix=self.matrix.conj().T)


def _undo(gates: list[QuditGate]) -> list[QuditGate]:
    return [gate.inverse() for gate in reversed(gates)]


def control_multiplication(group: Group, control: int, target: int) -> list[QuditGate]:
    """``|g>|h> -> |g>|gh>``: one control-permutation for each g but the identity."""
    return [
        QuditGate("control-permutation", target, group.link_operator(g, 0), (control, g))
        for g in range(1, group.order)
    ]


def plaquette_gates(group: Group, plaquette: Plaquette, angle: float) -> list[QuditGate]:
    """Multiply three links onto the fourth, apply the trace gate, and undo."""
    word = list(zip(plaquette, (False, False, True, True), strict=True))
    single = [index for index, link in enumerate(plaquette) if plaquette.count(link) == 1]
    if not single:
        raise InputError("the paper's circuit needs a link that appears only once in a plaquette")
    *factors, (target, inverted) = word[single[-1] + 1 :] + word[: single[-1] + 1]
    inverts = np.eye(group.order)[group.inverse]
    product = [QuditGate("inversion", target, inverts)] if inverted else []
    for link, inverted in reversed(factors):
        inversion = [QuditGate("inversion", link, inverts)] if inverted else []
        product += [*inversion, *control_multiplication(group, link, target), *inversion]
    trace = QuditGate("trace", target, np.diag(np.exp(1j * angle * group.trace)))
    return [*product, trace, *_undo(product)]


def step_gates(model: Model, dt: float) -> list[QuditGate]:
    """One step of the pure gauge theory. The trace gate carries the 1/g² of H_B."""
    group, angle = model.group, model.coupling * dt
    gates = [g for p in model.lattice.plaquettes for g in plaquette_gates(group, p, angle)]
    phases = np.diag(np.exp(-1j * dt * group.per_entry(model.electric_energies)))
    for link in range(model.lattice.num_links):
        fourier = QuditGate("fourier", link, group.fourier)
        gates += [fourier.inverse(), QuditGate("phase", link, phases), fourier]
    return gates


def check_gates(model: Model, element: int, vertex: int) -> list[QuditGate]:
    """Add up the links' eigenvalues on an ancilla, a qudit that comes after the last link."""
    levels, ancilla = len(model.group.powers(element)), model.lattice.num_links
    rotations, additions = [], []
    for link, action in model.lattice.gauge_action(element, vertex).items():
        diagonal, vectors = schur(model.group.link_operator(*action), output="complex")
        rotations.append(QuditGate("rotation", link, vectors.conj().T))
        shifts = np.rint(np.angle(diagonal.diagonal()) * levels / (2 * np.pi)).astype(int)
        additions += [
            QuditGate("control-permutation", ancilla, np.roll(np.eye(levels), shift, 0), (link, i))
            for i, shift in enumerate(shifts)
            if shift
        ]
    return [*rotations, *additions, *_undo(rotations)]


def count_control_permutations(gates: list[QuditGate]) -> int:
    return sum(gate.control is not None for gate in gates)
