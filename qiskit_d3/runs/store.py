"""Finished chunks in SQLite, whose transactions survive a kill or a full disk."""

import errno
import json
import sqlite3
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from qiskit_d3.errors import InputError
from qiskit_d3.tallies.sums import Tallies

STORE_FILE = "chunks.sqlite"
FORMAT = 1


class ChunkStore:
    """A table of facts about the run, and a table of tallies by chunk name."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        connection.execute("CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value TEXT)")
        connection.execute("CREATE TABLE IF NOT EXISTS chunks (name TEXT PRIMARY KEY, tally BLOB)")

    def header(self) -> dict[str, Any] | None:
        """The format, the experiment and the engine's fingerprint; None for a new store."""
        row = self._connection.execute("SELECT value FROM facts WHERE name = 'header'").fetchone()
        header = json.loads(row[0]) if row else None
        if header and header["format"] > FORMAT:
            raise InputError("these chunks were stored by a newer qiskit-d3; upgrade to resume")
        return header

    def begin(self, experiment: dict[str, Any], fingerprint: str) -> None:
        header = {"format": FORMAT, "experiment": experiment, "fingerprint": fingerprint}
        self._connection.execute("REPLACE INTO facts VALUES ('header', ?)", [json.dumps(header)])

    def finished(self) -> set[str]:
        return {name for (name,) in self._connection.execute("SELECT name FROM chunks")}

    def put(self, name: str, tally: bytes) -> None:
        self._connection.execute("REPLACE INTO chunks VALUES (?, ?)", [name, tally])

    def get(self, name: str) -> Tallies:
        query = self._connection.execute("SELECT tally FROM chunks WHERE name = ?", [name])
        try:
            return Tallies.from_bytes(query.fetchone()[0])
        except (zipfile.BadZipFile, zlib.error, ValueError, EOFError):
            self._connection.execute("DELETE FROM chunks WHERE name = ?", [name])
            raise InputError(f"the chunk {name} was damaged; run again to redo it") from None


@contextmanager
def open_store(folder: Path | None) -> Iterator[ChunkStore]:
    """The folder's store, or a temporary one that spills to disk, to keep memory flat."""
    path = folder / STORE_FILE if folder else ""
    try:
        with closing(sqlite3.connect(path, isolation_level=None)) as connection:
            yield ChunkStore(connection)
    except sqlite3.OperationalError as error:
        full = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL
        raise OSError(errno.ENOSPC if full else errno.EIO, str(error), str(path)) from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} is damaged ({error}); move it away to start afresh") from None
