"""Validated settings of a run, and the files that hold them."""

from qiskit_d3.experiment.experiment import Experiment

__all__ = ["Experiment"]
