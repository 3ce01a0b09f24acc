"""Reference numerics on six-level links. Imports neither Qiskit nor the circuits."""
