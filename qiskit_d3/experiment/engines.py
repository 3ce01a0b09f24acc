"""The engines by name. The engine ``some-name`` is ``ENGINE`` in ``engines.some_name``."""

from typing import NamedTuple


class EngineKind(NamedTuple):
    """What an experiment must know of an engine before it is built."""

    #: Whether it runs the qubit circuits, and so has gates for noise to act on.
    on_qubits: bool
    #: Whether it draws each check's outcome, and not only the share that passes them all.
    reads_syndromes: bool = False
    #: Whether a rare fault may be missing from its samples. If not, samples that agree are exact.
    may_miss_faults: bool = True


ENGINES = {
    "aer": EngineKind(on_qubits=True, reads_syndromes=True),
    "aer-trajectories": EngineKind(on_qubits=True),
    "density": EngineKind(on_qubits=True),
    "mps": EngineKind(on_qubits=True, reads_syndromes=True),
    "qudit": EngineKind(on_qubits=False),
    "qudit-trajectories": EngineKind(on_qubits=False, may_miss_faults=False),
}
