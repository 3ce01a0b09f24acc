"""Finished chunks in SQLite, whose transactions survive a kill or a full disk."""

import errno
import json
import sqlite3
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from qiskit_d3.errors import InputError, describe
from qiskit_d3.storage.migrations import versions
from qiskit_d3.tallies.sums import Tallies

STORE_FILE = "chunks.sqlite"
FORMAT = 1
#: The settings that say how much to sample. They may change from one run to the next.
AMOUNTS = ("shots", "total_shots", "target_stderr")

Fact = TypeVar("Fact", bound=BaseModel)


class _Formatted(BaseModel):
    format: int


class Header(_Formatted):
    """Whose chunks these are.

    Attributes:
        experiment: The settings of the latest run.
        fingerprint: Tells its circuits from those of other versions.
        calibration: The digest of the device's calibration, if the noise has one.
    """

    versions: dict[str, str] | None = None
    experiment: dict[str, Any]
    fingerprint: str
    calibration: str | None = None


class Contents(BaseModel):
    """What one result is made of: its `chunks`, and the `shots` planned by task and time point."""

    chunks: list[str]
    shots: list[tuple[str, int, int]] = []


class DamagedChunkError(InputError):
    pass


class ChunkStore:
    """A table of facts about the run, and a table of tallies by chunk name."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self._connection, self.path = connection, path

    def _read(self, name: str, kind: type[Fact]) -> Fact | None:
        row = self._connection.execute("SELECT value FROM facts WHERE name = ?", [name]).fetchone()
        try:
            return row and kind.model_validate_json(row[0] or "")
        except ValidationError as error:
            raise InputError(f"{self.path} is damaged: its {name}: {describe(error)}") from None

    def _write(self, name: str, fact: BaseModel) -> None:
        self._connection.execute("REPLACE INTO facts VALUES (?, ?)", [name, fact.model_dump_json()])

    def header(self) -> Header | None:
        """None for a new store."""
        if (stored := self._read("header", _Formatted)) and stored.format > FORMAT:
            raise InputError(f"{self.path} was stored by a newer qiskit-d3; upgrade to open it")
        if not stored and self.finished():
            raise InputError(f"{self.path} is damaged: it has chunks, and no header to say whose")
        return self._read("header", Header)

    def begin(self, experiment: dict[str, Any], fingerprint: str, calibration: str | None) -> None:
        facts = {"experiment": experiment, "fingerprint": fingerprint, "calibration": calibration}
        self._write("header", Header(format=FORMAT, versions=versions(), **facts))  # type: ignore[arg-type]

    def contents(self, experiment: Mapping[str, Any]) -> Contents | None:
        """Those of the result with the amounts of `experiment`, if it has been finished."""
        return self._read(_result_name(experiment), Contents)

    def finish(self, experiment: Mapping[str, Any], contents: Contents) -> None:
        self._write(_result_name(experiment), contents)

    def finished(self) -> set[str]:
        return {name for (name,) in self._connection.execute("SELECT name FROM chunks")}

    def put(self, name: str, tally: bytes) -> None:
        self._connection.execute("REPLACE INTO chunks VALUES (?, ?)", [name, tally])

    def drop(self, name: str) -> None:
        self._connection.execute("DELETE FROM chunks WHERE name = ?", [name])

    def get(self, name: str) -> Tallies:
        query = self._connection.execute("SELECT tally FROM chunks WHERE name = ?", [name])
        try:
            return Tallies.from_bytes(query.fetchone()[0])
        except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, KeyError, TypeError):
            raise DamagedChunkError(
                f"the chunk {name} in {self.path} is damaged or missing; run again to redo it"
            ) from None


def amounts(settings: Mapping[str, Any]) -> list[float | None]:
    return [settings.get(key) for key in AMOUNTS]


def _result_name(settings: Mapping[str, Any]) -> str:
    return f"result {json.dumps(amounts(settings))}"


@contextmanager
def open_store(folder: Path | None, read_only: bool = False) -> Iterator[ChunkStore]:
    """The folder's store, or a temporary one that spills to disk, to keep memory flat."""
    path = folder / STORE_FILE if folder else ""
    address = f"{Path(path).absolute().as_uri()}?mode=ro" if read_only else path
    try:
        with closing(sqlite3.connect(address, isolation_level=None, uri=read_only)) as connection:
            if not read_only:
                create = "CREATE TABLE IF NOT EXISTS"
                connection.execute(f"{create} facts (name TEXT PRIMARY KEY, value TEXT)")
                connection.execute(f"{create} chunks (name TEXT PRIMARY KEY, tally BLOB)")
            yield ChunkStore(connection, Path(path))
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR)
        if code == sqlite3.SQLITE_READONLY_ROLLBACK:
            raise InputError(f"a run was killed as it wrote {path}; run again to mend it") from None
        if isinstance(error, sqlite3.OperationalError) and code != sqlite3.SQLITE_ERROR:
            number = errno.ENOSPC if code == sqlite3.SQLITE_FULL else errno.EIO
            raise OSError(number, str(error), str(path)) from None
        raise InputError(f"{path} is damaged ({error}); move it away to start afresh") from None
