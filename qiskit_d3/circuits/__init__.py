"""Qubit circuits, built from CX and one-qubit gates by the structure of D3."""
