"""Writing routed gates with the fewest of a machine's own gates and pulses."""
