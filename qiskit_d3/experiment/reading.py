"""Experiment files: TOML whose top-level keys are the flags' names."""

import codecs
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from qiskit_d3.errors import InputError, unknown
from qiskit_d3.experiment.experiment import Experiment
from qiskit_d3.experiment.values import normal_key

MAX_FILE_BYTES = 1 << 20

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, limit: int) -> str:
    """The text of a file in any Unicode encoding, with plain newlines."""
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
        return re.sub(r"\r+\n?", "\n", data.decode(encoding))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not Unicode text; save the file as UTF-8") from None


def read_settings(path: Path, other_keys: Collection[str] = ()) -> dict[str, Any]:
    """The settings in a file, by field name. `other_keys` are allowed besides `Experiment`'s."""
    content = read_text(path, MAX_FILE_BYTES)
    try:
        table = tomllib.loads(content)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise InputError(f"{path}: {_explain(error, content)}") from None
    if not table:
        raise InputError(f"{path} holds no settings")
    valid = [*Experiment.model_fields, *other_keys]
    settings: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            raise InputError(f"{path}: remove the heading [{key}]; settings are top-level keys")
        if (name := normal_key(key)) not in valid:
            raise InputError(f"{path}: {unknown('setting', name, valid)}")
        if name in settings:
            raise InputError(f"{path}: {name} is set twice")
        settings[name] = value
    return settings


def _explain(error: Exception, content: str) -> str:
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
        cause = f"not valid TOML: {error}"
    return f"line {number}, {line!r}: {cause}"
