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
    #: Whether its samples are a device's shots, which are new at each time point.
    takes_shots: bool = False
    #: Whether it samples nothing, and shots only decide the error bars that it predicts.
    predicts_shots: bool = False
    #: Whether its method ``ideal`` is the exact curve of a lattice too long for the qudits.
    has_long_ideal: bool = False
    #: Whether it has no noise, and is there for the exact curves, however long those take.
    is_noiseless: bool = False


#: Stands for the quickest engine, and so takes all that any of them does.
AUTO = "auto"

ENGINES = {
    AUTO: EngineKind(on_qubits=True, reads_syndromes=True, takes_shots=True),
    "aer": EngineKind(on_qubits=True, reads_syndromes=True, takes_shots=True),
    "aer-trajectories": EngineKind(on_qubits=True),
    "density": EngineKind(on_qubits=True, predicts_shots=True),
    "mps": EngineKind(on_qubits=True, reads_syndromes=True, has_long_ideal=True),
    "qudit": EngineKind(on_qubits=False),
    "qudit-trajectories": EngineKind(on_qubits=False, may_miss_faults=False),
    "sector": EngineKind(on_qubits=False, is_noiseless=True),
}


class EngineChoice(NamedTuple):
    """An engine's name, and the options of ``mps``."""

    name: str
    max_bond: int | None = None
    truncation_tolerance: float | None = None

    @property
    def kind(self) -> EngineKind:
        return ENGINES[self.name]
