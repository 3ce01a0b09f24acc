"""A job's raw outcomes as plain arrays on disk, and the tallies that they give."""

import io
import math
import zipfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from qiskit.primitives import BitArray, PrimitiveResult, PubResult

from qiskit_d3.hardware.record.jobs import FEWEST_TWIRLS, Job, Pub
from qiskit_d3.methods.psv.pauli import tally_from_moments
from qiskit_d3.methods.setting import READOUT, SYNDROME, Setting, Shots
from qiskit_d3.programs.tasks import Task
from qiskit_d3.saving import write_atomically
from qiskit_d3.tallies.estimates import sample_counts
from qiskit_d3.tallies.sums import Key, Tallies

#: Into how many stretches of time a circuit's shots are split at least, to show any drift.
STRETCHES = 8

_FEWEST_BATCHES = FEWEST_TWIRLS // 2  # the scatter of fewer says too little
_MOMENTS = 6  # 1, w, v, w², wv and v²

#: What one PUB has measured: registers as (shot, bit) with bit 0 first, or an Estimator's values.
Arrays = dict[str, np.ndarray]
#: By tally and time point: for each of its circuits, the tally of each batch of shots in turn.
Batches = dict[tuple[Key, int], list[np.ndarray]]


def outcome_path(folder: Path, job: Job) -> Path:
    return folder / "outcomes" / f"job-{job.number:03}.npz"


def arrays_of(job: Job, results: object) -> list[Arrays] | None:
    """Those of each PUB, if `results` are complete. One may hold all repeats of a circuit."""
    if not isinstance(results, PrimitiveResult):
        return None
    groups = list(job.circuits().values())
    if len(results) == len(job.pubs):
        groups = [[place] for place in range(len(job.pubs))]
    if len(results) != len(groups) or not all(
        READOUT in result.data or "evs" in result.data for result in results
    ):
        return None
    arrays = {
        place: part
        for places, result in zip(groups, results, strict=True)
        for place, part in zip(places, repeats_of(result, len(places)), strict=True)
    }
    return [arrays[place] for place in range(len(job.pubs))]


def repeats_of(result: PubResult, count: int) -> list[Arrays]:
    parts = {}
    for name, data in result.data.items():
        if isinstance(data, BitArray):
            bits = data.to_bool_array("little").reshape(-1, data.num_bits)
            parts[name] = np.array_split(bits, count)
        else:
            parts[name] = list(data) if count > 1 else [data]
    return [{name: arrays[turn] for name, arrays in parts.items()} for turn in range(count)]


def save(folder: Path, job: Job, outcomes: Iterable[Arrays]) -> None:
    """PUB i gives the arrays ``i.NAME``."""
    named: dict = {
        f"{place}.{name}": array
        for place, arrays in enumerate(outcomes)
        for name, array in arrays.items()
    }
    buffer, path = io.BytesIO(), outcome_path(folder, job)
    np.savez_compressed(buffer, **named)
    path.parent.mkdir(exist_ok=True)
    write_atomically(path, buffer.getvalue())


def is_saved(folder: Path, job: Job) -> bool:
    """A damaged file counts as none, so that it is fetched again."""
    try:
        with zipfile.ZipFile(outcome_path(folder, job)) as archive:
            pubs = {name.partition(".")[0] for name in archive.namelist()}
            return len(pubs) == len(job.pubs) and archive.testzip() is None
    except (FileNotFoundError, zipfile.BadZipFile, zlib.error):
        return False


def read_batches(
    folder: Path, jobs: Sequence[Job], tasks: Mapping[str, Task], trial: int = 0
) -> Batches:
    """Of `jobs`, which are saved. A tally that lacks one of its circuits is left out."""
    grams: defaultdict[tuple[Pub, Key], list[np.ndarray]] = defaultdict(list)
    for job in jobs:
        with np.load(outcome_path(folder, job), allow_pickle=False) as archive:
            stored = set(archive.files)
            for (own_trial, pub), places in job.circuits().items():
                parts = math.ceil(STRETCHES / len(places))
                parts = job.twirls_apart if job.suppression.randomised else parts
                for place in places if own_trial == trial else ():
                    names = (n for n in (READOUT, SYNDROME, "evs") if f"{place}.{n}" in stored)
                    arrays = {name: archive[f"{place}.{name}"] for name in names}
                    for key, setting in tasks[pub.task].settings.items():
                        grams[pub, key] += _grams(setting, arrays, job.shots, parts)
    batches = defaultdict(list)
    for (pub, key), parts_of_circuit in grams.items():
        batches[key, pub.step].append(np.array(parts_of_circuit))
    circuits = Counter(key for task in tasks.values() for key in task.settings)
    return {(key, step): own for (key, step), own in batches.items() if len(own) == circuits[key]}


def _grams(setting: Setting, arrays: Arrays, shots: int, parts: int) -> list[np.ndarray]:
    """The tally of an Estimator's PUB, or those of so many `parts` of a Sampler's."""
    if "evs" in arrays:
        # Mitigated results lack the second moments; `pooled` needs none.
        moments = np.pad(arrays["evs"], (0, _MOMENTS - len(arrays["evs"])))
        return [tally_from_moments(moments, shots)]
    readout = arrays[READOUT].astype(np.uint8)
    syndrome = arrays.get(SYNDROME, readout[:, :0]).astype(np.uint8)
    passed = np.count_nonzero(syndrome, axis=1) == 0
    stretches = np.array_split(np.arange(len(readout)), min(parts, len(readout)))
    return [setting.tally(Shots(readout[rows], passed[rows], syndrome[rows])) for rows in stretches]


def tally(batches: Batches, jobs: Sequence[Job], tasks: Mapping[str, Task], steps: int) -> Tallies:
    """The tallies of the `batches` of `jobs`. One that is left out stays empty."""
    twirled = {pub.task for job in jobs if job.suppression.randomised for pub in job.pubs}
    tallies = Tallies(steps)
    for name, task in tasks.items():
        for key in task.settings:
            for step, total in enumerate(tallies[key]):
                grams = np.concatenate(batches.get((key, step), [total[None][:0]]))
                if name not in twirled:
                    total[:] = grams.sum(axis=0)
                elif len(grams) >= _FEWEST_BATCHES:
                    total[:] = pooled(grams)
    return tallies


def pooled(batches: np.ndarray) -> np.ndarray:
    """The tally of all shots, with the spread that the scatter of independent `batches` implies."""
    counts = sample_counts(batches)
    sums = batches[:, 0]  # of 1, the weight and the value
    shots, mean = counts.sum(), sums.sum(axis=0) / counts.sum()
    residuals = sums - np.outer(counts, mean)
    covariance = residuals.T @ residuals / shots**2 * len(batches) / (len(batches) - 1)
    return shots * (np.outer(mean, mean) + covariance * (shots - 1))
