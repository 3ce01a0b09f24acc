"""The two reference pages of the site, as MyST text, from the code itself."""

import inspect
from collections.abc import Iterator
from typing import Any

from typer import Context
from typer.main import get_command

import qiskit_d3
from qiskit_d3 import Experiment, hardware
from qiskit_d3.cli import app


def python_reference() -> str:
    """An entry for each public name, in the order of the alphabet."""
    lines = []
    for module in (qiskit_d3, hardware):
        lines += [f"## `{module.__name__}`", "```{eval-rst}"]
        lines += [f".. py:currentmodule:: {module.__name__}", ""]
        for name in sorted(module.__all__, key=str.lower):
            lines += [*_entry(name, getattr(module, name)), ""]
        lines.append("```")
    return "\n".join(lines)


def link_public_names(text: str) -> str:
    """Make each public name in backticks a link to its entry."""
    for module in (qiskit_d3, hardware):
        for name in module.__all__:
            text = text.replace(f"`{name}`", f"{{py:obj}}`~{module.__name__}.{name}`")
    return text


def _entry(name: str, value: object) -> list[str]:
    if inspect.isfunction(value):
        return [f".. autofunction:: {name}"]
    if not inspect.isclass(value):
        return [f".. py:data:: {name}", f"   :value: {value!r}"]
    # Members that come from our own base classes are shown, and those of libraries are not.
    foreign = [base.__name__ for base in value.__mro__ if "qiskit_d3" not in base.__module__]
    signature = "(**settings)" if value is Experiment else ""
    return [
        f".. autoclass:: {name}{signature}",
        "   :members:",
        f"   :inherited-members: {', '.join(foreign)}",
        "   :exclude-members: model_config, model_post_init",
    ]


def command_reference() -> str:
    """Each command with its own flags, and then the experiment's flags, which they share."""
    commands = dict(_commands("qiskit-d3", get_command(app)))
    run = commands["qiskit-d3 run"]
    settings = [flag for flag in run.params if _is_setting(flag)]
    lines = []
    for name, command in commands.items():
        lines += [f"## {name}", "", command.help, ""]
        lines += _table(command, [flag for flag in command.params if not _is_setting(flag)])
        lines += [_settings_taken(command, settings), ""]
    return "\n".join([*lines, "## Flags of the experiment", "", *_table(run, settings)])


def _commands(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield name, command
        return
    for word, inner in command.commands.items():
        yield from _commands(f"{name} {word}", inner)


def _is_setting(flag: Any) -> bool:
    return flag.name in Experiment.model_fields


def _settings_taken(command: Any, settings: list[Any]) -> str:
    names = {flag.name for flag in command.params}
    taken = [f"`{flag.opts[0]}`" for flag in settings if flag.name in names]
    lacking = [f"`{flag.opts[0]}`" for flag in settings if flag.name not in names]
    link = "[flags of the experiment](#flags-of-the-experiment)"
    if not taken:
        return ""
    if not lacking:
        return f"It takes all {link}."
    if len(taken) < len(lacking):
        return f"Of the {link}, it takes {', '.join(taken)}."
    return f"It takes the {link}, except {', '.join(lacking)}."


def _table(command: Any, flags: list[Any]) -> list[str]:
    """The two columns of ``--help``."""
    rows = ["| argument | meaning |", "| --- | --- |"]
    for flag in flags:
        usage, meaning = flag.get_help_record(Context(command))
        rows.append(f"| `{usage}` | " + meaning.replace("|", r"\|") + " |")
    return [*rows, ""]
