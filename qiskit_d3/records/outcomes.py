"""A job's raw outcomes as plain arrays on disk, and the tallies that they give."""

import math
import zipfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from qiskit.primitives import BitArray, PrimitiveResult, PubResult
from scipy.special import gammaln

from qiskit_d3.methods.psv.estimator import NUM_MOMENTS, tally_from_moments
from qiskit_d3.methods.setting import READOUT, SYNDROME, Shots
from qiskit_d3.programs.scoring import ShotScorer
from qiskit_d3.programs.tasks import Task
from qiskit_d3.records.jobs import FEWEST_TWIRLS, Job, Pub
from qiskit_d3.records.record import Scored
from qiskit_d3.storage.migrations import signed_npz
from qiskit_d3.storage.saving import write_atomically
from qiskit_d3.tallies.estimates import gram, sample_counts
from qiskit_d3.tallies.sums import STRETCHES, Batches, Key, Tallies

_FEWEST_BATCHES = FEWEST_TWIRLS // 2  # the scatter of fewer says too little

#: For each shot, the number in time of the chunk in which IBM ran it, if a job had several.
CHUNK = "d3_chunk"
_SCORED = (READOUT, SYNDROME, CHUNK, "evs")

#: What one PUB has measured: registers as (shot, bit) with bit 0 first, or an Estimator's values.
Outcomes = dict[str, np.ndarray]

COPIES_NOTE = "Repeats with the very same counts, as from a fixed seed, count once"
#: Equal repeats are taken for copies, if chance would make them so less often than this.
_COINCIDENCE = 1e-6


def outcome_path(folder: Path, job: Job) -> Path:
    return folder / "outcomes" / f"job-{job.number:03}.npz"


class UnreadableError(ValueError):
    """What a backend returned cannot be the outcomes of the job."""


def arrays_of(job: Job, results: object, chunks: Mapping[int, list[int]]) -> list[Outcomes]:
    """Those of each PUB, from Runtime's `results`. One may hold all repeats of a circuit.

    `chunks` has, by the number of a result, the `CHUNK` of each row of its sweep.
    """
    if not isinstance(results, PrimitiveResult):
        raise UnreadableError("it is no result of a Sampler or an Estimator")
    groups = list(job.circuits().values())
    if len(results) == len(job.pubs):
        groups = [[place] for place in range(len(job.pubs))]
    if len(results) != len(groups):
        raise UnreadableError(f"it has {len(results)} results for {len(groups)} circuits")
    arrays: dict[int, Outcomes] = {}
    for item, (places, result) in enumerate(zip(groups, results, strict=True)):
        repeats = repeats_of(result, len(places))
        _mark_chunks(repeats, chunks.get(item, []))
        arrays.update(zip(places, repeats, strict=True))
    return [arrays[place] for place in range(len(job.pubs))]


def _mark_chunks(repeats: list[Outcomes], chunks: list[int]) -> None:
    """Timing that does not fit the shots says nothing of their order."""
    shots = sum(len(own.get(READOUT, ())) for own in repeats)
    if shots and len(set(chunks)) > 1 and shots % len(chunks) == 0:
        by_shot = np.repeat(chunks, shots // len(chunks))
        for own, numbers in zip(repeats, np.array_split(by_shot, len(repeats)), strict=True):
            own[CHUNK] = numbers


def require_sound(job: Job, outcomes: Sequence[Outcomes], tasks: Mapping[str, Task]) -> None:
    """Raises `UnreadableError` unless each PUB has some shots of its own registers, or values."""
    for number, (pub, arrays) in enumerate(zip(job.pubs, outcomes, strict=True), 1):
        if job.primitive == "estimator":
            if not np.isfinite(arrays.get("evs", np.nan)).all():
                raise UnreadableError(f"circuit {number} has no finite values")
            continue
        if READOUT not in arrays or not len(arrays[READOUT]):
            raise UnreadableError(f"circuit {number} has no shots")
        if len({len(bits) for bits in arrays.values()}) > 1:
            raise UnreadableError(f"the registers of circuit {number} differ in their shots")
        found = arrays[READOUT].shape[1]
        if pub.task in tasks and found != (width := tasks[pub.task].setting.circuit.num_qubits):
            raise UnreadableError(f"circuit {number} has {found} bits for {width} qubits")


def repeats_of(result: PubResult, count: int) -> list[Outcomes]:
    parts = {}
    for name, data in result.data.items():
        if isinstance(data, BitArray):
            bits = data.to_bool_array("little").reshape(-1, data.num_bits)
            parts[name] = np.array_split(bits, count)
        else:
            parts[name] = list(data) if count > 1 else [data]
    return [{name: arrays[turn] for name, arrays in parts.items()} for turn in range(count)]


def save(folder: Path, job: Job, outcomes: Iterable[Outcomes]) -> None:
    """PUB i gives the arrays ``i.NAME``."""
    named: dict = {
        f"{place}.{name}": array
        for place, arrays in enumerate(outcomes)
        for name, array in arrays.items()
    }
    path = outcome_path(folder, job)
    path.parent.mkdir(exist_ok=True)
    write_atomically(path, signed_npz(named))


def is_saved(folder: Path, job: Job) -> bool:
    """A damaged file counts as none, so that it is fetched again."""
    try:
        with zipfile.ZipFile(outcome_path(folder, job)) as archive:
            pubs = {name.partition(".")[0] for name in archive.namelist()}
            return len(pubs) == len(job.pubs) and archive.testzip() is None
    except (FileNotFoundError, zipfile.BadZipFile, zlib.error):
        return False


def _saved(
    folder: Path, jobs: Sequence[Job], trial: int, only: Collection[str] | None = None
) -> Iterator[tuple[Job, Pub, list[Outcomes]]]:
    """Each circuit of each job, or of `only` these tasks, with the outcomes of its repeats."""
    for job in jobs:
        with np.load(outcome_path(folder, job), allow_pickle=False) as archive:
            stored = set(archive.files)
            for (own_trial, pub), places in job.circuits().items():
                if own_trial == trial and (only is None or pub.task in only):
                    names = [name for name in _SCORED if f"{places[0]}.{name}" in stored]
                    repeats = ({n: archive[f"{p}.{n}"] for n in names} for p in places)
                    # A twirl may have no counts yet, or only a copy of another's.
                    yield job, pub, [own for own in repeats if len(own[names[0]])]


def scored(
    folder: Path,
    jobs: Sequence[Job],
    tasks: Sequence[Task],
    steps: int,
    trial: int,
    at_ibm: bool,
    stated: Mapping[str, list[float]],
) -> Scored:
    """The outcomes of `jobs`, which are saved, under the scores of `tasks`.

    `stated` are the backend's own readout errors, as `Ledger.readout_errors` holds them.
    """
    by_name, tallies = {task.name: task for task in tasks}, Tallies(steps)
    calibrations = {task.name for task in tasks if task.evolution.calibrates}
    scorer = ShotScorer(
        (by_name[pub.task], pub.step, _shots(repeats))
        for _, pub, repeats in _saved(folder, jobs, trial, calibrations)
    )
    cuts = [in_turn, across] if at_ibm else [in_turn]
    grams: list[defaultdict[tuple[Pub, Key], list[np.ndarray]]] = [defaultdict(list) for _ in cuts]
    returned, asked = Counter[tuple[str, int]](), 0
    for job, pub, repeats in _saved(folder, jobs, trial):
        returned[pub] += sum(len(own[READOUT]) if READOUT in own else job.shots for own in repeats)
        asked += job.shots * len(repeats)
        if not (task := by_name[pub.task]).settings:
            continue
        if job.primitive == "estimator":  # its values each span the whole job, in any order
            for key in task.settings:
                grams[0][pub, key] += [_tally_of_values(own["evs"], job.shots) for own in repeats]
            continue
        errors = stated.get(readout_name(task, pub.step))
        misreads = np.column_stack([errors, errors]) if errors else None
        scores = scorer.score(task, pub.step, _shots(repeats), tallies, misreads)
        for found, cut in zip(grams, cuts, strict=True):
            batches = cut(job, repeats)
            for key, (weights, values) in scores.items():
                found[pub, key] += [gram(weights[batch], values[batch]) for batch in batches]
    orders, notes = [_batches(found, by_name) for found in grams], [*scorer.notes]
    if returned.total() != asked:
        notes.append(
            f"The backend returned {returned.total():,} independent shots for the {asked:,} that "
            "were asked for. The error bars are of those returned."
        )
    _tally(tallies, orders[0], jobs, by_name)
    return Scored(tallies, returned, orders, notes)


def readout_name(task: Task, step: int) -> str:
    """Circuits with one such name read the same qubits in the same order."""
    return f"{task.setting.name}{'+checks' * task.evolution.checked}@{step}"


def in_turn(job: Job, repeats: list[Outcomes]) -> list[np.ndarray]:
    """The numbers of the shots of each twirl, or else of each stretch of the repeats in turn."""
    parts = job.twirls_apart if job.suppression.twirled else math.ceil(STRETCHES / len(repeats))
    return _split(repeats, parts)


def across(job: Job, repeats: list[Outcomes]) -> list[np.ndarray]:
    """Stretches of time in IBM's loop: in each chunk, shot 0 of every row, then shot 1 of each."""
    turns = np.concatenate([np.arange(len(row)) for row in _split(repeats, job.twirls_apart)])
    chunks = np.concatenate([own[CHUNK] for own in repeats]) if CHUNK in repeats[0] else 0 * turns
    return np.array_split(np.lexsort([turns, chunks]), min(STRETCHES, len(turns)))


def _split(repeats: list[Outcomes], parts: int) -> list[np.ndarray]:
    """The numbers of all shots, with each repeat in so many `parts`."""
    ends = np.cumsum([len(own[READOUT]) for own in repeats])
    by_repeat = np.split(np.arange(ends[-1]), ends[:-1])
    return [part for own in by_repeat for part in np.array_split(own, min(parts, len(own)))]


def _batches(
    grams: Mapping[tuple[Pub, Key], list[np.ndarray]], tasks: Mapping[str, Task]
) -> Batches:
    """A tally that lacks one of its circuits is left out."""
    batches = defaultdict(list)
    for (pub, key), parts_of_circuit in grams.items():
        if parts_of_circuit:
            batches[key, pub.step].append(np.array(parts_of_circuit))
    circuits = Counter(key for task in tasks.values() for key in task.settings)
    return {(key, step): own for (key, step), own in batches.items() if len(own) == circuits[key]}


def _tally_of_values(values: np.ndarray, shots: int) -> np.ndarray:
    """An Estimator's. Stored ones that Runtime has mitigated lack the second moments."""
    return tally_from_moments(np.pad(values, (0, NUM_MOMENTS - len(values))), shots)


def _shots(repeats: list[Outcomes]) -> Shots:
    names = [name for name in (READOUT, SYNDROME) if name in repeats[0]]
    return Shots.of(*(np.concatenate([own[name] for own in repeats]) for name in names))


def _tally(
    tallies: Tallies, batches: Batches, jobs: Sequence[Job], tasks: Mapping[str, Task]
) -> None:
    """Make each tally that of its `batches`. One that is left out becomes empty."""
    twirled = {pub.task for job in jobs if job.suppression.twirled for pub in job.pubs}
    for name, task in tasks.items():
        for key in task.settings:
            for step, total in enumerate(tallies[key]):
                grams = np.concatenate(batches.get((key, step), [total[None][:0]]))
                if name not in twirled or task.evolution.calibrates:
                    total[:] = grams.sum(axis=0)
                else:
                    total[:] = pooled(grams) if len(grams) >= _FEWEST_BATCHES else 0


def pooled(batches: np.ndarray) -> np.ndarray:
    """The tally of all shots, with the spread that the scatter of independent `batches` implies."""
    counts = sample_counts(batches)
    sums = batches[:, 0]  # of 1, the weight and the value
    shots, mean = counts.sum(), sums.sum(axis=0) / counts.sum()
    residuals = sums - np.outer(counts, mean)
    covariance = residuals.T @ residuals / shots**2 * len(batches) / (len(batches) - 1)
    return shots * (np.outer(mean, mean) + covariance * (shots - 1))


def counted_once(repeats: Sequence[Outcomes]) -> tuple[list[Outcomes], list[int]]:
    """The `repeats`, and the places of those that are copies of one another.

    Such copies share out the shots of the first, which must be in random order. So each shot counts
    once, and the repeats scatter as independent ones do.
    """
    kept, copies = list(repeats), list[int]()
    for places, counts in _equal([np.hstack([*own.values()]) for own in repeats]):
        shots = counts.sum()
        # No distribution gives these counts more often than that of their own shares.
        log_chance = (
            gammaln(shots + 1) + (counts * np.log(counts / shots) - gammaln(counts + 1)).sum()
        )
        ways = math.comb(len(repeats), len(places))
        if (len(places) - 1) * log_chance + math.log(ways) < math.log(_COINCIDENCE):
            copies += places
            for turn, place in enumerate(places):
                kept[place] = {
                    n: bits[turn :: len(places)] for n, bits in repeats[places[0]].items()
                }
    return kept, sorted(copies)


def _equal(repeats: Sequence[np.ndarray]) -> Iterator[tuple[list[int], np.ndarray]]:
    """Each group of two or more with the same counts: their places, and those counts."""
    alike = defaultdict(list)
    for place, bits in enumerate(repeats):  # a quick test, which spares most the sorting
        alike[len(bits), bits.sum(axis=0).tobytes()].append(place)
    for candidates in (places for places in alike.values() if len(places) > 1):
        groups: dict[bytes, tuple[list[int], np.ndarray]] = {}
        for place in candidates:
            outcomes, counts = np.unique(repeats[place], axis=0, return_counts=True)
            groups.setdefault(outcomes.tobytes() + counts.tobytes(), ([], counts))[0].append(place)
        yield from (group for group in groups.values() if len(group[0]) > 1)
