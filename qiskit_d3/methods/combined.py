"""Methods that use two techniques at once."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from qiskit_d3.errors import InputError
from qiskit_d3.methods.dps import Dps
from qiskit_d3.methods.psv import Psv
from qiskit_d3.methods.zne import Zne
from qiskit_d3.theory.noise import Noise
from qiskit_d3.theory.observables import Observable

if TYPE_CHECKING:
    from qiskit_d3.methods.setting import Setting


class DpsWithPsv(Psv, Dps):
    """The method ``dps+psv``: PSV of the shots that pass every check."""

    def require_applicable(
        self, observables: Sequence[Observable], noise: Noise, on_qubits: bool
    ) -> None:
        super().require_applicable(observables, noise, on_qubits)
        if self.options.psv_primitive == "estimator":
            raise InputError("dps+psv discards shots, which an Estimator cannot; use the sampler")

    def uses_estimator(self, settings: Sequence["Setting"]) -> bool:
        return False


class PsvWithZne(Zne, Psv):
    """The method ``psv+zne``. Extrapolation goes after the faults that PSV cannot see."""


class DpsWithZne(Zne, Dps):
    """The method ``dps+zne``. The checks are folded with the steps."""
