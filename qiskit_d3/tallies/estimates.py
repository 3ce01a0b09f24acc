"""From samples to a mean and its error bar.

Every method estimates a ratio. A sample, be it a shot or a trajectory, has a weight w (1 or 0
for post-selection, the projector's eigenvalue for PSV) and a weighted value v, and the estimate
is mean(v) / mean(w). Samples are tallied as the Gram matrix of (1, w, Re v, Im v). Gram matrices
add, and they keep the covariance of numerator and denominator that the error bar needs.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

GRAM_SHAPE = (4, 4)

#: Closer to zero than this, in error bars, a denominator leaves the 95% interval unbounded.
_DENOMINATOR_SIGMAS = 2.0
_ROUNDING = 1e-13
_UNDERFLOW = 1e-290

_NUDGE = 1e-6


@dataclass(frozen=True)
class Estimate:
    """A method's value of an observable, at one time.

    Attributes:
        mean: The value, or None if the data cannot give one.
        stderr: Its one-sigma error from sampling, or None with it.
        acceptance: The share of shots kept; for PSV, ``Tr(Πρ)``.
        acceptance_stderr: The one-sigma error of that.
        reason: Why `mean` is None, or else why it was found in another way than was asked.
        extrapolation_error: For ZNE, an estimate of the error of the extrapolation itself, which
            `stderr` leaves out.
        scales: For ZNE, the estimate at each noise scale, through which the line is drawn.
        plateau: Where the curve is an exponential, the value that it decays to.
    """

    mean: float | None
    stderr: float | None
    acceptance: float
    acceptance_stderr: float
    reason: str | None = None
    extrapolation_error: float | None = None
    scales: Mapping[float, "Estimate"] | None = field(default=None, repr=False, compare=False)
    plateau: float | None = field(default=None, repr=False)


def gram(weights: np.ndarray, values: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
    """The tally of samples, each taken once or `counts` times."""
    weights, values = np.broadcast_arrays(np.atleast_1d(weights), values)
    features = np.array([np.ones(weights.shape), weights, values.real, values.imag])
    return (features if counts is None else features * counts) @ features.T


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """One tally for each setting, from those of an observable's scored `parts`.

    Three parts are ``AB + iA``, ``B + iAB`` and ``A + iB`` on the same samples. They give the tally
    of ``(A − <A>)(B − <B>)``, whose mean is the connected part, and to first order has its error.
    """
    if len(parts) == 1:
        return parts[0]
    whole = np.zeros((len(parts[0]), 5, 5))  # of 1, w, AB, B and A
    for part, places in zip(parts, ((2, 4), (3, 2), (4, 3)), strict=True):
        own = np.array([0, 1, *places])
        whole[:, own[:, None], own] = part
    for place, part in enumerate(parts, start=2):  # an exact engine may give real parts alone
        whole[:, 0, place] = whole[:, place, 0] = part[:, 0, 2]
    _, weight, _, b, a = (whole[:, 0] / np.maximum(whole[:, 0, :1], 1e-300)).sum(axis=0)
    a, b = (a / weight, b / weight) if weight else (0.0, 0.0)
    mix = np.array([[1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [0, a * b, 1, -a, -b], [0, 0, 0, 0, 0]])
    return mix @ whole @ mix.T


def sample_counts(grams: np.ndarray) -> np.ndarray:
    """The number of samples in each of an array of tallies."""
    return grams[..., 0, 0]


@dataclass(frozen=True)
class Moments:
    """The mean of (w, Re v, Im v), the covariance of that mean, and the number of samples."""

    mean: np.ndarray
    covariance: np.ndarray
    samples: float = math.inf
    #: The share of each sample that is random. The rest of it is known exactly.
    sampled_share: float = 1.0
    #: Whether a sample could have had another weight, though none has.
    may_reject: bool = True

    @property
    def weight(self) -> float:
        """The mean weight: the acceptance."""
        return float(self.mean[0])

    @classmethod
    def exact(cls, grams: np.ndarray, random_settings: bool = False) -> "Moments":
        """From one tally per setting, each free of sampling error.

        Settings that were drawn at random still leave the error of that draw.
        """
        means = _means(grams)
        if random_settings and np.ptp(means, axis=0).max() > 1e-9:
            return cls(means.mean(axis=0), np.cov(means.T) / len(grams))
        return cls(means.mean(axis=0), np.zeros((3, 3)))

    @classmethod
    def sampled(cls, grams: np.ndarray, random_settings: bool = False) -> "Moments":
        """From one tally of independent samples per setting. Settings weigh equally.

        Settings that were themselves drawn at random are the independent units, and their
        scatter holds both sources of error.
        """
        counts, means = sample_counts(grams), _means(grams)
        if random_settings:
            covariance = np.cov(means.T) / len(grams)
        else:
            errors = _spreads(grams) / np.maximum(counts - 1, 1)[:, None, None]
            covariance = errors.sum(axis=0) / len(grams) ** 2
        return cls(means.mean(axis=0), covariance, float(counts.sum()))

    @classmethod
    def mean_of(cls, parts: Sequence["Moments"]) -> "Moments":
        """Of independent `parts` that weigh equally."""
        covariance = np.mean([part.covariance for part in parts], axis=0) / len(parts)
        mean = np.mean([part.mean for part in parts], axis=0)
        return cls(mean, covariance, sum(part.samples for part in parts))

    @classmethod
    def expected(cls, grams: np.ndarray, shots: np.ndarray) -> "Moments":
        """What so many `shots` per setting would give, from the mean tallies of single shots."""
        covariance = (_spreads(grams) / shots[:, None, None]).sum(axis=0) / len(grams) ** 2
        return cls(_means(grams).mean(axis=0), covariance)

    def ratio(self, violation_scale: float | None = None) -> tuple[float, float]:
        """The ratio and, to first order, its variance.

        With a `violation_scale` k, the ratio z is reported as the gauge violation |z − 1| / k.
        """
        weight, value = self.mean[0], self.mean[1:] / self.mean[0]
        jacobian = np.column_stack([-value, np.eye(2)]) / weight
        covariance = jacobian @ self.covariance @ jacobian.T
        if violation_scale is None:
            return float(value[0]), max(float(covariance[0, 0]), 0.0)
        # |z − 1| is biased upward by the error across it, so both directions count.
        distance = math.hypot(value[0] - 1, value[1])
        return distance / violation_scale, max(float(covariance.trace()), 0.0) / violation_scale**2

    def estimate(self, outcome_gap: float, violation_scale: float | None = None) -> Estimate:
        """The estimate, with no error bar of 0 unless the data is exact.

        If n samples all agree, the one-sigma Wilson bound on an unseen other outcome is
        1 / (n + 1). It sets the error bar, in units of `outcome_gap`.
        """
        acceptance = self.weight
        spread = math.sqrt(max(self.covariance[0, 0], 0.0))
        acceptance_stderr = spread if self._resolves(spread, acceptance) else 0.0
        if self.may_reject and not acceptance_stderr:
            acceptance_stderr = self.sampled_share / (self.samples + 1)
        if reason := self._why_undefined(acceptance, spread):
            return Estimate(None, None, acceptance, acceptance_stderr, reason)
        mean, variance = self.ratio(violation_scale)
        stderr = math.sqrt(variance)
        if not self._resolves(stderr, max(abs(mean), outcome_gap)):
            stderr = outcome_gap * self.sampled_share / (self.samples * min(acceptance, 1.0) + 1)
        return Estimate(mean, stderr, acceptance, acceptance_stderr)

    def _resolves(self, stderr: float, scale: float) -> bool:
        """Whether `stderr` is more than what rounding leaves of identical samples."""
        return stderr**2 > _ROUNDING * scale**2 / self.samples

    def _why_undefined(self, acceptance: float, spread: float) -> str | None:
        if math.isinf(self.samples) and not spread:
            return None if acceptance > _UNDERFLOW else "the acceptance is zero"
        if acceptance == 0 and not spread:
            return "no shot survived"
        if acceptance <= _DENOMINATOR_SIGMAS * spread:
            return "the acceptance is zero within its error; take more shots"
        return None


def _means(grams: np.ndarray) -> np.ndarray:
    return grams[:, 0, 1:] / grams[:, 0, :1]


def _spreads(grams: np.ndarray) -> np.ndarray:
    means = _means(grams)
    return grams[:, 1:, 1:] / grams[:, :1, :1] - means[:, :, None] * means[:, None, :]


def gradient(formula: Callable[[np.ndarray], ArrayLike], at: np.ndarray, size: float) -> np.ndarray:
    """Row i is the slope against ``at[i]``. The formula must be smooth on the scale of `size`."""
    step = _NUDGE * size
    nudges = step * np.eye(len(at))
    return np.array([np.subtract(formula(at + n), formula(at - n)) for n in nudges]) / (2 * step)


def propagated(
    formula: Callable[[np.ndarray], float], parts: Sequence[Estimate], size: float
) -> tuple[float, float]:
    """The `formula` of the means of independent `parts`, and its error bar."""
    means, errors = np.array([(part.mean, part.stderr) for part in parts]).T
    return float(formula(means)), math.hypot(*gradient(formula, means, size) * errors)


def jackknife_error(values: Sequence[Sequence[float | None]]) -> np.ndarray:
    """From the `values` that are found with each part of the data left out in turn."""
    found = np.array(values, dtype=float)
    return found.std(axis=0) * math.sqrt(len(found) - 1)
