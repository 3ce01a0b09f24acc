"""The experiment's flags, which several commands share."""

import functools
import inspect
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any, get_args

import typer
from pydantic import TypeAdapter, ValidationError

from qiskit_d3.errors import InputError, describe
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.engines import ENGINES
from qiskit_d3.experiment.reading import COMMAND_KEYS, read_settings
from qiskit_d3.experiment.values import number
from qiskit_d3.methods import VERIFICATIONS
from qiskit_d3.theory import observables
from qiskit_d3.theory.group import GROUPS

# Flags are plain text here; `Experiment` reads them, exactly as it reads a file's values.
_FLAGS = {
    "lattice": ("NXxNY", "Plaquettes in x and y."),
    "boundary": ("NAME", "periodic or open."),
    "group": ("NAME", f"The gauge group: {', '.join(GROUPS)}. S3 is D3."),
    "electric": (
        "TERM",
        "transfer, the paper's; or laplacian:G,G,... with the elements of a set that is closed "
        "under conjugation.",
    ),
    "coupling": ("NUMBER", "1/g²."),
    "ramp": ("NUMBER", "Change the coupling linearly to this value; or list each step's."),
    "dt": ("NUMBER", "Length of a step."),
    "steps": ("N", "Number of steps."),
    "time_points": ("LIST", "Measure only after these steps, such as 2,4,6."),
    "fitted_layers": (
        "N",
        "In place of Trotter steps, give each time point up to N layers, with angles fitted to the "
        "exact state of a small lattice.",
    ),
    "order": (
        "N",
        "Trotter order: 1, the paper's, or 2, with a far smaller error.  [default: 2, and 1 with "
        "matter]",
    ),
    "mass": ("NUMBER", "Staggered mass. Turns matter on, with hopping 1."),
    "hopping": ("NUMBER", "Hopping strength. Turns matter on, with mass 0."),
    "initial": (
        "STATE",
        "electric-vacuum, magnetic-vacuum, loop:V:PATH, string:V:PATH, or ground-state:B at the "
        "coupling B. A PATH starts at vertex V and is spelled in r, u, l, d.",
    ),
    "engine": ("NAME", f"{', '.join(ENGINES)}. auto picks the quickest."),
    "noise": (
        "NAME",
        "none, depolarizing:P, dephasing:GAMMA, random-unitary:GAMMA, device:NAME. "
        "depolarizing:P,P1,R,M adds errors of one-qubit gates, the readout and waiting.",
    ),
    "noise_factor": ("NUMBER", "Multiplies a device's gate errors and relaxation rates."),
    "qubits": ("LIST", "A device's qubit for each data qubit.  [default: the best]"),
    "decoupling": (
        "NAME",
        "On a device: off, XX, XpXm, XY4, or auto: XpXm with DPS checks only.  [default: auto at "
        "IBM]",
    ),
    "twirling": (
        "WHAT",
        "On a device: off, or frames, which adds no pulse.  [default: frames, where its gates "
        "allow]",
    ),
    "methods": (
        "LIST",
        f"From ideal, {', '.join(VERIFICATIONS)}. Add +readout to one to correct misread bits, "
        "and then +zne to extrapolate it, or +rescale to divide by the decay of a twin.  "
        "[default: ideal with no noise; noisy,psv+readout+zne on a device; and else "
        "ideal,noisy,dps,psv]",
    ),
    "observables": (
        "LIST",
        f"From {', '.join(form for forms in observables.FORMS.values() for form in forms)}. The "
        "default is plaquette. For a place, 'all' takes each, as in occupation:all. Loops and "
        "occupations give their product A*B, or its connected part connected:A*B.",
    ),
    "checks": (
        "SCHEDULE",
        "DPS checks: alternating, generators, all, paper, paper:N (N a step), or rounds of "
        "ELEMENT@VERTEX such as '3@0,3@1;4@0'.",
    ),
    "check_every": ("N", "Steps from one round of checks to the next."),
    "ancillas": ("MODE", "reuse (measure and reset) or fresh (measure at the end)."),
    "dps_radius": ("N", "Let DPS look only within N links of each observable."),
    "leakage_radius": ("N", "Let leakage look only within N links of each observable."),
    "psv": ("VARIANT", "tree, cliques or sampled."),
    "psv_radius": ("N", "Enforce only the Gauss laws within N links of the observable."),
    "psv_samples": ("N", "Settings that the variant sampled draws."),
    "psv_primitive": ("NAME", "estimator, sampler, or auto: the Estimator up to 12 qubits."),
    "zne_scales": ("LIST", "The factors by which ZNE amplifies the noise."),
    "zne_form": (
        "NAME",
        "linear, exponential, or subtracted: a line, less what scrambled shots add.  [default: "
        "auto, which is linear with psv and else exponential]",
    ),
    "shots": ("N", "Shots per method and time point, or trajectories."),
    "total_shots": ("N", "Shots of the whole run, shared so that all error bars come out alike."),
    "target_stderr": ("NUMBER", "Take as many shots as give this error bar everywhere."),
    "keep_shots": ("", "Keep every shot and syndrome of the engine aer, in shots.npz."),
    "max_bond": ("N", "Largest bond dimension of the engine mps.  [default: as needed]"),
    "truncation_tolerance": ("NUMBER", "Share of the state that mps may drop at one cut."),
    "seed": ("N", "Drawn and recorded if not given."),
}

#: What only a simulation takes, and only a run on a device or its prediction.
ENGINE_KEYS = ("engine", "keep_shots", "max_bond", "truncation_tolerance")
SUPPRESSION_KEYS = ("decoupling", "twirling")

ExperimentFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="FILE",
        help="An experiment's TOML file, or a result.json to repeat. Flags override it.",
    ),
]
Workers = Annotated[int | None, typer.Option(help="Local processes.  [default: all cores]")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]
Details = Annotated[
    bool | None, typer.Option("--details", help="Also show acceptances, errors, gains and costs.")
]
Qasm = Annotated[
    int | None, typer.Option(metavar="2|3", help="The version of OpenQASM.  [default: 3]")
]
Gates = Annotated[
    str | None,
    typer.Option(metavar="LIST", help="The gates to write, such as rzz, or rxx,r,rz for ions."),
]
Json = Annotated[bool | None, typer.Option("--json", help="Print JSON alone on standard output.")]


def _flag(name: str) -> inspect.Parameter:
    metavar, text = _FLAGS[name]
    default = Experiment.model_fields[name].default
    annotation: Any
    if isinstance(default, bool):
        switch = typer.Option(f"--{name.replace('_', '-')}", help=text)
        annotation = Annotated[bool | None, switch]
    else:
        if shown := ",".join(map(str, default)) if isinstance(default, tuple) else default:
            text += f"  [default: {shown}]"
        annotation = Annotated[str | None, typer.Option(metavar=metavar, help=text)]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def experiment_command(
    without: Collection[str] = (),
    *,
    only: Collection[str] = _FLAGS,
    build: Callable[..., Any] = Experiment,
) -> Callable[[Callable], Callable]:
    """Give a command an experiment file and the experiment's flags, but for those `without`.

    The command's first parameter receives what `build` makes of those. Its other parameters default
    to None, and a file may set them too. A flag overrides the file.
    """

    def decorate(command: Callable) -> Callable:
        _, *own = inspect.signature(command).parameters.values()
        left_out = {*without}
        if "shots" in without:
            left_out |= {"total_shots", "target_stderr"}
        if "steps" in without:
            left_out |= {"time_points", "fitted_layers", "ramp"}
        shared = [_flag(name) for name in _FLAGS if name in only and name not in left_out]
        types = {parameter.name: get_args(parameter.annotation)[0] for parameter in own}
        assert types.keys() <= COMMAND_KEYS

        @functools.wraps(command)
        def wrapper(file: Path | None, **flags: Any) -> None:
            settings = read_settings(file, sorted(COMMAND_KEYS)) if file else {}
            if unused := [key for key in settings if key not in flags]:
                print(f"note: this command does not use {', '.join(unused)}", file=sys.stderr)
            settings = {key: value for key, value in settings.items() if key in flags}
            settings |= {key: value for key, value in flags.items() if value is not None}
            options = {
                key: _read(key, settings.pop(key, None), kind) for key, kind in types.items()
            }
            command(build(**settings), **options)

        file = inspect.Parameter(
            "file", inspect.Parameter.POSITIONAL_OR_KEYWORD, default=None, annotation=ExperimentFile
        )
        parameters = [file, *shared, *(p.replace(kind=p.KEYWORD_ONLY) for p in own)]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


def _read(key: str, value: object, kind: Any) -> Any:
    if isinstance(value, dict):  # the table [vary]
        return value
    try:
        if isinstance(value, list) and key in ("charges", "gates", "together"):
            value = ",".join(map(str, value))
        if {int, float} & set(get_args(kind)):
            value = number(value)
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        raise InputError(key + describe(error)) from None
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
