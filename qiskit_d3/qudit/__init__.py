"""Reference numerics with a level for each group element. Imports neither Qiskit nor circuits."""
