"""Experiment files: TOML whose top-level keys are the flags' names, or a stored result."""

import json
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from qiskit_d3.errors import InputError, unknown
from qiskit_d3.experiment.experiment import Experiment
from qiskit_d3.experiment.values import normal_key
from qiskit_d3.storage import migrations
from qiskit_d3.storage.saving import named_format

MAX_FILE_BYTES = 1 << 20
MAX_RESULT_BYTES = 256 << 20

#: The commands' own options. A file may hold any of them, so that one file serves all commands.
COMMAND_KEYS = {
    *("out", "json", "workers", "scheduler", "precision", "details", "vary", "device", "format"),
    *("levels", "fermions", "charges", "potential"),
    *("backend", "account", "pilot", "literal", "noiseless"),
    *("max_qpu_seconds", "retry_failed", "yes", "insist", "qasm", "gates", "together"),
}


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > limit:
        raise InputError(f"{path} is larger than the limit of {limit >> 20} MiB")
    return content


def read_settings(path: Path, other_keys: Collection[str] = ()) -> dict[str, Any]:
    """The settings in a file, by field name.

    Args:
        path: An experiment file in TOML or JSON, a stored result, or the folder of a run.
        other_keys: The keys that are allowed besides those of `Experiment`.

    Raises:
        InputError: If the file cannot be read, or holds an unknown key.
    """
    if path.is_dir():
        path = path / "result.json"
    file_format = named_format(path) or "toml"
    if file_format not in ("toml", "json"):
        raise InputError(
            f"{path} is named as a .{file_format} file; an experiment is a .toml file, or the "
            "result.json of a run"
        )
    valid = [*Experiment.model_fields, *other_keys]
    table = _read_json(path, other_keys) if file_format == "json" else _read_toml(path)
    if not table:
        raise InputError(f"{path} holds no settings")
    settings: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict) and key != "vary":
            raise InputError(f"{path}: remove the heading [{key}]; settings are top-level keys")
        name = normal_key(key)
        if name not in (*valid, *migrations.REMOVED):
            raise InputError(f"{path}: {unknown('setting', name, valid)}")
        if name in settings:
            raise InputError(f"{path}: {name} is set twice")
        settings[name] = value
    return migrations.without_removed(settings)


def settings_to_repeat(
    stored: Mapping[str, Any], other_keys: Collection[str] = ()
) -> dict[str, Any]:
    """The settings that repeat a result, from its `experiment`.

    A result of ``hardware`` keeps those of its options that are among `other_keys`. Its engine
    gives way to the default one, and a device's noise to that of its calibration snapshot.
    """
    stored = migrations.settings(stored)
    if "run_id" not in stored:
        return stored
    kept = {*Experiment.model_fields, *other_keys} - {"engine"}
    settings = {key: value for key, value in stored.items() if key in kept}
    if stored.get("backend") == "files":  # nothing is known of that machine
        settings["noise"] = "none"
    if settings.get("noise") is None:
        settings["noise"] = f"device:{str(stored.get('backend')).removeprefix('ibm_')}"
    return settings


def _read_json(path: Path, other_keys: Collection[str]) -> dict[str, Any]:
    content = read_bytes(path, MAX_RESULT_BYTES)
    try:
        table = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(table, dict):
        raise InputError(f"{path} holds no settings")
    if "format" in table and isinstance(table.get("experiment"), dict):
        return settings_to_repeat(table["experiment"], other_keys)
    return table


def _read_toml(path: Path) -> dict[str, Any]:
    content = read_bytes(path, MAX_FILE_BYTES)
    try:
        return tomllib.loads(content.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
