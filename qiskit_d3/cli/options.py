"""The experiment's flags, which several commands share, and ``--help`` with them in groups."""

import functools
import inspect
import sys
from collections import defaultdict
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any, get_args

import typer
from pydantic import TypeAdapter, ValidationError
from typer.core import TyperCommand

from qiskit_d3.errors import InputError, describe, shown
from qiskit_d3.experiment import Experiment
from qiskit_d3.experiment.reading import COMMAND_KEYS, read_settings
from qiskit_d3.experiment.settings import FLAGS, HEADINGS
from qiskit_d3.experiment.values import number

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
Vary = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUES",
        help="A setting and its values, such as coupling=0.3,0.5 or dt=0.1..0.3:0.05, which is "
        "START..STOP:STEP. Part values that hold commas by |. Repeat it for all combinations.",
    ),
]
Together = Annotated[
    str | None,
    typer.Option(metavar="LIST", help="Varied keys that go side by side, such as dt,steps."),
]
Json = Annotated[bool | None, typer.Option("--json", help="Print JSON alone on standard output.")]

_ARGUMENTS, _OWN = "Arguments", "Options"


def _flag(name: str) -> inspect.Parameter:
    """It is plain text, which `Experiment` reads exactly as it reads a file's value."""
    metavar, _, text, _ = FLAGS[name]
    default = Experiment.model_fields[name].default
    annotation: Any
    if isinstance(default, bool):
        switch = typer.Option(f"--{name.replace('_', '-')}", help=text)
        annotation = Annotated[bool | None, switch]
    else:
        if words := ",".join(map(str, default)) if isinstance(default, tuple) else default:
            text += f"  [default: {words}]"
        annotation = Annotated[str | None, typer.Option(metavar=metavar, help=text)]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def experiment_command(
    without: Collection[str] = (),
    *,
    only: Collection[str] = FLAGS,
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
        shared = [_flag(name) for name in FLAGS if name in only and name not in left_out]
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


def read_vary(entries: list[str] | dict[str, Any] | None) -> dict[str, Any]:
    """From the flags ``--vary``, or a file's table."""
    if isinstance(entries, dict):
        return entries
    lists = {}
    for entry in entries or ():
        key, equals, values = entry.partition("=")
        if not equals:
            raise InputError(f"write --vary as KEY=VALUES, like dt=0.1,0.2, not {shown(entry)}")
        if key in lists:
            raise InputError(f"{key} is varied twice")
        lists[key] = values
    return lists


class GroupedCommand(TyperCommand):
    """A command that takes an experiment."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        heading_of = {name: flag.heading for name, flag in FLAGS.items()}
        rows = defaultdict(list)
        for parameter in self.get_params(ctx):
            is_argument = parameter.param_type_name == "argument"
            heading = _ARGUMENTS if is_argument else heading_of.get(parameter.name or "", _OWN)
            if row := parameter.get_help_record(ctx):
                rows[heading].append(row)
        usual, *others = HEADINGS
        for heading in (_ARGUMENTS, usual, _OWN, *others):
            if rows[heading]:
                with formatter.section(heading):
                    formatter.write_dl(rows[heading])
