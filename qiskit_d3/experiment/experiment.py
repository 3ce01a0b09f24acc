"""The settings of a run as the user types them, and their `Setup`."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from typing import Any, Self

from pydantic import (
    PrivateAttr,
    ValidationError,
    model_validator,
)

from qiskit_d3.errors import InputError, describe, unknown
from qiskit_d3.experiment import defaults, values
from qiskit_d3.experiment.engines import EngineChoice
from qiskit_d3.experiment.initial import checked_initial
from qiskit_d3.experiment.noise import NoiseSetup, kind_of
from qiskit_d3.experiment.quench import Quench, fit_of, quenches_to_fit
from qiskit_d3.experiment.settings import OPEN_SETTINGS, Settings
from qiskit_d3.experiment.setup import Budget, Setup
from qiskit_d3.methods import MeasurementOptions
from qiskit_d3.methods.dps import Schedule
from qiskit_d3.methods.psv import Projector
from qiskit_d3.methods.zne import SUITED, suited_form
from qiskit_d3.storage import migrations
from qiskit_d3.storage.saving import as_path
from qiskit_d3.theory.lattice import Lattice
from qiskit_d3.theory.layers import Fit
from qiskit_d3.theory.model import SETTINGS, Model
from qiskit_d3.theory.observables import Observable, default_observable, parse_all, parse_observable
from qiskit_d3.theory.states import parse_state


@dataclass(frozen=True)
class _Typed:
    """Settings as they were typed, before any was filled in. They tell no experiments apart."""

    settings: dict[str, Any] = field(default_factory=dict, compare=False)


class Experiment(Settings):
    """A quench and how to measure it: all that decides a result.

    The keywords are the flags of ``qiskit-d3 run``, with ``_`` for ``-``, and each is an attribute.
    A list may be given as one string with commas. Some of them also take Python objects.
    Defaults that follow from the model or the noise are filled in, and `replace` chooses them anew.

    Args:
        lattice: ``NXxNY``, or a `Lattice`.
        initial: A state's name, a ``QuantumCircuit`` or ``Statevector`` on the data qubits, or an
            array of `PhysicalSpace` or `Spectrum`. A circuit may hold only gates. Up to 24 qubits,
            it gets a warning if its state is not gauge invariant.
        ramp: The last coupling, or a list with that of each step.
        noise: A name such as ``depolarizing:0.001``, an Aer ``NoiseModel``, or any ``BackendV2``.
            A backend counts as it is now. What its calibration leaves out is perfect, and a qubit
            or coupler with a negative or undefined value is dead.

    Raises:
        InputError: If a keyword is unknown, a value is out of range, or two do not go together.
    """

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
        return Experiment(**self.typed_settings() | values.with_lattice_spelt_out(changes))

    def typed_settings(self) -> dict[str, Any]:
        """The keywords that would make it again."""
        given = self.as_given()
        return {key: given[key] for key in {*self.model_fields_set, "observables"}}

    def set_keys(self) -> set[str]:
        """The keywords that it was given a value for, here or through `replace`."""
        given = self.as_given()
        return {key for key in self.model_fields_set if given[key] is not None}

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


def _measurements(experiment: Experiment, quench: Quench) -> MeasurementOptions:
    model, radius = quench.model, experiment.dps_radius
    reported = [parse_observable(name, model, quench.start) for name in experiment.observables]
    schedule = Schedule.parse(experiment.checks, model, experiment.check_every)
    if radius is not None:  # a check that no observable heeds is not run
        scored = (part for observable in reported for part in observable.scored)
        schedule = schedule.only_at({v for part in scored for v in part.verified_vertices(radius)})
    return MeasurementOptions(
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
