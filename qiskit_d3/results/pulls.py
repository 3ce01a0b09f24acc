"""The differences between two curves, in units of their error bars."""

import math
from dataclasses import dataclass

from scipy.special import chdtrc


@dataclass(frozen=True)
class Pulls:
    """One method's curve of one quantity, at the times that both results have.

    Attributes:
        method: Its name.
        observable: Its name, or ``acceptance``.
        time: The times at which both have a value, and at least one an error bar.
        first: The values of the first result, each with its error bar.
        second: Those of the second.
    """

    method: str
    observable: str
    time: list[float]
    first: list[tuple[float, float]]
    second: list[tuple[float, float]]

    @property
    def pulls(self) -> list[float]:
        """Each difference, first less second, over its error bar."""
        pairs = zip(self.first, self.second, strict=True)
        return [(a - b) / math.hypot(error_a, error_b) for (a, error_a), (b, error_b) in pairs]

    @property
    def chi2(self) -> float:
        """The sum of the squared pulls. For curves that agree, it is near their number."""
        return sum(pull**2 for pull in self.pulls)

    @property
    def p_value(self) -> float:
        """The chance of so large a χ², if the curves agree and the points are independent."""
        return float(chdtrc(len(self.time), self.chi2))
