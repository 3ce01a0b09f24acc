"""The settings of a run as the user types them, and their `Setup`."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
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

from qiskit_d3.errors import InputError, describe, shown, unknown
from qiskit_d3.experiment import defaults, values
from qiskit_d3.experiment.engines import AUTO, ENGINES, EngineChoice
from qiskit_d3.experiment.fits import fit_of, quenches_to_fit
from qiskit_d3.experiment.initial import checked_initial, initial_text
from qiskit_d3.experiment.noise import NoiseSetup, kind_of, read_noise, stored_noise
from qiskit_d3.experiment.setup import MAX_SHOTS, Budget, Quench, Setup
from qiskit_d3.methods import Measurements, method_names
from qiskit_d3.methods.dps.schedule import Schedule
from qiskit_d3.methods.psv import VARIANTS, Projector
from qiskit_d3.methods.zne import FORMS, SUITED, suited_form
from qiskit_d3.methods.zne.scales import read_scales
from qiskit_d3.storage import migrations
from qiskit_d3.storage.saving import as_path
from qiskit_d3.targets.suppression import SEQUENCES
from qiskit_d3.theory.electric import TRANSFER
from qiskit_d3.theory.group import D3, group_named
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.layers import Fit
from qiskit_d3.theory.model import SETTINGS, Model
from qiskit_d3.theory.observables import Observable, default_observable, parse_all, parse_observable
from qiskit_d3.theory.states import parse_state

#: The settings whose default follows from others. None leaves one open, and it is then filled in.
OPEN_SETTINGS = ("order", "methods", "psv_radius", "twirling", "decoupling", "zne_form")
MAX_STEPS = 10_000
MAX_FITTED_LAYERS = 20
MAX_SCALE = 1e9  # of couplings and dt; past it, rounding leaves no digit of a phase


def _choice(kind: str, *names: str) -> BeforeValidator:
    return BeforeValidator(values.one_of(kind, names))


def _methods(value: object) -> tuple[str, ...]:
    read: Callable[[object], str] = values.one_of("method", method_names())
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


def _twirling(value: object) -> str:
    if (name := values.text(value)) in migrations.RUNTIME_TWIRLS:
        raise InputError(f"{name}, which was Runtime's twirl, is gone. {migrations.USE_FRAMES}")
    return values.one_of("twirling", ("off", "frames"))(name)


Decoupling = Annotated[str, _choice("decoupling", "auto", "off", *SEQUENCES)]
Twirling = Annotated[str, BeforeValidator(_twirling)]
_NUMBER = BeforeValidator(values.number)
_OPEN: Any = None  # no finished experiment holds it
Positive = Annotated[float, Field(gt=0, le=MAX_SCALE, allow_inf_nan=False), _NUMBER]
Radius = Annotated[int, Field(ge=0), _NUMBER]
Signed = Annotated[float, Field(ge=-MAX_SCALE, le=MAX_SCALE, allow_inf_nan=False), _NUMBER]


@dataclass(frozen=True)
class _Typed:
    """Settings as they were typed, before any was filled in. They tell no experiments apart."""

    settings: dict[str, Any] = field(default_factory=dict, compare=False)


class Experiment(BaseModel):
    """A quench and how to measure it: all that decides a result.

    The keywords are the flags of ``qiskit-d3 run``, with ``_`` for ``-``, and each is an attribute.
    A list may be given as one string with commas. Some of them also take Python objects.
    Defaults that follow from the model or the noise are filled in, and `replace` chooses them anew.

    Args:
        lattice: ``NXxNY``, or a `Lattice`.
        initial: A state's name, a ``QuantumCircuit`` or ``Statevector`` on the data qubits, or an
            array such as `Spectrum.state` gives. A circuit may hold only gates. Up to 24 qubits,
            it gets a warning if its state is not gauge invariant.
        ramp: The last coupling, or a list with that of each step.
        noise: A name such as ``depolarizing:0.001``, an Aer ``NoiseModel``, or any ``BackendV2``.
            A backend counts as it is now. What its calibration leaves out is perfect, and a qubit
            or coupler with a negative or undefined value is dead.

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
    order: Annotated[int, Field(ge=1, le=2), _NUMBER] = _OPEN
    mass: Signed | None = None
    hopping: Signed | None = None
    initial: Annotated[str, BeforeValidator(initial_text)] = "electric-vacuum"
    engine: Annotated[str, BeforeValidator(values.one_of("engine", ENGINES))] = AUTO
    noise: Annotated[Any, BeforeValidator(read_noise), PlainSerializer(stored_noise)] = "none"
    noise_factor: Annotated[float, Field(ge=1e-6, le=100, allow_inf_nan=False), _NUMBER] = 1.0
    qubits: Annotated[tuple[int, ...] | None, BeforeValidator(_qubits)] = None
    decoupling: Decoupling = _OPEN
    twirling: Twirling = _OPEN
    methods: Annotated[tuple[str, ...], BeforeValidator(_methods)] = _OPEN
    observables: Annotated[tuple[str, ...], BeforeValidator(values.name_list)] = ()
    checks: Annotated[str, BeforeValidator(values.schedule_text)] = "alternating"
    check_every: Annotated[int, Field(ge=1, le=MAX_STEPS), _NUMBER] = 1
    ancillas: Annotated[str, _choice("ancilla mode", "reuse", "fresh")] = "reuse"
    dps_radius: Radius | None = None
    leakage_radius: Radius | None = None
    psv: Annotated[str, _choice("PSV variant", *VARIANTS)] = "tree"
    psv_radius: Radius | None = None
    psv_samples: Annotated[int, Field(ge=2, le=4096), _NUMBER] = 64
    psv_primitive: Annotated[str, _choice("primitive", "auto", "estimator", "sampler")] = "auto"
    zne_scales: Annotated[tuple[int | float, ...], BeforeValidator(read_scales)] = (1, 2)
    zne_form: Annotated[str, _choice("ZNE form", SUITED, *FORMS)] = _OPEN
    shots: Annotated[int, Field(ge=1, le=MAX_SHOTS), _NUMBER] = 1000
    total_shots: Annotated[int, Field(ge=1, le=10 * MAX_SHOTS), _NUMBER] | None = None
    target_stderr: Annotated[float, Field(ge=1e-6, le=MAX_SCALE), _NUMBER] | None = None
    keep_shots: bool = False
    max_bond: Annotated[int, Field(ge=1, le=4096), _NUMBER] | None = None
    truncation_tolerance: Annotated[float, Field(ge=0, le=0.01), _NUMBER] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**64), _NUMBER] | None = None

    _typed: _Typed = PrivateAttr(default_factory=_Typed)

    def __init__(self, /, *unnamed: object, **settings: Any) -> None:
        if unnamed:
            raise InputError('Experiment takes its keys by name, as in Experiment(lattice="2x1")')
        settings = values.with_lattice_spelt_out(migrations.without_removed(settings))
        for key in settings.keys() - type(self).model_fields.keys():
            raise unknown("setting", key, type(self).model_fields)
        given = {k: v for k, v in settings.items() if v is not None or k not in OPEN_SETTINGS}
        try:
            super().__init__(**given)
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
        typed = {
            "observables": self.observables or names,
            "mass": self.mass,
            "hopping": self.hopping,
            **{key: getattr(self, key) for key in OPEN_SETTINGS},
        }
        self._typed.settings.update(typed)
        # Stored settings must say what ran, so defaults that depend on others are filled in.
        self.__dict__.update(observables=names, **model.settings())
        self.__dict__.update(initial=checked_initial(self.initial, model))
        self._check_times()
        size = model.num_qubits
        if self.qubits and not len(self.qubits) == len(set(self.qubits)) == size:
            raise InputError(f"qubits must name {size} different qubits, one for each data qubit")
        self._fill_in(parsed or [default_observable(model)])
        measurements = _setup(self, _quench(self)).measurements
        amplified = [each for _, each in measurements.requests if each.evolution.noise_scale > 1]
        forms = {suited_form(each.verification) for each in amplified}
        if self.zne_form == SUITED and len(forms) == 1:
            self.__dict__.update(zne_form=forms.pop())
        return self

    def _fill_in(self, observables: Sequence[Observable]) -> None:
        model, noise, radius = observables[0].model, self.noise, self.psv_radius
        if radius is None and not self.methods:
            radius = defaults.psv_radius_for(model, noise)
        self.__dict__.update(
            order=self.order or defaults.order_for(model),
            psv_radius=radius,
            methods=self.methods
            or defaults.methods_for(noise, observables, radius, self.psv_primitive),
            twirling=self.twirling or defaults.twirling_for(noise),
            decoupling=self.decoupling or defaults.decoupling_for(noise),
            zne_form=self.zne_form or SUITED,
        )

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
            quenches_to_fit(self.model, _quench(self).start)

    @property
    def model(self) -> Model:
        """The lattice and its Hamiltonian."""
        lattice = Lattice.parse(self.lattice, periodic=self.boundary == "periodic")
        return Model(lattice, **{key: getattr(self, key) for key in SETTINGS})

    @property
    def points(self) -> Sequence[int]:
        """The step numbers of the time points that are measured."""
        return self.time_points or range(self.steps + 1)

    @property
    def fit(self) -> Fit | None:
        """The angles of `fitted_layers`. They are fitted on first use."""
        return resolve(self).quench.fit

    def replace(self, **changes: Any) -> "Experiment":
        """A copy with some keywords changed, checked as a new one is.

        Raises:
            InputError: If the changed experiment is not valid.
        """
        return Experiment(**self.as_given() | values.with_lattice_spelt_out(changes))

    def as_given(self) -> dict[str, Any]:
        """The keywords, with no default filled in and ``plaquette:all`` not yet spelt out."""
        return dict(self) | self._typed.settings

    def stored(self) -> dict[str, Any]:
        """All keywords as plain JSON values, as ``result.json`` holds them."""
        return self.model_dump(mode="json")


def resolve(experiment: Experiment, fit: Fit | None = None) -> Setup:
    """Its values. Any layers are fitted now, unless a stored run gives their `fit`."""
    quench = _quench(experiment)
    if quench.fitted_layers:
        quench = replace(quench, fit=fit or fit_of(quench))
    return _setup(experiment, quench)


def _setup(experiment: Experiment, quench: Quench) -> Setup:
    return Setup(
        quench=quench,
        noise=_noise(experiment),
        measurements=_measurements(experiment, quench),
        budget=Budget(*(getattr(experiment, key) for key in Budget._fields)),
        engine=EngineChoice(
            experiment.engine, experiment.max_bond, experiment.truncation_tolerance
        ),
    )


def _quench(experiment: Experiment) -> Quench:
    """With no fit yet."""
    model = experiment.model
    return Quench(
        model=model,
        start=parse_state(experiment.initial, model),
        dt=experiment.dt,
        steps=experiment.steps,
        points=tuple(experiment.points),
        order=experiment.order,
        ramp=experiment.ramp,
        fitted_layers=experiment.fitted_layers,
        fit=None,
    )


def _noise(experiment: Experiment) -> NoiseSetup:
    return NoiseSetup(
        **asdict(kind_of(experiment.noise)),
        source=experiment.noise,
        factor=experiment.noise_factor,
        qubits=experiment.qubits,
        decoupling=experiment.decoupling,
        twirling=experiment.twirling,
    )


def _measurements(experiment: Experiment, quench: Quench) -> Measurements:
    model, radius = quench.model, experiment.dps_radius
    reported = [parse_observable(name, model, quench.start) for name in experiment.observables]
    schedule = Schedule.parse(experiment.checks, model, experiment.check_every)
    if radius is not None:  # a check that no observable heeds is not run
        scored = (part for observable in reported for part in observable.scored)
        schedule = schedule.only_at({v for part in scored for v in part.verified_vertices(radius)})
    return Measurements(
        reported=tuple(reported),
        names=experiment.methods,
        schedule=schedule,
        depth=quench.depth,
        fresh_ancillas=experiment.ancillas == "fresh",
        projector=Projector(
            experiment.psv, experiment.psv_samples, experiment.seed, experiment.psv_primitive
        ),
        leakage_radius=experiment.leakage_radius,
        dps_radius=radius,
        psv_radius=experiment.psv_radius,
        zne_scales=experiment.zne_scales,
        zne_form=experiment.zne_form,
    )
