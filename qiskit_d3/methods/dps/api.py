"""Dynamical post-selection in any circuit, through a Sampler."""

import warnings
from collections.abc import Sequence
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit

from qiskit_d3.circuits.checks import flag_violation
from qiskit_d3.circuits.elementary import built
from qiskit_d3.errors import require_type, unknown
from qiskit_d3.methods.dps import Checks, Schedule, side_by_side
from qiskit_d3.methods.pubs import circuits
from qiskit_d3.methods.pubs.circuits import syndrome_registers
from qiskit_d3.methods.pubs.front import Circuits, Front, Prepared, Scales
from qiskit_d3.methods.setting import SYNDROME
from qiskit_d3.methods.verification import Verification
from qiskit_d3.methods.zne import SUITED
from qiskit_d3.theory.gauss import Check
from qiskit_d3.theory.model import Model

_ANCILLA_MODES = ("reuse", "fresh")


class DPS(Front):
    """Dynamical post-selection: the mean of an observable over the shots that pass every check.

    Call `add_checks` wherever your circuit should check the Gauss laws, run `sampler_pubs` on a
    SamplerV2, and give the result to `combine`. A shot that ends in an unused code is dropped too.
    For both techniques at once, give the checked circuit to ``PSV.sampler_pubs``.

    Args:
        model: The theory whose data qubits come first in the circuits.
        observable: An observable by name. The default is plaquette 0.
        checks: The rounds that successive calls of `add_checks` take in turn: ``alternating``,
            ``generators``, ``all``, ``paper``, or rounds of ``ELEMENT@VERTEX`` as in
            ``3@0,3@1;4@0``.
        ancillas: ``reuse`` measures and resets a few ancillas. ``fresh`` takes new ones for every
            check, and so suits a device or Sampler that can measure only at the end.
        zne_scales: Follow a decay to no noise from these noise scales, such as ``(1, 3)``. The PUBs
            then hold copies with folded gates, which are folded after any `pass_manager`.

    Raises:
        InputError: If the observable or a check does not fit the model.
    """

    _method = "DPS"

    def __init__(
        self,
        model: Model,
        observable: str | None = None,
        *,
        checks: str = "alternating",
        ancillas: str = "reuse",
        zne_scales: Scales = None,
    ) -> None:
        super().__init__(model, observable, zne_scales, SUITED)
        if ancillas not in _ANCILLA_MODES:
            raise unknown("ancilla mode", ancillas, _ANCILLA_MODES)
        self._schedule, self._reuse = self._parse(checks), ancillas == "reuse"

    def _parse(self, checks: str) -> Schedule:
        require_type("checks", checks, str, '"3@0,3@1"')
        return Schedule.parse("".join(checks.lower().split()), self.model)

    @property
    def _verification(self) -> Verification:
        return Verification(verifies=True, checks=Checks(self._schedule))

    def add_checks(
        self,
        circuit: QuantumCircuit,
        checks: str | None = None,
        *,
        data_qubits: Sequence[int] | None = None,
    ) -> QuantumCircuit:
        """A copy of `circuit`, followed by the next round of checks.

        Passing the check of element g at vertex v projects on ``Θ(g, v) = 1``. Each round writes
        to a classical register of its own, which reads 0 if all its checks pass. So a round cannot
        stand inside a ``for_loop``, and ``remove_final_measurements`` would remove fresh checks.

        Args:
            circuit: The evolution so far, with its earlier rounds.
            checks: Take the round from this schedule, such as ``4@1``, and not from the object's.
            data_qubits: As for `sampler_pubs`.

        Returns:
            The circuit with any new ancillas after its own qubits, so ``compose`` can add the next
            step. A transpiled circuit keeps its layout, and uses idle qubits of the device.

        Raises:
            InputError: If the circuit is too narrow, or ends by measuring the data.
        """
        require_type("circuit", circuit, QuantumCircuit)
        schedule = self._schedule if checks is None else self._parse(checks)
        checked = circuits.inlined(circuit)
        data = circuits.data_positions(checked, self.model, data_qubits)
        circuits.require_unmeasured(checked, data, self._method)
        due = schedule.after(len(syndrome_registers(checked)))
        # An empty round has a clbit too, as the registers count the rounds.
        size = max(1, sum(check.num_ancillas(self.model.group) for check in due))
        syndrome = ClassicalRegister(size, circuits.unused_name(checked, SYNDROME))
        checked.add_register(syndrome)
        clbits = iter(syndrome)
        for layer in side_by_side(due, self.model.lattice):
            ancillas = self._flag_violations(checked, layer, data)
            checked.measure(ancillas, [next(clbits) for _ in ancillas])
            if self._reuse:
                checked.reset(ancillas)
        return checked

    def _flag_violations(
        self, circuit: QuantumCircuit, layer: list[Check], data: list[int]
    ) -> list[int]:
        """Append checks that share no link. Returns their ancillas."""
        ancillas = circuits.take_ancillas(
            circuit, sum(c.num_ancillas(self.model.group) for c in layer), data
        )
        free = iter(ancillas)
        for check in layer:
            width = len(data) + check.num_ancillas(self.model.group)
            piece = built(width, flag_violation, self.model, check, list(range(len(data), width)))
            own = [next(free) for _ in range(check.num_ancillas(self.model.group))]
            circuit.compose(piece, data + own, inplace=True)
        return ancillas

    def _prepare(
        self, given: Circuits, parameter_values: Any, data_qubits: Sequence[int] | None
    ) -> list[Prepared]:
        prepared = super()._prepare(given, parameter_values, data_qubits)
        if not any(syndrome_registers(entry.circuit) for entry in prepared):
            warnings.warn(
                "the circuit holds no check from add_checks, which returns a new circuit, so only "
                "shots with an unused code will be dropped",
                stacklevel=3,
            )
        return prepared
