"""Every setting of a run, checked together before anything starts."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from os import PathLike
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PrivateAttr,
    ValidationError,
    model_validator,
)

from qiskit_d3.errors import InputError, shown, unknown
from qiskit_d3.experiment import values
from qiskit_d3.experiment.engines import ENGINES, EngineKind
from qiskit_d3.experiment.fits import fit_of, quenches_to_fit
from qiskit_d3.experiment.initial import checked_initial, initial_text
from qiskit_d3.experiment.noise import kind_of, read_noise, stored_noise
from qiskit_d3.methods import METHODS, Method, MethodOptions
from qiskit_d3.methods.base import PSV_VARIANTS, ZNE_FORMS
from qiskit_d3.methods.dps import Dps
from qiskit_d3.methods.dps.schedule import Schedule
from qiskit_d3.methods.zne.extrapolation import read_scales
from qiskit_d3.saving import as_path
from qiskit_d3.targets.suppression import SEQUENCES, Suppression
from qiskit_d3.theory.electric import TRANSFER
from qiskit_d3.theory.group import D3, group_named
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.layers import Fit, Layer, Stack
from qiskit_d3.theory.model import SETTINGS, Model
from qiskit_d3.theory.noise import Noise
from qiskit_d3.theory.observables import Observable, default_observable, parse_all, parse_observable
from qiskit_d3.theory.states import InitialState, parse_state

_USUAL_METHODS = ("ideal", "noisy", "dps", "psv")
MAX_STEPS = 10_000
MAX_SHOTS = 100_000_000
MAX_FITTED_LAYERS = 20
MAX_SCALE = 1e9  # of couplings and dt; past it, rounding leaves no digit of a phase


def _choice(kind: str, *names: str) -> BeforeValidator:
    return BeforeValidator(values.one_of(kind, names))


def _methods(value: object) -> tuple[str, ...]:
    read: Callable[[object], str] = values.one_of("method", METHODS)
    return tuple(dict.fromkeys(map(read, values.name_list(value))))


def _ramp(value: object) -> float | tuple[float, ...] | None:
    """The last coupling, or that of each step."""
    if value is None:
        return None
    entries = value.split(",") if isinstance(value, str) and "," in value else value
    is_list = np.iterable(entries) and not isinstance(entries, str)
    with suppress(TypeError, ValueError):
        couplings = tuple(float(values.number(c)) for c in (entries if is_list else [entries]))  # type: ignore[attr-defined, arg-type]
        if couplings and all(0 < coupling <= MAX_SCALE for coupling in couplings):
            return couplings if is_list else couplings[0]
    raise InputError(
        f"expected a coupling above 0, or a list of one for each step, not {shown(value)}"
    )


def _whole_numbers(value: object, what: str) -> list[int]:
    entries = value.split(",") if isinstance(value, str) else value
    words = [str(entry).strip() for entry in (entries if np.iterable(entries) else [entries])]
    if not words or not all(word.isdecimal() and len(word) < 10 for word in words):
        raise InputError(f"expected {what}, such as 2,4,6, not {shown(value)}")
    return list(map(int, words))


def _time_points(value: object) -> tuple[int, ...] | None:
    return None if value is None else tuple(sorted(set(_whole_numbers(value, "step numbers"))))


def _qubits(value: object) -> tuple[int, ...] | None:
    return None if value is None else tuple(_whole_numbers(value, "numbers of a device's qubits"))


Decoupling = Annotated[str, _choice("decoupling", "auto", "off", *SEQUENCES)]
Twirling = Annotated[str, _choice("twirling", "off", "gates", "measure", "all")]
_NUMBER = BeforeValidator(values.number)
Positive = Annotated[float, Field(gt=0, le=MAX_SCALE, allow_inf_nan=False), _NUMBER]
Radius = Annotated[int, Field(ge=0), _NUMBER]
Signed = Annotated[float, Field(ge=-MAX_SCALE, le=MAX_SCALE, allow_inf_nan=False), _NUMBER]


@dataclass(frozen=True)
class _Memory:
    """What an experiment keeps beside its settings. It does not tell experiments apart."""

    #: Settings as they were given, before the rest filled them in.
    given: dict[str, Any] = field(default_factory=dict, compare=False)
    #: By all that decides them. Copies share these, and so the very same angles.
    fits: dict[tuple, Fit] = field(default_factory=dict, compare=False)
    #: For a finished run that is read again, the checks that it had.
    checks_run: Schedule | None = field(default=None, compare=False)


class Experiment(BaseModel):
    """A quench and how to measure it: all that decides a result.

    The keywords are the flags of ``qiskit-d3 run``, with ``_`` for ``-``, and each is an attribute.
    A list may be given as one string with commas. Some of them also take Python objects.

    Args:
        lattice: ``NXxNY``, or a `Lattice`.
        initial: A state's name, a ``QuantumCircuit`` on the data qubits, or a vector such as
            `Spectrum.state` gives.
        ramp: The last coupling, or a list with that of each step.
        noise: A name such as ``depolarizing:0.001``, an Aer ``NoiseModel``, or any ``BackendV2``.

    Raises:
        InputError: If a keyword is unknown, a value is out of range, or two do not go together.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    lattice: Annotated[str, BeforeValidator(values.lattice_name)] = "2x1"
    boundary: Annotated[str, _choice("boundary", "periodic", "open")] = "periodic"
    group: Annotated[str, BeforeValidator(lambda name: group_named(name).name)] = D3.name
    electric: str = TRANSFER
    coupling: Positive = 0.5
    ramp: Annotated[float | tuple[float, ...] | None, BeforeValidator(_ramp)] = None
    dt: Positive = 0.25
    steps: Annotated[int, Field(ge=0, le=MAX_STEPS), _NUMBER] = 4
    time_points: Annotated[tuple[int, ...] | None, BeforeValidator(_time_points)] = None
    fitted_layers: Annotated[int, Field(ge=1, le=MAX_FITTED_LAYERS), _NUMBER] | None = None
    order: Annotated[int, Field(ge=1, le=2), _NUMBER] = 1
    mass: Signed | None = None
    hopping: Signed | None = None
    initial: Annotated[str, BeforeValidator(initial_text)] = "electric-vacuum"
    engine: Annotated[str, BeforeValidator(values.one_of("engine", ENGINES))] = "aer"
    noise: Annotated[Any, BeforeValidator(read_noise), PlainSerializer(stored_noise)] = "none"
    noise_factor: Annotated[float, Field(ge=1e-6, le=100, allow_inf_nan=False), _NUMBER] = 1.0
    qubits: Annotated[tuple[int, ...] | None, BeforeValidator(_qubits)] = None
    decoupling: Decoupling | None = None
    twirling: Twirling = "off"
    twirl_waits: bool = False
    methods: Annotated[tuple[str, ...], BeforeValidator(_methods)] = _USUAL_METHODS
    observables: Annotated[tuple[str, ...], BeforeValidator(values.name_list)] = ()
    checks: Annotated[str, BeforeValidator(values.schedule_text)] = "alternating"
    check_every: Annotated[int, Field(ge=1, le=MAX_STEPS), _NUMBER] = 1
    ancillas: Annotated[str, _choice("ancilla mode", "reuse", "fresh")] = "reuse"
    dps_radius: Radius | None = None
    leakage_radius: Radius | None = None
    psv: Annotated[str, _choice("PSV variant", *PSV_VARIANTS)] = "tree"
    psv_radius: Radius | None = None
    psv_samples: Annotated[int, Field(ge=2, le=4096), _NUMBER] = 64
    psv_primitive: Annotated[str, _choice("primitive", "auto", "estimator", "sampler")] = "auto"
    zne_scales: Annotated[tuple[int | float, ...], BeforeValidator(read_scales)] = (1, 2)
    zne_form: Annotated[str, _choice("ZNE form", *ZNE_FORMS)] = "linear"
    shots: Annotated[int, Field(ge=1, le=MAX_SHOTS), _NUMBER] = 1000
    total_shots: Annotated[int, Field(ge=1, le=10 * MAX_SHOTS), _NUMBER] | None = None
    target_stderr: Annotated[float, Field(ge=1e-6, le=MAX_SCALE), _NUMBER] | None = None
    keep_shots: bool = False
    max_bond: Annotated[int, Field(ge=1, le=4096), _NUMBER] | None = None
    truncation_tolerance: Annotated[float, Field(ge=0, le=0.01), _NUMBER] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**64), _NUMBER] | None = None

    _memory: _Memory = PrivateAttr(default_factory=_Memory)

    def __init__(self, /, *unnamed: object, **settings: Any) -> None:
        if unnamed:
            raise InputError('Experiment takes its keys by name, as in Experiment(lattice="2x1")')
        settings = values.with_lattice_spelt_out(settings)
        for key in settings.keys() - type(self).model_fields.keys():
            raise unknown("setting", key, type(self).model_fields)
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise InputError(describe(error)) from None

    @classmethod
    def load(cls, path: str | PathLike, **changes: Any) -> "Experiment":
        """Read an experiment's TOML file, a ``result.json``, or the folder of a run.

        Args:
            path: The file. Keys that only commands use, such as ``backend``, are left out.
            changes: Keywords that override it.

        Raises:
            InputError: If it cannot be read, or its settings are not valid.
        """
        from qiskit_d3.experiment.reading import COMMAND_KEYS, read_settings

        settings = read_settings(as_path("path", path), sorted(COMMAND_KEYS))
        own = {key: value for key, value in settings.items() if key not in COMMAND_KEYS}
        return cls(**own | values.with_lattice_spelt_out(changes))

    def __setattr__(self, name: str, value: object) -> None:
        raise InputError(f"an Experiment cannot be changed; use its replace({name}=...)")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        model = self.model
        parsed = parse_all(self.observables, model)
        names = tuple(dict.fromkeys(map(str, parsed or [default_observable(model)])))
        given = {
            "observables": self.observables or names,
            "mass": self.mass,
            "hopping": self.hopping,
        }
        self._memory.given.update(given)
        # Stored settings must say what ran, so defaults that depend on others are filled in.
        self.__dict__.update(observables=names, **model.settings())
        self.__dict__.update(initial=checked_initial(self.initial, model))
        self.schedule  # noqa: B018 - reading it checks it
        self._check_times()
        self._check_pairings()
        self._check_shots()
        return self

    def _check_times(self) -> None:
        if self.points[-1] > self.steps:
            raise InputError(
                f"time_points names step {self.points[-1]}, and steps is {self.steps}; raise steps"
            )
        if isinstance(self.ramp, tuple) and len(self.ramp) != self.steps:
            raise InputError(f"ramp lists {len(self.ramp)} couplings, and steps is {self.steps}")
        if self.fitted_layers and self.ramp:
            raise InputError("fitted_layers follows one Hamiltonian, and so cannot take a ramp")
        if self.fitted_layers:
            quenches_to_fit(self.model, self.initial_state)

    def require_noise_to_scale(self) -> None:
        """With no noise this waits until the run, as `hardware` brings that of its backend."""
        if self.noise_factor != 1 and self.noise_kind.kind not in ("device", "backend"):
            raise InputError(
                f"noise_factor scales the errors of a snapshot or backend, and the noise is "
                f"{self.noise_kind}. Set noise to one such as device:boston."
            )

    def _check_pairings(self) -> None:
        noise = self.noise_kind
        if noise.acts:
            self.require_noise_to_scale()
        size = self.model.num_qubits
        if self.qubits and not len(self.qubits) == len(set(self.qubits)) == size:
            raise InputError(f"qubits must name {size} different qubits, one for each data qubit")
        if noise.on_gates and not self.on_qubits:
            raise InputError(
                f"{noise.kind} noise acts on qubit gates, which the engine {self.engine} does not "
                "have. Use aer, aer-trajectories or density, or dephasing or random-unitary noise."
            )
        for method in map(self.method, self.methods):
            method.require_applicable()
            if not self.engine_kind.reads_syndromes and any(
                map(method.reads_syndrome, self.measured)
            ):
                raise InputError(
                    f"with dps_radius={self.dps_radius}, these observables each heed other checks, "
                    f"and the engine {self.engine} keeps only the shots that pass them all. Use "
                    "the engine aer or mps, or measure one plaquette."
                )

    def _check_shots(self) -> None:
        if self.total_shots and self.target_stderr:
            raise InputError("total_shots and target_stderr each decide the shots; set only one")
        if self.has_budget and not self.on_qubits:
            raise InputError(
                f"the engine {self.engine} takes no shots to share; use an engine on qubits"
            )
        if self.keep_shots and not self.engine_kind.takes_shots:
            raise InputError(f"keep_shots needs the engine aer; {self.engine} takes no shots")
        if self.keep_shots and self.psv_primitive == "estimator":
            raise InputError("an Estimator returns no shots to keep; use psv_primitive sampler")

    def suppression(self, checked: bool, mitigated: bool = False) -> Suppression:
        """What Runtime does to a circuit with or without DPS checks and readout mitigation."""
        automatic = "XpXm" if checked and self.decoupling == "auto" else None
        return Suppression(
            decoupling=SEQUENCES.get(self.decoupling or "off", automatic),
            twirl_gates=self.twirling in ("gates", "all") or self.twirl_waits,
            twirl_measure=self.twirling in ("measure", "all") or mitigated,
            mitigate_readout=mitigated,
            twirl_waits=self.twirl_waits,
        )

    @property
    def has_budget(self) -> bool:
        return bool(self.total_shots or self.target_stderr)

    @property
    def points(self) -> Sequence[int]:
        """The step numbers of the time points that are measured."""
        return self.time_points or range(self.steps + 1)

    @property
    def depth(self) -> int:
        """No circuit has more layers."""
        return self.fitted_layers or self.points[-1]

    @property
    def fit(self) -> Fit | None:
        """The angles of `fitted_layers`. They are fitted on first use."""
        if not self.fitted_layers:
            return None
        if (request := self._fit_request) not in self._memory.fits:
            self._memory.fits[request] = fit_of(*request)
        return self._memory.fits[request]

    @property
    def _fit_request(self) -> tuple:
        order = self.order if self.model.has_matter else 1
        return self.model, self.initial_state, order, self.dt, self.points, self.fitted_layers

    def with_fit(self, fit: Fit | None) -> "Experiment":
        """A copy with a stored `fit`. Another machine or version might find other angles."""
        copy = self.replace()
        if fit:
            copy._memory.fits[self._fit_request] = fit
        return copy

    def with_checks_run(self, schedule: Schedule) -> "Experiment":
        """A copy that reads the outcomes of these checks, whatever its `dps_radius` would run."""
        copy = self.replace()
        copy.__pydantic_private__["_memory"] = replace(copy._memory, checks_run=schedule)  # type: ignore[index]
        return copy

    @property
    def checks_run(self) -> Schedule | None:
        return self._memory.checks_run

    @property
    def stacks(self) -> list[Stack]:
        """The layers of every time point."""
        return self.fit.stacks if self.fit else [self.trotter_stack]

    @property
    def trotter_stack(self) -> Stack:
        steps = [Layer.trotter(model, self.dt, self.order) for model in self.models_of_steps]
        return Stack.trotter(steps, self.points)

    @property
    def models_of_steps(self) -> list[Model]:
        """That of each step of a ramp, or else the one of all steps."""
        model, couplings = self.model, self.ramp
        if not isinstance(couplings, tuple):
            middles = (np.arange(self.steps if self.ramp else 0) + 0.5) / max(self.steps, 1)
            couplings = tuple(self.coupling + ((couplings or 0) - self.coupling) * middles)
        return [replace(model, coupling=coupling) for coupling in couplings] or [model]

    def method(self, name: str) -> Method:
        return METHODS[name](name, self._method_options())

    def _method_options(self) -> MethodOptions:
        return MethodOptions(**{f.name: getattr(self, f.name) for f in fields(MethodOptions)})

    @property
    def engine_kind(self) -> EngineKind:
        return ENGINES[self.engine]

    @property
    def on_qubits(self) -> bool:
        return self.engine_kind.on_qubits

    @property
    def model(self) -> Model:
        """The lattice and its Hamiltonian."""
        lattice = Lattice.parse(self.lattice, periodic=self.boundary == "periodic")
        return Model(lattice, **{key: getattr(self, key) for key in SETTINGS})

    @property
    def initial_state(self) -> InitialState:
        return parse_state(self.initial, self.model)

    @property
    def noise_kind(self) -> Noise:
        return kind_of(self.noise)

    @property
    def reported(self) -> list[Observable]:
        """The `observables`."""
        model, start = self.model, self.initial_state
        return [parse_observable(name, model, start) for name in self.observables]

    @property
    def measured(self) -> list[Observable]:
        """All that is scored to give those."""
        return list(dict.fromkeys(part for each in self.reported for part in each.scored))

    @property
    def schedule(self) -> Schedule:
        return Dps("dps", self._method_options()).schedule

    def replace(self, **changes: Any) -> "Experiment":
        """A copy with some keywords changed, checked as a new one is.

        Raises:
            InputError: If the changed experiment is not valid.
        """
        copy = Experiment(**self.as_given() | values.with_lattice_spelt_out(changes))
        copy._memory.fits.update(self._memory.fits)
        return copy

    def as_given(self) -> dict[str, Any]:
        """The keywords, with ``plaquette:all`` and its like not yet spelt out for this lattice."""
        return dict(self) | self._memory.given

    def stored(self) -> dict[str, Any]:
        """All keywords as plain JSON values, as ``result.json`` holds them."""
        return self.model_dump(mode="json")


def describe(error: ValidationError) -> str:
    """Pydantic's first complaint as one line."""
    problem = error.errors()[0]
    where = ".".join(map(str, problem["loc"]))
    if isinstance(cause := problem.get("ctx", {}).get("error"), ValueError):
        return f"{where}: {cause}" if where else str(cause)
    message = problem["msg"].removeprefix("Input ")
    return f"{where}: {message[0].lower()}{message[1:]}, not {shown(problem['input'])}"
