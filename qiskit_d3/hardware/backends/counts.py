"""The counts of a run on files: reading the shapes that clients save, checking and keeping them."""

import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.errors import InputError, shown
from qiskit_d3.experiment.reading import MAX_RESULT_BYTES, read_bytes
from qiskit_d3.experiment.setup import MAX_SHOTS
from qiskit_d3.hardware.backends.files import BIT_ORDER, COUNTS, FILES, names_of
from qiskit_d3.methods.setting import READOUT, SYNDROME
from qiskit_d3.programs.tasks import Task
from qiskit_d3.records.backend_run import SHOTS_FILE, RunFolder
from qiskit_d3.records.ledger import Entry
from qiskit_d3.records.outcomes import COPIES_NOTE, Outcomes, UnreadableError, counted_once
from qiskit_d3.records.replies import require_counts, shots_of_counts

#: How often each string of all the circuit's bits came.
Counts = Counter[str]

#: What may stand round and between the bits, as in ``(0, 1, 1)``.
_PUNCTUATION = re.compile(r"[\s,_()\[\]]")
_LIKE_AN_OUTCOME = re.compile(r"(0x)?[0-9][0-9a-f]*")
#: A register of our circuits, or in Cirq one bit of it.
_REGISTER = re.compile(r"c\d*(_\d+)?")
_FORM = 'Save it as bit strings and their numbers of shots, as in {"0110": 12, "0111": 8}.'

#: No machine misreads so large a share of all its bits. Another circuit's counts do.
_MOST_MISREADS = 0.25
_FILES_NAMED = 8


def read_parts(path: Path, width: int) -> list[Counts]:
    """The counts in a file, in the parts in which they were taken.

    Raises:
        InputError: If it has none of `width` bits, or several that differ.
    """
    try:
        content = json.loads(read_bytes(path, MAX_RESULT_BYTES), object_pairs_hook=_each_once)
        parts = [part for part in _parts(content, width) if part]
    except UnreadableError as error:
        raise InputError(f"{path} {error}. {_FORM}") from None
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path} is no JSON: {error}. {_FORM}") from None
    if not parts:
        raise InputError(f"{path} has no shots. {_FORM}")
    return parts


def _each_once(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """JSON would keep only the last count of an outcome that is listed twice."""
    if twice := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
        raise UnreadableError(f"lists {shown(twice[0])} twice; give parts as a list of mappings")
    return dict(pairs)


def _parts(content: object, width: int) -> list[Counts]:
    """Empty if `content` holds nothing like counts."""
    if isinstance(content, list):
        if content and all(map(_is_a_shot, content)):
            return [Counter(_outcome(_as_text(shot), width) for shot in content)]
        found = [_parts(entry, width) for entry in content]
        if any(found) and not all(found):
            raise UnreadableError("lists a part that has no counts")
        return [part for parts in found for part in parts]
    if not isinstance(content, dict) or not content:
        return []
    if any(map(_is_like_an_outcome, content)):
        require_counts(content)
        counts = Counts()
        for key, count in content.items():
            counts[_outcome(key, width)] += int(count)
        return [+counts]
    if all(_REGISTER.fullmatch(key) and isinstance(own, list) for key, own in content.items()):
        return _parts(_joined_registers(content), width)
    return _among_other_data(content, width)


def _joined_registers(registers: dict[str, list]) -> list:
    """Each lists its shots. The bits of the first register end up rightmost."""
    names = sorted(registers, key=lambda name: [*map(int, re.findall(r"\d+", name))], reverse=True)
    if len({len(shots) for shots in registers.values()}) > 1:
        raise UnreadableError("has registers that differ in their shots")
    shots = zip(*(registers[name] for name in names), strict=True)
    return ["".join(map(_as_text, shot)) for shot in shots]


def _among_other_data(content: dict, width: int) -> list[Counts]:
    """A client's whole reply may hold the same shots in several forms, and their probabilities."""
    found, complaints = {}, []
    for key, value in content.items():
        try:
            if parts := _parts(value, width):
                found[key] = parts
        except UnreadableError as error:
            complaints.append(UnreadableError(f"under {shown(key)} {error}"))
    if not found and complaints:
        raise complaints[0]
    if len({frozenset(sum(parts, Counts()).items()) for parts in found.values()}) > 1:
        raise UnreadableError(f"has different counts under {' and '.join(map(shown, found))}")
    return next(iter(found.values()), [])


def _is_a_shot(entry: object) -> bool:
    if isinstance(entry, list):
        return bool(entry) and all(bit in (0, 1) for bit in entry)
    return isinstance(entry, str) and _is_like_an_outcome(entry)


def _as_text(shot: object) -> str:
    if isinstance(shot, list):
        return "".join(map(_as_text, shot))
    return str(int(shot) if shot in (0, 1) else shot)


def _is_like_an_outcome(text: str) -> bool:
    return bool(_LIKE_AN_OUTCOME.fullmatch(_PUNCTUATION.sub("", text).lower()))


def _outcome(text: str, width: int) -> str:
    """Only hexadecimal may lack its leading zeros, since 10 might be ten."""
    bits = _PUNCTUATION.sub("", text).lower()
    if re.fullmatch("0x[0-9a-f]+", bits):
        bits = f"{int(bits, 16):0{width}b}"
    if not re.fullmatch(f"[01]{{{width}}}", bits):
        raise UnreadableError(f"has the outcome {shown(text)}, and its circuit gives {width} bits")
    return bits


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
