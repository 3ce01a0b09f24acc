"""The paper's protection efficacy."""

from qiskit_d3.errors import InputError
from qiskit_d3.results.result import Result, Values


def protection_efficacy(result: Result, method: str, observable: str | None = None) -> Values:
    """``1 − Σ|method − ideal| / Σ|noisy − ideal|``, summed up to each time point.

    1 is perfect mitigation and 0 is none. The ideal curve is the exact one where the result has
    it, and otherwise the `ideal` method's. Sampling error counts as error, so few shots lower the
    figure. It is None until the noise has moved the observable, and from a missing value on.
    """
    observable = observable or result.observables[0]
    own, noisy = (result.curve(name, observable).mean for name in (method, "noisy"))
    if observable not in result.exact and "ideal" not in result.series:
        raise InputError("protection efficacy needs the ideal curve; add the method ideal")
    ideal = result.exact.get(observable) or result.curve("ideal", observable).mean
    efficacy: Values = [None] * len(result.time)
    own_error = noisy_error = 0.0
    for step, (value, bare, target) in enumerate(zip(own, noisy, ideal, strict=True)):
        if value is None or bare is None or target is None:
            break
        own_error += abs(value - target)
        noisy_error += abs(bare - target)
        if noisy_error > 1e-10 * max(1.0, abs(target)):
            efficacy[step] = 1 - own_error / noisy_error
    return efficacy
