"""Each group's circuits, in a home of its own, and the constructions that all of them share."""

import numpy as np

from qiskit_d3.circuits.encoding import site_qubits
from qiskit_d3.circuits.groups import d3, d4_q8
from qiskit_d3.circuits.groups.coding import Coding
from qiskit_d3.theory.group import Group
from qiskit_d3.theory.model import Model

CODINGS = {coding.group: coding for coding in (d3.CODING, *d4_q8.CODINGS)}


def coding_of(group: Group) -> Coding:
    return CODINGS[group]


def code_indices(model: Model) -> np.ndarray:
    """For each qudit basis state, the index of its qubit basis state."""
    codewords = np.array(coding_of(model.group).codewords)
    codes = [codewords << 3 * link for link in range(model.lattice.num_links)]
    codes += [np.arange(4) << site_qubits(model, vertex).a for vertex in range(model.num_sites)]
    return np.ravel(sum(np.meshgrid(*codes, indexing="ij", sparse=True)))
