"""All that knows IBM's service and its client, Qiskit Runtime."""
