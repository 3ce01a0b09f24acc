"""Roughly how many CPU-seconds each engine takes, from the settings alone.

The constants are fitted to runs like those of ``benchmarks/engine_choice.py``. They rank the
engines, and are good to a factor of two or three.
"""

from collections.abc import Callable

from qiskit_d3.experiment import Experiment
from qiskit_d3.methods import Method
from qiskit_d3.methods.zne.extrapolation import count_foldings

_TO_LOAD_QISKIT = 1.5


def _under_noise(experiment: Experiment) -> list[Method]:
    methods = map(experiment.method, experiment.methods)
    return [method for method in methods if method.noisy and experiment.noise_kind.acts]


def _evolutions(experiment: Experiment) -> set[tuple[bool, float]]:
    """For each noisy one: whether it has checks, and its noise scale."""
    return {(m.checked, scale) for m in _under_noise(experiment) for scale in m.noise_scales}


def _layers(experiment: Experiment) -> int:
    """Fitted layers start afresh for each time point."""
    return max(experiment.depth, 1) * (len(experiment.points) if experiment.fitted_layers else 1)


def _size(experiment: Experiment) -> float:
    """That of a state vector, over that of 2x1."""
    return 2.0 ** min(experiment.model.num_qubits - 12, 200)


def _routed(experiment: Experiment, factor: float) -> float:
    return factor if experiment.noise_kind.kind in ("device", "backend") else 1


def _verifies(experiment: Experiment) -> bool:
    return any(method.verifies for method in _under_noise(experiment))


def _qudit(experiment: Experiment) -> float:
    model = experiment.model
    states = float(min(model.dimension, 10**60))
    orbits = max(2 * states / min(model.group.order**model.lattice.num_vertices, 10**30), 1)
    noisy = sum(
        1e-7 * states if checked else 2e-8 * orbits for checked, _ in _evolutions(experiment)
    )
    return _layers(experiment) * states * (6e-8 + noisy)


def _qudit_trajectories(experiment: Experiment) -> float:
    each = 6e-8 + 4e-8 * experiment.shots * len(_evolutions(experiment))
    return _layers(experiment) * min(experiment.model.dimension, 10**60) * each


def _noiseless_vector(experiment: Experiment) -> float:
    return _TO_LOAD_QISKIT + 3e-4 * _size(experiment) * _layers(experiment)


def _density(experiment: Experiment) -> float:
    passes = sum(count_foldings(scale) for _, scale in _evolutions(experiment))
    each = (1.4 if _verifies(experiment) else 0.6) * _size(experiment) ** 2 * _routed(experiment, 3)
    return _noiseless_vector(experiment) + passes * _layers(experiment) * each


def _aer_trajectories(experiment: Experiment) -> float:
    each = (1.3e-3 * _size(experiment) + 2.5e-4) * _routed(experiment, 5)
    each *= (1 if _verifies(experiment) else 0.15) * (1.4 if experiment.model.has_matter else 1)
    steps = experiment.shots * len(_evolutions(experiment)) * _layers(experiment)
    return _noiseless_vector(experiment) + steps * each


def _mps(experiment: Experiment) -> float:
    model = experiment.model
    on_ladder = sum(20e-3 if checked else 2.5e-3 for checked, _ in _evolutions(experiment))
    each = on_ladder if model.lattice.ny else 1.4e-3 * len(_evolutions(experiment))
    per_qubit = 5e-3 + experiment.shots * each * _routed(experiment, 3)
    return _TO_LOAD_QISKIT + 1 + per_qubit * model.num_qubits * _layers(experiment)


def _aer(experiment: Experiment) -> float:
    """Each time point has shots of its own. Only those with noise or checks run one by one."""
    layers = sum(min(point, experiment.depth) + 0.3 for point in experiment.points)
    noisy, circuits = _under_noise(experiment), 0.0
    for method in map(experiment.method, experiment.methods):
        if method.name in (each.name for each in noisy):
            circuits += 3 if method.checked else 1
        elif method.checked:
            circuits += 0.6
    shots = experiment.shots * circuits
    if experiment.total_shots and circuits:
        shots = experiment.total_shots / len(experiment.points)
    each = (2e-3 * _size(experiment) + 2e-4) * _routed(experiment, 4)
    return _noiseless_vector(experiment) + (shots + 10) * layers * each


#: In the order of preference, where times are equal.
SECONDS: dict[str, Callable[[Experiment], float]] = {
    "qudit": _qudit,
    "qudit-trajectories": _qudit_trajectories,
    "density": _density,
    "aer-trajectories": _aer_trajectories,
    "mps": _mps,
    "aer": _aer,
}
