"""What a method is: the measurements that it asks for, and its estimate from their moments."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol

from qiskit_d3.methods.verification import Verification
from qiskit_d3.tallies.estimates import Estimate, Moments
from qiskit_d3.tallies.sums import MAIN, Label
from qiskit_d3.theory.layers import Stack
from qiskit_d3.theory.observables import Observable
from qiskit_d3.theory.states import InitialState

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qiskit_d3.targets.compiler import Compiler

#: So small a share of a variance that no estimate finds its data too poor. It scales exactly.
_TINY = 2.0**-200


@dataclass(frozen=True)
class Variant:
    """A named rewrite of a circuit's pieces, such as its folds or its twin.

    A subclass overrides what it changes. Its `name` is part of the stored names of tasks.
    """

    #: Whether the state is another one than that of the quench, even with no noise.
    changes_state: ClassVar[bool] = False

    @property
    def name(self) -> str:
        raise NotImplementedError

    def start(self, start: InitialState) -> InitialState:
        return start

    def layers(self, stack: Stack) -> Stack:
        return stack

    def piece(self, piece: "QuantumCircuit", compiler: "Compiler") -> "QuantumCircuit":
        """What takes the place of a compiled `piece`."""
        return piece


@dataclass(frozen=True)
class Folded(Variant):
    """With gates repeated, so that the noise is `scale` times as strong.

    Each `folding` repeats another part of the gates. All get equal shots, and add to one tally.
    """

    scale: float
    folding: int = 0

    @property
    def name(self) -> str:
        return f"*{self.scale}#{self.folding}" if self.folding else f"*{self.scale}"

    def piece(self, piece: "QuantumCircuit", compiler: "Compiler") -> "QuantumCircuit":
        from qiskit_d3.methods.zne.folding import fold  # it needs Qiskit

        return fold(piece, self.scale, self.folding, compiler.timed, compiler.gates)


@dataclass(frozen=True)
class ReadoutOnly(Variant):
    """Nothing runs but a calibration of the readout that would follow. Its setting says how."""

    name = "-calibration"


class Evolution(NamedTuple):
    """What happens to the qubits before they are read. Several methods may share one."""

    noisy: bool = True
    checked: bool = False
    #: Those but the `folds`, which come last.
    variants: tuple[Variant, ...] = ()
    folds: Folded = Folded(1)

    def with_variant(self, variant: Variant) -> "Evolution":
        return self._replace(variants=(*self.variants, variant))

    @property
    def noise_scale(self) -> float:
        return self.folds.scale

    @property
    def calibrates(self) -> bool:
        return ReadoutOnly() in self.variants

    @property
    def other_states(self) -> tuple[Variant, ...]:
        """The variants that change the state."""
        return tuple(variant for variant in self.variants if variant.changes_state)

    def start(self, start: InitialState) -> InitialState:
        """What takes the place of the quench's `start`."""
        return reduce(lambda state, variant: variant.start(state), self.variants, start)

    def __str__(self) -> str:
        before = "".join(variant.name for variant in self.other_states)
        after = "".join(variant.name for variant in self.variants if not variant.changes_state)
        checks = "+checks" if self.checked else ""
        return f"{'noisy' if self.noisy else 'ideal'}{before}{checks}{after}{self.folds.name}"


#: With no check and no variant.
PLAIN = Evolution()


class Measurement(NamedTuple):
    """An evolution, and how its shots are read and scored. Equal circuits share their shots."""

    evolution: Evolution
    verification: Verification


class Method(Protocol):
    def requests(self) -> Mapping[Label, Measurement]:
        """The measurements that it needs. One has the label `MAIN`."""

    def estimate(self, moments: Mapping[Label, Moments], observable: Observable) -> Estimate:
        """From the moments of those measurements, which are independent."""


@dataclass(frozen=True)
class Verified:
    """The mean over the shots of one measurement, each weighted by its `verification`."""

    verification: Verification
    noisy: bool = True

    def requests(self) -> Mapping[Label, Measurement]:
        evolution = PLAIN._replace(noisy=self.noisy, checked=self.verification.checks is not None)
        return {MAIN: Measurement(evolution, self.verification)}

    def estimate(self, moments: Mapping[Label, Moments], observable: Observable) -> Estimate:
        violation_scale = observable.violation_scale if observable.is_violation else None
        return moments[MAIN].estimate(observable.outcome_gap, violation_scale)


def variance(
    method: Method, moments: Mapping[Label, Moments], observable: Observable
) -> float | None:
    """The estimate's variance, to first order in the covariances. None if it has no value."""
    slight = {label: Moments(own.mean, _TINY * own.covariance) for label, own in moments.items()}
    stderr = method.estimate(slight, observable).stderr
    return None if stderr is None else stderr**2 / _TINY
