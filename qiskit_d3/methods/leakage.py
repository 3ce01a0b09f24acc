"""The leakage filter.

Three qubits have eight codes and a link has six values, so a link in an unused code shows that a
fault has happened. The filter adds no gate: it gives such a shot the weight 0.
"""

from qiskit_d3.methods.base import Method


class Leakage(Method):
    """The method ``leakage``. DPS and PSV include it."""

    verifies = True
