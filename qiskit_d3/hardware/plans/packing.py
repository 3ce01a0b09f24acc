"""Packing circuits into jobs, so that a chip's drift from job to job cancels.

An estimate combines the circuits of one time point: its settings and its noise scales. So each job
holds all of those, in their shares, and they take turns in it. As all PUBs of a job have the same
shots, a circuit gets its share by how often it is repeated.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from functools import partial
from statistics import median_low
from typing import NamedTuple

from qiskit_d3.errors import InputError
from qiskit_d3.hardware.backends.base import Backend, CircuitCost, Load
from qiskit_d3.records.jobs import FEWEST_TWIRLS, Job, JobKind, Pub

#: Time points share a job only up to this upload.
USUAL_MEGABYTES = 20
_FULL_UPLOAD = 0.95 * USUAL_MEGABYTES  # sizes are estimated

#: The shares of all shots that we would waste to repeat each circuit once less, or to save a job.
_PRICE_OF_A_REPEAT, _PRICE_OF_A_JOB = 1e-3, 1e-2
_SIZES_TRIED = 150
_FEWEST_SHOTS_IN_A_TURN = 250
#: With frames, each repeat is a twirl. They are as many as an upload holds, up to these.
_FEWEST_SHOTS_IN_A_TWIRL, _MOST_TWIRLS = 64, 128
#: A backend that takes no sweep gets a circuit for each twirl.
_MOST_BOUND_TWIRLS = 32

#: How often each circuit runs.
Repeats = dict[Pub, int]


class _Bundle(NamedTuple):
    """Circuits that stay together. Each of so many `jobs` holds them all."""

    repeats: Repeats
    jobs: int


def pack(
    kinds: Mapping[str, JobKind],
    shots: Mapping[Pub, int],
    costs: Mapping[Pub, CircuitCost],
    backend: Backend,
    calibrations: Collection[str] = (),
) -> list[Job]:
    """Jobs that give every circuit at least its `shots`. Circuits take turns in that order.

    The tasks that are `calibrations` have no gates to twirl.
    """
    jobs: list[Job] = []
    groups = [{pub: count} for pub, count in shots.items()]
    if backend.shares_jobs:
        own = dict.fromkeys(kinds.values())
        groups = [{pub: n for pub, n in shots.items() if kinds[pub.task] == kind} for kind in own]
    for wanted in groups:
        kind = kinds[next(iter(wanted)).task]
        packer = _Packer(kind, wanted, costs, backend, calibrations)
        size = packer.best_size()
        for repeats in packer.fill(size):
            job = Job(
                number=len(jobs) + 1,
                primitive=kind.primitive,
                shots=size,
                suppression=kind.suppression,
                pubs=_in_turns(repeats),
                seconds=max(1, math.ceil(packer.load(size, repeats).seconds)),
            )
            jobs.append(job)
    return jobs


def _in_turns(repeats: Repeats) -> list[Pub]:
    """Each circuit's repeats, spread evenly over the job."""
    turns = [((turn + 0.5) / count, pub) for pub, count in repeats.items() for turn in range(count)]
    return [pub for _, pub in sorted(turns, key=lambda entry: entry[0])]


class _Packer:
    """Packs the circuits of one kind. A `size` is the shots of each PUB."""

    def __init__(
        self,
        kind: JobKind,
        shots: Mapping[Pub, int],
        costs: Mapping[Pub, CircuitCost],
        backend: Backend,
        calibrations: Collection[str],
    ) -> None:
        self._kind, self._shots, self._backend = kind, shots, backend
        self.load: Callable[[int, Repeats], Load] = partial(backend.load, costs)
        is_twirled = kind.suppression.twirled
        self._fewest_repeats = {
            pub: FEWEST_TWIRLS if is_twirled and pub.task not in calibrations else 1
            for pub in shots
        }
        by_point = defaultdict(list)
        for pub in shots:
            by_point[pub.step].append(pub)
        self._groups: list[list[Pub]] = []
        for pubs in by_point.values():
            whole = self._fits(1, dict.fromkeys(pubs, 1))
            self._groups += [pubs] if whole else [[pub] for pub in pubs]

    def _fits(self, size: int, repeats: Repeats) -> bool:
        return not self.load(size, repeats).over(self._backend.limits)

    def best_size(self) -> int:
        sizes = self._sizes()
        if not self._kind.suppression.twirled:
            return min(sizes, key=self._price)
        twirls = _MOST_TWIRLS if self._backend.sends_once else _MOST_BOUND_TWIRLS
        size = max(_FEWEST_SHOTS_IN_A_TWIRL, math.ceil(max(self._shots.values()) / twirls))
        # So that the fewest twirls of a circuit do not add many shots.
        twirled = [n for pub, n in self._shots.items() if self._fewest_repeats[pub] > 1]
        if not twirled:
            return sizes[0]
        size = min(size, math.ceil(median_low(twirled) / FEWEST_TWIRLS))
        while size < sizes[0] and self._largest_upload(size) > _FULL_UPLOAD:
            size += 1 + size // 20
        return min(size, sizes[0])

    def _largest_upload(self, size: int) -> float:
        bundles = (self._bundle(size, pubs) for pubs in self._groups)
        return max(self.load(size, bundle.repeats).megabytes for bundle in bundles)

    def _sizes(self) -> list[int]:
        """Those worth trying. Each is small enough for every group to fit a job."""
        most, backend = max(self._shots.values()), self._backend
        turns = min(backend.turns, most // _FEWEST_SHOTS_IN_A_TURN)
        fewest = max(math.ceil(most / backend.max_shots), turns, *self._fewest_repeats.values())
        for group in self._groups:
            once = dict.fromkeys(group, 1)
            if over := self.load(1, once).over(backend.limits):
                raise InputError(
                    f"the circuit of step {group[0].step} alone is over a job's limit of "
                    f"{getattr(backend.limits, over[0]):,.0f} {over[0]}; take fewer steps or "
                    "shots, or use --psv-primitive sampler"
                )
            while not self._fits(math.ceil(most / fewest), once):
                fewest *= 2
        return list(dict.fromkeys(math.ceil(most / (fewest + n)) for n in range(_SIZES_TRIED)))

    def _bundle(self, size: int, pubs: list[Pub]) -> _Bundle:
        needed = {pub: max(self._shots[pub] / size, self._fewest_repeats[pub]) for pub in pubs}
        jobs = 1
        while not self._fits(size, each := {pub: math.ceil(n / jobs) for pub, n in needed.items()}):
            jobs += 1 + jobs // 20
        return _Bundle(each, jobs)

    def _price(self, size: int) -> float:
        bundles = [self._bundle(size, pubs) for pubs in self._groups]
        repeats = sum(bundle.jobs * sum(bundle.repeats.values()) for bundle in bundles)
        return (
            repeats * size / sum(self._shots.values())
            + _PRICE_OF_A_REPEAT * repeats / len(self._shots)
            + _PRICE_OF_A_JOB * max(bundle.jobs for bundle in bundles)
        )

    def fill(self, size: int) -> list[Repeats]:
        """Each bundle goes into the first jobs that have room."""
        limits = self._backend.limits._replace(megabytes=_FULL_UPLOAD)
        jobs: list[Repeats] = []
        for repeats, count in (self._bundle(size, pubs) for pubs in self._groups):
            roomy = [job for job in jobs if not self.load(size, job | repeats).over(limits)]
            for job in roomy[:count]:
                job.update(repeats)
            jobs += [dict(repeats) for _ in range(count - len(roomy))]
        return jobs
