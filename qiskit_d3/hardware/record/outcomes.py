"""A job's raw outcomes as plain arrays on disk, and the tallies that they give."""

import io
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path

import numpy as np
from qiskit.primitives import BitArray, PrimitiveResult, PubResult

from qiskit_d3.hardware.record.jobs import FEWEST_TWIRLS, Job
from qiskit_d3.methods.psv.pauli import tally_from_moments
from qiskit_d3.methods.setting import READOUT, SYNDROME, Setting, Shots
from qiskit_d3.programs.tasks import Task
from qiskit_d3.saving import write_atomically
from qiskit_d3.tallies.estimates import sample_counts
from qiskit_d3.tallies.sums import Key, Tallies

_FEWEST_BATCHES = FEWEST_TWIRLS // 2  # the scatter of fewer says too little
_MOMENTS = 6  # 1, w, v, w², wv and v²


def outcome_path(folder: Path, job: Job) -> Path:
    return folder / "outcomes" / f"job-{job.number:03}.npz"


def are_complete(job: Job, results: object) -> bool:
    """Whether `results` hold what each PUB of `job` has measured."""
    return (
        isinstance(results, PrimitiveResult)
        and len(results) == len(job.pubs)
        and all(READOUT in result.data or "evs" in result.data for result in results)
    )


def save(folder: Path, job: Job, results: Iterable[PubResult]) -> None:
    """PUB i gives the arrays ``i.NAME``: registers as (shot, bit) with bit 0 first, or values."""
    arrays = {
        f"{index}.{name}": data.to_bool_array("little") if isinstance(data, BitArray) else data
        for index, result in enumerate(results)
        for name, data in result.data.items()
    }
    buffer, path = io.BytesIO(), outcome_path(folder, job)
    np.savez_compressed(buffer, **arrays)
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


def tally(folder: Path, jobs: Sequence[Job], tasks: dict[str, Task], steps: int) -> Tallies:
    """The tallies of `jobs`, which are saved."""
    tallies = Tallies(steps)
    batches: defaultdict[tuple[Key, int], list[np.ndarray]] = defaultdict(list)
    for job in jobs:
        with np.load(outcome_path(folder, job), allow_pickle=False) as archive:
            for index, pub in enumerate(job.pubs):
                prefix = f"{index}."
                names = [name for name in archive.files if name.startswith(prefix)]
                arrays = {name.removeprefix(prefix): archive[name] for name in names}
                for key, setting in tasks[pub.task].settings.items():
                    grams = _grams(job, setting, arrays)
                    if job.suppression.randomised:
                        batches[key, pub.step] += grams
                    else:
                        tallies[key][pub.step] += sum(grams)
    for (key, step), grams in batches.items():
        if len(grams) >= _FEWEST_BATCHES:
            tallies[key][step] = pooled(np.array(grams))
    saved = {pub for job in jobs for pub in job.pubs}
    for task, step in product(tasks.values(), range(steps + 1)):
        # A missing circuit is a gap in its estimate: the others alone would be biased.
        if (task.name, step) not in saved:
            for key in task.settings:
                tallies[key][step] = 0
    return tallies


def _grams(job: Job, setting: Setting, arrays: dict[str, np.ndarray]) -> list[np.ndarray]:
    """The tally of one PUB, or of each of its twirls."""
    if "evs" in arrays:
        # Mitigated results lack the second moments; `pooled` needs none.
        moments = np.pad(arrays["evs"], (0, _MOMENTS - len(arrays["evs"])))
        return [tally_from_moments(moments, job.shots)]
    readout = arrays[READOUT].astype(np.uint8)
    syndrome = arrays.get(SYNDROME, readout[:, :0]).astype(np.uint8)
    passed = np.count_nonzero(syndrome, axis=1) == 0
    twirls = np.array_split(np.arange(len(readout)), job.twirls_apart)
    return [setting.tally(Shots(readout[rows], passed[rows], syndrome[rows])) for rows in twirls]


def pooled(batches: np.ndarray) -> np.ndarray:
    """The tally of all shots, with the spread that the scatter of independent `batches` implies."""
    counts = sample_counts(batches)
    sums = batches[:, 0]  # of 1, the weight and the value
    shots, mean = counts.sum(), sums.sum(axis=0) / counts.sum()
    residuals = sums - np.outer(counts, mean)
    covariance = residuals.T @ residuals / shots**2 * len(batches) / (len(batches) - 1)
    return shots * (np.outer(mean, mean) + covariance * (shots - 1))
