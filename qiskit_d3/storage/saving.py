"""Paths as users give them, and writing that a crash or a full disk cannot leave half done."""

import os
import secrets
from itertools import chain, count
from pathlib import Path

from qiskit_d3.errors import InputError, shown

#: Endings that promise a format. Any other, as in ``run_0.25`` or ``run.dat``, is part of a name.
_FORMATS = {
    *("json", "toml", "yaml", "yml", "xml", "html", "htm", "md", "tex", "ipynb", "py"),
    *("csv", "tsv", "xls", "xlsx", "ods", "parquet", "feather", "sqlite"),
    *("npy", "npz", "mat", "h5", "hdf5", "nc", "pkl", "pickle", "qasm", "qpy"),
    *("png", "svg", "pdf", "jpg", "jpeg", "gif", "bmp", "tif", "tiff", "eps", "webp"),
    *("zip", "gz", "bz2", "xz", "tar"),
}


def as_path(name: str, value: object) -> Path:
    """The argument `name` as a path, with ``~`` expanded."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, not {shown(value)}")
    try:
        return Path(value).expanduser()
    except RuntimeError:  # the name starts with a tilde, and is no one's home
        return Path(value)


def named_format(path: Path) -> str | None:
    """The format that the path's ending names, such as ``csv``, if it names one."""
    ending = path.suffix[1:].lower()
    return ending if ending in _FORMATS else None


def check_output_folder(folder: Path) -> None:
    """Refuse a path that is taken by anything but a folder, or that was meant as a file."""
    if folder.is_dir():
        return
    if folder.exists():
        raise InputError(f"{folder} is a file; the output needs a folder")
    if ending := named_format(folder):
        raise InputError(
            f"{folder} names a .{ending} file, but the output is a folder of several files; "
            "leave the ending out"
        )


def unused_name(path: Path) -> Path:
    """`path`, or if that is taken the first free one of ``NAME-2.png``, ``NAME-3.png``, …"""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(each for each in chain([path], numbered) if not os.path.lexists(each))


def write_atomically(path: Path, content: str | bytes, durable: bool = True) -> None:
    """Replace `path` with `content` in one step. If `durable`, a power cut cannot undo that."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
