"""The noiseless curves that a result is judged by, for simulations and devices alike."""

from qiskit_d3.engines.qudit import continuous_curves, exact_curves
from qiskit_d3.experiment import Experiment
from qiskit_d3.results.analysis import Reference


def reference_curves(experiment: Experiment) -> Reference:
    """Those that can be had quickly."""
    return Reference(exact_curves(experiment), continuous_curves(experiment))
