"""Small real matrices applied to a large real vector, fast.

A state vector and a density matrix are both real vectors whose index is a set of labelled bits,
and a gate or a channel is a small matrix on a few of those bits. `plan` groups such matrices so
that each group works within the processor's cache, and `loops` runs the groups as compiled code.
"""

from qiskit_d3.engines.kernel.plan import Block, Map, Plan, empty_vectors, group_by_pairs

__all__ = ["Block", "Map", "Plan", "empty_vectors", "group_by_pairs"]
