"""The engine ``auto``, and advice for a run whose own engine is too small.

Engines are ranked by their CPU-seconds, which are estimated from the settings alone. The constants
are fitted to runs like those of ``benchmarks/engine_choice.py``, and good to a factor of 2 or 3.
"""

from collections.abc import Callable, Iterator
from typing import TypeVar

from threadpoolctl import threadpool_limits

from qiskit_d3.engines import Engine, make_engine
from qiskit_d3.errors import InputError, TooLargeError
from qiskit_d3.experiment.engines import AUTO
from qiskit_d3.experiment.setup import Setup
from qiskit_d3.methods.base import Evolution, Measurement
from qiskit_d3.methods.zne import count_foldings
from qiskit_d3.qudit.sector.system import work

_TO_LOAD_QISKIT = 1.5

#: Exact engines may take a little longer than others, and one that truncates must be much quicker.
_HANDICAPS = {"qudit": 0.6, "density": 0.8, "mps": 1.7}

T = TypeVar("T")


def _under_noise(setup: Setup) -> list[Measurement]:
    requests = setup.measurements.requests if setup.noise.acts else []
    return [measurement for _, measurement in requests if measurement.evolution.noisy]


def _evolutions(setup: Setup) -> set[Evolution]:
    return {
        measurement.evolution
        for measurement in _under_noise(setup)
        if not measurement.evolution.calibrates
    }


def _layers(setup: Setup) -> int:
    quench = setup.quench
    return max(quench.depth, 1) * (len(quench.points) if quench.restarts else 1)


def _size(setup: Setup) -> float:
    """That of a state vector, over that of 2x1."""
    return 2.0 ** min(setup.model.num_qubits - 12, 200)


def _routed(setup: Setup, factor: float) -> float:
    return factor if setup.noise.is_of_device else 1


def _verifies(setup: Setup) -> bool:
    return any(each.verification.verifies for each in _under_noise(setup))


def _qudit(setup: Setup) -> float:
    model = setup.model
    states = float(min(model.dimension, 10**60))
    orbits = max(2 * states / min(model.group.order**model.lattice.num_vertices, 10**30), 1)
    noisy = sum(1e-7 * states if each.checked else 2e-8 * orbits for each in _evolutions(setup))
    return _layers(setup) * states * (6e-8 + noisy)


def _qudit_trajectories(setup: Setup) -> float:
    each = 6e-8 + 4e-8 * setup.budget.shots * len(_evolutions(setup))
    return _layers(setup) * min(setup.model.dimension, 10**60) * each


def _sector(setup: Setup) -> float:
    """Continuous time takes about as long as ten layers for each step."""
    return 2e-9 * work(setup.model, products=10 * setup.quench.points[-1], layers=_layers(setup))


def _noiseless_vector(setup: Setup) -> float:
    return _TO_LOAD_QISKIT + 3e-4 * _size(setup) * _layers(setup)


def _density(setup: Setup) -> float:
    passes = sum(count_foldings(each.noise_scale) for each in _evolutions(setup))
    each = (1.4 if _verifies(setup) else 0.6) * _size(setup) ** 2 * _routed(setup, 3)
    return _noiseless_vector(setup) + passes * _layers(setup) * each


def _aer_trajectories(setup: Setup) -> float:
    each = (1.3e-3 * _size(setup) + 2.5e-4) * _routed(setup, 5)
    each *= (1 if _verifies(setup) else 0.15) * (1.4 if setup.model.has_matter else 1)
    steps = setup.budget.shots * len(_evolutions(setup)) * _layers(setup)
    return _noiseless_vector(setup) + steps * each


def _mps(setup: Setup) -> float:
    model = setup.model
    on_ladder = sum(20e-3 if each.checked else 2.5e-3 for each in _evolutions(setup))
    each = on_ladder if model.lattice.num_plaquettes else 1.4e-3 * len(_evolutions(setup))
    per_qubit = 5e-3 + setup.budget.shots * each * _routed(setup, 3)
    if model.lattice.is_plane:  # each plaquette in a cut takes four times the bond
        cut = min(model.lattice.nx, model.lattice.ny, 20) * (1 + model.lattice.periodic)
        per_qubit *= 16 * ((setup.engine.max_bond or 4 ** min(cut + 1, 4)) / 64) ** 2.5
    return _TO_LOAD_QISKIT + 1 + per_qubit * model.num_qubits * _layers(setup)


def _aer(setup: Setup) -> float:
    """Each time point has shots of its own. Only those with noise or checks run one by one."""
    ends = 0.3 if setup.quench.start.is_electric_eigenstate else 1.3  # the start and the readout
    layers = sum(min(point, setup.quench.depth) + ends for point in setup.quench.points)
    circuits = 0.0
    for name in setup.measurements.names:
        evolution = setup.measurements.main(name).evolution
        if evolution.noisy and setup.noise.acts:
            circuits += 3 if evolution.checked else 1
        elif evolution.checked:
            circuits += 0.6
    shots = setup.budget.shots * circuits
    if setup.budget.total_shots and circuits:
        shots = setup.budget.total_shots / len(setup.quench.points)
    each = (2e-3 * _size(setup) + 2e-4) * _routed(setup, 4)
    return _noiseless_vector(setup) + (shots + 10) * layers * each


#: In the order of preference, where times are equal.
SECONDS: dict[str, Callable[[Setup], float]] = {
    "sector": _sector,
    "qudit": _qudit,
    "qudit-trajectories": _qudit_trajectories,
    "density": _density,
    "aer-trajectories": _aer_trajectories,
    "mps": _mps,
    "aer": _aer,
}


def engine_for(setup: Setup) -> tuple[Setup, Engine]:
    """The experiment with its engine named, and that engine.

    Raises:
        TooLargeError: If that would not fit. The message names an engine that would.
    """
    if setup.engine.name == AUTO:
        return _quickest(setup, make_engine)
    try:
        return setup, make_engine(setup)
    except TooLargeError as refusal:
        try:
            other, _ = _quickest(setup, _try_out)
        except InputError as others:
            raise TooLargeError(f"{refusal} {others}") from None
        raise TooLargeError(
            f"{refusal} The engine {other.engine.name} can do this run, and the engine auto "
            "picks it."
        ) from None


def with_its_bond(setup: Setup, engine: Engine) -> tuple[Setup, Engine]:
    """The same, but for ``mps`` with no `max_bond`, which gets the one that it needs."""
    if setup.engine.name != "mps" or setup.engine.max_bond:
        return setup, engine
    from qiskit_d3.engines.mps import MatrixProductStates
    from qiskit_d3.engines.mps.bonds import with_enough_bond

    assert isinstance(engine, MatrixProductStates)
    with threadpool_limits(1):  # or the bond might follow the number of cores
        setup = with_enough_bond(setup, engine)
    return setup, make_engine(setup)


def _by_speed(setup: Setup) -> Iterator[Setup]:
    """On each other engine that takes these settings."""
    for name in sorted(SECONDS, key=lambda n: _HANDICAPS.get(n, 1) * SECONDS[n](setup)):
        if name != setup.engine.name:
            try:
                other = setup.on_engine(name)
            except InputError:
                continue
            yield other


def _try_out(setup: Setup) -> object:
    """Refuses what the engine would. The circuits of a long lattice take too long for that."""
    if setup.engine.name != "mps":
        return make_engine(setup)
    from qiskit_d3.engines.mps.ideal import IdealQuench

    return IdealQuench(setup)


def _quickest(setup: Setup, build: Callable[[Setup], T]) -> tuple[Setup, T]:
    refusals: dict[str, InputError] = {}
    for candidate in _by_speed(setup):
        try:
            return candidate, build(candidate)
        except InputError as refusal:
            refusals[candidate.engine.name] = refusal
    # Only mps goes past the memory of a state vector, so its reason says the most.
    reasons = [f"On {name}: {why}" for name, why in refusals.items() if name == "mps"]
    if setup.engine.name != AUTO:
        raise TooLargeError(" ".join(["No other engine can do it either.", *reasons]))
    for name in [name for name in refusals if name != "mps"][:1]:
        if not isinstance(refusals[name], TooLargeError):
            raise refusals[name]
        reasons.insert(0, f"On {name}: {refusals[name]}")
    raise TooLargeError(" ".join(["no engine can do this run.", *reasons]))
