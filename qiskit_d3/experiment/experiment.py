"""Every setting of a run, checked together before anything starts."""

from collections.abc import Callable
from dataclasses import fields
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    model_validator,
)

from qiskit_d3.errors import InputError, unknown
from qiskit_d3.experiment import values
from qiskit_d3.experiment.engines import ENGINES
from qiskit_d3.experiment.noise import kind_of, read_noise, stored_noise
from qiskit_d3.methods import METHODS, Method, MethodOptions
from qiskit_d3.methods.dps.schedule import Schedule
from qiskit_d3.methods.psv import PSV_VARIANTS
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.model import Model
from qiskit_d3.theory.noise import Noise
from qiskit_d3.theory.observables import Observable

MAX_STEPS = 10_000
MAX_SHOTS = 100_000_000
MAX_SCALE = 1e9  # of couplings and dt; past it, rounding leaves no digit of a phase


def _choice(kind: str, *names: str) -> BeforeValidator:
    return BeforeValidator(values.one_of(kind, names))


def _methods(value: object) -> tuple[str, ...]:
    read: Callable[[object], str] = values.one_of("method", METHODS)
    return tuple(dict.fromkeys(map(read, values.name_list(value))))


_NUMBER = BeforeValidator(values.number)
Positive = Annotated[float, Field(gt=0, le=MAX_SCALE, allow_inf_nan=False), _NUMBER]
NotNegative = Annotated[float, Field(ge=0, le=MAX_SCALE, allow_inf_nan=False), _NUMBER]


class Experiment(BaseModel):
    """A quench and how to measure it. The fields are the flags of ``qiskit-d3 run``.

    `noise` is a name such as ``"depolarizing:0.001"``, or an Aer ``NoiseModel``. Lists may be
    given as comma strings. Bad settings raise `InputError`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    lattice: Annotated[str, BeforeValidator(values.lattice_name)] = "2x1"
    boundary: Annotated[str, _choice("boundary", "periodic", "open")] = "periodic"
    coupling: Positive = 0.5
    dt: Positive = 0.25
    steps: Annotated[int, Field(ge=1, le=MAX_STEPS), _NUMBER] = 4
    order: Annotated[int, Field(ge=1, le=2), _NUMBER] = 1
    mass: NotNegative | None = None
    hopping: NotNegative | None = None
    engine: Annotated[str, _choice("engine", *ENGINES)] = "aer"
    noise: Annotated[Any, BeforeValidator(read_noise), PlainSerializer(stored_noise)] = "none"
    methods: Annotated[tuple[str, ...], BeforeValidator(_methods)] = (
        "ideal",
        "noisy",
        "dps",
        "psv",
    )
    observables: Annotated[tuple[str, ...], BeforeValidator(values.name_list)] = ()
    checks: Annotated[str, BeforeValidator(values.schedule_text)] = "alternating"
    check_every: Annotated[int, Field(ge=1, le=MAX_STEPS), _NUMBER] = 1
    ancillas: Annotated[str, _choice("ancilla mode", "reuse", "fresh")] = "reuse"
    psv: Annotated[str, _choice("PSV variant", *PSV_VARIANTS)] = "tree"
    psv_radius: Annotated[int, Field(ge=0), _NUMBER] | None = None
    psv_samples: Annotated[int, Field(ge=2, le=4096), _NUMBER] = 64
    psv_primitive: Annotated[str, _choice("primitive", "auto", "estimator", "sampler")] = "auto"
    shots: Annotated[int, Field(ge=1, le=MAX_SHOTS), _NUMBER] = 1000
    seed: Annotated[int, Field(ge=0, lt=2**64), _NUMBER] | None = None

    def __init__(self, /, **settings: Any) -> None:
        for key in settings.keys() - type(self).model_fields.keys():
            raise unknown("setting", key, type(self).model_fields)
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise InputError(describe(error)) from None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        model = self.model
        parsed = [Observable.parse(name, model) for name in self.observables]
        names = tuple(dict.fromkeys(map(str, parsed or [Observable.default(model)])))
        # Stored settings must say what ran, so defaults that depend on others are filled in.
        self.__dict__.update(observables=names, mass=model.mass, hopping=model.hopping)
        self.schedule  # noqa: B018 - reading it checks it
        self._check_pairings()
        return self

    def _check_pairings(self) -> None:
        noise = self.noise_kind
        if noise.on_gates and not self.on_qubits:
            raise InputError(
                f"{noise.kind} noise acts on qubit gates, which the engine {self.engine} does not "
                "have. Use an Aer engine, or dephasing or random-unitary noise."
            )
        for method in map(self.method, self.methods):
            method.require_applicable(self.measured, noise, self.on_qubits)

    def method(self, name: str) -> Method:
        """The method `name`, with this experiment's options."""
        options = {field.name: getattr(self, field.name) for field in fields(MethodOptions)}
        return METHODS[name](name, MethodOptions(**options))

    @property
    def on_qubits(self) -> bool:
        """Whether the engine runs qubit circuits."""
        return ENGINES[self.engine].on_qubits

    @property
    def model(self) -> Model:
        lattice = Lattice.parse(self.lattice, periodic=self.boundary == "periodic")
        return Model(lattice, self.coupling, self.mass, self.hopping)

    @property
    def noise_kind(self) -> Noise:
        return kind_of(self.noise)

    @property
    def measured(self) -> list[Observable]:
        model = self.model
        return [Observable.parse(name, model) for name in self.observables]

    @property
    def schedule(self) -> Schedule:
        return Schedule.parse(self.checks, self.model.lattice, self.check_every)

    def replace(self, **changes: Any) -> "Experiment":
        """A checked copy with some settings changed."""
        return Experiment(**{**dict(self), **changes})

    def stored(self) -> dict[str, Any]:
        """The settings as plain JSON values."""
        return self.model_dump(mode="json")


def describe(error: ValidationError) -> str:
    """Pydantic's first complaint as one line."""
    problem = error.errors()[0]
    where = ".".join(map(str, problem["loc"]))
    if isinstance(cause := problem.get("ctx", {}).get("error"), ValueError):
        return f"{where}: {cause}" if where else str(cause)
    message = problem["msg"].removeprefix("Input ")
    shown = repr(problem["input"])
    suffix = f", not {shown}" if len(shown) < 60 else ""
    return f"{where}: {message[0].lower()}{message[1:]}{suffix}"
