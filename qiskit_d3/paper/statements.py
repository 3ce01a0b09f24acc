"""The paper's quantitative statements, each beside the value computed here."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from qiskit_d3.methods.psv.api import PSV
from qiskit_d3.paper.data import QUENCH, STRENGTHS, Data, error_rate
from qiskit_d3.qudit import circuit, trajectories
from qiskit_d3.results.efficacy import protection_efficacy
from qiskit_d3.results.result import ACCEPTANCE, Result

#: The paper judges by eye when a curve leaves the ideal one. Here, it is once it is this far off.
DEPARTURE = 0.2
#: The relative tolerance for what the paper gives as "about".
_ROUGHLY = 0.2


class Statement(NamedTuple):
    about: str
    paper: str
    here: str
    verdict: str


def _judged(about: str, paper: str, here: str, agrees: bool, cause: str = "") -> Statement:
    return Statement(about, paper, here, "agrees" if agrees else f"DIFFERS{cause and ': '}{cause}")


def _number(
    about: str, paper: float, here: float, tolerance: float = 0.0, cause: str = ""
) -> Statement:
    agrees = math.isclose(here, paper, rel_tol=tolerance)
    return _judged(about, f"{paper:.4g}", f"{here:.4g}", agrees, cause)


def _values(result: Result, method: str, quantity: str | None = None) -> np.ndarray:
    return np.array(result.curve(method, quantity).mean, dtype=float)


def _errors(result: Result, method: str) -> np.ndarray:
    return np.abs(_values(result, method) - result.exact["plaquette"])


def _first_time(result: Result, condition: np.ndarray) -> float:
    return result.time[int(np.argmax(condition))] if condition.any() else math.inf


def _departure(result: Result, method: str, paper: float) -> Statement:
    strength = result.experiment["noise"].partition(":")[2]
    about = f"time at which {method} is first {DEPARTURE} off, γ = {strength}"
    return _number(about, paper, _first_time(result, _errors(result, method) > DEPARTURE), _ROUGHLY)


def _counts(_: Data) -> Iterator[Statement]:
    two, three = QUENCH.model, QUENCH.replace(lattice="3x1").model
    count = circuit.count_control_permutations
    yield _number("physical states, 2x1", 49, two.physical_dimension)
    yield _number("physical states, 3x1", 251, three.physical_dimension)
    yield _number("physical share, 2x1", 0.0378, two.physical_dimension / two.dimension, 0.01)
    yield _number("physical share, 3x1", 0.0054, three.physical_dimension / three.dimension, 0.01)
    yield _number("PSV cliques, 2x1", 16, len(PSV(two, variant="cliques").basis_changes))
    yield _number("control-permutations per step", 60, count(circuit.step_gates(two, QUENCH.dt)))
    yield _number("… per reflection check", 8, count(circuit.check_gates(two, 3, 0)))
    yield _number("… per rotation check", 10, count(circuit.check_gates(two, 1, 0)))
    fidelity = 0.996 ** (count(circuit.step_gates(two, QUENCH.dt)) / 5)
    yield _number("step fidelity at 99.6% a multiplication", 0.95, fidelity, 0.01)
    yield _number("… as a noise strength γ", 0.22, math.sqrt(-math.log(fidelity)), 0.02)
    yield _number("γ on 3x1 that matches 0.2 on 2x1", 0.245, 0.2 * math.sqrt(3 / 2), 0.001)
    before = np.full((2000, two.dimension), two.dimension**-0.5, dtype=complex)
    trajectories.apply_noise(after := before.copy(), QUENCH.noise_kind, np.random.default_rng(1))
    loss = 1 - np.vecdot(before, after).real.mean()
    yield _number("amplitude lost to one error, f(0.2)", error_rate(0.2), loss, 0.01)


def _overview(data: Data) -> Iterator[Statement]:
    result = data["γ=0.2"]
    yield _departure(result, "noisy", 3)
    worst = _errors(result, "dps").max()
    yield _judged(
        "DPS up to t = 25, γ = 0.2",
        "follows closely",
        f"at most {worst:.3f} off",
        worst < DEPARTURE,
    )
    energy = sum(_values(data["energies"], "ideal", name) for name in data["energies"].observables)
    drift = np.ptp(energy)
    yield _judged("range of ⟨H⟩ with no noise", "0", f"{drift:.2f}", drift < 1e-9, "Trotter error")


def _dps(data: Data) -> Iterator[Statement]:
    cloud, violations = data["dps cloud"], data["violations"]
    yield _number("spread of DPS trajectories at t = 25", 0.1, cloud.spread()[-1], _ROUGHLY)
    share = cloud.spread()[-1] / cloud.mean()[-1]
    yield _number("… as a share of the mean there", 0.1, share, _ROUGHLY, "the mean is at a dip")
    for kind, element, plateau in (("reflection", 3, 0.5), ("rotation", 2, 1 / math.sqrt(3))):
        final = _values(violations, "noisy", f"gauge_violation:{element}:0")[-1]
        yield _number(f"plateau of a {kind}'s violation", plateau, final, 0.001)


def _dps_against_psv(data: Data) -> Iterator[Statement]:
    results, strong = {strength: data[f"γ={strength}"] for strength in STRENGTHS}, data["γ=0.3"]
    yield _departure(strong, "psv", 6)
    yield _departure(strong, "dps", 17.5)
    crossings = []
    for result in results.values():
        dps, psv = (np.array(protection_efficacy(result, m), dtype=float) for m in ("dps", "psv"))
        crossings.append(_first_time(result, (dps > psv) & np.maximum.accumulate(psv > dps)))
    here = "DPS leads from t = " + ", ".join(
        f"{t:g}" if t < math.inf else "never" for t in crossings
    )
    yield _judged(
        "efficacy, γ = 0.1 … 0.3", "PSV first, DPS later", here, max(crossings) < math.inf
    )
    survivals = {g: _values(result, "dps", ACCEPTANCE) for g, result in results.items()}
    rates = np.array(
        [-math.log(s[-1]) / QUENCH.steps / error_rate(g) for g, s in survivals.items()]
    )
    cause = "f is a loss of amplitude"
    yield _number("decay rate of survival, in f(γ)", 1, rates.mean(), _ROUGHLY, cause)
    spread = np.ptp(rates) / rates.mean()
    yield _judged(
        "curves under t f(γ)", "collapse", f"rates within {spread:.0%}", spread < _ROUGHLY
    )
    weight = _values(strong, "psv", ACCEPTANCE)
    yield _number("floor of Tr(Πρ), 49/1296", 49 / 1296, weight[-1], 0.02)
    bend = _first_time(strong, weight > 1.25 * survivals[0.3]) * error_rate(0.3)
    yield _number("t f(γ) where Tr(Πρ) is 25% above survival", 0.3, bend, _ROUGHLY)
    left = 5000 * survivals[0.3][-1]
    yield Statement(
        "survivors of 5000 at t = 25, γ = 0.3", "-", f"{left:.1f}", "too few to average"
    )


def _dephasing(data: Data) -> Iterator[Statement]:
    two, three, checked = data["2x1"], data["3x1"], data["3x1 dps"]
    bare = _errors(three, "noisy").sum()
    psv = [1 - _errors(r, "psv").sum() / _errors(r, "noisy").sum() for r in (two, three)]
    dps = [
        1 - _errors(two, "dps").sum() / _errors(two, "noisy").sum(),
        1 - _errors(checked, "dps").sum() / bare,
    ]
    yield _judged(
        "efficacy on 2x1 at t = 25",
        "DPS above PSV",
        f"{dps[0]:.2f}, {psv[0]:.2f}",
        dps[0] > psv[0],
    )
    yield _judged(
        "PSV efficacy, 2x1 to 3x1", "rises", "{:.2f} to {:.2f}".format(*psv), psv[1] > psv[0]
    )
    slightly = 0 < dps[0] - dps[1] < 0.1
    yield _judged(
        "DPS efficacy, 2x1 to 3x1", "falls slightly", "{:.2f} to {:.2f}".format(*dps), slightly
    )
    for method, larger in (("dps", checked), ("psv", three)):
        small, large = (_values(result, method, ACCEPTANCE)[-1] for result in (two, larger))
        about, here = f"{method} acceptance at t = 25, 2x1 and 3x1", f"{small:.4f}, {large:.4f}"
        yield _judged(about, "comparable", here, 0.5 < small / large < 2, "γ² is 1.5 times larger")


STATEMENTS: dict[str, Callable[[Data], Iterator[Statement]]] = {
    "counts": _counts,
    "overview": _overview,
    "dps": _dps,
    "dps-vs-psv": _dps_against_psv,
    "dephasing": _dephasing,
}
