"""Small real matrices applied to a large real vector, fast.

A state vector and a density matrix are both real vectors whose index is a set of labelled bits,
and a gate or a channel is a small matrix on a few of those bits. `blocks` multiplies neighbouring
matrices, `plan` groups them so that each group works within the processor's cache, and `loops`
runs the groups as compiled code.
"""

from qiskit_d3.engines.kernel.blocks import Map
from qiskit_d3.engines.kernel.plan import Passes, batches_on
from qiskit_d3.engines.kernel.vectors import Spares, empty_vectors

__all__ = ["Map", "Passes", "Spares", "batches_on", "empty_vectors"]
