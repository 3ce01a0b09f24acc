"""`collect`: fetching a run's outcomes, and turning those on disk into a result."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from qiskit_d3.errors import InputError
from qiskit_d3.hardware.backends.counts import read_counts
from qiskit_d3.hardware.backends.ibm.account import Connection, ServiceError
from qiskit_d3.hardware.backends.ibm.lookup import Lookup
from qiskit_d3.hardware.backends.receiving import read_kept_replies
from qiskit_d3.hardware.report import advice
from qiskit_d3.hardware.verdict import PILOT_FILE, PilotReport, report_of
from qiskit_d3.hardware.watching import Status, status_of
from qiskit_d3.records import folder as folders
from qiskit_d3.records.backend_run import RunFolder, points_in
from qiskit_d3.records.ledger import Ledger
from qiskit_d3.results.result import Result
from qiskit_d3.results.scan import Scan, point_in_words
from qiskit_d3.runs.analysing import result_of
from qiskit_d3.runs.scan import SCAN_FILES
from qiskit_d3.storage.saving import as_path, write_atomically

_POLL_SECONDS = 30.0


def collect(
    folder: str | Path,
    *,
    wait: bool = False,
    offline: bool = False,
    reversed_bits: bool = False,
    account: str | None = None,
    service: Any = None,
) -> Result | Scan | PilotReport:
    """Save the outcomes of finished jobs, and write the result, its table and its plot.

    Once all outcomes are saved, this needs no account.

    Args:
        folder: The `out` of `submit`.
        wait: Go on until no job is queued or running, or IBM cannot be asked.
        offline: Ask IBM nothing, and analyse what is saved.
        reversed_bits: For a run on files: the bit strings in ``counts`` have bit 0 first.
            The run remembers that.
        account: The name of an account saved with Runtime, as for `plan`.
        service: A ``QiskitRuntimeService`` to use instead.

    Returns:
        The result. Values that need a missing job are None, and its notes name the job. For a
        scan, the `Scan` of the points that have outcomes. For a pilot, its report;
        one that is already in the folder stays as it is.

    Raises:
        InputError: If the folder holds no run, a result of another one, or counts that cannot
            belong to their circuit.
        ServiceError: If no job has outcomes yet.
    """
    if wait and offline:
        raise InputError("wait asks IBM, which offline forbids; choose one")
    folder, connection = as_path("folder", folder), Connection(account, service)
    collect_run = partial(_collect, connection, wait, offline, reversed_bits)
    if points := points_in(folder):
        return _write_scan(folder, points, collect_run)
    return collect_run(folder)


def _write_scan(
    folder: Path, points: list[RunFolder], collect_run: Callable[[Path], Result | PilotReport]
) -> Scan:
    results, missing, varied = list[Result](), list[str](), points[0].ledger.varied
    for point in points:
        try:
            result = collect_run(point.path)
        except ServiceError as error:
            where = ", ".join(point_in_words(varied, point.ledger.experiment).values())
            missing.append(f"The point {where} is left out: {' '.join(str(error).splitlines())}")
            continue
        assert isinstance(result, Result)
        results.append(result)
    if not results:
        raise ServiceError("\n".join(missing))
    noted = [each.model_copy(update={"notes": [*each.notes, *missing]}) for each in results]
    scan = Scan(varied=varied, results=noted)
    with folders.claim(folder):
        for name in SCAN_FILES:
            scan.save(folder / name)
    return scan


def _collect(
    connection: Connection, wait: bool, offline: bool, reversed_bits: bool, folder: Path
) -> Result | PilotReport:
    while True:
        run = RunFolder(folder, Ledger.load(folder))
        as_read, lookup = run.ledger.model_copy(deep=True), Lookup(run, connection)
        # With no lock, so that a slow server keeps no one out of the folder.
        read_kept_replies(run)
        problems = [] if offline else lookup.refresh(download=True)
        with folders.claim(folder):
            if Ledger.load(folder) != as_read:  # another process has written meanwhile
                continue
            notes = read_counts(run, reversed_bits)
            if not offline:
                lookup.cancel_duplicates()
            if run.ledger != as_read:
                run.save()
            state = status_of(run, problems)
            if problems or not (wait and state.waiting):
                if run.ledger.pilot:
                    return _write_report(run, state)
                return _write_result(run, state, notes)
        time.sleep(_POLL_SECONDS)


def _write_report(run: RunFolder, state: Status) -> PilotReport:
    if len(run.saved) < len(run.ledger.jobs):
        raise ServiceError(
            "\n".join([f"the pilot is not finished; jobs: {state}.", *advice(state)])
        )
    with suppress(InputError):  # a new one would simulate today's circuits, not those that ran
        return PilotReport.load(run.path)
    report = report_of(run, [*run.ledger.notes_for_a_result(), *advice(state)])
    write_atomically(run.path / PILOT_FILE, report.to_json())
    return report


def _write_result(run: RunFolder, state: Status, notes: list[str]) -> Result:
    if not run.saved:
        raise ServiceError(
            "\n".join([f"no outcomes to analyse yet; jobs: {state}.", *advice(state)])
        )
    if run.ledger.kind == "files":  # its result follows the counts that are there now
        run.require_no_other_result()
    else:
        run.stored_result()  # refuses to replace another run's, or a better one
        notes = advice(state)
    record = run.record(run.saved)
    result = result_of(replace(record, notes=[*record.notes, *notes]), {})
    folders.write_result(run.path, result)
    return result
