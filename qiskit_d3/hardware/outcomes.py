"""A job's raw outcomes as plain arrays on disk, and the tallies that they give."""

import io
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from qiskit.primitives import BitArray, DataBin, PubResult, SamplerPubResult

from qiskit_d3.hardware.jobs import BATCHES, Job
from qiskit_d3.methods.psv.pauli import tally_from_moments
from qiskit_d3.methods.setting import Setting, Shots
from qiskit_d3.programs.tasks import Task
from qiskit_d3.saving import write_atomically
from qiskit_d3.tallies.estimates import GRAM_SHAPE
from qiskit_d3.tallies.sums import Key, Tallies

_FEWEST_BATCHES = BATCHES // 2  # the scatter of fewer says too little


def outcome_path(folder: Path, job: Job) -> Path:
    return folder / "outcomes" / f"job-{job.number:03}.npz"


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


def tally(folder: Path, jobs: Iterable[Job], tasks: dict[str, Task], steps: int) -> Tallies:
    """The tallies of `jobs`, which are saved."""
    tallies = Tallies(steps)
    for task in tasks.values():  # a setting with no data must show as a gap in its estimate
        for key in task.settings:
            tallies[key][...] = 0
    batches: defaultdict[tuple[Key, int], list[np.ndarray]] = defaultdict(list)
    for job in jobs:
        with np.load(outcome_path(folder, job), allow_pickle=False) as archive:
            for index, pub in enumerate(job.pubs):
                prefix = f"{index}."
                names = [name for name in archive.files if name.startswith(prefix)]
                arrays = {name.removeprefix(prefix): archive[name] for name in names}
                for key, setting in tasks[pub.task].settings.items():
                    gram = _gram(job, setting, arrays)
                    if job.suppression.randomised:
                        batches[key, pub.step].append(gram)
                    else:
                        tallies[key][pub.step] += gram
    for (key, step), grams in batches.items():
        if len(grams) >= _FEWEST_BATCHES:
            tallies[key][step] = pooled(np.array(grams))
    return tallies


def _gram(job: Job, setting: Setting, arrays: dict[str, np.ndarray]) -> np.ndarray:
    if job.primitive == "sampler":
        registers = {name: BitArray.from_bool_array(a, "little") for name, a in arrays.items()}
        return setting.tally(Shots.from_sampler(SamplerPubResult(DataBin(**registers))))
    # Mitigated results lack second moments; `pooled` needs none.
    evs = np.pad(arrays["evs"], (0, 6 - len(arrays["evs"])))
    return tally_from_moments(evs, job.shots)


def pooled(batches: np.ndarray) -> np.ndarray:
    """The tally of all shots of equal `batches`, with the spread that their scatter implies."""
    shots, means = batches[:, 0, 0].sum(), batches[:, 0] / batches[:, :1, 0]
    spread = np.cov(means.T).reshape(GRAM_SHAPE) / len(batches) * (shots - 1)
    return shots * (np.outer(means.mean(axis=0), means.mean(axis=0)) + spread)
