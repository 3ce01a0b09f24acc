"""Writing files so that a crash or a full disk leaves the old content whole."""

import os
import secrets
from pathlib import Path

from qiskit_d3.errors import InputError


def check_output_folder(folder: Path) -> None:
    """Refuse a path that is taken by anything but a folder."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; the output needs a folder")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` with `content` in one step."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
