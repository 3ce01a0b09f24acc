"""The settings that a user types, the files that hold them, and the values that they stand for."""

from qiskit_d3.experiment.experiment import Experiment, resolve

__all__ = ["Experiment", "resolve"]
