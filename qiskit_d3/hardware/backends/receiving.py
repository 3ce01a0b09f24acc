"""From a backend's reply to a job's outcomes. The reply is on disk before it is read."""

import json
from collections import defaultdict
from typing import Any

import numpy as np

from qiskit_d3.engines.protocol import Chunk
from qiskit_d3.hardware.backends.ibm.account import runtime, without_secrets
from qiskit_d3.records.backend_run import RunFolder
from qiskit_d3.records.ledger import Entry
from qiskit_d3.records.outcomes import Outcomes, UnreadableError, arrays_of
from qiskit_d3.records.replies import Reply, arrays_in

NO_RESULT = "it ended with no result that can be read"


def receive(run: RunFolder, job: Entry, reply: Reply) -> None:
    """Keep `reply`, and the outcomes in it. If it has none, the job's attempt has failed."""
    reply.save(run.reply_path(job))
    _read(run, job, reply)


def read_kept_replies(run: RunFolder) -> None:
    """Those of jobs with no outcomes, which were lost, or which another version could not read."""
    for job in run.ledger.jobs:
        if job.number not in run.saved and (reply := Reply.load(run.reply_path(job))):
            _read(run, job, reply)


def _read(run: RunFolder, job: Entry, reply: Reply) -> None:
    try:
        if reply.form == "runtime":
            results = _decoded(reply.content)
            run.keep_outcomes(job, arrays_of(job, results, _chunks_of_rows(reply.content)))
        else:
            seed = Chunk("job", start=job.number).seed(run.ledger.experiment["seed"])
            rng = np.random.default_rng(seed)
            run.keep_outcomes(job, [_shuffled(arrays, rng) for arrays in arrays_in(reply)])
    except UnreadableError as error:
        path = run.reply_path(job).relative_to(run.path).as_posix()
        attempt = job.attempts[-1]
        attempt.state = "failed"
        attempt.reason = f"{NO_RESULT}: {without_secrets(error)}. The reply is kept in {path}"


def _decoded(text: str) -> Any:
    """A job's result, as its primitive would return it."""
    result = text
    for decoder in runtime("decoders.defaults").DEFAULT_DECODERS["executor"]:
        try:
            result = decoder.decode(result) if decoder.is_applicable(result) else result
        except Exception as error:  # Runtime passes on whatever its parsers meet
            raise UnreadableError(f"Runtime cannot decode it ({type(error).__name__})") from None
    return result


def _chunks_of_rows(text: str) -> dict[int, list[int]]:
    """IBM may run the rows of each item's sweep in several chunks, one after the other.

    Runtime's decoder drops which rows a chunk holds, so this reads the reply itself.
    """
    rows = defaultdict[int, dict[int, int]](dict)
    try:
        spans = json.loads(text)["metadata"]["chunk_timing"]
        for number, span in enumerate(sorted(spans, key=lambda span: span["start"])):
            for part in span["parts"]:
                rows[part["idx_item"]] |= dict.fromkeys(range(*part["element_range"]), number)
        return {item: [own[row] for row in range(len(own))] for item, own in rows.items()}
    except (ValueError, KeyError, TypeError):  # an older schema, which does not say
        return {}


def _shuffled(registers: Outcomes, rng: np.random.Generator) -> Outcomes:
    """Counts have no order, and shots that are listed by outcome would look like drift."""
    if len(sizes := {len(bits) for bits in registers.values()}) != 1:
        return registers  # which will be refused
    order = rng.permutation(*sizes)
    return {name: bits[order] for name, bits in registers.items()}
