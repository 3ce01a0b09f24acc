"""Qubit circuits for states, steps and checks, from each group's pieces in `groups`."""
