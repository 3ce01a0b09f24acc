"""What `PSV` and `DPS` share: a method's PUBs after a user's own circuit, and their results."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.passmanager import BasePassManager
from qiskit.primitives import BindingsArray

from qiskit_d3.circuits.operations import digest
from qiskit_d3.errors import InputError, require_type, shown, unknown
from qiskit_d3.methods.base import Method, Verified
from qiskit_d3.methods.pubs import circuits
from qiskit_d3.methods.pubs.answers import Answer, PubLabel, answers_in, sampler_moments
from qiskit_d3.methods.pubs.circuits import with_separate_syndromes
from qiskit_d3.methods.setting import READOUT, MeasurementSetting
from qiskit_d3.methods.verification import Verification
from qiskit_d3.methods.zne import FORMS, SUITED, count_foldings, extrapolated, read_scales
from qiskit_d3.methods.zne.folding import fold
from qiskit_d3.tallies.estimates import Estimate, Moments
from qiskit_d3.tallies.sums import Label
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.model import SETTINGS, Model, require_model
from qiskit_d3.theory.observables import default_observable, parse_observable

Circuits: TypeAlias = QuantumCircuit | Sequence[QuantumCircuit]
Scales: TypeAlias = str | Sequence[float] | None


class Prepared(NamedTuple):
    """One of the user's circuits, checked and written out."""

    circuit: QuantumCircuit
    data: list[int]
    #: The sweep's values by parameter, if they were given.
    values: BindingsArray | None
    #: Its place, if a list of circuits was given.
    place: int | None


class PubRequest(NamedTuple):
    """One of the PUBs that a user's circuit becomes."""

    setting: MeasurementSetting
    scale: float
    folding: int


class Front:
    """Measures one observable after a user's circuits, and combines the results."""

    #: Its name in labels and messages.
    _method: str

    def __init__(
        self, model: Model, observable: str | None, zne_scales: Scales, zne_form: str
    ) -> None:
        require_model(model)
        if observable is not None and not isinstance(observable, str):
            raise InputError(
                f'an observable is given by name, such as "plaquette", not as {shown(observable)}'
            )
        self.model = model
        self._observable = (
            default_observable(model) if observable is None else parse_observable(observable, model)
        )

        if zne_form not in (SUITED, *FORMS):
            raise unknown("ZNE form", zne_form, FORMS)
        self._scales: tuple[float, ...] = (1,)
        self._form = "linear"
        if zne_scales is not None:
            self._scales, self._form = read_scales(zne_scales), zne_form
            if self._observable.is_violation:
                raise InputError(f"{self._observable} is a distance, which cannot be extrapolated")

    # What a subclass supplies.

    @property
    def _verification(self) -> Verification:
        raise NotImplementedError

    def _options(self) -> dict[str, Any]:
        """The keyword arguments that decide the settings."""
        return {}

    # From circuits to PUBs.

    @cached_property
    def _settings(self) -> list[MeasurementSetting]:
        return self._verification.settings_as_a_whole(self._observable)

    @cached_property
    def _core(self) -> Method:
        method = Verified(self._verification)
        return extrapolated(method, self._scales, self._form) if len(self._scales) > 1 else method

    @property
    def _requests(self) -> list[PubRequest]:
        return [
            PubRequest(setting, label.noise_scale, folding)
            for label in self._core.requests()
            for folding in range(count_foldings(label.noise_scale))
            for setting in self._settings
        ]

    def __getstate__(self) -> dict[str, Any]:
        """Settings hold functions, which do not pickle; they are made again on first use."""
        return {k: value for k, value in vars(self).items() if k not in ("_settings", "_core")}

    def _arguments(self) -> dict[str, Any]:
        # A label that comes back from a backend has lists.
        settings = {k: list(v) if type(v) is tuple else v for k, v in self.model.settings().items()}
        if len(self._scales) > 1:
            settings["zne_scales"] = list(self._scales)
        if self._form not in ("linear", SUITED):
            settings["zne_form"] = self._form
        return {
            "lattice": asdict(self.model.lattice),
            **settings,
            "observable": str(self._observable),
            **self._options(),
        }

    @property
    def basis_changes(self) -> list[QuantumCircuit]:
        """The circuit that each setting appends."""
        return [setting.circuit.copy() for setting in self._settings]

    def sampler_pubs(
        self,
        circuit: Circuits,
        parameter_values: Any = None,
        *,
        pass_manager: BasePassManager | None = None,
        data_qubits: Sequence[int] | None = None,
    ) -> list[Any]:
        """The PUBs for a SamplerV2: for each setting, the circuit with its final measurements.

        Args:
            circuit: A circuit that does not end by measuring the data, or a list of them. It may
                be nested, hold control flow, or be transpiled already.
            parameter_values: Values to sweep over, as a PUB takes them: an array whose last axis
                runs over ``circuit.parameters``, or a mapping from parameters to arrays.
            pass_manager: Compiles each circuit. One that is transpiled for the same device keeps
                its qubits, and takes any ancillas from the idle ones next to them.
            data_qubits: The qubits that hold the data at the end. By default they are the first
                ones, followed through the circuit's layout.

        Returns:
            Circuits, or with `parameter_values` pairs of a circuit and its values.

        Raises:
            InputError: If a circuit is too narrow, measures the data, or cannot be compiled.
        """
        pubs = []
        for prepared in self._prepare(circuit, parameter_values, data_qubits):
            for request, label in zip(self._requests, self._labels(prepared), strict=True):
                extended, _ = self._extend(prepared, request, pass_manager, measured=True)
                label.attach(extended)
                values = prepared.values
                pubs.append(
                    extended if values is None else (extended, values_for(extended, values))
                )
        return pubs

    def _prepare(
        self, given: Circuits, parameter_values: Any, data_qubits: Sequence[int] | None
    ) -> list[Prepared]:
        is_list = isinstance(given, list | tuple) and len(given) > 0
        prepared = []
        for place, circuit in enumerate(given if is_list else [given]):
            require_type("circuit", circuit, QuantumCircuit)
            values = _bindings(circuit, parameter_values)
            circuit = with_separate_syndromes(circuits.inlined(circuit))
            data = circuits.data_positions(circuit, self.model, data_qubits)
            circuits.require_unmeasured(circuit, data, self._method)
            prepared.append(Prepared(circuit, data, values, place if is_list else None))
        return prepared

    def _labels(
        self, prepared: Prepared, batches: int = 1, branches: bool = False
    ) -> list[PubLabel]:
        """One for each request."""
        values = prepared.values
        swept = None if values is None else values_for(prepared.circuit, values).tolist()
        shared: dict[str, Any] = {
            "circuit": digest(prepared.circuit, prepared.data, swept),
            "place": prepared.place,
            "sweep": None if values is None else list(values.shape),
            "bound_later": values is None and prepared.circuit.num_parameters > 0,
            "batches": batches,
            "branches": branches,
        }
        return [
            PubLabel(self._method, self._arguments(), index, setting.name, **shared)
            for index, (setting, *_) in enumerate(self._requests)
        ]

    def _extend(
        self,
        prepared: Prepared,
        request: PubRequest,
        manager: BasePassManager | None,
        measured: bool,
    ) -> tuple[QuantumCircuit, list[int]]:
        """The circuit with the basis change, and the qubits on which the setting's own end."""
        circuit, data, setting = prepared.circuit.copy(), prepared.data, request.setting
        device = circuits.device_of(circuit, manager)
        ancillas = setting.circuit.num_qubits - len(data)
        qubits = data + circuits.take_ancillas(circuit, ancillas, data, device)
        circuit.compose(setting.circuit, qubits, inplace=True)
        if measured:
            circuit.add_register(readout := ClassicalRegister(len(qubits), READOUT))
            circuit.measure(qubits, readout)
        if manager is not None:
            circuit, qubits = circuits.compiled(circuit, qubits, manager, device)
        if request.scale > 1 and circuit.has_control_flow_op():
            raise InputError("ZNE cannot fold the gates within control flow; write the circuit out")
        gates = device.operation_names if device is not None else ()
        return fold(circuit, request.scale, request.folding, bool(gates), gates=gates), qubits

    # From results to estimates.

    @classmethod
    def from_result(cls, result: Any) -> Self:
        """The object whose PUBs gave `result`, rebuilt from their labels.

        Args:
            result: As for `combine`.

        Raises:
            InputError: If the result holds no such PUBs, or those of several objects.
        """
        labels = [answer.label for answer in answers_in(result)]
        found = [label.arguments for label in labels if label and label.method == cls._method]
        if not found or any(arguments != found[0] for arguments in found):
            problem = f"PUBs of several {cls._method} objects" if found else "no label of one"
            raise InputError(f"cannot rebuild a {cls._method}: the result has {problem}")
        options = dict(found[0])
        settings = {name: options.pop(name) for name in SETTINGS}
        return cls(Model(Lattice(**options.pop("lattice")), **settings), **options)

    def combine(self, result: Any) -> Any:
        """The estimate, with its error bar, from the result of running this object's PUBs.

        Each PUB carries a label, so results may come in any order and among those of other PUBs.
        Repeats of a PUB are pooled.

        Args:
            result: A primitive's result, or its job, or a list of results or jobs.

        Returns:
            An `Estimate`. For a sweep it is a list of them, nested like the parameter values. For
            several circuits it is a list with one such entry for each.

        Raises:
            InputError: If the result is of other settings, or lacks some of them.
        """
        return self._combine(answers_in(result))

    def _combine(self, answers: list[Answer]) -> Any:
        if any(answer.label for answer in answers):
            by_circuit = self._sorted_by_label(answers)
        else:
            by_circuit = [self._sorted_by_position(answers)]
        estimates = [self._estimates(by_setting) for by_setting in by_circuit]
        label = by_circuit[0][0][0].label
        is_list = len(estimates) > 1 or (label is not None and label.place is not None)
        return estimates if is_list else estimates[0]

    def _sorted_by_label(self, answers: list[Answer]) -> list[list[list[Answer]]]:
        """This object's answers, by circuit and then by setting."""
        settings, arguments = [each.setting for each in self._requests], self._arguments()
        by_circuit: dict[tuple[int | None, str], list[list[Answer]]] = {}
        for answer in answers:
            label = answer.label
            if label is None or (label.method, label.arguments) != (self._method, arguments):
                continue
            if label.setting >= len(settings) or settings[label.setting].name != label.setting_name:
                raise InputError(
                    f"the result is of the setting {label.setting_name}, which this release of "
                    "qiskit-d3 or NumPy does not make; combine it with the release that sent it"
                )
            key = label.place, label.circuit
            by_circuit.setdefault(key, [[] for _ in settings])[label.setting].append(answer)
        if not by_circuit:
            raise self._foreign(next(answer.label for answer in answers if answer.label))
        for by_setting in by_circuit.values():
            self._require_complete(by_setting)
        return [by_circuit[key] for key in sorted(by_circuit, key=lambda key: key[0] or 0)]

    def _foreign(self, label: PubLabel) -> InputError:
        if label.method != self._method:
            return InputError(f"this is a result of {label.method}, not of {self._method}")
        theirs, ours = label.arguments, self._arguments()
        differences = [
            f"{name} is {theirs.get(name)!r} there and {ours.get(name)!r} here"
            for name in ours | theirs
            if theirs.get(name) != ours.get(name)
        ]
        return InputError(
            f"the result is of another {self._method} ({'; '.join(differences)}); "
            f"{self._method}.from_result(result) rebuilds that one"
        )

    def _require_complete(self, by_setting: list[list[Answer]]) -> None:
        if not all(by_setting):
            raise InputError(
                f"expected results for {len(by_setting)} settings, but got those of "
                f"{sum(map(bool, by_setting))}"
            )
        for repeats in by_setting:
            label = repeats[0].label
            if label and label.bound_later and len(repeats) > label.batches:
                raise InputError(
                    "the PUBs of a circuit with parameters ran more than once, perhaps with "
                    "different values; pass those as parameter_values, or combine each run alone"
                )

    def _sorted_by_position(self, answers: list[Answer]) -> list[list[Answer]]:
        """For results of a primitive that drops their labels."""
        size = len(self._requests)
        if not answers or len(answers) % size:
            raise InputError(f"expected results for {size} settings, but got {len(answers)}")
        by_setting = [answers[index::size] for index in range(size)]
        self._sweep_shape(by_setting)
        warnings.warn(
            f"these results have no label, and are taken to be this {self._method}'s, in order",
            stacklevel=4,
        )
        return by_setting

    def _estimates(self, by_setting: list[list[Answer]]) -> Any:
        """One circuit's estimate, or nested lists of them."""
        estimates = np.empty(self._sweep_shape(by_setting), dtype=object)
        for point in np.ndindex(estimates.shape):
            estimates[point] = self._estimate(by_setting, point)
        return estimates.tolist()

    def _sweep_shape(self, by_setting: list[list[Answer]]) -> tuple[int, ...]:
        shapes = set()
        for (setting, *_), repeats in zip(self._requests, by_setting, strict=True):
            shapes |= {self._shape_of(answer, setting) for answer in repeats}
        if len(shapes) > 1:
            raise InputError("the settings were run with different sweeps, or different primitives")
        return shapes.pop()

    def _shape_of(self, answer: Answer, setting: MeasurementSetting) -> tuple[int, ...]:
        """The shape of an answer's sweep."""
        if (
            READOUT not in answer.data
            or answer.data[READOUT].num_bits != setting.circuit.num_qubits
        ):
            raise InputError(f"this is not the result of running the PUBs of a {self._method}")
        return answer.data.shape

    def _estimate(self, by_setting: list[list[Answer]], point: tuple[int, ...]) -> Estimate:
        size, requests = len(self._settings), self._requests
        by_label = defaultdict(list)
        for first in range(0, len(requests), size):
            folding = self._moments(by_setting[first : first + size], point)
            by_label[Label(requests[first].scale)].append(folding)
        moments = {label: Moments.mean_of(foldings) for label, foldings in by_label.items()}
        return self._core.estimate(moments, self._observable)

    def _moments(self, by_setting: list[list[Answer]], point: tuple[int, ...]) -> Moments:
        return sampler_moments(self._settings, by_setting, point, self._verification.draws_settings)


def _bindings(circuit: QuantumCircuit, values: Any) -> BindingsArray | None:
    if values is None:
        return None
    if not circuit.num_parameters:
        raise InputError("parameter_values were given, but the circuit has no parameter")
    if not isinstance(values, Mapping | BindingsArray):
        values = {tuple(circuit.parameters): values}
    try:
        bindings = BindingsArray.coerce(values)
        finite = np.isfinite(bindings.as_array(circuit.parameters)).all()
    except (TypeError, ValueError) as error:
        names = ", ".join(parameter.name for parameter in circuit.parameters)
        raise InputError(f"parameter_values do not fit the parameters {names}: {error}") from None
    if not finite or not bindings.size:
        raise InputError("parameter_values must hold one or more finite numbers")
    return bindings


def values_for(circuit: QuantumCircuit, values: BindingsArray) -> np.ndarray:
    """The values of those parameters that compiling has left in `circuit`."""
    names = [name for group in values.data for name in group]
    columns = [names.index(parameter.name) for parameter in circuit.parameters]
    return values.as_array()[..., columns]
