"""Post-processed symmetry verification of any circuit, through an Estimator or a Sampler."""

import copy
import math
import secrets
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.passmanager import BasePassManager

from qiskit_d3.errors import InputError, whole_number
from qiskit_d3.methods.psv import Projector, branches
from qiskit_d3.methods.psv.estimator import EstimatorAnswers, moment_observables, sweep_shape
from qiskit_d3.methods.pubs.answers import Answer
from qiskit_d3.methods.pubs.circuits import syndrome_registers
from qiskit_d3.methods.pubs.front import (
    Circuits,
    Front,
    Prepared,
    PubRequest,
    Scales,
    values_for,
)
from qiskit_d3.methods.setting import MeasurementSetting
from qiskit_d3.methods.verification import Verification
from qiskit_d3.tallies.estimates import Estimate, Moments
from qiskit_d3.theory.model import Model

#: The axes that a PUB's observables leave free for values that the user adds to it.
_SPARE_AXES = 4
_BRANCHES = (
    "the circuit resets or measures in its course, and this Estimator followed one branch at "
    "random. Pass purify=True to PSV.pubs, or batches=10 or so with an unseeded Estimator, or use "
    "one that takes shots"
)
_FROM_AER = (
    "Aer's Estimator does not say whether it has averaged random trajectories, so there is no "
    "error bar. Pass batches=10 or so to PSV.pubs with no seed, or use one that takes shots"
)


class PSV(Front):
    """Post-processed symmetry verification: estimates ``Tr(OΠρ) / Tr(Πρ)`` after your circuit.

    Π projects on the valid codes and the Gauss laws. Run `pubs` on an EstimatorV2, or
    `sampler_pubs` on a SamplerV2, and give the result to `combine`. The object can be pickled,
    and `from_result` rebuilds it from a result alone.

    Args:
        model: The theory whose data qubits come first in the circuits.
        observable: A gauge-invariant observable by name. The default is plaquette 0.
        variant: ``tree`` takes 4 settings on any lattice, ``cliques`` the paper's 4^V (3 and 3^V
            in D4 and Q8), and ``sampled`` draws `samples` of those cliques at random.
        radius: Enforce only the Gauss laws within this many links of the observable.
        samples: How many cliques ``sampled`` draws.
        seed: Decides that draw. Without one it is random, and `combine` reads it from the result.
        zne_scales: Extrapolate to no noise from these noise scales, such as ``(1, 3)``. The PUBs
            then hold copies with folded gates, which are folded after any `pass_manager`.
        zne_form: ``linear``, ``exponential``, or ``subtracted``: a line, after taking out what
            scrambled shots add.

    Raises:
        InputError: If the observable is not gauge invariant, or needs too many settings.
    """

    _method = "PSV"

    def __init__(
        self,
        model: Model,
        observable: str | None = None,
        *,
        variant: str = "tree",
        radius: int | None = None,
        samples: int = 64,
        seed: int | None = None,
        zne_scales: Scales = None,
        zne_form: str = "linear",
    ) -> None:
        super().__init__(model, observable, zne_scales, zne_form)
        if isinstance(seed, np.random.Generator):
            seed = int(seed.integers(2**32))
        self._variant = variant
        self._radius = None if radius is None else whole_number("radius", radius)
        self._samples = whole_number("samples", samples, 2)
        self._seed_was_drawn = seed is None
        self._seed = secrets.randbelow(2**32) if seed is None else whole_number("seed", seed)
        self._settings  # noqa: B018 - making them refuses an observable that has none

    @property
    def _verification(self) -> Verification:
        projector = Projector(self._variant, self._samples, self._seed)
        return Verification(verifies=True, radius=self._radius, projector=projector)

    def _options(self) -> dict[str, Any]:
        draw = (
            {"samples": self._samples, "seed": self._seed}
            if self._verification.draws_settings
            else {}
        )
        return {"variant": self._variant, "radius": self._radius, **draw}

    def pubs(
        self,
        circuit: Circuits,
        parameter_values: Any = None,
        *,
        pass_manager: BasePassManager | None = None,
        data_qubits: Sequence[int] | None = None,
        batches: int = 1,
        purify: bool = False,
    ) -> list[tuple]:
        """The PUBs for an EstimatorV2: one for each setting, each a single group of Z strings.

        Aer's own ``EstimatorV2`` ignores readout errors. ``BackendEstimatorV2`` does not.

        Args:
            circuit: As for `sampler_pubs`.
            parameter_values: As for `sampler_pubs`.
            pass_manager: As for `sampler_pubs`. The observables follow the final layout.
            data_qubits: As for `sampler_pubs`.
            batches: How often the list repeats; `combine` then takes the error bar from the
                scatter. Use it for an Estimator that mitigates, or averages noisy trajectories.
            purify: For an exact Estimator, which would follow one branch of each reset or
                measurement at random. Each becomes a gate on one more qubit.

        Returns:
            Tuples of a circuit, its observables and any parameter values.

        Raises:
            InputError: As `sampler_pubs` does, and if the circuit holds checks of `DPS`.
            TooLargeError: If the projector has too many Z strings. A Sampler has no such limit.
        """
        batches = whole_number("batches", batches, 1)
        pubs = []
        for prepared in self._prepare(circuit, parameter_values, data_qubits):
            if syndrome_registers(prepared.circuit):
                raise InputError(
                    "an Estimator cannot discard the shots that fail a check; use sampler_pubs"
                )
            trimmed = branches.without_dead_ends(prepared.circuit, prepared.data)
            may_branch = branches.may_branch(trimmed)
            if purify and may_branch:
                trimmed, may_branch = branches.purified(trimmed), False
            prepared = prepared._replace(circuit=trimmed)
            labels = self._labels(prepared, batches, may_branch)
            for request, label in zip(self._requests, labels, strict=True):
                pubs.append(pub := self._estimator_pub(prepared, request, pass_manager))
                label.attach(pub[0])
        return pubs * batches

    def _estimator_pub(
        self, prepared: Prepared, request: PubRequest, manager: BasePassManager | None
    ) -> tuple:
        operators = moment_observables(request.setting)
        circuit, qubits = self._extend(prepared, request, manager, measured=False)
        observables: list = [entry.apply_layout(qubits, circuit.num_qubits) for entry in operators]
        # The moments need an axis of their own, or each would be paired with one point of a sweep.
        if prepared.values is None:
            return circuit, _with_axes(observables, _SPARE_AXES if circuit.num_parameters else 0)
        values = prepared.values
        return circuit, _with_axes(observables, values.ndim), values_for(circuit, values)

    def _combine(self, answers: list[Answer]) -> Any:
        if not (self._verification.draws_settings and self._seed_was_drawn):
            return super()._combine(answers)
        labels = [answer.label for answer in answers if answer.label]
        if answers and not labels:
            raise InputError(
                "these results do not say which cliques were drawn; make the PSV with their seed"
            )
        own = self._arguments()
        alike = [label for label in labels if label.arguments | {"seed": self._seed} == own]
        seeds = {label.arguments["seed"] for label in alike}
        if len(seeds) == 1 and self._seed not in seeds:
            sender = copy.copy(self)  # which makes its settings anew
            sender._seed, sender._seed_was_drawn = seeds.pop(), False
            return sender._combine(answers)
        return super()._combine(answers)

    def _shape_of(self, answer: Answer, setting: MeasurementSetting) -> tuple[int, ...]:
        return sweep_shape(answer) if "evs" in answer.data else super()._shape_of(answer, setting)

    def _moments(self, by_setting: list[list[Answer]], point: tuple[int, ...]) -> Moments:
        if "evs" in by_setting[0][0].data:
            return EstimatorAnswers(by_setting, point).moments(self._verification.draws_settings)
        return super()._moments(by_setting, point)

    def _estimate(self, by_setting: list[list[Answer]], point: tuple[int, ...]) -> Estimate:
        kinds = {"evs" in answer.data for repeats in by_setting for answer in repeats}
        if len(kinds) > 1:
            raise InputError("the results of an Estimator and of a Sampler cannot be pooled")
        estimate = super()._estimate(by_setting, point)
        if not kinds.pop():
            return estimate
        answers, label = EstimatorAnswers(by_setting, point), by_setting[0][0].label
        if answers.show_scatter:
            return estimate
        branches = label is not None and label.branches
        if answers.from_aer and (branches or not answers.precision):
            reason = estimate.reason if estimate.mean is None else _FROM_AER
            return replace(estimate, stderr=None, acceptance_stderr=math.nan, reason=reason)
        return Estimate(None, None, math.nan, math.nan, _BRANCHES) if branches else estimate


def _with_axes(observables: list, count: int) -> list:
    """The list as an array of the shape (n, 1, …, 1), with `count` ones."""
    for _ in range(count):
        observables = [[entry] for entry in observables]
    return observables
