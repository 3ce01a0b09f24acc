"""The engine ``auto``, and advice for a run whose own engine is too small."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from threadpoolctl import threadpool_limits

from qiskit_d3.engines import Engine, make_engine
from qiskit_d3.engines.speeds import SECONDS
from qiskit_d3.errors import InputError, TooLargeError
from qiskit_d3.experiment.engines import AUTO
from qiskit_d3.experiment.setup import Setup

#: Exact engines may take a little longer than others, and one that truncates must be much quicker.
_HANDICAPS = {"qudit": 0.6, "density": 0.8, "mps": 1.7}

T = TypeVar("T")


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
