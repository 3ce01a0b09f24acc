"""Whether a run may go on in a folder that already holds something."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from qiskit_d3.engines import Chunk, Engine
from qiskit_d3.errors import InputError
from qiskit_d3.records import folder as folders
from qiskit_d3.records.chunks import AMOUNTS, ChunkStore, amounts
from qiskit_d3.results.data import RESULT_FILE
from qiskit_d3.results.result import Result
from qiskit_d3.storage import migrations

_IN_WORDS = {
    "shots": "{} shots",
    "total_shots": "{} shots in all",
    "target_stderr": "the shots for an error bar of {}",
}


def require_free(folder: Path, wanted: dict[str, Any]) -> None:
    """With no chunks to go by, only the very same run may replace a result."""
    if (folder / folders.LEDGER_FILE).exists():
        raise InputError(f"{folder} holds a run on a backend. Pick another folder.")
    if stored := folders.settings_of_result(folder):
        folders.require_same(folder, stored, wanted)


def begin(
    folder: Path,
    store: ChunkStore,
    wanted: dict[str, Any],
    engine: Engine,
    chunks: list[Chunk],
    calibration: str | None,
) -> Result | None:
    """Record the run in `store`, unless that holds another, or a better result.

    Returns:
        The folder's result, if the run was finished with other circuits, shares or calibration.
    """
    fingerprint = engine.fingerprint()
    if not (header := store.header()):
        require_free(folder, wanted)
        store.begin(wanted, fingerprint, calibration)
        return None
    ignored = migrations.ignored_settings(header.experiment)
    fixed = {key: value for key, value in wanted.items() if key not in {*AMOUNTS, *ignored}}
    folders.require_same(folder, header.experiment, fixed)
    same_circuits = header.fingerprint == fingerprint
    same_errors = header.calibration in (None, calibration)
    planned = {chunk.name for chunk in chunks}
    missing = planned - store.finished()
    if result := _stored_result(folder, store, header.experiment, wanted):
        folders.require_same(folder, result.experiment, fixed)
        contents = store.contents(result.experiment)
        had = contents.chunks if contents else migrations.chunks_of_result(store.finished())
        # Another version may share a budget otherwise.
        same_run = same_circuits and same_errors and (not missing or set(had) == planned)
        if amounts(result.experiment) != amounts(wanted):
            _require_no_fewer(folder, result, _samples(had), chunks)
        elif not same_run or migrations.is_oversubtracted(dict(result)):
            notes = _notes_on(result, [wanted[key] for key in ignored], same_errors)
            return result.model_copy(update={"notes": [*result.notes, *notes]})
    if missing:
        if not same_circuits:
            raise InputError(
                f"the chunks in {folder} come from other circuits than these versions of "
                "qiskit-d3 and Qiskit compile, and cannot be added to. Pick another folder."
            )
        if not same_errors:
            raise InputError(
                f"the chunks in {folder} come from another calibration of the device, and cannot "
                "be added to. Pick another folder."
            )
    elif not same_errors:
        raise InputError(f"{folder} is of another calibration of the device. Pick another folder.")
    store.begin(wanted, header.fingerprint, calibration)
    return None


def _stored_result(
    folder: Path, store: ChunkStore, latest: dict[str, Any], wanted: dict[str, Any]
) -> Result | None:
    """A damaged result counts as none, if the run that has written it is repeated."""
    try:
        return Result.load(folder) if (folder / RESULT_FILE).exists() else None
    except InputError:
        if amounts(latest) == amounts(wanted) and store.contents(wanted):
            return None
        raise


def _notes_on(result: Result, ignored: list[Any], same_errors: bool) -> list[str]:
    notes = []
    if migrations.is_oversubtracted(dict(result)):
        notes.append(
            "This stored psv+zne has too much background subtracted. "
            "`qiskit-d3 analyse` of its folder gives the right values."
        )
    if any(value != "off" for value in ignored):
        notes.append("This stored result leaves out twirling and decoupling.")
    if not same_errors:
        notes.append("This stored result is of another calibration than the one installed now.")
    return notes


def _require_no_fewer(
    folder: Path, result: Result, had: Counter[tuple[str, int]], chunks: list[Chunk]
) -> None:
    """However the amounts are spelt, each circuit must keep its samples."""
    wanted = _samples(chunk.name for chunk in chunks)
    for (task, step), samples in had.most_common():
        if wanted[task, step] < samples - 1:  # a larger total may round a share down
            key = next(key for key in reversed(AMOUNTS) if result.experiment.get(key))
            amount = _IN_WORDS[key].format(result.experiment[key])
            raise InputError(
                f"{folder} holds a result of {amount}, which one of "
                f"fewer would replace: a circuit would have {wanted[task, step]} samples for "
                f"{samples}. Ask for at least as many, or pick another folder."
            )


def _samples(chunk_names: Iterable[str]) -> Counter[tuple[str, int]]:
    samples = Counter[tuple[str, int]]()
    for chunk in map(Chunk.named, chunk_names):
        samples[chunk.task, chunk.step] += chunk.size
    return samples
