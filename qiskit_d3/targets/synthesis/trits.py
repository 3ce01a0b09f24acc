"""Moving all controlled reflections of a link's trit onto one of its two qubits.

Multiplying links is a run of reflections ``h -> c − h``, each controlled by other qubits. As built,
they act now on the sign qubit and now on the nonzero qubit, with two CX in between, so the controls
must reach both. In the trit's uniform basis all act on the sign qubit, with one CX in between.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from qiskit.quantum_info import Operator

from qiskit_d3.circuits.elementary import built, controlled_mirror
from qiskit_d3.circuits.encoding import LinkQubits, link_qubits
from qiskit_d3.circuits.groups.d3 import trit
from qiskit_d3.targets.synthesis.blocks import forms_of, gates_on
from qiskit_d3.targets.synthesis.gates import ONE, TOLERANCE, Gate, X, Z, on_pair

_SHORTEST_RUN = 3  # entering and leaving the basis costs two more CX
_CZ, _SIGN_OF_UNUSED = np.diag([1, 1, 1, -1]), np.diag([1, 1, -1, 1])
_Z_ON_NONZERO, _Z_ON_SIGN = on_pair(Z, ONE), on_pair(ONE, Z)


@cache
def _uniform_bases() -> list[np.ndarray]:
    """For each reflection and each sign, a basis in which it is Z on the sign qubit."""
    uniform = Operator(built(2, trit.uniform_basis, link_qubits(0))).data
    reflect = Operator(built(2, controlled_mirror, 0, 1, trit.REFLECTION_ANGLE)).data
    bases = [uniform, reflect @ uniform, reflect @ _Z_ON_SIGN @ uniform]
    return bases + [on_pair(ONE, X) @ basis for basis in bases]


def on_sign_qubits(gates: Sequence[Gate], num_links: int) -> list[Gate]:
    """The same circuit, but for a sign on each link's unused codes."""
    for link in map(link_qubits, range(num_links)):
        gates = _rewritten(gates, link) or gates
    return list(gates)


def _meetings(gates: Sequence[Gate], link: LinkQubits) -> Iterator[tuple[Gate, np.ndarray]]:
    """The gates not confined to the trit, each with the product of those so far that are.

    A last, empty gate carries the whole product.
    """
    inside = np.eye(4, dtype=complex)
    for gate in gates:
        if gate.wires == (link.nonzero,):
            inside = on_pair(gate.matrix, ONE) @ inside
        elif gate.wires == (link.sign,):
            inside = on_pair(ONE, gate.matrix) @ inside
        elif {*gate.wires} == {link.nonzero, link.sign}:
            inside = _CZ @ inside
        else:
            yield gate, inside
    yield Gate((link.k,)), inside


def _rewritten(gates: Sequence[Gate], link: LinkQubits) -> list[Gate] | None:
    """None unless the trit is reflected often enough, and no gate reaches its unused code."""
    pair = link.nonzero, link.sign
    result, current = list[Gate](), np.eye(4)
    run = longest_run = 0
    last_uniform = None

    def change_to(basis: np.ndarray) -> None:
        nonlocal current
        options = [basis, basis @ _SIGN_OF_UNUSED]
        forms = [forms_of(option @ current.conj().T)[0] for option in options]
        best = 0 if len(forms[0].layers) <= len(forms[1].layers) else 1
        result.extend(gates_on(pair, forms[best].layers))
        current = options[best]

    for gate, inside in _meetings(gates, link):
        if len(gate.wires) == 2 and (wires := set(gate.wires).intersection(pair)):
            (wire,) = wires
            acts = inside.conj().T @ (_Z_ON_SIGN if wire == link.sign else _Z_ON_NONZERO) @ inside
            if not _equal(acts @ _SIGN_OF_UNUSED, _SIGN_OF_UNUSED @ acts):
                return None
            fits = (b for b in _uniform_bases() if _equal(b @ acts, _Z_ON_SIGN @ b))
            uniform = next(fits, None)
            change_to(inside if uniform is None else uniform)
            if uniform is None:
                run = 0
            else:
                gate = Gate(tuple(link.sign if other == wire else other for other in gate.wires))
                if uniform is not last_uniform:
                    run += 1
            last_uniform, longest_run = uniform, max(longest_run, run)
        result.append(gate)
    change_to(inside)
    return result if longest_run >= _SHORTEST_RUN else None


def _equal(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.abs(first - second).max() < TOLERANCE)
