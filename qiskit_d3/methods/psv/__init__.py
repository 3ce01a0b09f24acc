"""Post-processed symmetry verification (PSV): ``Tr(OΠρ) / Tr(Πρ)``.

Circuits: Π, the projector on valid codes and Gauss laws, is split into cliques of commuting gauge
transformations (`projector`). Each is one setting, which reads it together with the observable O.

Outcomes: a shot's weight is the eigenvalue of its setting's part of Π. An Estimator reads the
same weights as sums of Z strings (`pauli`). `api` offers all this for a user's own circuit.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from qiskit_d3.errors import InputError
from qiskit_d3.methods.leakage import Leakage
from qiskit_d3.theory.observables import Observable

if TYPE_CHECKING:
    from qiskit_d3.methods.setting import Setting


#: Up to here, ``auto`` picks the Estimator. Past it, its work per Pauli term outweighs the shots.
_AUTO_ESTIMATOR_QUBITS = 12


class Psv(Leakage):
    """The method ``psv``."""

    def require_applicable(self) -> None:
        if self.checked and self.options.psv_primitive == "estimator":
            raise InputError("dps+psv discards shots, which an Estimator cannot; use the sampler")
        for observable in self.options.measured:
            if observable.is_violation:
                raise InputError(
                    f"{observable} has no meaning with {self.name}: the projected state has no "
                    "gauge violation by construction. Choose methods without psv."
                )

    @property
    def radius(self) -> int | None:
        return self.options.psv_radius

    def verified_settings(self, observable: Observable) -> list["Setting"]:
        from qiskit_d3.methods.psv.projector import psv_settings

        options = self.options
        return psv_settings(
            observable, options.psv, options.psv_radius, options.psv_samples, options.seed
        )

    @property
    def draws_settings(self) -> bool:
        return self.options.psv == "sampled"

    def uses_estimator(self, settings: Sequence["Setting"]) -> bool:
        if self.options.psv_primitive == "auto":
            widest = max(len(setting.qubits) for setting in settings)
            return widest <= _AUTO_ESTIMATOR_QUBITS and not self.checked
        return self.options.psv_primitive == "estimator"

    def readout_ancillas(self) -> int:
        """With no spanning tree, a plaquette's class is copied to two ancillas."""
        has_tree = self.options.psv == "tree" and self.options.model.lattice.num_vertices > 1
        return 0 if has_tree else 2

    def projected_vertices(self, observable: Observable) -> tuple[int, ...]:
        return tuple(observable.verified_vertices(self.options.psv_radius))
