"""Bringing the two qubits of each gate together: by search, or for ladders from tables."""
