"""An Estimator's results as moments. What the error bar holds depends on the Estimator."""

import warnings
from collections.abc import Sequence

import numpy as np

from qiskit_d3.errors import InputError
from qiskit_d3.methods.psv.pauli import IDENTITY, NUM_MOMENTS, VALUE, WEIGHT, tally_from_moments
from qiskit_d3.methods.pubs.labels import Answer
from qiskit_d3.tallies.estimates import Moments, gram

_ROUNDING = 1e-12


def sweep_shape(answer: Answer) -> tuple[int, ...]:
    """The axes of an answer that follow that of the moments, less those that were spare."""
    shape = np.shape(answer.data.evs)
    if shape[:1] != (NUM_MOMENTS,):
        raise InputError("this is not the result of running PSV.pubs")
    if answer.label and answer.label.sweep is not None:
        return tuple(answer.label.sweep)
    axes = list(shape[1:])
    while axes and axes[0] == 1:
        del axes[0]
    return tuple(axes)


class EstimatorAnswers:
    """Each setting's `answers`, one per batch, at one `point` of a sweep."""

    def __init__(self, answers: Sequence[Sequence[Answer]], point: tuple[int, ...]) -> None:
        if len({len(repeats) for repeats in answers}) > 1:
            raise InputError("some settings were run more often than others")
        self._first = [repeats[0] for repeats in answers]
        shape = (NUM_MOMENTS, *sweep_shape(self._first[0]))
        #: By setting, batch and moment.
        self._values = np.array(
            [[answer.data.evs.reshape(shape)[:, *point] for answer in row] for row in answers]
        )
        # IBM Runtime names the shots for the whole job, other Estimators for each PUB.
        self._shots = [a.metadata.get("shots") or a.job_metadata.get("shots") for a in self._first]
        # Batches that share a seed are copies, and count as one.
        self._batches_differ = np.ptp(self._values, axis=1).max() > _ROUNDING

    @property
    def show_scatter(self) -> bool:
        """Whether they tell how much one run of a circuit differs from the next."""
        return self._batches_differ or all(self._shots)

    @property
    def from_aer(self) -> bool:
        return "simulator_metadata" in self._first[0].metadata

    @property
    def precision(self) -> float:
        """That of an Estimator with no shots, which may add Gaussian noise of this size."""
        return self._first[0].metadata.get("target_precision") or np.max(self._first[0].data.stds)

    def moments(self, random_settings: bool) -> Moments:
        if self._batches_differ:
            scatter = [gram(batches[:, WEIGHT], batches[:, VALUE]) for batches in self._values]
            return Moments.sampled(np.array(scatter), random_settings)
        values, first = self._values[:, 0], self._first[0]
        grams = np.array(
            [tally_from_moments(row, n or 1) for row, n in zip(values, self._shots, strict=True)]
        )
        if random_settings or all(self._shots):
            _warn_if_randomised(first)
            return Moments.sampled(grams, random_settings)
        if "ensemble_standard_error" in first.data:
            raise InputError(
                "IBM Runtime names the shots only in the result of the whole job; pass that, and "
                "not a part of it"
            )
        # A seeded Estimator adds the same noise to every PUB, as the identity's value gives away.
        independent = 1 if np.ptp(values[:, IDENTITY]) < _ROUNDING else len(values)
        noise = np.diag([1.0, 1.0, 0.0]) * self.precision**2 / independent
        exact = Moments.exact(grams)
        return Moments(exact.mean if abs(exact.weight) > _ROUNDING else np.zeros(3), noise)


def _warn_if_randomised(answer: Answer) -> None:
    options = answer.job_metadata.get("options") or {}
    switches = {**options.get("twirling", {}), **options.get("resilience", {})}
    if any(on is True for name, on in switches.items() if "enable" in name or "mitigation" in name):
        warnings.warn(
            "this Estimator twirled or mitigated, which makes the error bar from its shots too "
            "small; pass batches=10 or so to PSV.pubs, or set resilience_level=0",
            stacklevel=9,
        )
