"""Each setting, once: its values, its default, and its help. It is a keyword, a key and a flag."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

from qiskit_d3.errors import InputError, finite_numbers, shown
from qiskit_d3.experiment import values
from qiskit_d3.experiment.engines import AUTO, ENGINES
from qiskit_d3.experiment.initial import initial_text
from qiskit_d3.experiment.noise import read_noise, stored_noise
from qiskit_d3.experiment.setup import MAX_SHOTS
from qiskit_d3.methods import VERIFICATIONS, method_names
from qiskit_d3.methods.psv import VARIANTS
from qiskit_d3.methods.zne import FORMS, SUITED, read_scales
from qiskit_d3.storage import migrations
from qiskit_d3.targets.suppression import SEQUENCES
from qiskit_d3.theory.group import D3, GROUPS, group_named
from qiskit_d3.theory.model import MAX_SCALE, TRANSFER
from qiskit_d3.theory.observables import FORMS as OBSERVABLE_FORMS

MAX_STEPS = 10_000
MAX_FITTED_LAYERS = 20

#: The headings of ``--help``, in their order.
HEADINGS = _USUAL, _THEORY, _TIME, _SHOTS, _DEVICE, _VERIFICATION, _EXTRAPOLATION, _ENGINE = (
    "The usual settings",
    "Theory and start",
    "Time",
    "Shots",
    "Device",
    "Verification",
    "Extrapolation",
    "Engine",
)
#: A setting's default may follow from others, and one value may hold commas. It may also leave a
#: curve as it is, or always tell a device from a simulator.
_IS_OPEN, _HAS_COMMAS, _KEEPS_CURVES = "is open", "has commas", "keeps curves"


class Flag(NamedTuple):
    """How ``--help`` shows a setting, and its `traits`."""

    metavar: str
    heading: str
    text: str
    traits: tuple[str, ...]


def _setting(default: object, metavar: str, heading: str, text: str, *traits: str) -> Any:
    field: Any = Field(default)
    field.metadata.append(Flag(metavar, heading, text, traits))
    return field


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


def _weights(value: object) -> tuple[float, ...] | None:
    return None if value is None else finite_numbers("weights", value, MAX_SCALE)


def _twirling(value: object) -> str:
    if (name := values.text(value)) in migrations.RUNTIME_TWIRLS:
        raise InputError(f"{name}, which was Runtime's twirl, is gone. {migrations.USE_FRAMES}")
    return values.one_of("twirling", ("off", "frames"))(name)


Decoupling = Annotated[str, _choice("decoupling", "auto", "off", *SEQUENCES)]
Twirling = Annotated[str, BeforeValidator(_twirling)]
Weights = Annotated[tuple[float, ...] | None, BeforeValidator(_weights)]
_NUMBER = BeforeValidator(values.number)
Positive = Annotated[float, Field(gt=0, le=MAX_SCALE, allow_inf_nan=False), _NUMBER]
Radius = Annotated[int, Field(ge=0), _NUMBER]
Signed = Annotated[float, Field(ge=-MAX_SCALE, le=MAX_SCALE, allow_inf_nan=False), _NUMBER]


class Settings(BaseModel):
    """The fields of an `Experiment`, each checked by itself."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    lattice: Annotated[str, BeforeValidator(values.lattice_name)] = _setting(
        "2x1", "NXxNY", _USUAL, "Plaquettes in x and y."
    )
    boundary: Annotated[str, _choice("boundary", "periodic", "open")] = _setting(
        "periodic", "NAME", _THEORY, "periodic or open."
    )
    group: Annotated[str, BeforeValidator(lambda name: group_named(name).name)] = _setting(
        D3.name, "NAME", _THEORY, f"The gauge group: {', '.join(GROUPS)}. S3 is D3."
    )
    electric: str = _setting(
        TRANSFER,
        "TERM",
        _THEORY,
        "transfer, the paper's; laplacian:G,G,... with the elements of a set that is closed under "
        "conjugation; or levels:E,E,... with the energies of the trivial representation, the signs "
        "and τ.",
        _HAS_COMMAS,
    )
    link_weights: Weights = _setting(
        None, "LIST", _THEORY, "A factor for each link's electric term.", _HAS_COMMAS
    )
    plaquette_weights: Weights = _setting(
        None, "LIST", _THEORY, "A factor for each plaquette's magnetic term.", _HAS_COMMAS
    )
    coupling: Positive = _setting(0.5, "NUMBER", _USUAL, "1/g².")
    ramp: Annotated[float | tuple[float, ...] | None, BeforeValidator(_ramp)] = _setting(
        None, "NUMBER", _TIME, "Change the coupling linearly to this value; or list each step's."
    )
    dt: Positive = _setting(0.25, "NUMBER", _USUAL, "Length of a step.")
    steps: Annotated[int, Field(ge=0, le=MAX_STEPS), _NUMBER] = _setting(
        4, "N", _USUAL, "Number of steps.", _KEEPS_CURVES
    )
    time_points: Annotated[tuple[int, ...] | None, BeforeValidator(_time_points)] = _setting(
        None,
        "LIST",
        _TIME,
        "Measure only after these steps, such as 2,4,6.",
        _HAS_COMMAS,
        _KEEPS_CURVES,
    )
    fitted_layers: Annotated[int, Field(ge=1, le=MAX_FITTED_LAYERS), _NUMBER] | None = _setting(
        None,
        "N",
        _TIME,
        "In place of Trotter steps, give each time point up to N layers, with angles fitted to the "
        "exact state of a small lattice.",
    )
    order: Annotated[int, Field(ge=1, le=2), _NUMBER] = _setting(
        None,
        "N",
        _TIME,
        "Trotter order: 1, the paper's, or 2, with a far smaller error.  [default: 2, and 1 with "
        "matter]",
        _IS_OPEN,
    )
    mass: Signed | None = _setting(
        None, "NUMBER", _THEORY, "Staggered mass. Turns matter on, with hopping 1."
    )
    hopping: Signed | None = _setting(
        None, "NUMBER", _THEORY, "Hopping strength. Turns matter on, with mass 0."
    )
    initial: Annotated[str, BeforeValidator(initial_text)] = _setting(
        "electric-vacuum",
        "STATE",
        _THEORY,
        "electric-vacuum, magnetic-vacuum, loop:V:PATH, string:V:PATH, ground-state:B at the "
        "coupling B, variational, variational:B, or fluxes:P=G,P=G with the class of G on "
        "plaquette P. A PATH starts at vertex V and is spelled in r, u, l, d.",
    )
    engine: Annotated[str, BeforeValidator(values.one_of("engine", ENGINES))] = _setting(
        AUTO, "NAME", _ENGINE, f"{', '.join(ENGINES)}. auto picks the quickest.", _KEEPS_CURVES
    )
    noise: Annotated[Any, BeforeValidator(read_noise), PlainSerializer(stored_noise)] = _setting(
        "none",
        "NAME",
        _USUAL,
        "none, depolarizing:P, dephasing:GAMMA, random-unitary:GAMMA, device:NAME. "
        "depolarizing:P,P1,R,M adds errors of one-qubit gates, the readout and waiting.",
        _KEEPS_CURVES,
    )
    noise_factor: Annotated[float, Field(ge=1e-6, le=100, allow_inf_nan=False), _NUMBER] = _setting(
        1.0, "NUMBER", _DEVICE, "Multiplies a device's gate errors and relaxation rates."
    )
    qubits: Annotated[tuple[int, ...] | None, BeforeValidator(_qubits)] = _setting(
        None,
        "LIST",
        _DEVICE,
        "A device's qubit for each data qubit.  [default: the best]",
        _HAS_COMMAS,
    )
    decoupling: Decoupling = _setting(
        None,
        "NAME",
        _DEVICE,
        "On a device: off, XX, XpXm, XY4, or auto: XpXm with DPS checks only.  [default: auto at "
        "IBM]",
        _IS_OPEN,
    )
    twirling: Twirling = _setting(
        None,
        "WHAT",
        _DEVICE,
        "On a device: off, or frames, which adds no pulse.  [default: frames, where its gates "
        "allow]",
        _IS_OPEN,
    )
    methods: Annotated[tuple[str, ...], BeforeValidator(_methods)] = _setting(
        None,
        "LIST",
        _USUAL,
        f"From ideal, {', '.join(VERIFICATIONS)}. Add +readout to one to correct misread bits, "
        "and then +zne to extrapolate it, or +rescale to divide by the decay of a twin.  "
        "[default: ideal with no noise; noisy,psv+readout+zne on a device; and else "
        "ideal,noisy,dps,psv]",
        _IS_OPEN,
        _HAS_COMMAS,
        _KEEPS_CURVES,
    )
    observables: Annotated[tuple[str, ...], BeforeValidator(values.name_list)] = _setting(
        (),
        "LIST",
        _USUAL,
        f"From {', '.join(form for forms in OBSERVABLE_FORMS.values() for form in forms)}. The "
        "default is plaquette. For a place, 'all' takes each, as in occupation:all. Write sums of "
        "products as in 2*A-0.5*B*C, and a connected part as connected:A*B.",
        _HAS_COMMAS,
        _KEEPS_CURVES,
    )
    checks: Annotated[str, BeforeValidator(values.schedule_text)] = _setting(
        "alternating",
        "SCHEDULE",
        _VERIFICATION,
        "DPS checks: alternating, generators, all, paper, paper:N (N a step), or rounds of "
        "ELEMENT@VERTEX such as '3@0,3@1;4@0'.",
        _HAS_COMMAS,
    )
    check_every: Annotated[int, Field(ge=1, le=MAX_STEPS), _NUMBER] = _setting(
        1, "N", _VERIFICATION, "Steps from one round of checks to the next."
    )
    ancillas: Annotated[str, _choice("ancilla mode", "reuse", "fresh")] = _setting(
        "reuse", "MODE", _VERIFICATION, "reuse (measure and reset) or fresh (measure at the end)."
    )
    dps_radius: Radius | None = _setting(
        None, "N", _VERIFICATION, "Let DPS look only within N links of each observable."
    )
    leakage_radius: Radius | None = _setting(
        None, "N", _VERIFICATION, "Let leakage look only within N links of each observable."
    )
    psv: Annotated[str, _choice("PSV variant", *VARIANTS)] = _setting(
        "tree", "VARIANT", _VERIFICATION, "tree, cliques or sampled."
    )
    psv_radius: Radius | None = _setting(
        None,
        "N",
        _VERIFICATION,
        "Enforce only the Gauss laws within N links of the observable.",
        _IS_OPEN,
    )
    psv_samples: Annotated[int, Field(ge=2, le=4096), _NUMBER] = _setting(
        64, "N", _VERIFICATION, "Settings that the variant sampled draws."
    )
    psv_primitive: Annotated[str, _choice("primitive", "auto", "estimator", "sampler")] = _setting(
        "auto",
        "NAME",
        _VERIFICATION,
        "estimator, sampler, or auto: the Estimator up to 12 qubits.",
        _KEEPS_CURVES,
    )
    zne_scales: Annotated[tuple[int | float, ...], BeforeValidator(read_scales)] = _setting(
        (1, 2), "LIST", _EXTRAPOLATION, "The factors by which ZNE amplifies the noise.", _HAS_COMMAS
    )
    zne_form: Annotated[str, _choice("ZNE form", SUITED, *FORMS)] = _setting(
        None,
        "NAME",
        _EXTRAPOLATION,
        "linear, exponential, or subtracted: a line, less what scrambled shots add.  [default: "
        "auto, which is linear with psv and else exponential]",
        _IS_OPEN,
    )
    shots: Annotated[int, Field(ge=1, le=MAX_SHOTS), _NUMBER] = _setting(
        1000, "N", _USUAL, "Shots per method and time point, or trajectories.", _KEEPS_CURVES
    )
    total_shots: Annotated[int, Field(ge=1, le=10 * MAX_SHOTS), _NUMBER] | None = _setting(
        None,
        "N",
        _SHOTS,
        "Shots of the whole run, shared so that all error bars come out alike.",
        _KEEPS_CURVES,
    )
    target_stderr: Annotated[float, Field(ge=1e-6, le=MAX_SCALE), _NUMBER] | None = _setting(
        None,
        "NUMBER",
        _SHOTS,
        "Take as many shots as give this error bar everywhere.",
        _KEEPS_CURVES,
    )
    keep_shots: bool = _setting(
        False,
        "",
        _SHOTS,
        "Keep every shot and syndrome of the engine aer, in shots.npz.",
        _KEEPS_CURVES,
    )
    max_bond: Annotated[int, Field(ge=1, le=4096), _NUMBER] | None = _setting(
        None,
        "N",
        _ENGINE,
        "Largest bond dimension of the engine mps.  [default: as needed]",
        _KEEPS_CURVES,
    )
    truncation_tolerance: Annotated[float, Field(ge=0, le=0.01), _NUMBER] | None = _setting(
        None, "NUMBER", _ENGINE, "Share of the state that mps may drop at one cut.", _KEEPS_CURVES
    )
    seed: Annotated[int, Field(ge=0, lt=2**64), _NUMBER] | None = _setting(
        None, "N", _USUAL, "Drawn and recorded if not given.", _KEEPS_CURVES
    )


FLAGS = {
    name: next(entry for entry in field.metadata if isinstance(entry, Flag))
    for name, field in Settings.model_fields.items()
}
#: None leaves one of these open, and it is then filled in.
OPEN_SETTINGS = [name for name, flag in FLAGS.items() if _IS_OPEN in flag.traits]
WITH_COMMAS = [name for name, flag in FLAGS.items() if _HAS_COMMAS in flag.traits]
#: Two results can be compared only if they agree in these.
DECIDING_CURVES = [name for name, flag in FLAGS.items() if _KEEPS_CURVES not in flag.traits]
