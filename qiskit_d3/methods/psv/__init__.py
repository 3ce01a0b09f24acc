"""Post-processed symmetry verification (PSV): ``Tr(OΠρ) / Tr(Πρ)``.

Circuits: Π, the projector on valid codes and Gauss laws, is split into cliques of commuting gauge
transformations (`projector`). Each is one setting, which reads it together with the observable O.

Outcomes: a shot's weight is the eigenvalue of its setting's part of Π. An Estimator reads the
same weights as sums of Z strings (`estimator`). `api` offers all this for a user's own circuit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from qiskit_d3.theory.model import Model
from qiskit_d3.theory.observables import Observable

if TYPE_CHECKING:
    from qiskit_d3.methods.setting import MeasurementSetting

VARIANTS = ("tree", "cliques", "sampled")

#: Up to here, ``auto`` picks the Estimator. Past it, its work per Pauli term outweighs the shots.
_AUTO_ESTIMATOR_QUBITS = 12


@dataclass(frozen=True)
class Projector:
    """How Π is read. The variant ``sampled`` draws so many `samples` of cliques, by `seed`."""

    variant: str
    samples: int
    seed: int | None
    primitive: str = "auto"

    def settings(self, observable: Observable, radius: int | None) -> list["MeasurementSetting"]:
        from qiskit_d3.methods.psv.projector import psv_settings  # it needs Qiskit

        return psv_settings(observable, self.variant, radius, self.samples, self.seed)

    def uses_estimator(self, settings: Sequence["MeasurementSetting"]) -> bool:
        if self.primitive == "auto":
            return max(len(setting.qubits) for setting in settings) <= _AUTO_ESTIMATOR_QUBITS
        return self.primitive == "estimator"

    def ancillas(self, model: Model) -> int:
        """With no spanning tree, a plaquette's class is copied to two."""
        return 0 if self.variant == "tree" and model.lattice.num_vertices > 1 else 2
