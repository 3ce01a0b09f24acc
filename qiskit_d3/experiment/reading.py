"""Experiment files: TOML whose top-level keys are the flags' names, or a stored result."""

import codecs
import json
import re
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
#: Characters of settings, comments aside. With `_OUT_OF_BOUNDS`, it bounds the time to read them.
MAX_SETTINGS_LENGTH = 128 << 10

#: The commands' own options. A file may hold any of them, so that one file serves all commands.
COMMAND_KEYS = {
    *("out", "json", "workers", "scheduler", "precision", "details", "vary", "device", "format"),
    *("levels", "fermions", "charges", "potential"),
    *("backend", "account", "resilience", "pilot", "literal", "noiseless"),
    *("max_qpu_seconds", "retry_failed", "yes", "insist", "qasm", "gates", "together"),
}

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: What Python's ``surrogateescape`` makes of a byte that is not UTF-8.
_UNDECODED = re.compile("[\udc80-\udcff]")

# A string need not be closed, so that no search ever starts over.
_STRING_OR_COMMENT = re.compile(
    r"""
      "{3} (?: \\. | [^"\\] | "(?!"") )*+ "{0,5}
    | '{3} (?: [^'] | '(?!'') )*+ '{0,5}
    | " (?: \\[^\n] | [^"\\\n] )*+ "?
    | ' [^'\n]*+ '?
    | \# [^\n]*
    """,
    re.VERBOSE | re.DOTALL,
)

#: What no experiment needs, outside its strings, and the TOML parser is slow on.
_OUT_OF_BOUNDS = {
    r"(?:\.[^.,=\n]*+){8}": "a key has too many dots; settings are top-level keys",
    r"\w{200}": "a name or number is longer than 200 characters",
}


def read_text(path: Path, limit: int) -> str:
    """The text of a file of at most `limit` bytes, in any Unicode encoding, with plain newlines."""
    content = _decode(path, limit)
    _require_unicode(path, content)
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
    content = _decode(path, MAX_RESULT_BYTES if file_format == "json" else MAX_FILE_BYTES)
    valid = [*Experiment.model_fields, *other_keys]
    if file_format == "json" or content.lstrip().startswith("{"):  # no TOML starts like that
        table = _read_json(path, content, other_keys)
    else:
        table = _read_toml(path, content)
    if not table:
        raise InputError(f"{path} holds no settings")
    settings: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict) and key != "vary":
            raise InputError(f"{path}: remove the heading [{key}]; settings are top-level keys")
        if (name := normal_key(key)) not in valid:
            raise InputError(f"{path}: {unknown('setting', name, valid)}")
        if name in settings:
            raise InputError(f"{path}: {name} is set twice")
        settings[name] = value
    return settings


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


def _decode(path: Path, limit: int) -> str:
    """Bytes that are not UTF-8 stay in the text, where `_UNDECODED` finds them."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit >> 20} MiB")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        content = data.decode(encoding, "surrogateescape" if encoding == "utf-8-sig" else "strict")
    except UnicodeDecodeError as error:
        raise _not_unicode(path, data.count(b"\n", 0, error.start) + 1) from None
    return re.sub(r"\r+\n?", "\n", content)


def _require_unicode(path: Path, content: str) -> None:
    if found := _UNDECODED.search(content):
        raise _not_unicode(path, _line_of(found))


def _not_unicode(path: Path, line: int) -> InputError:
    return InputError(f"{path}, line {line}: not Unicode text; save the file as UTF-8")


def _line_of(found: re.Match[str]) -> int:
    return found.string.count("\n", 0, found.start()) + 1


def _require_short(path: Path, settings: str) -> None:
    if len(settings) > MAX_SETTINGS_LENGTH:
        raise InputError(
            f"{path}: the settings are longer than the limit of {MAX_SETTINGS_LENGTH >> 10} KiB"
        )


def _read_json(path: Path, content: str, other_keys: Collection[str]) -> dict[str, Any]:
    _require_unicode(path, content)
    try:
        table = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(table, dict):
        raise InputError(f"{path} holds no settings")
    if "format" in table and isinstance(table.get("experiment"), dict):
        table = settings_to_repeat(table["experiment"], other_keys)
    # A user's initial circuit is stored as text, and has a limit of its own.
    _require_short(path, json.dumps({**table, "initial": None}))
    return table


def _read_toml(path: Path, content: str) -> dict[str, Any]:
    """Comments go first, so they may be in any code page."""

    def without_comment(found: re.Match[str]) -> str:
        return "" if found[0].startswith("#") else found[0]

    def only_newlines(found: re.Match[str]) -> str:
        return "\n" * found[0].count("\n")

    content = _STRING_OR_COMMENT.sub(without_comment, content)
    _require_unicode(path, content)
    _require_short(path, content.strip())
    outside_strings = _STRING_OR_COMMENT.sub(only_newlines, content)
    for pattern, cause in _OUT_OF_BOUNDS.items():
        if found := re.search(pattern, outside_strings):
            raise InputError(f"{path}, line {_line_of(found)}: {cause}")
    try:
        return tomllib.loads(content)
    except RecursionError:
        raise InputError(f"{path}: its lists are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {_explain(error, content)}") from None


def _explain(error: ValueError, content: str) -> str:
    position = re.search(r"at line (\d+)", str(error))
    lines = content.rstrip("\n").split("\n")
    number = min(int(position[1]), len(lines)) if position else len(lines)
    line = lines[number - 1].strip()[:80]
    if re.search(r"=\s*[-+]?\d+,\d", line):
        cause = "a number has a comma; use a decimal point and no thousands separator"
    elif "\N{NO-BREAK SPACE}" in lines[number - 1]:
        cause = "replace the no-break space by a plain one"
    elif re.search("[“”‘’]", line):
        cause = "use straight quotes, not typographic ones"
    elif re.search(r"=\s*(\d+\s*[xX×]|[^\W\d])", line) and "overwrite" not in str(error):
        cause = "text needs quotes"
    else:
        cause = f"not valid TOML: {str(error)[:200]}"
    return f"line {number}, {line!r}: {cause}"
