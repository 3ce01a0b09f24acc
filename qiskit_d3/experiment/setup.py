"""An experiment, resolved into the plain values that circuits, engines and analyses work from."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from qiskit_d3.errors import InputError
from qiskit_d3.experiment.engines import EngineChoice
from qiskit_d3.experiment.noise import NoiseSetup
from qiskit_d3.experiment.quench import Quench
from qiskit_d3.methods import IDEAL, MeasurementOptions
from qiskit_d3.theory.model import Model

MAX_SHOTS = 100_000_000


class Budget(NamedTuple):
    """How many samples are taken, and from which seed."""

    shots: int
    total_shots: int | None = None
    target_stderr: float | None = None
    keep_shots: bool = False
    seed: int | None = None

    @property
    def is_shared(self) -> bool:
        """Whether circuits get shots by their need, and not evenly."""
        return bool(self.total_shots or self.target_stderr)


@dataclass(frozen=True)
class Setup:
    """All that decides a result. Making one refuses values that do not go together."""

    quench: Quench
    noise: NoiseSetup
    measurements: MeasurementOptions
    budget: Budget
    engine: EngineChoice

    def __post_init__(self) -> None:
        if self.noise.acts:  # with none, a backend may yet bring its own
            self.noise.require_scalable()
        self._require_gates()
        self.measurements.require_meaning()
        self._require_syndromes()
        self._require_shots()

    @property
    def model(self) -> Model:
        return self.quench.model

    def on_engine(self, name: str, **budget: Any) -> "Setup":
        """On another engine, and with these changes to the budget."""
        return replace(
            self, engine=self.engine._replace(name=name), budget=self.budget._replace(**budget)
        )

    def with_noise(self, **changes: Any) -> "Setup":
        return replace(self, noise=replace(self.noise, **changes))

    def with_measurements(self, **changes: Any) -> "Setup":
        return replace(self, measurements=replace(self.measurements, **changes))

    def without_ideal(self) -> "Setup":
        """What a device can run."""
        if not (names := tuple(name for name in self.measurements.names if name != IDEAL)):
            raise InputError(
                "ideal is computed, not measured; add a method such as noisy, dps or psv"
            )
        return self.with_measurements(names=names)

    def _require_gates(self) -> None:
        on_qubits = self.engine.kind.on_qubits
        if self.noise.acts and self.engine.kind.is_noiseless:
            raise InputError(
                f"the engine {self.engine.name} keeps to the gauge-invariant states, which "
                f"{self.noise.kind} noise leaves. Set noise to none, or use the engine auto."
            )
        if self.noise.on_gates and not on_qubits:
            raise InputError(
                f"{self.noise.kind} noise acts on qubit gates, which the engine {self.engine.name} "
                "does not have. Use aer, aer-trajectories or density, or dephasing or "
                "random-unitary noise."
            )
        for name, (evolution, _) in self.measurements.requests:
            if evolution.noise_scale > 1 and (self.noise.per_step or not on_qubits):
                raise InputError(
                    f"{name} amplifies noise by folding gates, so it needs an engine on qubits "
                    "and noise that acts on gates, such as depolarizing:0.001"
                )
        for name, method in self.measurements.methods.items():
            if not on_qubits and len(method.requests()) > 1:
                raise InputError(f"{name} has circuits of its own, so it needs an engine on qubits")

    def _require_syndromes(self) -> None:
        for _, (_, verification) in self.measurements.requests:
            checks = verification.checks
            if checks and checks.reads_syndrome and not self.engine.kind.reads_syndromes:
                raise InputError(
                    f"with dps_radius={checks.radius}, these observables each heed other checks, "
                    f"and the engine {self.engine.name} keeps only the shots that pass them all. "
                    "Use the engine aer or mps, or measure one plaquette."
                )

    def _require_shots(self) -> None:
        budget, engine = self.budget, self.engine
        if budget.total_shots and budget.target_stderr:
            raise InputError("total_shots and target_stderr each decide the shots; set only one")
        if budget.is_shared and not engine.kind.on_qubits:
            raise InputError(
                f"the engine {engine.name} takes no shots to share; use an engine on qubits"
            )
        if budget.keep_shots and not engine.kind.takes_shots:
            raise InputError(f"keep_shots needs the engine aer; {engine.name} takes no shots")
        if budget.keep_shots and self.measurements.projector.primitive == "estimator":
            raise InputError("an Estimator returns no shots to keep; use psv_primitive sampler")
