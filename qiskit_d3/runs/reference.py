"""The noiseless curves that a result is judged by, for simulations and devices alike."""

from qiskit_d3.engines.qudit import continuous_curves, exact_curves
from qiskit_d3.experiment import Experiment
from qiskit_d3.results.analysis import Reference


def reference_curves(experiment: Experiment) -> Reference:
    """Those that can be had quickly."""
    exact = exact_curves(experiment)
    has_own_ideal = experiment.engine == "mps" and "ideal" in experiment.methods
    if not exact and experiment.on_qubits and not has_own_ideal:
        from qiskit_d3.engines.mps.ideal import long_lattice_curves  # it needs Qiskit

        exact = long_lattice_curves(experiment)
    return Reference(exact, continuous_curves(experiment))
