"""Packing circuits into jobs. All circuits of a job get the same shots and options."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from qiskit_d3.errors import InputError
from qiskit_d3.hardware.backends.base import Backend, Cost, Load
from qiskit_d3.hardware.record.jobs import FEWEST_TWIRLS, Job, Pub, Route

#: The QPU time that we would spend to save uploading a circuit once more.
_SECONDS_PER_REPEAT = 0.05
_MOST_REPEATS_TRIED = 6
_MOST_SIZES_TRIED = 500


def pack(
    routes: Mapping[str, Route],
    shots: Mapping[Pub, int],
    costs: Mapping[Pub, Cost],
    backend: Backend,
) -> list[Job]:
    """Jobs that give every circuit at least its `shots`, in little QPU time."""
    uneven = len({(pub.task, count) for pub, count in shots.items()}) > len(routes)
    jobs: list[Job] = []
    for route in dict.fromkeys(routes.values()):
        wanted = {pub: count for pub, count in shots.items() if routes[pub.task] == route}
        # An Estimator returns only means, so the scatter of twirls must come from repeated PUBs.
        scattered = route.primitive == "estimator" and route.suppression.randomised
        batches = FEWEST_TWIRLS if scattered else 1
        per_batch = [math.ceil(count / batches) for count in wanted.values()]
        if uneven and backend.job_seconds:
            seconds = [batches * (backend.rep_delay + costs[pub].seconds) for pub in wanted]
            sizes = _few_sizes(per_batch, seconds, backend)
        else:
            sizes = [_equal_parts(count, backend.max_shots) for count in per_batch]
        groups: defaultdict[tuple[int, int], list[Pub]] = defaultdict(list)
        for pub, count, size in zip(wanted, per_batch, sizes, strict=True):
            while size % backend.twirls(size, route):  # or Runtime would round up, unrecorded
                size += 1
            for batch in range(batches):
                # A job has one readout calibration, whose error shows only between jobs.
                apart = batch if route.suppression.mitigate_readout else 0
                groups[size, apart] += [pub] * math.ceil(count / size)
        for (size, _), pubs in groups.items():
            jobs += _fill(pubs, size, route, costs, backend, first_number=len(jobs) + 1)
    return jobs


def _equal_parts(shots: int, most: int) -> int:
    return math.ceil(shots / math.ceil(shots / most))


def _few_sizes(shots: Sequence[int], seconds: Sequence[float], backend: Backend) -> list[int]:
    """For each circuit, the shots of the PUB that it repeats until it has its `shots`.

    Each size needs a job of its own. Sizes are added, the most useful first, while the shots that
    one saves take longer than a job's fixed cost. `seconds` are those of one shot.
    """
    repeats = range(1, _MOST_REPEATS_TRIED + 1)
    tried = np.unique(
        [_equal_parts(math.ceil(count / n), backend.max_shots) for count in shots for n in repeats]
    )
    tried = tried[:: math.ceil(len(tried) / _MOST_SIZES_TRIED), None]
    # By size and circuit.
    price = np.ceil(np.array(shots) / tried) * (tried * np.array(seconds) + _SECONDS_PER_REPEAT)
    chosen = [int(price.sum(axis=1).argmin())]
    while True:
        present = price[chosen].min(axis=0)
        savings = np.maximum(present - price, 0).sum(axis=1)
        if savings.max() <= backend.job_seconds:
            return tried[chosen, 0][price[chosen].argmin(axis=0)].tolist()
        chosen.append(int(savings.argmax()))


def _fill(
    pubs: list[Pub],
    shots: int,
    route: Route,
    costs: Mapping[Pub, Cost],
    backend: Backend,
    first_number: int,
) -> list[Job]:
    """As few jobs as hold `pubs` within the backend's limits."""
    primitive, suppression = route
    empty = backend.empty_job(shots, route)
    members: list[list[Pub]] = []
    totals: list[Load] = []
    for pub in pubs:
        load = backend.load(shots, route, costs[pub])
        if over := empty.plus(load).over(backend.limits):
            raise InputError(
                f"the circuit of step {pub.step} alone is over a job's limit of "
                f"{getattr(backend.limits, over[0]):,.0f} {over[0]}; take fewer steps or shots, "
                "or use --psv-primitive sampler"
            )
        if not totals or totals[-1].plus(load).over(backend.limits):
            members.append([])
            totals.append(empty)
        members[-1].append(pub)
        totals[-1] = totals[-1].plus(load)
    return [
        Job(
            number=first_number + index,
            primitive=primitive,
            shots=shots,
            suppression=suppression,
            pubs=members[index],
            seconds=max(1, math.ceil(total.seconds)),
            twirls_apart=backend.twirls(shots, route) if primitive == "sampler" else 1,
        )
        for index, total in enumerate(totals)
    ]
