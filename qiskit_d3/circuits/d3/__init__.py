"""What is special to D3: its arithmetic on a link's qubits, and the circuits that follow."""
