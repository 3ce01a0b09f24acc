"""The electric term: rotations about the seven products of X on a link's three qubits."""

import numpy as np
from qiskit import QuantumCircuit

from qiskit_d3.circuits.elementary import Angle, walsh_transform
from qiskit_d3.circuits.encoding import LinkQubits
from qiskit_d3.theory.layers import Energies

#: The place among the group's `irreps`, for each outcome in the X basis.
_IRREP_OF_OUTCOME = [0, 2, 4, 4, 1, 3, 4, 4]


def electric_phase(
    circuit: QuantumCircuit,
    link: LinkQubits,
    energies: Energies,
    dt: Angle,
    network: str = "ac bc ab ac ab bc",
) -> None:
    """Each rotation is made where the `network` of CX has brought its product to one qubit.

    A CX is named by its control and its target. The network ends in the link's own bits, and may
    start from any sums of them.
    """
    coefficients = walsh_transform(np.take(energies, _IRREP_OF_OUTCOME))
    gates = [("acb".index(gate[0]), "acb".index(gate[1])) for gate in network.split()]
    # Walk back from the end. `held` is the product that X on each qubit stands for.
    held, places = [1, 2, 4], dict[int, tuple[int, int]]()
    for done in reversed(range(len(gates) + 1)):
        places |= {product: (done, bit) for bit, product in enumerate(held)}
        if done:
            control, target = gates[done - 1]
            held[control] ^= held[target]
    circuit.global_phase -= dt * float(coefficients[0])
    for done in range(len(gates) + 1):
        for product in range(1, 8):
            if places[product][0] == done:
                circuit.rx(dt * float(2 * coefficients[product]), link[places[product][1]])
        if done < len(gates):
            circuit.cx(*(link[bit] for bit in gates[done]))
