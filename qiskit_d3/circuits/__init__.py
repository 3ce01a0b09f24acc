"""Qubit circuits for states, steps and checks, from the pieces in `d3`."""
