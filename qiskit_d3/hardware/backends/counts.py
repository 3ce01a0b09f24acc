"""The counts of a run on files: checking them, and keeping them as its outcomes."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.errors import InputError, shown
from qiskit_d3.experiment.setup import MAX_SHOTS
from qiskit_d3.hardware.backends.files import BIT_ORDER, COUNTS, FILES, names_of
from qiskit_d3.methods.setting import READOUT, SYNDROME
from qiskit_d3.programs.tasks import Task
from qiskit_d3.records.backend_run import SHOTS_FILE, RunFolder
from qiskit_d3.records.copies import COPIES_NOTE, counted_once
from qiskit_d3.records.count_files import Counts, read_parts
from qiskit_d3.records.ledger import Entry
from qiskit_d3.records.outcomes import Outcomes
from qiskit_d3.records.replies import shots_of_counts

#: No machine misreads so large a share of all its bits. Another circuit's counts do.
_MOST_MISREADS = 0.25
_FILES_NAMED = 8


def read_counts(run: RunFolder, reversed_bits: bool) -> list[str]:
    """Make the run's outcomes those of the files in `COUNTS`. Returns notes for the result.

    Raises:
        InputError: If a file cannot be the counts of its circuit. It names each such file, and
            nothing is changed.
    """
    ledger = run.ledger
    if ledger.kind != FILES:
        if reversed_bits:
            raise InputError(f"reversed_bits is for a run on files, and not on {ledger.backend}")
        return []
    files = {path.stem: path for path in sorted((run.path / COUNTS).glob("[!.]*.json"))}
    jobs = {name: job for job in ledger.jobs if job.attempts for name in names_of(job)}
    if not files.keys() - {BIT_ORDER}:
        if run.saved:
            raise InputError(f"{run.path / COUNTS} no longer has the counts; bring them back")
        return []

    problems, parts, tasks, asked = [], {}, ledger.tasks(), _shots_asked(run, jobs)
    for name, path in files.items():
        try:
            if name == BIT_ORDER:
                is_known = reversed_bits or ledger.reversed_bits
                is_reversed = _shows_reversal(path, ledger.bit_order, reversed_bits, is_known)
            elif name in jobs:
                parts[name] = _checked(path, jobs[name], tasks, asked[name])
            else:
                raise InputError(f"{path} is named after no circuit of this run")
        except InputError as error:
            problems.append(str(error))
    if BIT_ORDER not in files:
        problems.append(
            f"there is no {run.path / COUNTS / BIT_ORDER}.json, which shows the order of the bits. "
            f"Run to-run/{BIT_ORDER}.qasm, and save its counts in the same way as the others."
        )
    if problems:
        raise InputError("\n".join(problems))

    ledger.reversed_bits, copied = is_reversed, []
    for job in ledger.jobs:
        own = {name: parts.get(name, []) for name in names_of(job)}
        if any(own.values()):
            checks = job.clbits - tasks[job.pubs[0].task].setting.circuit.num_qubits
            outcomes, copies = _outcomes(own, job, checks, run)
            run.keep_outcomes(job, outcomes)
            copied += copies
        elif job.number in run.saved:
            run.drop_outcomes(job)
    short = [name for name in parts if sum(map(Counter.total, parts[name])) < jobs[name].shots]
    notes = {
        "No counts yet: {}.": [name for name in jobs if name not in parts],
        "Fewer shots than were asked for: {}.": short,
        f"{COPIES_NOTE}: {{}}.": copied,
    }
    return [note.format(_listed(names)) for note, names in notes.items() if names]


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _FILES_NAMED
    return ", ".join(names[:_FILES_NAMED]) + (f" and {more} more" if more > 0 else "")


def _shots_asked(run: RunFolder, jobs: Mapping[str, Entry]) -> dict[str, int]:
    """The most that each file may hold. A user who has run more says so in `SHOTS_FILE`."""
    asked = {name: job.shots for name, job in jobs.items()}
    with suppress(OSError, ValueError, TypeError, KeyError):  # the ledger's numbers then hold
        listed = json.loads((run.path / SHOTS_FILE).read_bytes())
        return {name: min(max(shots, listed[name]), MAX_SHOTS) for name, shots in asked.items()}
    return asked


def _checked(path: Path, job: Entry, tasks: Mapping[str, Task], asked: int) -> list[Counts]:
    parts = read_parts(path, job.clbits)
    counts = sum(parts, Counts())
    if counts.total() > asked:
        raise InputError(
            f"{path} has {counts.total():,} shots, and its circuit was to run {asked:,}. Is it "
            f"another circuit's? If you have run more on purpose, put that number in {SHOTS_FILE}."
        )
    if calibrated := tasks[job.pubs[0].task].setting.calibrates:
        wrong = abs(_shares_of_ones(counts).mean() - calibrated.bit)
        if wrong > _MOST_MISREADS:
            raise InputError(
                f"{path} cannot be its circuit's counts: that puts every bit in {calibrated.bit}, "
                f"and {wrong:.0%} of the bits read otherwise"
            )
    return parts


def _shares_of_ones(counts: Counts) -> np.ndarray:
    """For each place of the bit strings, from the left."""
    ones = np.array([[*outcome] for outcome in counts]) == "1"
    return np.average(ones, axis=0, weights=[*counts.values()])


def _shows_reversal(path: Path, expected: str, is_asked: bool, is_known: bool) -> bool:
    """Whether the probe's counts have bit 0 first. A user must have said so, now or before."""
    shares = _shares_of_ones(sum(read_parts(path, len(expected)), Counts()))
    usual = "".join("1" if share > 0.5 else "0" for share in shares)
    if usual not in (expected, expected[::-1]):
        raise InputError(
            f"{path} mostly has {shown(usual)}, and its circuit gives {shown(expected)}, so the "
            "bits are out of order. In every file, sort them by their number, with bit 0 rightmost."
        )
    is_reversed = usual != expected
    if is_reversed and not is_known:
        raise InputError(
            f"{path} shows that the bit order is reversed: add --reversed-bits, or in Python "
            "reversed_bits=True"
        )
    if is_asked and not is_reversed:
        raise InputError(f"{path} shows the usual bit order: leave out --reversed-bits")
    return is_reversed


def _outcomes(
    twirls: Mapping[str, list[Counts]], job: Entry, checks: int, run: RunFolder
) -> tuple[list[Outcomes], list[str]]:
    """Those of each file of one job; and the files whose counts are copies.

    Parts keep their order in time, and the shots within one have none.
    """
    rng = Chunk("job", start=job.number).rng(run.ledger.experiment["seed"])

    def registers(shots: np.ndarray) -> Outcomes:
        shots = shots[:, ::-1] if run.ledger.reversed_bits else shots
        return {READOUT: shots[:, checks:]} | ({SYNDROME: shots[:, :checks]} if checks else {})

    # The first parts of all files come first, so that few shots still reach many twirls.
    places = sorted((n, name) for name, parts in twirls.items() for n in range(len(parts)))
    shots = (rng.permutation(shots_of_counts(twirls[name][n], job.clbits)) for n, name in places)
    kept, copies = counted_once([*map(registers, shots)])
    by_file = {name: [registers(np.zeros((0, job.clbits), dtype=bool))] for name in twirls}
    for (_, name), part in zip(places, kept, strict=True):
        by_file[name].append(part)
    joined = [
        {register: np.concatenate([part[register] for part in parts]) for register in parts[0]}
        for parts in by_file.values()
    ]
    return joined, sorted({places[place][1] for place in copies})
