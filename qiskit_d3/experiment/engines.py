"""The engines by name. The engine ``some-name`` is ``ENGINE`` in ``engines.some_name``."""

from typing import NamedTuple


class EngineKind(NamedTuple):
    """What an experiment must know of an engine before it is built."""

    #: Whether it runs the qubit circuits, and so has gates for noise to act on.
    on_qubits: bool


ENGINES = {
    "aer": EngineKind(on_qubits=True),
    "aer-trajectories": EngineKind(on_qubits=True),
    "qudit": EngineKind(on_qubits=False),
    "qudit-trajectories": EngineKind(on_qubits=False),
}
